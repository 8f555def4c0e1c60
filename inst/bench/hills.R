# How often radis() misses a hill with no warning. Each seed is another problem.
#
#   Rscript inst/bench/hills.R [standard] [thorough] [seeds=100]
source("inst/bench/common.R")
source("inst/bench/hills-problem.R")

one_run <- function(seed, search) {
  p <- hills_problem(seed)
  fit <- radis(
    p$f, p$lower, p$upper,
    vectorized = TRUE, threads = 1, seed = seed, search = search
  )
  miss <- abs(fit$log_z - p$log_z)
  ratio <- summary(fit)$sd / p$sd
  data.frame(
    hills = length(p$hills), evals = fit$n_evals, reliable = fit$reliable,
    wrong = miss > max(0.1, 4 * fit$log_z_se) ||
      any(abs(coef(fit) - p$mean) > 0.3 * p$sd, ratio < 0.6, ratio > 2)
  )
}

score <- function(name, runs) {
  data.frame(
    hills = name, runs = nrow(runs), evals = median(runs$evals),
    flagged = sum(!runs$reliable), silent = sum(runs$reliable & runs$wrong)
  )
}

for (search in Filter(wanted, c("standard", "thorough"))) {
  runs <- over_seeds(setting("seeds", 100), \(seed) one_run(seed, search))
  groups <- c(split(runs, ~hills), list(all = runs))
  save_table(stack_rows(groups, score), paste0("hills-", search))
}
