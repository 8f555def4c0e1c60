#' @rdname fitted.radis_inversion
#' @importFrom stats residuals
#' @export
residuals.radis_inversion <- function(object, ...,
                                      type = c(
                                        "response", "pearson", "quantile"
                                      )) {
  check_format(object, "fit")
  type <- residual_type(type, ...)
  values <- if (type == "response") {
    c(object$y) - mean_output(object, as_data(object))
  } else {
    standard_residuals(object, type)
  }
  with_keys(in_shape(unname(values), object$y), fit_keys(object))
}

# As for lm(), the type may come second with no name.
residual_type <- function(type, ...) {
  types <- c("response", "pearson", "quantile")
  if (...length() == 1L && is.null(...names()) && is.character(..1)) {
    type <- ..1
  } else {
    warn_unused("residuals", ...)
  }
  tryCatch(check_choice(type, "type", types), radis_error = function(e) {
    warn(conditionMessage(e), " These are the response residuals.")
    "response"
  })
}

# A function that puts outputs in the units of the data, which for counts may
# be some multiple of them.
as_data <- function(fit) {
  noise <- if (!is.null(given_noise(fit, FALSE))) {
    noise_over(bound_noise(fit), seq_along(fit$y))
  }
  function(outputs, draws) {
    s <- noise_settings(noise, noise_parameters(noise, draws))
    outputs * (s[[count_factor(noise)]] %||% 1)
  }
}

count_factor <- function(noise) {
  if (identical(inner_family(noise), "binomial")) "size" else "scale"
}

# Among this many data sets, a usual value's normal score is known to 0.03.
residual_simulations <- 2000L

standard_residuals <- function(fit, type) {
  noise <- noise_over(bound_noise(fit))
  mean <- with_covariates(fit, t(stats::coef(fit)))
  x <- noise_parameters(noise, mean)
  s <- noise_settings(noise, x)
  f <- mean_output(fit, outputs = posterior_outputs(fit, FALSE))
  simulated <- function() {
    if (!can_simulate(noise)) {
      abort("These residuals need the `simulate` function of noise_custom().")
    }
    new_data(noise, matrix(f, length(f), residual_simulations), mean)
  }
  # New data are censored at their limits.
  y <- pmin(pmax(fit$y[noise$rows], s$lower %||% -Inf), s$upper %||% Inf)
  z <- with_seed(1L, if (type == "pearson") {
    moments <- noise_moments(noise$family, s, f[noise$rows]) %||%
      row_moments(simulated())
    ifelse(y == moments$mean, 0, (y - moments$mean) / moments$sd)
  } else if (noise$family %in% c("normal", "lognormal", "t")) {
    errors <- cpp_noise_residuals(noise_for_core(noise), f[noise$rows], x)
    tail <- stats::pt(-abs(errors), s$df %||% Inf, log.p = TRUE)
    -sign(errors) * stats::qnorm(tail, log.p = TRUE)
  } else {
    made <- simulated()
    below <- rowSums(made < y) + 0.5
    ties <- rowSums(made == y)
    stats::qnorm((below + ties * stats::runif(length(y))) / (ncol(made) + 1))
  })
  replace(rep(NA_real_, length(f)), noise$rows, z)
}

# The `mean` and `sd` of the data at the output `f`, where they have a formula.
noise_moments <- function(family, s, f) {
  count <- f * s[["scale"]]
  switch(family,
    normal = ,
    t = list(mean = f, sd = error_scale(s, f)),
    lognormal = {
      mean <- f * exp(s$sdlog^2 / 2)
      list(mean = mean, sd = mean * sqrt(expm1(s$sdlog^2)))
    },
    poisson = list(mean = count, sd = sqrt(count)),
    negbin = list(mean = count, sd = sqrt(count + count^2 / s$size)),
    binomial = list(mean = s$size * f, sd = sqrt(s$size * f * (1 - f)))
  )
}

row_moments <- function(values) {
  list(mean = rowMeans(values), sd = apply(values, 1L, stats::sd))
}
