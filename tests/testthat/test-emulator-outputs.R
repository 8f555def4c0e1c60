test_that("outputs are emulated, and left-out errors predict the real ones", {
  withr::local_seed(1)
  model <- function(u) {
    cbind(exp(1.5 * u[, 1] + u[, 2]), sin(2 * u[, 2] + u[, 3]), 7, NA)
  }
  u <- matrix(runif(240, -1, 1), 80)
  fitted <- fit_outputs(u, model(u), 1L)
  fresh <- matrix(runif(1500, -1, 1), 500)
  guesses <- predict_outputs(fitted, fresh)
  error <- function(a, b) colMeans(abs(a - b))[1:2] / apply(b[, 1:2], 2, sd)
  real <- error(guesses, model(fresh))
  expect_lt(max(real), 0.01)
  expect_lt(max(abs(log(error(fitted$left_out, model(u)) / real))), log(3))
  expect_equal(guesses[, 3], rep(7, 500))
  expect_true(all(is.na(guesses[, 4])))
})
