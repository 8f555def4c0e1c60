# The log density of each value given the others, with the line integrated out.
exact_loo <- function(y, design, covariance) {
  seen <- !is.na(y)
  precision <- solve(covariance[seen, seen])
  pull <- precision %*% design[seen, ]
  precision <- precision -
    pull %*% solve(crossprod(design[seen, ], pull), t(pull))
  sd <- diag(precision)^-0.5
  dnorm(drop(precision %*% y[seen]) * sd^2, 0, sd, log = TRUE)
}

test_that("loo() matches exact leave-one-out, with independent errors or not", {
  skip_if_not_installed("loo")
  y <- replace(line_y, c(4, 9), NA)
  for (phi in c(0, 0.7)) {
    fit <- invert_line(y, noise = noise_normal(1.5, phi = phi))
    found <- suppressWarnings(loo::loo(fit))$pointwise
    exact <- exact_loo(y, line_design, 1.5^2 * toeplitz(phi^(0:11)))
    expect_within(found[, "elpd_loo"], exact, found[, "mcse_elpd_loo"])
    expect_lt(max(found[, "mcse_elpd_loo"]), 0.1)
  }
})

test_that("loo() refuses what it cannot do, and says what to use", {
  skip_if_not_installed("loo")
  fit <- invert_line(sigma = toeplitz(0.5^(0:11)))
  expect_error(loo::loo(fit), "covariance matrix")
  fit$noise <- noise_t(1, phi = 0.5)
  expect_error(loo::loo(fit), "not independent")
  fit$noise <- noise_custom(function(y, output) -sum(abs(y - output)))
  expect_error(loo::loo(fit), "one for each value")
  expect_error(loo::loo(evidence_fit(0)), "radis_invert")
})

test_that("logLik() and the criteria are those of lm()", {
  fit <- invert_line(sigma = prior_uniform(0.1, 10))
  exact <- lm(line_y ~ line_design - 1)
  expect_equal(c(logLik(fit)), c(logLik(exact)), tolerance = 1e-3)
  expect_equal(BIC(fit), BIC(exact), tolerance = 1e-3)
  expect_identical(nobs(fit), 12L)
  wider <- reweight(fit, priors(a = prior_uniform(-19, 19)))
  expect_equal(AIC(wider), AIC(exact), tolerance = 0.01)

  skip_if_not_installed("bayesplot")
  drawn <- bayesplot::pp_check(fit, "ecdf_overlay", ndraws = 3)$data
  expect_equal(drawn$value[drawn$is_y], line_y)
  expect_identical(sum(!drawn$is_y), 36L)
})
