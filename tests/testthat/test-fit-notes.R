notes_of <- function(...) suppressWarnings(quick_fit(...))$notes

y <- 3 + 2 * qnorm(ppoints(30))
normal <- function(m, s) sum(dnorm(y, m, s, log = TRUE))
lower <- c(m = -10, s = 0.5)
upper <- c(m = 10, s = 8)

test_that("a sound problem gets no note", {
  fit <- quick_fit(normal, lower, upper)
  expect_identical(fit$notes, character())
  expect_output(print(fit), "Time: .* in the model, .* sampler.*no problem")
  # Mass at natural limits, and at a bound that stands in for one
  expect_length(notes_of(function(p) 40 * log(p), 0, 1), 0L)
  expect_length(notes_of(function(v) -30 * sum(v), c(0, 1e-4), 5), 0L)
  # A parameter that the data inform only weakly
  weak <- function(m, s, k) normal(m, s) + dnorm(0.3, k, 10, log = TRUE)
  expect_length(notes_of(weak, c(lower, k = -1), c(upper, k = 1)), 0L)
  # A prior that is itself piled at its bound
  prior <- priors(m = prior_normal(), k = prior_exponential(1, lower = 5))
  model <- function(m, k) -m^2 - k / 10
  expect_length(notes_of(model, prior = prior), 0L)
})

test_that("a negative log likelihood is noted", {
  minus <- function(m, s) -normal(m, s)
  expect_match(notes_of(minus, lower, upper, max_evals = 800), "corner.*sign")
  prior <- priors(m = prior_normal(0, 10), s = prior_exponential())
  expect_match(notes_of(minus, prior = prior, max_evals = 300), "climb.*sign")
  loss <- function(x) 30 * sum((x - 0.4)^2)
  expect_match(notes_of(loss, c(0, 0), 1, max_evals = 800), "corner.*sign")
})

test_that("a likelihood with no log is noted, and stays reliable", {
  fit <- quick_fit(function(m, s) prod(dnorm(y, m, s)), lower, upper)
  expect_true(fit$reliable)
  expect_output(print(fit), "problem you meant.*Note: The log density is near")
  prior <- priors(p = prior_beta(1, 1))
  expect_match(notes_of(function(p) dbinom(9, 12, p), prior = prior), "no log")
})

test_that("a misspelt name is noted", {
  hidden <- function(x) sum(dnorm(y, x["m"], x["sd"], TRUE), na.rm = TRUE)
  prior <- priors(m = prior_normal(0, 5), s = prior_exponential(1))
  expect_match(notes_of(hidden, prior = prior), "posterior is the prior")
  partly <- function(x) normal(sum(x["m"], x["shfit"], na.rm = TRUE), x["s"])
  # The note rests on the draws, and about one fit in six lacks it.
  notes <- unlist(lapply(1:4, function(seed) {
    notes_of(partly, c(lower, shift = -1), c(upper, shift = 1), seed = seed)
  }))
  expect_gte(length(notes), 3)
  expect_match(notes, "^`shift` has no effect")
})

test_that("a bound that cuts the posterior off is noted", {
  expect_match(
    notes_of(normal, lower, c(m = 3.1, s = 8)),
    "^The posterior of `m` is piled at its upper bound, 3.1"
  )
})

test_that("a hundred draws are enough to tell a pile from a slope", {
  withr::local_seed(1)
  rate <- function(inside) {
    mean(replicate(100, {
      x <- qnorm(runif(100, pnorm(-inside), 1), 5 + inside)
      piled_bounds(weighted_fit(cbind(a = x), lower = 5, upper = 50))$piled
    }))
  }
  expect_gt(rate(0), 0.9)
  expect_identical(rate(3), 0)
})

test_that("absurd draws of no weight are dropped, and Z stays their mean", {
  x <- cbind(a = c(1, 2, 40, 6e211, Inf, -1e30))
  old <- weighted_fit(x, c(0, -1, -Inf, -1e9, -Inf, -600))
  fit <- drop_absurd_draws(old)
  expect_identical(fit$draws, x[1:3, , drop = FALSE])
  expect_equal(log(mean(exp(fit$log_weights))), old$log_z)
  expect_equal(colSums(weights(fit) * fit$draws), coef(old))
})
