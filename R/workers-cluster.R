# Pools on the socket clusters of the parallel package. Its apply functions give
# no result until all are in, so a kill would lose finished runs. These pools
# send the messages of its back-end interface (?parallel::sendData, from R 4.4)
# over each node's connection, and take each reply as it arrives.

socket_pool <- function(cluster, model, limit) {
  kit <- worker_kit(model, limit)
  if (inherits(cluster[[1L]], "forknode")) kit <- for_forks(kit)
  state <- cluster_state(cluster, kit)
  entered <- FALSE
  on.exit(if (!entered) leave_workers(state, identity))
  enter_workers(state, seq_along(cluster))
  entered <- TRUE
  list(
    size = length(cluster), seconds = task_seconds,
    submit = function(slot, task, deliver) send_step(state, slot, task = task),
    receive = function() receive_step(state),
    close = function(deliver) leave_workers(state, deliver)
  )
}

# `tags` has the tag of each node's unanswered message, or "".
cluster_state <- function(cluster, kit) {
  list2env(list(
    cluster = cluster, tags = character(length(cluster)), sent = 0,
    step = standalone(worker_step), kit = kit, lost = integer(),
    workers = vector("list", length(cluster))
  ))
}

enter_workers <- function(state, slots) {
  for (slot in slots) {
    marker <- paste0(unique_id(), "_0")
    send_step(state, slot, kit = state$kit, marker = marker)
  }
  for (slot in slots) {
    reply <- receive_step(state, among = slot)
    if (!is.null(reply$died)) abort_setup(reply$died)
    state$workers[[slot]] <- reply$report
    state$workers[[slot]]$process <- local_process(reply$report)
  }
  watch_workers(state)
}

abort_setup <- function(fault) {
  abort(
    "One of the `workers` could not be set up for the model (", fault,
    "). Check that it is running and has the model's packages."
  )
}

# Waits for the runs under way, whose results would otherwise be taken for the
# answer to the user's next call. A worker that was itself interrupted sends
# none, but each answers in order, so its farewell shows that it is clear.
leave_workers <- function(state, deliver) {
  on.exit(end_watch(state))
  collect_ready(state, deliver)
  state$late <- list(tags = state$tags, deliver = deliver)
  for (slot in seq_along(state$cluster)) send_step(state, slot)
  while (any(nzchar(state$tags))) receive_step(state)
}

send_step <- function(state, slot, ...) {
  state$sent <- state$sent + 1
  state$tags[slot] <- tag <- paste(state$kit$id, state$sent)
  node <- state$cluster[[slot]]
  message <- list(type = "EXEC", data = list(
    fun = state$step, args = list(state$kit$id, ...), return = TRUE, tag = tag
  ))
  tryCatch(
    serialize(message, node$con, xdr = !inherits(node, "SOCK0node")),
    error = function(e) state$lost <- union(state$lost, slot)
  )
}

# The next reply, or NULL if there is none by the time `until`.
receive_step <- function(state, until = Inf, among = which(state$tags != "")) {
  repeat {
    message <- next_message(state, until, among)
    if (is.null(message)) {
      return(NULL)
    }
    slot <- message$slot
    if (isTRUE(message$lost) || identical(message$tag, state$tags[slot])) break
    if (identical(message$tag, state$late$tags[slot]) && message$success) {
      state$late$deliver(list(slot = slot, report = message$value))
    }
  }
  state$tags[slot] <- ""
  if (message$success) {
    list(slot = slot, report = message$value)
  } else {
    list(slot = slot, died = trimws(as.character(message$value)[1L]))
  }
}

next_message <- function(state, until, among) {
  lost <- function(slot) {
    state$lost <- setdiff(state$lost, slot)
    list(slot = slot, value = "no connection", success = FALSE, lost = TRUE)
  }
  if (any(among %in% state$lost)) {
    return(lost(intersect(among, state$lost)[1L]))
  }
  sockets <- lapply(among, function(slot) state$cluster[[slot]]$con)
  repeat {
    wait <- min(max(until - now(), 0), 1)
    ready <- which(socketSelect(sockets, timeout = wait))[1L]
    if (!is.na(ready) || now() >= until) break
    # A program that a dead worker started keeps its connection open.
    dead <- Find(function(slot) has_died(state$workers[[slot]]), among)
    if (!is.null(dead)) {
      return(lost(dead))
    }
  }
  if (!is.na(ready)) {
    tryCatch(
      c(list(slot = among[ready]), unserialize(sockets[[ready]])),
      error = function(e) lost(among[ready])
    )
  }
}

collect_ready <- function(state, deliver) {
  while (any(nzchar(state$tags))) {
    reply <- receive_step(state, until = 0)
    if (is.null(reply)) break
    if (!is.null(reply$report$results)) deliver(reply)
  }
}
