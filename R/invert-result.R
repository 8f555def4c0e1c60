# From the sampler of radis_invert() to a fit, or to a batch of them.

#' @export
sampler_fit.invert_sampler <- function(sampler, run) {
  if (all(sampler$store$failed)) {
    abort(
      "The run has finished no batch of model runs yet, so it has no result. ",
      "Continue it with update()."
    )
  }
  fitted <- cpp_invert_forward(shared_state(sampler, run$control))
  sampler$relative_error <- fitted$relative_error
  forward <- forward_emulator(sampler, fitted, run$space)
  if (!is.null(sampler$auto)) {
    result <- sampler_result(sampler$auto, run$control)
    result$history$n_evals <- result$history$n_evals + sampler$spent_before
    height <- result$values - space_log_jacobian(sampler$space, result$points)
    result$map <- result$points[which.max(height), ]
    return(inversion_fit(result, run, forward, 1L, FALSE))
  }
  solutions <- vector("list", length(sampler$problems))
  solutions[sampler$solvable] <- Map(
    function(solution, problem) {
      solution$problems <- solution_problems(solution, problem, sampler)
      solution
    },
    cpp_invert_results(
      shared_state(sampler, run$control),
      problem_jobs(sampler, sampler$solvable)
    ),
    sampler$problems[sampler$solvable]
  )
  if (sampler$data$single) {
    problem_fit(run, forward, solutions[[1L]], 1L)
  } else {
    new_batch(run, forward, solutions)
  }
}

# What is wrong with a problem's true draws, if anything. A few dozen suffice,
# since they need only confirm the emulator.
draw_problems <- function(problem) {
  status <- problem$status
  if (!is.finite(status$log_z %||% NA)) {
    return("The run ended before it had an estimate.")
  }
  used <- Filter(function(batch) batch$retired == 0, problem$batches)
  c(
    weight_problems(status, least_ess = 10), drift_problem(status),
    if (problem$overflowed == 1) too_many_modes,
    if (problem$error > 0.7) {
      "The emulator still errs where the posterior lies."
    },
    if (used[[length(used)]]$capped > 0.05) {
      "The emulator still finds mass beyond the proposal."
    }
  )
}

solution_problems <- function(solution, problem, sampler) {
  if (solution$approximate == 1 && sampler$approximate) {
    return(paste(
      "It is approximate: it comes from the emulator alone, with no weights",
      "from the model. Use `approximate = FALSE` to check it."
    ))
  }
  with_remedy(
    c(
      draw_problems(problem),
      if (sampler$relative_error > 2 * trusted_error) {
        "The forward emulator is too poor to rule out other modes."
      }
    ),
    paste(
      "Continue with update(, max_evals = ) and more model runs, narrow the",
      "bounds, or invert this observation on its own."
    )
  )
}

forward_emulator <- function(sampler, fitted, space) {
  store <- sampler$store
  loadings <- store$basis * store$scale
  by_band <- sqrt(
    pmax(rowSums((loadings %*% fitted$error_moments) * loadings), 0)
  )
  list(
    model = fitted$model, space = space, loadings = loadings,
    centre = stats::setNames(
      store$centre * store$scale, colnames(sampler$data$y)
    ),
    with_level = !is.null(sampler$data$noise$prior), cv_error = by_band,
    relative_error = fitted$relative_error
  )
}

problem_fit <- function(run, forward, solution, i) {
  sampler <- run$sampler
  problem <- sampler$problems[[i]]
  models <- cpp_invert_emulators(
    shared_state(sampler, run$control), problem_jobs(sampler, i)
  )[[1L]]
  forward$model <- models$forward
  batches <- problem$batches
  seen <- sampler$seen %||% list(
    points = problem$draws %||% solution$points[0L, , drop = FALSE],
    values = as.double(unlist(lapply(batches, `[[`, "values")))
  )
  if (length(seen$values) == 0L) {
    seen$points <- solution$points[0L, , drop = FALSE]
  }
  history <- problem$history %||% matrix(0, 0L, 5L)
  history[!is.finite(history[, 3L]), 3:5] <- NA
  n_evals <- history[, if (sampler$data$single) 2L else 1L]
  estimate <- solution$estimate
  approximate <- solution$approximate == 1
  result <- c(estimate[c("log_weights", "log_z", "ess", "pareto_k")], list(
    draws = solution$points, map = solution$map, problems = solution$problems,
    log_z_se = if (approximate) NA_real_ else estimate$log_z_se,
    history = data.frame(
      iteration = seq_len(nrow(history)), n_evals = n_evals, n_nodes = n_evals,
      log_z = history[, 3L], log_z_se = history[, 4L], ess = history[, 5L]
    ),
    emulators = list(list(
      spec = sampler$emulator, model = models$posterior, nodes = seen$points,
      values = seen$values
    )),
    points = seen$points, values = seen$values, holdout = auto_holdout(batches)
  ))
  inversion_fit(result, run, forward, i, approximate)
}

inversion_fit <- function(result, run, forward, i, approximate) {
  space <- run$sampler$space
  # `evaluations` holds the likelihood, as it does for any model with a prior.
  result$values <- result$values - working_log_prior(space, result$points)
  result$values[is.nan(result$values)] <- -Inf
  result$extra <- list(
    map = space_to_user(space, t(result$map))[1L, ],
    y = run$sampler$data$y[i, ],
    forward = forward, cv_error = sqrt(mean(forward$cv_error^2)),
    approximate = approximate
  )
  fit <- new_fit(result, run, space)
  class(fit) <- c("radis_inversion", class(fit))
  fit
}

new_batch <- function(run, forward, solutions) {
  space <- run$sampler$space
  labels <- rownames(run$sampler$data$y)
  table <- function(get) {
    rows <- vapply(solutions, function(solution) {
      if (is.null(solution)) {
        rep(NA_real_, length(space$names))
      } else {
        get(solution)
      }
    }, numeric(length(space$names)))
    matrix(
      rows, length(solutions), byrow = TRUE,
      dimnames = list(labels, space$names)
    )
  }
  column <- function(get, default = NA_real_) {
    stats::setNames(vapply(solutions, function(solution) {
      if (is.null(solution)) default else get(solution)
    }, default), labels)
  }
  moment <- function(solution, power) {
    x <- space_to_user(space, solution$points)
    w <- exp(solution$estimate$log_weights - solution$estimate$log_z) / nrow(x)
    mean <- colSums(w * x)
    if (power == 1L) mean else sqrt(colSums(w * t(t(x) - mean)^2))
  }
  batch <- structure(
    list(
      map = table(function(s) space_to_user(space, t(s$map))[1L, ]),
      mean = table(function(s) moment(s, 1L)),
      sd = table(function(s) moment(s, 2L)),
      log_z = column(function(s) s$estimate$log_z),
      log_z_se = column(
        function(s) if (s$approximate == 1) NA_real_ else s$estimate$log_z_se
      ),
      reliable = column(function(s) length(s$problems) == 0L, FALSE),
      approximate = column(function(s) s$approximate == 1, FALSE),
      n_evals = run$n_runs, stop_reason = run$stop_reason %||% "unfinished",
      cv_error = sqrt(mean(forward$cv_error^2)), forward = forward,
      solutions = solutions, run = run, format = stored_format
    ),
    class = "radis_batch"
  )
  doubtful <- sum(!batch$reliable[run$sampler$solvable])
  if (doubtful > 0L && !run$sampler$approximate) {
    warn(
      format_count(doubtful), " of ", format_count(length(solutions)),
      " problems are not reliable: see `$reliable`, and `[[i]]$problems` for ",
      "why. update(, max_evals = ) spends more model runs on them.",
      class = "radis_unreliable"
    )
  }
  batch
}
