#' Prior distributions of one parameter
#'
#' Each function describes the prior of one parameter, for use in [priors()].
#' Arguments mean what they do in R's own density functions. `lower` and `upper`
#' truncate a distribution, which is then scaled to integrate to 1 again, so
#' `prior_normal(0, 5, lower = 0)` is a half-normal.
#'
#' @param mean,sd Mean and standard deviation, before truncation.
#' @param df Degrees of freedom.
#' @param location,scale Centre and scale. The inverse gamma's `scale` is the
#'   rate of the gamma distribution that the reciprocal follows.
#' @param meanlog,sdlog Mean and standard deviation of the logarithm.
#' @param shape,rate,shape1,shape2 As in [stats::dgamma()] and [stats::dbeta()].
#' @param lower,upper Limits of the support.
#' @return An object of class `"radis_prior"`.
#' @seealso [prior_dirichlet()] for shares and ordered vectors, and
#'   [prior_custom()] for any other distribution.
#' @examples
#' prior_normal(0, 10)
#' prior_cauchy(0, 2.5, lower = 0)
#' priors(
#'   slope = prior_t(3, 0, 2), level = prior_uniform(0, 5),
#'   speed = prior_lognormal(0, 1), dose = prior_loguniform(0.01, 100),
#'   wait = prior_exponential(2), precision = prior_gamma(3, 2),
#'   variance = prior_inverse_gamma(3, 2), share = prior_beta(2, 2)
#' )
#' @name prior_families
NULL

#' @rdname prior_families
#' @export
prior_normal <- function(mean = 0, sd = 1, lower = -Inf, upper = Inf) {
  family_prior("normal", list(mean = mean, sd = sd), lower, upper)
}

#' @rdname prior_families
#' @export
prior_t <- function(df, location = 0, scale = 1, lower = -Inf, upper = Inf) {
  parameters <- list(df = df, location = location, scale = scale)
  family_prior("t", parameters, lower, upper)
}

#' @rdname prior_families
#' @export
prior_cauchy <- function(location = 0, scale = 1, lower = -Inf, upper = Inf) {
  family_prior("cauchy", list(location = location, scale = scale), lower, upper)
}

#' @rdname prior_families
#' @export
prior_uniform <- function(lower = 0, upper = 1) {
  check_prior_range(lower, upper)
  family_prior("uniform", list(min = lower, max = upper), lower, upper)
}

#' @rdname prior_families
#' @export
prior_loguniform <- function(lower, upper) {
  check_prior_parameter(lower, "lower", positive = TRUE)
  check_prior_range(lower, upper)
  family_prior("loguniform", list(min = lower, max = upper), lower, upper)
}

#' @rdname prior_families
#' @export
prior_lognormal <- function(meanlog = 0, sdlog = 1, lower = 0, upper = Inf) {
  parameters <- list(meanlog = meanlog, sdlog = sdlog)
  family_prior("lognormal", parameters, lower, upper)
}

#' @rdname prior_families
#' @export
prior_exponential <- function(rate = 1, lower = 0, upper = Inf) {
  family_prior("exponential", list(rate = rate), lower, upper)
}

#' @rdname prior_families
#' @export
prior_gamma <- function(shape, rate = 1, lower = 0, upper = Inf) {
  family_prior("gamma", list(shape = shape, rate = rate), lower, upper)
}

#' @rdname prior_families
#' @export
prior_inverse_gamma <- function(shape, scale = 1, lower = 0, upper = Inf) {
  parameters <- list(shape = shape, scale = scale)
  family_prior("inverse_gamma", parameters, lower, upper)
}

#' @rdname prior_families
#' @export
prior_beta <- function(shape1, shape2, lower = 0, upper = 1) {
  family_prior("beta", list(shape1 = shape1, shape2 = shape2), lower, upper)
}

family_prior <- function(family, parameters, lower, upper) {
  signed <- c("mean", "location", "meanlog", "min", "max")
  for (name in names(parameters)) {
    check_prior_parameter(parameters[[name]], name, !name %in% signed)
  }
  parameters <- lapply(parameters, as.double)
  ends <- prior_law(list(family = family, parameters = parameters))$quantile(
    c(-Inf, 0), TRUE
  )
  prior <- new_prior(family, ends[1], ends[2], parameters = parameters)
  check_prior_limits(lower, upper, 1L)
  truncate_block(prior, lower, upper)
}

check_prior_parameter <- function(x, arg, positive = FALSE) {
  valid <- is.numeric(x) && length(x) == 1L && is.finite(x)
  if (!valid || (positive && x <= 0)) {
    abort(
      "`", arg, "` of a prior must be one finite number",
      if (positive) " above 0", "."
    )
  }
}

check_prior_range <- function(lower, upper) {
  check_prior_parameter(lower, "lower")
  check_prior_parameter(upper, "upper")
  check_prior_limits(lower, upper, 1L)
}

check_prior_limits <- function(lower, upper, d) {
  for (limit in list(lower, upper)) {
    if (!is.numeric(limit) || !length(limit) %in% c(1L, d) || anyNA(limit)) {
      abort(
        "`lower` and `upper` of a prior must be numbers, one for each of its ",
        "parameters, with no NA. Use -Inf or Inf for no limit."
      )
    }
  }
  if (any(lower >= upper)) {
    abort(
      "`lower` of a prior must be below `upper`. To fix a parameter, give ",
      "priors() a number in place of its prior."
    )
  }
}

# A law is a distribution before truncation: log_density(x), log_cdf(x, left)
# and quantile(log_p, left), where `left` says from which tail to count. Logs
# and a choice of tail keep a truncation far from the centre accurate.
prior_law <- function(prior) {
  p <- prior$parameters
  switch(prior$family,
    normal = stats_law(stats::dnorm, stats::pnorm, stats::qnorm, p),
    cauchy = stats_law(stats::dcauchy, stats::pcauchy, stats::qcauchy, p),
    uniform = stats_law(stats::dunif, stats::punif, stats::qunif, p),
    lognormal = stats_law(stats::dlnorm, stats::plnorm, stats::qlnorm, p),
    exponential = stats_law(stats::dexp, stats::pexp, stats::qexp, p),
    gamma = stats_law(stats::dgamma, stats::pgamma, stats::qgamma, p),
    beta = beta_law(p),
    dirichlet = ,
    ordered = list(log_density = function(x) vector_log_density(prior, x)),
    t = student_law(p$df, p$location, p$scale),
    loguniform = loguniform_law(p$min, p$max),
    inverse_gamma = inverse_gamma_law(p$shape, p$scale),
    custom = custom_law(prior)
  )
}

stats_law <- function(density, cdf, quantile, parameters) {
  run <- function(f, x, ...) do.call(f, c(list(x, ...), parameters))
  list(
    log_density = function(x) run(density, x, log = TRUE),
    log_cdf = function(x, left) run(cdf, x, lower.tail = left, log.p = TRUE),
    quantile = function(p, left) {
      run(quantile, p, lower.tail = left, log.p = TRUE)
    }
  )
}

beta_law <- function(parameters) {
  law <- stats_law(stats::dbeta, stats::pbeta, stats::qbeta, parameters)
  a <- parameters$shape1
  b <- parameters$shape2
  # qbeta() loses its way near a pole.
  if (min(a, b) < 1) {
    law$quantile <- function(p, left) {
      tails <- list(p, log_complement(p))[if (left) 1:2 else 2:1]
      exp(beta_from_tails(tails[[1L]], tails[[2L]], a, b)$log)
    }
  }
  law
}

student_law <- function(df, location, scale) {
  unit <- stats_law(stats::dt, stats::pt, stats::qt, list(df = df))
  list(
    log_density = function(x) {
      unit$log_density((x - location) / scale) - log(scale)
    },
    log_cdf = function(x, left) unit$log_cdf((x - location) / scale, left),
    quantile = function(p, left) location + scale * unit$quantile(p, left)
  )
}

loguniform_law <- function(lower, upper) {
  limits <- list(min = log(lower), max = log(upper))
  logs <- stats_law(stats::dunif, stats::punif, stats::qunif, limits)
  list(
    log_density = function(x) logs$log_density(log(x)) - log(x),
    log_cdf = function(x, left) logs$log_cdf(log(x), left),
    quantile = function(p, left) {
      # exp(log(x)) is not always x, and the ends must be the user's own.
      x <- logs$quantile(p, left)
      ifelse(x <= limits$min, lower, ifelse(x >= limits$max, upper, exp(x)))
    }
  )
}

inverse_gamma_law <- function(shape, scale) {
  reciprocal <- stats_law(
    stats::dgamma, stats::pgamma, stats::qgamma,
    list(shape = shape, rate = scale)
  )
  list(
    log_density = function(x) reciprocal$log_density(1 / x) - 2 * log(x),
    log_cdf = function(x, left) reciprocal$log_cdf(1 / x, !left),
    quantile = function(p, left) 1 / reciprocal$quantile(p, !left)
  )
}
