box <- c(a = 9, b = 9)
on_hill <- function(start, seed) {
  run_auto(two_hills, -box, box, init = start, search = "local", seed = seed)
}

test_that("`modes` lists each hill with its height and mass", {
  fit <- run_auto(two_hills, -box, box)
  modes <- fit$modes
  expect_named(modes, c("a", "b", "log_density", "mass"))
  expect_equal(sum(modes$mass), 1)
  expect_lt(abs(modes$mass[1] - 0.75), 4 * sqrt(0.75 * 0.25 / fit$ess))
  expect_lt(max(abs(c(modes$a, modes$b) - c(4, -5, 1, -3))), 0.3)
  expect_equal(modes$log_density, two_hills(as.matrix(modes[1:2])))
  expect_match(printed(fit), "Modes: 2")
})

test_that("fits that found different hills are pooled, and said to disagree", {
  fits <- list(on_hill(c(4, 0), 1), on_hill(c(-4, -4), 2))
  fit <- run_auto(two_hills, -box, box, init = fits, seed = 3)
  expect_evidence(fit, 0)
  expect_equal(fit$pooled$log_z, vapply(fits, `[[`, 0, "log_z"))
  expect_equal(fit$pooled$agrees, c(FALSE, FALSE))
  expect_match(printed(fit), "did NOT agree")
  earlier <- do.call(rbind, lapply(fits, function(fit) fit$evaluations$x))
  expect_equal(fit$evaluations$x[seq_len(nrow(earlier)), ], earlier)
})

test_that("fits that agree are said to, and shared runs count once", {
  fits <- lapply(1:2, \(seed) run_auto(normal_rows, -box, box, seed = seed))
  fit <- run_auto(normal_rows, -box, box, init = fits[c(1, 2, 2)], seed = 3)
  expect_evidence(fit, 0)
  expect_match(printed(fit), "3 fits, which agreed")
  expect_lte(
    nrow(fit$evaluations$x), fit$n_evals + fits[[1]]$n_evals + fits[[2]]$n_evals
  )
})

test_that("only fits of one model are pooled", {
  own <- on_hill(c(4, 0), 1)
  other <- run_auto(normal_rows, -box, box)
  expect_error(
    run_auto(two_hills, -box, box, init = list(own, other)), "Fit 2 in `init`"
  )
  expect_error(
    run_auto(two_hills, -box, box, init = list(own, 1:2)), "`init`.*element 2"
  )
})

test_that("failures under a time limit are not passed on by `init`", {
  skip_on_cran()
  # Errors stand for runs that are too slow, on half of the posterior.
  forward <- function(x) {
    if (x > 0 && nzchar(Sys.getenv("TEST_IS_SLOW"))) stop("too slow")
    c(x, x)
  }
  routes <- list(
    function(...) radis(function(x) -sum(forward(x)^2) / 2, -5, 5, ...),
    function(...) radis_invert(forward, c(0, 0), 1, -5, 5, ...)
  )
  for (route in routes) {
    cut <- withr::with_envvar(c(TEST_IS_SLOW = "yes"), suppressWarnings(
      route(max_evals = 80, on_error = "reject", eval_timeout = 60, seed = 1)
    ))
    expect_gt(cut$n_rejected, 0)
    fit <- route(init = cut, seed = 2)
    expect_true(all(is.finite(fit$emulator$values)))
    expect_log_z(fit, route(seed = 3)$log_z)
    again <- suppressWarnings(suppressMessages(update(cut)))
    expect_identical(again$n_rejected, cut$n_rejected)
  }
})
