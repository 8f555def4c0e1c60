#' Equally weighted draws
#'
#' The rows of `fit$draws` follow the posterior only together with their
#' weights. This resamples them, for code that takes no weights. Rows repeat, so
#' no number of draws carries more information than `fit$ess` independent ones.
#' A fit with a [confirmed emulator][radis] gives draws from that instead, which
#' are worth many more.
#'
#' @param fit A fit from [radis()] or another of the package's samplers, or a
#'   prior.
#' @param n The number of draws. The default is as many as they are worth, or
#'   4,000 from a prior.
#' @param seed A whole number that fixes the draws and leaves R's random state
#'   alone. Without it, [set.seed()] fixes them.
#' @return A matrix with `n` rows in random order, and a column for each
#'   parameter.
#' @seealso [expected_value()], which is more accurate for a mean, and
#'   [radis_interop] for the formats of other packages.
#' @examples
#' fit <- radis(
#'   function(x) sum(dpois(discoveries, x[["rate"]], log = TRUE)),
#'   prior = priors(rate = prior_gamma(2, 0.5)), seed = 1
#' )
#' draws <- equal_draws(fit, 1000)
#'
#' # The posterior predictive distribution of next year's count
#' table(rpois(1000, draws[, "rate"]))
#' @export
equal_draws <- function(fit, n = NULL, seed = NULL) {
  if (is_prior(fit)) {
    prior <- as_priors(fit)
    n <- check_count(n %||% 4000, "n")
    return(with_seed(seed, {
      prior_draw(prior, matrix(stats::runif(n * length(prior$names)), n))
    }))
  }
  check_fit(fit)
  if (is.null(n)) n <- max(round(equivalent_size(fit)), 1)
  with_seed(seed, {
    x <- resampled_draws(fit, n)
    x[sample.int(n), , drop = FALSE]
  })
}

# Systematic resampling of the draws in a random order. Copies of a draw stay
# side by side, so that tools made for MCMC see them as autocorrelation and
# report an honest effective size.
resampled_rows <- function(w, n) {
  order <- sample.int(length(w))
  u <- (seq_len(n) - stats::runif(1)) / n
  order[findInterval(u, c(0, cumsum(w[order])), all.inside = TRUE)]
}

resampled_draws <- function(fit, n) {
  check_count(n, "n")
  draws <- weighted_draws(in_detail(fit))
  draws$x[resampled_rows(draws$w, n), , drop = FALSE]
}

#' Posterior expectation of a function
#'
#' Averages a function of the parameters over the weighted draws. A function
#' that gives `TRUE` or `FALSE` yields a posterior probability.
#'
#' The error is a fair guide when the function has a finite posterior variance
#' and does not rest on a few draws in a tail. A warning says when it does. A
#' fit may have only a few dozen true draws, and [radis_predict()] gets
#' thousands from few runs of `f`.
#'
#' @inheritParams reweight
#' @param f A function of a named vector of parameters that gives one number, or
#'   several. Like [a model][radis_models], it may instead take two or more of
#'   them by name. It is not called at draws of weight zero.
#' @param ... Further arguments to `f`.
#' @param vectorized Whether `f` takes a matrix with one draw a row, and gives a
#'   value or a row for each.
#' @param probs Probabilities of the quantiles.
#' @return A data frame with a row for each value of `f`, and the columns
#'   `mean`, `sd` (in the posterior), `mcse` (the Monte Carlo standard error of
#'   `mean`) and one for each quantile, such as `q2.5`.
#' @examples
#' fit <- radis(
#'   function(x) dbinom(2, 10, x[["p"]], log = TRUE),
#'   prior = priors(p = prior_beta(1, 1)), seed = 1
#' )
#' expected_value(fit, function(x) {
#'   c(odds = x[["p"]] / (1 - x[["p"]]), below_a_third = x[["p"]] < 1 / 3)
#' })
#' @export
expected_value <- function(fit, f, ..., vectorized = FALSE,
                           probs = c(0.025, 0.5, 0.975)) {
  check_fit(fit)
  check_function(f, "f")
  check_flag(vectorized, "vectorized")
  args <- list(...)
  if (!missing(probs) && "probs" %in% names(formals(f))[-1L]) {
    args$probs <- probs
    probs <- eval(formals()$probs)
  }
  probs <- check_probs(probs)
  draws <- weighted_draws(fit)
  model <- list(fn = f, args = args, vectorized = vectorized, arg = "f")
  # A function of the draws may ignore any parameter.
  f <- bind_model(model, list(names = colnames(draws$x)))$fn
  bound <- do.call(function(...) function(x) f(x, ...), args, quote = TRUE)
  draws$x <- values_at(bound, draws$x, vectorized)
  names <- colnames(draws$x)
  if (!is.null(names)) {
    names <- make.unique(ifelse(nzchar(names), names, seq_along(names)))
  }
  mean <- unname(by_parameter(draws, weighted_mean))
  fragile <- by_parameter(draws, rests_on_few_draws)[, 1]
  if (any(fragile)) {
    warn(
      "The mean", if (!is.null(names)) paste0(" of ", toString(names[fragile])),
      " rests on a few draws, so its error may be far larger than `mcse`. ",
      "Check that it is finite, and continue the fit with update()."
    )
  }
  quantiles <- by_parameter(draws, weighted_quantile, probs)
  dimnames(quantiles) <- list(NULL, paste0("q", percent(probs)))
  table <- data.frame(
    mean = mean[, 1], sd = unname(by_parameter(draws, weighted_sd)[, 1]),
    mcse = mean[, 2], quantiles, row.names = names, check.names = FALSE
  )
  or_na(table, fit)
}

values_at <- function(f, x, vectorized) {
  if (vectorized) {
    values <- f(x)
    if (is.data.frame(values) || is.atomic(values)) values <- as.matrix(values)
  } else {
    rows <- lapply(seq_len(nrow(x)), function(i) {
      f(stats::setNames(x[i, ], colnames(x)))
    })
    values <- if (length(unique(lengths(rows))) == 1L) {
      do.call(rbind, lapply(rows, c))
    }
  }
  numbers <- is.numeric(values) || is.logical(values)
  if (!numbers || NROW(values) != nrow(x) || length(values) == 0L) {
    abort("`f` must give numbers, and the same count of them for every draw.")
  }
  bad <- which(rowSums(!is.finite(values)) > 0)
  if (length(bad) > 0L) {
    abort(
      "`f` must be finite wherever the posterior has mass, but is not at ",
      toString(paste(colnames(x), "=", signif(x[bad[1], ], 4))), "."
    )
  }
  values
}

# Whether one draw makes up half of the mean's variance, or a fifth of it when
# the terms of the mean have a heavy tail.
rests_on_few_draws <- function(x, w) {
  terms <- w * abs(x - weighted_mean(x, w)[1])
  if (all(terms == 0)) {
    return(FALSE)
  }
  terms <- terms / max(terms)
  heavy <- weight_diagnostics(log(terms))$pareto_k > doubt_limits$pareto_k
  sum(terms^2) < 2 || (sum(terms^2) < 5 && isTRUE(heavy))
}
