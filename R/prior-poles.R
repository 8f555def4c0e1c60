# A custom prior with no quantile function, whose density has a pole at a bound
# or a very long tail. Its axis follows the normal score of a stand-in with the
# same powers at the ends: a beta, or a beta prime on a half line. The ratio of
# the two densities is then smooth, and can be read just short of each end.

# A density that grows like distance^(power - 1) towards a bound is a pole if
# the power is below this. Weights on a linear axis lose their variance at 0.5.
pole_power <- 0.6

# The stand-in for parameter `j` of a block, or NULL if it needs none.
pole_law <- function(block, j = 1L) {
  limits <- c(block$lower[j], block$upper[j])
  finite <- is.finite(limits)
  if (!any(finite)) {
    return(NULL)
  }
  law <- list(lower = limits[1L], upper = limits[2L])
  width <- if (all(finite)) diff(limits) else max(abs(limits[finite]), 1)
  # Near enough to show the power, and far enough to be clear of rounding.
  gap <- ifelse(limits == 0, 1e-100, 2^-36 * abs(limits))
  gap <- pmin(gap, 2^-24 * width)
  law$held <- ifelse(finite, limits + c(1, -1) * gap, c(-1e100, 1e100))
  inner <- ifelse(finite, limits + c(1, -1) * gap * 2^10, law$held / 2^10)
  x <- typical_draw(block)[rep(1L, 4L), , drop = FALSE]
  x[, j] <- c(law$held, inner)
  heights <- tryCatch(
    suppressWarnings(call_log_density(block, x)),
    error = function(e) rep(NA_real_, 4L)
  )
  distance <- log(abs(x[, j] - ifelse(finite, limits, limits[finite][1L])))
  slopes <- (heights[3:4] - heights[1:2]) / (distance[3:4] - distance[1:2])
  power <- (slopes + 1) * ifelse(finite, 1, -1)
  # A log axis covers any power at 0 or infinity that leaves no mass unseen.
  hard <- ifelse(all(finite) | (finite & limits != 0), pole_power, 0.04)
  if (any(power > 0 & power < hard, na.rm = TRUE)) {
    law$power <- ifelse(is.finite(power) & power > 0, pmin(power, 1), 1)
    law
  }
}

typical_draw <- function(block) {
  x <- with_seed(1L, call_sampler(block, 200L))
  inside <- is.finite(rowSums(x)) & rows_within(x, block$lower, block$upper)
  x <- x[inside, , drop = FALSE]
  if (nrow(x) == 0L) {
    return(t(block$lower))
  }
  off_centre <- abs(matrix(apply(x, 2L, rank), nrow(x)) - nrow(x) / 2)
  x[which.min(rowSums(off_centre)), , drop = FALSE]
}

pole_value <- function(law, z) {
  y <- beta_from_score(z, law$power[1L], law$power[2L])
  width <- law$upper - law$lower
  x <- if (law$upper == Inf) {
    law$lower + exp(y$log - y$log_rest)
  } else if (law$lower == -Inf) {
    law$upper - exp(y$log_rest - y$log)
  } else {
    ifelse(
      y$log < y$log_rest,
      law$lower + width * exp(y$log), law$upper - width * exp(y$log_rest)
    )
  }
  keep_finite(x, law$lower, law$upper)
}

# The distances to the two bounds, where an infinite one counts as 1.
pole_gaps <- function(law, x) {
  gaps <- cbind(x - law$lower, law$upper - x)
  replace(gaps, gaps == Inf, 1)
}

pole_score <- function(law, x) {
  gaps <- pole_gaps(law, keep_finite(x, law$lower, law$upper))
  beta_to_score(gaps[, 1L], gaps[, 2L], law$power[1L], law$power[2L])
}

# The scores of the prior's draws `x`. The uniforms `u` spread those at an end
# over the tail beyond it.
pole_starts <- function(law, x, u) {
  z <- pole_score(law, pole_held(law, x))
  beyond <- function(z, u) uniform_to_score(u * stats::pnorm(z))
  ifelse(
    x < law$held[1L], beyond(z, u), ifelse(x > law$held[2L], -beyond(-z, u), z)
  )
}

pole_log_density <- function(law, x) {
  gaps <- pole_gaps(law, x)
  bounded <- is.finite(law$upper - law$lower)
  drop(log(gaps) %*% (law$power - 1)) - lbeta(law$power[1L], law$power[2L]) -
    (sum(law$power) - bounded) * log(rowSums(gaps))
}

pole_held <- function(law, x) pmin(pmax(x, law$held[1L]), law$held[2L])

# The mass of a block of one parameter, by quadrature over the score, or NULL if
# it has no pole between these limits.
pole_mass <- function(block, lower, upper) {
  block[c("lower", "upper")] <- list(lower, upper)
  law <- pole_law(block)
  if (is.null(law)) {
    return(NULL)
  }
  step <- 0.002
  z <- seq(-7, 7, by = step)
  x <- pole_held(law, pole_value(law, z))
  at <- unique(x)
  ratio <- call_log_density(block, at) - pole_log_density(law, at)
  step * sum(exp(ratio[match(x, at)] + stats::dnorm(z, log = TRUE)))
}
