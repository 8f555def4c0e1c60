#' Continue a run
#'
#' Goes on from a fit, or from a run that was cut short, with all its model
#' runs. It works in a new R session too, as a fit holds its model and the
#' variables that the model reads. Version 0.3.0 stores fits, runs and
#' checkpoints in format 3, and also opens and continues those of formats 1 and
#' 2, which versions 0.1.0 and 0.2.0 stored.
#'
#' The model is first run again at two earlier points, and refused unless it
#' gives the same values, within its own noise if it has any. Those runs do not
#' count towards `max_evals`. See `vignette("slow-models", package = "radisr")`.
#'
#' @inheritParams radis
#' @param object A fit, or a run from [radis_last_run()] or [radis_start()].
#' @param max_evals The cap on model runs, counting those already made. By
#'   default it stays as it was.
#' @param tol,on_error,workers,search,min_ess,eval_timeout As in [radis()]. By
#'   default they stay as they were, except that a cluster must be given again.
#' @param model A function to use in place of the run's model, such as one in
#'   which an error is mended. Runs that were rejected stay so. To be rid of
#'   them, start anew.
#' @param ... For a fit, the arguments of the method for a run.
#' @return A fit of the kind that the first call gives. A run from
#'   [radis_start()] has no model, so it gives a run, ready for [radis_ask()].
#' @examples
#' log_density <- function(x) -sum(x^2) / 2
#' fit <- radis(log_density, c(-5, -5), 5, max_evals = 300, tol = 0, seed = 1)
#' update(fit, max_evals = 600)
#' @importFrom stats update
#' @export
update.radis <- function(object, ...) {
  run <- check_format(object, "fit")$run
  if (is.null(run)) {
    abort("This fit holds no run. Continue the one that it was made from.")
  }
  if (is.null(run$model) && !"model" %in% ...names()) {
    abort(
      "This fit holds no model. Give one as `model`, or go on with ",
      "radis_ask() on update(fit$run, max_evals = )."
    )
  }
  update(run, ...)
}

#' @rdname update.radis
#' @export
update.radis_run <- function(object, max_evals = NULL, tol = NULL,
                             max_time = Inf, on_error = NULL, model = NULL,
                             workers = object$workers, threads = NULL,
                             checkpoint = NULL, progress = interactive(), ...,
                             search = NULL, min_ess = NULL,
                             eval_timeout = object$eval_timeout) {
  object <- check_run(object)
  if (...length() > 0L) {
    abort(
      "update() cannot change ", quote_names(...names() %||% "..."), ". For ",
      "another problem, start anew with the fit as `init`."
    )
  }
  run <- run_limits(
    object, max_evals %||% object$control$max_evals,
    tol %||% object$control$tol, on_error %||% object$on_error
  )
  if (!is.null(max_evals) && max_evals < run$n_runs) {
    abort(
      "`max_evals` counts the ", format_count(run$n_runs), " model runs ",
      "already made, so it must be at least that."
    )
  }
  run <- run_goals(run, search, min_ess)
  run$seeded <- TRUE
  verify_prior(run)
  run$model <- live_model(run$model)
  if (!is.null(model)) {
    old <- run$model %||% list(args = list(), vectorized = FALSE)
    model <- new_model(
      check_function(model, "model"), old$args, old$vectorized, "model",
      run$n_outputs
    )
    if (is_prediction(run)) model <- bind_prediction(model, run$space$names)
  } else if (is.null(run$model)) {
    if (!is.null(threads)) run$control$threads <- check_threads(threads)
    return(run_advance(run))
  }
  with_needs(run$model, drive_run(
    run, model %||% run$model, max_time, workers, threads, checkpoint, progress,
    eval_timeout
  ))
}

#' The run that was last cut short
#'
#' After Ctrl-C, an error in the model or the death of a worker, this has every
#' model run that was finished. Continue it with [update()][update.radis], or
#' see the fit so far with [radis_result()].
#'
#' A model's error has the class `"radis_model_error"`. It holds the same `run`,
#' the `point` that failed and, as `parent`, the model's own error.
#'
#' @return A run of class `"radis_run"`, or `NULL` if none has been cut short in
#'   this session.
#' @examples
#' fragile <- function(x) if (x > 2) stop("no solution") else -x^2 / 2
#' failure <- tryCatch(radis(fragile, -5, 5, seed = 1), error = identity)
#' failure$point
#' radis_last_run()
#' fit <- suppressWarnings(update(radis_last_run(), on_error = "reject"))
#' @export
radis_last_run <- function() session$last_run
