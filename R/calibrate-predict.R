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

#' @export
predict.radis_induced <- function(object, newdata, type = c("log", "density"),
                                  se.fit = FALSE, # nolint: object_name_linter.
                                  ...) {
  check_format(object, "emulator")
  if (identical(type, "log_density")) type <- "log"
  type <- check_choice(type, "type", c("log", "density"))
  if (check_flag(se.fit, "se.fit")) {
    abort("`se.fit` needs an emulator_gp() of the log density itself.")
  }
  at <- working_points(
    object$space, if (missing(newdata)) object$nodes else newdata
  )
  target <- object$model$target
  forward <- object$model$forward
  out <- in_pieces(nrow(at$u), length(target$noise$shape), function(rows) {
    points <- at$u[rows, , drop = FALSE]
    u <- model_part(target, points)
    outputs <- forward_outputs(forward, u)
    joint_log_likelihood(target, outputs, points, forward$space) +
      forward_log_chance(forward, u) + log_prior_at(object$space, points)
  }) - at$log_jacobian
  out[at$outside] <- -Inf
  if (type == "density") exp(out) else out
}

#' @export
predict.radis_calibration <- function(object, newdata,
                                      type = c("log", "density", "forward"),
                                      threads = NULL, ...) {
  check_format(object, "fit")
  type <- check_choice(type, "type", c("log", "density", "forward"))
  if (missing(newdata)) newdata <- object$draws
  if (type != "forward") {
    return(predict.radis(object, newdata, type = type, threads = threads, ...))
  }
  space <- object$forward$space
  # The noise's parameters come last, and mean nothing to the model.
  d <- length(space$names)
  if (is.null(dim(newdata))) {
    if (d > 1L && is.null(names(newdata)) &&
      length(newdata) == ncol(object$draws)) {
      newdata <- newdata[seq_len(d)]
    }
  } else if (is.null(colnames(newdata)) &&
    ncol(newdata) == ncol(object$draws)) {
    newdata <- newdata[, seq_len(d), drop = FALSE]
  }
  at <- working_points(space, newdata)
  out <- t(forward_outputs(object$forward, at$u))
  out[at$outside, ] <- NA_real_
  colnames(out) <- output_labels(object$y)
  out
}

output_labels <- function(y) {
  if (!is.matrix(y)) {
    return(names(y))
  }
  paste0((colnames(y) %||% seq_len(ncol(y)))[col(y)], "[", row(y), "]")
}
