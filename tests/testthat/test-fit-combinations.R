steps <- 1:12

notes_for <- function(curve, truth, lower, upper) {
  y <- curve(truth) + withr::with_seed(1, rnorm(12, 0, 0.2))
  model <- function(x) sum(dnorm(y, curve(x), 0.2, TRUE))
  radis(model, lower, upper, seed = 1, threads = 1)$notes
}

test_that("a combination is named, in place of advice to widen a bound", {
  product <- function(x) x[1] * x[2] * steps
  note <- notes_for(product, 2:3, c(a = 1, b = 1), 1000)
  expect_length(note, 1L)
  expect_match(note, "fix only `a * b`, and not each of `a`, `b`", fixed = TRUE)
  ratio <- function(x) x[1] / x[2]^2 * steps
  expect_match(
    notes_for(ratio, c(2, 2), c(a = 0.5, b = 0.5), 10), "only `a / b^2`,",
    fixed = TRUE
  )
  sum <- function(x) x[1] - 2 * x[2] + x[3] * steps
  expect_match(
    notes_for(sum, c(2, 3, 0.2), c(a = 1, b = 1, k = 0), c(10, 10, 1)),
    "only `a - 2 * b`, and not each of `a`, `b`.", fixed = TRUE
  )
})

test_that("an inversion names each of several combinations", {
  level <- function(f, v, cl) 50 * f / v * exp(-cl / v * steps)
  y <- level(0.6, 5, 1) + withr::with_seed(1, rnorm(12, 0, 0.2))
  fit <- radis_invert(
    level, y, prior_lognormal(-1, 1), c(f = 0.1, v = 1, cl = 0.1), c(1, 20, 4),
    seed = 1
  )
  expect_match(fit$notes, "only `f / cl`, `v / cl`, .* Fix 1 of")
})

test_that("correlation, a cut and two modes are no such combination", {
  line <- function(x) x[1] + x[2] * (steps + 100)
  lower <- c(a = -50, b = -1)
  expect_length(notes_for(line, c(2, 0.2), lower, c(50, 1)), 0L)
  expect_match(notes_for(line, c(2, 0.2), lower, c(1.5, 1)), "`a` is piled")
  swapped <- function(x) 20 * (exp(-x[1] * steps) + exp(-x[2] * steps))
  expect_length(notes_for(swapped, c(0.2, 0.5), c(a = 0, b = 0), 1), 0L)
})
