# Tilts the weights of a few true draws, as little as can be, so that their
# means and variances are those of a confirmed emulator.

# A moment that the draws cannot reach is given up, by this ridge.
tilt_ridge <- 2e-3

# Variances that few draws can barely reach would put all the weight on one or
# two, and spoil the means. They are given up unless this share of the effective
# draws is kept.
tilt_keeps <- 0.3

# Both samples have `draws` on the user's scale, and `log_weights`.
tilt_weights <- function(true, emulated, space) {
  w <- exp(emulated$log_weights - max(emulated$log_weights))
  live <- w > 1e-9
  w <- w[live] / sum(w[live])
  period <- (space$user_upper - space$user_lower)[space$free][space$periodic]
  features <- function(x) {
    x <- x[, space$free, drop = FALSE]
    angle <- 2 * pi * t(t(x[, space$periodic, drop = FALSE]) / period)
    cbind(x[, !space$periodic, drop = FALSE], cos(angle), sin(angle))
  }
  many <- features(emulated$draws[live, , drop = FALSE])
  few <- features(true$draws)
  least <- tilt_keeps * weight_diagnostics(true$log_weights)$ess
  for (power in 1:2) {
    if (power == 2L) {
      many <- cbind(many, many^2)
      few <- cbind(few, few^2)
    }
    centre <- colSums(w * many)
    many <- t(t(many) - centre)
    spread <- sqrt(colSums(w * many^2))
    usable <- is.finite(spread) & spread > 0
    many <- t(t(many) / spread)[, usable, drop = FALSE]
    few <- t((t(few) - centre) / spread)[, usable, drop = FALSE]
    tried <- tilted(true$log_weights, few)
    if (power == 1L || weight_diagnostics(tried)$ess >= least) {
      log_weights <- tried
    }
  }
  log_weights
}

# The nearest weights, in relative entropy, under which each column has mean 0.
# They keep their sum.
tilted <- function(log_weights, features) {
  live <- log_weights > max(log_weights) - 30 & is.finite(rowSums(features))
  g <- features[live, , drop = FALSE]
  base <- log_weights[live] - max(log_weights)
  at <- function(slope) {
    logs <- base + drop(g %*% slope)
    w <- exp(logs - max(logs))
    list(
      slope = slope, w = w / sum(w),
      loss = max(logs) + log(sum(w)) + tilt_ridge * sum(slope^2) / 2
    )
  }
  now <- at(numeric(ncol(g)))
  for (step in seq_len(if (ncol(g) > 0L) 20L else 0L)) {
    mean <- colSums(now$w * g)
    curvature <- crossprod(sqrt(now$w) * t(t(g) - mean))
    move <- solve(
      curvature + diag(tilt_ridge, ncol(g)), mean + tilt_ridge * now$slope,
      tol = 0
    )
    tries <- lapply(4^-(0:3), function(size) at(now$slope - size * move))
    best <- tries[[which.min(vapply(tries, `[[`, 0, "loss"))]]
    if (!(best$loss < now$loss - 1e-8)) break
    now <- best
  }
  log_weights[live] <- log(now$w * sum(exp(base))) + max(log_weights)
  log_weights
}
