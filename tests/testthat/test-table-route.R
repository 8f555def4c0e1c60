days <- as.Date("2024-03-01") + 0:4
by_day <- c(1.1, 1.9, 3, 4.1, 4.9)

test_that("groups get their own outputs, and the fit says how", {
  model <- logged(long_forward)
  fit <- invert_slope(model$forward, cbind(long_y, note = "ok"))
  expect_slope(fit, list(a = 1.004, log_z = -3.978))
  expect_length(model$calls(), fit$n_evals)
  expect_identical(fit$keys, cbind(long_y[1:2], note = "ok"))
  expect_output(
    print(fit), "Matched: `v` by name; rows by `id`, `time`; not used: `note`"
  )
})

test_that("rows before and after a dose pair in order", {
  y <- data.frame(time = c(1, 2, 2, 3), v = c(1.1, 1.9, 7.1, 7.9))
  fit <- invert_slope(function(x) {
    time <- c(0, 1, 2, 2, 3)
    data.frame(time, v = x[["a"]] * time + c(0, 0, 0, 5, 5))
  }, y)
  expect_slope(fit, list(a = 0.989, log_z = -4.717))
  expect_match(fit$matched, "repeats in order")
})

test_that("dates, and times held as text, are matched in any order", {
  y <- data.frame(date = days, v = by_day)[5:1, ]
  fit <- invert_slope(function(x) data.frame(date = days, v = x[[1]] * 1:5), y)
  expect_slope(fit, list(a = 0.996, log_z = -4.533))
  y <- data.frame(time = as.character(1:5), v = by_day)[5:1, ]
  fit <- invert_slope(function(x) cbind(time = 1:5, v = x[[1]] * 1:5), y)
  expect_slope(fit, list(a = 0.996, log_z = -4.533))
})

test_that("a column with a cell that is no number is named, with the cell", {
  y <- data.frame(time = 1:4, u = 1:4 + 0.1, w = c("<1.5", "2.0", "3.1", "3.9"))
  model <- logged(function(x) cbind(time = 1:4, u = x[[1]], w = x[[1]] * 1:4))
  cause <- "`w`.*\"<1.5\" in row 1.*noise_censored"
  expect_error(invert_slope(model$forward, y[-2]), cause)
  expect_length(model$calls(), 0)
  expect_error(invert_slope(model$forward, y), cause)
  expect_length(model$calls(), 1)
  expect_error(invert_slope(model$forward, y, keys = "time"), cause)
  expect_error(invert_slope(function(x) x[[1]] * 1:4, y), cause)
})

test_that("numbers that the parameters do not change are a key", {
  y <- data.frame(t = (1:20) / 10, v = (1:20) / 10 + sin(1:20) / 10)
  model <- logged(function(x) {
    data.frame(t = seq(0.1, 2, 0.1), v = x[["a"]] * seq(0.1, 2, 0.1))
  })
  fit <- invert_slope(model$forward, y[20:1, ])
  expect_slope(fit, slope_truth(y$v, y$t))
  expect_named(fit$keys, "t")
  expect_length(model$calls(), fit$n_evals)
  expect_identical(anyDuplicated(model$calls()), 0L)

  names(y)[1] <- "hour"
  expect_error(invert_slope(model$forward, y[20:1, ]), "`t` contradicts `hour`")
})

test_that("data that equal the first output are still data", {
  forward <- function(x) cbind(u = x[["a"]] * 1:3, v = x[["a"]] * 4:6)
  fit <- invert_slope(forward, forward(c(a = 2)), 0.5, init = c(a = 2))
  expect_null(fit$keys)
  expect_slope(fit, slope_truth(2 * 1:6, 1:6, 0.5))
})

test_that("keys are found with workers, failures, a checkpoint and `init`", {
  skip_on_os("windows")
  y <- transform(long_y, id = rep(1:2, each = 3))[c(4, 1, 6, 2, 3, 5), ]
  names(y)[2] <- "day"
  model <- logged(function(x) {
    if (abs(x[["a"]]) > 4) stop("no solution")
    id <- factor(rep(1:2, each = 4))
    data.frame(id, day = 0:3, v = x[["a"]] * c(0:3, 2 * 0:3))
  })
  path <- withr::local_tempfile()
  invert <- function(y, ...) {
    suppressMessages(suppressWarnings(
      invert_slope(model$forward, y, 0.3, on_error = "reject", ...)
    ))
  }
  invert(y, init = c(a = 9), max_evals = 20, workers = 2, checkpoint = path)
  fit <- invert(y, init = c(a = 9), checkpoint = path)
  expect_slope(fit, slope_truth(long_y$v, long_shape, 0.3))
  expect_length(unique(model$calls()), fit$n_evals)
  expect_error(
    invert(transform(y, day = rev(day)), init = c(a = 9), checkpoint = path),
    "differs in the keys"
  )

  part <- invert(y[y$id == 2, ], init = fit)
  expect_slope(part, slope_truth(long_y$v[4:6], long_shape[4:6], 0.3))
  expect_lt(part$n_evals, fit$n_evals)
  expect_error(invert(transform(y, day = day - 1), init = fit), "`init`")
})

test_that("a vectorised model may give a table for each point", {
  forward <- function(x) apply(x, 1, long_forward, simplify = FALSE)
  y <- long_y[6:1, ]
  fit <- invert_slope(forward, y, 0.3, vectorized = TRUE)
  expect_slope(fit, slope_truth(long_y$v, long_shape, 0.3))
})

test_that("a column `time` may be a band of a batch, after all", {
  model <- logged(function(x) x[["a"]] * c(time = 1, u = 2, v = 3))
  y <- outer(1:4, c(time = 1, u = 2, v = 3))
  batch <- invert_slope(model$forward, y, 0.3)
  expect_equal(batch$mean[, "a"], 1:4, tolerance = 0.01)
  expect_length(model$calls(), batch$n_evals)
})

test_that("a table's run goes on after an error in its first model run", {
  forward <- function(x) {
    if (x[["a"]] == 9) stop("no solution")
    cbind(time = 0:5, v = x[["a"]] * 0:5)
  }
  y <- cbind(time = 1:5, v = by_day)
  expect_error(invert_slope(forward, y, 0.3, init = c(a = 9)), "no solution")
  fit <- suppressWarnings(update(radis_last_run(), on_error = "reject"))
  expect_slope(fit, slope_truth(by_day, 1:5, 0.3))
})

test_that("the errors name their cause, and cost at most one run", {
  refused <- function(forward, y, cause, ...) {
    model <- logged(forward)
    failure <- expect_error(invert_slope(model$forward, y, ...), cause)
    expect_lte(length(model$calls()), 1)
    conditionMessage(failure)
  }
  off_grid <- transform(long_y, time = c(1, 2.5, 3))
  refused(long_forward, off_grid, "for `time` = 2.5", on_error = "reject")
  counts <- data.frame(day = 1:5, n = by_day)
  line <- function(x) x[["a"]] * 1:5
  said <- refused(line, counts, "`keys = \"day\"`")
  expect_false(grepl("t(y)", said, fixed = TRUE))
  expect_equal(read_slope(line, counts, "day"), 2 * 1:5)
  wide <- data.frame(id = letters[1:5], u = 1, v = 2)
  refused(function(x) x[["a"]] * 1:2, wide, "make `id` the row names")
  refused(long_forward, transform(long_y[1, ], id = "C"), "`id` = \"C\"")
  refused(long_forward, split(long_y, long_y$id), "Stack them.*`id`")
  refused(function(x) split(long_forward(x), 1:2), long_y, "Stack them.*`id`")
  refused(long_forward, long_y, "`dya`.*`id`, `time`, `v`", keys = "dya")
  refused(long_forward, long_y$v, "`keys`.*data frame", keys = "id")
  refused(function(x) as.matrix(long_forward(x)), long_y, "use data.frame")
})

test_that("`keys` and `each` still go to a model that has such arguments", {
  forward <- function(x, keys, each) x[["a"]] * keys * each
  fit <- invert_slope(forward, by_day, 0.3, keys = 1:5, each = 1)
  expect_slope(fit, slope_truth(by_day, 1:5, 0.3))
})

test_that("the noise may be given by a table's keys", {
  layout <- as_observation(long_y[6:1, ])$layout
  sd <- transform(long_y, v = 1:6)
  call <- with_noise_by_keys(list(sigma = sd), layout)
  expect_equal(c(call$sigma), 6:1)
  expect_error(with_noise_by_keys(list(sigma = sd[-2, ]), layout), "`sigma`.*2")
  call <- list(noise = noise_normal(c(A = 1, B = 2), group = "id"))
  noise <- bind_noise(with_noise_by_keys(call, layout)$noise, matrix(1:6))
  expect_identical(noise$settings$sd$fixed, rep(c(2, 1), each = 3))
})

test_that("errors are correlated within an experiment, and not across two", {
  noise <- noise_normal(0.3, phi = 0.8)
  y <- long_y[order(long_y$time), ]
  fit <- invert_slope(long_forward, y, NULL, noise = noise)
  root <- chol(diag(2) %x% toeplitz(0.8^(0:2)))
  white <- function(x) backsolve(root, x, transpose = TRUE)
  truth <- slope_truth(white(long_y$v), white(long_shape), 0.3)
  truth$log_z <- truth$log_z - sum(log(diag(root)))
  expect_slope(fit, truth)
  expect_error(
    invert_slope(long_forward, long_y[c(2, 1, 3:6), ], NULL, noise = noise),
    "order of `time`"
  )
})
