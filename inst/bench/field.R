# What a run at the defaults costs on 26 public posteriors, and how right it is.
#
#   Rscript inst/bench/field.R [default] [local] [wide] [invert] [seeds=10]
#
# RADISR_DATA names a folder with NIST's files in `nist`, and posteriordb's data
# in `posteriordb`. It needs jsonlite. The true values, in field-reference.csv,
# are from 50,000 importance draws or more, made without this package.
source("inst/bench/common.R")
source("inst/bench/field-nist.R")
source("inst/bench/field-posteriordb.R")

folder <- Sys.getenv("RADISR_DATA")
curves <- nist_problems(file.path(folder, "nist"))
problems <- c(curves, posteriordb_problems(file.path(folder, "posteriordb")))
truths <- split(read.csv("inst/bench/field-reference.csv"), ~problem)

as_density <- function(p, count, ...) {
  f <- function(x) p$f(unname(count(x)))
  radis(f, p$lower, p$upper, vectorized = TRUE, threads = 1, ...)
}

as_forward <- function(p, count, ...) {
  d <- length(p$lower)
  radis_invert(
    function(x) t(apply(unname(count(x)), 1, p$forward)), p$y,
    prior_loguniform(exp(p$lower[d]), exp(p$upper[d])), p$lower[-d],
    p$upper[-d],
    vectorized = TRUE, on_error = "reject", threads = 1, ...
  )
}

# The errors of means and of 5% and 95% points are in posterior sds.
one_run <- function(name, seed, sampler, ...) {
  truth <- truths[[name]]
  rounds <- 0
  count <- function(x) {
    rounds <<- rounds + 1
    x
  }
  time <- seconds(fit <- sampler(problems[[name]], count, seed = seed, ...))
  is_forward <- identical(sampler, as_forward)
  scale <- function(x, last) {
    if (is_forward) x[last] <- log(x[last])
    x
  }
  d <- nrow(truth)
  means <- colSums(weights(fit) * scale(fit$draws, col(fit$draws) == d))
  tails <- scale(confint(fit, level = 0.9), c(d, 2 * d))
  data.frame(
    problem = name, seed = seed, parameters = d, evals = fit$n_evals,
    rounds = rounds, error = fit$log_z - truth$log_z[1],
    se = sqrt(fit$log_z_se^2 + truth$se[1]^2), reliable = fit$reliable,
    mean_error = rms((means - truth$mean) / truth$sd),
    tail_error = rms((tails - cbind(truth$q5, truth$q95)) / truth$sd),
    # The invert route has the noise on another scale than the truth.
    sd_ratio = max(head(summary(fit)$sd / truth$sd, d - is_forward)),
    seconds = time
  )
}

# Costs are medians over all runs. Errors are over those called reliable.
score <- function(name, runs) {
  trusted <- runs[runs$reliable, ]
  miss <- abs(trusted$error)
  data.frame(
    problem = name, parameters = median(runs$parameters),
    evals = median(runs$evals), rounds = median(runs$rounds),
    rmse = rms(miss), covered = mean(miss <= 2 * trusted$se),
    mean_z = mean(trusted$error / trusted$se),
    mean_error = median(trusted$mean_error),
    tail_error = median(trusted$tail_error), runs = nrow(runs),
    flagged = sum(!runs$reliable),
    silent = sum(miss > pmax(0.1, 4 * trusted$se) | trusted$mean_error > 0.3),
    too_wide = sum(trusted$sd_ratio > 2), seconds = median(runs$seconds)
  )
}

# This problem takes longer than all the rest, and is far above every median.
# It gets one seed, at the defaults.
slow <- "gp_poisson"

part <- function(part, names, sampler = as_density, ...) {
  if (wanted(part)) {
    runs <- lapply(setNames(nm = names), function(name) {
      over_seeds(if (name == slow) 1 else setting("seeds", 10), function(seed) {
        one_run(name, seed, sampler, ...)
      })
    })
    runs$all <- do.call(rbind, runs)
    save_table(stack_rows(runs, score), paste0("field-", part))
  }
}

part("default", names(problems))
# Two curves have mirror modes, which a local search leaves out.
one_hill <- setdiff(names(problems), c("gauss1", "lanczos3"))
part("local", setdiff(one_hill, slow), search = "local")
part("wide", setdiff(names(problems), slow), batch_size = 32)
part("invert", names(curves), as_forward)
