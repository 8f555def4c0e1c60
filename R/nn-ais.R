#' The paper's samplers: NN-AIS and GP-AIS
#'
#' The algorithm of Llorente, Martino, Delgado and Camps-Valls, with its own
#' tuning parameters. Each iteration draws `n_aux` auxiliary points, resamples a
#' few of them by the emulator, runs the model there, and adds them as nodes.
#' For everyday use choose [radis()]: these samplers do not search, so they miss
#' a posterior that is small within its bounds.
#'
#' A run takes at most `n_init + n_iter * n_per_iter` model runs, plus the chain
#' of [proposal_lais()]. A draw that comes up twice in an iteration counts
#' twice, but is run and made a node once.
#'
#' @section Unbounded parameters:
#' The emulator lives in a box, and `proposal` covers the rest, so `alpha` must
#' be positive. With `aux = proposal_uniform(lower, upper)` that box is fixed.
#' Otherwise each open side follows the furthest node.
#'
#' @section Weights:
#' Each draw is weighed against the mixture of all iterations' proposals. The
#' later emulators have been fitted to that very draw, which biases Z upwards.
#' `"corrected"` leaves the draw's own node out of them; `"paper"` does not. See
#' `vignette("paper")`.
#'
#' @inheritParams radis
#' @param n_iter The number of iterations: the paper's \eqn{T}.
#' @param n_per_iter Draws in each iteration: \eqn{N}.
#' @param n_aux Auxiliary points in each iteration: \eqn{L}. A chain of
#'   emulators takes one for each layer.
#' @param n_init Starting nodes: \eqn{N_0}. They are uniform in a finite box,
#'   and otherwise come from `proposal`. Points in `init` count among them.
#' @param alpha The share of draws that come from `proposal`: a number from 0 to
#'   1, or a function that gives one for the iteration 1, 2, and so on.
#' @param proposal,aux The defensive and the auxiliary proposal: see
#'   [proposal_uniform()]. Both are uniform by default; with an infinite bound,
#'   `proposal` is a Student-t.
#' @param emulator From [emulator_nn()] or [emulator_gp()]. A list of them makes
#'   a deep chain, in which each resamples for the next.
#' @param node_rule Which draws become nodes: see [nodes_all()].
#' @param weighting See the section on weights.
#' @param regularise Whether to move each resampled point by a kernel, so that
#'   none repeats. Each move passes a Metropolis test on the emulator, which
#'   keeps the weights right.
#' @return A fit of class `"radis"`: see [radis()]. `history` has the running
#'   estimate and the node count, and `emulators` has every layer of a chain.
#' @references Llorente, Martino, Delgado and Camps-Valls, *Deep Importance
#'   Sampling based on Regression for Model Inversion and Emulation*.
#' @examples
#' banana <- function(x) {
#'   -(4 - 10 * x[1] - x[2]^2)^2 / 32 - sum(x^2) / 24.5
#' }
#' fit <- nn_ais(banana, c(-10, -10), c(10, 10), seed = 1)
#' fit$z # The true value is 7.9976.
#' gp_ais(banana, c(-10, -10), c(10, 10), n_iter = 20, seed = 1)$z
#' @export
nn_ais <- function(log_density, lower, upper, ..., n_iter = 100,
                   n_per_iter = 10, n_aux = 1e4, n_init = 10, alpha = 0.5,
                   proposal = NULL, aux = NULL, emulator = emulator_nn(),
                   node_rule = nodes_all(), weighting = c("corrected", "paper"),
                   regularise = FALSE, prior = NULL, init = NULL,
                   max_time = Inf, vectorized = FALSE,
                   on_error = c("stop", "reject"), workers = NULL,
                   threads = NULL, checkpoint = NULL, seed = NULL,
                   progress = interactive(), eval_timeout = NULL) {
  args <- exact_arguments(c("log_density", "lower", "upper"))
  args <- c(args, models_own(log_density))
  model <- new_model(log_density, args, vectorized)
  space <- new_space(lower, upper, prior)
  settings <- paper_settings(
    space, n_aux, proposal, aux, emulator, node_rule, weighting, regularise
  )
  check_alpha(alpha, settings)
  n_iter <- check_count(n_iter, "n_iter", max = 1e5)
  n_per_iter <- check_count(n_per_iter, "n_per_iter", max = 1e6)
  init <- init_points(init, space) %||% matrix(0, 0L, length(space$lower))
  n_init <- max(check_count(n_init, "n_init", min = 0, max = 1e6), nrow(init))
  chain <- if (settings$proposal$kind == "lais") settings$proposal$n else 0
  max_evals <- n_init + chain + as.double(n_iter) * n_per_iter
  check_count(max_evals, "n_iter * n_per_iter", max = max_model_runs)
  run <- new_run(
    space,
    paper_sampler(settings, n_iter, n_per_iter, n_init, alpha, init, max_evals),
    max_evals,
    on_error = on_error, seed = seed,
    settings = list(settings, n_per_iter, n_init, init, alpha)
  )
  drive_run(
    run, model, max_time, workers, threads, checkpoint, progress, eval_timeout
  )
}

#' @rdname nn_ais
#' @export
gp_ais <- nn_ais
formals(gp_ais)$emulator <- quote(emulator_gp())

paper_settings <- function(space, n_aux, proposal, aux, emulator, node_rule,
                           weighting, regularise) {
  bounds <- space[c("lower", "upper")]
  finite <- all(is.finite(unlist(bounds)))
  usual <- resolve_proposal(
    if (finite) proposal_uniform() else proposal_t(), space, "proposal"
  )
  proposal <- if (is.null(proposal)) {
    usual
  } else {
    resolve_proposal(proposal, space, "proposal")
  }
  fixed <- c("uniform", "kernels")
  aux <- if (!is.null(aux)) resolve_proposal(aux, space, "aux")
  if (!is.null(aux) && !aux$kind %in% fixed) {
    abort(
      "`aux` must be proposal_uniform(), proposal_normal() or proposal_t()."
    )
  }
  support <- bounds
  if (identical(aux$kind, "uniform")) {
    support <- list(
      lower = pmax(aux$lower, bounds$lower),
      upper = pmin(aux$upper, bounds$upper)
    )
    aux <- NULL
  }
  emulators <- check_chain(emulator, n_aux, length(bounds$lower))
  list(
    bounds = bounds, support = support, aux = aux, proposal = proposal,
    starts = if (!finite && proposal$kind %in% fixed) proposal else usual,
    widths = axis_widths(support, proposal), emulators = emulators,
    n_aux = as.double(n_aux), node_rule = check_node_rule(node_rule),
    corrected = check_choice(weighting, "weighting", c("corrected", "paper")) ==
      "corrected",
    regularise = check_flag(regularise, "regularise")
  )
}

# The units in which neighbours are measured.
axis_widths <- function(support, proposal) {
  widths <- support$upper - support$lower
  spread <- if (is.null(proposal$root)) {
    proposal$upper - proposal$lower
  } else {
    4 * sqrt(rowSums(proposal$root^2))
  }
  ifelse(is.finite(widths), widths, spread)
}

check_chain <- function(emulator, n_aux, d) {
  chain <- if (is.list(emulator) && !is.object(emulator)) {
    unname(emulator)
  } else {
    list(emulator)
  }
  lapply(chain, check_emulator)
  if (length(chain) == 0L || length(n_aux) != length(chain)) {
    abort(
      "`n_aux` must have one value for each emulator in `emulator`: ",
      length(chain), ", not ", length(n_aux), "."
    )
  }
  lapply(n_aux, check_count, "n_aux", max = 2e8 %/% d)
  chain
}

# Without a defensive part, no draw could fall outside the emulator's box.
check_alpha <- function(alpha, settings) {
  covered <- identical(settings$support, settings$bounds) &&
    all(is.finite(unlist(settings$bounds)))
  if (alpha_at(alpha, 1L) == 0 && !covered) {
    abort(
      "`alpha` must be above 0 when a bound is infinite, or when `aux` covers ",
      "only part of the bounds."
    )
  }
}
