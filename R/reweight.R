#' Reweight a fit to another prior
#'
#' Gives the posterior and the evidence under another prior, with no model runs,
#' by multiplying each weight by the ratio of the new prior to the old.
#'
#' Where the fit has a [confirmed emulator][radis], that gives the mean of the
#' ratio, and the true draws are tilted to match it.
#'
#' The diagnostics are computed afresh. The result is marked unreliable, with a
#' warning, if few draws carry the new weights, if the run met good points that
#' the draws no longer cover, or if the new prior has mass that matters where
#' the old one had none. A new run, started with `init = fit`, then gives the
#' answer. No diagnostic can see a peak of the likelihood that the old prior
#' kept the run away from, so fit under the widest prior and reweight to
#' narrower ones.
#'
#' If the fit had no prior, its log density is taken to be the log likelihood.
#'
#' [update()] continues the run under the prior that it began with, and
#' reweights the result. `predict()` allows for the new prior; `$emulator` and
#' `$history` stay those of the run, and an inversion's `$map` is dropped.
#'
#' @param fit A fit from [radis()] or another of the package's samplers.
#' @param prior The new prior, from [priors()]. Parameters that it leaves out
#'   keep their old prior.
#' @return A fit, like that of [radis()].
#' @examples
#' fit <- radis(
#'   function(x) dbinom(2, 10, x[["p"]], log = TRUE),
#'   prior = priors(p = prior_beta(1, 1)), seed = 1
#' )
#' reweight(fit, priors(p = prior_beta(3, 3)))
#' @export
reweight <- function(fit, prior) {
  check_fit(fit)
  if (!inherits(prior, "radis_priors")) {
    abort("`prior` must come from priors().")
  }
  prior <- complete_prior(prior, fit)
  # Starting from the run's own weights restores draws that an earlier
  # reweighting set to zero.
  old <- original_fit(fit)
  w <- weights(old)
  shift <- log_prior_ratio(prior, old$prior, old$draws)
  log_weights <- old$log_weights + shift
  if (!any(log_weights > -Inf)) {
    abort(
      "The new `prior` has no mass at any of the fit's draws. Run the model ",
      "again under it."
    )
  }
  fresh <- weight_diagnostics(log_weights)
  gain <- fresh$log_mean - weight_diagnostics(old$log_weights)$log_mean
  new <- list(prior = prior, log_weights = log_weights)
  new$log_z <- old$log_z + gain
  new$z <- exp(new$log_z)
  fit[c(names(new), "ess", "pareto_k")] <- c(new, fresh[c("ess", "pareto_k")])
  fit$log_z_se <- reweighted_error(old$log_z_se, w, weights(fit))
  fit <- with_reweighted_detail(fit, old)
  fit$problems <- c(
    old$problems, uneven_weights_doubt(fit, old),
    uncovered_prior_doubt(fit, old), missed_points_doubt(fit, old, shift),
    rounded_draws_doubt(fit, old)
  )
  fit$reliable <- isTRUE(old$reliable) && length(fit$problems) == 0L
  kept <- c(
    names(new), "log_z_se", "ess", "pareto_k", "problems", "reliable", "detail",
    "verdict"
  )
  fit$original <- lapply(stats::setNames(nm = kept), function(name) old[[name]])
  fit$verdict <- if (fit$reliable) "reliable" else "unreliable"
  fit[c("map", "modes", "pooled")] <- NULL
  fit$notes <- c(fit_notes(fit), misfit_note(fit))
  class(fit) <- union("radis_reweighted", class(fit))
  warn_of_doubts("reweighted fit", fit$problems)
  fit
}

# A confirmed emulator knows the mean of the priors' ratio far better than a few
# draws do, as long as enough of its own draws keep their weight.
with_reweighted_detail <- function(fit, old) {
  before <- old[["detail"]]
  fit$detail <- if (!is.null(before)) {
    shift <- log_prior_ratio(fit$prior, old$prior, before$draws)
    reweighted_detail(before, shift)
  }
  if (is.null(fit[["detail"]])) {
    return(fit)
  }
  log_mean <- function(sample) weight_diagnostics(sample$log_weights)$log_mean
  log_z <- old$log_z + log_mean(fit$detail) - log_mean(before)
  fit$log_weights <- tilt_weights(fit, fit$detail, fit$space) + log_z -
    fit$log_z
  fit[c("log_z", "z")] <- list(log_z, exp(log_z))
  change <- weights(in_detail(fit)) - weights(in_detail(old))
  fit$log_z_se <- sqrt(
    old$log_z_se^2 + sum(change^2) * detail_inflation(fit)^2
  )
  fit
}

original_fit <- function(fit) {
  fit[names(fit$original)] <- fit$original
  class(fit) <- setdiff(class(fit), "radis_reweighted")
  fit
}

# The new prior, with the fit's own for each parameter that it leaves out.
complete_prior <- function(prior, fit) {
  about <- fit_parameters(fit)
  pick_parameters(prior$names, about$name, "prior")
  blocks <- prior$blocks
  for (block in fit$prior$blocks) {
    if (!any(block$names %in% prior$names)) blocks <- c(blocks, list(block))
  }
  covered <- unlist(lapply(blocks, `[[`, "names"))
  for (j in which(about$fixed & !about$name %in% covered)) {
    blocks <- c(blocks, list(name_block(about$lower[j], about$name[j], j)))
  }
  prior <- priors(blocks)
  if (!all(about$name %in% prior$names)) {
    abort(
      "`prior` must also cover ", toString(setdiff(about$name, prior$names)),
      ", for which the fit has no separate prior."
    )
  }
  support <- lapply(prior_support(prior), `[`, about$name)
  fixed <- support$lower == support$upper
  changed <- fixed != about$fixed | (fixed & support$lower != about$lower)
  if (any(changed)) {
    abort(
      "`prior` cannot fix, free or move a fixed parameter (",
      toString(about$name[changed]), "). Run the model again instead."
    )
  }
  if (!setequal(share_sets(prior), share_sets(fit$prior))) {
    abort(
      "`prior` must give prior_dirichlet() to the same parameters as the fit ",
      "did. Run the model again instead."
    )
  }
  prior
}

share_sets <- function(prior) {
  shares <- Filter(function(block) block$family == "dirichlet", prior$blocks)
  vapply(shares, function(block) toString(sort(block$names)), "")
}

# The prior without the blocks that `other` has too, which cancel in a ratio.
changed_blocks <- function(prior, other) {
  if (!is.null(prior)) {
    prior$blocks <- Filter(function(block) {
      !any(vapply(other$blocks, identical, NA, block))
    }, prior$blocks)
  }
  prior
}

# With no prior, the run's measure had density 1 within its bounds.
log_prior_or_flat <- function(prior, x) {
  if (is.null(prior)) numeric(nrow(x)) else prior_log_density(prior, x)
}

log_prior_ratio <- function(new, old, x) {
  before <- log_prior_or_flat(changed_blocks(old, new), x)
  after <- prior_log_density(changed_blocks(new, old), x)
  ifelse(before > -Inf, after - before, -Inf)
}

# The new log Z is the old one plus the log of a weighted mean of the priors'
# ratio. The old error cannot be recomputed from the weights, since the run may
# have used a control variate; for that reason too, a negative correlation
# between the two terms is given no credit.
reweighted_error <- function(old_error, before, after) {
  spread <- before - 1 / length(before)
  change <- after - before
  error <- sqrt(sum(change^2))
  scale <- error * sqrt(sum(spread^2))
  correlation <- if (scale > 0) max(sum(spread * change) / scale, 0) else 0
  sqrt(old_error^2 + error^2 + 2 * correlation * old_error * error)
}

reweight_limits <- list(
  # Too few effective draws, with no detail to stand in for them. The new prior
  # is blamed only if it has kept less than this share of those that there were.
  least_ess = 50, kept = 0.8,
  # A heavy tail does no harm while no draw has this share of the weight.
  top_weight = 0.02,
  # A share of Z that is too small to matter.
  negligible = 1e-3,
  # A point that gains this many times more than any draw lies beyond them.
  gain = 10
)

rerun_advice <- "Run the model again under the new prior, with `init = fit`."

uneven_weights_doubt <- function(fit, old) {
  n <- sum(fit$log_weights > -Inf)
  least <- reweight_limits$least_ess
  if (!is.null(fit[["detail"]])) least <- least_ess[["confirmed"]]
  thinned <- fit$ess < reweight_limits$kept * old$ess
  if (thinned && fit$ess < least) {
    return(paste0(
      "Under the new prior the effective sample size is only ", round(fit$ess),
      ". ", rerun_advice
    ))
  }
  heavy <- isTRUE(fit$pareto_k > min(1 - 1 / log10(n), doubt_limits$pareto_k))
  top <- max(weights(in_detail(fit)))
  if (heavy && thinned && top > reweight_limits$top_weight) {
    paste0(
      "Under the new prior a few draws carry too much of the weight (Pareto ",
      "k = ", round(fit$pareto_k, 2), "). ", rerun_advice
    )
  }
}

# A draw that has rounded onto a limit stands for all the mass beyond it, so the
# ratio of two densities there is not its factor.
rounded_draws_doubt <- function(fit, old) {
  w <- weights(fit)
  for (block in changed_blocks(old$prior, fit$prior)$blocks) {
    for (j in which(block$lower < block$upper)) {
      limits <- c(block$lower[j], block$upper[j])
      ends <- keep_finite(limits, limits[1L], limits[2L])
      rounded <- fit$draws[, block$names[j]] %in% ends
      if (sum(w[rounded]) > reweight_limits$negligible) {
        return(paste0(
          "Some draws of `", block$names[j], "` are within rounding of its ",
          "limits, where they cannot be reweighted. ", rerun_advice
        ))
      }
    }
  }
}

# The run's log likelihoods, or NULL if it kept none.
run_likelihoods <- function(fit) {
  values <- fit$evaluations$values
  if (is.numeric(values) && is.null(dim(values)) && any(is.finite(values))) {
    replace(values, is.na(values), -Inf)
  }
}

# Mass where the old prior had none is harmless only if it would add next to
# nothing to Z even at the best likelihood that the run found.
uncovered_prior_doubt <- function(fit, old) {
  mass <- uncovered_mass(fit$prior, old)
  likelihoods <- run_likelihoods(fit)
  best <- if (is.null(likelihoods)) Inf else max(likelihoods)
  negligible <- log(reweight_limits$negligible)
  if (mass > 0 && log(mass) + best - fit$log_z > negligible) {
    paste0(
      "The new prior has ", format(100 * mass, digits = 2), "% of its mass ",
      "where the old one had none, and the model was never run there. ",
      "Truncate it to the old range, or run the model again under it."
    )
  }
}

# Exact for the old bounds, and by simulation for holes within them.
uncovered_mass <- function(prior, old) {
  about <- fit_parameters(old)
  log_inside <- vapply(prior$blocks, function(block) {
    j <- match(block$names, about$name)
    lower <- pmax(block$lower, about$lower[j])
    upper <- pmin(block$upper, about$upper[j])
    if (is_joint(block) || (lower == block$lower && upper == block$upper)) {
      return(0)
    }
    block_log_mass(block, lower, upper) - block$log_mass
  }, 0)
  u <- cpp_sobol(4096L, length(prior$names), 1)
  x <- with_seed(1L, prior_draw(prior, u))[, about$name, drop = FALSE]
  outside <- !rows_within(x, about$lower, about$upper)
  before <- changed_blocks(old$prior, prior)
  families <- vapply(before$blocks, `[[`, "", "family")
  if (any(families %in% c("custom", "ordered"))) {
    outside <- outside | prior_log_density(before, x) == -Inf
  }
  max(-expm1(sum(log_inside)), mean(outside))
}

# The search ranges more widely than the draws. A point of it that is plausible
# under the new prior, and gains far more from it than any draw does, shows a
# region that the draws miss.
missed_points_doubt <- function(fit, old, shift) {
  likelihoods <- run_likelihoods(fit)
  if (is.null(likelihoods)) {
    return(NULL)
  }
  x <- fit$evaluations$x
  target <- likelihoods + prior_log_density(fit$prior, x)
  depth <- stats::qchisq(0.99, sum(!fit_parameters(fit)$fixed)) / 2
  plausible <- x[target >= max(target) - depth, , drop = FALSE]
  gain <- log_prior_ratio(fit$prior, old$prior, plausible)
  drawn <- max(shift[old$log_weights > -Inf])
  if (max(gain) > drawn + log(reweight_limits$gain)) {
    paste0(
      "The run met points that are plausible under the new prior but far from ",
      "its draws. ", rerun_advice
    )
  }
}

#' @export
predict.radis_reweighted <- function(object, newdata = object$draws,
                                     type = "log", ...) {
  type <- check_choice(type, "type", c("log", "density", "forward"))
  out <- predict(original_fit(object), newdata, type = type, ...)
  if (type == "forward") {
    return(out)
  }
  x <- init_matrix(newdata, object$space, "newdata")
  shift <- log_prior_ratio(object$prior, object$original$prior, x)
  if (type == "log") {
    if (is.list(out)) out$fit <- out$fit + shift else out <- out + shift
    return(out)
  }
  if (is.list(out)) lapply(out, `*`, exp(shift)) else out * exp(shift)
}

#' @importFrom stats update
#' @export
update.radis_reweighted <- function(object, ...) {
  reweight(update(original_fit(object), ...), object$prior)
}
