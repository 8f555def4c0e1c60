test_that("the errors of a comparison match a simulation", {
  withr::local_seed(1)
  log_z <- c(-501, -500, -502)
  error <- c(0.02, 0.05, 0.03)
  prior <- c(0.5, 0.2, 0.3)
  table <- compare_models(Map(evidence_fit, log_z, error), prior_prob = prior)
  noisy <- matrix(rnorm(3e4, log_z, error), 3)
  p <- proportions(prior * exp(noisy + 500), 2)
  expect_equal(table$log_bf, c(-1, 0, -2))
  expect_equal(table$probability, rowMeans(p), tolerance = 0.005)
  expect_within(table$probability_se / apply(p, 1, sd), 1, 1 / sqrt(2e4))
  expect_equal(table$log_bf_se[-2]^2, error[-2]^2 + error[2]^2)
  expect_equal(table$log_bf_se[2], 0)
})

test_that("models are labelled by name, expression or position", {
  first <- evidence_fit(0)
  table <- compare_models(first, `a {b}` = evidence_fit(1), first)
  expect_equal(table$model, c("first", "a {b}", "first.1"))
  expect_output(print(table), "a {b} 1.000", fixed = TRUE)
  table <- do.call(compare_models, list(first, first))
  expect_equal(table$model, c("model 1", "model 2"))
  prior <- c(b = 0.9, a = 0.1)
  table <- compare_models(a = first, b = first, prior_prob = prior)
  expect_equal(table$probability, c(0.1, 0.9))
})

test_that("an unreliable fit draws a warning, and bad input an error", {
  good <- evidence_fit(0)
  bad <- evidence_fit(1, reliable = FALSE)
  expect_warning(table <- compare_models(good, bad), "Not reliable: bad\\.")
  expect_equal(table$reliable, c(TRUE, FALSE))
  expect_error(compare_models(good), "at least two")
  expect_error(compare_models(good, other = 3), "`other` must be a fit")
  expect_error(compare_models(good, none = evidence_fit(-Inf)), "no estimate")
  expect_error(compare_models(good, good, prior_prob = 1:2), "summing to 1")
  expect_error(
    compare_models(a = good, b = good, prior_prob = c(b = 0.9, A = 0.1)),
    "must name each of `a`, `b`"
  )
})

test_that("repeated bridge sampling counts as its median", {
  skip_if_not_installed("bridgesampling")
  withr::local_seed(1)
  bridge <- bridgesampling::bridge_sampler(
    cbind(a = rnorm(600)),
    log_posterior = function(x, data) -x^2 / 2, data = NULL,
    lb = c(a = -Inf), ub = c(a = Inf), repetitions = 3, silent = TRUE
  )
  table <- compare_models(evidence_fit(0), bridge)
  expect_equal(table$log_z[2], bridgesampling::logml(bridge))
  expect_equal(table$log_z_se[2], sd(bridge$logml))
})

test_that("fits of different data draw a warning", {
  week <- evidence_fit(0, y = 1:7)
  both <- evidence_fit(-30, y = 1:14)
  expect_warning(compare_models(week, both), "`week` has 7.*`both` has 14")
  expect_warning(compare_models(week, evidence_fit(0, y = log(1:7))), "scale")
  expect_no_warning(compare_models(week, evidence_fit(0, y = c(7:1, NA))))
})
