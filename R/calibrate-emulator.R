# A local emulator of the forward model: a plane plus one spline kernel, shared
# by the principal scores of the outputs. See src/core/calibrate/spline.h.

emulating <- list(
  # The cost of a fit grows with the cube of the nodes.
  most_nodes = 600L, most_tuned = 240L, most_scores = 100L,
  # Scores that are smaller than this, in noise levels, are dropped.
  least_score = 0.003,
  # Below this the kernel's matrix cannot be factored.
  least_nugget = 1e-12
)

# The inverse lengths and the nugget, in logs, and the axes that they are for.
first_tuning <- function(chart) {
  list(chart = chart, theta = c(rep(0.5, length(chart$logs)), -16))
}

# The nodes in the kernel's axes, with an orthonormal basis for the plane.
spline_frame <- function(u, chart) {
  v <- to_chart(chart, u)
  frame <- list(chart = chart, centre = colMeans(v))
  frame$v <- t(t(v) - frame$centre)
  plane <- cbind(1, frame$v)
  size <- sqrt(colSums(plane^2)) + 1e-300
  parts <- La.svd(t(t(plane) / size))
  kept <- parts$d > 1e-14 * parts$d[1L]
  frame$to_plane <- t(parts$vt[kept, , drop = FALSE] / parts$d[kept]) / size
  frame$plane <- parts$u[, kept, drop = FALSE]
  frame
}

scaled_axes <- function(v, theta) v * rep(exp(theta[-length(theta)]), each = nrow(v))

# The spline through `y`, with its restricted likelihood as `cost`. `slack` adds to
# the nugget of each node.
spline_solve <- function(frame, y, theta, slack = 0) {
  z <- scaled_axes(frame$v, theta)
  kernel <- cpp_spline_kernel(z, z, FALSE)
  q <- frame$plane
  size <- mean(kernel) + 1e-300
  on_diagonal <- seq(1L, length(kernel), nrow(z) + 1L)
  kernel[on_diagonal] <- slack
  across <- kernel %*% q
  corner <- crossprod(q, across)
  half <- q %*% (corner + diag(size, ncol(q))) / 2 - across
  projected <- kernel + tcrossprod(cbind(q, half), cbind(half, q))
  nugget <- exp(theta[length(theta)]) * size
  repeat {
    ridged <- projected
    ridged[on_diagonal] <- ridged[on_diagonal] + nugget
    root <- tryCatch(chol(ridged), error = function(e) NULL)
    if (!is.null(root) || !isTRUE(nugget < 1e3 * size)) break
    nugget <- 30 * nugget
  }
  spline <- list(
    z = z, root = root, across = across, corner = corner, nugget = nugget,
    size = size, plane = q
  )
  spline$weights <- spline_weights(spline, y)
  spline$squares <- sum(spline$weights$turned^2) + 1e-300
  spline$precision <- chol2inv(root) - tcrossprod(q) / (size + nugget)
  spline$cost <- (nrow(q) - ncol(q)) / 2 * log(spline$squares) +
    sum(log(diag(root))) - ncol(q) / 2 * log(size + nugget)
  spline
}

spline_weights <- function(spline, y) {
  q <- spline$plane
  flat <- crossprod(q, y)
  turned <- backsolve(spline$root, y - q %*% flat, transpose = TRUE)
  kernel <- backsolve(spline$root, turned)
  kernel <- kernel - q %*% crossprod(q, kernel)
  list(
    kernel = kernel, plane = flat - crossprod(spline$across, kernel),
    turned = turned
  )
}

spline_gradient <- function(spline) {
  z <- spline$z
  n <- nrow(z)
  pull <- spline$precision -
    tcrossprod(spline$weights$kernel) * ((n - ncol(spline$plane)) / spline$squares)
  ridge <- sum(diag(pull)) * spline$nugget
  pull <- (pull + ridge / spline$size / n^2) * cpp_spline_kernel(z, z, TRUE)
  c(2 * (colSums(rowSums(pull) * z^2) - colSums(z * (pull %*% z))), ridge / 2)
}

# The squared error at each node, were it left out.
left_out_errors <- function(spline) {
  rowSums(spline$weights$kernel^2) / pmax(diag(spline$precision), 1e-300)^2
}

left_out_ratios <- function(spline) {
  left_out_errors(spline) * abs(diag(spline$precision)) + 1e-300
}

# Nodes far down the slopes that the others predict far worse than they should,
# as near a pole. Fitting them exactly would spoil the fit where it matters.
odd_nodes <- function(spline, heights) {
  ratios <- left_out_ratios(spline)
  drop <- max(heights) - heights
  ratios > 10 * stats::median(ratios) & drop > 1.5 * stats::median(drop) + 5
}

left_out_score <- function(spline) mean(log(left_out_errors(spline) + 1e-5))

tune_lengths <- function(frame, y, theta, steps) {
  d <- length(theta) - 1L
  # A weak prior holds the lengths together until the nodes can part them.
  apart <- function(theta) c(theta[1:d] - 0.9 * mean(theta[1:d]), 0) / 2
  last <- NULL
  at <- function(theta) {
    if (!identical(theta, last$theta)) {
      last <<- c(spline_solve(frame, y, theta), list(theta = theta))
    }
    last
  }
  found <- tryCatch(
    stats::optim(
      theta, function(theta) at(theta)$cost + sum(apart(theta)^2) / 2,
      function(theta) {
        gap <- apart(theta)[1:d]
        spline_gradient(at(theta)) + c(gap - 0.9 * mean(gap), 0) / 2
      },
      method = "L-BFGS-B", lower = c(rep(-6, d), log(emulating$least_nugget)),
      upper = c(rep(12, d), 0),
      control = list(maxit = steps, factr = 1e12, parscale = c(rep(1, d), 4))
    )$par,
    error = function(e) theta
  )
  found
}

# Tries each axis in and out of its log, and then tunes the lengths.
tune_spline <- function(u, y, tuning, steps) {
  chart <- tuning$chart
  theta <- tuning$theta
  frame <- spline_frame(u, chart)
  score <- left_out_score(spline_solve(frame, y, theta))
  for (j in which(chart$sign != 0)) {
    other <- chart
    other$logs[j] <- !other$logs[j]
    tried <- spline_frame(u, other)
    lengths <- theta
    lengths[j] <- theta[j] + log(stats::sd(frame$v[, j]) / stats::sd(tried$v[, j]))
    if (!is.finite(lengths[j])) next
    lengths[j] <- min(max(lengths[j], -6), 12)
    found <- left_out_score(spline_solve(tried, y, lengths))
    if (found < score - 0.05) {
      chart <- other
      frame <- tried
      theta <- lengths
      score <- found
    }
  }
  list(chart = chart, theta = tune_lengths(frame, y, theta, steps))
}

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
    probe <- probe_steps(noise, f, x, linear %*% parts$axes, 1 / sqrt(ncol(linear)))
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
    isTRUE(stats::median(abs(log(abs(outputs[, tuned[1L]] / f))), na.rm = TRUE) > 0.02 ||
      nrow(outputs) < quadratic_limits$least_outputs)
  ways <- lapply(c(FALSE, if (varied) TRUE), function(logs) {
    noise_scores(noise, outputs, f, x, logs)
  })
  if (length(ways) > 1L) {
    frame <- spline_frame(u[tuned, , drop = FALSE], tuning$chart)
    ways <- ways[which.min(vapply(ways, function(way) {
      left_out_score(spline_solve(frame, way$y[tuned, , drop = FALSE], tuning$theta))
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
    slack <- odd * left_out_errors(spline) / stats::median(left_out_ratios(spline))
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
    spline = spline[c("z", "root", "across", "corner", "nugget", "size", "plane")]
  ))
  local$bulk <- scores$y[utils::head(order(-heights), min(sum(typical) / 2 + 2, 40)), , drop = FALSE]
  if (is_least_squares(noise)) local$squares <- as_least_squares(noise, local$scale)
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

# The covariance of the emulator's errors at rows of `u`, summed over the scores.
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
