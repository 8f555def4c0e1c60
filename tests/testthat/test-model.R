test_that("a model's arguments are not taken for the sampler's", {
  entry <- function(log_density, lower, upper, ..., tol = 1) {
    args <- exact_arguments(c("log_density", "lower", "upper"))
    list(log_density, lower, upper, args)
  }
  passing_on <- function(...) entry(...)
  expect_identical(entry(sum, 0, 1, u = 3), list(sum, 0, 1, list(u = 3)))
  expect_identical(
    passing_on(sum, log = TRUE, 0, 1, 7, n = 2, tol = 0),
    list(sum, 0, 1, list(7, log = TRUE, n = 2))
  )
  expect_identical(entry(sum, low = 0, up = 1), list(sum, 0, 1, list()))
  model <- function(x, u) u
  expect_identical(entry(model, u = 2), list(model, NULL, NULL, list(u = 2)))
})

test_that("arguments reach the model as they are, whatever their names", {
  args <- list(x = 1, model = 2, point = 3, seeds = 4, code = quote(stop()))
  model <- function(theta, ...) if (identical(list(...), args)) 0 else NaN
  expect_equal(plain_fit(model, args = args)$log_z, log(16))
  expect_error(plain_fit(bowl, args = list(max_eval = 9)), "`max_eval` is nei")
})

test_that("each evaluation has a stream of its own", {
  seeds <- c(evaluation_seeds(1, 1:20000), evaluation_seeds(2, 1:100))
  expect_identical(anyDuplicated(seeds), 0L)
  noise <- plain_fit(function(x) runif(1), run = plain_run(4000, 1000))
  u <- noise$evaluations$values
  expect_gt(ks.test(u, "punif")$p.value, 0.001)
  expect_lt(max(abs(acf(u, 5, plot = FALSE)$acf[-1])), 4 / sqrt(4000))
})

test_that("a result of the wrong shape or type is an error, even rejecting", {
  fails <- function(model, pattern, ...) {
    expect_error(
      plain_fit(model, ..., run = plain_run(on_error = "reject")), pattern,
      class = "radis_model_error"
    )
  }
  fails(function(x) x, "one number, but returned a numeric vector of length 2")
  fails(function(x) "1", "but returned \"1\" at a = ")
  fails(function(x) NULL, "but returned NULL")
  fails(function(x) TRUE, "but returned TRUE")
  fails(function(x) Inf, "\\+Inf")
  fails(function(x) 0, "10 numbers, one for each row", vectorized = TRUE)
  fails(function(x) 1:4, "length 3", n_outputs = 3)
  fails(t, "10 by 2 matrix, with a row", vectorized = TRUE, n_outputs = 2)
})

test_that("numbers count in any wrapping, and huge negatives are zero", {
  plain <- outcome(plain_fit(bowl))
  expect_identical(outcome(plain_fit(function(x) matrix(bowl(x)))), plain)
  as_log_lik <- function(x) structure(bowl(x), class = "logLik")
  expect_identical(outcome(plain_fit(as_log_lik)), plain)
  fit <- plain_fit(function(x) if (x[1] > 0) -1e100 else 0)
  expect_identical(fit$log_weights == -Inf, fit$draws[, 1] > 0)
  expect_error(plain_fit(function(x) -1e300), "points tried.*`init`")
})

test_that("a forward model's outputs arrive a point a row", {
  for (vectorized in c(FALSE, TRUE)) {
    model <- function(x) {
      x <- rbind(x)
      cbind(x, ifelse(x[, 1] > 1, Inf, 7))
    }
    expect_warning(fit <- plain_fit(
      model,
      vectorized = vectorized, n_outputs = 3,
      run = plain_run(on_error = "reject")
    ), "rejected")
    expected <- unname(model(fit$draws))
    expected[expected[, 3] == Inf, ] <- NA
    expect_identical(fit$outputs, expected)
  }
})
