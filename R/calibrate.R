# radis_invert() for one observation. `call` holds its evaluated arguments.

invert_one <- function(call, tried = NULL) {
  data <- as_observation(call$y)
  noise <- call[["noise"]] %||% sigma_as_noise(call[["sigma"]], data$shape)
  noise <- self_contained(bind_noise(noise, data$shape))
  model <- new_model(
    call$forward, call$args, call$vectorized, "forward", length(data$y)
  )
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
  run <- run_goals(run, call$search, call$min_ess)
  if (!is.null(tried)) run <- adopt_first_runs(run, tried, call$checkpoint)
  drive_run(
    run, model, call$max_time, call$workers, call$threads, call$checkpoint,
    call$progress, call$eval_timeout
  )
}

most_nodes_of <- function(emulator) {
  most <- emulator$max_nodes
  as.integer(if (isTRUE(most < 1e6)) max(most, 50) else emulating$most_nodes)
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
    sigma <- call[["sigma"]]
    if (inherits(sigma, "radis_priors")) sigma <- sigma$blocks[[1L]]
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

# A table `y` is a batch unless the model's output has its shape. The batch is
# tried first, and stops at its first results if they have another length. Those
# then become the first runs of one observation.
invert_table <- function(call) {
  noise <- call[["noise"]]
  no_batch <- any(!is.null(noise$group), noise$family != "normal")
  if (no_batch || is_checkpoint_of_one(call$checkpoint)) {
    return(invert_one(call))
  }
  before <- session$last_run
  attempt <- function(code, gives_way) {
    withRestarts(
      withCallingHandlers(code, radis_error = function(e) {
        if (gives_way(e)) invokeRestart("radis_other", e)
      }),
      radis_other = identity
    )
  }
  batch <- attempt(invert_many(call), function(e) may_be_one(e, call))
  if (!inherits(batch, "error")) {
    return(batch)
  }
  if (!is.null(batch$run)) {
    session$last_run <- before
    return(invert_one(call, batch$run))
  }
  # If it is no table either, the batch's complaint was the one to make.
  fit <- attempt(invert_one(call), function(e) is_no_table(e, call))
  if (inherits(fit, "error")) stop(batch) else fit
}

is_no_table <- function(failure, call) {
  if (is.null(failure$run)) {
    return(!is_running())
  }
  strays <- unlist(lapply(failure$run$strays, `[[`, "results"), FALSE)
  length(strays) > 0L && (call$vectorized || NCOL(strays[[1L]]) == 1L)
}

is_running <- function() {
  any(vapply(sys.calls(), function(call) {
    identical(call[[1L]], quote(drive_run))
  }, NA))
}

# Does this error of the batch leave it open that `y` is one observation?
may_be_one <- function(failure, call) {
  data <- tryCatch(as_observation(call$y), radis_error = function(e) NULL)
  if (is.null(data)) {
    FALSE
  } else if (inherits(failure, "radis_model_error")) {
    any(vapply(failure$run$strays, fits_table, NA, data))
  } else {
    !is_running()
  }
}

# Any table will do: it may be the first rows from a solver that gave up, and if
# it is wrong, it is best refused as a table.
fits_table <- function(stray, data) {
  run <- list(layout = data$layout, witnesses = list())
  n <- nrow(stray$x)
  tables <- vapply(stray$results, function(x) min(NROW(x), NCOL(x)) > 1L, NA)
  (length(tables) == n && any(tables)) ||
    anyNA(read_outputs(stray$results, n, length(data$y), run)$faults)
}

is_checkpoint_of_one <- function(path) {
  is.character(path) && length(path) == 1L && file.exists(path) &&
    isTRUE(tryCatch(
    inherits(readRDS(path)$sampler, "calibrate_sampler"),
    error = function(e) FALSE, warning = function(w) FALSE
  ))
}

# The run, waiting on the batch's first points with their results filed.
adopt_first_runs <- function(run, tried, checkpoint) {
  run$control$seed <- tried$control$seed
  run$n_outputs <- length(run$sampler$noise$y)
  failed <- forward_runs(tried)$x
  parts <- c(
    if (nrow(failed) > 0L) {
      list(list(x = failed, results = rep(list(NA), nrow(failed))))
    },
    tried$strays
  )
  x <- do.call(rbind, lapply(parts, `[[`, "x"))
  parts <- lapply(parts, function(part) {
    part$rows <- find_runs(list(keys = point_keys(x)), part$x)
    part
  })
  run$pending <- list(
    points = space_to_working(run$space, x), x = x, offset = numeric(nrow(x)),
    done = logical(nrow(x)), parts = list()
  )
  run$first_rejection <- tried$first_rejection
  for (part in rev(parts)) run <- accept_results(
    run, part$rows, part$results
  )$run
  run$strays <- NULL
  run[c("fingerprint", "seconds")] <- list(tried$fingerprint, tried$seconds)
  # They were made a moment ago, so need no check.
  run$witnesses <- NULL
  store <- new_store(checkpoint)
  if (!is.null(store)) {
    lock_store(store)
    on.exit(unlock_store(store))
    write_checkpoint(store$path, run)
  }
  run
}
