# Version 0.2.0 made these from `long_y`, with `sigma = 0.3`. It read that table
# rightly, by position, and misread it with the rows of B first.
stored_path <- function(name) test_path("stored-tables", name)
stored_fits <- readRDS(stored_path("fits.rds"))
table_model <- stored_fits$right$run$model$fn
stored_truth <- slope_truth(long_y$v, long_shape, 0.3)

test_that("a stored fit of a table predicts, and goes on", {
  fit <- stored_fits$right
  outputs <- predict(fit, c(a = 1), type = "forward")
  expect_equal(c(outputs), long_shape, tolerance = 1e-4)
  expect_slope(update(fit, min_ess = 80), stored_truth)
})

test_that("a stored fit lends its runs only if it read its table rightly", {
  fit <- invert_slope(table_model, long_y, 0.3, init = stored_fits$right)
  expect_slope(fit, stored_truth)
  expect_lt(fit$n_evals, invert_slope(table_model, long_y, 0.3)$n_evals)
  swapped <- long_y[c(4:6, 1:3), ]
  expect_error(
    invert_slope(table_model, swapped, 0.3, init = stored_fits$misread),
    "`init`"
  )
})

test_that("a stored checkpoint of a table resumes", {
  path <- withr::local_tempfile()
  file.copy(stored_path("checkpoint"), path)
  model <- logged(table_model)
  fit <- invert_slope(model$forward, long_y, 0.3, checkpoint = path)
  expect_slope(fit, stored_truth)
  expect_length(model$calls(), fit$n_evals - 15 + fit$run$n_checks)
})
