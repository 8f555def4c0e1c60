# The outputs of an inversion's model over its posterior, with no further run.
# They have a column for each draw.

emulated_outputs <- function(fit, draws) {
  t(stats::predict(fit, draws, type = "forward"))
}

# A batch does not keep its outputs whole, but its emulator passes through them.
has_true_outputs <- function(fit) {
  length(fit$forward[["rows"]]) == nrow(fit$draws) && !is.null(fit$run)
}

true_outputs <- function(fit, rows) {
  if (has_true_outputs(fit)) {
    run_outputs(fit$run$sampler$runs, fit$forward$rows[rows])
  } else {
    emulated_outputs(fit, fit$draws[rows, , drop = FALSE])
  }
}

# A function that gives the outputs at some rows of in_detail(fit)$draws.
posterior_outputs <- function(fit, with_gaps = TRUE) {
  if (is.null(fit[["detail"]])) {
    return(function(rows) true_outputs(fit, rows))
  }
  with_gaps <- with_gaps && anyNA(fit$y) && has_true_outputs(fit)
  gaps <- if (with_gaps) gap_emulator(fit)
  function(rows) {
    out <- emulated_outputs(fit, fit$detail$draws[rows, , drop = FALSE])
    if (length(gaps$at) > 0L) out[gaps$at, ] <- gaps$outputs(rows)
    out
  }
}

# An error of this share of an output's spread would widen its band by 3%.
gap_error <- 0.25

# The fit's emulator learnt only what the likelihood needs. So the outputs with
# no data, such as a forecast's, get one of their own from the true draws. It
# serves `at` those that it predicts well, or better than the fit's does.
gap_emulator <- function(fit) {
  rows <- which(stats::weights(fit) > 0 & !duplicated(fit$draws))
  rows <- utils::tail(rows, predicting$most_nodes %/% 4L)
  true <- t(true_outputs(fit, rows))
  at <- which(is.na(fit$y) & is.finite(colSums(true)))
  free <- intersect(fit$run$space$names, colnames(fit$draws)[fit$space$free])
  if (length(at) == 0L || length(rows) < length(free) + 4L) {
    return(NULL)
  }
  true <- true[, at, drop = FALSE]
  draws <- fit$draws[rows, , drop = FALSE]
  own <- nrow(fit$detail$draws) + seq_along(rows)
  u <- emulator_inputs(list(
    draws = rbind(fit$detail$draws, draws), free = free,
    picks = rep_len(own, predicting$survey)
  ))
  model <- fit_outputs(u[own, , drop = FALSE], true, 1L)
  spread <- pmax(apply(true, 2L, stats::sd), least_spread(true))
  error <- function(guesses) sqrt(colMeans((guesses - true)^2)) / spread
  new <- error(model$left_out)
  old <- error(t(emulated_outputs(fit, draws))[, at, drop = FALSE])
  better <- new <= pmax(old, predicting$error, na.rm = TRUE)
  if (any(pmin(new, old, na.rm = TRUE) > gap_error)) {
    warn(
      "Some outputs that have no data are approximated poorly, so their means ",
      "and limits are rough. Use radis_predict() for them."
    )
  }
  list(at = at[better], outputs = function(rows) {
    t(predict_outputs(model, u[rows, , drop = FALSE]))[better, , drop = FALSE]
  })
}

# `n` equally weighted `draws` in random order, and their `outputs`.
output_sample <- function(fit, n, outputs = posterior_outputs(fit)) {
  from <- in_detail(fit)
  rows <- resampled_rows(stats::weights(from), n)[sample.int(n)]
  list(
    draws = with_covariates(fit, from$draws[rows, , drop = FALSE]),
    outputs = outputs(rows)
  )
}

# The posterior mean of `value(outputs, draws)`.
mean_output <- function(fit, value = function(outputs, draws) outputs,
                        outputs = posterior_outputs(fit)) {
  from <- in_detail(fit)
  w <- stats::weights(from)
  live <- which(w > 0)
  size <- max(numbers_at_once %/% length(fit$y), 50)
  parts <- lapply(in_groups(live, size), function(rows) {
    value(outputs(rows), from$draws[rows, , drop = FALSE]) %*% w[rows]
  })
  c(Reduce(`+`, parts))
}
