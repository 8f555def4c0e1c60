# Where a run starts: the user's points, or an earlier fit.

# Points to evaluate first, in working coordinates.
init_points <- function(init, space, most = 10L * sum(space$free) + 10L) {
  if (is.null(init)) {
    return(NULL)
  }
  if (inherits(init, "radis")) {
    return(points_of_fit(init, space, most))
  }
  x <- init_matrix(init, space)
  outside <- which(!within_bounds(space, x))
  if (length(outside) > 0L) {
    abort(
      "`init` must lie within the bounds, and its point ", outside[1L], " (",
      format_point(x[outside[1L], , drop = FALSE]), ") does not."
    )
  }
  if (nrow(x) > 0L) space_to_working(space, off_the_edge(space, x))
}

# The fixed parameters may be left out.
init_matrix <- function(init, space, arg = "init") {
  given <- colnames(init) %||% names(init)
  width <- if (is.null(dim(init))) length(init) else ncol(init)
  whole <- all(space$names %in% given) ||
    (is.null(given) && width == length(space$names))
  if (whole) {
    return(as_points(init, space$names, arg))
  }
  free <- as_points(init, space$names[space$free], arg)
  x <- space_to_user(space, free * 0)
  x[, space$free] <- free
  complete_shares(space, x)
}

# The bound of a half-infinite axis is infinitely far away in its log.
off_the_edge <- function(space, x) {
  at <- which(space$free)
  for (j in which(space$side != 0)) {
    edge <- x[, at[j]] == space$origin[j]
    step <- exp(space$centre[j] - 5 * space$scale[j])
    x[edge, at[j]] <- space$origin[j] + space$side[j] * step
  }
  x
}

within_bounds <- function(space, x) {
  outside <- t(x) < space$user_lower | t(x) > space$user_upper
  outside[which(space$free)[space$periodic], ] <- FALSE
  colSums(outside) == 0 & within_constraints(space, x)
}

# The fit's draws at even steps through their weights, which covers its modes.
points_of_fit <- function(fit, space, most) {
  check_format(fit, "fit")
  if (!all(space$names[space$free] %in% colnames(fit$draws))) {
    abort(
      "`init` is a fit of the parameters ", quote_names(colnames(fit$draws)),
      ", but this run has ", quote_names(space$names), "."
    )
  }
  x <- fit$draws
  log_weights <- fit$log_weights
  if (!any(log_weights > -Inf)) {
    x <- fit$evaluations$x
    log_weights <- fit$evaluations$values
  }
  x <- init_matrix(x[, space$names[space$free], drop = FALSE], space)
  log_weights[!within_bounds(space, x)] <- -Inf
  if (!any(log_weights > -Inf)) {
    abort("The fit in `init` has no weight within `lower` and `upper`.")
  }
  total <- cumsum(exp(log_weights - max(log_weights)))
  steps <- (seq_len(most) - 0.5) / most * total[length(total)]
  rows <- unique(findInterval(steps, total) + 1L)
  space_to_working(space, x[rows, , drop = FALSE])
}

# The evaluations of an earlier fit, if it has this model's code and data, as
# values of this run's target. `witness` is one of them, for verify_model().
inherit_evaluations <- function(init, space, model) {
  if (!inherits(init, "radis") || is.null(model)) {
    return(NULL)
  }
  run <- check_format(init, "fit")$run
  if (is.null(run$model) || !identical(run$space$names, space$names) ||
    !identical(run$fingerprint, model_fingerprint(bind_model(model, space)))) {
    return(NULL)
  }
  known <- run_evaluations(run)
  inside <- within_bounds(space, known$x)
  x <- known$x[inside, , drop = FALSE]
  points <- space_to_working(space, x)
  values <- known$values[inside] + space_log_offset(space, points, x)
  known$derived <- known$derived[inside, , drop = FALSE]
  known[c("x", "values")] <- list(x, known$values[inside])
  witness <- if (any(values > -Inf)) {
    witness_within(space, run, known, which.max(values))
  }
  if (!is.null(witness)) {
    list(
      points = points, values = values, evaluations = known, witness = witness
    )
  }
}

# Only the run's own witnesses recall their random streams. Any other point
# will do for a model that draws no random numbers.
witness_within <- function(space, run, known, best) {
  Find(function(witness) within_bounds(space, witness$x), run$witnesses) %||%
    if (!run$model$random) {
      list(
        seed = 0L, index = 0L, value = known$values[best],
        x = known$x[best, , drop = FALSE]
      )
    }
}
