#' Choose a parametric proposal
#'
#' In [nn_ais()] and [gp_ais()], `proposal` is the defensive part of the mixture
#' (the paper's \eqn{q_{par}}), and `aux` feeds the inner layer (\eqn{q_{aux}}).
#' `aux` must be uniform, normal or Student-t. With `alpha = 1` the emulator is
#' not used, and each proposal is one of the paper's baselines.
#'
#' * `proposal_lais()` first runs a random-walk Metropolis chain of `n` steps on
#'   the model, one run at a time. It then draws from normal kernels at the
#'   chain's states. The chain's runs become nodes.
#' * `proposal_pmc()` draws from `n` normal kernels, whose centres are resampled
#'   from their weighted draws in each iteration. Set `n_per_iter = n` for the
#'   usual scheme.
#' * `proposal_amis()` draws from one normal, which follows the weighted moments
#'   of all its draws.
#'
#' A vector has one value for all parameters, or one for each, by position or by
#' name. A draw outside the run's bounds has no weight, and costs no model run.
#'
#' @param lower,upper The box of the uniform, or the box in which the chain or
#'   the kernels start. The default is the run's bounds.
#' @param mean The centre. The default is the middle of the run's bounds.
#' @param sd The standard deviations, or for the Student-t the scales. The
#'   default is a quarter of the box for the fixed proposals and for AMIS, and a
#'   tenth for the kernels.
#' @param cov A covariance or scale matrix, in place of `sd`.
#' @param df The degrees of freedom.
#' @param n The number of kernels.
#' @param mixture Whether a draw is weighed against all the kernels (the
#'   deterministic mixture), or against its own.
#' @param adapt_sd Whether the covariance adapts too, once there are enough
#'   effective draws, or only the mean.
#' @return The proposal's settings, of class `"radis_proposal"`.
#' @examples
#' normal <- function(x) sum(dnorm(x, log = TRUE))
#' nn_ais(normal, c(-Inf, -Inf), c(Inf, Inf),
#'   n_iter = 40, n_aux = 2000, proposal = proposal_t(0, 2), seed = 1
#' )$z
#' nn_ais(normal, c(-9, -9), c(9, 9),
#'   n_iter = 20, n_per_iter = 50, alpha = 1,
#'   proposal = proposal_pmc(50, sd = 1), seed = 1
#' )$z
#' @export
proposal_uniform <- function(lower = NULL, upper = NULL) {
  new_part("proposal", "uniform", lower = lower, upper = upper)
}

#' @rdname proposal_uniform
#' @export
proposal_normal <- function(mean = NULL, sd = NULL, cov = NULL) {
  new_part("proposal", "normal", mean = mean, sd = sd, cov = cov)
}

#' @rdname proposal_uniform
#' @export
proposal_t <- function(mean = NULL, sd = NULL, df = 4, cov = NULL) {
  df <- check_number(df, "df", min = 0.5, finite = FALSE)
  new_part("proposal", "t", mean = mean, sd = sd, df = df, cov = cov)
}

#' @rdname proposal_uniform
#' @export
proposal_lais <- function(n = 100, sd = NULL, lower = NULL, upper = NULL) {
  n <- check_count(n, "n", max = 1e5)
  new_part("proposal", "lais", n = n, sd = sd, lower = lower, upper = upper)
}

#' @rdname proposal_uniform
#' @export
proposal_pmc <- function(n = 100, sd = NULL, mixture = TRUE, lower = NULL,
                         upper = NULL) {
  new_part(
    "proposal", "pmc",
    n = check_count(n, "n", max = 1e5), sd = sd,
    mixture = check_flag(mixture, "mixture"), lower = lower, upper = upper
  )
}

#' @rdname proposal_uniform
#' @export
proposal_amis <- function(sd = NULL, adapt_sd = TRUE, lower = NULL,
                          upper = NULL) {
  new_part(
    "proposal", "amis",
    sd = sd, adapt_sd = check_flag(adapt_sd, "adapt_sd"), lower = lower,
    upper = upper
  )
}

# A proposal with its defaults filled in from the space, as the core reads it.
resolve_proposal <- function(proposal, space, arg) {
  check_part(proposal, arg, "proposal", "proposal_uniform() or proposal_t()")
  out <- unclass(proposal)
  usual <- usual_box(space)
  box <- if (out$kind == "uniform") space else usual
  for (side in c("lower", "upper")) {
    out[[side]] <- per_axis(out[[side]], box[[side]], space, side, arg)
  }
  if (!all(is.finite(out$upper - out$lower) & out$upper > out$lower)) {
    abort(
      "`", arg, "` needs a finite box with `lower` below `upper`. Give it ",
      "one, or use proposal_t()."
    )
  }
  if (out$kind == "uniform") {
    return(out)
  }
  share <- if (out$kind %in% c("lais", "pmc")) 0.1 else 0.25
  out$root <- proposal_root(out, share * (out$upper - out$lower), space, arg)
  out$degrees <- out[["df"]] %||% Inf
  out$centres <- matrix(0, 0L, length(out$lower))
  if (out$kind %in% c("normal", "t")) {
    middle <- (usual$lower + usual$upper) / 2
    out$centres <- t(per_axis(out[["mean"]], middle, space, "mean", arg))
    out$kind <- "kernels"
  }
  out[setdiff(names(out), c("mean", "sd", "cov"))]
}

# The bounds, with each open side closed by the prior or at a modest distance.
usual_box <- function(space) {
  lower <- space$lower
  upper <- space$upper
  near <- if (is.null(space$prior)) {
    rbind(pmin(upper - 10, -5), pmax(lower + 10, 5))
  } else {
    apply(prior_starts(space, 1L), 2L, stats::quantile, c(0.02, 0.98))
  }
  list(
    lower = ifelse(is.finite(lower), lower, near[1L, ]),
    upper = ifelse(is.finite(upper), upper, near[2L, ])
  )
}

per_axis <- function(value, default, space, name, arg) {
  if (is.null(value)) {
    return(default)
  }
  if (length(value) == 1L && is.null(names(value))) {
    value <- rep(value, length(default))
  }
  x <- init_matrix(value, space, paste0(name, "` of `", arg))
  unname(x[1L, space$free])
}

proposal_root <- function(proposal, default, space, arg) {
  d <- length(default)
  cov <- proposal[["cov"]]
  sd <- proposal[["sd"]]
  if (is.matrix(sd)) cov <- sd
  if (is.null(cov)) {
    sd <- per_axis(sd, default, space, "sd", arg)
    if (any(sd <= 0)) abort("`sd` of `", arg, "` must be positive.")
    return(diag(sd, d))
  }
  fits <- is.numeric(cov) && identical(dim(cov), c(d, d)) &&
    isSymmetric(unname(cov))
  root <- if (fits) try_chol(cov)
  if (is.null(root)) {
    abort(
      "`cov` of `", arg, "` must be a positive definite ", d, " by ", d,
      " matrix."
    )
  }
  t(unname(root))
}
