# A likelihood of long outputs is costly at the tens of thousands of points that
# the proposals draw. It is then often a quadratic in the emulator's scores and
# the noise's parameters, which is tested, and used as far as it holds.

quadratic_limits <- list(
  # Shorter outputs are cheap enough as they are.
  least_outputs = 200L,
  # Scores beyond this many are too small for their products to matter.
  most_coupled = 20L,
  # Its error in the log likelihood, if it is to fit proposals, and to pick
  # draws.
  proposals = 0.5, draws = 0.08
)

# `scores` are those of some nodes of the posterior's bulk, the highest first.
fit_quadratic <- function(local, target, scores, w) {
  k <- ncol(scores)
  q <- target$q
  outputs <- scale_outputs(local$scale, scores[1L, , drop = FALSE])
  noise <- best_noise(target, outputs, w)
  quadratic <- list(
    centre = c(if (q > 0L) to_chart(target$noise_chart, noise$w), scores[1L, ]),
    step = c(0.5 / sqrt(diag(noise$curvature)), rep(0.5, k))
  )
  exact <- function(z) {
    at <- t(quadratic$centre + quadratic$step * t(z))
    x <- noise_values(
      target,
      if (q > 0L) from_chart(target$noise_chart, at[, seq_len(q), drop = FALSE])
    )
    in_pieces(nrow(at), length(outputs), function(rows) {
      noise_log_likelihood(
        target$noise,
        scale_outputs(local$scale, at[rows, q + seq_len(k), drop = FALSE]),
        if (q > 0L) x[rows, , drop = FALSE] else x
      )
    })
  }
  coupled <- seq_len(q + min(k, quadratic_limits$most_coupled))
  steps <- stencil(length(coupled))
  values <- exact(cbind(steps, matrix(0, nrow(steps), q + k - length(coupled))))
  found <- read_stencil(values, length(coupled))
  rest <- diag(q + k)[-coupled, , drop = FALSE]
  sides <- if (nrow(rest) > 0L) exact(rbind(rest, -rest)) - values[1L]
  sides <- matrix(as.double(sides), ncol = 2L)
  quadratic$level <- values[1L]
  quadratic$gradient <- c(found$gradient, sides %*% c(0.5, -0.5))
  quadratic$curvature <- diag(c(coupled * 0, -rowSums(sides)), q + k)
  quadratic$curvature[coupled, coupled] <- found$curvature
  # It is tested as far out as the posterior goes.
  gaps <- t(t(scores) - scores[1L, ])
  gaps <- gaps / pmax(sqrt(rowSums(gaps^2) / (2 * target$d + 4)), 1)
  z <- cbind(matrix(stats::rnorm(nrow(gaps) * q), nrow(gaps), q), gaps) / 0.5
  quadratic$error <- stats::sd(exact(z) - quadratic_at(quadratic, z))
  if (isTRUE(quadratic$error < quadratic_limits$proposals)) quadratic
}

quadratic_at <- function(quadratic, z) {
  quadratic$level + drop(z %*% quadratic$gradient) -
    rowSums((z %*% quadratic$curvature) * z) / 2
}

quadratic_log_likelihood <- function(local, target, points) {
  quadratic <- local$quadratic
  in_pieces(nrow(points), nrow(local$spline$z), function(at) {
    points <- points[at, , drop = FALSE]
    v <- cbind(
      if (target$q > 0L) to_chart(
        target$noise_chart, noise_part(target, points)
      ),
      local_scores(local, model_part(target, points))
    )
    z <- t((t(v) - quadratic$centre) / quadratic$step)
    # Far out, a direction in which it is not concave must not count as a gain.
    pmin(quadratic_at(quadratic, z), quadratic$level + 100 - rowSums(z^2) / 1e3)
  })
}

# Is the region's emulated likelihood cheap, if it may err by `allowed`?
is_cheap <- function(region, allowed) {
  !is.null(region$local$squares) ||
    isTRUE(region$local$quadratic$error < allowed)
}
