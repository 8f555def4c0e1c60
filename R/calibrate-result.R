# From the sampler for one observation to its fit.

#' @export
sampler_fit.calibrate_sampler <- function(sampler, run) {
  control <- run$control
  restore <- save_rng()
  on.exit(restore())
  sampler <- next_stream(finish_job(unclass(sampler), control), control)
  target <- sampler$target
  runs <- with_pending_runs(sampler$runs, run)
  estimate <- sampler$status %||% sampler$earlier
  w <- usual_noise(sampler, runs, estimate)
  seen <- all_evaluations(runs, target, w)
  heights <- seen$values + log_prior_at(target$joint, seen$points)
  if (!any(heights > -Inf)) abort_no_likelihood(run)
  best <- which.max(heights)
  regions <- lapply(
    sampler$regions, refit_region, target, runs, sampler$most_nodes
  )
  regions <- Filter(function(region) !is.null(region$local), regions)
  forward <- forward_of(target, regions, runs, heights)
  modes <- region_modes(sampler, regions, seen, heights)
  top <- which.max(
    modes$values - space_log_jacobian(target$joint, modes$points)
  )
  map <- modes$points[top, , drop = FALSE]
  own <- seq_along(heights) > runs$n_inherited
  result <- estimate %||% no_estimate(seen$points, heights)
  result <- c(result[c(
    "draws", "log_weights", "log_z", "log_z_se", "ess", "pareto_k"
  )], list(
    problems = calibration_problems(sampler, control, runs), modes = modes,
    history = calibration_history(sampler), emulators = list(),
    points = seen$points[own, , drop = FALSE], values = seen$values[own],
    holdout = calibration_holdout(sampler$batches)
  ))
  forward$rows <- estimate$rows
  f <- if (length(regions) > 0L) {
    local_outputs(regions[[top]]$local, model_part(target, map))
  } else {
    run_outputs(runs, best)
  }
  chi_square <- noise_chi_square(
    target$noise, f, noise_values(target, noise_part(target, map))
  )
  has_peak <- length(sampler$search$peaks) > 0L || !is.null(estimate)
  emulator <- induced_emulator(forward, target, seen$points, heights)
  result$extra <- list(
    map = space_to_user(target$joint, map)[1L, ], y = sampler$noise$shape,
    times = run$layout$times, noise = sampler$noise$given, forward = forward,
    cv_error = forward$cv_error, approximate = FALSE, chi_square = chi_square,
    misfit = is_misfit(chi_square, length(target$noise$rows)) &
      (has_peak || NA),
    emulator = emulator, emulators = list(emulator),
    detail = confirmed_detail(sampler, result)
  )
  result$extra <- Filter(Negate(is.null), result$extra)
  fit <- new_fit(result, run, target$joint)
  fit$notes <- c(as.character(fit$notes), misfit_note(fit))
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
    "No support was found: the likelihood of `y` was zero at all ",
    format_count(run$n_runs), " points tried. Check that the outputs suit the ",
    "noise model, as counts and logs need positive ones, or give `init` a ",
    "point that fits.",
    class = "radis_no_support", data = list(run = run)
  )
}

usual_noise <- function(sampler, runs, estimate) {
  if (length(sampler$search$peaks) > 0L) {
    return(best_peak(sampler$search)$w)
  }
  rows <- utils::tail(seq_along(runs$keys), 200L)
  first_noise(sampler$target, run_outputs(runs, rows))
}

# Every run's log likelihood. One that was no draw is given the noise `w`.
all_evaluations <- function(runs, target, w) {
  noise <- do.call(rbind, lapply(runs$chunks, function(chunk) {
    chunk[["w"]] %||% matrix(w, nrow(chunk$u), target$q, byrow = TRUE)
  }))
  values <- in_pieces(nrow(noise), length(target$noise$shape), function(at) {
    true_log_likelihood(
      target, run_outputs(runs, at), noise[at, , drop = FALSE]
    )
  })
  list(points = cbind(run_points(runs), noise), values = values)
}

# The top of each region on its emulator, as the user's density has it.
region_modes <- function(sampler, regions, seen, heights) {
  target <- sampler$target
  heights_for_user <- heights - space_log_jacobian(target$joint, seen$points)
  if (length(regions) == 0L) {
    best <- which.max(heights_for_user)
    return(list(
      points = seen$points[best, , drop = FALSE], values = heights[best],
      mass = 1
    ))
  }
  points <- do.call(rbind, lapply(seq_along(regions), function(k) {
    region <- regions[[k]]
    rows <- region$nodes
    near <- seen$points[rows, , drop = FALSE]
    own <- log_shares(regions)[k] +
      proposal_log_density(region$proposal, near) -
      regions_log_density(regions, near, k) > log(0.5)
    start <- near[order(!own, -heights_for_user[rows])[1L], ]
    emulated_top(region, target, start)
  }))
  values <- log_prior_at(target$joint, points) +
    vapply(seq_along(regions), function(k) {
    local_log_likelihood(regions[[k]]$local, target, points[k, , drop = FALSE])
  }, 0)
  mass <- exp(log_shares(regions))
  status <- sampler$status
  if (!is.null(status) && is.null(sampler$stale) &&
    status$error > confirming_error) {
    w <- relative_weights(status$log_weights)
    mass <- vapply(
      seq_along(regions), function(k) sum(w[status$region == k]), 0
    )
  }
  list(points = points, values = values, mass = mass / sum(mass))
}

emulated_top <- function(region, target, start) {
  emulate <- function(u) {
    outputs <- local_outputs(region$local, u)
    fails <- log_chance_to_run(region, target, u) < log(0.5)
    replace(outputs, rep(fails, each = nrow(outputs)), NA_real_)
  }
  model <- seq_len(target$d)
  climb <- emulated_climb(
    target, emulate, to_chart(target$chart, start[model]), start[-model], 40L,
    tolerance = 1e-5, user_scale = TRUE
  )
  wrap_periodic(
    target$joint, t(c(from_chart(target$chart, climb$v), climb$noise$w))
  )
}

calibration_problems <- function(sampler, control, runs) {
  copied <- copied_columns(sampler$target$noise, runs)
  if (length(copied) > 0L) {
    return(paste0(
      "The model gives back column ", quote_names(copied), " of `y` exactly, ",
      "so it is not data. Set it to NA, and run again with this fit as `init`."
    ))
  }
  if (is_exact_fit(sampler$search)) {
    return(paste(
      "The model fits `y` to within rounding, so the posterior has no width.",
      "Give a larger noise, or a prior for it that stays away from zero."
    ))
  }
  reasons <- c(
    if (isTRUE(sampler$n_lost > 0L)) {
      "The model failed too often around a mode for it to be sampled."
    },
    if (is.null(sampler$status)) {
      if (!isTRUE(sampler$earlier$finished)) unfinished_problem(sampler$earlier)
    } else {
      c(
        estimate_problems(sampler$status), unseen_mode_problem(sampler, control)
      )
    },
    if (isTRUE(sampler$overflowed)) too_many_modes
  )
  with_remedy(reasons, paste(
    "Continue with update(fit, max_evals = ) and at least twice the model",
    "runs so far; narrower bounds or an `init` near the posterior also help.",
    "If the outputs are rough or random, use radis()."
  ))
}

unfinished_problem <- function(earlier) {
  if (is.null(earlier)) {
    "The run ended before it had an estimate."
  } else {
    "Its draws are from an unfinished run of an earlier version."
  }
}

unseen_mode_problem <- function(sampler, control) {
  if (isTRUE(sampler$stale)) {
    "A mode was found too late to be sampled well."
  } else if (!isTRUE(sampler$settled) &&
    !search_credible(sampler$search, sampler$target, control)) {
    "The search for modes did not finish, so one may have been missed."
  }
}

# A column of times under another name would pass for a perfect fit, and shrink
# an unknown noise.
copied_columns <- function(noise, runs) {
  y <- noise$shape
  if (!is.matrix(y) || nrow(y) < 3L || is.null(noise$prior)) {
    return(NULL)
  }
  outputs <- run_outputs(runs, utils::head(seq_along(runs$keys), 20L))
  same <- rowSums(outputs != c(y), na.rm = TRUE) == 0
  copied <- colSums(matrix(same, nrow(y))) == nrow(y) & colSums(!is.na(y)) > 2L
  (colnames(y) %||% seq_len(ncol(y)))[copied & !all(is.na(outputs))]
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
  data.frame(emulated = field("emulated"), actual = field("values"))
}

confirmed_detail <- function(sampler, result) {
  status <- sampler$status
  fine <- sampler$fine
  if (!is.null(fine) && length(result$problems) == 0L &&
    status$error < confirming_error) {
    list(
      draws = space_to_user(sampler$target$joint, fine$points),
      log_weights = fine$log_weights, error = status$error
    )
  }
}
