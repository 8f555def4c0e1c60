test_that("an output that the noise cannot take is named, and the runs kept", {
  y <- data.frame(time = 0:3, v = c(0.1, 1.1, 1.9, 3))
  model <- logged(function(x) cbind(time = 0:3, v = exp(x[["a"]]) * 0:3))
  invert <- function(y, ...) {
    invert_slope(model$forward, y, NULL, noise = noise_lognormal(0.1), ...)
  }
  cause <- "`v` at `time` = 0 was 0 in all [0-9]+ runs.*noise_lognormal"
  first <- tryCatch(invert(y), condition = identity)
  expect_match(conditionMessage(first), cause)
  expect_lte(length(model$calls()), 40)
  failure <- suppressWarnings(expect_error(invert(y), cause))
  expect_lt(failure$run$n_runs, 100)

  before <- length(model$calls())
  y$v[1] <- NA
  fit <- invert(y, init = radis_last_run())
  expect_false(any(model$calls()[-(1:before)] %in% model$calls()[1:before]))
  truth <- slope_truth(log(y$v[-1] / 1:3), rep(1, 3), 0.1)
  truth$log_z <- truth$log_z - sum(log(y$v[-1]))
  expect_slope(fit, truth)
})

test_that("a batch names such an output too", {
  y <- transform(long_y, time = time - 1)
  forward <- function(x) cbind(time = 0:2, v = exp(x[["a"]]) * 0:2)
  noise <- noise_lognormal(0.1)
  suppressWarnings(expect_error(
    invert_slope(forward, y, NULL, noise = noise, each = "id"),
    "`v` at `time` = 0 was 0"
  ))
})

test_that("an output that is 0 only in much of the prior stops nothing", {
  forward <- function(x) pmax(x[["a"]] - c(8, 0), 0)
  fit <- suppressWarnings(
    invert_slope(forward, c(1, 9), NULL, noise = noise_lognormal(0.05))
  )
  expect_equal(coef(fit)[["a"]], 9, tolerance = 0.01)
})

test_that("a pairing on doubtful grounds brings a warning that names it", {
  y <- data.frame(hour = 1:5, v = c(1.1, 1.9, 3, 4.1, 4.9))
  said <- function(forward, y) {
    found <- tryCatch(invert_slope(forward, y, 1), condition = identity)
    conditionMessage(found)
  }
  minutes <- function(x) cbind(hour = 60 * 1:5, v = x[["a"]] * 1:5)
  expect_error(invert_slope(minutes, y), "`hour` is the same whatever")
  timed <- function(x) cbind(time = 1:5, minutes(x))
  expect_match(said(timed, cbind(time = 1:5, y)), "`hour` is the same whatever")
  states <- function(x) cbind(time = 1:5, S = -x[["a"]], I = x[["a"]] * 1:5)
  expect_match(said(states, y), "`hour`, `v` of `y`.*`S`, `I`")
  stacked <- function(x) long_forward(x)[-c(1, 5), ]
  expect_match(said(stacked, long_y[-1]), "tells them apart by `id`")
})

test_that("further parts of a result are derived quantities", {
  forward <- function(x) {
    list(output = long_forward(x), area = 4.5 * x[["a"]], ends = x[["a"]] * 1:2)
  }
  expect_derived <- function(fit) {
    kept <- weights(fit) > 0
    expect_equal(
      fit$derived[kept, ], outer(fit$draws[kept, "a"], c(4.5, 1, 2)),
      ignore_attr = TRUE
    )
    expect_identical(colnames(fit$derived), c("area", "ends[1]", "ends[2]"))
  }
  fit <- invert_slope(forward, long_y)
  expect_derived(fit)
  expect_equal(summary(fit)["area", "mean"], 4.5 * summary(fit)["a", "mean"])
  expect_derived(invert_slope(forward, long_y, init = fit))

  many <- function(x) {
    list(output = x %*% long_shape, area = 4.5 * x[, 1], ends = x %*% 1:2)
  }
  expect_derived(invert_slope(many, long_y$v, 0.3, vectorized = TRUE))
  expect_warning(
    invert_slope(many, rbind(long_y$v, long_y$v), 0.3, vectorized = TRUE),
    "cannot keep derived"
  )
  clash <- function(x) list(output = x[["a"]] * long_shape, sigma = 1)
  expect_error(invert_slope(clash, long_y$v), "`sigma`, which is taken")
})
