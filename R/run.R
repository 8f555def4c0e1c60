# A run is plain data: a sampler in its space, the batch that waits for the
# model, and the record of what the model gave. Nothing here calls the model.

max_model_runs <- 1e7

# `settings` is whatever defines the problem besides the space and the model. A
# checkpoint with other settings is refused.
new_run <- function(space, sampler, max_evals, tol = 0, batch_size = NULL,
                    on_error = "stop", seed = NULL, settings = sampler) {
  if (!is.null(batch_size)) {
    batch_size <- check_count(batch_size, "batch_size", max = max_model_runs)
  }
  control <- list(
    n_evals = 0L, batch_size = batch_size, threads = 1L,
    seed = check_seed(seed), search = "standard"
  )
  run <- list(
    format = stored_format, design = sampler_design(sampler), space = space,
    sampler = sampler, control = control,
    seeded = !is.null(seed), n_runs = 0L, n_rejected = 0L, batches = list(),
    problem = list(
      parameters = space[c("names", "user_lower", "user_upper", "periodic")],
      prior = fingerprint(space$prior), method = class(sampler),
      settings = fingerprint(list(settings, batch_size))
    )
  )
  run_limits(structure(run, class = "radis_run"), max_evals, tol, on_error)
}

run_limits <- function(run, max_evals, tol, on_error) {
  max_evals <- check_count(max_evals, "max_evals", max = max_model_runs)
  run$control$max_evals <- max_evals
  run$control$tol <- check_number(tol, "tol", min = 0, finite = FALSE)
  run$on_error <- check_choice(on_error, "on_error", c("stop", "reject"))
  run$stop_reason <- NULL
  run
}

# How hard to look for modes, and how many effective draws to make. NULL leaves
# either as it is.
run_goals <- function(run, search = NULL, min_ess = NULL) {
  if (!is.null(search)) {
    run$control$search <- check_choice(
      search, "search", c("standard", "local", "thorough")
    )
  }
  if (!is.null(min_ess)) {
    run$control$min_ess <- check_number(min_ess, "min_ess", min = 0)
  }
  run
}

# Steps the sampler until it waits for the model or stops. Here and in the other
# hot paths the class comes off, as each `$` would look for a method.
run_advance <- function(run) {
  run <- unclass(run)
  while (is.null(run$stop_reason) && length(run_todo(run)) == 0L) {
    if (is.null(run$pending)) {
      run <- run_ask(run)
    } else if (all(run$pending$done)) {
      run <- run_tell(run)
    } else {
      run$stop_reason <- "max_evals"
    }
  }
  `class<-`(run, "radis_run")
}

# The rows of the pending batch that the model has yet to run, within a budget
# that may have been cut since the batch was asked.
run_todo <- function(run) {
  rows <- which(!as.logical(run$pending$done))
  rows[seq_along(rows) <= run$control$max_evals - run$n_runs]
}

run_ask <- function(run) {
  run$sampler <- sampler_ask(run$sampler, run$control)
  points <- run$sampler[["points"]]
  if (NROW(points) == 0L) {
    run$stop_reason <- run$sampler[["stop_reason"]] %||% "max_evals"
    return(run)
  }
  pending <- new_pending(run, points)
  if (is.null(run$n_outputs)) {
    pending$offset[pending$offset < least_offset(run)] <- -Inf
    pending$done <- pending$offset == -Inf
  }
  run$pending <- pending
  run
}

# A batch that waits for the model. `offset` turns a log density into the
# sampler's target.
new_pending <- function(run, points, x = space_to_user(run$space, points)) {
  offset <- numeric(nrow(x))
  if (is.null(run$n_outputs)) offset <- space_log_offset(run$space, points, x)
  list(
    points = points, x = x, offset = offset, done = logical(nrow(x)),
    parts = list()
  )
}

# Solvers break at absurd values, so the model is not run where the prior is
# this far below its value at the best point, in logs. The limit moves as that
# point does.
prior_depth <- 150

least_offset <- function(run) {
  best <- run$witnesses$best$x
  if (is.null(run$space$prior) || is.null(best)) {
    return(-Inf)
  }
  u <- space_to_working(run$space, best)
  space_log_offset(run$space, u, best) - prior_depth
}

# Files an entry, as accept_results() makes it and a journal keeps it: the
# `values` of some `rows` of the pending batch, with NA for a rejected point.
# They stay in parts, so that a large batch is not copied for each one.
run_file <- function(run, filed) {
  run <- unclass(run)
  run[names(filed$learnt)] <- filed$learnt
  rows <- filed$rows
  values <- filed$values
  pending <- run$pending
  pending$done[rows] <- TRUE
  part <- list(rows, values)
  part$derived <- filed$derived
  pending$parts[[length(pending$parts) + 1L]] <- part
  run$pending <- pending
  run$n_runs <- run$n_runs + length(rows)
  run$n_rejected <- run$n_rejected + sum(failed_rows(values))
  run$first_rejection <- run$first_rejection %||% filed$reason
  `class<-`(note_witnesses(run, rows, values), "radis_run")
}

# A witness is an evaluation that recalls its random stream, so that a model can
# be checked against it. A run keeps two: its best and its latest.
note_witnesses <- function(run, rows, values) {
  height <- values[, 1L]
  # An output that nobody observed may be missing from a good run.
  height[is.na(height) & !failed_rows(values)] <- -.Machine$double.xmax
  finite <- which(is.finite(height))
  if (length(finite) == 0L) {
    return(run)
  }
  witness <- function(i) {
    list(
      seed = run$control$seed, index = run$control$n_evals + rows[i],
      value = values[i, ], x = run$pending$x[rows[i], , drop = FALSE]
    )
  }
  best <- finite[which.max(height[finite])]
  if (!isTRUE(height[best] <= run$witnesses$best$value[1L])) {
    run$witnesses$best <- witness(best)
  }
  run$witnesses$latest <- witness(finite[length(finite)])
  run
}

# Whether any run of the model has given a finite value.
has_succeeded <- function(run) !is.null(run$witnesses)

is_batch <- function(run) inherits(run$sampler, "invert_sampler")

is_prediction <- function(run) inherits(run$sampler, "predict_sampler")

pending_values <- function(run) {
  values <- matrix(NA_real_, nrow(run$pending$x), run$n_outputs %||% 1L)
  for (part in run$pending$parts) values[part[[1L]], ] <- part[[2L]]
  if (!is.null(run$n_outputs)) {
    return(values)
  }
  replace(values[, 1L], is.na(values), -Inf)
}

# The finished part of the pending batch, on the user's scale.
pending_evaluations <- function(run, values = pending_values(run)) {
  ran <- run$pending$done & run$pending$offset > -Inf
  batch <- list(x = run$pending$x[ran, , drop = FALSE])
  if (is.null(run$n_outputs)) batch$values <- values[ran]
  batch$derived <- pending_derived(run$pending, which(ran))
  batch
}

run_tell <- function(run) {
  pending <- run$pending
  values <- pending_values(run)
  # A forward model's outputs are large, so only its sampler keeps them.
  batch <- pending_evaluations(run, values)
  if (is.null(run$n_outputs) || (!is.null(batch$derived) && !is_batch(run))) {
    run$batches[[length(run$batches) + 1L]] <- batch
  }
  if (is.null(run$n_outputs)) values <- values + pending$offset
  run$control$n_evals <- run$control$n_evals + nrow(pending$x)
  run$sampler <- sampler_tell(run$sampler, pending$points, values, run$control)
  run$pending <- NULL
  run
}

run_evaluations <- function(run) {
  batches <- run$batches
  if (!is.null(run$pending)) {
    batches <- c(batches, list(pending_evaluations(run)))
  }
  field <- function(name) lapply(batches, `[[`, name)
  all <- list(x = do.call(rbind, field("x")), values = unlist(field("values")))
  all$derived <- stack_derived(field("derived"), vapply(field("x"), nrow, 0L))
  all
}

check_run <- function(run) {
  if (!inherits(run, "radis_run")) {
    abort("`run` must come from radis_start(), not be ", describe(run), ".")
  }
  open_run(run)
}

#' @export
print.radis_run <- function(x, ...) {
  check_format(x, "run")
  waiting <- length(run_todo(x))
  writeLines(c(
    paste0("A radisr run over ", toString(x$space$names)),
    paste0(
      "Model runs: ", format_count(x$n_runs), " of at most ",
      format_count(x$control$max_evals)
    ),
    if (waiting > 0L) paste0("Points still to run: ", format_count(waiting)),
    if (!is.null(x$stop_reason)) paste("Status:", describe_stop(x$stop_reason))
  ))
  invisible(x)
}

describe_stop <- function(stop_reason) {
  switch(stop_reason,
    tol = "stopped by tol, the precision asked for",
    max_evals = "stopped by max_evals, the limit on runs",
    max_time = "stopped by max_time, the limit on time",
    improper = "stopped as Z looks infinite",
    stalled = ,
    stuck = "stopped as more runs could not help",
    unfinished = "stopped before the end",
    paste("stopped by", stop_reason)
  )
}
