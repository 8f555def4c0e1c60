test_that("every type draws its labels in 1 and 3 dimensions", {
  labels <- c(
    pairs = "a {b}", marginals = "a {b}", emulator = "a {b}",
    evidence = "Model runs", holdout = "Emulator's prediction",
    weights = "Draw", search = "Climbs"
  )
  for (d in c(1, 3)) {
    lower <- c(fixed = 2, `a {b}` = -9, c = -9, d = -Inf)[1:(d + 1)]
    upper <- c(2, 9, 9, Inf)[1:(d + 1)]
    fit <- radis(function(x) -sum(x^2) / 2, lower, upper, seed = 1, threads = 1)
    for (type in names(labels)) {
      text <- drawn(fit, type, main = "Title")$text
      expect_true(all(c(labels[[type]], "Title") %in% text), label = type)
      expect_false("fixed" %in% text)
    }
  }
  expect_error(plot(fit, "trace"), "`type`")
  expect_error(plot(fit, pars = "fixed"), "fixed parameter")
  expect_error(plot(fit, "emulator", pars = 2:4), "one or two")
})

test_that("the plots of an unreliable fit say so", {
  box <- rep(50, 4)
  short <- suppressWarnings(run_auto(log_gammas, -box, box, max_evals = 80))
  whole <- run_auto(normal_rows, -9, 9)
  for (type in c("pairs", "marginals", "search")) {
    expect_match(drawn(short, type)$text, "Not reliable", all = FALSE)
    expect_no_match(drawn(whole, type)$text, "Not reliable")
  }
})

test_that("a marginal follows the weights, and not the draws' range", {
  fit <- withr::with_seed(1, skewed_fit())
  limits <- drawn(fit)$limits
  expect_lt(limits[2], 12)
  expect_equal(limits[4] / 1.04, dgamma(1, 2), tolerance = 0.2)
})

test_that("a pairs plot labels every row, and shows derived quantities", {
  x <- withr::with_seed(1, cbind(first = rnorm(99), second = rnorm(99)))
  long <- matrix(x[, 1], 99, 20, dimnames = list(NULL, element_names("v", 20)))
  fit <- weighted_fit(x, derived = cbind(sum = rowSums(x), gap = NA, long))
  text <- drawn(fit)$text
  for (name in c("first", "second", "sum")) expect_equal(sum(text == name), 2)
  expect_false(any(c("gap", "v[1]") %in% text))
  expect_true("v[20]" %in% drawn(fit, pars = "v")$text)
  expect_error(plot(fit, pars = "gap"), "not always finite")
})

test_that("tick labels keep clear of each other and of the next panel", {
  at <- seq(0.02, 0.98, length.out = 7)
  for (width in c(0.05, 0.2, 0.45, 2)) {
    shown <- at[clear_labels(at, rep(width, 7), 1, 0.03)]
    expect_gte(length(shown), 1L)
    expect_true(all(diff(shown) >= width + 0.03))
    if (width < 1) expect_true(all(abs(shown - 0.5) + width / 2 <= 0.5))
  }
})
