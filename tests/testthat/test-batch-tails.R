test_that("a subject's long tail is as wide as by quadrature", {
  level <- function(ka, ke, volume, dose, times) {
    dose * ka / volume / (ka - ke) *
      (exp(-outer(ke, times)) - exp(-outer(ka, times)))
  }
  nine <- Theoph[Theoph$Subject == 9, ]
  grid <- expand.grid(
    ka = midpoints(0, 11, 70), ke = midpoints(-3.4, -1.6, 30),
    volume = midpoints(-1.3, -0.6, 30)
  )
  x <- exp(grid)
  outputs <- level(x$ka, x$ke, x$volume, nine$Dose[1], nine$Time)
  squares <- colSums((t(outputs) - nine$conc)^2)
  centres <- log(c(1.5, 0.08, 0.5))
  w <- exp(colSums(dnorm(t(grid), centres, c(1.5, 0.5, 0.5), log = TRUE))) *
    rowSums(sapply(midpoints(-1.6, 1, 20), function(s) {
      dnorm(s) * exp(-11 * s - squares / 2 / exp(2 * s))
    }))
  truth <- sqrt(cov.wt(x, w)$cov[1, 1])
  expect_equal(truth, 24.8, tolerance = 0.02)

  times <- sort(unique(Theoph$Time))
  batch <- radis_invert(
    function(x) {
      conc <- level(x[["ka"]], x[["ke"]], x[["volume"]], x[["Dose"]], times)
      cbind(Time = times, conc = c(conc))
    },
    Theoph[-2], prior_lognormal(0, 1),
    prior = priors(
      ka = prior_lognormal(centres[1], 1.5),
      ke = prior_lognormal(centres[2], 0.5),
      volume = prior_lognormal(centres[3], 0.5)
    ),
    each = "Subject", covariates = "Dose", seed = 1
  )
  expect_true(all(batch$reliable))
  expect_equal(batch$sd["9", "ka"], truth, tolerance = 0.12)
  expect_equal(sqrt(diag(vcov(batch[["9"]]))), batch$sd["9", ])
})

test_that("a batch and its members give the same intervals, and true ones", {
  y <- matrix(DNase$density, 11, byrow = TRUE)[c(3, 10), ]
  shape <- function(mid, scale) {
    plogis(outer(-mid, log(DNase$conc[1:16]), "+") / scale)
  }
  batch <- radis_invert(
    function(x) x[, "top"] * shape(x[, "mid"], x[, "scale"]), y,
    prior_lognormal(log(0.03), 1),
    c(top = 1, mid = -1, scale = 0.3), c(5, 4, 3),
    vectorized = TRUE, seed = 1
  )
  grid <- expand.grid(
    top = midpoints(1.8, 5, 130), mid = midpoints(0.9, 3.3, 100),
    scale = midpoints(0.8, 1.7, 40)
  )
  outputs <- t(grid$top * shape(grid$mid, grid$scale))
  for (i in 1:2) {
    squares <- colSums((outputs - y[i, ])^2)
    near <- squares < 8 * min(squares)
    w <- rowSums(sapply(midpoints(-5, -2, 30), function(s) {
      dnorm(s, log(0.03)) * exp(-16 * s - squares[near] / 2 / exp(2 * s))
    }))
    widths <- sapply(grid[near, ], function(x) {
      shares <- tapply(w, x, sum) / sum(w)
      diff(weighted_quantile(sort(unique(x)), shares, c(0.025, 0.975)))
    })
    limits <- confint(batch)[i, , ]
    expect_lt(max(abs((limits[1:3, 2] - limits[1:3, 1]) / widths - 1)), 0.1)
    fit <- batch[[i]]
    expect_equal(confint(fit), limits)
    expect_equal(confint(fit, level = 0.5), confint(batch, level = 0.5)[i, , ])
  }
})

test_that("a round counts whatever its draws show, and Pareto k is heeded", {
  told <- function(member, gaps) {
    n <- length(gaps)
    round <- list(
      points = matrix(0, n), counts = TRUE, overflowed = FALSE,
      batch = list(
        log_emulated = numeric(n), log_base = numeric(n), mass_variance = 0
      )
    )
    told_draws(member, round, gaps, FALSE)
  }
  twice <- told(told(list(), rep(log(2), 25)), numeric(25))
  expect_equal(member_estimate(twice)$log_z, log(0.2 * 2 + 0.8))

  doubts <- function(gaps) {
    member <- told(list(), gaps)
    member_verdict(
      member, member_estimate(member), NULL,
      list(fitted = list(relative_error = 0)),
      stop_limits("max_evals", 100, 900)
    )$problems
  }
  expect_length(doubts(numeric(25)), 0L)
  expect_match(doubts(numeric(12))[1], "effective sample size is only 12")
  heavy <- doubts(log1p(0.02 * (1:200 / 200.5)^-1.2))
  expect_match(heavy[1], "Pareto k")
  expect_match(heavy[2], "update(batch, max_evals = 900)", fixed = TRUE)
})

test_that("a tilt that few draws cannot reach gives up the variances", {
  space <- new_space(c(a = -9), c(a = 9))
  sample <- function(x) list(draws = cbind(a = x), log_weights = 0 * x)
  few <- seq(-0.3, 0.5, length.out = 25)
  w <- exp(tilt_weights(sample(few), sample(qnorm(ppoints(1000))), space))
  expect_gt(sum(w)^2 / sum(w^2), 15)
  expect_lt(abs(weighted.mean(few, w)), 0.01)
})
