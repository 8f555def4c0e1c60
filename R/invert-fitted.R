#' Fitted values, residuals and new data from an inversion
#'
#' None of these runs the model. `fitted()` is the posterior mean of the output,
#' and `simulate()` draws new data from the posterior predictive distribution.
#' For their plots see [plot.radis_inversion()], and for other times or inputs
#' see [radis_predict()].
#'
#' They use the emulator's thousands of draws where true runs have confirmed it,
#' and otherwise the true draws. An output is given where `y` is `NA` too, with
#' a warning if it is approximated poorly there.
#'
#' # Residuals
#'
#' * `"response"`: `y` less its fitted value. For counts, that is the output
#'   times any `scale` or binomial `size`.
#' * `"pearson"`: `y` less its mean under the noise, over its standard deviation
#'   (for [noise_t()], its scale).
#' * `"quantile"`: independent and standard normal if the model is right. With
#'   normal, lognormal or t noise they are exact, and freed of the noise's own
#'   correlation. Otherwise they are the normal scores of `y` among 2,000
#'   simulated data sets, with ties broken at random, and so within 3.5 of zero.
#'
#' The last two take the noise's parameters at their posterior means.
#'
#' @param object A fit of one observation from [radis_invert()].
#' @param interval `"credible"` adds limits for the output itself, and
#'   `"prediction"` for new data.
#' @param level The probability between the limits.
#' @param type The kind of residual.
#' @param nsim The number of data sets.
#' @param seed Fixes the result, and leaves R's random state alone.
#' @param ... Not used. Anything here draws a warning.
#' @return `fitted()` and `residuals()` have the shape of the numbers in `y`.
#'   With an `interval`, `fitted()` gives a list of three such: `fit`, `lower`
#'   and `upper`. Where a table has keys, such as times, they are printed with
#'   the values, and [as.data.frame()] makes them columns. `simulate()` gives a
#'   data frame with one data set a column, in which a matrix `y` runs column by
#'   column.
#' @examples
#' counts <- data.frame(
#'   time = 1:12, cells = c(3, 2, 6, 4, 9, 11, 12, 21, 24, NA, 39, 55)
#' )
#' growth <- function(x) x[["start"]] * exp(x[["rate"]] * counts$time)
#' fit <- radis_invert(
#'   growth, counts,
#'   lower = c(start = 0.1, rate = 0), upper = c(10, 1),
#'   noise = noise_poisson(), seed = 1
#' )
#' as.data.frame(fitted(fit, interval = "prediction"))
#' residuals(fit, type = "pearson")
#' simulate(fit, 2, seed = 1)
#' @importFrom stats fitted
#' @export
fitted.radis_inversion <- function(object, ...,
                                   interval = c(
                                     "none", "credible", "prediction"
                                   ),
                                   level = 0.95) {
  check_format(object, "fit")
  warn_unused("fitted", ...)
  interval <- check_interval(interval)
  shaped <- function(values) {
    with_keys(in_shape(values, object$y), fit_keys(object))
  }
  outputs <- posterior_outputs(object)
  mean <- shaped(mean_output(object, outputs = outputs))
  if (interval == "none") {
    return(mean)
  }
  level <- check_number(level, "level", above = 0, max = 1)
  noise <- if (interval == "prediction") noise_of_fit(object, TRUE)
  limits <- output_bands(object, level, noise, outputs = outputs)[[interval]]
  with_keys(
    list(
      fit = mean, lower = shaped(limits[, 1L]), upper = shaped(limits[, 2L])
    ),
    fit_keys(object)
  )
}

check_interval <- function(interval) {
  if (identical(interval, "confidence")) interval <- "credible"
  check_choice(interval, "interval", c("none", "credible", "prediction"))
}

# The generics of stats pass on anything, and a user may expect lm()'s options.
warn_unused <- function(.method, ...) {
  if (...length() > 0L) {
    names <- setdiff(...names(), c("", NA))
    warn(
      .method, "() ignores ",
      if (length(names) > 0L) quote_names(names) else "unnamed arguments",
      ". ", if ("newdata" %in% names) {
        "For new times or inputs, give radis_predict() a function of them."
      } else {
        "See its help page for the options, which need their full names."
      }
    )
  }
}

#' @rdname fitted.radis_inversion
#' @importFrom stats simulate
#' @export
simulate.radis_inversion <- function(object, nsim = 1, seed = NULL, ...) {
  check_format(object, "fit")
  warn_unused("simulate", ...)
  nsim <- check_count(nsim, "nsim")
  noise <- noise_of_fit(object, TRUE)
  made <- with_seed(seed, {
    sample <- output_sample(object, nsim)
    new_data(noise, sample$outputs, sample$draws)
  })
  labels <- list(
    usable_names(output_labels(object$y)), paste0("sim_", seq_len(nsim))
  )
  as.data.frame(matrix(made, ncol = nsim, dimnames = labels))
}

fit_keys <- function(fit) fit[["keys"]] %||% layout_keys(fit$run$layout)

# The fit's noise over every output, or NULL if it cannot make new data.
noise_of_fit <- function(fit, needed) {
  noise <- given_noise(fit, needed)
  if (!is.null(noise) && can_simulate(noise)) {
    return(noise_over(bound_noise(fit), seq_along(fit$y)))
  }
  if (needed) abort("New data need the `simulate` function of noise_custom().")
}

bound_noise <- function(fit) bind_noise(given_noise(fit, TRUE), fit$y)

given_noise <- function(fit, needed) {
  noise <- fit[["noise"]]
  stored <- fit$run$sampler[["data"]]$noise
  if (is.null(noise) && !is.null(stored)) noise <- noise_of_format_1(stored)
  if (needed && is.null(noise)) {
    abort(
      "This fit does not hold its noise. Invert the observation alone, with ",
      "the batch as `init`."
    )
  }
  noise
}

noise_of_format_1 <- function(stored) {
  noise <- noise_normal(stored$prior %||% stored$scale)
  noise$root <- stored$root
  noise
}

# The noise's own parameters at each draw.
noise_parameters <- function(noise, draws) {
  names <- noise$prior$names
  if (is.null(names)) {
    matrix(0, 1L, 0L)
  } else if (all(names %in% colnames(draws))) {
    draws[, names, drop = FALSE]
  } else {
    t(prior_support(noise$prior)$lower)
  }
}

new_data <- function(noise, outputs, draws) {
  noise_simulate(noise, outputs, noise_parameters(noise, draws), draws)
}

# The draws and any covariates, as a model or a custom noise gets them.
with_covariates <- function(fit, draws) {
  cbind(draws, fit$forward$covariates[rep(1L, nrow(draws)), , drop = FALSE])
}

# Enough draws for a band, and fewer where each has thousands of outputs.
band_draws <- function(fit) max(min(4000, 4e6 %/% length(fit$y)), 400)

# Each output's `credible` limits for `value(outputs, draws)`, and with a
# `noise` its `prediction` ones. They are the same at every call.
output_bands <- function(fit, level, noise,
                         value = function(outputs, draws) outputs,
                         outputs = posterior_outputs(fit)) {
  with_seed(1L, {
    sample <- output_sample(fit, band_draws(fit), outputs)
    list(
      credible = row_limits(value(sample$outputs, sample$draws), level),
      prediction = if (!is.null(noise)) {
        row_limits(new_data(noise, sample$outputs, sample$draws), level)
      }
    )
  })
}

row_limits <- function(values, level) {
  probs <- (1 + c(-level, level)) / 2
  t(apply(values, 1L, stats::quantile, probs, na.rm = TRUE, names = FALSE))
}
