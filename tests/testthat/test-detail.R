bod_log_likelihood <- function(x) {
  fitted <- x[["top"]] * (1 - exp(-x[["rate"]] * BOD$Time))
  sum(dnorm(BOD$demand, fitted, x[["sigma"]], log = TRUE))
}

readme_fit <- function(seed) {
  prior <- priors(
    top = prior_uniform(0, 60), rate = prior_lognormal(0, 1),
    sigma = prior_exponential(0.2)
  )
  radis(bod_log_likelihood, prior = prior, seed = seed)
}

# Fails without tail_redraws.
test_that("the README's example agrees with quadrature", {
  grid <- expand.grid(top = seq(0.1, 60, 0.2), rate = exp(seq(-5, 7, 0.05)))
  sigma <- exp(seq(-1, 5, 0.05))
  fitted <- grid$top * (1 - exp(-grid$rate %o% BOD$Time))
  misfit <- rowSums(sweep(fitted, 2, BOD$demand)^2)
  mass <- exp(-misfit %o% (0.5 / sigma^2)) * 0.2 * 0.05^2 / 60 *
    dnorm(log(grid$rate)) %o% (dexp(sigma, 0.2) / sigma^5 / (2 * pi)^3)
  marginal <- function(x, w) {
    w <- tapply(w / sum(w), x, sum)
    x <- sort(unique(x))
    mean <- sum(w * x)
    ends <- approx(cumsum(w) - w / 2, x, c(0.025, 0.5, 0.975), ties = min)$y
    c(mean, sqrt(sum(w * (x - mean)^2)), ends)
  }
  truth <- rbind(
    marginal(grid$top, rowSums(mass)), marginal(grid$rate, rowSums(mass)),
    marginal(sigma, colSums(mass))
  )
  worst <- numeric()
  for (seed in c(1, 2, 4, 14, 20009)) {
    fit <- readme_fit(seed)
    expect_evidence(fit, log(sum(mass)))
    about <- as.matrix(summary(fit)[-1])
    worst <- c(worst, max(abs(about[, 1:5] - truth) / about[, 6:10]))
    expect_lt(max(abs(about[, "sd"] / truth[, 2] - 1)), 0.25)
    best <- c(top = 19, rate = 0.5, sigma = 2)
    log_prior <- dlnorm(0.5, log = TRUE) + dexp(2, 0.2, log = TRUE) - log(60)
    exact <- bod_log_likelihood(best) + log_prior
    expect_lt(abs(predict(fit, best) - exact), 0.1)
  }
  # The Monte Carlo errors know nothing of a tail that the emulator cuts short,
  # as it does on about one seed in seven.
  expect_lte(sum(worst > 5), 1)
})

# Fails without tail_checks, long_tail_checks.
test_that("runs far out in a long tail keep the sd of the README's rate", {
  # The quadrature above gives 0.729.
  for (seed in c(7, 10, 12)) {
    expect_equal(sqrt(vcov(readme_fit(seed))[2, 2]), 0.729, tolerance = 0.06)
  }
})

# A standard normal, whose emulator has a false peak at 1000.
refined <- function(far_value, false_mass = 1e-4, emulator_error = 0.1) {
  x <- cbind(qnorm(ppoints(40)))
  true <- list(points = x, values = -x[, 1]^2 / 2, log_weights = numeric(40))
  emulated <- list(
    points = cbind(c(qnorm(ppoints(2000)), 1000)),
    log_weights = c(numeric(2000), log(2000 * false_mass)),
    log_mass = log1p(false_mass)
  )
  refine_draws(
    list(log_z = 0, log_z_se = 0.01, emulator_error = emulator_error), true,
    list(points = rbind(x, 1000), values = c(true$values, far_value)),
    emulated, new_space(-Inf, Inf)
  )
}

test_that("an emulator's tail counts only where a run had real density", {
  spread <- function(detail) weighted_sd(detail$draws, shares_of(detail))[1]
  expect_equal(spread(refined(-500)$detail), 1, tolerance = 0.01)
  expect_equal(spread(refined(-9)$detail), 10, tolerance = 0.01)
  expect_equal(refined(-500)$detail$error, 0.01)
})

test_that("an emulator that errs, or whose mass is off, gives no detail", {
  expect_null(refined(-500, emulator_error = 0.5)$detail)
  expect_null(refined(-9, false_mass = 0.2)$detail)
  expect_equal(refined(-9, false_mass = 0.2)$log_weights, numeric(40))
})
