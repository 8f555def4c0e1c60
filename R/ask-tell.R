#' Sample a model that runs outside R
#'
#' The steps of [radis()] or, with `y`, of [radis_invert()] for one
#' observation, for a model that you run yourself: in another program, on a
#' cluster or in a laboratory. The run is a plain value, so you can save it with
#' [saveRDS()] between steps.
#'
#' You may tell the points of a batch in any order, and a few at a time.
#' `radis_ask()` then gives those that remain. Points that went through a text
#' file need at least 7 significant digits.
#'
#' @inheritParams radis
#' @param run A run from `radis_start()`, `radis_tell()` or [radis_last_run()].
#'   `radis_result()` also takes the name of a checkpoint file.
#' @param x Points from `radis_ask()`, as a matrix or data frame.
#' @param values The log density at each row of `x`: with a `prior`, the log
#'   likelihood. To keep derived quantities, give a data frame or list with
#'   that as `log_density`, or a list of one such list for each row. With `y`,
#'   the model's outputs: a matrix with a row for each point, or a list with
#'   what `forward` would give at each.
#' @param y,sigma,noise,keys One observation and its noise, as for
#'   [radis_invert()]. A key that holds numbers must be named in `keys`, unless
#'   it is `time`.
#' @return
#' * `radis_start()` and `radis_tell()`: the run, of class `"radis_run"`.
#' * `radis_ask()`: a matrix of points to evaluate, one a row, or `NULL` once
#'   the run has ended. [update()][update.radis] can then raise its budget.
#' * `radis_result()`: the fit so far, as from [radis()] or [radis_invert()].
#' @examples
#' simulator <- function(x) -rowSums(x^2) / 2
#' run <- radis_start(c(a = -5, b = -5), c(5, 5), max_evals = 500, seed = 1)
#' while (!is.null(x <- radis_ask(run))) {
#'   run <- radis_tell(run, x, simulator(x))
#' }
#' radis_result(run)
#'
#' run <- radis_start(c(top = 0, rate = 0), c(60, 3), y = BOD$demand, sigma = 2)
#' while (!is.null(x <- radis_ask(run))) {
#'   outputs <- x[, "top"] * (1 - exp(-outer(x[, "rate"], BOD$Time)))
#'   run <- radis_tell(run, x, outputs)
#' }
#' radis_result(run)
#' @export
radis_start <- function(lower = NULL, upper = NULL, prior = NULL, init = NULL,
                        periodic = NULL, max_evals = NULL, tol = 0.02,
                        batch_size = NULL, emulator = emulator_gp(),
                        node_rule = NULL, on_error = c("stop", "reject"),
                        threads = NULL, seed = NULL, search = "standard",
                        min_ess = NULL, y = NULL, sigma = NULL, noise = NULL,
                        keys = NULL) {
  if (!all(vapply(list(y, sigma, noise, keys), is.null, NA))) {
    return(start_inversion(mget(names(formals()))))
  }
  space <- new_space(lower, upper, prior, periodic, transform = TRUE)
  run <- auto_run(
    space, NULL, init, max_evals, tol, batch_size, emulator, node_rule,
    on_error, seed
  )
  run$control$threads <- check_threads(threads)
  run_advance(run_goals(run, search, min_ess))
}

start_inversion <- function(call) {
  if (is.null(call[["y"]])) {
    abort("`sigma`, `noise` and `keys` describe data, so give those as `y`.")
  }
  if (!is.null(call$node_rule)) {
    abort("`node_rule` is for a log density. With `y`, leave it out.")
  }
  check_noise_given(call[["sigma"]], call[["noise"]])
  check_one_table(call$y, call$keys)
  run <- plan_table(call)$run
  run$batches <- lent_derived(call$init)
  run$n_outputs <- length(run$sampler$noise$y)
  run$control$threads <- check_threads(call$threads)
  run_advance(run)
}

#' @rdname radis_start
#' @export
radis_ask <- function(run) {
  run <- run_advance(check_run(run))
  rows <- run_todo(run)
  if (length(rows) > 0L) run$pending$x[rows, , drop = FALSE]
}

#' @rdname radis_start
#' @export
radis_tell <- function(run, x, values) {
  run <- run_advance(check_run(run))
  rows <- match_asked(run, as_points(x, run$space$names, "x"))
  results <- if (is.null(run$n_outputs)) {
    told_densities(values, length(rows), run$space$names)
  } else {
    told_outputs(values, length(rows))
  }
  if (length(rows) == 0L) {
    return(run)
  }
  accepted <- accept_results(run, rows, results)
  if (!is.null(accepted$failure)) abort_failure(accepted$failure, accepted$run)
  job <- list2env(list(run = accepted$run))
  review_round(job)
  run_advance(job$run)
}

# A list has a result for each point. Anything else has a row for each, or is
# the output of the only one.
told_outputs <- function(values, n) {
  each <- is.list(values) && !is.data.frame(values) &&
    !"output" %in% names(values)
  if (each && length(values) != n) {
    abort(
      "As a list, `values` must have an output for each of the ", n,
      " rows of `x`, not ", length(values), "."
    )
  }
  if (each) unname(values) else list(values)
}

# `values` as the results of one call at all `n` points, or of a call at each.
told_densities <- function(values, n, parameters) {
  if ("log_density" %in% colnames(values)) values <- as.data.frame(values)
  if (has_derived(values)) {
    densities <- values[["log_density"]]
    # A table of results often holds the points too.
    results <- list(as.list(values)[!names(values) %in% parameters])
  } else if (is.list(values) && any(vapply(values, has_derived, NA))) {
    densities <- numeric(length(values))
    results <- values
  } else {
    values <- as_plain(values)
    if (is.list(values) && all(lengths(values) == 1L)) {
      values <- unlist(lapply(values, as_plain))
    }
    densities <- values
    results <- list(values)
  }
  if (!has_shape(as_plain(densities), n, 1L)) {
    abort(
      "`values` must be numeric, with a result for each of the ", n,
      " rows of `x`, not ", describe(densities), "."
    )
  }
  results
}

#' @rdname radis_start
#' @export
radis_result <- function(run) {
  if (is.character(run)) {
    checkpoint <- new_checkpoint(run)
    if (!file.exists(checkpoint$path)) {
      abort("There is no checkpoint \"", run, "\".")
    }
    run <- replay_journal(load_checkpoint(checkpoint), checkpoint$journal)
  }
  run_result(check_run(run))
}

# The row of the pending batch for each row of `x`.
match_asked <- function(run, x) {
  todo <- run_todo(run)
  if (length(todo) == 0L) {
    abort("The run has ended. To go on, raise its `max_evals` with update().")
  }
  asked <- run$pending$x[todo, , drop = FALSE]
  if (identical(x, asked)) {
    return(todo)
  }
  asked <- t(asked)
  slack <- 1e-6 * pmax(abs(asked), 1e-8 * apply(abs(asked), 1L, max), 1e-300)
  rows <- integer(nrow(x))
  for (i in seq_along(rows)) {
    distance <- colSums(((asked - x[i, ]) / slack)^2)
    distance[rows] <- Inf
    rows[i] <- which.min(distance)
    if (distance[rows[i]] > nrow(asked)) {
      abort(
        "Row ", i, " of `x` (", format_point(x[i, , drop = FALSE]), ") is not ",
        "a point that the run waits for. Tell each point from radis_ask() ",
        "once, with at least 7 significant digits."
      )
    }
  }
  todo[rows]
}
