test_that("a larger budget repeats no run", {
  model <- counting(bowl)
  fit <- update(plain_fit(model), max_evals = 50)
  expect_identical(outcome(fit), outcome(plain_fit(bowl, run = plain_run(50))))
  expect_identical(calls_of(model), 50 + fit$run$n_checks)
  expect_error(update(fit, max_evals = 20), "counts the 50")
  expect_error(update(fit, lower = 0), "cannot change `lower`")
})

test_that("a mended model is accepted, and a different one is not", {
  centre <- 0
  fit <- plain_fit(function(x) bowl(x - centre))
  expect_identical(update(fit, max_evals = 40, model = bowl)$n_evals, 40L)
  centre <- 0.1
  expect_error(update(fit, max_evals = 40), "model or its data have changed")
})

test_that("a fit brings its model's globals to a new session", {
  fit <- in_new_session({
    shift <- 0.5
    helper <- function(x) x - shift
    plain_fit(function(x) -sum(helper(x)^2) / 2)
  })
  before <- list(search(), ls(globalenv()))
  expect_identical(
    outcome(update(fit, max_evals = 50)),
    outcome(plain_fit(function(x) bowl(x - 0.5), run = plain_run(50)))
  )
  expect_identical(list(search(), ls(globalenv())), before)
})
