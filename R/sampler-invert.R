# The sampler of radis_invert(). It runs a design over the prior, and then
# rounds in which each unfinished problem asks for a few runs. Its own points
# have a last axis for an unknown noise level, which the model does not see.

invert_sampler <- function(data, space, d, emulator, approximate, store, init) {
  solvable <- which(rowSums(!is.na(data$y)) > 0L)
  structure(
    list(
      data = data, space = space, d = d, emulator = emulator,
      approximate = approximate, store = store, init = init,
      solvable = solvable,
      tables = prior_tables(space, data$noise),
      kernel = list(
        kernel = 0, bounded = is.finite(space$lower[seq_len(d)]),
        theta = numeric(2L * d + 1L)
      ),
      problems = rep(list(list()), nrow(data$y)), n_inherited = nrow(store$x),
      relative_error = Inf, round = 0L, history = list()
    ),
    class = "invert_sampler"
  )
}

#' @export
sampler_ask.invert_sampler <- function(sampler, control) {
  sampler[c("points", "stop_reason")] <- NULL
  left <- control$max_evals - control$n_evals
  if (is.null(sampler$queue) && is.null(sampler$auto) && left > 0L) {
    sampler <- plan_runs(sampler, control, left)
  }
  if (!is.null(sampler$auto)) {
    sampler$auto <- sampler_ask(
      sampler$auto, fallback_control(sampler, control)
    )
    points <- sampler$auto[["points"]]
    sampler$stop_reason <- sampler$auto[["stop_reason"]]
  } else {
    queue <- sampler$queue
    # A batch's outputs are held whole, so it is kept to some tens of megabytes.
    n <- min(
      NROW(queue$points) - length(queue$values), left, control$batch_size,
      max(4e6 %/% ncol(sampler$data$y), 64)
    )
    points <- if (n > 0L) {
      queue$points[length(queue$values) + seq_len(n), , drop = FALSE]
    }
    if (n <= 0L) sampler$stop_reason <- if (left > 0L) "tol" else "max_evals"
  }
  sampler$asked <- points
  sampler$points <- points[, seq_len(sampler$d), drop = FALSE]
  sampler
}

# The automatic sampler plans as if the runs before it had not been.
fallback_control <- function(sampler, control) {
  control$max_evals <- control$max_evals - sampler$spent_before
  control$n_evals <- control$n_evals - sampler$spent_before
  control
}

plan_runs <- function(sampler, control, left) {
  if (sampler$round == 0L) {
    sampler <- refit_forward(sampler, control)
    n <- min(design_wanted(sampler, control), left)
    if (n > 0L) {
      return(queue_design(sampler, n, control))
    }
  }
  if (all(sampler$store$failed)) {
    return(sampler)
  }
  if (beyond_emulation(sampler)) {
    return(start_fallback(sampler, control))
  }
  if (sampler$round %in% c(2L, 5L, 10L)) {
    sampler <- refit_forward(sampler, control)
  }
  sizes <- round_sizes(sampler, control$tol, left)
  chosen <- which(sizes > 0L)
  if (length(chosen) == 0L) {
    return(sampler)
  }
  sampler$round <- sampler$round + 1L
  problems <- cpp_invert_ask(
    shared_state(sampler, control), problem_jobs(sampler, chosen), sizes[chosen]
  )
  asked <- lapply(problems, `[[`, "asked")
  sampler$queue <- list(
    points = do.call(rbind, asked), values = numeric(), problems = problems,
    owner = rep(chosen, vapply(asked, nrow, 1L)), first = nrow(sampler$store$x)
  )
  sampler
}

shared_state <- function(sampler, control, tune = FALSE) {
  list(
    store = store_scores(sampler$store), emulator = sampler$emulator,
    kernel = sampler$kernel, tune = tune, tables = sampler$tables,
    domain = auto_domain(sampler$space, prior_starts(sampler$space, 1L, 2048L)),
    threads = control$threads,
    seed = control$seed, n_starts = if (sampler$data$single) 24L else 5L
  )
}

problem_jobs <- function(sampler, which) {
  c(project_observations(sampler$data, which, sampler$store), list(
    problems = sampler$problems[which], streams = which * 1e4 + sampler$round
  ))
}

refit_forward <- function(sampler, control) {
  if (all(sampler$store$failed)) {
    return(sampler)
  }
  fitted <- cpp_invert_forward(shared_state(sampler, control, tune = TRUE))
  sampler[
    c("kernel", "relative_error")
  ] <- fitted[c("kernel", "relative_error")]
  sampler
}

#' @export
sampler_tell.invert_sampler <- function(sampler, points, values, control) {
  u <- sampler$asked
  data <- sampler$data
  sampler[c("points", "asked")] <- NULL
  precision <- if (is.null(data$noise$prior)) 0.03 else NA
  sampler$store <- add_runs(sampler$store, points, values, precision)
  queue <- sampler$queue
  owner <- if (data$single) {
    rep(1L, nrow(u))
  } else {
    queue$owner[length(queue$values) + seq_len(nrow(u))]
  }
  targets <- rep(NA_real_, nrow(u))
  if (!is.null(owner)) {
    level <- noise_level(sampler$space, data$noise, u)
    targets <- log_likelihood(data, owner, values, level) +
      working_log_prior(sampler$space, u)
  }
  if (!is.null(sampler$auto)) {
    sampler$auto <- sampler_tell(
      sampler$auto, u, targets, fallback_control(sampler, control)
    )
    sampler$status <- sampler$auto$status
    return(sampler)
  }
  if (data$single) {
    sampler$seen <- list(
      points = rbind(sampler$seen$points, u),
      values = c(sampler$seen$values, targets)
    )
  }
  if (is.null(queue$owner)) sampler$store$n_design <- nrow(sampler$store$x)
  sampler$queue$values <- c(queue$values, targets)
  if (length(sampler$queue$values) == nrow(queue$points)) {
    end_round(sampler, control)
  } else {
    sampler
  }
}

end_round <- function(sampler, control) {
  queue <- sampler$queue
  sampler$queue <- NULL
  if (is.null(queue$owner)) {
    return(sampler)
  }
  chosen <- unique(queue$owner)
  rows <- split(seq_along(queue$owner), factor(queue$owner, chosen))
  sampler$problems[chosen] <- Map(function(state, rows, before) {
    told <- cpp_invert_tell(
      state, queue$values[rows], queue$first + rows[1L] - 1L
    )
    status <- told$status
    told$history <- rbind(before$history, c(
      length(told$own), control$n_evals, status$log_z, status$log_z_se,
      status$ess
    ))
    told
  }, queue$problems, rows, sampler$problems[chosen])
  if (sampler$data$single) sampler$status <- sampler$problems[[1L]]$status
  sampler
}

#' @export
sampler_design.invert_sampler <- function(sampler) 1L

#' @export
sampler_ledger.invert_sampler <- function(sampler) {
  keep_fields(sampler, c(
    "data", "space", "d", "emulator", "approximate", "store", "init", "seen",
    "asked"
  ))
}

#' @export
sampler_rebuild.invert_sampler <- function(sampler, run) {
  fresh <- invert_sampler(
    sampler$data, sampler$space, sampler$d, sampler$emulator,
    sampler$approximate, sampler$store, sampler[["init"]]
  )
  fresh$seen <- sampler$seen
  if (!is.null(run$pending)) {
    fresh$asked <- sampler$asked
    fresh$queue <- list(points = sampler$asked, values = numeric())
  }
  fresh
}
