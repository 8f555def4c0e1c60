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
    pmax(
      climb$wanted / sqrt(colSums(climb$slopes^2)), climbing$differences[1L]
    ),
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

expand_prior <- function(climb, target) {
  d <- target$d
  chart <- target$chart
  if (!is.null(target$flat_prior) && !climb$user_scale) {
    values <- chart_log_jacobian(chart, rbind(climb$v, diag(d), 0))
    climb$log_prior <- target$flat_prior + values[1L]
    climb$prior <- list(
      gradient = values[1L + seq_len(d)] - values[d + 2L],
      curvature = diag(0, d)
    )
    return(climb)
  }
  log_prior <- function(v) {
    chart_log_prior(target$space, chart, v, climb$user_scale)
  }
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
  found <- trial_point(climb, target, f, log_prior)
  if (found$gain > max(trial$best$gain, -Inf)) {
    found$residual <- trial_residual(climb, target, found)
    trial$best <- found
    enough <- found$gain >= 0.6 * trial$gain
    step <- (if (enough) stretch_step else correct_step)(climb, trial)
    if (!is.null(step)) {
      v <- pmin(pmax(climb$v + step, climb$box$lower), climb$box$upper)
      trial[c("step", "corrections", "stretched")] <- list(
        v - climb$v, trial$corrections + 1L, enough
      )
      climb[c("trial", "points")] <- list(trial, t(v))
      return(climb)
    }
  }
  if (isTRUE(trial$best$gain > 0)) {
    accept_step(climb, target, trial)
  } else {
    miss_step(climb, trial$length)
  }
}

# Near the top, the noise follows each step, unless it is only a common scale.
trial_point <- function(climb, target, f, log_prior) {
  found <- climb[c("noise", "x", "tolerance", "user_scale")]
  found[c("step", "f", "log_prior")] <- list(climb$trial$step, f, log_prior)
  found$log_likelihood <- noise_log_likelihood(
    target$noise, matrix(f), climb$x, is.null(climb$emulated)
  )
  follows <- climb$near && !is_least_squares(target$noise)
  if (follows && found$log_likelihood > -Inf) {
    found <- settle_noise(found, target)
  }
  found$gain <- climb_height(found) - climb_height(climb)
  found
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
    longer <- max(climb$radius, 2 * trial$length)
    climb$radius <- min(longer, climbing$most_radius)
  } else if (quality < 0.2 && climb$moved == 0) {
    climb$radius <- trial$length / 2
  }
  climb$moved <- climb$moved + trial$length
  follow_step(climb, target, trial, quality)
}

# `quality` is the last step's gain over what was foreseen.
follow_step <- function(climb, target, trial, quality) {
  if (any(quality < 0.3, trial$stretched, !is.finite(sum(climb$slopes^2)))) {
    return(ask_slopes(climb))
  }
  following <- propose_step(climb, climb$radius)
  # These slopes have given what they can when the rest is a trifle, or is small
  # beside what they cannot see.
  if (following$gain > max(climb$tolerance / 2, 1e-3 * climb$hope)) {
    return(ask_step(climb, following))
  }
  arrived <- all(
    climb$hope < 30 * climb$tolerance, climb$moved < 0.05, trial$damping == 0,
    abs(quality - 1) < 0.3
  )
  if (arrived) {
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
