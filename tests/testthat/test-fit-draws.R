test_that("each draw is copied within one of its expected count", {
  withr::local_seed(1)
  for (trial in 1:20) {
    fit <- weighted_fit(cbind(a = 1:30), c(-Inf, rnorm(28, 0, 2), -Inf))
    n <- sample(500, 1)
    counts <- tabulate(equal_draws(fit, n), 30)
    expect_lt(max(abs(counts - n * weights(fit))), 1)
    expect_equal(counts[c(1, 30)], c(0, 0))
  }
})

test_that("a seed fixes the draws and leaves R's own alone", {
  fit <- withr::with_seed(1, skewed_fit())
  withr::local_seed(2)
  before <- .Random.seed
  draws <- equal_draws(fit, seed = 3)
  expect_identical(draws, equal_draws(fit, seed = 3))
  expect_identical(.Random.seed, before)
  expect_equal(dim(draws), c(round(fit$ess), 1))
  expect_false(identical(equal_draws(fit), equal_draws(fit)))
  expect_error(equal_draws(fit, 0), "`n`")
  expect_error(equal_draws(1), "`fit`")
})

test_that("expectations match closed forms, vectorised or not", {
  fit <- withr::with_seed(1, skewed_fit())
  one <- function(x, cut) c(log = log(x[["x"]]), above = x[["x"]] > cut)
  many <- function(x) data.frame(log = log(x[, "x"]), above = x[, "x"] > 3)
  expect_silent(out <- expected_value(fit, one, cut = 3))
  expect_within(out$mean, c(digamma(2), 1 - pgamma(3, 2)), out$mcse)
  expect_equal(out["log", "sd"], sqrt(trigamma(2)), tolerance = 0.1)
  expect_equal(expected_value(fit, many, vectorized = TRUE), out)
})

test_that("a function is not called where the weight is zero", {
  fit <- weighted_fit(cbind(a = -1:9), c(-Inf, -Inf, numeric(9)))
  expect_equal(expected_value(fit, function(x) 1 / x * x)$mean, 1)
  expect_error(expected_value(fit, function(x) 1 / (x - 2)), "finite.*a = 2")
  expect_error(expected_value(fit, seq_len), "same count")
  expect_error(expected_value(fit, as.character), "must give numbers")
  expect_error(expected_value(fit, sum, vectorized = TRUE), "every draw")
})

test_that("a mean that does not exist draws a warning", {
  fit <- withr::with_seed(1, skewed_fit())
  expect_warning(expected_value(fit, function(x) c(k = x[[1]]^-4)), "k rests")
})

test_that("expectations come with quantiles, and take parameters by name", {
  fit <- withr::with_seed(1, skewed_fit())
  out <- expected_value(fit, function(x) 2 * x, probs = c(0.1, 0.5))
  expect_equal(c(out$q10, out$q50), qchisq(c(0.1, 0.5), 4), tolerance = 0.05)
  own <- expected_value(fit, function(x, probs) probs, probs = 7)
  expect_identical(c(own$mean, own$q97.5), c(7, 7))
  fit <- weighted_fit(cbind(a = 1:9, b = 3 * (1:9), c = 0))
  expect_equal(expected_value(fit, function(b, a) b / a)$mean, 3)
})
