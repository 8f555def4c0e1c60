# One climb by Levenberg-Marquardt, in the target's chart. A Jacobian by
# differences serves as many steps as it can: a step that misses a curved valley
# is corrected from its own residual, and one that succeeds updates the slopes,
# as Broyden's method does. The noise's parameters move with each Jacobian.
#
# A climb holds the `points` that it wants run, or has an `end`.

climbing <- list(
  # Far enough to cross a smooth prior in a few steps.
  first_radius = 0.25, most_radius = 0.6,
  # A difference changes the output by this many noise levels: more than a
  # solver's error, and too little to bend.
  difference = 0.3, first_difference = 1e-4, differences = c(1e-7, 0.01),
  # A step goes this far towards a bound, on which models often degenerate.
  towards_bound = 0.95,
  least_curvature = 0.03,
  corrections = 2L, most_jacobians = 60L
)

# It ends when less than `tolerance` is left to gain in log density.
new_climb <- function(target, v, f, w, tolerance = 0.1, user_scale = FALSE) {
  box <- chart_box(target$chart)
  climb <- list(
    v = v, f = f, noise = list(w = w), box = box, tolerance = tolerance,
    user_scale = user_scale, radius = climbing$first_radius, coarse = 1,
    h = rep(climbing$first_difference, length(v)), heights = numeric()
  )
  ask_slopes(climb)
}

ask_slopes <- function(climb) {
  h <- pmin(climb$h * climb$coarse, 0.1) * (-1)^length(climb$heights)
  beyond <- climb$v + h > climb$box$upper | climb$v + h < climb$box$lower
  climb$taken <- ifelse(beyond, -h, h)
  climb$points <- t(climb$v + diag(climb$taken, length(h)))
  climb$trial <- NULL
  climb
}

end_climb <- function(climb, why) {
  climb$end <- why
  climb[c("points", "trial")] <- NULL
  climb
}

# `log_prior` is that of the points, in the chart.
climb_tell <- function(climb, target, outputs, log_prior) {
  if (is.null(climb[["trial"]])) {
    take_slopes(climb, target, outputs)
  } else {
    take_trial(climb, target, outputs[, 1L], log_prior)
  }
}

take_slopes <- function(climb, target, outputs) {
  jacobian <- (outputs - climb$f) / rep(climb$taken, each = nrow(outputs))
  jacobian[!is.finite(jacobian)] <- 0
  climb <- settle_noise(climb, target)
  climb <- expand_prior(climb, target)
  climb$geometry <- local_geometry(target$noise, climb$f, climb$x, jacobian)
  climb$slopes <- climb$geometry$slopes
  climb$residual <- geometry_residual(target$noise, climb$geometry, climb$f)
  climb$heights <- c(climb$heights, climb_height(climb))
  climb$moved <- 0
  climb$misses <- 0L
  climb$wanted <- max(climbing$difference, sqrt(sum(climb$residual^2)) / 100)
  used <- climb$h
  climb$h <- pmin(
    pmax(climb$wanted / sqrt(colSums(climb$slopes^2)), climbing$differences[1L]),
    climbing$differences[2L]
  )
  if (!is.finite(sum(climb$slopes^2, climb$residual^2, climb_height(climb)))) {
    climb$slopes <- climb$slopes[0L, , drop = FALSE]
    climb$residual <- numeric()
    return(end_climb(climb, "stuck"))
  }
  # Outputs that are rounded show no slope over a short difference.
  if (all(jacobian == 0) && any(used < climb$h)) {
    return(ask_slopes(climb))
  }
  climb$hope <- propose_step(climb, climbing$most_radius)$gain
  climb$near <- climb$hope < length(target$noise$rows) / 10
  climb <- flatten_slopes(climb)
  end <- climb_verdict(climb)
  if (is.null(end)) ask_step(climb) else end_climb(climb, end)
}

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
  climb$slopes <- climb$slopes - (1 - root) * along %o% drop(along %*% climb$slopes)
  climb$residual <- climb$residual + (1 / root - 1) * along * sum(along * climb$residual)
  climb$hope <- propose_step(climb, climbing$most_radius)$gain
  climb
}

expand_prior <- function(climb, target) {
  d <- target$d
  chart <- target$chart
  if (!is.null(target$flat_prior) && !climb$user_scale) {
    values <- chart_log_jacobian(chart, rbind(climb$v, diag(d), 0))
    climb$log_prior <- target$flat_prior + values[1L]
    climb$prior <- list(
      gradient = values[1L + seq_len(d)] - values[d + 2L], curvature = diag(0, d)
    )
    return(climb)
  }
  log_prior <- function(v) chart_log_prior(target$space, chart, v, climb$user_scale)
  climb$log_prior <- log_prior(t(climb$v))
  climb$prior <- expand_at(log_prior, climb$v, climb$box, 1e-4)
  climb$prior$curvature <- made_positive(climb$prior$curvature)
  climb
}

settle_noise <- function(climb, target) {
  climb$noise <- best_noise(
    target, climb$f, climb$noise$w, climb$tolerance / 2, climb$user_scale
  )
  climb$x <- noise_values(target, climb$noise$w)
  climb$log_likelihood <- noise_log_likelihood(
    target$noise, matrix(climb$f), climb$x
  )
  climb
}

climb_height <- function(climb) {
  climb$log_likelihood + climb$log_prior + climb$noise$log_prior
}

# What the last `n` Jacobians gained together.
recent_gain <- function(climb, n) {
  k <- length(climb$heights)
  if (k > n) climb$heights[k] - climb$heights[k - n] else Inf
}

climb_verdict <- function(climb) {
  small <- climb$tolerance
  if (climb$hope < small / 3 ||
    (climb$hope < 20 * small && recent_gain(climb, 1L) < 2 * small)) {
    "top"
  } else if (recent_gain(climb, 4L) < small ||
    length(climb$heights) >= climbing$most_jacobians) {
    "stuck"
  }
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
    solved <- damped_step(curvature[free, free, drop = FALSE], pull[free], radius)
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
  c(solved[c("damping", "inverse")], list(step = step, free = free, gain = gain))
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

ask_step <- function(climb, trial = propose_step(climb, climb$radius)) {
  if (!isTRUE(trial$gain > 0)) {
    return(miss_step(climb, climb$radius))
  }
  trial$length <- sqrt(sum(trial$step^2))
  trial[c("corrections", "stretched")] <- list(0L, FALSE)
  climb$trial <- trial
  climb$points <- t(climb$v + trial$step)
  climb
}

take_trial <- function(climb, target, f, log_prior) {
  trial <- climb$trial
  found <- list(
    step = trial$step, f = f, log_prior = log_prior, noise = climb$noise,
    x = climb$x, tolerance = climb$tolerance, user_scale = climb$user_scale,
    log_likelihood = noise_log_likelihood(target$noise, matrix(f), climb$x, is.null(climb$emulated))
  )
  if (climb$near && !is_least_squares(target$noise) && found$log_likelihood > -Inf) {
    found <- settle_noise(found, target)
  }
  found$gain <- climb_height(found) - climb_height(climb)
  if (found$gain > max(trial$best$gain, -Inf)) {
    found$residual <- trial_residual(climb, target, found)
    trial$best <- found
    step <- if (found$gain < 0.6 * trial$gain) {
      correct_step(climb, trial)
    } else if (climb$near && climb$moved == 0) {
      stretch_step(climb, trial)
    }
    if (!is.null(step)) {
      trial$step <- pmin(pmax(climb$v + step, climb$box$lower), climb$box$upper) - climb$v
      trial$corrections <- trial$corrections + 1L
      trial$stretched <- found$gain >= 0.6 * trial$gain
      climb$trial <- trial
      climb$points <- t(climb$v + trial$step)
      return(climb)
    }
  }
  if (isTRUE(trial$best$gain > 0)) {
    accept_step(climb, target, trial)
  } else {
    miss_step(climb, trial$length)
  }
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

# A longer step, if the parabola through this one's gain says that it fell short.
stretch_step <- function(climb, trial) {
  step <- trial$best$step
  rise <- sum(step * (drop(climb$residual %*% climb$slopes) + climb$prior$gradient))
  factor <- min(
    rise / (2 * max(rise - trial$best$gain, rise / 8)),
    climbing$most_radius / sqrt(sum(step^2))
  )
  if (isTRUE(factor > 1.6) && trial$corrections < 3L) factor * step
}

accept_step <- function(climb, target, trial) {
  best <- trial$best
  step <- best$step
  surprise <- climb$residual - best$residual - drop(climb$slopes %*% step)
  climb$slopes <- climb$slopes + surprise %o% (step / sum(step^2))
  climb$prior$gradient <- climb$prior$gradient -
    drop(climb$prior$curvature %*% step)
  climb$v <- climb$v + step
  kept <- c("f", "residual", "log_likelihood", "log_prior", "noise", "x")
  climb[kept] <- best[kept]
  quality <- best$gain / trial$gain
  trial$length <- max(trial$length, sqrt(sum(step^2)))
  if (quality > 0.6) {
    climb$radius <- min(max(climb$radius, 2 * trial$length), climbing$most_radius)
  } else if (quality < 0.2 && climb$moved == 0) {
    climb$radius <- trial$length / 2
  }
  climb$moved <- climb$moved + trial$length
  if (quality < 0.3 || trial$stretched || !is.finite(sum(climb$slopes^2))) {
    return(ask_slopes(climb))
  }
  following <- propose_step(climb, climb$radius)
  # These slopes have given what they can when the rest is a trifle, or is small
  # beside what they cannot see.
  if (following$gain > max(climb$tolerance / 2, 1e-3 * climb$hope)) {
    return(ask_step(climb, following))
  }
  if (climb$hope < 30 * climb$tolerance && climb$moved < 0.05 &&
    trial$damping == 0 && abs(quality - 1) < 0.3) {
    return(end_climb(settle_noise(climb, target), "top"))
  }
  ask_slopes(climb)
}

# Old slopes are renewed. Fresh ones get a shorter step, and if even that fails
# the model may be rough, so they are taken over a longer difference.
miss_step <- function(climb, length) {
  if (climb$moved > 0) {
    climb$radius <- min(climb$radius, max(length, climb$radius / 2))
    return(ask_slopes(climb))
  }
  climb$misses <- climb$misses + 1L
  climb$radius <- length / 4
  trial <- propose_step(climb, climb$radius)
  if (climb$misses < 6L && isTRUE(trial$gain > climb$tolerance / 10)) {
    return(ask_step(climb, trial))
  }
  if (climb$hope < 20 * climb$tolerance) {
    return(end_climb(climb, "top"))
  }
  if (climb$coarse >= 100) {
    return(end_climb(climb, "stuck"))
  }
  climb$coarse <- 10 * climb$coarse
  climb$radius <- climbing$first_radius / 4
  ask_slopes(climb)
}

# Where a climb ended, with Laplace's approximation there. The box, and a slope
# that presses on it, limit an axis that the data leave free.
as_peak <- function(climb, target) {
  box <- climb$box
  slopes <- climb$geometry$slopes
  if (!is.finite(sum(slopes^2))) slopes <- climb$slopes
  gradient <- drop(climb$residual %*% climb$slopes) + climb$prior$gradient
  room <- ifelse(gradient > 0, box$upper - climb$v, climb$v - box$lower)
  pressed <- ifelse(abs(gradient) * room < 1, gradient^2, 0)
  width <- ifelse(target$chart$periodic, 1, pmin(box$upper - box$lower, 3))
  parts <- La.svd(rbind(
    slopes, chol(climb$prior$curvature + diag(12 / width^2 + pressed, target$d))
  ), nu = 0L)
  noise <- climb$noise$curvature + diag(1, target$q)
  height <- climb_height(climb)
  list(
    v = climb$v, f = climb$f, w = climb$noise$w, x = climb$x, height = height,
    log_likelihood = climb$log_likelihood, end = climb$end,
    root = parts$d * parts$vt, spread = t(parts$vt / parts$d),
    noise_curvature = noise, geometry = climb$geometry,
    log_mass = height + (target$d + target$q) / 2 * log(2 * pi) -
      sum(log(parts$d)) - c(determinant(noise)$modulus) / 2
  )
}
