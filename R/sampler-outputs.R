# The sampler of radis_invert() for one observation. Two stages in C++ take
# turns: the search for modes, and the rounds that emulate and draw. This file
# queues their points and keeps their state.
#
# Its ledger is the problem, the `runs`, and the `batches` of draws. Its `queue`
# holds the points that the present `stage` waits for.

calibrate_sampler <- function(space, noise, most_nodes, runs, init = NULL) {
  target <- new_target(space, noise)
  structure(
    list(
      space = space, noise = noise, most_nodes = most_nodes, runs = runs,
      init = init, batches = list(), history = matrix(0, 0L, 5L),
      target = target, problem = core_problem(target), search = list(),
      rounds = list(), n_adopted = 0L, n_idle = 0L
    ),
    class = "calibrate_sampler"
  )
}

# What every step of the core reads.
outputs_input <- function(sampler, control, seconds = Inf) {
  list(
    problem = sampler$problem, calls = core_calls(sampler$target),
    runs = sampler$runs, control = list(
      threads = control$threads, seconds = seconds,
      effort = search_multiple(sampler, control),
      width = control$batch_size %||% 0L, max_evals = control$max_evals,
      seed = control$seed
    )
  )
}

#' @export
sampler_ask.calibrate_sampler <- function(sampler, control) {
  sampler <- unclass(sampler)
  sampler[c("points", "stop_reason")] <- NULL
  left <- control$max_evals - control$n_evals
  while (is.null(sampler[["points"]]) && is.null(sampler$stop_reason)) {
    sampler <- finish_stage(sampler, control)
    queue <- sampler$queue
    if (is.null(queue) && has_converged(sampler, control)) {
      sampler$stop_reason <- "tol"
    } else if (left <= 0L) {
      sampler$stop_reason <- "max_evals"
    } else if (is.null(queue)) {
      sampler <- begin_stage(sampler, control)
    } else {
      waiting <- which(queue$open)
      waiting <- waiting[!duplicated(queue$keys[waiting])]
      waiting <- utils::head(waiting, min(left, control$batch_size))
      sampler$points <- queue$u[waiting, , drop = FALSE]
    }
  }
  structure(sampler, class = "calibrate_sampler")
}

# Only files the runs, so that nothing can fail between the model and the store.
#' @export
sampler_tell.calibrate_sampler <- function(sampler, points, values, control) {
  sampler <- unclass(sampler)
  queue <- sampler$queue
  keys <- point_keys(points)
  at <- match(keys, queue$keys)
  asked <- !anyNA(at)
  first <- length(sampler$runs$keys)
  sampler$runs <- store_runs(
    sampler$runs, points, values,
    if (asked) queue$kind else if (first == 0L) "design" else "search",
    if (asked && !is.null(queue[["w"]])) queue[["w"]][at, , drop = FALSE],
    !asked
  )
  if (asked) {
    told <- match(queue$keys, keys)
    queue$rows[!is.na(told)] <- first + told[!is.na(told)]
    queue$open <- queue$open & is.na(told)
    sampler$queue <- queue
  }
  sampler$points <- NULL
  structure(sampler, class = "calibrate_sampler")
}

# Points that have been run, or that the prior rules out, are not asked for.
queue_points <- function(sampler, stage, kind, points) {
  target <- sampler$target
  u <- unname(model_part(target, points))
  possible <- log_prior_at(sampler$space, u) > -Inf
  rows <- replace(find_runs(sampler$runs, u), !possible, NA)
  sampler$queue <- list(
    stage = stage, kind = kind, u = u, keys = point_keys(u), rows = rows,
    w = if (kind == "draw") noise_part(target, points),
    open = is.na(rows) & possible
  )
  idle <- !any(sampler$queue$open)
  sampler$n_idle <- idle * (sampler$n_idle + planning$idle[[stage]])
  sampler
}

# The core counts from 0, and has -1 for no run.
core_rows <- function(rows) replace(as.integer(rows) - 1L, is.na(rows), -1L)

begin_stage <- function(sampler, control) {
  if (!is.null(sampler[["init"]])) {
    return(queue_points(sampler, "init", "design", sampler$init))
  }
  if (!is.null(stall_reason(sampler))) {
    return(replace(sampler, "stop_reason", "stalled"))
  }
  stage <- next_outputs_stage(sampler, control)
  if (stage %in% c("search", "search on")) {
    step <- cpp_multistart_ask(
      sampler$search, stage == "search on", outputs_input(sampler, control)
    )
    sampler <- note_search(sampler, step, control)
    if (nrow(step$points) == 0L) {
      sampler$n_idle <- sampler$n_idle + planning$idle[["search"]]
      return(sampler)
    }
    kind <- if (step$design == 1) "design" else "search"
    return(queue_points(sampler, "search", kind, step$points))
  }
  step <- cpp_rounds_ask(
    sampler$rounds, sampler$batches, sampler$search,
    round_goals(sampler, control, stage == "hurry"),
    outputs_input(sampler, control, (control$deadline %||% Inf) - now())
  )
  if (is.null(step)) {
    return(replace(sampler, "stop_reason", "max_time"))
  }
  if (nrow(step$points) == 0L) {
    return(replace(sampler, "lost", TRUE))
  }
  # The batches' new standing holds once the round is run.
  sampler$asked <- step[c("state", "batches", "n_nodes")]
  kind <- if (step$draws == 1) "draw" else "learn"
  queue_points(sampler, "rounds", kind, step$points)
}

finish_stage <- function(sampler, control) {
  queue <- sampler$queue
  if (any(queue$open)) {
    return(sampler)
  }
  sampler$queue <- NULL
  input <- outputs_input(sampler, control)
  rows <- core_rows(queue$rows)
  stage <- queue$stage %||% "none"
  if (stage == "init") {
    sampler$init <- NULL
    rows <- unique(rows[rows >= 0L])
    step <- cpp_multistart_adopt(sampler$search, rows, integer(), rows, input)
    sampler <- note_search(sampler, step, control)
  } else if (stage == "search") {
    step <- cpp_multistart_tell(sampler$search, rows, input)
    sampler <- note_search(sampler, step, control)
  } else if (stage == "rounds") {
    sampler <- finish_round(sampler, queue, input, control)
  }
  adopt_runs(sampler, input, control)
}

finish_round <- function(sampler, queue, input, control) {
  rows <- core_rows(queue$rows)
  kind <- queue$kind
  asked <- sampler$asked
  step <- cpp_rounds_tell(asked$state, asked$batches, rows, input)
  sampler[c("rounds", "batches")] <- step[c("state", "batches")]
  sampler[c("asked", "earlier")[c(TRUE, kind == "draw")]] <- NULL
  if (kind == "draw") {
    sampler$status <- outputs_estimate(sampler)
    sampler$history <- rbind(sampler$history, c(
      control$n_evals, asked$n_nodes, sampler$status$log_z %||% NA,
      sampler$status$log_z_se %||% NA, sampler$status$ess %||% NA
    ))
  }
  if (control$n_evals >= planning$rising_share * control$max_evals) {
    rows <- integer()
  }
  w <- queue[["w"]] %||% matrix(0, 0L, 0L)
  step <- cpp_multistart_check_runs(sampler$search, rows, w, input)
  note_search(sampler, step, control)
}

# Runs that the search did not ask for are starts too: their design, their best,
# and those at an earlier search's modes. Its status also follows the `search`
# and the budget, which update() may have changed.
adopt_runs <- function(sampler, input, control) {
  runs <- sampler$runs
  rows <- runs$given[runs$given > sampler$n_adopted]
  if (length(rows) > 0L) {
    sampler$n_adopted <- max(rows)
    step <- cpp_multistart_adopt(
      sampler$search, core_rows(rows),
      core_rows(rows[run_kinds(runs)[rows] == "design"]),
      core_rows(intersect(runs$peaks, rows)), input
    )
  } else if (!identical(sampler$found$effort, input$control$effort)) {
    step <- cpp_multistart_check_runs(
      sampler$search, integer(), matrix(0, 0L, 0L), input
    )
  } else {
    return(sampler)
  }
  note_search(sampler, step, control)
}

# The ledger keeps what a later fit needs of the search: its `peaks`, and
# whether it had `settled`.
note_search <- function(sampler, step, control) {
  sampler$search <- step$state
  found <- step$status
  flags <- c("settled", "credible", "rising", "misfit", "suspect")
  found[flags] <- lapply(found[flags], as.logical)
  found$effort <- search_multiple(sampler, control)
  sampler$found <- found
  if (found$settled) {
    sampler$peaks <- space_to_user(sampler$space, found$modes)
    sampler$settled <- control$search != "local"
  }
  sampler
}

# The core's estimate, with the `draws` that it rests on and their `rows`.
outputs_estimate <- function(sampler) {
  estimate <- cpp_rounds_estimate(sampler$rounds, sampler$batches)
  if (!has_estimate(estimate)) {
    return(NULL)
  }
  used <- Filter(function(batch) batch$spent == 0, sampler$batches)
  field <- function(name) lapply(used, `[[`, name)
  at <- estimate$draws + 1L
  estimate$draws <- do.call(rbind, field("points"))[at, , drop = FALSE]
  estimate$values <- unlist(field("values"))[at]
  rows <- unlist(field("rows"))[at]
  estimate$rows <- replace(rows + 1L, rows < 0, NA)
  estimate
}
