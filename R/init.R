# Where a run starts: the user's points, or an earlier fit.

# The draws of an earlier fit that start a run: enough to outline its modes.
n_fit_starts <- function(space) 10L * sum(space$free) + 10L

# Points to evaluate first, in working coordinates.
init_points <- function(init, space, most = n_fit_starts(space)) {
  if (is.null(init)) {
    return(NULL)
  }
  fits <- as_fits(init)
  if (!is.null(fits)) {
    each <- max(most %/% length(fits), 1L)
    return(do.call(rbind, lapply(fits, points_of_fit, space, each)))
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
