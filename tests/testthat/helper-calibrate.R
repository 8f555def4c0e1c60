# A decay with two parameters, whose posterior a grid can integrate.
decay_times <- seq(0.2, 5, length.out = 12)
decay_forward <- function(x) x[["size"]] * exp(-x[["rate"]] * decay_times)
decay_upper <- c(size = 80, rate = 1.5)
decay_lower <- c(size = 10, rate = 0.1)
decay_truth <- decay_forward(c(size = 40, rate = 0.5))

invert_decay <- function(y, ..., forward = decay_forward, seed = 1) {
  radis_invert(
    forward, y,
    lower = decay_lower, upper = decay_upper, ..., seed = seed
  )
}

midpoints <- function(lower, upper, n) {
  lower + (upper - lower) * (seq_len(n) - 0.5) / n
}

log_mean_of <- function(logs) max(logs) + log(mean(exp(logs - max(logs))))

# Log Z and the means by the midpoint rule. `log_likelihood` takes outputs by
# column, and one value of a noise parameter that is uniform within `own`.
decay_quadrature <- function(log_likelihood, own = NULL) {
  grid <- expand.grid(
    size = midpoints(10, 80, 90), rate = midpoints(0.1, 1.5, 110)
  )
  outputs <- t(grid$size * exp(-outer(grid$rate, decay_times)))
  values <- if (is.null(own)) 0 else midpoints(own[1], own[2], 24)
  logs <- vapply(
    values, function(value) log_likelihood(outputs, value), grid$size
  )
  w <- exp(logs - max(logs))
  w <- w / sum(w)
  points <- cbind(grid, own = rep(values, each = nrow(grid)))
  mean <- colSums(c(w) * points)
  list(
    log_z = log_mean_of(logs), mean = mean,
    sd = sqrt(colSums(c(w) * points^2) - mean^2)
  )
}

expect_quadrature <- function(fit, truth) {
  at <- seq_len(ncol(fit$draws))
  testthat::expect_true(fit$reliable)
  testthat::expect_lt(abs(fit$log_z - truth$log_z), 4 * fit$log_z_se + 0.01)
  means <- colSums(weights(fit) * fit$draws)
  testthat::expect_lt(max(abs(means - truth$mean[at]) / truth$sd[at]), 0.15)
}

# The model, and a function that gives the points at which it has run.
logged <- function(forward) {
  force(forward)
  path <- tempfile()
  list(
    forward = function(x) {
      cat(sprintf("%a", x), "\n", file = path, append = TRUE)
      forward(x)
    },
    calls = function() if (file.exists(path)) readLines(path) else character()
  )
}

normal_truth <- function(y, sd = 2) {
  decay_quadrature(function(f, none) colSums(dnorm(y, f, sd, log = TRUE), TRUE))
}

# `forward` is vectorised, over one or two parameters.
expect_grid <- function(forward, y, sd, lower, upper, ..., n_modes = NULL) {
  n <- if (length(lower) == 1) 2e4 else 300
  grid <- as.matrix(expand.grid(Map(midpoints, lower, upper, n)))
  logs <- colSums(dnorm(y, t(forward(grid)), sd, log = TRUE))
  truth <- log_mean_of(replace(logs, is.na(logs), -Inf))
  fit <- radis_invert(
    forward, y, sd, lower, upper, ..., vectorized = TRUE, seed = 1
  )
  testthat::expect_true(fit$reliable)
  testthat::expect_lt(abs(fit$log_z - truth), 4 * fit$log_z_se + 0.01)
  if (!is.null(n_modes)) {
    testthat::expect_identical(nrow(fit$modes), as.integer(n_modes))
  }
  invisible(fit)
}
