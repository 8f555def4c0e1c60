# What radis_invert() does where its search or its emulator could mislead it.

# Fails without mirror_images.
test_that("every change of sign of a sharp mode is counted", {
  fit <- radis_invert(
    \(x) x^2, rep(4, 3), 0.01, rep(-3, 3), rep(5, 3), seed = 1
  )
  expect_lt(abs(fit$log_z - 3 * log(1 / 16)), 4 * fit$log_z_se + 0.005)
  expect_identical(nrow(fit$modes), 8L)
})

# Fails without classifier.
test_that("a better fit beyond the edge of a failure does not take the runs", {
  x <- seq(0, 1, length.out = 20)
  y <- withr::with_seed(1, 1 + 2 * x + rnorm(20, 0, 0.2))
  line <- function(p) if (p[[2]] > 1.5) NA * x else p[[1]] + p[[2]] * x
  grid <- expand.grid(midpoints(0.5, 2, 100), midpoints(1.1, 1.5, 200))
  outputs <- t(grid[[1]] + grid[[2]] %o% x)
  exact <- log_mean_of(colSums(dnorm(y, outputs, 0.2, log = TRUE))) +
    log(1.5 * 0.4 / 400)
  for (seed in 1:2) {
    fit <- suppressWarnings(radis_invert(
      line, y, 0.2, c(-10, -10), c(10, 10), on_error = "reject", seed = seed
    ))
    expect_true(fit$reliable)
    expect_lt(fit$n_evals, 800)
    expect_lt(abs(fit$log_z - exact), 4 * fit$log_z_se + 0.005)
  }
})

long_times <- seq(0, 5, length.out = 1000)
long_decay <- function(x) x[["size"]] * exp(-x[["rate"]] * long_times)

test_that("a level that trades off with a correlation costs few runs", {
  errors <- withr::with_seed(1, c(arima.sim(list(ar = 0.96), 1000, sd = 0.03)))
  y <- long_decay(c(size = 40, rate = 0.5)) * (1 + errors)
  # Plain importance sampling, with the correlation as log(1 - phi).
  log_density <- function(v) {
    f <- long_decay(c(size = v[1], rate = v[2]))
    z <- (y - f) / (exp(v[3]) * f)
    phi <- 1 - exp(v[4])
    dnorm(z[1], log = TRUE) - sum(v[3] + log(f)) + v[3] + v[4] +
      sum(dnorm(z[-1], phi * z[-1000], sqrt(1 - phi^2), log = TRUE))
  }
  top <- optim(
    c(40, 0.5, -2, -3), \(v) -log_density(v),
    method = "BFGS", hessian = TRUE,
    control = list(parscale = c(0.1, 0.001, 0.1, 0.1))
  )
  root <- chol(solve(top$hessian))
  z <- withr::with_seed(1, matrix(rt(24000, 4), 4))
  v <- top$par + t(root) %*% z
  inside <- v[3, ] < log(2) & v[4, ] > log(0.001) & v[4, ] < 0
  logs <- rep(-Inf, 6000)
  logs[inside] <- apply(v[, inside], 2, log_density)
  logs <- logs - colSums(dt(z, 4, log = TRUE)) + sum(log(diag(root)))
  exact <- log_mean_of(logs) - log(70 * 1.4 * 1.99 * 0.999)
  se <- sqrt(sum(prop.table(exp(logs - max(logs)))^2))
  noise <- noise_normal(
    relative = prior_uniform(0.01, 2), phi = prior_uniform(0, 0.999)
  )
  fit <- invert_decay(y, forward = long_decay, noise = noise)
  expect_true(fit$reliable)
  expect_lt(fit$n_evals, 500)
  expect_lt(abs(fit$log_z - exact), 4 * sqrt(fit$log_z_se^2 + se^2))
})

test_that("a long output's noise may stray far from its best with the model", {
  # Only the product of the gain and the size is known.
  shorter <- function(x) long_decay(x)[1:320]
  y <- withr::with_seed(1, shorter(c(size = 40, rate = 0.5)) + rnorm(320))
  gained <- noise_custom(
    \(y, output, x) sum(dnorm(y, x[["gain"]] * output, log = TRUE)),
    priors(gain = prior_uniform(0.9, 1.1))
  )
  fit <- invert_decay(y, forward = shorter, noise = gained)
  plain <- invert_decay(y, 1, forward = shorter)
  expect_true(fit$reliable)
  expect_lt(
    abs(fit$log_z - plain$log_z - log(log(1.1 / 0.9) / 0.2)),
    4 * sqrt(fit$log_z_se^2 + plain$log_z_se^2)
  )
  expect_equal(summary(fit)$sd[3], 0.2 / sqrt(12), tolerance = 0.1)
})

# Fails without residual_patterns.
test_that("a poor fit among many peaks says that a better one may exist", {
  times <- seq(0, 4, length.out = 200)
  wave <- function(x) x[[1]] * sin(x[[2]] * times + x[[3]])
  invert <- function(y) {
    radis_invert(
      wave, y, prior_loguniform(0.01, 10), c(0, 0, -3), c(5, 60, 3), seed = 1
    )
  }
  y <- withr::with_seed(1, wave(c(2, 9, 1)) + rnorm(200, 0, 0.1))
  expect_length(invert(y)$notes, 0)
  three_waves <- y + wave(c(1.5, 21, 0)) + wave(c(1, 3, 0))
  expect_match(invert(three_waves)$notes, "much better fit")
})

test_that("a sheet is followed to its ends under a long output too", {
  # The faster rate may be anything beyond the first time.
  two <- \(x) 9 * exp(-x[[1]] * long_times) + exp(-exp(x[[2]]) * 1:1000)
  y <- withr::with_seed(1, two(c(0.5, 0)) + rnorm(1000, 0, 0.2))
  grid <- expand.grid(midpoints(0.48, 0.52, 40), midpoints(-4, 30, 200))
  logs <- apply(grid, 1, \(x) sum(dnorm(y, two(x), 0.2, log = TRUE)))
  fit <- radis_invert(two, y, 0.2, c(0, -4), c(1, 30), seed = 1)
  exact <- log_mean_of(logs) + log(0.04)
  expect_lt(abs(fit$log_z - exact), 4 * fit$log_z_se + 0.005)
})
