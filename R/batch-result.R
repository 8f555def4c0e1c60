# From the sampler of many observations to a batch, and to one observation's
# fit.

#' @export
sampler_fit.invert_sampler <- function(sampler, run) {
  if (all(sampler$store$failed)) {
    abort(
      "The first round of model runs is not finished, so there is no result. ",
      "Continue it with update()."
    )
  }
  if (is.null(sampler$check)) sampler <- refit_forward(sampler, run$control)
  sampler <- with_emulated_basis(sampler)
  forward <- forward_emulator(sampler, run$space)
  solved <- if (!sampler$approximate) {
    solve_members(sampler, run)
  } else if (!sampler$data$single) {
    solve_scene(sampler, run$control)
  }
  if (sampler$data$single) {
    return(member_fit(run, sampler, forward, solved$solutions[[1L]], 1L))
  }
  new_batch(run, forward, solved)
}

# The basis may have grown with a check's runs, which the emulator has not seen.
with_emulated_basis <- function(sampler) {
  width <- ncol(sampler$fitted$model$weights)
  sampler$store$basis <- sampler$store$basis[, seq_len(width), drop = FALSE]
  sampler
}

forward_emulator <- function(sampler, space) {
  store <- sampler$store
  fitted <- sampler$fitted
  loadings <- store$basis * store$scale
  by_band <- sqrt(
    pmax(rowSums((loadings %*% fitted$error_moments) * loadings), 0)
  )
  # The error of an output that is typical of the design.
  middle <- store$centre * store$scale
  if (!is.null(store$link)) {
    by_band <- (from_link(store$link, middle + by_band) -
      from_link(store$link, middle - by_band)) / 2
  }
  list(
    model = fitted$model, link = store$link, space = space, loadings = loadings,
    centre = stats::setNames(middle, colnames(sampler$data$y)),
    with_level = !is.null(sampler$data$noise$prior), cv_error = by_band,
    relative_error = fitted$relative_error, error = fitted$error,
    ranges = sampler$ranges
  )
}

# The sampler as it was when it made a batch of any format.
batch_sampler <- function(batch) {
  sampler <- batch$run$sampler
  if (batch$format == 1L) {
    sampler <- sampler_rebuild(sampler_ledger(sampler), batch$run)
  }
  forward <- batch$forward
  sampler$kernel <- forward$model$kernel
  sampler$fitted <- list(
    model = forward$model, error = forward$error %||% 0,
    relative_error = forward$relative_error %||% 0
  )
  if (sampler$approximate) with_emulated_basis(sampler) else sampler
}

# Observation i, wherever it is held.
observation_at <- function(sampler, i) {
  if (is.null(sampler$data$staged)) {
    return(data_rows(sampler$data, i))
  }
  ranges <- block_ranges(sampler$data)
  k <- findInterval(i, ranges[, 1L])
  block_rows(scene_block(sampler, k), i - ranges[k, 1L] + 1)
}

# A scene keeps no draws, so its `solution` is NULL, and is made here.
member_fit <- function(run, sampler, forward, solution, i) {
  block <- observation_at(sampler, i)
  member <- sampler$problems[[i]]
  engine <- local_engine(sampler, run$control, own = !sampler$approximate)
  if (is.null(solution)) {
    solution <- emulated_solution(
      solve_rows(engine, block, ess = 2000, draws = 1000), 1L
    )
    solution$problems <- standing_doubts(solution, sampler)
  }
  channels <- block_channels(sampler, block)
  channels$own <- own_runs(list(member))
  custom <- is_custom(sampler$data)
  if (custom) channels[c("custom", "noises")] <- NULL
  posterior <- cpp_scene_emulator(engine$pointer, channels)
  forward$model <- posterior$forward
  forward$covariates <- block$covariates
  if (custom) {
    posterior$custom <- custom_posterior_parts(sampler, forward, block)
  }
  space <- sampler$space
  emulated <- unlist(lapply(member$batches, `[[`, "log_emulated"))
  points <- member$draws %||% solution$points[0L, , drop = FALSE]
  values <- drawn_values(member)
  likelihood <- values - log_prior_at(space, points)
  history <- member$history %||% matrix(0, 0L, 5L)
  history[!is.finite(history[, 3L]), 3:5] <- NA
  n_evals <- history[, if (sampler$data$single) 2L else 1L]
  estimate <- solution$estimate
  approximate <- solution$approximate == 1
  result <- c(estimate[c("log_weights", "log_z", "ess", "pareto_k")], list(
    draws = solution$points, problems = solution$problems,
    log_z_se = if (approximate) NA_real_ else estimate$log_z_se,
    history = data.frame(
      iteration = seq_len(nrow(history)), n_evals = n_evals, n_nodes = n_evals,
      log_z = history[, 3L], log_z_se = history[, 4L], ess = history[, 5L]
    ),
    emulators = list(list(
      spec = sampler$emulator, model = posterior, nodes = points,
      values = values
    )),
    # `evaluations` holds the likelihood, as it does for any model with a prior.
    points = points, values = replace(likelihood, is.nan(likelihood), -Inf),
    holdout = data.frame(emulated = as.double(emulated), actual = values),
    extra = list(
      map = space_to_user(space, t(solution$map))[1L, ], y = block$y[1L, ],
      forward = forward, cv_error = sqrt(mean(forward$cv_error^2)),
      approximate = approximate, misfit = solution$misfit %||% NA,
      chi_square = solution$chi_square %||% NA_real_,
      noise = noise_of_row(sampler$data$noise, block), check = sampler$check,
      detail = if (!approximate) member_detail(engine, i),
      search = search_effort(run$control)
    )
  ))
  fit <- new_fit(result, run, space)
  class(fit) <- c("radis_inversion", class(fit))
  fit
}

new_batch <- function(run, forward, solved) {
  sampler <- run$sampler
  labels <- rownames(sampler$data$y)
  for (name in if (!is.null(labels)) names(batch_fields)) {
    if (is.matrix(solved[[name]])) {
      rownames(solved[[name]]) <- labels
    } else {
      names(solved[[name]]) <- labels
    }
  }
  batch <- structure(
    c(solved, list(
      n_evals = run$n_runs, stop_reason = run$stop_reason %||% "unfinished",
      cv_error = sqrt(mean(forward$cv_error^2)), check = sampler$check,
      forward = forward, run = run, format = stored_format
    )),
    class = "radis_batch"
  )
  if (mostly_misfits(solved$tally)) {
    warn(misfit_alarm(solved$tally), class = "radis_misfit")
  }
  doubts <- batch_doubts(batch)
  if (length(doubts) > 0L) {
    warn(paste(doubts, collapse = " "), class = "radis_unreliable")
  }
  batch
}

mostly_misfits <- function(tally) {
  counts <- as.list(tally$counts)
  counts$misfit > (counts$all - counts$empty) / 2
}

misfit_alarm <- function(tally) {
  counts <- as.list(tally$counts)
  paste0(
    "Most observations are misfits: no parameters explain ",
    format_count(counts$misfit), " of ",
    format_count(counts$all - counts$empty), ". ", misfit_causes
  )
}

batch_doubts <- function(batch) {
  counts <- as.list(batch$tally$counts)
  fitting <- counts$all - counts$empty - counts$misfit
  if (!batch$run$sampler$approximate) {
    return(if (counts$reliable < fitting) {
      paste0(
        format_count(fitting - counts$reliable), " of ",
        format_count(counts$all), " observations are not reliable: see ",
        "`batch$reliable`, and print `batch[[i]]` for why. ",
        "update(batch, max_evals = ) spends more model runs on them."
      )
    })
  }
  check <- batch$check
  c(
    if (is.null(check) || isTRUE(check$error > poor_scene_error)) {
      paste(
        "The approximation of the model is not shown to be good enough.",
        describe_check(check), "Continue with update(batch, max_evals = ),",
        "narrow the bounds, raise `max_nodes` in emulator_gp(), or use",
        "`approximate = FALSE`."
      )
    },
    if (batch$forward$relative_error > trusted_error) poor_emulator,
    if (counts$rough > rough_share * fitting) {
      paste0(
        format_count(counts$rough), " posteriors were hard to sample, and ",
        "their summaries are rough: see `$ess`."
      )
    }
  )
}
