#' Evaluate an inversion's emulators
#'
#' @param object A result of [radis_invert()].
#' @param newdata Points, as for [predict.radis_emulator()]. For the forward
#'   model they need no noise level. A batch's points also need its covariates,
#'   within their observed range, and are by default its modes.
#' @param type `"forward"` for the emulated output. `"log"` or `"density"` for
#'   the posterior that it induces, which a batch has only observation by
#'   observation.
#' @inheritParams fit_emulator
#' @param ... Passed to [predict.radis_emulator()].
#' @return For `"forward"`, a matrix with a row for each point and a column for
#'   each output. Otherwise a vector.
#' @examples
#' wave <- function(x) x[["size"]] * sin(1:20 / 3 + x[["phase"]])
#' y <- wave(c(size = 2, phase = 1))
#' fit <- radis_invert(wave, y, 0.2, c(size = 0, phase = 0), c(5, 2), seed = 1)
#' range(predict(fit, fit$map, type = "forward") - y)
#' @export
predict.radis_inversion <- function(object, newdata,
                                    type = c("log", "density", "forward"),
                                    threads = NULL, ...) {
  check_format(object, "fit")
  type <- check_choice(type, "type", c("log", "density", "forward"))
  if (missing(newdata)) newdata <- object$draws
  if (type != "forward") {
    predict.radis(object, newdata, type = type, threads = threads, ...)
  } else if (inherits(object, "radis_calibration")) {
    calibrated_outputs(object, newdata)
  } else {
    predict_forward(object$forward, newdata, threads)
  }
}

#' @rdname predict.radis_inversion
#' @export
predict.radis_batch <- function(object, newdata, type = "forward",
                                threads = NULL, ...) {
  check_format(object, "batch")
  check_choice(type, "type", "forward")
  if (!missing(newdata)) {
    return(predict_forward(object$forward, newdata, threads))
  }
  modes <- cbind(object$map, observed(object, "covariates"))
  solved <- !is.na(modes[, 1L])
  out <- matrix(NA_real_, length(solved), length(object$forward$centre))
  out[solved, ] <- predict_forward(
    object$forward, modes[solved, , drop = FALSE], threads
  )
  out
}

# In points with no names, the noise's unknowns follow the parameters of the
# model's `space`. With one parameter, a vector is several points.
without_unknowns <- function(x, space) {
  d <- length(space$names)
  if (!is.null(dim(x))) {
    if (is.null(colnames(x))) x <- x[, seq_len(min(d, ncol(x))), drop = FALSE]
  } else if (d > 1L && is.null(names(x))) {
    x <- utils::head(x, d)
  }
  x
}

predict_forward <- function(forward, newdata, threads = NULL) {
  # One observation's emulator fills in its covariates.
  space <- space_without(forward$space, ncol(forward$covariates) %||% 0L)
  if (forward$with_level) newdata <- without_unknowns(newdata, space)
  at <- working_points(space, newdata)
  u <- cbind(at$u, forward$covariates[rep(1L, nrow(at$u)), , drop = FALSE])
  u <- scale_covariates(u, forward$ranges)
  # The emulator knows nothing beyond the covariates that it has seen.
  own <- utils::tail(seq_len(ncol(u)), ncol(forward$ranges) %||% 0L)
  seen <- rows_within(u[, own, drop = FALSE], -1e-4, 1 + 1e-4)
  scores <- cpp_predict_scores(forward$model, u, check_threads(threads))
  linked <- tcrossprod(forward$loadings, scores) + forward$centre
  out <- t(from_link(forward[["link"]], linked))
  out[c(at$outside, which(!seen)), ] <- NA_real_
  colnames(out) <- names(forward$centre)
  out
}
