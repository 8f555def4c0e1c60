# radis_invert() at its defaults, where the priors are wide.
#
#   Rscript inst/bench/wide.R [weak] [petab] [density] [seeds=] [first=1]
#
# `density` gives the problems of `weak` to radis(), as log densities.
# `petab` needs deSolve, jsonlite, and the models in the folder `petab` of
# RADISR_DATA. Its true values, in wide-reference.csv, are from tempered
# sequential Monte Carlo or population MCMC, made without this package.
source("inst/bench/common.R")
source("inst/bench/wide-petab.R")
source("inst/bench/wide-weak.R")

one_run <- function(p, seed) {
  truth <- p$truth
  time <- system.time(fit <- p$fit(seed = seed, threads = 1))
  miss <- abs(fit$log_z - truth$log_z[1])
  se <- sqrt(fit$log_z_se^2 + truth$se[1]^2)
  means <- colSums(weights(fit) * p$on_scale(fit$draws))
  ratio <- apply(p$on_scale(equal_draws(fit, 4000)), 2, sd) / truth$sd
  data.frame(
    problem = p$name, parameters = nrow(truth), evals = fit$n_evals,
    ms = 1000 * sum(time[1:2]) / fit$n_evals, reliable = fit$reliable,
    miss = miss, se = se,
    wrong = miss > max(0.1, 4 * se) ||
      any(abs(means - truth$mean) > 0.3 * truth$sd, ratio < 0.6, ratio > 2)
  )
}

score <- function(name, runs) {
  trusted <- runs[runs$reliable, ]
  data.frame(
    problem = name, parameters = median(runs$parameters),
    evals = median(runs$evals), ms = median(runs$ms), rmse = rms(trusted$miss),
    covered = mean(trusted$miss <= 2 * trusted$se), runs = nrow(runs),
    flagged = sum(!runs$reliable), silent = sum(trusted$wrong)
  )
}

save_scores <- function(runs, name) {
  groups <- c(split(runs, ~problem), list(all = runs))
  save_table(stack_rows(groups, score), paste0("wide-", name))
}

if (wanted("weak")) {
  save_scores(over_seeds(setting("seeds", 96), function(seed) {
    one_run(weak_problem(seed), seed)
  }), "weak")
}

if (wanted("density")) {
  save_scores(over_seeds(setting("seeds", 96), function(seed) {
    one_run(weak_problem(seed, "radis"), seed)
  }), "density")
}

if (wanted("petab")) {
  folder <- file.path(Sys.getenv("RADISR_DATA"), "petab")
  truths <- split(read.csv("inst/bench/wide-reference.csv"), ~problem)
  save_scores(stack_rows(truths, function(name, truth) {
    p <- petab_problem(name, folder, truth)
    over_seeds(setting("seeds", 10), function(seed) one_run(p, seed))
  }), "petab")
}
