# Any likelihood as a local least-squares problem. Near the output `f`, a step
# `s` of the parameters gains b'As - |As|^2 / 2, where A is the geometry's
# `slopes` and b is its `residual`: one number for each direction of the
# Jacobian, in units of the noise.

# `jacobian` has a row for each output, and `x` holds the noise's parameters.
local_geometry <- function(noise, f, x, jacobian) {
  if (noise$family == "custom") {
    return(custom_geometry(noise, f, x, jacobian))
  }
  whitened <- whiten_changes(noise, noise_slopes(noise, f, x), jacobian)
  parts <- La.svd(replace(whitened, !is.finite(whitened), 0), nu = 0L)
  size <- parts$d[parts$d > 1e-11 * parts$d[1L]]
  axes <- parts$vt[seq_along(size), , drop = FALSE]
  list(
    slopes = size * axes, x = x,
    directions = observed_rows(noise, jacobian) %*% t(axes / size)
  )
}

# The residual at any output, along the geometry's directions.
geometry_residual <- function(noise, geometry, f) {
  x <- geometry$x
  residual <- if (noise$family == "custom") {
    steps <- geometry$directions
    values <- noise_log_likelihood(noise, f + cbind(steps, -steps), x)
    gradient <- drop(matrix(values, ncol = 2L) %*% c(0.5, -0.5))
    geometry$mixing %*% replace(gradient, !is.finite(gradient), 0)
  } else {
    crossprod(geometry$directions, noise_slopes(noise, f, x)$gradient)
  }
  replace(c(residual), !is.finite(residual), 0)
}

# A custom likelihood is known by its differences along the Jacobian.
custom_geometry <- function(noise, f, x, jacobian) {
  d <- ncol(jacobian)
  axes <- t(La.svd(
    observed_rows(noise, jacobian) / rough_scale(noise, f), nu = 0L, nv = d
  )$vt)
  size <- probe_steps(noise, f, x, jacobian %*% axes, 0.01)$size
  steps <- jacobian %*% t(size * t(axes))
  values <- noise_log_likelihood(noise, f + tcrossprod(steps, stencil(d)), x)
  parts <- eigen(read_stencil(values, d)$curvature, symmetric = TRUE)
  root <- sqrt(pmax(abs(parts$values), 1e-13 * abs(values[1L]), 1e-12))
  list(
    slopes = root * crossprod(parts$vectors, t(axes) / size), x = x,
    directions = steps, mixing = t(parts$vectors) / root
  )
}

# The size of the nearby residuals, as a first guess at each output's noise.
rough_scale <- function(noise, f) {
  gaps <- abs(noise$y - f)[noise$rows]
  width <- min(11L, length(gaps) - (length(gaps) + 1L) %% 2L)
  pmax(
    stats::runmed(gaps, width, endrule = "constant"), 1e-6 * mean(gaps), 1e-150
  )
}

# For each column of `changes`, a multiple of at most `most` over which the log
# likelihood is about quadratic, and its second difference there.
probe_steps <- function(noise, f, x, changes, most) {
  level <- noise_log_likelihood(noise, matrix(f), x)
  # About a quarter of a standard deviation, unless rounding would hide that.
  wanted <- max(0.06, 1e-7 * abs(level))
  size <- rep(most, ncol(changes))
  bend <- numeric(ncol(changes))
  open <- seq_along(size)
  for (pass in 1:6) {
    steps <- changes[, open, drop = FALSE] * rep(size[open], each = length(f))
    values <- noise_log_likelihood(noise, f + cbind(steps, -steps), x)
    bend[open] <- abs(2 * level - rowSums(matrix(values, ncol = 2L)))
    bend[is.nan(bend)] <- Inf
    open <- which(bend > 4 * wanted)
    if (length(open) == 0L || pass == 6L) break
    size[open] <- size[open] *
      ifelse(bend[open] < Inf, sqrt(wanted / bend[open]), 0.03)
  }
  list(size = size, bend = replace(bend, bend == Inf, wanted))
}

# The squared distance between two outputs in units of the noise, from the bend
# of the log likelihood between them.
output_distance <- function(noise, f, g, x) {
  values <- noise_log_likelihood(noise, cbind(f, g, (f + g) / 2), x)
  distance <- abs(8 * values[3L] - 4 * (values[1L] + values[2L]))
  if (is.finite(distance)) max(distance, abs(values[1L] - values[2L])) else Inf
}
