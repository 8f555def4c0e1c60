wave_times <- seq(0.2, 6, length.out = 15)

test_that("every root of a model is found", {
  expect_grid(function(x) sin(x), 0.5, 0.05, 0, 20, n_modes = 7)
  four <- function(x) cbind(x[, 1]^2 + x[, 2], x[, 1] + x[, 2]^2)
  expect_grid(four, c(11, 7), 0.5, c(-6, -6), c(6, 6), n_modes = 4)
})

test_that("an alias of a frequency is found", {
  wave <- function(x) x[, 2] * sin(outer(x[, 1], wave_times))
  expect_grid(wave, sin(7 * wave_times), 0.3, c(0, 0), c(12, 3), n_modes = 2)
})

test_that("rings, products, bounds and failures are integrated", {
  expect_grid(function(x) cbind(rowSums(x^2)), 4, 0.3, c(-4, -4), c(4, 4))
  product <- function(x) outer(x[, 1] * x[, 2], wave_times)
  expect_grid(product, 2 * wave_times, 4, c(0, 0), c(10, 10))
  expect_grid(function(x) x, c(-0.2, 1), 0.2, c(0, 0), c(2, 2))
  fragile <- function(x) replace(x, rowSums(x) > 0.3, NA)
  expect_warning(
    expect_grid(fragile, c(0, 0), 1, c(-6, -6), c(6, 6), on_error = "reject"),
    class = "radis_rejected"
  )
})

test_that("outputs with steps and rounding still get their evidence", {
  change <- function(x) x[, 1] * outer(x[, 2], wave_times, "<")
  expect_grid(change, 2 * (wave_times > 3), 0.5, c(0, 0), c(5, 6))
  rounded <- function(x) round(x[, 1] * exp(-outer(x[, 2], wave_times)), 1)
  expect_grid(rounded, 5 * exp(-wave_times / 2), 0.6, c(0, 0), c(20, 3))
})

test_that("a periodic phase and its mirrored sign are both found", {
  wave <- function(x) x[, 1] * sin(outer(x[, 2], wave_times, "+"))
  expect_grid(
    wave, 0.8 * sin(wave_times), 0.3, c(-3, 0), c(3, 2 * pi),
    periodic = 2, n_modes = 2
  )
})

test_that("swapped components double the evidence of a local search", {
  at <- 1:60
  bumps <- function(x) {
    x[1] * exp(-((at - x[2]) / x[3])^2) + x[4] * exp(-((at - x[5]) / x[6])^2)
  }
  start <- c(5, 20, 4, 3, 40, 6)
  y <- withr::with_seed(1, bumps(start) + rnorm(60, 0, 0.2))
  invert <- function(...) {
    radis_invert(bumps, y, 0.2, rep(1, 6), rep(c(10, 60, 15), 2), ..., seed = 1)
  }
  both <- invert()
  one <- invert(init = start, search = "local")
  error <- sqrt(both$log_z_se^2 + one$log_z_se^2)
  expect_lt(abs(both$log_z - one$log_z - log(2)), 4 * error)
  expect_lt(one$n_evals, 0.6 * both$n_evals)
  expect_equal(sum(weights(both)[both$draws[, 2] < 30]), 0.5, tolerance = 0.1)
  wider <- update(one, search = "standard")
  expect_lt(abs(wider$log_z - both$log_z), 4 * error)
  expect_gt(invert(search = "thorough")$n_evals, 1.3 * both$n_evals)
})

test_that("a fit that has lost a component is not taken for the best", {
  at <- 1:120
  bumps <- function(x) {
    x[1] + x[2] * exp(-((at - x[3]) / x[4])^2) +
      x[5] * exp(-((at - x[6]) / x[7])^2)
  }
  y <- withr::with_seed(
    1, bumps(c(1, 9, 30, 12, 2, 100, 3)) + rnorm(120, 0, 0.1)
  )
  for (seed in 1:3) {
    fit <- radis_invert(
      bumps, y, prior_loguniform(0.01, 10), rep(0.5, 7),
      c(5, rep(c(20, 120, 20), 2)),
      seed = seed
    )
    expect_lt(fit$map[["sigma"]], 0.12)
  }
})

test_that("a thin, curved ridge is followed to its ends", {
  # The amplitudes are integrated exactly, and the two rates on a grid.
  times <- seq(0, 3, length.out = 20)
  two <- function(x) x[1] * exp(-x[2] * times) + x[3] * exp(-x[4] * times)
  y <- withr::with_seed(1, two(c(1, 1, 2, 2)) + rnorm(20, 0, 0.002))
  grid <- expand.grid(midpoints(0.5, 1.4, 180), midpoints(1.6, 3, 180))
  logs <- apply(grid, 1, function(rates) {
    line <- .lm.fit(exp(-outer(times, rates)), y)
    sum(dnorm(line$residuals, 0, 0.002, log = TRUE)) + log(2 * pi * 0.002^2) -
      sum(log(abs(diag(line$qr))))
  })
  fit <- radis_invert(
    two, y, 0.002, c(-5, 0.5, -5, 1.6), c(5, 1.4, 5, 3), seed = 1
  )
  expect_true(fit$reliable)
  expect_lt(
    abs(fit$log_z - log_mean_of(logs) + log(100)), 4 * fit$log_z_se + 0.01
  )
  expect_lt(fit$n_evals, 400)
})

test_that("a search that the budget cuts short is not vouched for", {
  wave <- function(x) sin(x * wave_times)
  expect_warning(
    fit <- radis_invert(wave, wave(70), 0.05, 0, 300, max_evals = 40, seed = 1),
    class = "radis_unreliable"
  )
  expect_lte(fit$n_evals, 40)
})

test_that("a long search takes turns with the rounds, unless it fits nothing", {
  stage <- function(used, spent, misfit = FALSE) {
    found <- list(
      modes = matrix(0.5), settled = FALSE, rising = FALSE, misfit = misfit,
      effort = 1L, n_levels = 9, spent = spent
    )
    next_outputs_stage(
      list(found = found, batches = list(1), target = list(d = 1, q = 0)),
      list(n_evals = used, max_evals = 50000, tol = 0.02)
    )
  }
  expect_identical(stage(2000, 1900), "search")
  expect_identical(stage(4000, 3900), "round")
  expect_identical(stage(7000, 3900), "search")
  expect_identical(stage(4000, 3900, misfit = TRUE), "search")
})
