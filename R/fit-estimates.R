# Estimates from weighted draws, each with its Monte Carlo error. `w` is always
# positive and sums to 1.

check_fit <- function(fit, arg = "fit") {
  if (!inherits(fit, "radis")) {
    abort("`", arg, "` must be a fit from radis(), not ", describe(fit), ".")
  }
  check_format(fit, "fit")
}

has_weight <- function(fit) any(fit$log_weights > -Inf)

shares_of <- function(sample) {
  w <- exp(sample$log_weights - max(sample$log_weights))
  w / sum(w)
}

# The log of the mean weight, the effective sample size and the Pareto shape of
# the largest weights, which is NaN where there are too few to fit it.
weight_diagnostics <- function(log_weights) {
  cpp_weight_diagnostics(as.double(log_weights))
}

# A fit with no estimate has only its best point, which is no posterior.
has_posterior <- function(fit) has_estimate(fit) || nrow(fit$draws) > 1L

or_na <- function(estimates, fit) {
  if (!has_posterior(fit)) estimates[] <- NA_real_
  estimates
}

# Draws of weight zero are left out: a function may be undefined there.
weighted_draws <- function(fit) {
  w <- stats::weights(fit)
  list(x = fit$draws[w > 0, , drop = FALSE], w = w[w > 0])
}

# For each column of the draws: its limits, and whether it is fixed or periodic.
# Any columns after the parameters are derived quantities.
fit_parameters <- function(fit) {
  space <- fit$space
  derived <- seq_len(ncol(fit$draws)) > length(space$user_lower)
  lower <- c(unname(space$user_lower), rep(-Inf, sum(derived)))
  upper <- c(unname(space$user_upper), rep(Inf, sum(derived)))
  periodic <- logical(length(lower))
  free <- space$free %||% (space$user_lower < space$user_upper)
  periodic[which(free)[space$periodic]] <- TRUE
  data.frame(
    name = colnames(fit$draws), lower = lower, upper = upper,
    fixed = lower == upper, periodic = periodic, derived = derived
  )
}

# The draws with each periodic parameter cut open opposite its circular mean, so
# that a mode across the bounds is one mode. Adds the posterior means and their
# errors.
centred_draws <- function(fit) {
  draws <- weighted_draws(fit)
  draws$parameters <- about <- fit_parameters(fit)
  draws$mean <- draws$mcse <- stats::setNames(numeric(nrow(about)), about$name)
  for (j in seq_len(nrow(about))) {
    x <- draws$x[, j]
    if (about$periodic[j]) {
      period <- about$upper[j] - about$lower[j]
      centre <- circular_mean(x, draws$w, about$lower[j], period)
      draws$x[, j] <- x - period * round((x - centre[1]) / period)
    } else {
      centre <- weighted_mean(x, draws$w)
    }
    draws$mean[j] <- centre[1]
    draws$mcse[j] <- centre[2]
  }
  draws
}

weighted_mean <- function(x, w) {
  # The shift makes the mean of a constant exact.
  origin <- x[which.max(w)]
  mean <- origin + sum(w * (x - origin))
  terms <- w * (x - mean)
  unit <- unit_of(terms)
  c(mean, unit * sqrt(sum((terms / unit)^2)))
}

# A power of two that keeps squares from overflow, and changes no digit.
unit_of <- function(x) {
  size <- max(abs(x))
  if (is.finite(size) && size > 1e100) 2^floor(log2(size)) else 1
}

circular_mean <- function(x, w, lower, period) {
  radians <- 2 * pi / period
  angle <- (x - lower) * radians
  resultant <- sum(w * exp(1i * angle))
  mcse <- sqrt(sum((w * sin(angle - Arg(resultant)))^2)) / Mod(resultant)
  c(lower + (Arg(resultant) / radians) %% period, min(mcse, pi) / radians)
}

weighted_sd <- function(x, w) {
  x <- x - weighted_mean(x, w)[1]
  unit <- unit_of(x)
  variance <- weighted_mean((x / unit)^2, w)
  sd <- sqrt(variance[1])
  unit * c(sd, if (sd > 0) variance[2] / (2 * sd) else 0)
}

# Interpolates between the midpoints of the weighted distribution function.
weighted_quantile <- function(x, w, probs) {
  if (length(x) == 1L) {
    return(rep(x, length(probs)))
  }
  order <- order(x)
  w <- w[order]
  middle <- cummax(cumsum(w) - w / 2)
  stats::approx(middle, x[order], probs, rule = 2, ties = "ordered")$y
}

# The error of the distribution function at each quantile, carried back through
# the quantile function.
quantile_mcse <- function(x, w, probs) {
  at <- weighted_quantile(x, w, probs)
  error <- vapply(at, function(q) weighted_mean(x <= q, w)[2], 0)
  high <- weighted_quantile(x, w, probs + 2 * error)
  (high - weighted_quantile(x, w, probs - 2 * error)) / 4
}

# A matrix with a row for each parameter: NA for a quantity that is not finite
# throughout.
by_parameter <- function(draws, estimate, ...) {
  rows <- lapply(seq_len(ncol(draws$x)), function(j) {
    x <- draws$x[, j]
    if (all(is.finite(x))) {
      estimate(x, draws$w, ...)
    } else {
      NA * estimate(0, 1, ...)
    }
  })
  matrix(
    unlist(rows), length(rows),
    byrow = TRUE, dimnames = list(colnames(draws$x), NULL)
  )
}

#' Estimates from a fit
#'
#' The usual accessors, all of which use the importance weights. `vcov()` and
#' `confint()` use the emulator where true draws have confirmed it. A run that
#' ended before it had an estimate gives `NA`; its one draw is its best point.
#'
#' A periodic parameter has a circular mean. Its covariances and interval are
#' taken within half a period of that mean, so an interval may cross a bound.
#'
#' @param object,x A fit from [radis()] or another of the package's samplers.
#' @param parm Names or positions of parameters, or names of derived quantities.
#'   A vector's name stands for its elements. The default is all parameters.
#' @param level The posterior probability of each interval.
#' @param row.names Row names for the data frame.
#' @param optional,... Not used.
#' @return
#' * `weights()`: the weight of each row of `object$draws`. They sum to 1, and
#'   some may be 0.
#' * `coef()`: the posterior means.
#' * `vcov()`: the posterior covariance matrix.
#' * `confint()`: a matrix of equal-tailed credible intervals.
#' * `as.data.frame()`: the draws and any derived quantities, with their weights
#'   in the column `.weight`.
#' @seealso [summary.radis()], [expected_value()], [equal_draws()]
#' @examples
#' fit <- radis(
#'   function(x) dbinom(2, 10, x[["p"]], log = TRUE),
#'   prior = priors(p = prior_beta(1, 1)), seed = 1
#' )
#' coef(fit)
#' vcov(fit)
#' confint(fit, level = 0.9)
#' sum(weights(fit))
#' head(as.data.frame(fit))
#' @name radis_estimates
NULL

#' @rdname radis_estimates
#' @importFrom stats weights
#' @export
weights.radis <- function(object, ...) {
  check_fit(object, "object")
  if (!has_weight(object)) {
    abort(
      "The fit has no draw with any weight, so it says nothing about the ",
      "posterior. Continue it with update() and a larger `max_evals`."
    )
  }
  shares_of(object)
}

#' @rdname radis_estimates
#' @importFrom stats coef
#' @export
coef.radis <- function(object, ...) or_na(centred_draws(object)$mean, object)

#' @rdname radis_estimates
#' @importFrom stats vcov
#' @export
vcov.radis <- function(object, ...) {
  draws <- centred_draws(in_detail(object))
  means <- by_parameter(draws, weighted_mean)[, 1]
  or_na(crossprod(sweep(draws$x, 2L, means) * sqrt(draws$w)), object)
}

#' @rdname radis_estimates
#' @importFrom stats confint
#' @export
confint.radis <- function(object, parm, level = 0.95, ...) {
  check_level(level, "level")
  probs <- (1 + c(-1, 1) * level) / 2
  quantiles <- function(fit) {
    or_na(by_parameter(centred_draws(fit), weighted_quantile, probs), fit)
  }
  limits <- quantiles(in_detail(object))
  if (!missing(parm) && is.character(parm) && !is.null(object[["derived"]])) {
    both <- quantiles(with_derived(object))
    limits <- rbind(limits, both[-seq_len(nrow(limits)), , drop = FALSE])
  }
  colnames(limits) <- paste(percent(probs), "%")
  if (missing(parm)) {
    return(limits)
  }
  limits[pick_parameters(parm, rownames(limits), "parm"), , drop = FALSE]
}

# nolint start: object_name_linter. The generic names the argument.
#' @rdname radis_estimates
#' @export
as.data.frame.radis <- function(x, row.names = NULL, optional = FALSE, ...) {
  table <- cbind(x$draws, x[["derived"]], .weight = weights(x))
  stats::setNames(as.data.frame(unname(table), row.names), colnames(table))
}
# nolint end

percent <- function(probs) as.character(signif(100 * probs, 10))

# A row of the mean, sd and quantiles for each column of equally weighted draws.
column_summaries <- function(draws, probs) {
  values <- t(apply(draws, 2L, function(x) {
    c(mean(x), stats::sd(x), stats::quantile(x, probs, TRUE, FALSE))
  }))
  `colnames<-`(values, c("mean", "sd", paste0("q", percent(probs))))
}

check_probs <- function(probs) {
  if (!is.numeric(probs) || length(probs) == 0L ||
    !isTRUE(all(probs >= 0 & probs <= 1))) {
    abort("`probs` must be probabilities, from 0 to 1.")
  }
  unique(probs)
}

check_level <- function(level, arg) {
  if (!is.numeric(level) || !isTRUE(level > 0 & level < 1)) {
    abort("`", arg, "` must be one number between 0 and 1, such as 0.95.")
  }
}

pick_parameters <- function(which, names, arg) {
  at <- match(which, if (is.numeric(which)) seq_along(names) else names)
  if (is.character(which)) {
    vectors <- variable_columns(names)[which]
    at <- unlist(Map(function(at, all) {
      if (is.na(at)) all %||% NA else at
    }, at, vectors), use.names = FALSE)
  }
  if (length(at) == 0L || anyNA(at)) {
    abort(
      "`", arg, "` must hold names or positions of parameters. The fit has: ",
      toString(names), "."
    )
  }
  at
}
