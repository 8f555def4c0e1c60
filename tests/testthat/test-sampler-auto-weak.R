# Few noisy data under wide priors, which make bent sheets and plateaus.
bench <- new.env()
source(system.file("bench", "wide-weak.R", package = "radisr"), bench)

expect_weak <- function(fit, truth) {
  expect_true(fit$reliable)
  se <- sqrt(fit$log_z_se^2 + truth$se[1]^2)
  expect_lt(abs(fit$log_z - truth$log_z[1]), 4 * se)
  expect_lt(max(abs(log(summary(fit)$sd / truth$sd))), 0.25)
}

# Fails without network.
test_that("a sheet in six parameters is learnt in under 2,500 runs", {
  p <- bench$weak_problem(8, "radis")
  fit <- p$fit(seed = 1, max_evals = 2500)
  expect_weak(fit, p$truth)
  expect_equal(fit$stop_reason, "tol")

  # The fit's emulator is that network, and knows how far it errs.
  x <- equal_draws(fit, 200)
  found <- predict(fit$emulator, x, se.fit = TRUE)
  errors <- abs(found$fit - environment(p$fit)$density(x))
  expect_lt(median(errors), 0.1)
  expect_lt(abs(log(mean(errors) / mean(found$se.fit))), log(5))
})

# Fails without exploration.
test_that("a sheet keeps the mass that draws alone would miss", {
  p <- bench$weak_problem(560025, "radis")
  expect_weak(p$fit(seed = 70003), p$truth)
})

test_that("a hinge whose place is barely known keeps its plateau", {
  p <- bench$weak_problem(46, "radis")
  expect_weak(p$fit(seed = 46), p$truth)
})
