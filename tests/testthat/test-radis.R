normal <- function(x) sum(dnorm(x, log = TRUE))
box <- c(a = 6, b = 6)

expect_log_z <- function(fit, truth, most = 0.05) {
  expect_true(fit$reliable)
  expect_lt(fit$log_z_se, most)
  expect_lt(abs(fit$log_z - truth), 4 * fit$log_z_se + 1e-8)
}

quick_fit <- function(..., max_evals = 120, seed = 1) {
  suppressWarnings(radis(..., max_evals = max_evals, seed = seed))
}

test_that("a hard edge is found, however the model marks it", {
  wedge <- function(fail) function(x) if (x[1] > x[2]) fail() else normal(x)
  fit <- radis(wedge(function() -Inf), -box, box, seed = 1)
  expect_log_z(fit, log(0.5))
  for (fail in c(function() NaN, function() stop("no"))) {
    expect_warning(
      same <- radis(wedge(fail), -box, box, on_error = "reject", seed = 1),
      "rejected"
    )
    expect_identical(outcome(same), outcome(fit))
  }
})

test_that("a thin slab gives its volume, or says that it was not found", {
  slab <- function(x) if (x[1] > 0.5 && x[1] < 0.502) 0 else -1e300
  fit <- tryCatch(radis(slab, c(0, 0), 1, seed = 1), error = conditionMessage)
  if (is.character(fit)) {
    expect_match(fit, "points tried.*`init`")
  } else {
    expect_log_z(fit, log(0.002), 0.1)
  }
  fit <- radis(slab, c(0, 0), 1, init = c(0.501, 0.5), seed = 1)
  expect_log_z(fit, log(0.002), 0.1)
})

test_that("flat, stepped, skewed and narrow densities are integrated", {
  expect_log_z(radis(function(x) 0, c(0, 0), 2:3, seed = 1), log(6))
  expect_log_z(radis(function(x) normal(round(x, 2)), -box, box, seed = 1), 0)
  binomial <- function(p) dbinom(2, 10, p, log = TRUE)
  expect_log_z(radis(binomial, 0, 1, seed = 1), -log(11))
  expect_log_z(radis(dnorm, 0, 1, 0.3, 1e-5, log = TRUE, seed = 1), 0)
})

test_that("a change of scale or level only shifts log Z", {
  scale <- c(1, 1e4)
  wide <- radis(\(x) normal(x / scale), -box * scale, box * scale, seed = 1)
  expect_log_z(wide, log(1e4))
  for (level in c(-1e5, 1e5)) {
    expect_log_z(radis(\(x) normal(x) + level, -box, box, seed = 1), level)
  }
})

test_that("a mode in a corner and infinite bounds are handled", {
  expect_log_z(radis(normal, c(0, 0), 10, seed = 1), log(0.25))
  expect_log_z(radis(normal, c(5, 5), 10, seed = 1), 2 * log(pnorm(-5)))
  expect_log_z(radis(normal, c(-Inf, 0), Inf, seed = 1), log(0.5))
})

test_that("a periodic parameter has its evidence and a circular mean", {
  fit <- radis(function(x) 50 * cos(x), 0, 2 * pi, periodic = 1, seed = 1)
  expect_log_z(fit, log(2 * pi * besselI(50, 0)))
  about <- summary(fit)
  expect_lt(abs(Arg(exp(1i * about$mean))), 4 * about$sd / sqrt(fit$ess))
})

test_that("an unbiased noisy likelihood gives Z with a wider error", {
  fit <- function(f) radis(f, -box, box, max_evals = 1000, tol = 0, seed = 1)
  noisy <- fit(function(x) normal(x) + rnorm(1, -0.5, 1))
  expect_log_z(noisy, 0, 0.15)
  expect_gt(noisy$log_z_se, fit(normal)$log_z_se)
})

test_that("equal bounds fix a parameter", {
  fit <- radis(normal, c(a = -6, b = 1), c(6, 1), init = 0, seed = 1)
  expect_log_z(fit, dnorm(1, log = TRUE))
  expect_true(all(fit$draws[, "b"] == 1))
})

test_that("the form of the input does not matter", {
  skip_if_not_installed("tibble")
  start <- cbind(a = c(0.5, 1), b = c(-1, 2))
  plain <- quick_fit(normal, -box, c(6, 7), init = start)
  expect_equal(plain$evaluations$x[1:2, ], start)
  other <- quick_fit(
    function(x) matrix(normal(x)), c(a = -6L, b = -6L), c(b = 7L, a = 6L),
    init = tibble::as_tibble(start)[2:1]
  )
  expect_identical(outcome(other), outcome(plain))
  expect_identical(
    predict(other, as.data.frame(start)[2:1]), predict(plain, unname(start))
  )
})

test_that("names are shown as typed", {
  names <- c("growth {rate} %s", "d\u00e9lai (h)")
  lower <- stats::setNames(c(-6, -6), names)
  fit <- quick_fit(function(x) normal(x[names]), lower, 6)
  expect_identical(colnames(fit$draws), names)
  expect_identical(summary(fit)$parameter, names)
  expect_identical(names(as.data.frame(fit))[1:2], names)
  expect_output(print(fit), names[1], fixed = TRUE)
  expect_error(quick_fit(function(x) NaN, lower, 6), names[1], fixed = TRUE)
})

test_that("impossible input is an error that names the cause", {
  expect_error(radis(normal, 1, 0), "must not be greater")
  expect_error(radis(normal, NA, 1), "missing value")
  expect_error(radis(identity, -box, box), "must return one number")
  expect_error(quick_fit(function(x) -Inf, 0, 1), "-Inf.*`init`")
  expect_error(radis("normal", 0, 1), "`log_density` must be a function")
  expect_error(radis(normal), "`lower` and `upper`")
  expect_error(radis(normal, 0, 1, init = 2), "`init` must lie within")
  expect_error(radis(normal, 0, 1, init = 1:3 / 4, max_evals = 2), "3 points")
  expect_error(radis(normal, 0, 1, tol = -1), "`tol`")
  expect_error(radis(normal, 0, 1, batch_size = 0), "`batch_size`")
  expect_error(radis(normal, 0, 1, emulator = "gp"), "`emulator`")
  expect_error(radis(normal, 0, 1, node_rule = 1), "`node_rule`")
})

test_that("radis() is the ask and tell loop, and set.seed() fixes it", {
  run <- radis_start(-box, box, max_evals = 120, batch_size = 3, seed = 1)
  while (!is.null(x <- radis_ask(run))) {
    expect_lte(nrow(x), 3)
    run <- radis_tell(run, x, apply(x, 1, normal))
  }
  expect_identical(
    outcome(suppressWarnings(radis_result(run))),
    outcome(quick_fit(normal, -box, box, batch_size = 3))
  )
  unseeded <- function() quick_fit(normal, -box, box, seed = NULL)$log_z
  expect_identical(with_seed(3, unseeded()), with_seed(3, unseeded()))
})

test_that("an earlier fit lends its values only to the same model", {
  level <- 0
  model <- counting(function(x) normal(x) + level)
  first <- radis(model, -box, box, seed = 1)
  again <- radis(model, c(1, -6), box, init = first, seed = 2)
  expect_log_z(again, log(pnorm(-1)))
  expect_gt(nrow(again$evaluations$x), again$n_evals)
  expect_equal(calls_of(model), first$n_evals + again$n_evals)
  level <- 3
  changed <- radis(model, -box, box, init = first, seed = 2)
  expect_log_z(changed, 3)
  expect_identical(nrow(changed$evaluations$x), changed$n_evals)
})

test_that("a change that the code does not show is caught in `init`", {
  withr::local_options(radisr.test.level = 0)
  model <- function(x) normal(x) + getOption("radisr.test.level")
  first <- quick_fit(model, -box, box)
  options(radisr.test.level = 1)
  expect_error(radis(model, -box, box, init = first), "no longer gives")
})
