# From the sampler for one observation to its fit.

# Draws from a confirmed emulator that the fit keeps.
n_emulated_draws <- 4000L

#' @export
sampler_fit.calibrate_sampler <- function(sampler, run) {
  control <- run$control
  sampler <- finish_stage(unclass(sampler), control)
  sampler$runs <- runs <- with_pending_runs(sampler$runs, run)
  input <- outputs_input(sampler, control)
  target <- sampler$target
  seen <- all_evaluations(sampler, input)
  heights <- seen$values + log_prior_at(target$joint, seen$points)
  if (!any(heights > -Inf)) abort_no_likelihood(run)
  estimate <- sampler$status %||% sampler[["earlier"]]
  result <- (estimate %||% no_estimate(seen$points, heights))[c(
    "draws", "log_weights", "log_z", "log_z_se", "ess", "pareto_k"
  )]
  forward <- forward_of(sampler, input, heights)
  forward$rows <- estimate$rows
  found <- emulated_findings(sampler, input, result)
  refined <- refined_weights(sampler, found, seen$points, heights)
  result$log_weights <- refined$log_weights %||% result$log_weights
  modes <- found$modes %||% best_run_as_mode(target, seen$points, heights)
  own <- seq_along(heights) > runs$n_inherited
  standing <- outputs_verdict(sampler, run)
  emulator <- induced_emulator(forward, target, seen$points, heights)
  result <- c(result, list(
    problems = standing$problems, modes = modes,
    history = calibration_history(sampler), emulators = list(),
    points = seen$points[own, , drop = FALSE], values = seen$values[own],
    holdout = calibration_holdout(sampler$batches)
  ))
  extra <- c(best_fit(sampler, modes, forward), list(
    y = sampler$noise$shape, times = run$layout$times,
    noise = sampler$noise$given, forward = forward, cv_error = forward$cv_error,
    approximate = FALSE, emulator = emulator, emulators = list(emulator),
    detail = refined$detail, verdict = standing$verdict,
    search = control$search
  ))
  result$extra <- Filter(Negate(is.null), extra)
  fit <- new_fit(result, run, target$joint)
  fit$notes <- c(
    as.character(fit$notes), misfit_note(fit) %||% pattern_note(sampler$found)
  )
  class(fit) <- c("radis_calibration", "radis_inversion", class(fit))
  fit
}

# A batch that was cut short has runs too.
with_pending_runs <- function(runs, run) {
  done <- which(as.logical(run$pending$done))
  if (length(done) == 0L) {
    return(runs)
  }
  store_runs(
    runs, run$pending$points[done, , drop = FALSE],
    pending_values(run)[done, , drop = FALSE], "search"
  )
}

abort_no_likelihood <- function(run) {
  session$last_run <- run
  abort(
    "The data `y` were impossible (their likelihood was zero) at all ",
    format_count(run$n_runs), " points tried. Check that the outputs suit the ",
    "noise model, as counts and logs need positive ones, or give `init` a ",
    "point that fits.",
    class = "radis_no_support", data = list(run = run)
  )
}

# Every run's log likelihood. One that was no draw is given the best noise.
all_evaluations <- function(sampler, input) {
  runs <- sampler$runs
  target <- sampler$target
  w <- sampler$found[["w"]] %||%
    cpp_first_noise(core_rows(seq_along(runs$keys)), input)
  noises <- lapply(runs$chunks, function(chunk) {
    chunk[["w"]] %||% matrix(w, nrow(chunk$u), target$q, byrow = TRUE)
  })
  points <- cbind(run_points(runs), do.call(rbind, noises))
  values <- in_pieces(nrow(points), length(target$noise$shape), function(at) {
    joint_log_likelihood(
      target, run_outputs(runs, at), points[at, , drop = FALSE], target$space,
      real = TRUE
    )
  })
  list(points = points, values = values)
}

# The emulator's population, and its modes with their tops as the user's density
# has them. NULL before the first draws.
emulated_findings <- function(sampler, input, result) {
  if (is.null(sampler$status)) {
    return(NULL)
  }
  input$calls <- core_calls(sampler$target, user_scale = TRUE)
  input$problem$user_scale <- TRUE
  input$problem[c("closed_prior", "closed_noise")] <- NULL
  found <- cpp_rounds_findings(
    sampler$rounds, sampler$search, result$draws, input
  )
  if (is.null(found)) {
    return(NULL)
  }
  tops <- found$modes$points
  w <- shares_of(result)
  mode <- found$mode + 1L
  mass <- vapply(seq_len(nrow(tops)), function(k) sum(w[mode == k]), 0)
  values <- found$modes$log_likelihood +
    log_prior_at(sampler$target$joint, tops)
  found$modes <- list(
    points = tops[mass > 0, , drop = FALSE], values = values[mass > 0],
    mass = mass[mass > 0]
  )
  found
}

refined_weights <- function(sampler, found, points, heights) {
  if (is.null(found)) {
    return(NULL)
  }
  status <- sampler$status
  found$log_mass <- sampler$batches[[length(sampler$batches)]]$log_mass
  picks <- with_seed(1L, resampled_rows(shares_of(found), n_emulated_draws))
  rows <- unique(picks)
  refine_draws(
    status, c(list(points = status$draws), status[c("values", "log_weights")]),
    list(points = points, values = heights), found, sampler$target$joint,
    list(
      points = found$points[rows, , drop = FALSE],
      log_weights = log(tabulate(match(picks, rows)))
    )
  )
}

best_run_as_mode <- function(target, points, heights) {
  best <- which.max(heights - space_log_jacobian(target$joint, points))
  list(
    points = points[best, , drop = FALSE], values = heights[best], mass = 1,
    row = best
  )
}

# The fit's `map`, `chi_square` and `misfit`.
best_fit <- function(sampler, modes, forward) {
  target <- sampler$target
  top <- which.max(
    modes$values - space_log_jacobian(target$joint, modes$points)
  )
  map <- modes$points[top, , drop = FALSE]
  u <- model_part(target, map)
  output <- if (is.null(modes[["row"]])) {
    forward_outputs(forward, u)
  } else {
    run_outputs(sampler$runs, modes$row)
  }
  chi_square <- noise_chi_square(
    target$noise, output, noise_values(target, noise_part(target, map)),
    space_to_user(target$space, u)
  )
  has_top <- sampler$found$n_levels > 0 || !is.null(sampler[["earlier"]])
  list(
    map = space_to_user(target$joint, map)[1L, ], chi_square = chi_square,
    misfit = is_misfit(chi_square, length(target$noise$rows)) & (has_top || NA)
  )
}

outputs_verdict <- function(sampler, run) {
  reason <- stall_reason(sampler)
  earlier <- sampler[["earlier"]]
  doubts <- if (!is.null(reason)) {
    c(stalled = reason[1L])
  } else if (is.null(earlier)) {
    c(
      if (!is.null(sampler$status)) coverage_doubts(sampler, run$control),
      estimate_doubts(sampler$status)
    )
  } else if (!earlier$finished) {
    c(early = "Its draws are from an unfinished run of an earlier version.")
  }
  limits <- stop_limits(
    run$stop_reason, run$n_runs, default_max_evals(sampler$target$d),
    sum(run_kinds(sampler$runs) == "draw")
  )
  new_verdict(doubts, sampler$status, limits, c(stalled = reason[2L]))
}

misfit_note <- function(fit) {
  if (isTRUE(fit$misfit)) {
    paste0(
      "No parameters explain the data: the best fit has a chi-square of ",
      format(fit$chi_square, digits = 3), " on ", sum(!is.na(fit$y)),
      " values. Check the units, the order of the outputs and the noise."
    )
  }
}

pattern_note <- function(found) {
  if (isTRUE(found$suspect) && !found$misfit) {
    paste(
      "The best fit misses the data in long stretches, and the search met",
      "many local peaks, so a much better fit may exist. Look at",
      "plot(fit, \"fit\"), and give `init` a point that fits better if you",
      "know of one."
    )
  }
}

calibration_history <- function(sampler) {
  history <- sampler$history
  data.frame(
    iteration = seq_len(nrow(history)), n_evals = history[, 1L],
    n_nodes = history[, 2L], log_z = history[, 3L], log_z_se = history[, 4L],
    ess = history[, 5L]
  )
}

calibration_holdout <- function(batches) {
  field <- function(name) as.double(unlist(lapply(batches, `[[`, name)))
  data.frame(emulated = field("log_emulated"), actual = field("values"))
}
