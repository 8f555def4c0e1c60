# Shapes on which a plain quasi-Newton climb is slow, or is misled.

short_run <- function(...) suppressWarnings(run_auto(...))

# Fails without separable_axes.
test_that("independent heavy tails are solved in 135 runs", {
  f <- function(x) rowSums(dt(x, 4, log = TRUE))
  errors <- vapply(1:9, function(seed) {
    fit <- short_run(
      f, rep(-50, 5), 50,
      search = "local", max_evals = 135, seed = seed
    )
    c(abs(fit$log_z), max(abs(coef(fit))) / sqrt(2))
  }, numeric(2))
  expect_lt(median(errors[1, ]), 0.05)
  # The means of 35 draws would err by 0.3. A confirmed emulator's do better.
  expect_lt(median(errors[2, ]), 0.3)
  expect_lt(quantile(errors[2, ], 0.25), 0.1)
})

test_that("couplings that cancel are not taken for independence", {
  precision <- matrix(c(1, 0.7, -0.7, 0.7, 1, 0, -0.7, 0, 1), 3)
  f <- function(x) -rowSums((x %*% precision) * x) / 2
  for (seed in 1:3) {
    fit <- run_auto(f, rep(-60, 3), 60, seed = seed)
    expect_evidence(fit, 1.5 * log(2 * pi) - log(det(precision)) / 2)
    expect_lt(fit$n_evals, 400)
  }
})

# Fails without log_steps.
test_that("a ridge that is straight in logs is climbed in a few hundred runs", {
  f <- function(x) {
    dnorm(log(x[, 1] * x[, 2]), 0, 1e-3, log = TRUE) +
      dnorm(log(x[, 1]), 3, 0.01, log = TRUE) - log(x[, 1] * x[, 2])
  }
  reached <- vapply(1:5, function(seed) {
    fit <- run_auto(f, c(1e-3, 1e-3), 100, search = "local", seed = seed)
    expect_evidence(fit, 0)
    values <- fit$evaluations$values
    which(values > max(values) - 2)[1]
  }, 0)
  expect_lt(median(reached), 150)
})

test_that("a parameter that scales one start's misfit is no noise level", {
  # One of the first sixteen starts lies in the strip.
  f <- function(x) {
    normal_rows(x, 0, 0.5) - (x[, 1] > 7) * 1e9 * exp(-2 * x[, 2]) - 9 * x[, 2]
  }
  for (seed in 1:3) {
    fit <- run_auto(f, c(-8, -6), c(8, 2), seed = seed)
    expect_evidence(fit, 81 / 8)
  }
})

test_that("a prior's curvature is not scaled with the noise level", {
  set.seed(1)
  year <- 3950:4011
  y <- 0.02 * (year - 3980) + rnorm(62, 9)
  f <- function(x) {
    means <- t(outer(x[, 2], year) + x[, 1])
    colSums(dnorm(means, y, rep(x[, 3], each = 62), log = TRUE)) +
      normal_rows(x[, 1:2, drop = FALSE], c(9, 0), c(100, 0.03))
  }
  shared <- 100^2 + 0.03^2 * outer(year, year)
  given_noise <- vapply(3 * ppoints(600), function(sigma) {
    root <- chol(shared + diag(sigma^2, 62))
    sum(dnorm(backsolve(root, y - 9, transpose = TRUE), log = TRUE)) -
      sum(log(diag(root)))
  }, 0)
  for (seed in 1:8) {
    fit <- short_run(f, c(-Inf, -Inf, 0), Inf, max_evals = 300, seed = seed)
    expect_lt(abs(fit$log_z - log(3 * mean(exp(given_noise)))), 0.1)
  }
})

# Fails without population_merging.
test_that("evolution strategies that meet an earlier mode's hill end there", {
  f <- function(x) ifelse(rowSums(x^2) < 4, normal_rows(x, c(2, 1, 0)), -1e10)
  runs <- vapply(1:4, function(seed) {
    run_auto(f, rep(-4, 3), 4, seed = seed)$n_evals
  }, 0)
  expect_lt(mean(runs), 1200)
})

test_that("a staircase of small peaks is followed to its top", {
  stair <- function(x) floor(12 * x) / 12
  f <- function(x) {
    s <- stair(x[, 1])
    30 * s + dnorm(x[, 2], 2 * s, 0.05, log = TRUE) +
      dnorm(x[, 3], x[, 2]^2, 0.1, log = TRUE)
  }
  truth <- log(mean(exp(30 * (0:11) / 12)))
  for (seed in 1:2) {
    fit <- short_run(f, c(0, -3, -3), c(1, 5, 9), max_evals = 6000, seed = seed)
    expect_lt(abs(fit$log_z - truth), 4 * fit$log_z_se)
    expect_lt(fit$log_z_se, 0.05)
  }
})

test_that("a climb that sticks in a wide round is taken over", {
  folder <- file.path(Sys.getenv("RADISR_DATA"), "posteriordb")
  skip_if_not(dir.exists(folder), "RADISR_DATA is not set")
  skip_if_not_installed("jsonlite")
  bench <- function(file) system.file("bench", file, package = "radisr")
  source(bench("field-posteriordb.R"), local = TRUE)
  p <- posteriordb_problems(folder)$garch11
  truths <- read.csv(bench("field-reference.csv"))
  fit <- run_auto(
    function(x) p$f(unname(x)), p$lower, p$upper,
    batch_size = 32, seed = 4002
  )
  expect_evidence(fit, truths$log_z[truths$problem == "garch11"][1])
})

# How far the best run of a fit of NIST's Thurber is below its highest peak.
# Three lower ones lie along the same ridge, by 5 to 18.
below_thurber <- function(...) {
  folder <- file.path(Sys.getenv("RADISR_DATA"), "nist")
  skip_if_not(dir.exists(folder), "RADISR_DATA is not set")
  bench <- new.env()
  source(system.file("bench", "field-nist.R", package = "radisr"), bench)
  p <- bench$nist_problems(folder)$thurber
  best <- bench$read_nist(file.path(folder, "Thurber.dat"))
  fit <- short_run(function(x) p$f(unname(x)), p$lower, p$upper, ...)
  p$f(t(c(best$certified, log(best$sigma)))) - max(fit$evaluations$values)
}

# Fails without ridge_starts.
test_that("the highest of several peaks along one thin ridge is found", {
  expect_lt(below_thurber(search = "local", max_evals = 3000, seed = 15), 1)
  # This first climb sticks at a bound, and an evolution strategy finishes it.
  expect_lt(below_thurber(search = "local", max_evals = 4000, seed = 30001), 1)
})

# Fails without guesses_first.
test_that("draws wait for the climbs from places that a mode suggests", {
  # Climbs that ran abreast have already returned to a false peak.
  expect_lt(below_thurber(batch_size = 64, max_evals = 5000, seed = 113), 1)
})

# Fails without late_merging.
test_that("a peak that a bound makes on a ridge does not hide the true one", {
  set.seed(2)
  powers <- outer(sort(runif(30, -3, 2.3)), 0:3, "^")
  b <- c(10, 12, 5, 0.7, 0.9, 0.4, 0.05) * exp(rnorm(7, 0, 0.08))
  curve <- function(b) drop(powers %*% b[1:4]) / drop(powers %*% c(1, b[5:7]))
  y <- curve(b) + rnorm(30, 0, 0.15)
  f <- function(x) sum(dnorm(y, curve(x), exp(x[8]), log = TRUE))
  fit <- suppressWarnings(
    radis(f, c(b / 4, -6), c(4 * b, 3), max_evals = 3000, seed = 4)
  )
  expect_gt(max(fit$evaluations$values), f(c(b, log(0.15))))
})
