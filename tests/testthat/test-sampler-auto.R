test_that("a needle is found at any scale", {
  sd <- 10^c(-6, 0, 2, 5)
  fit <- run_auto(function(x) normal_rows(x, 30 * sd, sd), -100 * sd, 100 * sd)
  expect_evidence(fit, 0)
  expect_lt(max(abs(coef(fit) / sd - 30)), 4 / sqrt(fit$ess))
  expect_equal(fit$stop_reason, "tol")
  expect_equal(log(mean(exp(fit$log_weights))), fit$log_z)
  expect_equal(predict(fit, 31 * sd), normal_rows(t(31 * sd), 30 * sd, sd),
    tolerance = 1e-3
  )
})

test_that("a thin curved ridge is followed to its ends", {
  ridge <- function(x) {
    dnorm(x[, 1], 1, 1, log = TRUE) + dnorm(x[, 2], x[, 1]^2, 0.1, log = TRUE)
  }
  expect_evidence(run_auto(ridge, c(-10, -10), c(10, 60)), 0)
})

test_that("mirror modes get equal mass", {
  times <- 1:12 / 2
  y <- exp(-0.3 * times) + exp(-2 * times)
  f <- function(x) {
    normal_rows(
      exp(-outer(x[, 1], times)) + exp(-outer(x[, 2], times)), y, 0.02
    )
  }
  grid <- as.matrix(expand.grid(seq(0.25, 0.35, 5e-4), seq(1.5, 2.7, 5e-3)))
  fit <- run_auto(f, c(0, 0), c(20, 20))
  expect_evidence(fit, log(2 * sum(exp(f(grid))) * 5e-4 * 5e-3))
  first <- sum(weights(fit)[fit$draws[, 1] < 1])
  expect_lt(abs(first - 0.5), 2 / sqrt(fit$ess))
})

test_that("modes that multiply across separate parts are all found", {
  pair <- function(x, a, b) log(dnorm(x, a) + dnorm(x, b)) - log(2)
  f <- function(x) {
    rest <- x[, 3:6, drop = FALSE]
    pair(x[, 1], -11, 7) + pair(x[, 2], 3, 19) + rowSums(rest - exp(rest))
  }
  for (seed in 1:3) {
    fit <- run_auto(f, -c(20, 25, 30, 30, 30, 30), c(25, 30, 9, 9, 9, 9),
      seed = seed
    )
    expect_evidence(fit, 0)
  }
})

# Fails without joined_hills.
test_that("climbs that stop along one ridge are not taken for many hills", {
  ring <- function(x) dnorm(sqrt(rowSums(x^2)), 4, 0.05, log = TRUE)
  fit <- run_auto(ring, c(-6, -6), c(6, 6))
  expect_evidence(fit, log(8 * pi))
  expect_equal(nrow(fit$modes), 1)
  apart <- function(x) log(exp(normal_rows(x, 4)) + exp(normal_rows(x, -4)))
  expect_equal(nrow(run_auto(apart, c(-9, -9), c(9, 9))$modes), 2)
})

test_that("many separate modes are all found", {
  f <- function(x) dnorm(0.6, sin(x[, 1]), 0.05, log = TRUE)
  truth <- log(60 * mean(exp(f(cbind(60 * (1:2e5 - 0.5) / 2e5)))))
  expect_evidence(run_auto(f, 0, 60, max_evals = 4000), truth)
})

test_that("hard edges, corners and long tails are integrated", {
  simplex <- function(x) ifelse(rowSums(x) < 1, 2 * log(x[, 1]), -Inf)
  expect_evidence(run_auto(simplex, rep(0, 3), rep(1, 3)), log(2 / 120))
  expect_evidence(run_auto(function(x) -rowSums(x), rep(0, 5), rep(40, 5)), 0)
  heavy <- function(x) rowSums(dt(x, 3, log = TRUE))
  expect_evidence(run_auto(heavy, c(-Inf, -Inf), c(Inf, Inf)), 0)
})

# Fails without logit_component.
test_that("a corner of eight bounds is integrated in under 1,500 runs", {
  f <- function(x) -rowSums(x)
  expect_evidence(run_auto(f, rep(0, 8), 50, max_evals = 1500), 0)
})

# Fails without cliff_detection.
test_that("a finite cliff is an edge too, and the error bar holds at it", {
  for (drop in c(9, 20, 100)) {
    f <- function(x) {
      dnorm(x[, 1], log = TRUE) - drop * (x[, 2] < 0.3 | x[, 2] > 0.5)
    }
    # The network would learn the cliff where the process did not.
    fit <- run_auto(
      f, c(-9, 0), c(9, 1),
      emulator = emulator_gp("matern52"), seed = drop
    )
    expect_evidence(fit, log(0.2 + 0.8 * exp(-drop)))
    expect_equal(fit$stop_reason, "tol")
  }
})

test_that("half-infinite bounds and other parts work", {
  gamma <- function(x) dgamma(x[, 1], 3, 1e-4, log = TRUE) + x[, 2]
  expect_evidence(run_auto(gamma, c(0, -Inf), c(Inf, 0)), 0)
  box <- c(9, 9)
  expect_evidence(run_auto(normal_rows, -box, box, emulator = emulator_nn()), 0)
  lean <- run_auto(normal_rows, -box, box, node_rule = nodes_threshold(0.01))
  expect_evidence(lean, 0)
  expect_lt(nrow(lean$emulator$nodes), lean$n_evals - 20)
})

# Fails without flat_starts.
test_that("a needle on a flat floor is found from `init`", {
  fit <- run_auto(needles(c(3, 3)), c(-9, -9), 9, init = c(3.01, 3))
  expect_evidence(fit, 0)
})

# Fails without exchanged_images, sign_images.
test_that("a needle's mirror images are found", {
  for (image in list(c(5, 3), c(-3, 5))) {
    fit <- run_auto(needles(c(3, 5), image), c(-9, -9), 9, init = c(3, 5))
    expect_evidence(fit, log(2))
  }
})

# Fails without wrapped_images.
test_that("a needle that a bound cuts goes on at the other bound", {
  f <- needles(c(0, 5), c(2 * pi, 5))
  expect_evidence(run_auto(f, c(0, 1), c(2 * pi, 9), init = c(1e-3, 5)), 0)
})

# Fails without crossover.
test_that("two needles suggest those with a coordinate of each", {
  f <- needles(c(1, 11), c(2, 14), c(1, 14), c(2, 11))
  fit <- run_auto(f, c(0, 10), c(3, 15), init = rbind(c(1, 11), c(2, 14)))
  expect_evidence(fit, log(4))
})

test_that("the error bar covers, and the estimate is unbiased", {
  f <- function(x) ifelse(x[, 1] > x[, 2], -Inf, normal_rows(x))
  z <- vapply(1:25, function(seed) {
    fit <- suppressWarnings(
      run_auto(f, c(-6, -6), c(6, 6), max_evals = 350, tol = 0, seed = seed)
    )
    (fit$log_z - log(0.5)) / fit$log_z_se
  }, 0)
  expect_gte(sum(abs(z) < 2), qbinom(0.001, 25, 0.95))
  expect_lt(abs(mean(z)), 3.5 / sqrt(25))
})

test_that("a short run says so, and more budget mends it", {
  box <- rep(50, 5)
  expect_warning(
    short <- run_auto(normal_rows, -box, box, max_evals = 70), "update"
  )
  expect_false(short$reliable)
  expect_equal(short$n_evals, 70)
  expect_evidence(update(short, max_evals = 2000), 0)
})

test_that("a false peak of a rugged density is not called reliable", {
  set.seed(1)
  times <- sort(runif(30, 0, 20))
  y <- 3 * sin(23 * times + 1) + rnorm(30, 0, 0.3)
  f <- function(x) {
    normal_rows(x[, 1] * sin(outer(x[, 2], times) + x[, 3]), y, 0.3)
  }
  runs <- vapply(1:8, function(seed) {
    fit <- suppressWarnings(run_auto(
      f, c(0, 0, 0), c(10, 60, 2 * pi),
      periodic = 3, max_evals = 2500, seed = seed
    ))
    c(reliable = fit$reliable, wrong = abs(coef(fit)[[2]] - 23) > 0.1)
  }, logical(2))
  expect_true(any(runs["wrong", ]))
  expect_false(any(runs["wrong", ] & runs["reliable", ]))
})

test_that("an improper density is not called reliable", {
  expect_warning(
    run_auto(function(x) 0 * x[, 1], -Inf, Inf, max_evals = 600), "not reliable"
  )
})

test_that("the model is not run far beyond its prior", {
  furthest <- 0
  f <- function(x) {
    furthest <<- max(furthest, abs(log(x)))
    dnorm(3, x[["a"]] / x[["b"]], 0.1, log = TRUE)
  }
  each <- prior_lognormal(0, 1)
  fit <- radis(f, prior = priors(a = each, b = each), seed = 2)
  expect_lt(furthest, 20)
  truth <- integrate(function(r) dnorm(3, r, 0.1) * dlnorm(r, 0, sqrt(2)), 2, 4)
  expect_evidence(fit, log(truth$value))
})

# Fails without limited_logs.
test_that("draws on a log scale stay near the runs that had mass", {
  f <- function(x) dnorm(1, x[, "a"] / (1 + x[, "a"]), 0.3, log = TRUE)
  for (seed in 1:2) {
    fit <- radis(
      f,
      prior = priors(a = prior_lognormal(0, 3)), vectorized = TRUE, tol = 0,
      max_evals = 500, seed = seed
    )
    # The prior has no mass to speak of past 18, and draws may go 8 further.
    expect_lt(log(max(fit$evaluations$x)), 27)
  }
})

test_that("threads change nothing", {
  f <- function(x) log(exp(normal_rows(x, 4)) + exp(normal_rows(x, -4, 0.7)))
  fits <- lapply(1:2, function(threads) {
    run_auto(f, c(-9, -9), c(9, 9), threads = threads)
  })
  expect_identical(outcome(fits[[1]]), outcome(fits[[2]]))
})
