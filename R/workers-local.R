# Workers on this machine, which a job starts, ends and replaces.

# A `stand_in` runs the model for a session that must be able to end it.
local_pool <- function(n, model, limit = NULL, stand_in = FALSE) {
  symbols <- if (!stand_in || !can_stand_in()) name_pointers(model$pointers)
  fork <- if (stand_in && can_stand_in()) {
    TRUE
  } else {
    chooses_forks(needed = !all_named(model$pointers, symbols))
  }
  state <- cluster_state(
    vector("list", n), worker_kit(model, NULL, fork, symbols)
  )
  if (!is.null(limit)) state$kit$lead <- serialize(cpp_lead_group, NULL)
  if (!fork) check_fresh_start()
  state$ends <- rep(Inf, n)
  started <- FALSE
  on.exit(if (!started) stop_workers(state))
  start_workers(state, seq_len(n), if (fork) model)
  started <- TRUE
  list(
    size = n, seconds = task_seconds, revives = TRUE,
    submit = function(slot, task, deliver) {
      if (is.null(state$cluster[[slot]])) {
        start_workers(state, slot, if (fork) model)
      }
      send_step(state, slot, task = task)
      state$ends[slot] <- now() + limit %||% Inf
    },
    receive = function() receive_in_time(state, limit),
    close = function(deliver) {
      on.exit(stop_workers(state))
      collect_ready(state, deliver)
    }
  )
}

# Fresh processes are safe with any threads and front end, so forks are only for
# a model that cannot travel, or for a user who asks for them.
chooses_forks <- function(needed) {
  fork <- check_flag(getOption("radisr.fork", needed), "options(radisr.fork)")
  fork && .Platform$OS.type == "unix"
}

# A fork has all that the session has. But front ends, and the threads of
# mirai's sockets, do not survive one.
can_stand_in <- function() {
  chooses_forks(
    .Platform$GUI %in% c("X11", "unknown") && !isNamespaceLoaded("nanonext")
  )
}

# parallel waits this long for a worker to start.
start_seconds <- 120

# parallel would wait out that time for a process that has died, and cannot say
# why. So one process is tried first, with the profiles that workers will read.
check_fresh_start <- function() {
  said <- suppressWarnings(system2(
    file.path(R.home("bin"), "Rscript"),
    shQuote(c("--default-packages=NULL", "-e", "cat('\\nstarted\\n')")),
    stdout = TRUE, stderr = TRUE, timeout = start_seconds
  ))
  if (!"started" %in% said) {
    abort(
      "The `workers` cannot start, as a new R process fails in \"", getwd(),
      "\". Mend what R reads when it starts, such as .Rprofile (with renv, ",
      "run renv::restore()), or fork with options(radisr.fork = TRUE).",
      if (length(said) > 0L) " It said:", paste0("\n", utils::tail(said, 10L)),
      class = "radis_workers_error"
    )
  }
}

# In a fork, the threads to release are already gone, and would be awaited.
release_openmp <- function() {
  Sys.getpid() == session$pid && !is_forked() && cpp_release_openmp()
}

start_workers <- function(state, slots, model_to_fork) {
  # A fork of a worker must not take that worker's job for its own.
  old <- options(
    radisr.model = model_to_fork, radisr.worker = NULL,
    socketOptions = "no-delay"
  )
  on.exit(options(old))
  n <- length(slots)
  if (is.null(model_to_fork)) {
    arguments <- c("-e", shQuote("options(socketOptions = 'no-delay')"))
    state$cluster[slots] <- on_free_port(function(port) {
      parallel::makePSOCKcluster(
        n,
        port = port, rscript_args = arguments, useXDR = FALSE
      )
    })
  } else {
    state$kit[c("tame", "one_thread")] <- for_forks(list(), release_openmp())
    state$cluster[slots] <- on_free_port(function(port) {
      parallel::makeForkCluster(n, port = port)
    })
  }
  enter_workers(state, slots)
}

# parallel has one port for a session and its forks, whether it is free or not.
on_free_port <- function(start) {
  is_free <- function(port) {
    tryCatch(
      is.null(close(suppressWarnings(serverSocket(port)))),
      error = function(e) FALSE
    )
  }
  for (attempt in 1:3) {
    first <- Sys.getpid() * 101 + floor(1e3 * now())
    port <- Find(is_free, 11000L + as.integer((first + 37 * 0:99) %% 20000))
    started <- now()
    cluster <- tryCatch(start(port %||% 11000L), error = identity)
    if (!inherits(cluster, "error")) {
      return(unclass(cluster))
    }
    # Another process may have taken the port first, which shows at once.
    if (now() - started >= start_seconds) break
  }
  abort(
    "The `workers` did not start (", conditionMessage(cluster), "). Check ",
    "that this machine lets R processes connect to each other, or use fewer.",
    class = "radis_workers_error"
  )
}

receive_in_time <- function(state, limit) {
  busy <- which(nzchar(state$tags))
  late <- busy[which.min(state$ends[busy])]
  reply <- receive_step(state, state$ends[late])
  if (is.null(reply)) {
    reply <- list(slot = late, report = lost_report(paste0(
      "it did not finish within `eval_timeout`, ", format(limit), " s"
    ), limit))
    drop_worker(state, late)
  } else if (!is.null(reply$died)) {
    drop_worker(state, reply$slot)
  }
  reply
}

drop_worker <- function(state, slot) {
  worker <- state$workers[[slot]]
  if (!is.null(worker)) {
    # ps does not know every system.
    if (is.null(worker$process)) tools::pskill(worker$pid)
    end_process(worker$process, worker$marker)
    if (worker$folder != tempdir()) unlink(worker$folder, TRUE, expand = FALSE)
  }
  try(close(state$cluster[[slot]]$con), silent = TRUE)
  state$cluster[slot] <- state$workers[slot] <- list(NULL)
  state$tags[slot] <- ""
}

stop_workers <- function(state) {
  on.exit(end_watch(state))
  for (slot in which(lengths(state$cluster) > 0L)) {
    # A worker in the middle of a model run would not hear a request to stop.
    stopped <- !nzchar(state$tags[slot]) && tryCatch(
      {
        parallel::stopCluster(structure(state$cluster[slot], class = "cluster"))
        TRUE
      },
      error = function(e) FALSE
    )
    if (!stopped) drop_worker(state, slot)
  }
}

# The worker's process, if it is on this machine. Another machine's process, or
# a later one, may have the same number. The watchdog runs this without radisr.
local_process <- function(worker) {
  tryCatch(
    {
      process <- ps::ps_handle(worker$pid)
      gap <- as.double(ps::ps_create_time(process)) - as.double(worker$born)
      if (worker$host == Sys.info()[["nodename"]] && abs(gap) < 2) process
    },
    error = function(e) NULL
  )
}

has_died <- function(worker) {
  !is.null(worker$process) && tryCatch(
    ps::ps_status(worker$process) == "zombie",
    no_such_process = function(e) TRUE, error = function(e) FALSE
  )
}

# Kills a worker and all that it started: its descendants, and those that have
# left the family but kept its group or its marker. macOS hides the marker of a
# system program, and Windows has no groups. The watchdog runs this too.
end_process <- function(process, marker) {
  quietly <- function(code) tryCatch(code, error = function(e) NULL)
  if (!is.null(process)) {
    quietly(ps::ps_suspend(process))
    family <- quietly(ps::ps_children(process, recursive = TRUE))
    for (member in c(list(process), family)) quietly(ps::ps_kill(member))
    if (.Platform$OS.type == "unix") {
      system(paste0("kill -s KILL -- -", ps::ps_pid(process), " 2>/dev/null"))
    }
  }
  quietly(ps::ps_kill_tree(marker))
}

# A killed session runs no code, so another process must end its workers.
watch_workers <- function(state) {
  here <- Filter(function(worker) !is.null(worker$process), state$workers)
  if (length(here) == 0L) {
    return(invisible())
  }
  running <- !is.null(state$watched)
  if (!running) state$watched <- tempfile(state$kit$id)
  watched <- list(
    workers = here, find = standalone(local_process),
    end = standalone(end_process)
  )
  try(suppressWarnings(saveRDS(watched, state$watched)), silent = TRUE)
  if (!running) {
    system2(file.path(R.home("bin"), "Rscript"), shQuote(c(
      "--vanilla", "--default-packages=NULL",
      system.file("watchdog.R", package = "radisr"),
      dirname(find.package("ps")), Sys.getpid(), state$watched
    )), stdout = FALSE, stderr = FALSE, wait = FALSE)
  }
}

end_watch <- function(state) unlink(state$watched, expand = FALSE)

# On a worker that belongs to the user, and so must outlive a time limit: runs
# each task in a process of its own.
supervise <- function(model, limit) {
  pool <- local_pool(1L, survey_model(model), limit, stand_in = TRUE)
  list(
    run = function(task) {
      reply <- run_task(pool, task)
      if (!is.null(reply$died)) reply <- run_task(pool, task)
      reply$report %||% lost_report("its process died")
    },
    leave = function() pool$close(identity)
  )
}
