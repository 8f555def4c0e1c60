#' Build an emulator from given points
#'
#' Fits an emulator to model runs that you already have, with no sampling.
#'
#' @param emulator From [emulator_gp()] or [emulator_nn()].
#' @param x The points: a matrix or data frame with one a row, or a vector if
#'   there is one parameter. Column names name the parameters.
#' @param values The log density at each point. `-Inf` is zero density.
#' @inheritParams radis
#' @return An object of class `"radis_emulator"`, with the fields `nodes` and
#'   `values`. Evaluate it with [predict()][predict.radis_emulator]. It is plain
#'   data, so [saveRDS()] keeps it.
#' @examples
#' x <- expand.grid(a = -3:3, b = -3:3)
#' cheap <- fit_emulator(emulator_gp(), x, -(x$a^2 + (x$b - sin(x$a))^2) / 2)
#' predict(cheap, c(a = 0.5, b = 0.2), se.fit = TRUE)
#' @export
fit_emulator <- function(emulator, x, values, threads = NULL) {
  check_emulator(emulator)
  if (is.numeric(x) && length(dim(x)) < 2L) x <- matrix(x)
  names <- colnames(x) %||% default_names(NCOL(x))
  names[!nzchar(names)] <- default_names(length(names))[!nzchar(names)]
  x <- as_points(x, names, "x")
  if (!is.numeric(values) || length(values) != nrow(x)) {
    abort(
      "`values` must hold one number for each of the ", format_count(nrow(x)),
      " points in `x`, not be ", describe(values), "."
    )
  }
  if (anyNA(values) || any(values == Inf)) {
    abort("`values` must hold no NA, NaN or +Inf. Use -Inf for zero density.")
  }
  values <- replace(as.double(values), values <= zero_density_below, -Inf)
  if (!any(values > -Inf)) abort("`values` must hold a finite number.")
  everywhere <- stats::setNames(rep(Inf, ncol(x)), names)
  space <- new_space(-everywhere, everywhere)
  model <- cpp_fit_emulator(emulator, x, values, check_threads(threads))
  new_emulator(emulator, model, x, values, space)
}

# `model`, `nodes` and `values` are in the working coordinates of `space`.
new_emulator <- function(spec, model, nodes, values, space) {
  structure(
    list(
      nodes = space_to_user(space, nodes),
      values = values - space_log_jacobian(space, nodes),
      spec = spec, model = model, space = space, format = stored_format
    ),
    class = "radis_emulator"
  )
}

#' Evaluate an emulator
#'
#' @param object From [fit_emulator()], or the `emulator` field of a fit.
#' @param newdata Points on the user's scale: a named vector, or a matrix or
#'   data frame with one a row. Names are matched in any order, and fixed
#'   parameters may be left out.
#' @param type The `"log"` density, or the `"density"`.
#' @param se.fit Whether to give standard errors too. Only a Gaussian process
#'   has them. They are its own opinion of itself; `plot(fit, "holdout")` shows
#'   its real errors.
#' @inheritParams fit_emulator
#' @param ... Not used.
#' @return A vector with a value for each point, which is zero density outside
#'   the bounds. With `se.fit = TRUE`, a list of `fit` and `se.fit`.
#' @examples
#' x <- seq(-3, 3, length.out = 12)
#' cheap <- fit_emulator(emulator_gp(), x, dt(x, 4, log = TRUE))
#' predict(cheap, c(0, 0.7), type = "density")
#' dt(c(0, 0.7), 4)
#' @export
predict.radis_emulator <- function(object, newdata, type = c("log", "density"),
                                   se.fit = FALSE, # nolint: object_name_linter.
                                   threads = NULL, ...) {
  check_format(object, "emulator")
  if (identical(type, "log_density")) type <- "log"
  type <- check_choice(type, "type", c("log", "density"))
  if (check_flag(se.fit, "se.fit") && !knows_its_error(object)) {
    abort("`se.fit` needs an emulator_gp() of the log density itself.")
  }
  threads <- check_threads(threads)
  at <- working_points(object$space, if (missing(newdata)) {
    object$nodes
  } else {
    newdata
  })
  fit <- if (inherits(object, "radis_induced")) {
    induced_log_density(object, at$u)
  } else if (is.null(object$model[["custom"]])) {
    cpp_predict(object$model, at$u, FALSE, threads)
  } else {
    custom_posterior(object$model$custom, at$u)
  }
  if (!identical(at$log_jacobian, 0)) fit <- fit - at$log_jacobian
  fit[at$outside] <- -Inf
  if (type == "density") fit <- exp(fit)
  if (!se.fit) {
    return(fit)
  }
  se <- replace(cpp_predict(object$model, at$u, TRUE, threads), at$outside, 0)
  if (type == "density") se <- ifelse(fit > 0, fit * se, 0)
  list(fit = fit, se.fit = se)
}

# An inversion's emulator is of the outputs, and only induces a log density.
knows_its_error <- function(emulator) {
  emulator$spec$kind == "gp" && !inherits(emulator, "radis_induced") &&
    emulator$model$kind != "induced"
}

# `newdata` in working coordinates, and which of its rows are out of bounds.
# Axes that the space leaves alone are not copied, as there may be millions.
working_points <- function(space, newdata) {
  x <- newdata
  if (!is_plain_matrix(x, space$names)) x <- init_matrix(x, space, "newdata")
  outside <- integer()
  limited <- is.finite(space$user_lower) | is.finite(space$user_upper)
  limited[which(space$free)[space$periodic]] <- FALSE
  for (j in which(limited)) {
    beyond <- x[, j] < space$user_lower[j] | x[, j] > space$user_upper[j]
    outside <- c(outside, which(beyond))
  }
  outside <- c(outside, which(!within_constraints(space, x)))
  plain <- all(space$free) && !any(space$periodic) && !length(space$maps) &&
    all(space$centre == 0, space$scale == 1, space$side == 0)
  u <- if (plain) x else space_to_working(space, x)
  if (length(outside) > 0L) u[outside, ] <- 0
  list(
    u = u, outside = outside,
    log_jacobian = if (plain) 0 else space_log_jacobian(space, u)
  )
}

is_plain_matrix <- function(x, names) {
  is.matrix(x) && is.double(x) && ncol(x) == length(names) &&
    identical(colnames(x) %||% names, names) && cpp_all_finite(x)
}

#' @export
print.radis_emulator <- function(x, ...) {
  check_format(x, "emulator")
  writeLines(c(
    paste0("An emulator of a log density over ", toString(x$space$names)),
    paste0(format_count(nrow(x$nodes)), " nodes; ", format_part(x$spec))
  ))
  invisible(x)
}
