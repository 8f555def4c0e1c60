#' Look at a prior
#'
#' `summary()` and `plot()` show what a prior says of each parameter, and
#' [equal_draws()] draws from it. To see what it says of the data, give it to
#' [radis_predict()] with the model.
#'
#' A prior with a quantile function is summarised by quadrature. A mean or
#' standard deviation that does not exist, as for [prior_cauchy()], is then
#' `NA`. Any other prior is summarised from 16,384 draws.
#'
#' @param object,x A result of [priors()], or the prior of one parameter.
#' @param probs Probabilities of the quantiles.
#' @param type `"marginals"` or `"pairs"`, as for [plot.radis()]. The plots
#'   leave out the outer 2% of each long tail.
#' @param pars Names or positions of the parameters to show.
#' @param ... For `plot()`, graphical parameters.
#' @return `summary()` gives a data frame with a row for each parameter, and the
#'   columns `parameter`, `mean`, `sd` and one for each quantile, such as
#'   `q2.5`. `plot()` returns `x`, invisibly.
#' @examples
#' prior <- priors(rate = prior_gamma(2, 4), share = prior_beta(2, 8))
#' summary(prior)
#' plot(prior)
#' equal_draws(prior, 3)
#' @export
summary.radis_priors <- function(object, probs = c(0.025, 0.5, 0.975), ...) {
  prior <- as_priors(object)
  probs <- check_probs(probs)
  values <- column_summaries(even_prior_draws(prior, 1L), probs)
  for (block in Filter(has_quantiles, prior$blocks)) {
    values[block$names, ] <- c(
      block_moments(block), block_quantile(block, probs)
    )
  }
  data.frame(parameter = prior$names, values, check.names = FALSE)
}

#' @export
summary.radis_prior <- summary.radis_priors

#' @rdname summary.radis_priors
#' @export
plot.radis_priors <- function(x, type = c("marginals", "pairs"), pars = NULL,
                              ...) {
  type <- check_choice(type, "type", c("marginals", "pairs"))
  prior <- as_priors(x)
  draws <- even_prior_draws(prior, 1L)
  support <- prior_support(prior)
  if (all(support$lower == support$upper)) {
    abort("Every parameter of this prior is fixed, so there is none to plot.")
  }
  # A prior is the posterior of no data.
  fit <- sample_as_fit(
    draws, support$lower, support$upper,
    prior = prior, reliable = TRUE, hidden_tail = 0.02
  )
  plot.radis(fit, type, pars, ...)
  invisible(x)
}

#' @export
plot.radis_prior <- plot.radis_priors

is_prior <- function(x) inherits(x, c("radis_priors", "radis_prior"))

as_priors <- function(prior) {
  if (inherits(prior, "radis_priors")) {
    check_format(prior, "prior")
  } else if (is.null(prior$names)) {
    priors(x = prior)
  } else {
    priors(prior)
  }
}

# Enough draws that their 5% and 95% points are within 0.02 standard deviations.
many_draws <- 16384L

# Quasi-random draws, of which the first few are also evenly spread.
even_prior_draws <- function(prior, seed) {
  u <- cpp_sobol(many_draws, length(prior$names), seed)
  with_seed(seed, prior_draw(prior, u))
}

# The mean and standard deviation, by the trapezoid rule over normal scores. One
# whose terms have not died away at the ends does not exist.
block_moments <- function(block) {
  # A user's quantile function cannot tell larger scores from infinity.
  reach <- if (block$family == "custom") 8 else 20
  z <- seq(-reach, reach, by = 0.02)
  x <- score_to_value(block, law_window(block), z)
  w <- proportions(stats::dnorm(z))
  total <- function(terms) {
    ends <- abs(terms[c(1L, length(terms))])
    if (isTRUE(all(ends < 1e-6 * sum(abs(terms))))) sum(terms) else NA_real_
  }
  mean <- total(w * x)
  sd <- sqrt(total(w * (x - mean)^2))
  c(if (isTRUE(abs(mean) < 1e-12 * sum(w * abs(x)))) 0 else mean, sd)
}
