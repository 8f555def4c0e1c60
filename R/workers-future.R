# A pool on the user's future plan, which it never changes.

# A scheduler's plan has no limit of its own.
max_futures <- 1000L

# Asking after a future takes processor time from the workers, and waiting on
# one takes none. So a turn round them all may wait this share of a task's time.
waiting_share <- 0.12

# A future costs about 60 ms to start and collect, which is 2% of a task this
# long.
future_seconds <- 3

future_pool <- function(model, limit) {
  size <- min(future::nbrOfWorkers(), max_futures)
  futures <- vector("list", size)
  forks <- inherits(future::plan(), "multicore")
  # A fork, or the session itself, keeps the pointers that bytes would lose.
  local <- forks || inherits(future::plan(), "sequential")
  kit <- worker_kit(model, limit, inherits = local)
  work <- standalone(function(kit, model, task) {
    worker <- kit$code$enter(kit, model)
    tryCatch(worker$run(task), finally = worker$leave())
  })
  last_seconds <- 0
  first_ready <- function() {
    busy <- which(!vapply(futures, is.null, NA))
    wait <- min(waiting_share * last_seconds, 1) / length(busy)
    for (slot in busy) {
      reply <- future_reply(futures[[slot]], slot, max(wait, 0.001))
      if (!is.null(reply)) {
        futures[slot] <<- list(NULL)
        last_seconds <<- reply$report$seconds %||% 0
        return(reply)
      }
    }
  }
  list(
    size = size, seconds = future_seconds,
    submit = function(slot, task, deliver) {
      sent <- if (forks) for_forks(kit, release_openmp()) else kit
      # As a global, each value would take a round trip of its own.
      futures[[slot]] <<- future::future(
        as.call(list(work, sent, if (local) model, task)),
        substitute = FALSE, seed = NULL, envir = baseenv(), globals = FALSE
      )
    },
    receive = function() poll(first_ready),
    close = function(deliver) deliver_ready(first_ready, deliver)
  )
}

future_reply <- function(future, slot, wait) {
  tryCatch(
    if (future::resolved(future, timeout = wait)) {
      list(slot = slot, report = future::value(future))
    },
    error = function(e) list(slot = slot, died = conditionMessage(e))
  )
}
