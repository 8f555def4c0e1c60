# Shares out the points of a batch, and files each result as it arrives.
#
# A pool, from open_pool(), has a `size`, the `seconds` that a task should last,
# and these functions:
# - submit(slot, task, deliver) starts a task, a list of arguments for
#   call_model(). A pool that runs it at once delivers the reply itself.
# - receive() waits for a reply: a list of its `slot` and either call_model()'s
#   `report` or `died`, a message.
# - close(deliver) lets the workers go, and delivers what they have finished.
# A pool that `revives` replaces a dead worker when it next has a task for it.

# A task returns after this long, so that slow runs are filed one by one while
# cheap ones share the cost of a message.
task_seconds <- 0.1

evaluate_batch <- function(job) {
  rows <- run_todo(job$run)
  size <- job_pool(job)$size
  if (size > 1L) note_idle_workers(job)
  # Workers get little to do until they have been checked.
  if ("start" %in% job$unchecked && length(rows) > 2L * size + 1L) {
    rows <- rows[seq_len(2L * size)]
  }
  seeds <- function(rows) {
    evaluation_seeds(job$run$control$seed, job$run$control$n_evals + rows)
  }
  job$filings <- list()
  share_out(
    job, rows, job$run$pending$x, seeds,
    file = function(rows, results, slot) file_results(job, rows, results, slot),
    stop = function() {
      !is.null(job$failure) || out_of_time(job) || streak_is_long(job)
    }
  )
  if (!is.null(job$failure)) {
    verify_failure(job)
    abort_failure(job$failure, job$run, recovery_advice())
  }
  if (length(job$filings) > 0L) verify_workers(job, job$filings)
  verify_streak(job)
}

file_results <- function(job, rows, results, slot) {
  charge(job, "model")
  before <- job$run
  accepted <- accept_results(before, rows, results, quote_names(job$model$arg))
  filed <- accepted$filed
  suspendInterrupts({
    job$run <- accepted$run
    journal_append(job$checkpoint, job$run, filed)
  })
  if (is.null(job$failure) && !is.null(accepted$failure)) {
    job$failure <- accepted$failure
    job$failed <- list(rows = setdiff(rows, filed$rows)[1L], slots = slot)
  }
  if (length(filed$rows) > 0L) {
    if (job$guarded) note_streak(job, before, failed_rows(filed$values))
    if (any(c("start", "tie") %in% job$unchecked)) {
      job$filings[[length(job$filings) + 1L]] <- list(
        rows = filed$rows, values = filed$values, slot = slot,
        lost = inherits(results[[1L]], "radis_lost_run")
      )
    }
  }
  show_progress(job$progress, job$run)
}

# Passes the results at `rows` of `x` to `file`. Once `stop()` is true no task
# starts, but those under way are awaited.
share_out <- function(job, rows, x, seeds, file, stop) {
  queue <- list2env(list(
    rows = rows, singles = integer(), crashed = integer(), x = x, file = file,
    total = length(rows), busy = vector("list", job$pool$size)
  ))
  job$deliver <- function(reply) take_reply(job, queue, reply)
  repeat {
    idle <- which(lengths(queue$busy) == 0L)
    waiting <- length(queue$rows) + length(queue$singles)
    if (length(idle) > 0L && waiting > 0L && !stop()) {
      rows <- queue$busy[[idle[1L]]] <- next_rows(job, queue)
      streams <- seeds(if (takes_batches(job$model)) rows[1L] else rows)
      job$pool$submit(idle[1L], list(
        x = x[rows, , drop = FALSE], seeds = streams,
        reject = job$run$on_error == "reject", seconds = job$pool$seconds
      ), job$deliver)
    } else if (length(idle) < job$pool$size) {
      job$deliver(job$pool$receive())
    } else {
      break
    }
  }
}

next_rows <- function(job, queue) {
  if (length(queue$singles) > 0L) {
    row <- queue$singles[1L]
    queue$singles <- queue$singles[-1L]
    return(row)
  }
  taken <- seq_len(task_size(job, length(queue$rows), queue$total))
  rows <- queue$rows[taken]
  queue$rows <- queue$rows[-taken]
  rows
}

# A model that draws random numbers gets one point a call, each in its stream.
takes_batches <- function(model) model$vectorized && !model$random

task_size <- function(job, left, total) {
  # A limit is on one model run, and must name its point.
  if (!is.null(job$limit)) {
    return(1L)
  }
  whole <- takes_batches(job$model)
  affordable <- floor(job$pool$seconds / (job$seconds_each %||% Inf))
  size <- if (is.null(job$workers)) {
    if (whole) left else if (is.null(job$checkpoint)) 2 * affordable else 1
  } else if (whole) {
    # Slow calls come in more pieces than workers, to even out their times.
    share <- total / job$pool$size
    ceiling(max(min(affordable, share), share / 4, 2))
  } else {
    min(affordable, ceiling(left / job$pool$size))
  }
  # Code for matrices often mishandles a single row, so none is left over.
  if (whole && left - size == 1) left else max(1, min(size, left))
}

take_reply <- function(job, queue, reply) {
  rows <- queue$busy[[reply$slot]]
  queue$busy[reply$slot] <- list(NULL)
  if (!is.null(reply$died)) {
    return(take_death(job, queue, reply, rows))
  }
  report <- reply$report
  results <- report$results
  n <- if (report$whole) length(rows) * length(results) else length(results)
  queue$rows <- c(rows[seq_along(rows) > n], queue$rows)
  if (n == 0L) {
    return()
  }
  job$seconds_each <- max(report$seconds, 1e-6) / n
  shared_error <- n > length(results) & inherits(results[[1L]], "error")
  if (shared_error && job$run$on_error == "reject") {
    # One bad point must not condemn the others of its call.
    queue$singles <- c(queue$singles, rows)
  } else {
    queue$file(rows[seq_len(n)], results, reply$slot)
  }
  relay_warnings(job, report)
}

relay_warnings <- function(job, report) {
  if (report$drew && !is.null(job$workers) && is.null(job$warned)) {
    job$warned <- TRUE
    warn(
      "The vectorised model draws random numbers, so its results depend on ",
      "how the workers share a batch. Use `vectorized = FALSE` to repeat a ",
      "run exactly."
    )
  }
  for (text in report$warnings) warning(text, call. = FALSE)
}

# A worker may die for reasons of its own, so a point is rejected only when it
# has been run alone and has killed a second one.
take_death <- function(job, queue, reply, rows) {
  revivable <- isTRUE(job$pool$revives)
  if (revivable && job$run$on_error == "reject") {
    if (all(rows %in% queue$crashed)) {
      return(queue$file(rows, list(lost_run("its process died")), reply$slot))
    }
    queue$crashed <- c(queue$crashed, rows)
    queue$singles <- c(queue$singles, rows)
    return()
  }
  x <- queue$x[rows, , drop = FALSE]
  job$failure <- job$failure %||% list(
    message = paste0(
      "A worker died (", reply$died, ") while it ran the model at ",
      format_point(x), "."
    ),
    point = as_failed_point(x), can_reject = revivable
  )
}
