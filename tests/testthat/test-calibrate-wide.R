# Posteriors that are sheets, plateaus and corners, and long outputs.

# Log Z, the means and the sds by plain draws from a uniform prior. `forward`
# takes a row for each point.
prior_draws_truth <- function(forward, y, sd, lower, upper, n = 2e5) {
  d <- length(lower)
  x <- withr::with_seed(1, t(lower + (upper - lower) * matrix(runif(n * d), d)))
  logs <- colSums(dnorm(y, t(forward(x)), sd, log = TRUE))
  w <- prop.table(exp(logs - max(logs)))
  mean <- colSums(w * x)
  list(
    log_z = log_mean_of(logs), se = sqrt(sum(w^2)), mean = mean,
    sd = sqrt(colSums(w * x^2) - mean^2)
  )
}

expect_truth <- function(fit, truth) {
  testthat::expect_true(fit$reliable)
  error <- sqrt(fit$log_z_se^2 + truth$se^2)
  testthat::expect_lt(abs(fit$log_z - truth$log_z), 4 * error)
  found <- summary(fit)
  testthat::expect_lt(max(abs(found$mean - truth$mean) / truth$sd), 0.15)
  testthat::expect_lt(max(abs(log(found$sd / truth$sd))), 0.15)
}

wide_times <- seq(0.05, 1, length.out = 10)

test_that("a sheet is followed to the bounds, with its plateaus", {
  # Two rates in logs. The faster may be anything beyond the first time.
  two <- function(x) {
    exp(x[, 1] - exp(x[, 2]) %o% wide_times) +
      exp(x[, 3] - exp(x[, 4]) %o% wide_times)
  }
  y <- withr::with_seed(2, c(two(cbind(0, 0.5, -1, 3))) + rnorm(10, 0, 0.1))
  lower <- c(-3, -2, -3, -2)
  upper <- c(3, 5, 3, 5)
  truth <- prior_draws_truth(two, y, 0.1, lower, upper, 5e5)
  for (seed in 1:2) {
    fit <- radis_invert(
      two, y, 0.1, lower, upper, vectorized = TRUE, seed = seed
    )
    expect_truth(fit, truth)
    expect_lt(fit$n_evals, 900)
  }
})

test_that("a climb leaves a plateau on which parameters have no effect", {
  switches <- function(x) plogis(3 * x)
  y <- c(0.3, 0.5, 0.8)
  fit <- radis_invert(
    switches, y, 0.01, rep(-16, 3), rep(4, 3),
    init = c(-14, -13, 0), search = "local", seed = 1
  )
  expect_equal(unname(fit$map), qlogis(y) / 3, tolerance = 0.01)
  exact <- sum(log(1 / (3 * y * (1 - y)) / 20))
  expect_lt(abs(fit$log_z - exact), 4 * fit$log_z_se + 0.01)
  expect_lt(fit$n_evals, 220)
  expect_identical(fit$search, "local")
  expect_output(print(fit), "local")
})

test_that("a corner of many bounds is sampled", {
  d <- 10
  fit <- radis_invert(
    identity, rep(-0.2, d), 0.1, numeric(d), rep(1, d), seed = 1
  )
  expect_true(fit$reliable)
  expect_lt(abs(fit$log_z - d * pnorm(-2, log.p = TRUE)), 4 * fit$log_z_se)
})

test_that("a mode beside a solver's failures is climbed and integrated", {
  edged <- function(x) if (x[[1]] + x[[2]] > 1e-5) NA else x
  fit <- suppressWarnings(radis_invert(
    edged, c(0, 0), 0.05, c(-3, -3), c(3, 3), on_error = "reject", seed = 1
  ))
  expect_true(fit$reliable)
  expect_lt(abs(fit$log_z - log(0.5 / 36)), 4 * fit$log_z_se)
})

test_that("a product of log-uniform parameters is a straight ridge", {
  wide <- prior_loguniform(1e-4, 1e4)
  fit <- radis_invert(
    function(x) rep(x[["a"]] * x[["b"]], 2), c(1, 1),
    noise = noise_lognormal(0.02), prior = priors(a = wide, b = wide), seed = 1
  )
  span <- log(1e8)
  exact <- log(1 / span) - log(2 * sqrt(pi) * 0.02)
  expect_lt(abs(fit$log_z - exact), 4 * fit$log_z_se + 0.005)
  expect_lt(fit$n_evals, 250)
})

test_that("outputs that saturate cost a few hundred runs", {
  dose <- seq(0, 1, length.out = 8)
  dead <- c(0, 0, 1, 6, 15, 20, 20, 20)
  probit <- function(x) pnorm(x[, 1] * outer(-x[, 2], dose, "+"))
  grid <- as.matrix(expand.grid(midpoints(0, 50, 300), midpoints(0, 1, 300)))
  exact <- log_mean_of(colSums(dbinom(dead, 20, t(probit(grid)), log = TRUE)))
  own <- noise_custom(function(y, output) {
    sum(dbinom(y, 20, output, log = TRUE))
  })
  for (noise in list(noise_binomial(20), own)) {
    fit <- radis_invert(
      probit, dead,
      lower = c(0, 0), upper = c(50, 1), noise = noise, vectorized = TRUE,
      seed = 1
    )
    expect_lt(abs(fit$log_z - exact), 4 * fit$log_z_se + 0.005)
    expect_lt(fit$n_evals, 230)
  }
})

# Fails without least_certain_runs.
test_that("a long tail under an unbounded prior has its true spread", {
  rates <- qlnorm(midpoints(0, 1, 4000))
  tops <- midpoints(0, 60, 240)
  shapes <- 1 - exp(-BOD$Time %o% rates)
  logs <- vapply(tops, function(top) {
    colSums(dnorm(BOD$demand, top * shapes, 3, log = TRUE))
  }, rates)
  w <- prop.table(rowSums(exp(logs)))
  exact <- sqrt(sum(w * rates^2) - sum(w * rates)^2)
  prior <- priors(top = prior_uniform(0, 60), rate = prior_lognormal(0, 1))
  curve <- function(x) x[["top"]] * (1 - exp(-x[["rate"]] * BOD$Time))
  sds <- vapply(1:24, function(seed) {
    fit <- radis_invert(curve, BOD$demand, 3, prior = prior, seed = seed)
    summary(fit)$sd[2]
  }, 0)
  expect_equal(median(sds), exact, tolerance = 0.15)
  expect_lt(max(abs(log(sds / exact))), 0.45)
})

# Fails without flow, networks.
test_that("networks take over where a process cannot learn the sheet", {
  # Each output fixes the sum of two rates, so Z is a product of four integrals.
  sums <- function(x) log(exp(x[, 1:4, drop = FALSE]) + exp(x[, 5:8]))
  grid <- midpoints(-6, 6, 1500)
  pair <- log(outer(exp(grid), exp(grid), "+"))
  exact <- 4 * log(mean(dnorm(pair, 2, 0.05)))
  fit <- radis_invert(
    sums, rep(2, 4), 0.05, rep(-6, 8), rep(6, 8),
    vectorized = TRUE, tol = 0.05, seed = 1
  )
  expect_true(fit$reliable)
  expect_lt(fit$n_evals, 4200)
  expect_lt(abs(fit$log_z - exact), 4 * fit$log_z_se)
  # Each sum is an L, so there are sixteen branches of equal mass.
  x <- equal_draws(fit, 4000, 1)
  expect_lt(max(abs(colMeans(x[, 1:4] > x[, 5:8]) - 0.5)), 0.05)
})

test_that("the likelihood of a long output is seldom computed in full", {
  times <- seq(0, 5, length.out = 2000)
  long <- function(x) x[["size"]] * exp(-x[["rate"]] * times)
  y <- withr::with_seed(3, long(c(size = 40, rate = 0.5)) + rt(2000, 4))
  withr::local_options(calls = 0)
  level <- prior_uniform(0.5, 2)
  own <- noise_custom(function(y, output, x) {
    options(calls = getOption("calls", 0) + 1)
    sum(dt((y - output) / x[["sigma"]], 4, log = TRUE) - log(x[["sigma"]]))
  }, priors(sigma = level))
  top <- optim(
    c(size = 40, rate = 0.5, sigma = 1),
    function(x) -own$log_likelihood(y, long(x), x),
    method = "BFGS", hessian = TRUE, control = list(parscale = c(1, 0.01, 0.1))
  )
  laplace <- 1.5 * log(2 * pi) - top$value - log(det(top$hessian)) / 2 -
    log(70 * 1.4 * 1.5)
  options(calls = 0)
  for (noise in list(own, noise_t(level))) {
    fit <- invert_decay(y, forward = long, noise = noise)
    expect_lt(abs(fit$log_z - laplace), 4 * fit$log_z_se + 0.005)
  }
  # The emulator itself is evaluated at tens of thousands of points.
  expect_true(getOption("calls") %in% 1:5000)
})

test_that("a custom noise may use a parameter of the model", {
  y <- withr::with_seed(1, decay_truth + rnorm(12, 0, 2))
  scaled <- noise_custom(function(y, output, x) {
    sum(dnorm(y, output, x[["size"]] / 20, log = TRUE))
  })
  truth <- decay_quadrature(function(f, none) {
    size <- f[1, ] * (f[1, ] / f[2, ])^(0.2 / diff(decay_times[1:2]))
    colSums(dnorm(y, f, rep(size / 20, each = 12), log = TRUE))
  })
  expect_quadrature(invert_decay(y, noise = scaled), truth)
})

test_that("a long search does not leave a fit with no estimate", {
  times <- seq(0.2, 6, length.out = 15)
  waves <- function(x) sin(x[[1]] * times) + sin(x[[2]] * times)
  run <- radis_start(
    c(0, 0), c(200, 200), y = 3 * waves(c(70, 31)), sigma = 0.1, seed = 1
  )
  while (run$n_runs < 500) {
    x <- radis_ask(run)
    run <- radis_tell(run, x, t(apply(x, 1, waves)))
  }
  fit <- suppressWarnings(radis_result(run))
  expect_true(is.finite(fit$log_z))
  expect_match(toString(fit$problems), "search for modes|on the way up")
})

test_that("a round gives up at the deadline, and loses nothing", {
  fit <- invert_decay(decay_truth, 2)
  more <- run_goals(run_limits(fit$run, 500, 0.02, "stop"), NULL, 200)
  late <- advance_until(more, now() - 1)
  expect_identical(late$stop_reason, "max_time")
  expect_null(late$control$deadline)
  expect_identical(update(late)$draws, update(more)$draws)
})

test_that("a start from the user shortens a search that is slow to agree", {
  times <- seq(0.1, 4, length.out = 40)
  wave <- function(x) x[[1]] * sin(x[[2]] * times + x[[3]])
  y <- withr::with_seed(1, wave(c(2, 17, 1)) + rnorm(40, 0, 0.1))
  runs <- function(...) {
    fit <- radis_invert(wave, y, 0.1, c(0, 0, -3), c(5, 30, 3), ..., seed = 1)
    expect_equal(fit$map[[2]], 17, tolerance = 0.01)
    fit$n_evals
  }
  expect_lt(runs(init = c(2, 17, 1)), 0.7 * runs())
})

test_that("a positive output stays positive and right beyond the data", {
  time <- 1:30
  decay <- function(x) x[["start"]] * exp(-x[["k"]] * time)
  y <- c(1.9, 0.5, 0.6, 0.15, 0.2, rep(NA, 25))
  fit <- radis_invert(
    decay, y,
    noise = noise_lognormal(0.5), seed = 1,
    prior = priors(start = prior_uniform(0.1, 9), k = prior_uniform(0.01, 3))
  )
  points <- equal_draws(fit, 200)
  ratio <- predict(fit, points, type = "forward") / t(apply(points, 1, decay))
  expect_gt(min(ratio), 0)
  expect_lt(max(apply(abs(log(ratio)), 2, median)), 0.05)
  withr::local_pdf(NULL)
  expect_no_warning(plot(fit, "fit", log = "y"))
  expect_true(graphics::par("ylog"))
})

test_that("the priors that the core holds in closed form give the evidence", {
  families <- list(
    list(prior_normal(1, 2), \(x) dnorm(x, 1, 2), -20, 20),
    list(prior_normal(1, 2, 0, 3), \(x) dnorm(x, 1, 2), 0, 3),
    list(prior_lognormal(0.5, 0.7), \(x) dlnorm(x, 0.5, 0.7), 0, 100),
    list(prior_loguniform(0.5, 9), \(x) 1 / x, 0.5, 9),
    list(prior_loguniform(1e-9, 9), \(x) 1 / x, 1e-9, 9)
  )
  for (family in families) {
    ends <- c(family[[3]], family[[4]])
    mass <- if (family[[1]]$family == "loguniform") {
      diff(log(ends))
    } else {
      integrate(family[[2]], ends[1], ends[2])$value
    }
    joint <- function(x) dnorm(2, x, 0.4) * family[[2]](x) / mass
    exact <- integrate(joint, max(ends[1], 0.01), min(ends[2], 5))$value
    fit <- radis_invert(
      function(x) x[["a"]], 2, 0.4,
      prior = priors(fixed = 3, a = family[[1]]), seed = 1
    )
    expect_lt(abs(fit$log_z - log(exact)), 4 * fit$log_z_se + 0.002)
  }
})

test_that("a guess in `init` is not taken for a search that was done", {
  # The guess climbs to a lower mode, and so do most starts.
  times <- seq(0.1, 4, length.out = 40)
  wave <- function(x) x[[1]] * sin(x[[2]] * times + x[[3]])
  y <- withr::with_seed(1, wave(c(2, 17, 1)) + rnorm(40, 0, 0.1))
  for (seed in 1:3) {
    fit <- radis_invert(
      wave, y, prior_loguniform(0.01, 10), c(0, 0, -3), c(5, 30, 3),
      init = c(5, 15, 0), seed = seed
    )
    expect_equal(fit$map[[2]], 17, tolerance = 0.01)
  }
})

test_that("hot rounds leave the end of a short budget to draws", {
  sums <- function(x) log(exp(x[, 1:3, drop = FALSE]) + exp(x[, 4:6]))
  grid <- midpoints(-6, 6, 1500)
  exact <- 3 * log(mean(dnorm(log(outer(exp(grid), exp(grid), "+")), 2, 0.01)))
  fit <- suppressWarnings(radis_invert(
    sums, rep(2, 3), 0.01, rep(-6, 6), rep(6, 6),
    vectorized = TRUE, max_evals = 700, seed = 1
  ))
  expect_equal(tail(fit$history$n_evals, 1), fit$n_evals)
  # So rough an emulator can spoil any one batch, and the fit says so.
  expect_lt(abs(median(fit$history$log_z) - exact), 1)
  expect_false(fit$reliable)
})

# Fails without bent_components, markov_chains, normal_axes, split_components.
test_that("six thin and bent ridges are integrated to their ends", {
  times <- seq(0, 1.15, length.out = 24)
  three <- function(x) drop(exp(-times %o% x[c(2, 4, 6)]) %*% x[c(1, 3, 5)])
  y <- three(c(0.1, 1, 0.9, 3, 1.5, 5)) +
    withr::with_seed(1, rnorm(24, 0, 1e-4))
  # The amplitudes are integrated exactly, the slowest rate on a grid, and the
  # other two by Laplace's method.
  cost <- function(faster, slowest) {
    line <- .lm.fit(exp(-times %o% c(slowest, faster)), y)
    sum(log(abs(diag(line$qr)))) - 1.5 * log(2 * pi * 1e-8) -
      sum(dnorm(line$residuals, 0, 1e-4, log = TRUE))
  }
  logs <- vapply(midpoints(0, 2, 50), function(slowest) {
    top <- optim(
      c(3, 5), cost,
      slowest = slowest, control = list(reltol = 1e-12)
    )
    curvature <- optimHess(top$par, cost, slowest = slowest)
    log(2 * pi) - top$value - log(det(curvature)) / 2
  }, 0)
  exact <- log_mean_of(logs) + log(2 * 6 / 30^3)
  fit <- radis_invert(
    three, y, 1e-4, rep(0, 6), rep(c(3, 10), 3), tol = 0.1, seed = 2
  )
  expect_true(fit$reliable)
  expect_lt(abs(fit$log_z - exact), 0.15)
})
