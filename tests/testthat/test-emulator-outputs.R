test_that("outputs are emulated, and left-out errors foretell the real ones", {
  withr::local_seed(1)
  space <- inversion_space(c(0.1, -1, -1), c(10, 1, 1), NULL, NULL)
  model <- function(u) {
    x <- space_to_user(space, u)
    cbind(x[, 1]^1.5 * exp(x[, 2]), sin(2 * x[, 2] + x[, 3]), 7, NA)
  }
  u <- matrix(runif(240), 80)
  fitted <- fit_outputs(u, model(u), space)
  fresh <- matrix(runif(1500), 500)
  guesses <- predict_outputs(fitted, fresh)
  error <- function(a, b) colMeans(abs(a - b))[1:2] / apply(b[, 1:2], 2, sd)
  real <- error(guesses, model(fresh))
  expect_lt(max(real), 0.01)
  expect_lt(max(abs(log(error(fitted$left_out, model(u)) / real))), log(3))
  expect_equal(guesses[, 3], rep(7, 500))
  expect_true(all(is.na(guesses[, 4])))
})
