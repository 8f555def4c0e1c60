# New data from a noise model, and how unusual the real data are among them.

noise_settings <- function(noise, x) {
  lapply(noise$settings, function(setting) {
    if (!any(setting$index > 0L)) {
      return(setting$fixed)
    }
    known <- setting$index == 0L
    values <- t(unname(x))[pmax(setting$index, 1L), , drop = FALSE]
    if (any(known)) values[known, ] <- setting$fixed[known]
    if (nrow(x) == 1L) c(values) else values
  })
}

is_unused <- function(setting) !is.matrix(setting) && all(setting %in% 0)

error_scale <- function(s, f) s$sd + s$relative * abs(f)

# The correlation of each error with the one before it.
step_correlation <- function(noise, phi) phi^noise$gap * (noise$gap > 0L)

# New data for each column of `outputs`, over the noise's rows.
noise_simulate <- function(noise, outputs, x, parameters = NULL) {
  if (noise$family == "custom") {
    return(custom_simulate(noise, outputs, x, parameters))
  }
  f <- observed_rows(noise, outputs)
  s <- noise_settings(noise, x)
  n <- length(f)
  errors <- function(z) correlated_errors(noise, matrix(z, nrow(f)), s$phi)
  y <- suppressWarnings(switch(inner_family(noise),
    normal = f + error_scale(s, f) * errors(stats::rnorm(n)),
    lognormal = f * exp(s$sdlog * errors(stats::rnorm(n))),
    t = f + error_scale(s, f) * errors(stats::rt(n, s$df)),
    binomial = stats::rbinom(n, s$size, pmin(pmax(f, 0), 1)),
    poisson = stats::rpois(n, pmax(s$scale * f, 0)),
    negbin = stats::rnbinom(n, s$size, mu = pmax(s$scale * f, 0))
  ))
  if (noise$family == "censored") y <- pmin(pmax(y, s$lower), s$upper)
  matrix(as.double(y), nrow(f))
}

correlated_errors <- function(noise, z, phi) {
  if (!is.null(noise$root)) {
    return(crossprod(noise$root, z))
  }
  if (!is_unused(phi)) {
    rho <- matrix(step_correlation(noise, phi), nrow(z), ncol(z))
    for (i in which(noise$gap > 0L)) {
      z[i, ] <- rho[i, ] * z[noise$before[i], ] + sqrt(1 - rho[i, ]^2) * z[i, ]
    }
  }
  z
}

can_simulate <- function(noise) {
  noise$family != "custom" || !is.null(noise$simulate)
}

# Data whose chance of so poor a fit is below this are a misfit.
misfit_chance <- 1e-3

# This many data sets give the spread of their log likelihood to 5%.
misfit_simulations <- 200L

# How far the data are from the output `f`, on the scale of a chi-square with a
# degree of freedom for each value. For other than normal errors, the log
# likelihood is put on that scale by its mean and spread over simulated data.
noise_chi_square <- function(noise, f, x, parameters = NULL) {
  if (!can_simulate(noise)) {
    return(NA_real_)
  }
  f <- matrix(f)
  if (noise$family %in% c("normal", "lognormal")) {
    return(sum(cpp_noise_residuals(noise_for_core(noise), f[noise$rows], x)^2))
  }
  copies <- f[, rep(1L, misfit_simulations), drop = FALSE]
  made <- with_seed(1L, noise_simulate(noise, copies, x, parameters))
  usual <- apply(made, 2L, function(y) {
    noise$y <- y
    noise$shape[noise$rows] <- y
    noise_log_likelihood(noise, f, x, parameters = parameters)
  })
  short <- mean(usual) -
    noise_log_likelihood(noise, f, x, parameters = parameters)
  n <- length(noise$rows)
  max(n + short / max(stats::sd(usual), 0.5) * sqrt(2 * n), 0)
}

is_misfit <- function(chi_square, n_values) {
  stats::pchisq(chi_square, n_values, lower.tail = FALSE) < misfit_chance
}
