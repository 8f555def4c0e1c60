# Reads the forward emulators of format 2. Those have `parts`, each a spline for
# one region, and a `rough` spline for the rest. Its numbers are the format's.

outputs_of_format_2 <- function(forward, u) {
  serving <- serving_part(forward, u)
  out <- matrix(NA_real_, length(forward$rough$scale$centre), nrow(u))
  for (at in split(
    seq_len(nrow(u)), list(serving, seq_len(nrow(u)) %/% 2000L), TRUE
  )) {
    k <- serving[at[1L]]
    part <- if (k > 0L) forward$parts[[k]] else forward$rough
    out[, at] <- spline_outputs(part, u[at, , drop = FALSE])
  }
  out
}

# A region's `fence` has runs that did or did not fail, and the nearest of each
# gives the odds.
log_chance_of_format_2 <- function(forward, u) {
  serving <- serving_part(forward, u)
  out <- numeric(nrow(u))
  for (k in setdiff(serving, 0L)) {
    region <- forward$parts[[k]]$region
    if (is.null(region$fence)) next
    axes <- function(u) region_axes(region, forward, u, region$proposal$bent)
    nodes <- axes(region$fence$u)
    z <- axes(u[serving == k, , drop = FALSE])
    nearest <- function(rows) {
      squared <- squared_distances(z, nodes[rows, , drop = FALSE])
      pmax(apply(squared, 1L, min), 1e-300)
    }
    ran <- region$fence$ran
    out[serving == k] <- -log1p(nearest(ran) / nearest(!ran))
  }
  out
}

# Which part serves each row of `u`, or 0 for the rough one.
serving_part <- function(forward, u) {
  far <- vapply(forward$parts, function(part) {
    squares <- lapply(part$region$proposal, function(layer) {
      rowSums(region_axes(part$region, forward, u, layer)^2)
    })
    sqrt(pmin(squares$bent, 2 * squares$tails)) / (sqrt(forward$d) + 4)
  }, numeric(nrow(u)))
  max.col(-cbind(2, matrix(far, nrow(u))), "first") - 1L
}

# The model's parameters in standard deviations of the region.
region_axes <- function(region, forward, u, layer) {
  points <- cbind(u, matrix(region$w, nrow(u), forward$q, byrow = TRUE))
  z <- crossprod(chart_axes(layer$chart, points) - layer$centre, layer$whiten)
  z[, forward$q + seq_len(forward$d), drop = FALSE]
}

# A column for each row of `u`.
chart_axes <- function(chart, u) {
  u <- t(u)
  at <- chart$periodic
  u[at, ] <- u[at, ] - round(u[at, ] - chart$centre[at])
  v <- u / chart$plain_unit
  at <- chart$logs
  sign <- chart$sign[at]
  distance <- chart$offset[at] + ((sign < 0) + sign * u[at, ])
  v[at, ] <- sign * log(pmax(distance, 1e-300)) / chart$log_unit[at]
  v
}

squared_distances <- function(a, b) {
  Reduce(`+`, lapply(seq_len(ncol(a)), function(j) {
    outer(a[, j], b[, j], "-")^2
  }))
}

spline_outputs <- function(part, u) {
  v <- chart_axes(part$chart, u) - part$centre
  z <- t(v * exp(part$theta[seq_len(nrow(v))]))
  squared <- squared_distances(z, part$spline$z)
  rise <- squared / (1 + sqrt(1 + squared))
  scores <- (rise * rise * (1.5 + rise)) %*% part$weights$kernel +
    cbind(1, t(v)) %*% part$to_plane %*% part$weights$plane
  scale <- part$scale
  outputs <- tcrossprod(scale$loadings, scores) + scale$centre
  outputs[scale$logs, ] <- exp(outputs[scale$logs, ])
  pmax(outputs, scale$least)
}
