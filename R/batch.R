# radis_invert() for many observations. `call` holds its evaluated arguments.
invert_many <- function(call) {
  y <- call$y
  data <- list(single = length(dim(y)) < 2L, y = as_observations(y))
  data$noise <- as_noise(call[["sigma"]], ncol(data$y))
  data$pattern <- band_patterns(data$y)
  model <- new_model(
    call$forward, call$args, call$vectorized, "forward", ncol(data$y)
  )
  space <- inversion_space(call$lower, call$upper, call$prior, call$periodic)
  d <- length(space$lower)
  reused <- inherits(call$init, c("radis_batch", "radis_inversion"))
  store <- if (reused) {
    inherit_store(call$init, space, model)
  } else {
    new_store_of_runs(d, data$noise$scale)
  }
  points <- if (!reused) init_points(call$init, space)
  sampler <- invert_sampler(
    data, with_noise_level(space, data$noise), d, check_emulator(call$emulator),
    check_flag(call$approximate, "approximate"), store, points
  )
  each <- if (data$single || call$approximate) 0 else 150 * nrow(data$y)
  run <- new_run(
    space, sampler,
    call$max_evals %||% min(default_max_evals(d) + each, max_model_runs),
    call$tol, call$batch_size, call$on_error, call$seed,
    settings = list(data, call$emulator, call$approximate, store$x, points)
  )
  run <- run_goals(run, call$search, call$min_ess)
  drive_run(
    run, model, call$max_time, call$workers, call$threads, call$checkpoint,
    call$progress, call$eval_timeout
  )
}
