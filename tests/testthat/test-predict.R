square <- priors(a = prior_uniform(0, 1), b = prior_uniform(0, 1))
fit <- invert_line(
  data.frame(time = 1:12, level = line_y),
  sigma = prior_uniform(0.5, 3)
)

predicted <- function(...) radis_predict(..., seed = 1, threads = 1)

line_at <- function(x, time) {
  data.frame(time, level = x[["a"]] + x[["b"]] * time, slope = x[["b"]])
}

expect_points <- function(draws, true, slack = 0.1) {
  points <- function(x) t(apply(as.matrix(x), 2, quantile, c(0.05, 0.5, 0.95)))
  errors <- (points(draws) - points(true)) / apply(as.matrix(true), 2, sd)
  testthat::expect_lt(max(abs(errors)), slack)
}

test_that("an epidemic's forecast and scenario match 20,000 true runs", {
  epidemic <- function(x, days = 7, contact = 1) {
    well <- 760
    ill <- matrix(3, nrow(x), days + 1)
    for (day in seq_len(days)) {
      new <- well * -expm1(-contact * x[, "beta"] * ill[, day] / 763)
      well <- well - new
      ill[, day + 1] <- ill[, day] * exp(-x[, "gamma"]) + new
    }
    ill[, -1, drop = FALSE]
  }
  mean <- epidemic(cbind(beta = 2, gamma = 0.5))
  y <- withr::with_seed(1, rnbinom(7, 20, mu = mean))
  fit <- radis_invert(
    epidemic, y,
    noise = noise_negbin(20), vectorized = TRUE, seed = 1,
    prior = priors(beta = prior_lognormal(), gamma = prior_lognormal(-1, 0.5))
  )
  for (contact in c(1, 2 / 3)) {
    ahead <- predicted(fit, epidemic, days = 24, contact = contact)
    expect_true(ahead$reliable && ahead$emulated)
    expect_lte(ahead$n_evals, 150)
    expect_gte(nrow(ahead$draws), 4000)
    expect_points(ahead$draws, epidemic(equal_draws(fit, 2e4, 1), 24, contact))
  }
})

test_that("Ishigami's indices are within 0.02 in at most 500 runs", {
  found <- predicted(
    priors(x = rep(list(prior_uniform(-pi, pi)), 3), idle = 2),
    function(x) sin(x[1]) * (1 + 0.1 * x[3]^4) + 7 * sin(x[2])^2
  )
  expect_true(found$reliable)
  expect_lte(found$n_evals, 500)
  expect_lt(max(abs(found$sensitivity - c(0.3139, 0.4424, 0, 0))), 0.02)
})

test_that("indices allow for correlation, long tails and few draws", {
  withr::local_seed(1)
  a <- rnorm(1e4)
  x <- cbind(a, b = 0.6 * a + 0.8 * rnorm(1e4))
  found <- first_order_indices(x, cbind(a, exp(a), 7), 1e4)
  expect_lt(max(abs(found[-2, ] - rbind(c(1, 0.36), 0))), 0.02)
  expect_gt(found[2, 1], 0.97)
  few <- first_order_indices(x[1:100, ], matrix(rnorm(2e4), 100), 100)
  expect_lt(mean(few), 0.025)
})

test_that("steps and randomness get true runs, or are flagged", {
  step <- function(a, b) list(over = a > 0.7, sum = a + b)
  expect_warning(
    short <- predicted(square, step, max_evals = 150), "`over` moves in steps",
    class = "radis_unreliable"
  )
  expect_false(short$reliable)
  expect_match(drawn(short)$text, "Not reliable", all = FALSE)
  whole <- update(short, max_evals = 5000)
  expect_true(whole$reliable && !whole$emulated)
  expect_identical(whole$draws[, "over"], (whole$parameters[, "a"] > 0.7) + 0)
  expect_equal(mean(whole$draws[, "over"]), 0.3, tolerance = 0.01)
  expect_lt(max(abs(whole$sensitivity - rbind(1:0, 0.5))), 0.02)

  for (f in list(
    function(x) x[1] + rnorm(1, 0, 0.1), function(x) x[1] + (x[2] > 0.9),
    function(x) x[1] > 2
  )) {
    expect_warning(predicted(square, f, max_evals = 100), "not reliable")
  }
})

test_that("a jump that a few dozen runs could miss is not passed by luck", {
  cube <- priors(x = rep(list(prior_uniform(-pi, pi)), 3))
  jump <- function(x) x[1] + 5 * (x[2] + x[3] > 4)
  for (seed in 1:6) {
    expect_warning(
      radis_predict(cube, jump, max_evals = 160, seed = seed), "misses"
    )
  }
})

test_that("a table keeps its keys, and noise goes to the observed column", {
  plain <- predicted(fit, line_at, time = c(13, 30))
  noisy <- predicted(fit, line_at, time = c(13, 30), noise = TRUE)
  table <- summary(noisy)
  expect_identical(table$time, c(13, 30, 13, 30))
  expect_identical(table$output, rep(c("level", "slope"), each = 2))
  expect_identical(noisy$draws[, "slope[30]"], plain$draws[, "slope[30]"])
  expect_identical(colnames(plain$sensitivity), c("a", "b"))
  errors <- (noisy$draws - plain$draws)[, "level[30]"]
  expect_gt(ks.test(errors / noisy$parameters[, "sigma"], pnorm)$p.value, 1e-3)
  expect_output(print(noisy), "4 outputs with noise")
  text <- trimws(drawn(noisy, outputs = "level")$text)
  expect_true(all(c("time", "level", "median", "90%") %in% text))
  expect_false("slope" %in% text)
  expect_true(all(c("a", "b") %in% trimws(drawn(plain, "sensitivity")$text)))
})

test_that("a prior check takes a noise model, with unknowns of its own", {
  found <- predicted(
    priors(m = prior_gamma(3, 1)), function(x) x,
    noise = noise_poisson(prior_uniform(1, 3))
  )
  expect_within(mean(found$draws), 6, sd(found$draws) / sqrt(nrow(found$draws)))
  expect_equal(var(c(found$draws)), 6 + 12 * 13 / 3 - 36, tolerance = 0.06)
})

test_that("new outputs take the noise of their column, series or row", {
  keys <- data.frame(id = rep(c("p", "q"), each = 2), time = 1:2)
  sd_at <- function(sd, new, columns = "v") {
    request <- list(given = noise_normal(sd), y = cbind(v = 1:4), keys = keys)
    shape <- matrix(0, nrow(new), length(columns))
    colnames(shape) <- columns
    noise <- noise_for_outputs(request, shape, new)
    replace(c(shape), noise$rows, noise$settings$sd$fixed)
  }
  later <- data.frame(id = c("q", "p", "q"), time = 7:9)
  expect_equal(sd_at(2, later, c("u", "v")), rep(c(0, 2), each = 3))
  expect_equal(sd_at(c(1, 1, 5, 5), later), c(5, 1, 5))
  wide <- sd_at(c(1, 1, 5, 5), later[2], c("q", "r"))
  expect_equal(wide, rep(c(5, 0), each = 3))
  expect_equal(sd_at(1:4, keys[c(4, 1), ]), c(4, 1))
  expect_error(sd_at(1:4, later), "Give `noise` a noise model")
})

test_that("failures stop the run with its work kept, or are left out", {
  fragile <- function(a, b) if (a > 0.4) stop("no solution") else a + b
  expect_error(predicted(square, fragile), class = "radis_model_error")
  warnings <- capture_warnings(
    found <- update(radis_last_run(), on_error = "reject")
  )
  expect_match(warnings, "fails for about [56].% of the draws", all = FALSE)
  expect_no_match(warnings, "zero density")
  expect_false(found$reliable)
  expect_lt(mean(found$parameters[, "a"] > 0.4), 0.1)
  expect_equal(c(found$draws), rowSums(found$parameters), tolerance = 1e-3)
})

test_that("a mended function takes and gives what the first one did", {
  mended <- function(a) list(twice = 2 * a)
  fragile <- function(a) if (a > 0.4) stop("no solution") else mended(a)
  expect_error(predicted(square, fragile), "leave such draws out")
  found <- update(radis_last_run(), model = mended)
  expect_identical(found$draws, predicted(square, mended)$draws)
})

test_that("workers and a checkpoint change nothing, and no point runs twice", {
  skip_on_cran()
  model <- logged(function(x) if (x[["a"]] > 0.5) NA else c(exp(x[["b"]]), 1))
  run <- function(...) {
    suppressWarnings(predicted(square, model$forward, on_error = "reject", ...))
  }
  alone <- run()
  expect_length(unique(model$calls()), alone$n_evals)
  expect_identical(run(workers = 2)$draws, alone$draws)
  path <- withr::local_tempfile()
  run(checkpoint = path, max_time = 0)
  expect_identical(run(checkpoint = path)$draws, alone$draws)
})

test_that("any fit serves, and passes on its doubts", {
  few <- withr::with_seed(1, skewed_fit(150))
  expect_warning(found <- predicted(few, function(x) x^2), "effective draws")
  exact <- sum(weights(few) * few$draws^2)
  expect_equal(mean(found$draws), exact, tolerance = 0.01)
  fit$reliable <- FALSE
  expect_warning(predicted(fit, sum), "The fit is not reliable")

  batch <- radis_invert(
    function(x) x[["dose"]] * x[["a"]] * 1:3, rbind(1:3, 4 * 1:3), 0.1,
    c(a = 0), 5,
    covariates = data.frame(dose = 1:2), seed = 1
  )
  found <- predicted(batch[[2]], function(a, dose) a * dose)
  expect_points(found$draws, qnorm(ppoints(1e3), 4, 0.1 / sqrt(14)), 0.15)
  expect_error(radis_predict(batch, sum), "batch[[1]]", fixed = TRUE)
})

test_that("a solver that gives up in the first run does not cut the table", {
  first <- even_prior_draws(square, 1)[1, "a"]
  solver <- function(x) {
    data.frame(time = 1:3, v = x[["a"]] * 1:3)[1:(3 - (x[["a"]] == first)), ]
  }
  found <- suppressWarnings(predicted(square, solver, on_error = "reject"))
  expect_identical(found$keys$time, 1:3)
  expect_identical(found$n_rejected, 1L)
  spoilt <- function(a, b) cbind(u = ifelse(a == first, NaN, a), v = b)
  found <- suppressWarnings(
    predicted(square, spoilt, vectorized = TRUE, on_error = "reject")
  )
  expect_equal(colMeans(found$draws), c(u = 0.5, v = 0.5), tolerance = 0.03)
})

test_that("one parameter may be taken by its name", {
  found <- predicted(square, function(b) 2 * b)
  expect_equal(c(found$sensitivity), 0:1, tolerance = 0.01)
})

test_that("bad input is named", {
  expect_error(radis_predict(1:3, sum), "`object`")
  expect_error(radis_predict(square, 1), "`f`")
  expect_error(radis_predict(square, sum, noise = TRUE), "noise model")
  expect_error(radis_predict(square, function(x) "text"), "`f` must return")
  expect_error(radis_predict(square, function(x) c(1, Inf)), "returned Inf")
  expect_error(radis_predict(square, sum, keys = "day"), "`day`")
  ragged <- function(x) data.frame(time = seq_len(2 + (x[1] > 0.9)), v = x[[1]])
  expect_error(predicted(square, ragged), "same outputs at every point")
})
