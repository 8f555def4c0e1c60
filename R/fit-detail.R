# A fit's `detail`: thousands of weighted draws from an emulator that true draws
# have confirmed. They stand in for the true draws wherever a hundred would be
# too coarse: in spreads, quantiles, plots and exported draws.

# The fit with those as its draws, if it has them. Derived quantities come only
# from runs of the model, so a fit that shows them keeps its own.
in_detail <- function(fit) {
  detail <- fit[["detail"]]
  if (is.null(detail) || ncol(detail$draws) != ncol(fit$draws)) {
    return(fit)
  }
  fit[c("draws", "log_weights")] <- detail[c("draws", "log_weights")]
  fit$derived <- NULL
  fit
}

# Monte Carlo errors of the detail's estimates grow by this factor, once the
# emulator's own error is counted. That is as if it rested on 1 / error^2 draws.
detail_inflation <- function(fit) {
  detail <- fit[["detail"]]
  if (is.null(detail)) {
    return(1)
  }
  sqrt(1 + detail$error^2 / sum(stats::weights(in_detail(fit))^2))
}

# With fewer effective draws, the detail is no finer than the true draws.
least_detail_ess <- 200

# The detail under weights that have been multiplied by exp(shift).
reweighted_detail <- function(detail, shift) {
  before <- weight_diagnostics(detail$log_weights)$ess
  detail$log_weights <- detail$log_weights + shift
  after <- weight_diagnostics(detail$log_weights)$ess
  if (isTRUE(after > least_detail_ess)) {
    detail$error <- detail$error * sqrt(max(before / after, 1))
    detail
  }
}

describe_detail <- function(fit) {
  if (!is.null(fit[["detail"]])) {
    paste0(
      "Spreads and quantiles: from a fast approximation (the emulator), which ",
      "agreed with the model at ", format_count(nrow(fit$draws)), " draws"
    )
  } else if (has_weight(fit) && has_posterior(fit)) {
    "Spreads and quantiles: from the draws alone"
  }
}

# How many independent draws the fit's quantiles are worth.
equivalent_size <- function(fit) {
  if (is.null(fit[["detail"]])) {
    return(fit$ess)
  }
  1 / sum(stats::weights(in_detail(fit))^2) / detail_inflation(fit)^2
}
