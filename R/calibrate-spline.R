# Interpolation by a plane plus one spline kernel, which all the columns share,
# and the tuning of its lengths. See src/core/calibrate/spline.h.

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

scaled_axes <- function(v, theta) {
  v * rep(exp(theta[-length(theta)]), each = nrow(v))
}

# The spline through `y`, with its restricted likelihood as `cost`. `slack` adds
# to the nugget of each node.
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
    tcrossprod(spline$weights$kernel) *
      ((n - ncol(spline$plane)) / spline$squares)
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
    lengths[j] <- theta[j] +
      log(stats::sd(frame$v[, j]) / stats::sd(tried$v[, j]))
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
