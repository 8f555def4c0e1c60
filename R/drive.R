# The one ask / evaluate / tell loop. A job is an environment that holds the run
# and what serves it for one call: the model, workers, checkpoint and progress.

# `lent` has witnesses of the runs that an inversion took from its `init`.
drive_run <- function(run, model, max_time = Inf, workers = NULL,
                      threads = NULL, checkpoint = NULL, progress = FALSE,
                      eval_timeout = NULL, lent = NULL) {
  job <- new.env(parent = emptyenv())
  job$deadline <- now() +
    check_number(max_time, "max_time", min = 0, finite = FALSE)
  job$workers <- check_workers(workers)
  job$limit <- check_timeout(eval_timeout)
  job$progress <- if (check_flag(progress, "progress")) new_progress()
  job$checkpoint <- new_checkpoint(checkpoint)
  job$model <- survey_model(bind_model(model, run$space))
  job$n_checks <- 0L
  run$n_outputs <- run$n_outputs %||% model$n_outputs
  run$control$threads <- check_threads(threads)
  restore_rng <- save_rng()
  on.exit({
    restore_rng()
    tryCatch(close_pool(job), finally = unlock_checkpoint(job$checkpoint))
  })
  lock_checkpoint(job$checkpoint)
  job$run <- resume_run(job$checkpoint, run)
  job$run$workers <- if (!inherits(workers, "cluster")) workers
  job$run$eval_timeout <- job$limit
  verify_model(job)
  if (!isTRUE(job$checkpoint$resumed)) verify_lent(job, lent)
  if (!is.null(job$checkpoint$unadopted)) set_journal_aside(job$checkpoint)
  run_job(job)
  close_pool(job)
  note_checks(job)
  keep <- function(condition) session$last_run <- job$run
  # They may share the blocks of a scene.
  session$workers <- job$workers
  on.exit(session$workers <- NULL, add = TRUE, after = FALSE)
  withCallingHandlers(run_result(job$run), error = keep, interrupt = keep)
}

now <- function() unclass(Sys.time())

start_job <- function(job) {
  job$run$model <- stored_model(job$model)
  job$run$model$packages <- union(
    job$model$packages, explore(job$run$space$prior)$packages
  )
  job$run$fingerprint <- job$model$fingerprint
  job$run$unread <- NULL
  job$run$seconds <- job$run[["seconds"]] %||% c(model = 0, sampler = 0)
  job$clock <- now()
  job$unchecked <- workers_checks(job)
  job$start <- if (!is.null(job$unchecked)) job$run
  # A plain run pays for no check.
  job$guarded <- checks_wanted() &&
    (!is.null(job$workers) || !is.null(job$checkpoint) || job$n_checks > 0L)
  job$streak <- 0L
  job$streak_limit <- first_streak
}

run_job <- function(job) {
  start_job(job)
  finished <- FALSE
  on.exit(end_job(job, finished))
  withCallingHandlers(
    repeat {
      job$run <- advance_until(job$run, job$deadline)
      charge(job, "sampler")
      if (is.null(job$run$stop_reason) && out_of_time(job)) {
        job$run$stop_reason <- "max_time"
      }
      if (!is.null(job$run$stop_reason)) {
        verify_streak(job, convincing)
        break
      }
      update_checkpoint(job$checkpoint, job$run)
      evaluate_batch(job)
      charge(job, "model")
      review_round(job)
    },
    interrupt = function(condition) {
      session$last_run <- job$run
      message("\nInterrupted.", recovery_advice())
    }
  )
  finished <- TRUE
}

# A sampler whose own steps can be long stops at the deadline, once there is a
# fit to return. The deadline is no part of the run.
advance_until <- function(run, deadline) {
  if (deadline == Inf) {
    return(run_advance(run))
  }
  run$control$deadline <- deadline
  run <- run_advance(run)
  run$control$deadline <- NULL
  run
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
  job$run$n_checks <- (job$run[["n_checks"]] %||% 0L) + job$n_checks
  if (!finished) {
    session$last_run <- job$run
    close_pool(job)
    session$last_run <- job$run
  }
  close_checkpoint(job$checkpoint, job$run)
  end_progress(job$progress, job$run)
}

recovery_advice <- function() {
  " The work so far is kept: update(radis_last_run()) continues it."
}
