skewed <- run_auto(log_gammas, rep(-20, 3), 9)

test_that("a confirmed emulator gives finer quantiles than its few draws", {
  expect_match(printed(summary(skewed)), "fast approximation.*agreed")
  expect_lt(skewed$ess, 200)
  about <- summary(skewed, probs = c(0.05, 0.95))
  truth <- log(qgamma(c(0.05, 0.95), 3))
  expect_lt(max(abs(about$q5 - truth[1]) / about$mcse_q5), 4)
  expect_lt(max(abs(about$q95 - truth[2]) / about$mcse_q95), 4)
  expect_lt(max(abs(about$sd - sqrt(trigamma(3))) / about$mcse_sd), 4)
  plain <- skewed
  plain$detail <- NULL
  expect_match(printed(summary(plain)), "draws alone")
  expect_lt(mean(about$mcse_sd), mean(summary(plain)$mcse_sd) / 2)
  expect_equal(unname(confint(skewed, level = 0.9)[, 1]), about$q5)
})

test_that("the draws are the model's own, with weights tilted to its moments", {
  rows <- match_rows(skewed$draws, skewed$evaluations$x)
  expect_false(anyNA(rows))
  expect_equal(log(mean(exp(skewed$log_weights))), skewed$log_z)
  error <- (coef(skewed) - digamma(3)) / sqrt(trigamma(3))
  expect_lt(max(abs(error)), 0.5 / sqrt(skewed$ess))
})

test_that("exported draws outnumber the true ones", {
  x <- equal_draws(skewed, 1000, seed = 1)
  expect_gt(nrow(unique(x)), 3 * nrow(skewed$draws))
  expect_gt(ks.test(exp(unique(x[, 1])), pgamma, 3)$p.value, 0.001)
})

test_that("an emulator that is not confirmed supplies nothing", {
  rough <- function(x) normal_rows(x) + 0.8 * sin(1e4 * rowSums(x))
  fit <- run_auto(rough, c(-6, -6), 6, tol = 0.04)
  expect_null(fit$detail)
  expect_gte(fit$ess, 200)
  expect_match(printed(summary(fit)), "draws alone")
})

test_that("tilting meets the moments and keeps the total", {
  for (seed in 1:10) {
    set.seed(seed)
    features <- matrix(rnorm(240, 0.15), 80)
    before <- c(-Inf, rnorm(79, 500, 0.3))
    after <- tilted(before, features)
    w <- exp(after - 500)
    expect_equal(sum(w), sum(exp(before - 500)))
    expect_lt(max(abs(colSums(w * features) / sum(w))), 0.005)
    expect_equal(w[1], 0)
  }
})

test_that("reweighting moves the detail too", {
  wide <- priors(m = prior_normal(0, 3))
  fit <- radis(function(x) dnorm(1, x, log = TRUE), prior = wide, seed = 1)
  moved <- reweight(fit, priors(m = prior_normal(0, 1)))
  expect_evidence(moved, dnorm(1, 0, sqrt(2), log = TRUE))
  expect_equal(log(mean(exp(moved$log_weights))), moved$log_z)
  about <- summary(moved)
  expect_lt(abs(about$mean - 0.5), 4 * about$mcse_mean)
  expect_lt(abs(about$sd - sqrt(0.5)), 4 * about$mcse_sd)
  expect_lt(about$mcse_sd, 0.02)
})
