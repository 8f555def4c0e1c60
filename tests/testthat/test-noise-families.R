no_unknowns <- matrix(0, 1, 0)
over <- function(noise, y) noise_over(bind_noise(noise, y))

test_that("binomial counts match quadrature", {
  trials <- rep(c(30, 12, 0), 4)
  y <- withr::with_seed(1, rbinom(12, trials, decay_truth / 80))
  truth <- decay_quadrature(function(f, none) {
    colSums(dbinom(y, trials, f / 80, log = TRUE))
  })
  fit <- radis_invert(
    function(x) x[[1]] / 80 * exp(-x[[2]] * decay_times), y,
    lower = unname(decay_lower), upper = unname(decay_upper),
    noise = noise_binomial(trials), seed = 1
  )
  expect_quadrature(fit, truth)
  expect_false(fit$misfit)
  expect_true(all(simulate(fit, 20, seed = 1) <= trials))
})

test_that("censored values match quadrature", {
  y <- withr::with_seed(1, decay_truth * exp(rnorm(12, 0, 0.2)))
  low <- y < 7
  high <- y > 28
  truth <- decay_quadrature(function(f, sd) {
    terms <- dlnorm(y, log(f), sd, log = TRUE)
    terms[low, ] <- plnorm(7, log(f[low, ]), sd, TRUE, TRUE)
    terms[high, ] <- plnorm(28, log(f[high, ]), sd, FALSE, TRUE)
    colSums(terms)
  }, c(0.05, 0.5))
  noise <- noise_censored(noise_lognormal(prior_uniform(0.05, 0.5)), 7, 28)
  fit <- invert_decay(pmin(y, 28) * !low, noise = noise)
  expect_quadrature(fit, truth)
  expect_false(fit$misfit)
  expect_identical(range(simulate(fit, 20, seed = 1)), c(7, 28))
})

test_that("Student errors in a series match quadrature", {
  y <- decay_truth + withr::with_seed(2, c(arima.sim(list(ar = 0.6), 12)))
  y[7] <- y[7] + 9
  truth <- decay_quadrature(function(f, phi) {
    z <- (y - f) / 1.5
    new <- (z[-1, ] - phi * z[-12, ]) / sqrt(1 - phi^2)
    colSums(dt(rbind(z[1, ], new), 3, log = TRUE)) -
      12 * log(1.5) - 11 / 2 * log(1 - phi^2)
  }, c(0, 0.9))
  noise <- noise_t(1.5, 3, phi = prior_uniform(0, 0.9))
  expect_quadrature(invert_decay(y, noise = noise), truth)
  made <- withr::with_seed(1, noise_simulate(
    over(noise_t(1, 10, phi = 0.6), 1:3), matrix(0, 3, 2e4), no_unknowns
  ))
  expect_equal(cov(t(made)), 1.25 * toeplitz(0.6^(0:2)), tolerance = 0.05)
})

test_that("each censored family has R's tails, near and far", {
  f <- exp(seq(-9, 6.9, length.out = 41))
  tails <- function(noise, below, above, outputs = f) {
    censored <- over(noise_censored(noise, c(3.5, 0), c(99, 7)), c(1, 50))
    found <- noise_log_terms(censored, rbind(outputs, outputs), no_unknowns)
    wanted <- rbind(below, above)
    expect_lt(max(abs(found - wanted) / (1 + abs(wanted))), 1e-6)
  }
  tails(
    noise_normal(0.1, 0.01), pnorm(3.5, f, 0.1 + f / 100, TRUE, TRUE),
    pnorm(7, f, 0.1 + f / 100, FALSE, TRUE)
  )
  tails(
    noise_lognormal(0.2), plnorm(3.5, log(f), 0.2, TRUE, TRUE),
    plnorm(7, log(f), 0.2, FALSE, TRUE)
  )
  tails(noise_poisson(), ppois(3, f, TRUE, TRUE), ppois(6, f, FALSE, TRUE))
  for (k in c(0.05, 4, 500)) {
    tails(
      noise_t(2, k), pt((3.5 - f) / 2, k, log.p = TRUE),
      pt((f - 7) / 2, k, log.p = TRUE)
    )
    tails(
      noise_negbin(k), pnbinom(3, k, mu = f, log.p = TRUE),
      pnbinom(6, k, mu = f, lower.tail = FALSE, log.p = TRUE)
    )
  }
  p <- f / 1000
  tails(
    noise_binomial(60), pbinom(3, 60, p, TRUE, TRUE),
    pbinom(6, 60, p, FALSE, TRUE), p
  )
  gone <- over(noise_censored(noise_lognormal(1), 1), 0)
  expect_identical(
    noise_log_likelihood(gone, cbind(0, -1e-9, -1, NaN), no_unknowns),
    c(0, 0, -Inf, -Inf)
  )
})

test_that("each family's gradient is that of its likelihood", {
  y <- c(41, 28, NA, 22, 12, 14, 9, 5, 6, 2, 3, 1)
  f <- decay_truth / 50
  plain <- list(
    noise_normal(9, 0.1), noise_lognormal(2), noise_t(1, 3, 0.1),
    noise_poisson(40), noise_negbin(4, 60), noise_binomial(45)
  )
  in_series <- list(
    noise_normal(1, 0.1, 0.6), noise_lognormal(0.3, -0.4),
    noise_t(1, 3, 0.1, phi = 0.5)
  )
  for (family in c(plain, lapply(plain, noise_censored, 5, 25), in_series)) {
    noise <- over(family, y)
    at <- function(step) {
      noise_log_likelihood(noise, f + diag(step, 12), no_unknowns)
    }
    expect_equal(
      cpp_noise_slopes(
        noise_for_core(noise), f[-3], no_unknowns, matrix(0, 11, 0)
      )$gradient,
      ((at(1e-6) - at(-1e-6)) / 2e-6)[-3],
      tolerance = 1e-6
    )
  }
})

test_that("a custom noise reaches the model's parameters only by name", {
  value <- function(fn) {
    noise <- noise_custom(
      function(y, output, x) fn(x), priors(b = prior_uniform(0, 9))
    )
    noise_log_likelihood(
      over(noise, 1), cbind(0, 0), cbind(b = 2:3), TRUE, cbind(k = c(10, 20))
    )
  }
  expect_equal(value(function(x) x[["k"]] + x[["b"]]), c(12, 23))
  expect_equal(value(function(x) sum(x[c("b", "k")])), c(12, 23))
  whole <- list(
    identity, sum, function(x) x[length(x)], function(x) x[[1]],
    function(x) x[], function(x) do.call(function(b) b, as.list(x))
  )
  for (fn in whole) expect_equal(value(fn), 2:3)
  expect_error(value(function(x) x[["absent"]]), "noise_custom")
})

test_that("bad trials and limits are named", {
  expect_error(noise_binomial(), "`size` must be known")
  expect_error(noise_binomial(prior_uniform(1, 9)), "`size` must be known")
  expect_error(noise_binomial(2.5), "count the trials.*2.5")
  expect_error(over(noise_binomial(10), 0.4), "not their share")
  expect_error(over(noise_binomial(10), 11), "11 successes.*10 trials")
  expect_error(noise_censored(0.1, 1), "must be a noise model")
  expect_error(noise_censored(noise_t(1, phi = 0.2), 1), "no `phi`")
  expect_error(noise_censored(noise_t(1), "<1"), "`lower` must be known")
  expect_error(over(noise_censored(noise_t(1), 2, 1), 1), "below its `upper`")
  expect_error(over(noise_censored(noise_t(1), 1:3), 1:2), "`lower` has length")
  expect_error(over(noise_lognormal(1), 0), "noise_censored")
  expect_identical(
    format(noise_censored(noise_t(2), 0)),
    "censored t(sd = 2, df = 4, lower = 0)"
  )
})
