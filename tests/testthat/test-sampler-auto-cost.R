test_that("a straight line with an unknown noise takes a few hundred runs", {
  f <- function(x) {
    misses <- t(outer(x[, 2], cars$speed) + x[, 1]) - cars$dist
    -50 * x[, 3] - colSums(misses^2) / 2 / exp(2 * x[, 3])
  }
  line <- lm(dist ~ speed, cars)
  truth <- log(2 * pi) - log(det(crossprod(model.matrix(line)))) / 2 +
    lgamma(24) - log(2) - 24 * log(deviance(line) / 2)
  for (seed in 1:3) {
    fit <- run_auto(f, c(-900, -90, -3), c(900, 90, 9), seed = seed)
    expect_evidence(fit, truth)
    expect_lt(fit$n_evals, 500)
    expect_lt(with(fit$history, min(n_evals[!is.na(log_z)])), 400)
  }
})

# Fails without joint_logs.
test_that("parameters that are all normal in logs take a few hundred runs", {
  f <- function(x) rowSums(dlnorm(x, 0, 0.8, log = TRUE))
  for (seed in 1:2) {
    fit <- run_auto(f, rep(0, 4), 200, seed = seed)
    expect_evidence(fit, 0)
    expect_lt(fit$n_evals, 800)
  }
})

test_that("a larger budget costs nothing", {
  fits <- lapply(list(NULL, 1e5), function(budget) {
    run_auto(log_gammas, rep(-20, 3), 9, max_evals = budget)
  })
  expect_equal(fits[[1]]$stop_reason, "tol")
  expect_identical(outcome(fits[[1]]), outcome(fits[[2]]))
})

test_that("the efforts of the search cost what their names say", {
  efforts <- c("local", "standard", "thorough")
  fits <- lapply(efforts, function(search) {
    run_auto(log_gammas, rep(-20, 3), 9, search = search)
  })
  for (fit in fits) expect_evidence(fit, 0)
  expect_equal(vapply(fits, `[[`, "", "search"), efforts)
  expect_true(all(diff(vapply(fits, `[[`, 0, "n_evals")) > 0))
  expect_error(run_auto(log_gammas, -9, 9, search = "wide"), "`search`")
})

test_that("a local search keeps to its hill, and update() can look further", {
  fit <- run_auto(two_hills, c(-9, -9), 9, init = c(-4, -4), search = "local")
  expect_evidence(fit, log(0.25))
  expect_match(printed(fit), "search was local")
  wider <- update(fit, max_evals = 6000, search = "standard")
  expect_evidence(wider, 0)
  expect_no_match(printed(wider), "search was local")
})

test_that("`min_ess` is reached, and the fit says why it went on", {
  fit <- run_auto(log_gammas, rep(-20, 2), 9, min_ess = 400, search = "local")
  expect_gte(fit$ess, 400)
  expect_match(printed(fit), "more runs were made.*`min_ess`")
  expect_match(fit$went_on_for, "min_ess", all = FALSE)
  expect_lt(run_auto(log_gammas, rep(-20, 2), 9)$ess, 400)
  expect_error(run_auto(log_gammas, -9, 9, min_ess = -1), "`min_ess`")
})

test_that("rounds are as wide as `batch_size`, and few", {
  widths <- numeric()
  f <- function(x) {
    widths <<- c(widths, nrow(x))
    log_gammas(x)
  }
  expect_evidence(run_auto(f, rep(-20, 4), 9, batch_size = 32), 0)
  expect_equal(max(widths), 32)
  expect_gt(mean(widths), 24)
  expect_lte(length(widths), 40)
})
