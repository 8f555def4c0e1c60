# Pools on clusters that have no sockets of R's own.

# mirai gives a task to any daemon, perhaps to one that has only just joined. So
# the kit goes with the first tasks, and with any that finds a daemon without.
mirai_pool <- function(cluster, model, limit) {
  kit <- worker_kit(model, limit)
  step <- standalone(worker_step)
  profile <- attr(cluster, "id")
  size <- max(length(cluster), mirai::status(cluster)$connections)
  calls <- tasks <- vector("list", size)
  resent <- logical(size)
  send <- function(slot, with_kit) {
    call <- as.call(list(step, kit$id, tasks[[slot]], if (with_kit) kit))
    calls[[slot]] <<- mirai::mirai(call, .compute = profile)
  }
  first_ready <- function() {
    for (slot in which(!vapply(calls, is.null, NA))) {
      if (mirai::unresolved(calls[[slot]])) next
      value <- calls[[slot]]$data
      calls[slot] <<- list(NULL)
      if (is_worth_resending(value, cluster) && !resent[slot]) {
        resent[slot] <<- TRUE
      } else if (mirai::is_error_value(value)) {
        return(list(slot = slot, died = trimws(as.character(value)[1L])))
      } else if (!is.null(value)) {
        return(list(slot = slot, report = value))
      }
      send(slot, with_kit = TRUE)
    }
  }
  list(
    size = size, seconds = task_seconds,
    submit = function(slot, task, deliver) {
      first <- is.null(tasks[[slot]])
      tasks[[slot]] <<- task
      resent[slot] <<- FALSE
      send(slot, with_kit = first)
    },
    receive = function() poll(first_ready),
    close = function(deliver) {
      deliver_ready(first_ready, deliver)
      leave <- as.call(list(step, kit$id))
      try(await_mirais(mirai::everywhere(leave, .compute = profile)), TRUE)
    }
  )
}

# A scheduler may end a daemon at any time, so another gets its task, once.
is_worth_resending <- function(value, cluster) {
  connection_reset <- 19L
  mirai::is_error_value(value) &&
    identical(c(unclass(value)), connection_reset) &&
    mirai::status(cluster)$connections > 0L
}

# A cluster that is stopped while a reply is on its way can hang the session. A
# daemon that is still busy with the model is not waited for.
await_mirais <- function(calls, seconds = 2) {
  deadline <- now() + seconds
  poll(function() {
    if (!any(vapply(calls, mirai::unresolved, NA)) || now() > deadline) TRUE
  })
}

# Waiting costs at most a hundredth of the time waited.
poll <- function(first_ready) {
  started <- now()
  while (is.null(reply <- first_ready())) {
    Sys.sleep(min(0.001 + (now() - started) / 100, 1))
  }
  reply
}

deliver_ready <- function(first_ready, deliver) {
  while (!is.null(reply <- first_ready())) {
    if (is.null(reply$died)) deliver(reply)
  }
}

# Any other cluster, such as one on MPI, works through parallel's own functions:
# a task for each node, and then a wait for all of them.
lockstep_pool <- function(cluster, model, limit) {
  kit <- worker_kit(model, limit)
  step <- standalone(worker_step)
  tryCatch(
    parallel::clusterCall(cluster, step, kit$id, kit = kit),
    error = function(e) abort_setup(conditionMessage(e))
  )
  slots <- tasks <- replies <- NULL
  run_all <- function() {
    on.exit(slots <<- tasks <<- NULL)
    reports <- tryCatch(
      parallel::clusterApply(cluster[slots], tasks, step, id = kit$id),
      error = conditionMessage
    )
    field <- if (is.character(reports)) "died" else "report"
    Map(function(slot, value) {
      stats::setNames(list(slot, value), c("slot", field))
    }, slots, reports)
  }
  next_reply <- function() {
    on.exit(replies <<- replies[-1L])
    if (length(replies) > 0L) replies[[1L]]
  }
  list(
    size = length(cluster), seconds = task_seconds,
    submit = function(slot, task, deliver) {
      slots <<- c(slots, slot)
      tasks <<- c(tasks, list(task))
    },
    receive = function() {
      if (length(replies) == 0L) replies <<- run_all()
      next_reply()
    },
    close = function(deliver) {
      deliver_ready(next_reply, deliver)
      try(parallel::clusterCall(cluster, step, kit$id), silent = TRUE)
    }
  )
}
