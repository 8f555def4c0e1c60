# The steps of a climb, from its local model of the residuals and the prior.

# Near the top of a fit that leaves large residuals, Gauss-Newton can put the
# curvature far too high, and more so if the noise follows the parameters. The
# change of the gradient since the last Jacobian shows that, and the slopes are
# then flattened along the way that the climb has come.
flatten_slopes <- function(climb) {
  before <- climb$before
  gradient <- drop(climb$residual %*% climb$slopes)
  climb$before <- list(v = climb$v, gradient = gradient, near = climb$near)
  climb$flat <- NULL
  if (!climb$near || !isTRUE(before$near)) {
    return(climb)
  }
  step <- climb$v - before$v
  along <- drop(climb$slopes %*% step)
  share <- sum(step * (before$gradient - gradient)) / sum(along^2)
  if (!isTRUE(share < 0.5 && sum(along^2) > 0.25)) {
    return(climb)
  }
  root <- sqrt(max(share, climbing$least_curvature))
  along <- climb$flat <- along / sqrt(sum(along^2))
  climb$slopes <- climb$slopes -
    (1 - root) * along %o% drop(along %*% climb$slopes)
  climb$residual <- climb$residual +
    (1 / root - 1) * along * sum(along * climb$residual)
  climb$hope <- propose_step(climb, climbing$most_radius)$gain
  climb
}

# The best step within `radius` and the box, under the local model.
propose_step <- function(climb, radius) {
  gradient <- drop(climb$residual %*% climb$slopes) + climb$prior$gradient
  curvature <- crossprod(climb$slopes) + climb$prior$curvature
  low <- climbing$towards_bound * pmin(climb$box$lower - climb$v, 0)
  high <- climbing$towards_bound * pmax(climb$box$upper - climb$v, 0)
  step <- numeric(length(gradient))
  free <- freeable <- rep(TRUE, length(step))
  repeat {
    pull <- gradient - drop(curvature %*% (step * !free))
    solved <- damped_step(
      curvature[free, free, drop = FALSE], pull[free], radius
    )
    step[free] <- solved$step
    room <- ifelse(step < 0, low, high) / step
    room[!free | step == 0] <- Inf
    first <- which.min(room)
    if (room[first] < 1) {
      step[first] <- if (step[first] < 0) low[first] else high[first]
      free[first] <- FALSE
      next
    }
    # With others held at their bounds, one that was held may want to go back.
    pull <- gradient - drop(curvature %*% step) - solved$damping * step
    back <- !free & freeable & pull * ifelse(step == high, -1, 1) > 0
    if (!any(back)) break
    first <- which.max(abs(pull) * back)
    free[first] <- TRUE
    freeable[first] <- FALSE
  }
  gain <- sum(step * gradient) - sum(step * (curvature %*% step)) / 2
  c(
    solved[c("damping", "inverse")], list(step = step, free = free, gain = gain)
  )
}

damped_step <- function(curvature, gradient, radius) {
  if (length(gradient) == 0L) {
    return(list(step = numeric(), damping = 0, inverse = curvature))
  }
  parts <- eigen(curvature, symmetric = TRUE)
  values <- pmax(parts$values, 1e-15 * parts$values[1L], 1e-6)
  turned <- drop(gradient %*% parts$vectors)
  damping <- max(abs(turned) / radius - values, 0)
  # Newton's method on the inverse of the length, which is nearly linear.
  for (iteration in 1:20) {
    step <- turned / (values + damping)
    length <- sqrt(sum(step^2))
    if (length < 1.1 * radius) break
    damping <- damping +
      (length / radius - 1) * length^2 / sum(step^2 / (values + damping))
  }
  list(
    step = drop(parts$vectors %*% step), damping = damping,
    inverse = parts$vectors %*% (t(parts$vectors) / (values + damping))
  )
}

# Along a flattened direction, the old Jacobian has nothing to tell.
trial_residual <- function(climb, target, found) {
  residual <- geometry_residual(target$noise, climb$geometry, found$f)
  flat <- climb$flat
  if (is.null(flat)) {
    return(residual)
  }
  expected <- climb$residual - drop(climb$slopes %*% found$step)
  residual + flat * sum(flat * (expected - residual))
}

# The step again, allowing for the residual that it met. NULL if that is a long
# way off, or promises too little.
correct_step <- function(climb, trial) {
  if (trial$corrections >= climbing$corrections) {
    return(NULL)
  }
  best <- trial$best
  pull <- drop(best$residual %*% climb$slopes) + climb$prior$gradient -
    drop(climb$prior$curvature %*% best$step) - trial$damping * best$step
  change <- numeric(length(pull))
  change[trial$free] <- trial$inverse %*% pull[trial$free]
  promise <- sum(change * pull) / 2 + trial$damping * sum(change * best$step)
  if (!isTRUE(sum(change^2) < 0.6 * trial$length^2 &&
    promise > 0.3 * (trial$gain - best$gain))) {
    return(NULL)
  }
  best$step + change
}

# A longer step, if the parabola through this one's gain says that it fell
# short.
stretch_step <- function(climb, trial) {
  step <- trial$best$step
  rise <- sum(
    step * (drop(climb$residual %*% climb$slopes) + climb$prior$gradient)
  )
  factor <- min(
    rise / (2 * max(rise - trial$best$gain, rise / 8)),
    climbing$most_radius / sqrt(sum(step^2))
  )
  fresh <- climb$near && climb$moved == 0 && trial$corrections < 3L
  if (fresh && isTRUE(factor > 1.6)) factor * step
}
