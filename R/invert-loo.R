#' Cross-validate and check an inversion
#'
#' None of these runs the model. They take a fit of one observation from
#' [radis_invert()], or one observation of a batch.
#'
#' * `loo::loo(x, ...)` estimates how well each value of `y` is predicted from
#'   all the others, for `loo::loo_compare()`. Unlike the evidence, that hardly
#'   depends on a vague prior. Where errors follow one another by `phi`, each
#'   value is predicted from both its neighbours, which says little of a
#'   forecast. A covariance matrix, [noise_t()] with `phi` and [noise_custom()]
#'   are refused.
#' * `logLik()` gives the log likelihood at the posterior mode, with the counts
#'   that [AIC()] and [BIC()] need. Under a flat prior that is its maximum.
#' * `bayesplot::pp_check(object, fun = "dens_overlay", ndraws = 50, ...)` plots
#'   the data against [simulated][fitted.radis_inversion] ones. `fun` is one of
#'   bayesplot's `ppc_*()` functions, or the end of its name.
#'
#' @param object A fit of one observation from [radis_invert()].
#' @param ... Not used.
#' @return `logLik()` gives an object of class `"logLik"`, and `nobs()` the
#'   number of values in `y` that are not `NA`. The rows of a pointwise result
#'   of `loo()` are those values, column by column.
#' @examples
#' line <- function(x) x[["a"]] + x[["b"]] * cars$speed
#' fit <- radis_invert(
#'   line, cars$dist, prior_uniform(5, 40), c(a = -60, b = 0), c(30, 8),
#'   seed = 1
#' )
#' AIC(fit)
#' if (requireNamespace("loo", quietly = TRUE)) loo::loo(fit)
#' @importFrom stats logLik
#' @export
logLik.radis_inversion <- function(object, ...) {
  check_format(object, "fit")
  warn_unused("logLik", ...)
  noise <- noise_over(bound_noise(object))
  mode <- t(object[["map"]] %||% highest_draw(object))
  value <- noise_log_likelihood(
    noise, emulated_outputs(object, mode), noise_parameters(noise, mode),
    parameters = with_covariates(object, mode)
  )
  structure(
    value,
    df = sum(object$space$free), nobs = length(noise$rows), class = "logLik"
  )
}

# A reweighted fit has no mode of its own.
highest_draw <- function(fit) {
  draws <- weighted_draws(in_detail(fit))$x
  draws[which.max(stats::predict(fit, draws)), ]
}

#' @rdname logLik.radis_inversion
#' @importFrom stats nobs
#' @export
nobs.radis_inversion <- function(object, ...) sum(!is.na(object$y))

# Smoothing the weights' tail needs some hundreds of distinct draws.
least_loo_draws <- 200

# nolint start: object_name_linter. Other packages name these.

#' @exportS3Method loo::loo
loo.radis_inversion <- function(x, ...) {
  check_fit(x, "x")
  noise <- bound_noise(x)
  if (!is.null(noise$root) || (noise$family == "t" && in_series(noise))) {
    abort(
      "loo() cannot leave out one value under a covariance matrix, or under ",
      "noise_t() with `phi`, since their errors are not independent. Use ",
      "compare_models(), or `phi` of noise_normal()."
    )
  }
  sample <- with_seed(1L, output_sample(x, 4000L, posterior_outputs(x, FALSE)))
  terms <- left_out_terms(
    noise, sample$outputs, noise_parameters(noise, sample$draws)
  )
  worth <- equivalent_size(x)
  if (!isTRUE(x$reliable)) {
    warn("The fit is not reliable, so nor is this. Print it for the remedy.")
  } else if (worth < least_loo_draws) {
    warn(
      "The fit has only ", round(worth), " effective draws, so this is rough. ",
      "Continue it with update(fit, min_ess = 400)."
    )
  }
  # An emulator can stray to an output under which a value is impossible.
  possible <- is.finite(colSums(terms))
  loo::loo(
    t(terms[, possible, drop = FALSE]), ...,
    r_eff = rep(min(worth / sum(possible), 1), nrow(terms))
  )
}

#' @exportS3Method loo::loo
loo.radis <- function(x, ...) {
  abort(
    "loo() needs the likelihood of each value, which a log density does not ",
    "give. Fit with radis_invert(), or use compare_models()."
  )
}

#' @exportS3Method loo::loo
loo.radis_batch <- function(x, ...) {
  abort("loo() takes one observation of a batch, as in loo(batch[[1]]).")
}

#' @exportS3Method bayesplot::pp_check
pp_check.radis_inversion <- function(object, fun = "dens_overlay", ndraws = 50,
                                     ...) {
  # bayesplot finds a function by its name only if the package is attached.
  if (is.character(fun)) {
    fun <- getExportedValue("bayesplot", sub("^(ppc_)?", "ppc_", fun))
  }
  seen <- !is.na(object$y)
  made <- stats::simulate(object, check_count(ndraws, "ndraws"))
  bayesplot::pp_check(
    unname(object$y[seen]), unname(t(made[c(seen), , drop = FALSE])), fun, ...
  )
}

# nolint end

# The log density of each value given all the others, at each draw. In a series
# a value enters its own term and the next one. Without it, the next one steps
# over the gap, so every second value can be left out at once.
left_out_terms <- function(bound, outputs, x) {
  noise <- noise_over(bound)
  terms <- out <- noise_log_terms(noise, outputs, x)
  if (!in_series(noise)) {
    return(out)
  }
  follows <- which(noise$gap > 0L)
  odd <- logical(nrow(terms))
  for (i in follows) odd[i] <- !odd[noise$before[i]]
  for (kept in list(which(odd), which(!odd))) {
    after <- intersect(follows, kept)
    if (length(after) == 0L) next
    apart <- noise_log_terms(noise_over(bound, noise$rows[kept]), outputs, x)
    left <- noise$before[after]
    out[left, ] <- out[left, ] + terms[after, ] - apart[match(after, kept), ]
  }
  out
}
