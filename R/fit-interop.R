#' Use a fit with other packages
#'
#' A fit works with the generics of posterior, bayesplot, coda, bridgesampling
#' and generics (which broom shares). The methods are registered when those
#' packages load.
#'
#' @section Draws:
#' `posterior::summarise_draws()`, coda and bayesplot ignore weights, so these
#' methods give them one chain of equally weighted draws, the same at every
#' call. Copies of a draw are adjacent, which lets those packages' effective
#' sample sizes and Monte Carlo errors allow for the repeats. R-hat and trace
#' plots say nothing about such a chain: see `fit$reliable` instead. Derived
#' quantities follow the parameters.
#'
#' * `posterior::as_draws(x, n = NULL, weighted = FALSE)`, and through it
#'   `summarise_draws()`, `as_draws_df()` and the other formats. With
#'   `weighted = TRUE` the draws are not resampled, and keep their weights.
#' * `coda::as.mcmc(x, n = NULL)` and `coda::as.mcmc.list()`.
#' * `as.matrix()` and `as.array()`, through which bayesplot's `mcmc_*()`
#'   functions take a fit.
#'
#' @section Evidence:
#' Each of these warns of an unreliable fit.
#'
#' * `bridgesampling::logml(x)` gives log Z, and `error_measures(x)` its error.
#' * `bridgesampling::bf(x1, x2, log = FALSE)` gives a list with the Bayes
#'   factor `bf` and the standard error of its log, `log_bf_se`.
#' * `bridgesampling::post_prob(x, ..., prior_prob, model_names)` gives the
#'   models' posterior probabilities. [compare_models()] adds their errors.
#'
#' Any model after the first may be a result of `bridge_sampler()`.
#'
#' For `loo::loo()` and `bayesplot::pp_check()`, see [logLik.radis_inversion()].
#'
#' @section Tables:
#' * `generics::tidy(x, conf.int = FALSE, conf.level = 0.95)` has the columns
#'   `term`, `estimate` (the posterior mean), `std.error` (the posterior
#'   standard deviation) and `mcse`, and on request `conf.low` and `conf.high`.
#' * `generics::glance(x)` has one row, with log Z and the diagnostics.
#'
#' @param x A fit from [radis()] or another of the package's samplers.
#' @param n The number of draws: by default at least 4,000, and up to four times
#'   as many as the fit has.
#' @param ... Not used.
#' @return `as.matrix()` gives a matrix of draws by parameters, and `as.array()`
#'   an array of draws by one chain by parameters.
#' @examples
#' fit <- radis(
#'   function(x) dbinom(2, 10, x[["p"]], log = TRUE),
#'   prior = priors(p = prior_beta(1, 1)), seed = 1
#' )
#' dim(as.matrix(fit))
#' if (requireNamespace("posterior", quietly = TRUE)) {
#'   posterior::summarise_draws(fit, "mean", "sd")
#' }
#' if (requireNamespace("generics", quietly = TRUE)) {
#'   generics::tidy(fit, conf.int = TRUE)
#' }
#' @name radis_interop
NULL

#' @rdname radis_interop
#' @export
as.matrix.radis <- function(x, n = NULL, ...) {
  # Several copies of each draw keep the noise of resampling small.
  n <- n %||% max(4000, nrow(x$draws), min(4 * nrow(x$draws), 1e5))
  with_seed(1L, resampled_draws(with_derived(x), n))
}

#' @rdname radis_interop
#' @export
as.array.radis <- function(x, n = NULL, ...) {
  draws <- as.matrix(x, n = n)
  array(
    draws, c(nrow(draws), 1L, ncol(draws)),
    list(iteration = NULL, chain = NULL, parameter = colnames(draws))
  )
}

# nolint start: object_name_linter. Other packages name these.

#' @exportS3Method posterior::as_draws
as_draws.radis <- function(x, n = NULL, weighted = FALSE, ...) {
  check_flag(weighted, "weighted")
  if (!weighted) {
    return(posterior::as_draws_matrix(as.matrix(x, n = n)))
  }
  draws <- weighted_draws(in_detail(with_derived(x)))
  posterior::weight_draws(
    posterior::as_draws_matrix(draws$x), log(draws$w),
    log = TRUE
  )
}

# posterior's default methods would drop `n` and `weighted` without a word.

#' @exportS3Method posterior::as_draws_matrix
as_draws_matrix.radis <- function(x, ...) as_draws.radis(x, ...)

#' @exportS3Method posterior::as_draws_df
as_draws_df.radis <- function(x, ...) {
  posterior::as_draws_df(as_draws.radis(x, ...))
}

#' @exportS3Method posterior::as_draws_array
as_draws_array.radis <- function(x, ...) {
  posterior::as_draws_array(as_draws.radis(x, ...))
}

#' @exportS3Method posterior::as_draws_list
as_draws_list.radis <- function(x, ...) {
  posterior::as_draws_list(as_draws.radis(x, ...))
}

#' @exportS3Method posterior::as_draws_rvars
as_draws_rvars.radis <- function(x, ...) {
  posterior::as_draws_rvars(as_draws.radis(x, ...))
}

#' @exportS3Method coda::as.mcmc
as.mcmc.radis <- function(x, n = NULL, ...) coda::mcmc(as.matrix(x, n = n))

#' @exportS3Method coda::as.mcmc.list
as.mcmc.list.radis <- function(x, ...) coda::mcmc.list(as.mcmc.radis(x, ...))

#' @exportS3Method bridgesampling::logml
logml.radis <- function(x, ...) {
  evidence_table(list(x), model_labels(list(substitute(x))))$log_z
}

#' @exportS3Method bridgesampling::error_measures
error_measures.radis <- function(bridge_object, ...) {
  label <- model_labels(list(substitute(bridge_object)))
  cv <- evidence_table(list(bridge_object), label)$log_z_se
  list(re2 = cv^2, cv = cv, percentage = paste0(signif(100 * cv, 3), "%"))
}

#' @exportS3Method bridgesampling::bf
bf.radis <- function(x1, x2, log = FALSE, ...) {
  check_flag(log, "log")
  names <- model_labels(list(substitute(x1), substitute(x2)))
  table <- evidence_table(list(x1, x2), names)
  log_bf <- table$log_z[1] - table$log_z[2]
  structure(
    list(
      bf = if (log) log_bf else exp(log_bf), log = log, log_bf = log_bf,
      log_bf_se = sqrt(sum(table$log_z_se^2))
    ),
    class = c("radis_bf", "bf_default"), model_names = names
  )
}

#' @exportS3Method bridgesampling::post_prob
post_prob.radis <- function(x, ..., prior_prob = NULL, model_names = NULL) {
  fits <- list(x, ...)
  if (is.null(model_names)) {
    model_names <- model_labels(as.list(substitute(list(x, ...)))[-1])
  }
  if (length(model_names) != length(fits)) {
    abort("`model_names` must have one name for each model.")
  }
  table <- comparison_table(fits, as.character(model_names), prior_prob)
  stats::setNames(table$probability, table$model)
}

#' @exportS3Method generics::tidy
tidy.radis <- function(x, conf.int = FALSE, conf.level = 0.95, ...) {
  check_flag(conf.int, "conf.int")
  check_level(conf.level, "conf.level")
  table <- summary(x)
  out <- data.frame(
    term = table$parameter, estimate = table$mean, std.error = table$sd,
    mcse = table$mcse_mean
  )
  if (conf.int) {
    limits <- confint(x, table$parameter, level = conf.level)
    out[c("conf.low", "conf.high")] <- unname(limits)
  }
  out
}

#' @exportS3Method generics::glance
glance.radis <- function(x, ...) {
  check_fit(x, "x")
  data.frame(unclass(x)[c(
    "log_z", "log_z_se", "ess", "pareto_k", "reliable", "n_evals", "stop_reason"
  )])
}

# nolint end

#' @export
print.radis_bf <- function(x, ...) {
  names <- attr(x, "model_names")
  writeLines(c(
    paste0(
      "Bayes factor in favour of ", names[1], " over ", names[2], ": ",
      format(exp(x$log_bf), digits = 4)
    ),
    paste0("Its log: ", format_with_error(x$log_bf, x$log_bf_se))
  ))
  invisible(x)
}
