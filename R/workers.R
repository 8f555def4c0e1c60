# Who runs the model. See evaluate.R for what a pool must do.

# R has 128 connections, and each local worker takes one.
max_local_workers <- 120L

check_workers <- function(workers) {
  if (identical(workers, "future")) {
    if (!requireNamespace("future", quietly = TRUE)) {
      abort("`workers = \"future\"` needs the package future. Install it.")
    }
  } else if (is.numeric(workers)) {
    workers <- check_count(workers, "workers", max = max_local_workers)
  } else if (!is.null(workers) &&
    !(inherits(workers, "cluster") && length(workers) > 0L)) {
    abort(
      "`workers` must be NULL, a number of local processes, a cluster from ",
      "the parallel package, or \"future\", not ", describe(workers), "."
    )
  }
  workers
}

# The limit on one model run, or NULL for none.
check_timeout <- function(seconds) {
  if (!is.null(seconds)) {
    seconds <- check_number(seconds, "eval_timeout", above = 0, finite = FALSE)
    if (seconds < Inf) seconds
  }
}

open_pool <- function(workers, model, limit = NULL) {
  if (is.null(workers) && is.null(limit)) {
    serial_pool(model)
  } else if (is.null(workers)) {
    # Only another process can be ended in the middle of compiled code.
    local_pool(1L, model, limit, stand_in = TRUE)
  } else if (is.numeric(workers)) {
    local_pool(workers, model, limit)
  } else if (is.character(workers)) {
    future_pool(model, limit)
  } else if (inherits(workers, "miraiCluster")) {
    mirai_pool(workers, model, limit)
  } else if (inherits(workers[[1L]], c("SOCKnode", "SOCK0node"))) {
    socket_pool(workers, model, limit)
  } else {
    lockstep_pool(workers, model, limit)
  }
}

job_pool <- function(job) {
  if (is.null(job$pool)) {
    job$pool <- open_pool(job$workers, job$model, job$limit)
  }
  job$pool
}

close_pool <- function(job) {
  pool <- job$pool
  job$pool <- NULL
  if (!is.null(pool)) pool$close(job$deliver %||% identity)
}

serial_pool <- function(model) {
  list(
    size = 1L, seconds = task_seconds,
    submit = function(slot, task, deliver) {
      call_model(
        model, task$x, task$seeds, task$reject, task$seconds,
        function(report) deliver(list(slot = slot, report = report))
      )
    },
    close = function(deliver) NULL
  )
}

# The reply to one task, from a pool that is otherwise idle.
run_task <- function(pool, task, slot = 1L) {
  reply <- NULL
  pool$submit(slot, task, function(delivered) reply <<- delivered)
  reply %||% pool$receive()
}

# A model run that ended with its process.
lost_run <- function(text) {
  errorCondition(text, class = "radis_lost_run")
}

lost_report <- function(text, seconds = 0) {
  list(
    results = list(lost_run(text)), whole = FALSE, seconds = seconds,
    drew = FALSE
  )
}

# Workers never change the batches, so those of a run may leave some idle. This
# says so once, when that has cost a whole round and a fifth of all turns.
note_idle_workers <- function(job) {
  size <- job$pool$size
  n <- nrow(job$run$pending$x)
  chosen <- job$run$control$batch_size
  counted <- identical(job$counted, job$run$control$n_evals)
  if (counted || isTRUE(job$advised) || size == max_futures ||
    isTRUE(chosen %% size == 0L)) {
    return(invisible())
  }
  job$counted <- job$run$control$n_evals
  job$turns <- (job$turns %||% 0) + c(all = n + -n %% size, idle = -n %% size)
  if (job$turns[["idle"]] >= max(size, job$turns[["all"]] / 5)) {
    job$advised <- TRUE
    message(
      "The ", size, " workers have stood idle for ",
      round(100 * job$turns[["idle"]] / job$turns[["all"]]), "% of their ",
      "turns. To keep them busy, start the run with `batch_size = ",
      size * ceiling((chosen %||% 1) / size), "`."
    )
  }
}
