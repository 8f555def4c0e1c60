# The run and the model of radis_invert() for one observation. `call` holds its
# evaluated arguments.

plan_one <- function(call) {
  data <- as_observation(call$y, call$keys, call$found)
  noise <- call[["noise"]] %||% sigma_as_noise(call[["sigma"]], data$shape)
  noise <- self_contained(bind_noise(noise, data$shape))
  # With ask and tell there is no model.
  model <- if (!is.null(call$forward)) {
    new_model(
      call$forward, call$args, call$vectorized, "forward", length(data$y)
    )
  }
  space <- inversion_space(call$lower, call$upper, call$prior, call$periodic)
  reused <- holds_runs(call$init)
  runs <- if (reused) {
    inherit_runs(call$init, space, model, data)
  } else {
    new_runs()
  }
  points <- if (!reused) init_points(call$init, space)
  sampler <- calibrate_sampler(
    space, noise, most_nodes_of(check_emulator(call$emulator)), runs, points
  )
  run <- new_run(
    space, sampler, call$max_evals %||% default_max_evals(length(space$lower)),
    call$tol, call$batch_size, call$on_error, call$seed,
    settings = problem_settings(
      call, sampler,
      if (!reused) init_points(call$init, unmapped_space(space))
    )
  )
  # Checkpoints of format 1 know the method by this name.
  run$problem$method <- "invert_sampler"
  run$layout <- data$layout
  list(run = run_goals(run, call$search, call$min_ess), model = model)
}

# Fitting a process costs the cube of its nodes.
default_most_nodes <- 500L

most_nodes_of <- function(emulator) {
  most <- emulator$max_nodes
  as.integer(if (isTRUE(most < 1e6)) max(most, 50) else default_most_nodes)
}

# What a checkpoint must agree with. A call that format 1 could hold is
# described just as it was then.
problem_settings <- function(call, sampler, points) {
  noise <- sampler$noise
  known <- if (length(sampler$runs$keys) > 0L) {
    run_points(sampler$runs)
  } else {
    matrix(0, 0L, sampler$target$d)
  }
  data <- noise[!names(noise) %in% c("simulate", "given")]
  if (is.null(call[["noise"]]) && !is.matrix(noise$shape)) {
    sigma <- as_setting(call[["sigma"]])
    level <- if (is.null(noise$prior)) {
      list(scale = noise$settings$sd$fixed)
    } else {
      list(scale = rep(1, length(noise$y)), prior = sigma)
    }
    level$root <- noise$root
    y <- matrix(call$y, 1L, dimnames = list(NULL, names(call$y)))
    data <- list(single = TRUE, y = y, noise = level, pattern = 1L)
  }
  list(data, call$emulator, FALSE, known, points)
}
