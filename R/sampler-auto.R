# The sampler of radis(). Two stages in C++ take turns: the search for modes,
# and importance sampling from the emulator. This file queues their points and
# keeps their state.

default_max_evals <- function(d) as.integer(2000 + 800 * d + 10 * d^2)

# Why a point was evaluated, as in core/auto/domain.h.
roles <- c(start = 0, step = 1, difference = 2, draw = 3, passed_over = 4)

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
    seen = list(
      points = matrix(0, 0L, d), values = numeric(), roles = numeric()
    ),
    search = list(), sampling = list(), history = list()
  )
  if (!is.null(init$values)) {
    sampler$seen <- c(init, list(roles = inherited_roles(init$values)))
  } else if (!is.null(init)) {
    fresh <- unique(init$points)
    sampler$queue <- new_queue("init", fresh, rep(roles["start"], nrow(fresh)))
  }
  structure(sampler, class = "auto_sampler")
}

auto_domain <- function(space, starts = NULL) {
  list(
    bounded = is.finite(space$lower), periodic = space$periodic,
    offset = space$centre, scale = space$scale, family = space$side,
    starts = starts %||% matrix(0, 0L, length(space$lower))
  )
}

# An earlier run's points all become nodes, and a spread of them start climbs.
inherited_roles <- function(values) {
  ranked <- order(values, decreasing = TRUE)
  out <- rep(roles[["step"]], length(values))
  out[ranked[unique(round(seq(1, length(ranked), length.out = 80)))]] <-
    roles[["start"]]
  out
}

new_queue <- function(stage, points, roles) {
  list(stage = stage, points = points, roles = unname(roles), told = 0L)
}

#' @export
sampler_ask.auto_sampler <- function(sampler, control) {
  sampler[c("points", "stop_reason")] <- NULL
  left <- control$max_evals - control$n_evals
  if (is.null(sampler$queue) && auto_converged(sampler, control$tol)) {
    sampler$stop_reason <- "tol"
    return(sampler)
  }
  if (is.null(sampler$queue) && left > 0L) {
    sampler <- refill_queue(sampler, control)
  }
  queue <- sampler$queue
  n <- min(NROW(queue$points) - sum(queue$told), left, control$batch_size)
  if (n <= 0L) {
    sampler$stop_reason <- if (left > 0L) "stuck" else "max_evals"
    return(sampler)
  }
  sampler$points <- queue$points[queue$told + seq_len(n), , drop = FALSE]
  sampler
}

refill_queue <- function(sampler, control) {
  control$batch_size <- control$batch_size %||% 0L
  control$seed <- control$seed + (sampler$salt %||% 0)
  status <- sampler$status
  control$adequate <- isTRUE(status$log_z_se < 0.02 && status$ess > 250)
  control$precise <- isTRUE(status$log_z_se < 0.005 && status$ess > 350)
  stage <- "search"
  step <- cpp_search_ask(sampler$search, sampler$seen, sampler$domain, control)
  sampler$search <- step$state
  if (length(step$roles) == 0L && length(sampler$search$modes) > 0L) {
    stage <- "sampling"
    step <- cpp_sampling_ask(
      sampler$sampling, sampler$search, sampler$seen, sampler$domain,
      sampler$emulator, control
    )
    sampler$sampling <- step$state
  }
  if (length(step$roles) > 0L) {
    sampler$queue <- new_queue(stage, step$points, step$roles)
  }
  sampler
}

#' @export
sampler_tell.auto_sampler <- function(sampler, points, values, control) {
  queue <- sampler$queue
  seen <- sampler$seen
  sampler$points <- NULL
  sampler$seen <- list(
    points = rbind(seen$points, points), values = c(seen$values, values),
    roles = c(seen$roles, queue$roles[queue$told + seq_along(values)])
  )
  sampler$queue$told <- queue$told + length(values)
  if (sampler$queue$told < nrow(queue$points)) {
    return(sampler)
  }
  sampler$queue <- NULL
  if (queue$stage == "search") {
    sampler$search <- cpp_search_tell(
      sampler$search, sampler$seen, sampler$domain, nrow(queue$points)
    )
  } else if (queue$stage == "sampling") {
    step <- cpp_sampling_tell(
      sampler$sampling, sampler$search, sampler$seen, sampler$node_rule, control
    )
    sampler$sampling <- step$state
    sampler$search <- step$search
    sampler$seen$roles[step$passed_over + 1] <- roles[["passed_over"]]
    sampler$status <- step$estimate
    sampler$checks <- step$checks
  }
  note_iteration(sampler, queue$stage, control$n_evals)
}

note_iteration <- function(sampler, stage, n_evals) {
  status <- sampler$status
  if (!is.finite(status$log_z %||% NA)) status <- NULL
  sampler$history[[length(sampler$history) + 1L]] <- c(
    sampling = stage == "sampling", n_evals = n_evals,
    n_nodes = sum(sampler$seen$roles != roles[["passed_over"]]),
    log_z = status$log_z %||% NA, log_z_se = status$log_z_se %||% NA,
    ess = status$ess %||% NA, best = max(sampler$seen$values)
  )
  sampler
}

#' @export
sampler_result.auto_sampler <- function(sampler, control) {
  seen <- sampler$seen
  nodes <- seen$roles != roles[["passed_over"]]
  estimate <- sampler$status[
    c("draws", "log_weights", "log_z", "log_z_se", "ess", "pareto_k")
  ]
  if (any(estimate$log_weights > -Inf)) {
    estimate$draws <- seen$points[estimate$draws + 1, , drop = FALSE]
  } else {
    estimate <- no_estimate(seen$points, seen$values)
  }
  c(estimate, list(
    problems = auto_problems(sampler),
    history = auto_history(sampler$history),
    emulators = if (any(seen$values > -Inf)) {
      list(list(
        spec = sampler$emulator,
        model = cpp_sampling_emulator(
          sampler$sampling, sampler$search, seen, sampler$domain,
          sampler$emulator, control$threads
        ),
        nodes = seen$points[nodes, , drop = FALSE], values = seen$values[nodes]
      ))
    },
    points = seen$points, values = seen$values,
    holdout = auto_holdout(sampler$sampling$batches)
  ))
}

auto_history <- function(rows) {
  column <- function(name) vapply(rows, `[[`, numeric(1), name)
  data.frame(
    iteration = seq_along(rows),
    stage = c("search", "sampling")[column("sampling") + 1],
    n_evals = column("n_evals"), n_nodes = column("n_nodes"),
    log_z = column("log_z"), log_z_se = column("log_z_se"), ess = column("ess")
  )
}

auto_holdout <- function(batches) {
  told <- Filter(function(batch) length(batch$values) > 0L, batches)
  data.frame(
    emulated = as.double(unlist(lapply(told, `[[`, "log_emulated"))),
    actual = as.double(unlist(lapply(told, `[[`, "values")))
  )
}

#' @export
sampler_design.auto_sampler <- function(sampler) 1L

#' @export
sampler_ledger.auto_sampler <- function(sampler) {
  keep_fields(sampler, c("emulator", "node_rule", "domain", "seen", "history"))
}

#' @export
sampler_rebuild.auto_sampler <- function(sampler, run) {
  sampler[c("search", "sampling")] <- list(list(), list())
  # The search must not start from the same points again.
  sampler$salt <- run$n_runs + 1
  sampler$domain$starts <- auto_domain(
    run$space, if (!is.null(run$space$prior)) prior_starts(run$space, run$n_runs)
  )$starts
  if (length(sampler$seen$values) > 0L) {
    sampler$seen$roles <- inherited_roles(sampler$seen$values)
  }
  waiting <- run$pending$points
  if (!is.null(waiting)) {
    sampler$queue <- new_queue(
      "init", waiting, rep(roles["start"], nrow(waiting))
    )
  }
  sampler
}
