# The posterior of one observation, and the axes in which it is explored.
#
# `u` is the model's parameters in the working coordinates of `space`, and `w`
# is the noise's in those of `noise_space`. `joint` has both.

new_target <- function(space, noise) {
  target <- list(
    space = space, joint = space, noise = noise_over(noise),
    d = length(space$lower), q = 0L, chart = new_chart(space, climb_floor),
    constants = matrix(0, 1L, 0L)
  )
  levels <- log_prior_at(space, prior_starts(space, 1L, 64L))
  if (diff(range(levels)) %in% 0) target$flat_prior <- levels[1L]
  prior <- noise$prior
  if (is.null(prior)) {
    return(target)
  }
  clash <- intersect(prior$names, space$names)
  if (length(clash) > 0L) {
    abort(
      "A parameter named `", clash[1L], "` clashes with one of the noise's. ",
      "Rename it."
    )
  }
  support <- prior_support(prior)
  if (all(support$lower == support$upper)) {
    target$constants <- t(support$lower)
    return(target)
  }
  own <- new_space(NULL, NULL, prior, transform = TRUE)
  joint <- Map(c, space, own[names(space)])
  joint$maps <- c(space$maps, own$maps)
  joint$prior <- priors(c(space$prior$blocks, own$prior$blocks))
  target[c("noise_space", "noise_chart", "joint", "q")] <- list(
    own, new_chart(own), joint, length(own$lower)
  )
  target
}

log_prior_at <- function(space, u) {
  space_log_offset(space, u, space_to_user(space, u))
}

# The noise's parameters as the user knows them, from a vector or rows of `w`.
noise_values <- function(target, w) {
  if (target$q == 0L) {
    return(target$constants)
  }
  space_to_user(target$noise_space, matrix(w, ncol = target$q))
}

model_part <- function(target, points) points[, seq_len(target$d), drop = FALSE]

noise_part <- function(target, points) {
  points[, target$d + seq_len(target$q), drop = FALSE]
}

# The log likelihood of the model's own outputs, with a column for each run.
true_log_likelihood <- function(target, outputs, w) {
  x <- noise_values(target, w)
  in_pieces(ncol(outputs), nrow(outputs), function(at) {
    noise_log_likelihood(
      target$noise, outputs[, at, drop = FALSE],
      if (nrow(x) > 1L) x[at, , drop = FALSE] else x, TRUE
    )
  })
}

# A chart maps working coordinates to axes on which 1 is a long way. Where it
# has `logs`, a parameter of one sign is taken in its log, in which products are
# straight. A bound at zero is first moved out by `floor` times the prior's
# bulk. A periodic axis is cut open opposite the `centre`.
new_chart <- function(space, floor = 1e-30) {
  lower <- unname(space$user_lower[space$free])
  upper <- unname(space$user_upper[space$free])
  bounded <- is.finite(space$lower)
  sign <- ifelse(bounded & !space$periodic, (lower >= 0) - (upper <= 0), 0)
  middle <- apply(prior_starts(space, 1L, 64L), 2L, stats::median)
  offset <- pmax(
    pmin(abs(lower), abs(upper)) / (upper - lower),
    2 * floor * ifelse(sign > 0, middle, 1 - middle)
  )
  list(
    sign = sign, logs = sign != 0, offset = offset, periodic = space$periodic,
    centre = middle,
    plain_unit = ifelse(
      bounded, 1, long_way / pmax(space$scale * abs(space$side), 1)
    ),
    log_unit = pmin(log1p(1 / pmax(offset, 1e-300)), long_way),
    lower = space$lower, upper = space$upper
  )
}

# In logs, or in standard deviations of a prior.
long_way <- 3

# A climb that may sink far into a log finds the outputs flat there, and stays.
climb_floor <- 0.02

join_charts <- function(first, second) {
  if (is.null(second)) first else Map(c, first, second)
}

# These take a point, or a matrix with one a row.
to_chart <- function(chart, u) {
  if (!is.matrix(u)) {
    return(to_axes(chart, u))
  }
  if (nrow(u) > 0L) t(to_axes(chart, t(u))) else u
}

to_axes <- function(chart, u) {
  at <- chart$periodic
  if (any(at)) u[at] <- u[at] - round(u[at] - chart$centre[at])
  v <- u / chart$plain_unit
  at <- chart$logs
  sign <- chart$sign[at]
  distance <- chart$offset[at] + ((sign < 0) + sign * u[at])
  v[at] <- sign * log(pmax(distance, 1e-300)) / chart$log_unit[at]
  v
}

from_chart <- function(chart, v) {
  if (length(v) == 0L) {
    return(v)
  }
  rows <- is.matrix(v)
  if (rows) v <- t(v)
  u <- v * chart$plain_unit
  at <- chart$logs
  sign <- chart$sign[at]
  distance <- exp(sign * v[at] * chart$log_unit[at])
  u[at] <- (sign < 0) + sign * (distance - chart$offset[at])
  if (rows) t(u) else u
}

# What turns a log density over `u` into one over `v`, for each row.
chart_log_jacobian <- function(chart, v) {
  unit <- ifelse(chart$logs, chart$log_unit, chart$plain_unit)
  sum(log(unit)) + drop(v %*% (chart$logs * chart$sign * unit))
}

# The box in the chart, a hair inside. A periodic axis has no ends.
chart_box <- function(chart) {
  ends <- to_chart(chart, rbind(chart$lower, chart$upper))
  ends[, chart$periodic] <- c(-Inf, Inf)
  list(lower = ends[1L, ] + 1e-9, upper = ends[2L, ] - 1e-9)
}

# The step from `from` to `to`, the short way round.
chart_gap <- function(chart, to, from) {
  gap <- to - from
  gap - round(gap) * chart$periodic
}

wrap_periodic <- function(space, u) {
  u[, space$periodic] <- u[, space$periodic] %% 1
  u
}

# The log prior at rows of `v`: as a density over the chart, or as the user's.
chart_log_prior <- function(space, chart, v, user_scale = FALSE) {
  u <- from_chart(chart, v)
  log_prior_at(space, u) + if (user_scale) {
    -space_log_jacobian(space, u)
  } else {
    chart_log_jacobian(chart, v)
  }
}

# The steps at which a function gives its gradient and its curvature.
stencil <- function(d) {
  pairs <- which(upper.tri(diag(d)), arr.ind = TRUE)
  both <- diag(d)[pairs[, 1L], , drop = FALSE] + diag(d)[pairs[, 2L], ]
  rbind(0, diag(d), -diag(d), both, -both)
}

# From the values at unit steps. The `curvature` is minus the Hessian.
read_stencil <- function(values, d) {
  values <- values - values[1L]
  up <- values[1L + seq_len(d)]
  down <- values[1L + d + seq_len(d)]
  own <- -(up + down)
  curvature <- matrix(0, d, d)
  above <- upper.tri(curvature)
  curvature[above] <- -rowSums(matrix(values[-seq_len(2L * d + 1L)], ncol = 2L))
  curvature <- (curvature - outer(own, own, "+") * above) / 2
  curvature <- curvature + t(curvature) + diag(own, d)
  gradient <- (up - down) / 2
  list(
    gradient = replace(gradient, !is.finite(gradient), 0),
    curvature = replace(curvature, !is.finite(curvature), 0)
  )
}

# The gradient and curvature of `fn`, which takes rows, near `v` in `box`.
expand_at <- function(fn, v, box, step) {
  centre <- pmin(pmax(v, box$lower + 1.1 * step), box$upper - 1.1 * step)
  found <- read_stencil(fn(t(centre + step * t(stencil(length(v))))), length(v))
  list(gradient = found$gradient / step, curvature = found$curvature / step^2)
}

# The matrix with each eigenvalue made positive, and at least `least`.
made_positive <- function(curvature, least = 0) {
  parts <- eigen(curvature, symmetric = TRUE)
  parts$vectors %*% (pmax(abs(parts$values), least) * t(parts$vectors))
}

# The best noise parameters for the output `f`, by Newton's method from `w`: a
# list of `w`, the `log_prior` there, and the `curvature` in their chart.
best_noise <- function(target, f, w, tolerance = 0.05, user_scale = FALSE) {
  if (target$q == 0L) {
    return(list(w = numeric(), log_prior = 0, curvature = matrix(0, 0L, 0L)))
  }
  chart <- target$noise_chart
  box <- chart_box(chart)
  log_prior <- NULL
  height <- function(v) {
    log_prior <<- chart_log_prior(target$noise_space, chart, v, user_scale)
    x <- noise_values(target, from_chart(chart, v))
    log_prior + noise_log_likelihood(target$noise, matrix(f), x)
  }
  v <- pmin(pmax(to_chart(chart, w), box$lower), box$upper)
  for (iteration in 1:30) {
    local <- expand_at(height, v, box, 1e-3)
    slope <- local$gradient
    held <- (v < box$lower + 1e-3 & slope < 0) |
      (v > box$upper - 1e-3 & slope > 0)
    curvature <- local$curvature * outer(!held, !held) +
      diag(held * slope^2, target$q)
    least <- max(1e-12 * abs(curvature), 1)
    curvature <- made_positive(curvature, least)
    step <- solve(curvature, slope, tol = 0)
    step <- step / max(abs(step), 1)
    tried <- t(pmin(pmax(v + step %o% c(0, 4^(-3:1)), box$lower), box$upper))
    values <- height(tried)
    best <- which.max(values)
    v <- tried[best, ]
    if (!isTRUE(values[best] - values[1L] > tolerance)) break
  }
  list(
    w = from_chart(chart, v), log_prior = log_prior[best], curvature = curvature
  )
}

# Noise parameters that suit the best of some outputs.
first_noise <- function(target, outputs) {
  if (target$q == 0L) {
    return(numeric())
  }
  tries <- prior_starts(target$noise_space, 1L, 8L)
  values <- vapply(seq_len(nrow(tries)), function(i) {
    true_log_likelihood(target, outputs, tries[i, ])
  }, numeric(ncol(outputs)))
  best <- arrayInd(which.max(values), c(ncol(outputs), nrow(tries)))
  best_noise(target, outputs[, best[1L]], tries[best[2L], ])$w
}
