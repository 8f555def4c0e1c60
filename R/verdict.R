# Reasons to doubt an estimate, which every sampler shares. Each is a sentence.

weight_problems <- function(estimate, least_ess = 60) {
  c(
    if (estimate$ess < least_ess) {
      sprintf("The effective sample size is only %.0f.", estimate$ess)
    },
    if (estimate$log_z_se > 0.1) {
      sprintf("The standard error of log Z is %.2f.", estimate$log_z_se)
    },
    # Nearly equal weights can show a large k, so one must also matter.
    if (isTRUE(estimate$pareto_k > 0.7) && estimate$worst_pull > 0.03) {
      sprintf(
        "The weights have a heavy tail (Pareto k = %.2f).", estimate$pareto_k
      )
    }
  )
}

rising_problem <- function(values, noise = 0) {
  earlier <- values[seq_len(ceiling(0.8 * length(values)))]
  if (max(values) > max(earlier) + 2 + 3 * max(noise, 0, na.rm = TRUE)) {
    "The best value found is still rising."
  }
}

with_remedy <- function(reasons, remedy) {
  if (length(reasons) == 0L) character() else c(reasons, remedy)
}

# A run that ends before any draw has weight can offer only its best point.
no_estimate <- function(points, values) {
  best <- which.max(values)
  list(
    draws = points[best, , drop = FALSE], log_weights = numeric(length(best)),
    log_z = NA_real_, log_z_se = Inf, ess = length(best), pareto_k = NaN
  )
}

too_many_modes <- "There are more separate modes than the sampler can follow."

drift_problem <- function(estimate) {
  if (abs(estimate$drift) > max(4 * estimate$drift_se, 0.04)) {
    sprintf(
      "Earlier and later batches differ by %.2f in log Z.", abs(estimate$drift)
    )
  }
}
