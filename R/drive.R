# The one ask / evaluate / tell loop. A job is an environment that holds the run
# and what serves it for one call: the model, workers, checkpoint and progress.

drive_run <- function(run, model, max_time = Inf, workers = NULL,
                      threads = NULL, checkpoint = NULL, progress = FALSE,
                      eval_timeout = NULL) {
  job <- new.env(parent = emptyenv())
  job$deadline <- now() +
    check_number(max_time, "max_time", min = 0, finite = FALSE)
  job$workers <- check_workers(workers)
  job$progress <- if (check_flag(progress, "progress")) new_progress()
  job$store <- new_store(checkpoint)
  job$model <- survey_model(bind_model(model, run$space))
  run$n_outputs <- model$n_outputs
  run$control$threads <- check_threads(threads)
  job$run <- resume_run(job$store, run)
  job$run$workers <- if (!inherits(workers, "cluster")) workers
  restore_rng <- save_rng()
  on.exit({
    close_pool(job)
    restore_rng()
  })
  verify_model(job)
  run_job(job)
  close_pool(job)
  keep <- function(condition) session$last_run <- job$run
  withCallingHandlers(run_result(job$run), error = keep, interrupt = keep)
}

now <- function() unclass(Sys.time())

run_job <- function(job) {
  job$run$model <- job$model
  job$run$fingerprint <- job$model$fingerprint
  job$run$seconds <- job$run[["seconds"]] %||% c(model = 0, sampler = 0)
  job$clock <- now()
  finished <- FALSE
  on.exit(end_job(job, finished))
  save_checkpoint(job$store, job$run)
  withCallingHandlers(
    repeat {
      job$run <- run_advance(job$run)
      charge(job, "sampler")
      if (is.null(job$run$stop_reason) && out_of_time(job)) {
        job$run$stop_reason <- "max_time"
      }
      if (!is.null(job$run$stop_reason)) break
      if (checkpoint_due(job$store)) save_checkpoint(job$store, job$run)
      evaluate_batch(job)
      charge(job, "model")
    },
    interrupt = function(condition) {
      session$last_run <- job$run
      message("\nInterrupted.", recovery_advice())
    }
  )
  finished <- TRUE
}

# Adds the wall time since the last charge to the model's or the sampler's.
charge <- function(job, account) {
  time <- now()
  job$run$seconds[[account]] <- job$run$seconds[[account]] + time - job$clock
  job$clock <- time
}

# The first batch is always finished: without it there is no fit to return.
out_of_time <- function(job) {
  job$deadline < Inf && job$run$control$n_evals > 0L && now() >= job$deadline
}

end_job <- function(job, finished) {
  if (!finished) {
    session$last_run <- job$run
    close_pool(job)
    session$last_run <- job$run
  }
  close_store(job$store, job$run)
  end_progress(job$progress, job$run)
}

recovery_advice <- function() {
  " The work so far is kept: update(radis_last_run()) continues it."
}

# Checks that the model is the one that gave the run's values. One whose code or
# data have changed, perhaps to mend an error, must give two of them again.
verify_model <- function(job) {
  run <- job$run
  if (!is.null(run$inherited)) {
    if (!reproduces(job, list(run$inherited))) {
      abort(
        "The model no longer gives the values in `init`, though its code and ",
        "data look the same. Pass `init` some points of that fit instead."
      )
    }
    job$run$inherited <- NULL
    job$run$n_runs <- job$run$control$n_evals <- 1L
  } else if (!identical(run$fingerprint, job$model$fingerprint) &&
    !reproduces(job, unique(run$witnesses))) {
    if (isTRUE(job$store$resumed)) {
      refuse_checkpoint(
        job$store, "is from a different problem: it differs in the model"
      )
    }
    abort(
      "The model or its data have changed: it no longer gives the values in ",
      "this run. Restore them, or start anew with the fit as `init`."
    )
  }
}

reproduces <- function(job, witnesses) {
  if (length(witnesses) == 0L) {
    return(TRUE)
  }
  field <- function(name) do.call(rbind, lapply(witnesses, `[[`, name))
  expected <- field("value")
  seeds <- evaluation_seeds(c(field("seed")), c(field("index")))
  found <- evaluate_points(job, field("x"), seeds)
  isTRUE(all(abs(found - expected) <= 1e-8 + 1e-10 * abs(expected)))
}
