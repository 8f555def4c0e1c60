# A local emulator of the forward model: a spline through the principal scores
# of its outputs, which are measured in units of the noise.

emulating <- list(
  # The cost of a fit grows with the cube of the nodes.
  most_nodes = 600L, most_tuned = 240L, most_scores = 100L,
  # Scores that are smaller than this, in noise levels, are dropped.
  least_score = 0.003,
  # Below this the kernel's matrix cannot be factored.
  least_nugget = 1e-12
)

# How outputs, by column, are put to the spline: those in `logs` by their logs.
# Outputs that are not negative at any node stay so.
output_scale <- function(outputs, logs) {
  least <- outputs[cbind(seq_len(nrow(outputs)), max.col(-outputs, "first"))]
  positive <- least > 0 & !is.na(least)
  logs <- logs & positive
  if (any(logs)) outputs[logs, ] <- log(outputs[logs, ])
  centre <- rowMeans(outputs)
  list(
    centre = centre, logs = logs, changes = outputs - centre,
    least = ifelse(least >= 0 & !is.na(least) & !logs, least / 20, -Inf)
  )
}

# The principal scores of columns, to within `least`, and the mean square left.
principal_scores <- function(columns, least) {
  columns[!is.finite(columns)] <- 0
  n <- ncol(columns)
  if (nrow(columns) < n) {
    parts <- La.svd(columns, nu = 0L)
    parts <- list(values = parts$d^2, vectors = t(parts$vt))
  } else {
    parts <- eigen(crossprod(columns), symmetric = TRUE)
  }
  sizes <- parts$values * (parts$values > 1e-14 * parts$values[1L])
  left <- rev(cumsum(rev(sizes))) / n
  k <- max(min(sum(left > least^2), emulating$most_scores), 1L)
  list(
    axes = parts$vectors[, seq_len(k), drop = FALSE],
    sizes = sqrt(sizes[seq_len(k)]), left = c(left, 0)[k + 1L]
  )
}

# The outputs' scores in noise levels at the output `f`, with their `loadings`.
noise_scores <- function(noise, outputs, f, x, logs) {
  scale <- output_scale(outputs, logs)
  changes <- scale$changes
  scale$changes <- NULL
  linear <- changes * ifelse(scale$logs, f, 1)
  if (noise$family == "custom") {
    seen <- observed_rows(noise, linear)
    guess <- rough_scale(noise, f) + sqrt(rowMeans(seen^2))
    parts <- principal_scores(seen / guess, 1e-5)
    probe <- probe_steps(
      noise, f, x, linear %*% parts$axes, 1 / sqrt(ncol(linear))
    )
    # A likelihood with flat parts does not show all that matters at one point.
    plain <- sqrt(colSums((seen %*% parts$axes / rough_scale(noise, f))^2))
    sizes <- pmax(sqrt(probe$bend) / probe$size, plain / 3)
    kept <- sizes / sqrt(ncol(linear)) > emulating$least_score / 3
    kept[1L] <- TRUE
    parts <- list(
      axes = parts$axes[, kept, drop = FALSE], sizes = sizes[kept], left = 0
    )
  } else {
    whitened <- whiten_changes(noise, noise_slopes(noise, f, x), linear)
    parts <- principal_scores(whitened, emulating$least_score)
  }
  sizes <- pmax(parts$sizes, 1e-100)
  scale$loadings <- changes %*% t(t(parts$axes) / sizes)
  list(scale = scale, y = t(t(parts$axes) * sizes), left = parts$left)
}

# The emulator through runs at `u`, whose log densities are `heights`. It keeps
# whichever of the outputs and their logs it predicts better.
fit_local <- function(target, u, outputs, heights, w, tuning) {
  noise <- target$noise
  f <- outputs[, which.max(heights)]
  x <- noise_values(target, w)
  tuned <- unique(round(seq(nrow(u), 1, length.out = emulating$most_tuned)))
  # Logs can help only if the outputs change by a fair share of themselves.
  varied <- !is_least_squares(noise) &&
    isTRUE(stats::median(
      abs(log(abs(outputs[, tuned[1L]] / f))), na.rm = TRUE
    ) > 0.02 ||
      nrow(outputs) < quadratic_limits$least_outputs)
  ways <- lapply(c(FALSE, if (varied) TRUE), function(logs) {
    noise_scores(noise, outputs, f, x, logs)
  })
  if (length(ways) > 1L) {
    frame <- spline_frame(u[tuned, , drop = FALSE], tuning$chart)
    ways <- ways[which.min(vapply(ways, function(way) {
      left_out_score(
        spline_solve(frame, way$y[tuned, , drop = FALSE], tuning$theta)
      )
    }, 0))]
  }
  scores <- ways[[1L]]
  if (is_least_squares(noise)) scores$scale$least[] <- -Inf
  frame <- spline_frame(u, tuning$chart)
  spline <- spline_solve(frame, scores$y, tuning$theta)
  # The lengths change slowly, so they wait for a fair number of new nodes.
  if (nrow(u) > 1.15 * (tuning$n_nodes %||% 0) || nrow(u) < tuning$n_nodes) {
    tuned <- setdiff(tuned, which(odd_nodes(spline, heights)))
    tuning <- tune_spline(
      u[tuned, , drop = FALSE], scores$y[tuned, , drop = FALSE], tuning, 12L
    )
    tuning$n_nodes <- nrow(u)
    frame <- spline_frame(u, tuning$chart)
    spline <- spline_solve(frame, scores$y, tuning$theta)
  }
  odd <- odd_nodes(spline, heights)
  if (any(odd)) {
    slack <- odd * left_out_errors(spline) /
      stats::median(left_out_ratios(spline))
    spline <- spline_solve(frame, scores$y, tuning$theta, slack / 10)
  }
  # The kernel's own variance is scaled to the errors where the posterior is.
  ratios <- left_out_ratios(spline)
  typical <- heights >= stats::quantile(heights, 0.3, type = 1L)
  local <- c(frame[c("chart", "centre", "to_plane")], list(
    theta = tuning$theta, tuning = tuning, scale = scores$scale,
    weights = spline$weights[c("kernel", "plane")], left = scores$left,
    relative_errors = left_out_errors(spline) /
      colSums((t(scores$y) - scores$y[which.max(heights), ])^2),
    variance = mean(ratios[typical]),
    spline = spline[c(
      "z", "root", "across", "corner", "nugget", "size", "plane"
    )]
  ))
  local$bulk <- scores$y[utils::head(
    order(-heights), min(sum(typical) / 2 + 2, 40)
  ), , drop = FALSE]
  if (is_least_squares(noise)) {
    local$squares <- as_least_squares(noise, local$scale)
  }
  local
}

# Then the likelihood needs only the scores, however long the output is.
as_least_squares <- function(noise, scale) {
  unit <- matrix(1, 1L, length(noise$prior$names))
  slopes <- noise_slopes(noise, scale$centre, unit)
  parts <- qr(whiten_changes(noise, slopes, scale$loadings), LAPACK = TRUE)
  gaps <- matrix(c(noise$shape) - scale$centre)
  turned <- qr.qty(parts, whiten_changes(noise, slopes, gaps))
  factor <- qr.R(parts)[, order(parts$pivot), drop = FALSE]
  inside <- seq_len(nrow(factor))
  list(
    factor = factor, target = turned[inside], rest = sum(turned[-inside]^2),
    level = noise_log_likelihood(noise, matrix(noise$shape), unit),
    index = noise$settings$sd$index[1L]
  )
}

spline_terms <- function(local, u) {
  v <- t(t(to_chart(local$chart, u)) - local$centre)
  z <- scaled_axes(v, local$theta)
  list(
    z = z, kernel = cpp_spline_kernel(z, local$spline$z, FALSE),
    plane = cbind(1, v) %*% local$to_plane
  )
}

local_scores <- function(local, u) {
  terms <- spline_terms(local, u)
  terms$kernel %*% local$weights$kernel + terms$plane %*% local$weights$plane
}

# The emulated outputs, with a column for each row of `u`.
local_outputs <- function(local, u) {
  scale_outputs(local$scale, local_scores(local, u))
}

scale_outputs <- function(scale, scores) {
  outputs <- tcrossprod(scale$loadings, scores) + scale$centre
  if (all(scale$logs)) {
    return(exp(outputs))
  }
  if (any(scale$logs)) outputs[scale$logs, ] <- exp(outputs[scale$logs, ])
  if (any(outputs < scale$least, na.rm = TRUE)) {
    outputs <- pmax(outputs, scale$least)
  }
  outputs
}

local_log_likelihood <- function(local, target, points) {
  u <- model_part(target, points)
  x <- noise_values(target, noise_part(target, points))
  own <- function(at) if (nrow(x) > 1L) x[at, , drop = FALSE] else x
  squares <- local$squares
  n <- length(target$noise$rows)
  in_pieces(nrow(u), nrow(local$spline$z) + n * is.null(squares), function(at) {
    if (is.null(squares)) {
      outputs <- local_outputs(local, u[at, , drop = FALSE])
      return(noise_log_likelihood(target$noise, outputs, own(at)))
    }
    scores <- local_scores(local, u[at, , drop = FALSE])
    sums <- colSums((tcrossprod(squares$factor, scores) - squares$target)^2)
    sd <- if (is.null(squares$index)) 1 else own(at)[, squares$index]
    out <- squares$level - n * log(sd) - (sums + squares$rest) / (2 * sd^2)
    replace(out, is.na(out), -Inf)
  })
}

# The covariance of the emulator's errors at rows of `u`, summed over the
# scores.
local_covariance <- function(local, u) {
  spline <- local$spline
  terms <- spline_terms(local, u)
  plane <- terms$plane
  q <- spline$plane
  gap <- t(terms$kernel) - tcrossprod(spline$across, plane)
  gap <- backsolve(spline$root, gap - q %*% crossprod(q, gap), transpose = TRUE)
  half <- plane %*% (spline$corner + diag(spline$nugget, ncol(q))) / 2 -
    terms$kernel %*% q
  covariance <- cpp_spline_kernel(terms$z, terms$z, FALSE) +
    tcrossprod(cbind(plane, half), cbind(half, plane)) - crossprod(gap)
  diag(covariance) <- pmax(diag(covariance), 0) + spline$nugget
  covariance * local$variance
}
