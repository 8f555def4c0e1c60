# The emulators that a fit of one observation keeps: the sampler's own around
# the posterior, and a rough one through runs from all over for the rest.

# The rough one chooses its nodes from this many runs.
most_rough_runs <- 2000L

forward_of <- function(sampler, input, heights) {
  rows <- order(run_kinds(sampler$runs) != "design", -heights)
  rows <- union(which.max(heights), rows[heights[rows] > -Inf])
  core <- cpp_forward_fit(
    sampler$rounds, core_rows(utils::head(rows, most_rough_runs)), input
  )
  list(core = core, space = sampler$space, cv_error = core$cv_error)
}

# A column for each row of `u`.
forward_outputs <- function(forward, u) {
  if (is.null(forward$core)) {
    outputs_of_format_2(forward, u)
  } else {
    cpp_forward_outputs(forward$core, u)
  }
}

# The log of the chance that the model does not fail.
forward_log_chance <- function(forward, u) {
  if (is.null(forward$core)) {
    log_chance_of_format_2(forward, u)
  } else {
    cpp_forward_log_chance(forward$core, u)
  }
}

induced_emulator <- function(forward, target, points, heights) {
  model <- list(
    kind = "calibrated", forward = forward,
    target = target[c("noise", "noise_space", "constants", "d", "q")]
  )
  emulator <- new_emulator(emulator_gp(), model, points, heights, target$joint)
  class(emulator) <- c("radis_induced", class(emulator))
  emulator
}

# The log density of such an emulator at working points.
induced_log_density <- function(emulator, points) {
  target <- emulator$model$target
  forward <- emulator$model$forward
  in_pieces(nrow(points), length(target$noise$shape), function(rows) {
    at <- points[rows, , drop = FALSE]
    u <- model_part(target, at)
    outputs <- forward_outputs(forward, u)
    joint_log_likelihood(target, outputs, at, forward$space) +
      forward_log_chance(forward, u) + log_prior_at(emulator$space, at)
  })
}

# As predict_forward(), for a fit of one observation.
calibrated_outputs <- function(fit, newdata) {
  space <- fit$forward$space
  width <- if (is.null(dim(newdata))) length(newdata) else ncol(newdata)
  if (width == ncol(fit$draws)) newdata <- without_unknowns(newdata, space)
  at <- working_points(space, newdata)
  out <- t(forward_outputs(fit$forward, at$u))
  out[at$outside, ] <- NA_real_
  colnames(out) <- output_labels(fit$y)
  out
}

output_labels <- function(y) {
  if (!is.matrix(y)) {
    return(names(y))
  }
  paste0((colnames(y) %||% seq_len(ncol(y)))[col(y)], "[", row(y), "]")
}
