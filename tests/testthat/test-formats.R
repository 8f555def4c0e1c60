formats <- dir(test_path("fixtures"), "^format-", full.names = TRUE)

read_stored <- function(format, name) {
  readRDS(file.path(format, paste0(name, ".rds")))
}

# The fixtures' true log Z: a normal in its box, the same under its prior, and a
# linear model with a uniform prior.
box_log_z <- log(2 * pi) + 2 * log(2 * pnorm(4) - 1)
prior_log_z <- log(sqrt(2 * pi) * (2 * pnorm(4) - 1) / 8 / sqrt(5))
linear_log_z <- log(2 * pi * 0.25 / sqrt(3) / 64) - 1.5 * log(2 * pi * 0.25)

# The fit is right, and holds each earlier run once, in its place.
expect_continued <- function(fit, earlier, log_z) {
  x <- fit$evaluations$x
  expect_gt(nrow(x), nrow(earlier))
  expect_equal(x[seq_len(nrow(earlier)), , drop = FALSE], earlier)
  expect_identical(fit$n_evals, nrow(x))
  expect_identical(anyDuplicated(x[, c("a", "b")]), 0L)
  expect_lt(abs(fit$log_z - log_z), 4 * fit$log_z_se + 0.002)
  expect_lt(fit$log_z_se, 0.1)
}

for (format in formats) {
  label <- function(text) paste0(basename(format), ": ", text)

  test_that(label("emulators and fits predict as they did"), {
    kinds <- c("fit-radis", "fit-nn-ais", "fit-gp-ais", "fit-invert")
    for (name in c("emulator-gp", "emulator-nn", kinds)) {
      old <- read_stored(format, name)
      values <- predict(old$object, stored_points)
      expect_equal(values, old$expected, tolerance = 1e-5)
      if (name %in% kinds) {
        expect_identical(summary(old$object)$parameter, c("a", "b"))
      }
    }
  })

  test_that(label("fits continue from their ledgers alone"), {
    truths <- c(
      "fit-radis" = prior_log_z, "fit-nn-ais" = box_log_z,
      "fit-gp-ais" = box_log_z, "fit-invert" = linear_log_z
    )
    for (name in names(truths)) {
      fit <- read_stored(format, name)$object
      fit$run <- run_ledger(fit$run)
      more <- suppressWarnings(update(fit, max_evals = fit$n_evals + 400))
      expect_continued(more, fit$evaluations$x, truths[[name]])
    }
  })

  test_that(label("a batch predicts as it did, and continues"), {
    old <- read_stored(format, "batch")
    outputs <- predict(old$object[[2]], stored_points, type = "forward")
    expect_equal(outputs, old$expected, tolerance = 1e-5)
    run <- run_ledger(old$object$run)
    more <- suppressWarnings(update(run, max_evals = 400))
    stored <- forward_runs(more$run)$u
    expect_identical(nrow(stored), more$n_evals)
    expect_identical(stored[seq_len(run$n_runs), ], forward_runs(run)$u)
    expect_identical(anyDuplicated(stored), 0L)
    expect_true(all(abs(more$log_z - linear_log_z) < 4 * more$log_z_se + 0.01))
  })

  test_that(label("a run asks for the rest of its batch, and finishes"), {
    old <- read_stored(format, "run")
    run <- run_ledger(old$object)
    expect_identical(radis_ask(run), old$expected)
    earlier <- run$pending$x
    run <- update(run, max_evals = 400)
    while (!is.null(x <- radis_ask(run))) {
      run <- radis_tell(run, x, apply(x, 1, stored_density))
    }
    expect_continued(suppressWarnings(radis_result(run)), earlier, box_log_z)
  })

  test_that(label("a checkpoint resumes from its ledger alone"), {
    path <- withr::local_tempfile()
    write_checkpoint(path, run_ledger(readRDS(file.path(format, "checkpoint"))))
    before <- suppressWarnings(radis_result(path))$evaluations$x
    fit <- suppressWarnings(stored_radis(400, checkpoint = path))
    expect_continued(fit, before, prior_log_z)
    file.copy(file.path(format, "checkpoint"), path, TRUE, copy.mode = FALSE)
    fit <- suppressWarnings(stored_radis(400, checkpoint = path))
    expect_continued(fit, before, prior_log_z)
  })
}

test_that("a format-2 fit with logs, a phase and failures predicts as it did", {
  old <- readRDS(test_path("stored-inversions", "fenced-2.rds"))
  expect_equal(predict(old$fit, old$points, type = "forward"), old$outputs)
  expect_equal(predict(old$fit, old$points), old$log_density)
  more <- suppressMessages(suppressWarnings(update(old$fit, min_ess = 300)))
  before <- seq_len(old$fit$n_evals)
  x <- more$evaluations$x[, 1:2]
  expect_equal(x[before, ], old$fit$evaluations$x[, 1:2])
  expect_identical(anyDuplicated(x), 0L)
  error <- sqrt(more$log_z_se^2 + old$fit$log_z_se^2)
  expect_lt(abs(more$log_z - old$fit$log_z), 4 * error)
})

for (format in formats[file.exists(file.path(formats, "prediction.rds"))]) {
  test_that(paste0(basename(format), ": a prediction opens, and continues"), {
    old <- read_stored(format, "prediction")
    expect_equal(summary(old$object), old$expected)
    expect_false(old$object$reliable)
    more <- update(run_ledger(old$object$run), max_evals = 400)
    expect_true(more$reliable)
    expect_gt(more$n_evals, old$object$n_evals)
    # Half the sum of the variances, 4 and 16 / 3, with an sd of 3.7.
    expect_lt(abs(summary(more)$mean + 14 / 3), 4 * 3.7 / sqrt(more$ess))
  })
}
