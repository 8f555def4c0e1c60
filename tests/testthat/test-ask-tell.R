test_that("points may be told in any order, in parts, and rounded", {
  withr::local_seed(1)
  run <- plain_run()
  while (!is.null(x <- radis_ask(run))) {
    x <- x[sample(nrow(x), min(4, nrow(x))), , drop = FALSE]
    told <- as.data.frame(signif(x, 7))[2:1]
    run <- radis_tell(run, told, apply(x, 1, bowl))
    run <- unserialize(serialize(run, NULL))
  }
  fit <- radis_result(run)
  expect_identical(outcome(fit), outcome(plain_fit(bowl)))
  expect_output(print(run), "30 of at most 30")
  expect_error(radis_tell(run, c(0, 0), 0), "has ended")
  expect_error(update(fit, max_evals = 40), "holds no model")
  expect_identical(nrow(radis_ask(update(fit$run, max_evals = 35))), 5L)
})

test_that("what was not asked for is refused", {
  run <- plain_run()
  x <- radis_ask(run)
  expect_error(radis_tell(run, x + 0.01, numeric(10)), "Row 1 of `x`")
  expect_error(radis_tell(run, x[c(1, 1), ], numeric(2)), "Row 2 of `x`")
  expect_error(radis_tell(run, x, 1:3), "each of the 10 rows")
  expect_error(radis_tell(run, x, rep(NA, 10)), "on_error")
  expect_error(radis_result(run), "no values")
  expect_error(radis_ask(list()), "radis_start")
})

test_that("outputs that are told give the fit of radis_invert()", {
  y <- withr::with_seed(1, decay_truth + rnorm(12, 0, 2))
  start <- function() {
    radis_start(decay_lower, decay_upper, y = y, sigma = 2, seed = 1)
  }
  finish <- function(run, results) {
    while (!is.null(x <- radis_ask(run))) {
      run <- radis_tell(unserialize(serialize(run, NULL)), x, results(x))
    }
    radis_result(run)
  }
  direct <- invert_decay(y, 2)
  rows <- finish(start(), function(x) t(apply(x, 1, decay_forward)))
  expect_identical(rows$draws, direct$draws)
  expect_identical(fitted(rows), fitted(direct))
  listed <- finish(start(), function(x) {
    apply(x, 1, simplify = FALSE, function(x) {
      list(output = decay_forward(x), half_life = log(2) / x[["rate"]])
    })
  })
  expect_identical(listed$log_z, direct$log_z)
  expect_equal(listed$derived[, "half_life"], log(2) / listed$draws[, "rate"])

  x <- radis_ask(start())
  expect_error(radis_tell(start(), x, list(y)), "an output for each")
  expect_error(radis_tell(start(), x, matrix(1, nrow(x), 3)), "12")
  expect_error(radis_start(0, 1, sigma = 1), "give those as `y`")
  expect_error(radis_start(0, 1, y = 1), "one of `sigma` and `noise`")
})

test_that("told outputs that the noise cannot take are kept", {
  run <- radis_start(0, 5, y = 1:2, noise = noise_lognormal(0.1), seed = 1)
  failure <- suppressWarnings(expect_error(
    while (!is.null(x <- radis_ask(run))) {
      run <- radis_tell(run, x, cbind(0, x))
    },
    "The runs are kept"
  ))
  expect_identical(radis_last_run(), failure$run)
  expect_gt(radis_last_run()$n_runs, run$n_runs)
})
