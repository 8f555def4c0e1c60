#' Posterior, evidence and emulator from few model runs
#'
#' Finds the posterior within the bounds, builds a fast approximation of the log
#' density, the *emulator*, and uses it as the proposal of an importance
#' sampler. The log of the evidence Z is estimated from the model's own values,
#' so a poor emulator costs runs and widens the error bar. If the model gives
#' outputs to compare with data, [radis_invert()] needs fewer runs still.
#'
#' @section The verdict:
#' | `verdict` | Meaning |
#' |---|---|
#' | `"reliable"` | No diagnostic failed |
#' | `"modes"` | Precise for the modes found, but the search did not finish |
#' | `"improper"` | The density has no finite integral at a bound |
#' | `"unreliable"` | The estimate itself is in doubt |
#'
#' `reliable` is `TRUE` only for the first. `problems` gives each cause and its
#' remedy, and `vignette("method", package = "radisr")` the rules.
#'
#' @section Few draws, and fine detail:
#' A fit often ends with under a hundred `draws`, which are points where the
#' model ran. They *confirm* the emulator if it predicted the model's values
#' there well. The fit then also has `detail`: thousands of weighted draws from
#' the emulator, which reach only a little further than the model has been run.
#' Spreads, quantiles, plots and exported draws then come from those, with the
#' emulator's error counted in theirs, and the true draws' weights are tilted to
#' have the same means and variances. That `error` is `log_z_se`: the detail is
#' worth up to `1 / error^2` independent draws. Otherwise sampling goes on until
#' the true draws serve alone. `summary()` says which was used. Set `min_ess` if
#' you need many draws from the model itself, as for the quantiles of derived
#' quantities.
#'
#' @section Noisy likelihoods:
#' The model may be random, as a particle filter is, if the exponential of its
#' value is an unbiased estimate of the likelihood. Z and the posterior are then
#' those of the exact likelihood. That does not hold for an unbiased estimate of
#' the *log* likelihood. The noise is measured at the mode, as `noise_sd`. Keep
#' it at about 1 or less, and loosen `tol`: the error of log Z falls only as the
#' root of the runs. Do not call [set.seed()] in the model, which would freeze
#' the noise into a rough surface.
#'
#' @section When the model fails:
#' A log density of `-Inf`, or of `-1e100` or less, is zero density. `+Inf`, or
#' a result of the wrong length or type, is always an error. An error, `NaN` or
#' `NA` stops the run unless `on_error = "reject"`.
#'
#' After an error or Ctrl-C, [radis_last_run()] has every finished model run.
#' See `vignette("slow-models", package = "radisr")`.
#'
#' @section Limits:
#' At most 50 free parameters, 10 million model runs and 120 local workers. A
#' larger request is refused before the model runs.
#'
#' @param log_density A `function(x, ...)` of a named numeric vector that gives
#'   one log value: the log likelihood if there is a `prior`, and otherwise the
#'   unnormalised log posterior. It is never called outside the bounds. It may
#'   also take its parameters by name, and return more: see [radis_models].
#' @param lower,upper The bounds, which may be infinite. Their names name the
#'   parameters. Equal bounds fix a parameter, which is then not integrated
#'   over. With a `prior` they may be left out; if given, they truncate it. A
#'   named list gives vector parameters.
#' @param ... More arguments for the model.
#' @param prior A prior from [priors()], which also sets the order of the
#'   parameters. With one, Z is the marginal likelihood. Without, Z is the
#'   integral of `exp(log_density)` over the box.
#' @param init Points to evaluate first, as a vector, matrix or data frame, or
#'   an earlier fit to start from. [radis()] reuses that fit's model runs if the
#'   model's code and data are unchanged, and spends one run to confirm it.
#'   Otherwise a few of its draws are evaluated anew. The runs of a list of fits
#'   are pooled, and the new fit says whether they agreed.
#' @param periodic Names or positions of parameters that wrap around at their
#'   bounds.
#' @param max_evals The most model runs to make, those at `init` included. The
#'   default is `2000 + 800 * d + 10 * d^2` for `d` free parameters. Checks
#'   that the model is unchanged, on workers or on resuming, take about two
#'   more.
#' @param tol Stop once the fit is reliable and the standard error of log Z is
#'   below this. `0` spends the whole budget.
#' @param max_time Seconds after which the fit so far is returned. Model runs
#'   that are under way, and the first batch, are finished first.
#' @param batch_size The number of points to ask for at a time. By default the
#'   sampler chooses. With many workers, give a multiple of their number: the
#'   rounds of model runs are then that wide, and far fewer.
#' @param emulator [emulator_gp()] or [emulator_nn()].
#' @param node_rule Which evaluated points the emulator keeps, such as
#'   [nodes_all()]. By default the sampler chooses.
#' @param vectorized If `TRUE`, the model takes a matrix with one point a row,
#'   even for one point, and gives a result for each row.
#' @param on_error What an error, `NaN` or `NA` from the model does: `"stop"`
#'   the run, or `"reject"` the point as having zero density.
#' @param workers Who runs the model: `NULL` for this session, a number of local
#'   processes, a cluster from \pkg{parallel} or \pkg{mirai}, or `"future"` for
#'   your own [future::plan()]. The result is the same with each.
#' @param threads Threads for the emulator, which do not change the result. The
#'   default is `getOption("radisr.threads")`, or else at most 2.
#' @param checkpoint A file that is kept current. The same call resumes from it.
#' @param seed A whole number that fixes the run and leaves R's random state
#'   alone. Without it, [set.seed()] fixes the run.
#' @param progress Whether to show progress: a bar on a console, and plain lines
#'   in a log.
#' @param search `"standard"` looks for every mode. `"local"` takes only what
#'   it reaches from `init`, or else from its best start, and the fit says so.
#'   `"thorough"` spends several times as much on other modes.
#' @param min_ess Effective draws from the model itself to reach before
#'   stopping. By default the sampler takes as few as the answer needs.
#' @param eval_timeout Seconds after which one model run is ended, with its
#'   child processes, and counts as a failure. `NULL` sets no limit.
#' @return A fit: a list of class `"radis"` with these fields.
#'
#' | Field | Content |
#' |---|---|
#' | `draws`, `log_weights` | A matrix of draws, and unnormalised log weights |
#' | `log_z`, `log_z_se`, `z` | Log evidence, its standard error, and Z |
#' | `ess`, `pareto_k` | The weights' effective sample size and tail shape |
#' | `reliable`, `verdict`, `problems` | Whether to trust the fit, and why not |
#' | `notes` | What looks odd in the problem itself: see [radis_models] |
#' | `modes` | Each mode's place, `log_density` and `mass`, heaviest first |
#' | `detail` | A confirmed emulator's `draws`, `log_weights` and `error` |
#' | `derived` | The model's further results at each of the `draws` |
#' | `noise_sd` | The sd of repeated values of the log density at the mode |
#' | `pooled` | Each pooled fit's log Z, and whether it `agrees` |
#' | `n_evals`, `n_rejected` | Model runs made, and those that failed |
#' | `stop_reason` | Why it ended, such as `"tol"` or `"max_evals"` |
#' | `search`, `went_on_for` | The search asked for, and why it ran past `tol` |
#' | `seconds` | The time in the model and in the sampler |
#' | `history` | A data frame with a row for each iteration |
#' | `emulator` | The final emulator, with its `nodes` and `values` |
#' | `evaluations` | Each point `x` that was run, and the model's `values` |
#' @seealso [summary.radis()], [plot.radis()] and [update.radis()] for the fit;
#'   [radis_start()] for a model that runs outside R.
#' @examples
#' # Stopping distance against speed, with an unknown noise level
#' log_likelihood <- function(x) {
#'   mean <- x[["slope"]] * cars$speed
#'   sum(dnorm(cars$dist, mean, x[["sigma"]], log = TRUE))
#' }
#' prior <- priors(slope = prior_normal(0, 10), sigma = prior_uniform(1, 50))
#' fit <- radis(log_likelihood, prior = prior, seed = 1)
#' fit
#' @export
radis <- function(log_density, lower, upper, ..., prior = NULL, init = NULL,
                  periodic = NULL, max_evals = NULL, tol = 0.02,
                  max_time = Inf, batch_size = NULL, emulator = emulator_gp(),
                  node_rule = NULL, vectorized = FALSE,
                  on_error = c("stop", "reject"), workers = NULL,
                  threads = NULL, checkpoint = NULL, seed = NULL,
                  progress = interactive(), search = "standard",
                  min_ess = NULL, eval_timeout = NULL) {
  args <- exact_arguments(c("log_density", "lower", "upper"))
  args <- c(args, models_own(log_density))
  model <- new_model(log_density, args, vectorized)
  space <- new_space(lower, upper, prior, periodic, transform = TRUE)
  run <- auto_run(
    space, model, init, max_evals, tol, batch_size, emulator, node_rule,
    on_error, seed
  )
  run <- run_goals(run, search, min_ess)
  drive_run(
    run, model, max_time, workers, threads, checkpoint, progress, eval_timeout
  )
}

auto_run <- function(space, model, init, max_evals, tol, batch_size, emulator,
                     node_rule, on_error, seed) {
  max_evals <- max_evals %||% default_max_evals(sum(space$free))
  check_count(max_evals, "max_evals", max = max_model_runs)
  start <- auto_start(init, space, model, max_evals)
  # A checkpoint knows its start by the axes of the first release.
  plain <- if (is.null(space$maps)) {
    start
  } else {
    auto_start(init, unmapped_space(space), model, max_evals)
  }
  drawn <- check_seed(seed)
  starts <- if (!is.null(space$prior)) prior_starts(space, drawn)
  run <- new_run(
    space, auto_sampler(space, emulator, node_rule, start, starts),
    max_evals, tol, batch_size, on_error, drawn,
    settings = list(emulator, node_rule, plain[c("points", "values")])
  )
  run$seeded <- !is.null(seed)
  if (!is.null(start$values)) {
    run$batches <- list(start$evaluations)
    run$inherited <- start$witness
    run$witnesses <- list(best = start$witness)
    run$pooled <- pooled_estimates(init, space)
  }
  run
}

# The `points` that a run starts from, with their `values` if they have run.
auto_start <- function(init, space, model, max_evals) {
  known <- inherit_evaluations(init, space, model)
  if (!is.null(known)) {
    return(known)
  }
  most <- min(n_fit_starts(space), ceiling(max_evals / 10))
  points <- init_points(init, space, most)
  if (NROW(points) > max_evals) {
    abort(
      "`init` has ", format_count(nrow(points)), " points, and `max_evals` ",
      "allows only ", format_count(max_evals), ". Raise it, or give fewer."
    )
  }
  if (!is.null(points)) list(points = points, values = NULL)
}
