# Whether a table `y` is one observation or a batch of them.

# A table `y` is a batch unless the model's output has its shape. The batch is
# tried first, and stops at its first results if they have another length. Those
# then become the first runs of one observation.
invert_table <- function(call) {
  if (is_checkpoint_of_one(call$checkpoint)) {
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
