# What a route may show of its emulator. True draws confirm it where they fall,
# which says nothing of a far tail: there a millionth of false mass can multiply
# an sd by a thousand. So its draws count only as far out as the model has been
# run and had real density.

# A run has real density down to this depth below the level that this share of
# the posterior falls under. A log-normal tail with an sdlog of 1.5 has nearly
# all of its variance above that.
real_density <- list(share = 0.02, depth = 10)

# A run vouches for the emulator this many sd further out, so that a few dozen
# draws, which reach about two, cut nothing that matters from a normal.
vouched_sds <- 1

# The true draws' `log_weights` and the fit's `detail`, which is NULL unless the
# emulator is confirmed. All points are in the working coordinates of `space`.
#
# * `true`: the draws of the `estimate`, with `points`, the model's log density
#   as `values`, and `log_weights`.
# * `runs`: the `points` and `values` of every run of the model.
# * `emulated`: `points` and `log_weights` from the emulator, and the log of its
#   integral as `log_mass`. `shown` may be a smaller sample for the fit.
#
# `detail$error` is the standard error of log Z: the emulator's draws are worth
# 1 / error^2 independent ones.
refine_draws <- function(estimate, true, runs, emulated, space,
                         shown = emulated) {
  plain <- list(log_weights = true$log_weights, detail = NULL)
  if (!is_confirmed(estimate) || !has_weight(emulated)) {
    return(plain)
  }
  range <- tested_range(true, runs, emulated, space$periodic)
  on_user_scale <- function(sample, rows = within_range(sample$points, range)) {
    list(
      draws = space_to_user(space, sample$points[rows, , drop = FALSE]),
      log_weights = sample$log_weights[rows]
    )
  }
  tested <- within_range(emulated$points, range)
  # The emulator may have been refitted since it was confirmed, so its integral
  # must still agree with the true draws.
  log_mass <- emulated$log_mass + log(sum(shares_of(emulated)[tested]))
  gap <- abs(log_mass - estimate$log_z)
  if (!isTRUE(gap <= 3 * estimate$log_z_se + serviceable_se)) {
    return(plain)
  }
  list(
    log_weights = tilt_weights(
      on_user_scale(true, TRUE), on_user_scale(emulated, tested), space
    ),
    detail = c(on_user_scale(shown), list(error = estimate$log_z_se))
  )
}

# The lower and the upper end of each axis, as rows.
tested_range <- function(true, runs, emulated, periodic) {
  real <- runs$points[which(runs$values > real_level(true)), , drop = FALSE]
  # From quantiles, which a false tail does not move.
  sds <- apply(emulated$points, 2L, function(x) {
    diff(sample_quantiles(x, emulated, stats::pnorm(c(-1, 1)))) / 2
  })
  ends <- apply(real, 2L, range) + c(-1, 1) %o% (vouched_sds * sds)
  ends[, periodic] <- c(-Inf, Inf)
  ends
}

real_level <- function(true) {
  sample_quantiles(true$values, true, real_density$share) - real_density$depth
}

sample_quantiles <- function(x, sample, probs) {
  w <- shares_of(sample)
  weighted_quantile(x[w > 0], w[w > 0], probs)
}

within_range <- function(x, range) rows_within(x, range[1L, ], range[2L, ])
