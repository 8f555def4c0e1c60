#' Fitted values, residuals and new data from an inversion
#'
#' None of these runs the model. `fitted()` is the posterior mean of the output,
#' and `residuals()` is `y` less that. `simulate()` draws new data from the
#' posterior predictive distribution. For their plot, with credible and
#' predictive bands, see [plot.radis_calibration()].
#'
#' `fitted()` weighs the model's own outputs at the fit's draws. Intervals and
#' new data use the forward emulator, and its thousands of draws where the true
#' ones have confirmed it. An output is given where `y` is `NA` too, so such
#' entries serve for prediction.
#'
#' @param object A fit of one observation from [radis_invert()].
#' @param interval `"credible"` adds limits for the output itself, and
#'   `"prediction"` for new data.
#' @param level The probability between the limits.
#' @param nsim The number of data sets.
#' @param seed Fixes the result, and leaves R's random state alone.
#' @param ... Not used.
#' @return `fitted()` and `residuals()` have the shape of `y`, without any
#'   column of times. With an `interval`, `fitted()` gives a list of three such:
#'   `fit`, `lower` and `upper`. `simulate()` gives a data frame with one data
#'   set a column, in which a matrix `y` runs column by column.
#' @examples
#' hours <- 1:12
#' growth <- function(x) x[["start"]] * exp(x[["rate"]] * hours)
#' counts <- c(3, 2, 6, 4, 9, 11, 12, 21, 24, NA, 39, 55)
#' fit <- radis_invert(
#'   growth, counts,
#'   lower = c(start = 0.1, rate = 0), upper = c(10, 1),
#'   noise = noise_poisson(), seed = 1
#' )
#' round(residuals(fit), 1)
#' data.frame(fitted(fit, interval = "prediction"))
#' simulate(fit, 2, seed = 1)
#' @importFrom stats fitted
#' @export
fitted.radis_inversion <- function(object, ...,
                                   interval = c(
                                     "none", "credible", "prediction"
                                   ),
                                   level = 0.95) {
  check_format(object, "fit")
  interval <- check_choice(
    interval, "interval", c("none", "credible", "prediction")
  )
  w <- stats::weights(object)
  rows <- object$forward[["rows"]]
  outputs <- if (length(rows) == length(w) && !is.null(object$run)) {
    run_outputs(object$run$sampler$runs, rows[w > 0])
  } else {
    emulated_outputs(object, object$draws[w > 0, , drop = FALSE])
  }
  mean <- in_shape(drop(outputs %*% w[w > 0]), object$y)
  if (interval == "none") {
    return(mean)
  }
  level <- check_number(level, "level", above = 0, max = 1)
  limits <- output_bands(object, level, interval == "prediction")[[interval]]
  list(
    fit = mean, lower = in_shape(limits[, 1L], object$y),
    upper = in_shape(limits[, 2L], object$y)
  )
}

#' @rdname fitted.radis_inversion
#' @importFrom stats residuals
#' @export
residuals.radis_inversion <- function(object, ...) {
  object$y - fitted.radis_inversion(object)
}

#' @rdname fitted.radis_inversion
#' @importFrom stats simulate
#' @export
simulate.radis_inversion <- function(object, nsim = 1, seed = NULL, ...) {
  check_format(object, "fit")
  nsim <- check_count(nsim, "nsim")
  noise <- noise_of_fit(object, TRUE)
  made <- with_seed(seed, {
    draws <- even_draws(object, nsim)
    new_data(noise, emulated_outputs(object, draws), draws)
  })
  labels <- list(
    usable_names(output_labels(object$y)), paste0("sim_", seq_len(nsim))
  )
  as.data.frame(matrix(made, ncol = nsim, dimnames = labels))
}

emulated_outputs <- function(fit, draws) {
  t(stats::predict(fit, draws, type = "forward"))
}

# Draws of equal weight, in random order. A reweighted fit uses its true draws.
even_draws <- function(fit, n) {
  fine <- !is.null(fit[["detail"]]) && !inherits(fit, "radis_reweighted")
  from <- if (fine) fit$detail else fit
  picks <- systematic_picks(relative_weights(from$log_weights), n)
  from$draws[picks[sample.int(n)], , drop = FALSE]
}

# The fit's noise over every output, or NULL if it cannot make new data.
noise_of_fit <- function(fit, needed) {
  noise <- fit[["noise"]]
  stored <- fit$run$sampler[["data"]]$noise
  if (is.null(noise) && !is.null(stored)) noise <- noise_of_format_1(stored)
  if (!is.null(noise) && can_simulate(noise)) {
    return(noise_over(bind_noise(noise, fit$y), seq_along(fit$y)))
  }
  if (needed && is.null(noise)) {
    abort(
      "This fit does not hold its noise. Invert the observation alone, with ",
      "the batch as `init`."
    )
  }
  if (needed) abort("New data need the `simulate` function of noise_custom().")
}

noise_of_format_1 <- function(stored) {
  noise <- noise_normal(stored$prior %||% stored$scale)
  noise$root <- stored$root
  noise
}

new_data <- function(noise, outputs, draws) {
  names <- noise$prior$names
  x <- if (is.null(names)) {
    matrix(0, 1L, 0L)
  } else if (all(names %in% colnames(draws))) {
    draws[, names, drop = FALSE]
  } else {
    t(prior_support(noise$prior)$lower)
  }
  noise_simulate(noise, outputs, x, draws)
}

# Each output's `credible` limits, and if asked and possible its `prediction`
# ones. They are the same at every call.
output_bands <- function(fit, level, predictive, needed = TRUE) {
  limits <- function(values) {
    t(
      apply(
        values, 1L, stats::quantile, (1 + c(-level, level)) / 2, TRUE, FALSE
      )
    )
  }
  noise <- if (predictive) noise_of_fit(fit, needed)
  with_seed(1L, {
    draws <- even_draws(fit, max(min(4000, 4e6 %/% length(fit$y)), 400))
    outputs <- emulated_outputs(fit, draws)
    list(
      credible = limits(outputs),
      prediction = if (!is.null(noise)) limits(new_data(noise, outputs, draws))
    )
  })
}

#' Plot the data with their fit
#'
#' `type = "fit"` draws the data of one observation with the posterior mean of
#' the output, its credible band, and the wider band in which new data would
#' fall. Each column of a table has its own panel. `"spectrum"` adds the
#' residuals beneath. Other types are those of [plot.radis()].
#'
#' @param x A fit of one observation from [radis_invert()].
#' @param type `"fit"`, `"spectrum"`, or a type of [plot.radis()].
#' @param pars As for [plot.radis()].
#' @param bands The position of each value, or of each row of a table, such as
#'   its time or wavelength. The default is any column `time` of `y`.
#' @param level The probability within each band.
#' @param ... Graphical parameters.
#' @return `x`, invisibly.
#' @examples
#' curve <- function(x) x[["top"]] * (1 - exp(-x[["rate"]] * BOD$Time))
#' fit <- radis_invert(
#'   curve, BOD$demand, 2.5, c(top = 0, rate = 0), c(60, 3),
#'   seed = 1
#' )
#' plot(fit, "fit", bands = BOD$Time, xlab = "Days")
#' @export
plot.radis_calibration <- function(x, type = NULL, pars = NULL, bands = NULL,
                                   ..., level = 0.9) {
  if (!isTRUE(type %in% c("fit", "spectrum", "forward"))) {
    return(plot.radis(x, type, pars, ...))
  }
  y <- as.matrix(x$y)
  label <- if (is.null(x[["times"]])) "Band" else "Time"
  bands <- check_bands(bands %||% x[["times"]] %||% seq_len(nrow(y)), nrow(y))
  level <- check_number(level, "level", above = 0, max = 1)
  limits <- output_bands(x, level, TRUE, FALSE)
  mean <- c(fitted.radis_inversion(x))
  panels <- expand.grid(
    column = seq_len(ncol(y)), less = c(0, if (type != "fit") 1)
  )
  if (nrow(panels) > 1L) {
    across <- if (type == "fit") ceiling(sqrt(ncol(y))) else ncol(y)
    before <- split_device(
      ceiling(nrow(panels) / across), across,
      mar = c(3, 3, 1.5, 1), mgp = c(1.8, 0.6, 0)
    )
    on.exit(graphics::par(before))
  }
  along <- order(bands)
  for (i in seq_len(nrow(panels))) {
    at <- (panels$column[i] - 1L) * nrow(y) + along
    less <- panels$less[i] * mean[at]
    band_panel(
      bands[along], y[at] - less, mean[at] - less,
      lapply(limits, function(band) band[at, , drop = FALSE] - less), list(...),
      xlab = label, main = colnames(y)[panels$column[i]],
      ylab = if (panels$less[i] == 1) "Residual" else "Output"
    )
  }
  invisible(x)
}

check_bands <- function(bands, n) {
  if (!is.numeric(unclass(bands)) || length(bands) != n || anyNA(bands)) {
    abort("`bands` must hold ", n, " numbers, one for each band or row.")
  }
  bands
}

band_panel <- function(at, y, mean, limits, extra, ...) {
  open_panel(
    extra, xlim = range(at), ylim = range(y, unlist(limits), finite = TRUE), ...
  )
  shades <- c(prediction = "light", credible = "middle")
  for (name in names(shades)) {
    band <- limits[[name]]
    if (length(band) == 0L) next
    known <- is.finite(rowSums(band))
    graphics::polygon(
      c(at[known], rev(at[known])), c(band[known, 1L], rev(band[known, 2L])),
      col = plot_colours[[shades[[name]]]], border = NA
    )
  }
  graphics::lines(at, mean, col = plot_colours[["dark"]])
  graphics::points(at, y, pch = 16, cex = if (length(y) > 200L) 0.3 else 0.7)
}
