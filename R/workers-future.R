# A pool on the user's future plan, which it never changes.

# A scheduler's plan has no limit of its own.
max_futures <- 1000L

# Asking after a future takes processor time from the workers, and waiting on
# one takes none. So a turn round them all may wait this share of a task's time.
waiting_share <- 0.12

# A future costs about 60 ms to start and collect, which is 2% of a task this
# long.
future_seconds <- 3

# To ask after a job is to query a scheduler that others share. So a turn round
# the jobs waits this share of the time that they take, within these seconds.
scheduler_share <- 0.25
scheduler_pause <- c(2, 60)

future_pool <- function(model, limit) {
  size <- min(future::nbrOfWorkers(), max_futures)
  state <- list2env(list(
    futures = vector("list", size), replies = list(), last_seconds = 0,
    scheduled = inherits(future::plan(), "batchtools")
  ))
  forks <- inherits(future::plan(), "multicore")
  # A fork, or the session itself, keeps the pointers that bytes would lose.
  local <- forks || inherits(future::plan(), "sequential")
  kit <- worker_kit(model, limit, inherits = local)
  work <- standalone(function(kit, model, task) {
    worker <- kit$code$enter(kit, model)
    tryCatch(worker$run(task), finally = worker$leave())
  })
  first_ready <- function() next_future_reply(state)
  list(
    size = size, seconds = future_seconds,
    submit = function(slot, task, deliver) {
      sent <- if (forks) for_forks(kit, release_openmp()) else kit
      # As a global, each value would take a round trip of its own.
      state$futures[[slot]] <- future::future(
        as.call(list(work, sent, if (local) model, task)),
        substitute = FALSE, seed = NULL, envir = baseenv(), globals = FALSE
      )
    },
    receive = function() {
      if (state$scheduled) poll_scheduler(state) else poll(first_ready)
    },
    close = function(deliver) {
      if (state$scheduled) on.exit(cancel_jobs(state))
      deliver_ready(first_ready, deliver)
    }
  )
}

busy_slots <- function(state) which(!vapply(state$futures, is.null, NA))

# A scheduler is asked about each job once for all the replies of a turn.
next_future_reply <- function(state) {
  slots <- if (length(state$replies) == 0L) busy_slots(state)
  wait <- min(waiting_share * state$last_seconds, 1) / length(slots)
  for (slot in slots) {
    reply <- future_reply(state$futures[[slot]], slot, max(wait, 0.001))
    if (is.null(reply)) next
    state$futures[slot] <- list(NULL)
    state$replies <- c(state$replies, list(reply))
    state$last_seconds <- reply$report$seconds %||% 0
    if (!state$scheduled) break
  }
  on.exit(state$replies <- state$replies[-1L])
  if (length(state$replies) > 0L) state$replies[[1L]]
}

poll_scheduler <- function(state) {
  started <- now()
  reply <- NULL
  while (is.null(reply)) {
    if (length(state$replies) == 0L) {
      pause <- scheduler_share * max(now() - started, state$last_seconds)
      Sys.sleep(min(max(pause, scheduler_pause[1L]), scheduler_pause[2L]))
    }
    reply <- next_future_reply(state)
  }
  reply
}

# Nobody will collect these. Each has a registry, by which batchtools finds it.
cancel_jobs <- function(state) {
  for (future in state$futures[busy_slots(state)]) {
    try(suppressMessages(
      batchtools::killJobs(future$config$jobid, reg = future$config$reg)
    ))
  }
}

future_reply <- function(future, slot, wait) {
  tryCatch(
    if (future::resolved(future, timeout = wait)) {
      list(slot = slot, report = future::value(future))
    },
    error = function(e) list(slot = slot, died = conditionMessage(e))
  )
}
