decay_y <- withr::with_seed(1, decay_truth + rnorm(12, 0, 2))

# The same outputs as a solver would give them: two states, and a row at time 0.
as_table <- function(values) {
  cbind(
    time = 0:6, late = c(0, values[7:12]), other = 1, early = c(0, values[1:6])
  )
}
table_forward <- function(x) as_table(decay_forward(x))
table_y <- data.frame(time = 1:6, early = decay_y[1:6], late = decay_y[7:12])

test_that("a table is one observation, and finding out wastes no run", {
  model <- logged(table_forward)
  fit <- invert_decay(table_y, 2, forward = model$forward)
  expect_quadrature(fit, normal_truth(decay_y))
  expect_length(model$calls(), fit$n_evals)
  expect_identical(nrow(fit$evaluations$x), fit$n_evals)
  expect_identical(dimnames(fitted(fit)), list(NULL, c("early", "late")))
  expect_identical(fit$times, as.double(1:6))
  expect_identical(fit$keys, table_y["time"])

  plain <- function(x) matrix(decay_forward(x), 6)
  fit <- invert_decay(matrix(decay_y, 6), c(2, 2), forward = plain)
  expect_quadrature(fit, normal_truth(decay_y))
  many <- function(x) apply(x, 1, table_forward, simplify = FALSE)
  fit <- invert_decay(table_y, 2, forward = many, vectorized = TRUE)
  expect_quadrature(fit, normal_truth(decay_y))
})

test_that("a table works with workers, a checkpoint and a failing solver", {
  skip_on_os("windows")
  times <- matrix(decay_times, 6, dimnames = list(NULL, c("early", "late")))
  model <- logged(function(x) {
    states <- cbind(time = 1:6, x[["size"]] * exp(-x[["rate"]] * times))
    states[seq_len(if (x[["rate"]] > 0.8) 3 else 6), ]
  })
  path <- withr::local_tempfile()
  invert <- function(...) {
    suppressMessages(suppressWarnings(invert_decay(
      table_y, 2,
      forward = model$forward, on_error = "reject", checkpoint = path, ...
    )))
  }
  first <- invert(max_evals = 30, workers = 2)
  fit <- invert()
  expect_gt(fit$n_rejected, 0)
  expect_equal(fit$evaluations$x[1:30, ], first$evaluations$x)
  expect_length(unique(model$calls()), fit$n_evals)
  expect_quadrature(fit, normal_truth(decay_y))
})

test_that("a table's columns may each have their own noise", {
  noise <- noise_normal(prior_uniform(0.5, 6), group = "column")
  fit <- invert_decay(table_y, noise = noise, forward = table_forward)
  expect_named(fit$map, c("size", "rate", "sigma[early]", "sigma[late]"))
  by_name <- bind_noise(noise_normal(c(late = 1, early = 3)), fit$y)
  expect_identical(by_name$settings$sd$fixed, rep(c(3, 1), each = 6))
})

test_that("names are matched, and NA is no failure where there are no data", {
  y <- replace(stats::setNames(decay_y, month.abb), 1, NA)
  sd <- stats::setNames(c(NA, seq(3, 1, length.out = 11)), month.abb)
  forward <- function(x) {
    rev(stats::setNames(replace(decay_forward(x), 1, NA), month.abb))
  }
  fit <- invert_decay(y, sd[sort(month.abb)], forward = forward)
  expect_quadrature(fit, normal_truth(y, sd))
  expect_identical(is.na(fitted(fit)), is.na(y))
})

test_that("another noise, prior or data set uses the runs again", {
  model <- logged(decay_forward)
  invert <- function(...) invert_decay(..., forward = model$forward)
  fit <- invert(decay_y, 2)
  wider <- invert(decay_y, 3, init = fit)
  expect_quadrature(wider, normal_truth(decay_y, 3))
  expect_lt(wider$n_evals, 0.85 * fit$n_evals)
  other <- invert(1.3 * decay_y, 2, init = list(fit, wider))
  expect_quadrature(other, normal_truth(1.3 * decay_y))
  expect_length(model$calls(), fit$n_evals + wider$n_evals + other$n_evals)
  expect_identical(anyDuplicated(model$calls()), 0L)

  prior <- priors(size = prior_normal(30, 3), rate = prior_uniform(0.1, 1.5))
  shifted <- invert(decay_y, 2, prior = prior, init = fit)
  expect_quadrature(shifted, decay_quadrature(function(f, none) {
    size <- f[1, ]^2 / f[2, ] *
      (f[2, ] / f[1, ])^(1 - 0.2 / diff(decay_times[1:2]))
    colSums(dnorm(decay_y, f, 2, log = TRUE)) + dnorm(size, 30, 3, log = TRUE) +
      log(70)
  }))
  expect_error(invert_decay(decay_y, 2, init = fit), "another `forward`")
})

test_that("a failure in `init` holds only where the same outputs are needed", {
  # The last output fails on half of the posterior of the others.
  model <- logged(function(x) {
    replace(decay_forward(x), 12, if (x[["rate"]] > 0.5) NaN else 3)
  })
  invert <- function(y, ...) {
    suppressWarnings(invert_decay(
      y, 2, ...,
      forward = model$forward, on_error = "reject", max_evals = 300
    ))
  }
  fit <- invert(decay_truth)
  invert(decay_truth + 0.1, init = fit)
  expect_identical(anyDuplicated(model$calls()), 0L)

  y <- replace(decay_truth, 12, NA)
  truth <- normal_truth(y)
  fewer <- invert(y, init = fit)
  expect_quadrature(fewer, truth)
  expect_true(all(is.finite(fewer$emulator$values)))
  scene <- function(y, ...) invert(rbind(y, y), approximate = TRUE, ...)
  for (init in list(fit, scene(decay_truth))) {
    expect_lt(max(abs(scene(y, init = init)$log_z - truth$log_z)), 0.1)
  }
})

test_that("`init` is checked if the model reads a file, which may change", {
  path <- withr::local_tempfile()
  forward <- function(x) {
    data.frame(time = decay_times, v = readRDS(path) * decay_forward(x))
  }
  invert <- function(y, ...) invert_decay(y, 2, forward = forward, ...)
  y <- data.frame(time = decay_times, v = decay_y)
  saveRDS(1, path)
  fit <- invert(y)
  expect_output(print(invert(y[10:1, ], init = fit)), "and 1 to check")
  saveRDS(1.2, path)
  expect_error(invert(y, init = fit), "no longer gives the values in `init`")
})

test_that("`init` is checked if only one `y` says the order of the outputs", {
  forward <- function(x) stats::setNames(decay_forward(x), month.abb)
  invert <- function(y, ...) invert_decay(y, 2, forward = forward, ...)
  named <- stats::setNames(decay_y, month.abb)
  fit <- invert(decay_y)
  expect_quadrature(invert(named, init = fit), normal_truth(decay_y))
  expect_error(invert(rev(named), init = fit), "order may not be the model's")
})

test_that("a batch lends its runs to one observation, and borrows them back", {
  batch <- invert_decay(rbind(decay_y, 1.2 * decay_y), 2)
  fit <- invert_decay(decay_y, 2, init = batch)
  expect_quadrature(fit, normal_truth(decay_y))
  expect_identical(nrow(fit$emulator$nodes), batch$n_evals + fit$n_evals)
  expect_equal(fitted(batch[[1]]), fitted(fit), tolerance = 0.01)
  expect_identical(dim(simulate(batch[[1]], 3)), c(12L, 3L))
  again <- invert_decay(rbind(decay_y, decay_y), 2, init = fit)
  expect_lt(abs(again$log_z[1] - fit$log_z), 0.05)
})

test_that("fitted values, bands and new data match a linear model's", {
  design <- cbind(1, 1:10)
  y <- replace(
    withr::with_seed(1, drop(design %*% c(1, 0.5)) + rnorm(10)), 10, NA
  )
  model <- logged(function(x) drop(design %*% x))
  fit <- radis_invert(model$forward, y, 1, c(-20, -20), c(20, 20), seed = 1)
  exact <- predict(
    lm(y ~ t, data.frame(y, t = 1:10)), data.frame(t = 1:10),
    se.fit = TRUE, scale = 1
  )
  error <- function(found, z, sd) max(abs(found - exact$fit - z * sd) / sd)
  expect_lt(error(fitted(fit), 0, exact$se.fit), 0.1)
  expect_equal(residuals(fit), y - fitted(fit))
  expect_lt(
    error(fitted(fit, interval = "credible")$upper, 1.96, exact$se.fit), 0.2
  )
  spread <- sqrt(exact$se.fit^2 + 1)
  limits <- fitted(fit, interval = "prediction", level = 0.8)
  expect_lt(error(limits$lower, qnorm(0.1), spread), 0.12)
  made <- simulate(fit, 2000, seed = 1)
  expect_identical(made, simulate(fit, 2000, seed = 1))
  expect_equal(apply(made, 1, sd), spread, tolerance = 0.05, ignore_attr = TRUE)
  expect_length(model$calls(), fit$n_evals)
})

test_that("the fit is drawn with its bands", {
  fit <- invert_decay(table_y, prior_uniform(0.5, 6), forward = table_forward)
  withr::local_pdf(NULL)
  for (type in c(
    "fit", "spectrum", "pairs", "evidence", "emulator", "holdout"
  )) {
    expect_identical(plot(fit, type), fit)
  }
  expect_error(plot(fit, "fit", bands = 1:3), "`bands` must hold 6")
})

test_that("a fit of format 1 has fitted values, new data and its estimate", {
  old <- readRDS(test_path("fixtures", "format-1", "fit-invert.rds"))$object
  expect_equal(fitted(old), c(1, 0, 1), tolerance = 0.05)
  expect_identical(dim(simulate(old, 2)), c(3L, 2L))
  expect_equal(suppressWarnings(radis_result(old$run))$log_z, old$log_z)
})

test_that("data that no parameters explain are a misfit", {
  expect_false(invert_decay(decay_y, 2)$misfit)
  fit <- invert_decay(rev(decay_y), 2)
  expect_true(fit$misfit)
  expect_equal(
    fit$chi_square, sum((rev(decay_y) - decay_forward(fit$map))^2) / 4,
    tolerance = 1e-3
  )
  expect_output(print(fit), "No parameters explain")
  expect_output(print(reweight(fit, fit$prior)), "No parameters explain")
  counts <- round(decay_truth)
  expect_false(invert_decay(counts, noise = noise_poisson())$misfit)
  expect_true(invert_decay(rev(counts), noise = noise_poisson())$misfit)
})

test_that("min_ess, tol and batch_size are kept to, and a run repeats", {
  fit <- invert_decay(decay_y, 2, min_ess = 400)
  expect_gte(fit$ess, 400)
  expect_identical(invert_decay(decay_y, 2, min_ess = 400)$draws, fit$draws)
  expect_lt(update(fit, tol = 0.002)$log_z_se, 0.002)
  spent <- invert_decay(decay_y, 2, tol = 0, max_evals = 300)
  expect_identical(spent$n_evals, 300L)
  sizes <- NULL
  many <- function(x) {
    sizes <<- c(sizes, nrow(x))
    t(apply(x, 1, decay_forward))
  }
  invert_decay(decay_y, 2, vectorized = TRUE, batch_size = 8, forward = many)
  expect_identical(max(sizes), 8L)
})

test_that("a run goes on from its ledger alone, even within a batch", {
  model <- logged(decay_forward)
  fit <- invert_decay(decay_y, 2, forward = model$forward)
  run <- run_ledger(fit$run)
  expect_equal(radis_result(run)$log_z, fit$log_z)
  run <- run_advance(
    run_goals(run_limits(fit$run, 500, 0.02, "stop"), NULL, 100)
  )
  more <- update(run_ledger(run))
  expect_gte(more$ess, 100)
  expect_equal(more$evaluations$x[seq_len(fit$n_evals), ], fit$evaluations$x)
  expect_length(unique(model$calls()), more$n_evals)
  expect_quadrature(more, normal_truth(decay_y))
})

test_that("data with no noise stop the run, with the reason", {
  expect_warning(
    fit <- invert_decay(decay_truth, prior_uniform(0, 5)), "within rounding"
  )
  expect_identical(fit$stop_reason, "stalled")
  expect_equal(fit$map[1:2], c(size = 40, rate = 0.5))
})

test_that("scattered failures count as zero density, and a joint prior holds", {
  flaky <- function(x) {
    if ((1e7 * x[["rate"]]) %% 1 < 0.15) NA else decay_forward(x)
  }
  fit <- suppressWarnings(
    invert_decay(decay_y, 2, forward = flaky, on_error = "reject", tol = 0.03)
  )
  truth <- normal_truth(decay_y)$log_z + log(0.85)
  expect_lt(abs(fit$log_z - truth), 4 * fit$log_z_se)
  expect_lt(fit$n_evals, 800)

  shares <- priors(p = prior_dirichlet(c(1, 1, 1)))
  two <- function(x) x[1:2]
  fit <- radis_invert(two, c(0.3, 0.3), 0.05, prior = shares, seed = 1)
  expect_lt(abs(fit$log_z - log(2)), 4 * fit$log_z_se + 0.005)
})
