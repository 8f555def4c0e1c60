# What a noise model from noise_over() computes. `outputs` has a column for each
# point, and `x` has the noise's parameters: one row, or a row for each point.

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

observed_rows <- function(noise, outputs) {
  if (length(noise$rows) == nrow(outputs)) {
    outputs
  } else {
    outputs[noise$rows, , drop = FALSE]
  }
}

# Long outputs are worked through in pieces of about this many numbers.
numbers_at_once <- 2.5e5

in_pieces <- function(n, each, compute) {
  size <- max(numbers_at_once %/% each, 1)
  if (n <= size) {
    return(compute(seq_len(n)))
  }
  unlist(lapply(seq(0, n - 1, size), function(first) {
    compute((first + 1):min(first + size, n))
  }))
}

# The log likelihood of each column. One column may serve many rows of `x`. An
# error in a custom function is passed on only at the model's `real` outputs.
noise_log_likelihood <- function(noise, outputs, x, real = FALSE) {
  if (ncol(outputs) < nrow(x)) {
    outputs <- outputs[, rep(1L, nrow(x)), drop = FALSE]
  }
  out <- suppressWarnings(if (noise$family == "custom") {
    custom_log_likelihood(noise, outputs, x, real)
  } else {
    f <- observed_rows(noise, outputs)
    terms <- log_terms(noise, noise$y, f, noise_settings(noise, x))
    .colSums(terms, nrow(f), ncol(f))
  })
  replace(out, !is.finite(out) | out <= zero_density_below, -Inf)
}

error_scale <- function(s, f) {
  if (is_unused(s$relative)) s$sd else s$sd + s$relative * abs(f)
}

log_terms <- function(noise, y, f, s) {
  switch(noise$family,
    normal = {
      sd <- error_scale(s, f)
      normal_terms(noise, (y - f) / sd, s$phi) - log(sd)
    },
    lognormal = {
      normal_terms(noise, log(y / f) / s$sdlog, s$phi) - log(s$sdlog * y)
    },
    t = {
      sd <- error_scale(s, f)
      -(s$df + 1) / 2 * log1p(((y - f) / sd)^2 / s$df) -
        lbeta(s$df / 2, 0.5) - log(s$df) / 2 - log(sd)
    },
    poisson = stats::dpois(round(y), expected_count(s, f), log = TRUE),
    negbin = stats::dnbinom(
      round(y), s$size,
      mu = expected_count(s, f), log = TRUE
    )
  )
}

# A solver's rounding can leave a count that has died out just below zero.
least_count <- -1e-4

expected_count <- function(s, f) {
  mean <- s$scale * f
  mean[mean < 0 & mean > least_count] <- 0
  mean
}

# The correlation of each error with the one before it.
step_correlation <- function(noise, phi) {
  (if (all(noise$gap <= 1L)) phi else phi^noise$gap) * (noise$gap > 0L)
}

# Makes columns of standardised errors independent.
decorrelate <- function(noise, z, phi) {
  if (!is.null(noise$root)) {
    return(backsolve(noise$root, z, transpose = TRUE))
  }
  if (is_unused(phi)) {
    return(z)
  }
  rho <- step_correlation(noise, phi)
  (z - rho * z[noise$before, , drop = FALSE]) / sqrt(1 - rho^2)
}

normal_terms <- function(noise, z, phi) {
  constant <- log(2 * pi) / 2
  if (!is.null(noise$root)) constant <- constant + log(diag(noise$root))
  if (!is_unused(phi)) {
    constant <- constant + log1p(-step_correlation(noise, phi)^2) / 2
  }
  -decorrelate(noise, z, phi)^2 / 2 - constant
}

# The inverse of the errors' correlation matrix, times one vector.
by_precision <- function(noise, z, phi) {
  e <- c(decorrelate(noise, matrix(z), phi))
  if (!is.null(noise$root)) {
    return(backsolve(noise$root, e))
  }
  if (is_unused(phi)) {
    return(e)
  }
  rho <- step_correlation(noise, phi)
  e <- e / sqrt(1 - rho^2)
  later <- noise$gap > 0L
  e[noise$before[later]] <- e[noise$before[later]] - (rho * e)[later]
  e
}

custom_log_likelihood <- function(noise, outputs, x, real) {
  fn <- noise$log_likelihood
  y <- noise$shape
  shape <- attributes(y)
  takes_x <- ncol(x) > 0L || !identical(length(formals(fn)), 2L)
  own <- stats::setNames(x[1L, ], colnames(x))
  out <- rep(-Inf, ncol(outputs))
  left <- which(!is.na(colSums(observed_rows(noise, outputs))))
  # One handler serves many calls.
  while (length(left) > 0L) {
    failure <- tryCatch(
      for (i in left) {
        output <- outputs[, i]
        attributes(output) <- shape
        if (nrow(x) > 1L) own[] <- x[i, ]
        value <- if (takes_x) fn(y, output, own) else fn(y, output)
        out[i] <- one_number(value)
      },
      error = identity
    )
    if (is.null(failure)) break
    if (real) abort_custom(failure)
    left <- left[left > i]
  }
  out
}

one_number <- function(value) {
  if (length(value) != 1L || !(is.numeric(value) || is.na(value))) {
    stop("it must give one number, not ", describe(value))
  }
  value
}

abort_custom <- function(failure) {
  abort(
    "The `log_likelihood` of noise_custom() failed: ",
    conditionMessage(failure), ". Mend it, and pass `init = radis_last_run()` ",
    "to keep the model runs so far.",
    data = list(parent = failure)
  )
}

# A family's `gradient` in one output `f`, and the `weight` that puts each
# output on the scale of its error. Far from the data the weights are those of
# Gauss-Newton, and near them they are the roots of Fisher's information.
noise_slopes <- function(noise, f, x) {
  s <- noise_settings(noise, x)
  y <- noise$y
  f <- f[noise$rows]
  if (noise$family %in% c("poisson", "negbin")) {
    return(count_slopes(noise, f, s))
  }
  if (noise$family == "lognormal") {
    pull <- by_precision(noise, log(y / f) / s$sdlog, s$phi)
    weight <- 1 / (s$sdlog * f)
    return(list(gradient = pull * weight, weight = weight, phi = s$phi))
  }
  sd <- error_scale(s, f)
  z <- (y - f) / sd
  growth <- s$relative * sign(f)
  trust <- if (noise$family == "t") (s$df + 1) / (s$df + z^2) else 1
  pull <- trust * by_precision(noise, z, s$phi)
  list(
    gradient = (pull + (pull * z - 1) * growth) / sd, phi = s$phi,
    weight = sqrt(trust * (1 + z * growth)^2 + 2 * growth^2) / sd
  )
}

count_slopes <- function(noise, f, s) {
  y <- noise$y
  mean <- pmax(s$scale * f, 1e-100)
  variance <- mean + mean^2 / (s$size %||% Inf)
  gradient <- (y - mean) / variance
  s_one <- replace(s, "scale", 1)
  deviance <- 2 *
    (log_terms(noise, y, y, s_one) - log_terms(noise, y, mean, s_one))
  # A mean far below one count is no better known than one of a hundredth.
  weight <- ifelse(
    deviance > 0.02, abs(gradient) / sqrt(abs(deviance)),
    1 / sqrt(pmax(variance, 0.01))
  )
  list(gradient = s$scale * gradient, weight = s$scale * weight)
}

# Changes of the outputs, in units of the noise.
whiten_changes <- function(noise, slopes, changes) {
  decorrelate(noise, observed_rows(noise, changes) * slopes$weight, slopes$phi)
}

# Is the log likelihood a sum of squares, with at most a common unknown scale?
is_least_squares <- function(noise) {
  s <- noise$settings
  index <- s[["sd"]]$index
  all(
    noise$family == "normal", is.null(s$phi$index), s$relative$fixed %in% 0,
    index == index[1L], index > 0L
  )
}

# New data for each column of `outputs`, over the noise's rows.
noise_simulate <- function(noise, outputs, x) {
  if (noise$family == "custom") {
    return(custom_simulate(noise, outputs, x))
  }
  f <- observed_rows(noise, outputs)
  s <- noise_settings(noise, x)
  n <- length(f)
  y <- suppressWarnings(switch(noise$family,
    normal = f + error_scale(s, f) * correlated_errors(noise, dim(f), s$phi),
    lognormal = f * exp(s$sdlog * correlated_errors(noise, dim(f), s$phi)),
    t = f + error_scale(s, f) * stats::rt(n, s$df),
    poisson = stats::rpois(n, pmax(s$scale * f, 0)),
    negbin = stats::rnbinom(n, s$size, mu = pmax(s$scale * f, 0))
  ))
  matrix(as.double(y), nrow(f))
}

correlated_errors <- function(noise, dim, phi) {
  z <- matrix(stats::rnorm(prod(dim)), dim[1L])
  if (!is.null(noise$root)) {
    return(crossprod(noise$root, z))
  }
  if (!is_unused(phi)) {
    rho <- matrix(step_correlation(noise, phi), dim[1L], dim[2L])
    for (i in which(noise$gap > 0L)) {
      z[i, ] <- rho[i, ] * z[noise$before[i], ] + sqrt(1 - rho[i, ]^2) * z[i, ]
    }
  }
  z
}

can_simulate <- function(noise) {
  noise$family != "custom" || !is.null(noise$simulate)
}

custom_simulate <- function(noise, outputs, x) {
  y <- vapply(seq_len(ncol(outputs)), function(i) {
    own <- stats::setNames(x[min(i, nrow(x)), ], colnames(x))
    new <- as_numbers(noise$simulate(in_shape(outputs[, i], noise$shape), own))
    if (!is.numeric(new) || length(new) != nrow(outputs)) {
      abort(
        "The `simulate` of noise_custom() must give ", nrow(outputs),
        " numbers, like `y`, not ", describe(new), "."
      )
    }
    as.double(new)
  }, numeric(nrow(outputs)))
  matrix(y, nrow(outputs))[noise$rows, , drop = FALSE]
}

# Data whose chance of so poor a fit is below this are a misfit.
misfit_chance <- 1e-3

# How far the data are from the output `f`, on the scale of a chi-square with a
# degree of freedom for each value. For other than normal errors, the log
# likelihood is put on that scale by its mean and spread over simulated data.
noise_chi_square <- function(noise, f, x) {
  if (!can_simulate(noise)) {
    return(NA_real_)
  }
  f <- matrix(f)
  if (noise$family %in% c("normal", "lognormal")) {
    s <- noise_settings(noise, x)
    f <- observed_rows(noise, f)
    z <- if (noise$family == "normal") {
      (noise$y - f) / error_scale(s, f)
    } else {
      suppressWarnings(log(noise$y / f)) / s$sdlog
    }
    return(sum(decorrelate(noise, z, s$phi)^2))
  }
  made <- with_seed(
    1L, noise_simulate(noise, f[, rep(1L, 200L), drop = FALSE], x)
  )
  usual <- apply(made, 2L, function(y) {
    noise$y <- y
    noise$shape[noise$rows] <- y
    noise_log_likelihood(noise, f, x)
  })
  short <- mean(usual) - noise_log_likelihood(noise, f, x)
  n <- length(noise$rows)
  max(n + short / max(stats::sd(usual), 0.5) * sqrt(2 * n), 0)
}

is_misfit <- function(chi_square, n_values) {
  stats::pchisq(chi_square, n_values, lower.tail = FALSE) < misfit_chance
}
