# The sampler of radis(). Two stages in C++ take turns: the search for modes,
# and importance sampling from the emulator. This file queues their points and
# keeps their state.

default_max_evals <- function(d) as.integer(2000 + 800 * d + 10 * d^2)

# Why a point was evaluated, as in core/sampling/domain.h.
roles <- c(
  start = 0, step = 1, difference = 2, draw = 3, passed_over = 4, given = 5,
  check = 6
)

# `init` has `points` to run first or, with `values`, points that have run.
auto_sampler <- function(space, emulator, node_rule, init, starts) {
  d <- length(space$lower)
  node_rule <- check_node_rule(node_rule)
  if (node_rule$sequential) {
    abort(
      "radis() tests each batch as a whole, so its `node_rule` needs ",
      "`sequential = FALSE`."
    )
  }
  sampler <- list(
    emulator = check_emulator(emulator), node_rule = node_rule,
    domain = auto_domain(space, starts),
    seen = list(points = matrix(0, 0L, d)), history = list()
  )
  sampler <- with_fresh_state(note_seen(sampler, NULL, numeric(), numeric()))
  if (!is.null(init$values)) {
    known <- inherited_roles(init$values, init$leads, init$differences)
    sampler <- note_seen(sampler, init$points, init$values, known)
    sampler$salt <- length(known)
  } else if (!is.null(init)) {
    fresh <- unique(init$points)
    sampler$queue <- new_queue("init", fresh, rep(roles["given"], nrow(fresh)))
  }
  structure(sampler, class = "auto_sampler")
}

with_fresh_state <- function(sampler) {
  sampler[c("search", "sampling", "spent")] <- list(
    list(), list(), c(search = 0, sampling = 0)
  )
  sampler
}

auto_domain <- function(space, starts = NULL) {
  list(
    bounded = is.finite(space$lower), periodic = space$periodic,
    offset = space$centre, scale = space$scale, family = space$side,
    starts = starts %||% matrix(0, 0L, length(space$lower))
  )
}

# An earlier run's points become nodes, but for its `differences`. Climbs start
# from its best one, and from the rows `leads`, its modes.
inherited_roles <- function(values, leads = NULL, differences = NULL) {
  out <- rep(roles[["step"]], length(values))
  out[differences] <- roles[["difference"]]
  replace(out, c(leads, which.max(values)), roles[["given"]])
}

# A draw's proposal density and emulated value are filled in with its batch.
note_seen <- function(sampler, points, values, roles) {
  seen <- sampler$seen
  none <- rep(NA_real_, length(values))
  sampler$seen <- list(
    points = rbind(seen$points, points), values = c(seen$values, values),
    roles = c(seen$roles, roles), log_proposal = c(seen$log_proposal, none),
    log_emulated = c(seen$log_emulated, none)
  )
  sampler
}

new_queue <- function(stage, points, roles) {
  list(stage = stage, points = points, roles = unname(roles), told = 0L)
}

# What every step of the core reads.
auto_input <- function(sampler, control) {
  list(
    seen = sampler$seen[c("points", "values", "roles")],
    domain = sampler$domain, emulator = sampler$emulator,
    threads = control$threads, width = control$batch_size %||% 0L,
    effort = match(search_effort(control), efforts) - 1L,
    left = control$max_evals - control$n_evals,
    afford = control$n_evals < padded_share * control$max_evals,
    # A run that goes on from another must not start from the same points.
    seed = control$seed + 2^32 * (sampler$salt %||% 0)
  )
}

efforts <- c("local", "standard", "thorough")

search_effort <- function(control) control$search %||% "standard"

#' @export
sampler_ask.auto_sampler <- function(sampler, control) {
  sampler[c("points", "stop_reason")] <- NULL
  left <- control$max_evals - control$n_evals
  if (is.null(sampler$queue)) {
    sampler$waits_for <- NULL
    sampler <- catch_up(sampler, control)
    if (auto_converged(sampler, control)) {
      sampler$stop_reason <- if (is_improper(sampler)) "improper" else "tol"
      return(note_standing(sampler, control))
    }
    if (isTRUE(sampler$status$log_z_se < control$tol)) {
      sampler$went_on_for <- run_wants(sampler, control)
      sampler$waits_for <- sampler$went_on_for[1L]
    }
    if (left > 0L) sampler <- refill_queue(sampler, control)
  }
  queue <- sampler$queue
  n <- min(NROW(queue$points) - sum(queue$told), left, control$batch_size)
  if (n <= 0L) {
    sampler$stop_reason <- if (left > 0L) "stuck" else "max_evals"
    return(note_standing(sampler, control))
  }
  sampler$points <- queue$points[queue$told + seq_len(n), , drop = FALSE]
  sampler
}

# The search's status follows `search`, which update() may have changed, and the
# sampling takes up what the search has found, before it is judged.
catch_up <- function(sampler, control) {
  if (!identical(sampler$found$effort, search_effort(control))) {
    sampler <- update_search(sampler, control)
  }
  behind <- isTRUE(sampler$found$n_modes > sampler$checks$n_modes)
  if (behind && sampler$found$urgent == 0) {
    step <- cpp_sampling_adopt(
      sampler$sampling, sampler$search$modes, auto_input(sampler, control)
    )
    sampler[c("sampling", "checks")] <- step[c("state", "checks")]
  }
  sampler
}

update_search <- function(sampler, control, labels = numeric(),
                          make_do = FALSE) {
  input <- auto_input(sampler, control)
  step <- cpp_search_update(sampler$search, labels, make_do, input)
  take_search_step(sampler, step, control)
}

tell_search <- function(sampler, control) {
  input <- auto_input(sampler, control)
  step <- cpp_search_tell(sampler$search, sampler$sampling, input)
  take_search_step(sampler, step, control)
}

take_search_step <- function(sampler, step, control) {
  sampler$search <- step$state
  sampler$found <- c(step$status, list(effort = search_effort(control)))
  sampler
}

refill_queue <- function(sampler, control,
                         stage = next_stage(sampler, control)) {
  if (stage == "sampling") {
    if (sampler$found$unfinished == 1) {
      sampler <- update_search(sampler, control, make_do = TRUE)
    }
    step <- ask_sampling(sampler, control)
    if (length(step$roles) == 0L && length(sampler$sampling) > 0L) {
      return(refill_queue(restart_sampling(sampler), control, stage))
    }
  } else {
    step <- cpp_search_ask(sampler$search, auto_input(sampler, control))
    if (eats_reserve(sampler, control, length(step$roles))) {
      return(refill_queue(sampler, control, "sampling"))
    }
  }
  if (length(step$roles) > 0L) {
    sampler[[stage]] <- step$state
    sampler$queue <- new_queue(stage, step$points, step$roles)
  }
  sampler
}

# It has no points if the proposal has left the domain or has collapsed. The
# core's range error says only the latter: a covariance that has no root.
ask_sampling <- function(sampler, control) {
  tryCatch(
    cpp_sampling_ask(
      sampler$sampling, sampler$search$modes, auto_input(sampler, control)
    ),
    `std::range_error` = function(e) {
      if (length(sampler$sampling) == 0L) stop(e)
    }
  )
}

restart_sampling <- function(sampler) {
  message(
    "The emulator broke down, and is being rebuilt from the model runs so ",
    "far. None is lost, but the estimate starts again."
  )
  sampler[c("status", "checks")] <- NULL
  sampler$sampling <- list()
  sampler
}

#' @export
sampler_tell.auto_sampler <- function(sampler, points, values, control) {
  # Points that it did not ask for are an earlier design's, and become nodes.
  queue <- sampler$queue %||%
    new_queue("init", points, inherited_roles(values))
  sampler[c("points", "queue")] <- NULL
  sampler <- note_seen(
    sampler, points, values, queue$roles[queue$told + seq_along(values)]
  )
  queue$told <- queue$told + length(values)
  if (queue$told < nrow(queue$points)) {
    sampler$queue <- queue
    return(sampler)
  }
  if (queue$stage != "init") {
    sampler$spent[queue$stage] <- sampler$spent[queue$stage] + queue$told
  }
  sampler <- switch(queue$stage,
    sampling = tell_sampling(sampler, queue$told, control),
    search = tell_search(sampler, control),
    init = update_search(sampler, control)
  )
  sampler$surprised <- queue$stage != "sampling" &&
    is_surprised(sampler, queue$told, control)
  note_iteration(sampler, queue$stage, control$n_evals)
}

# Whether a climb has met mass that the emulator lacks, since the last draws.
is_surprised <- function(sampler, n, control) {
  isTRUE(sampler$surprised) || (has_estimate(sampler$status) &&
    cpp_sampling_surprised(sampler$sampling, n, auto_input(sampler, control)))
}

tell_sampling <- function(sampler, n, control) {
  step <- cpp_sampling_tell(
    sampler$sampling, mode_places(sampler), sampler$node_rule,
    auto_input(sampler, control)
  )
  drawn <- length(sampler$seen$values) - n + seq_along(step$log_proposal)
  sampler$seen$log_proposal[drawn] <- step$log_proposal
  sampler$seen$log_emulated[drawn] <- step$log_emulated
  sampler$seen$roles[step$passed_over + 1] <- roles[["passed_over"]]
  sampler[c("sampling", "status", "checks", "labels")] <-
    step[c("state", "estimate", "checks", "labels")]
  note_standing(update_search(sampler, control, labels = step$labels), control)
}

mode_places <- function(sampler) {
  do.call(rbind, lapply(sampler$search$modes, `[[`, "x"))
}

note_iteration <- function(sampler, stage, n_evals) {
  status <- sampler$status
  if (!has_estimate(status)) status <- NULL
  sampler$history[[length(sampler$history) + 1L]] <- c(
    sampling = stage == "sampling", n_evals = n_evals,
    n_nodes = sum(sampler$seen$roles != roles[["passed_over"]]),
    log_z = status$log_z %||% NA, log_z_se = status$log_z_se %||% NA,
    ess = status$ess %||% NA
  )
  sampler
}
