# Whole analyses, from a likelihood to a Bayes factor, with closed forms.

test_that("the radiata pine Bayes factor matches the exact one", {
  skip_if_not_installed("bridgesampling")
  file <- file.path(Sys.getenv("RADISR_DATA"), "radiata_pine.csv")
  skip_if_not(file.exists(file), "RADISR_DATA is not set")
  pine <- read.csv(file)
  prior <- priors(prior_custom(
    log_density = function(x) {
      sd <- (c(0.06, 6) * x[["tau"]])^-0.5
      sum(dnorm(x[c("a", "b")], c(3000, 185), sd, log = TRUE)) +
        dgamma(x[["tau"]], 3, 180000, log = TRUE)
    },
    sampler = function(n) {
      tau <- rgamma(n, 3, 180000)
      a <- rnorm(n, 3000, (0.06 * tau)^-0.5)
      cbind(a, b = rnorm(n, 185, (6 * tau)^-0.5), tau)
    },
    lower = c(-Inf, -Inf, 0), names = c("a", "b", "tau")
  ))
  strength <- function(x, density) {
    expected <- x[["a"]] + x[["b"]] * (density - mean(density))
    sum(dnorm(pine$y, expected, x[["tau"]]^-0.5, log = TRUE))
  }
  plain <- radis(strength, density = pine$x, prior = prior, seed = 1)
  adjusted <- radis(strength, density = pine$z, prior = prior, seed = 2)
  expect_within(bridgesampling::logml(plain), -310.1283, plain$log_z_se)
  expect_within(bridgesampling::logml(adjusted), -301.7046, adjusted$log_z_se)
  factor <- bridgesampling::bf(adjusted, plain)
  expect_within(log(factor$bf), 310.1283 - 301.7046, factor$log_bf_se)
  expect_lt(factor$log_bf_se, 0.03)
})

two_in_ten <- function(x) dbinom(2, 10, x[["p"]], log = TRUE)
binomial_log_z <- function(a, b) log(45) + lbeta(a + 2, b + 8) - lbeta(a, b)

test_that("a reweighted run predicts and continues under its new prior", {
  fit <- radis(two_in_ten, prior = priors(p = prior_beta(1, 1)), seed = 1)
  new <- reweight(fit, priors(p = prior_beta(3, 3)))
  expect_equal(new$n_evals, fit$n_evals)
  expect_within(new$log_z, binomial_log_z(3, 3), new$log_z_se)

  p <- c(0.1, 0.3)
  exact <- dbinom(2, 10, p) * dbeta(p, 3, 3)
  expect_equal(predict(new, p), log(exact), tolerance = 0.01)
  expect_equal(predict(new, p, type = "density"), exact, tolerance = 0.01)
  expect_equal(predict(new, p, se.fit = TRUE)$fit, predict(new, p))
  expect_length(predict(new), nrow(new$draws))

  longer <- update(new, max_evals = fit$n_evals + 300, tol = 0)
  expect_equal(longer$prior, new$prior)
  expect_gt(longer$ess, 3 * new$ess)
  expect_within(longer$log_z, binomial_log_z(3, 3), longer$log_z_se)
})

test_that("a reweighted fit's fixed parameters may be left out of a point", {
  prior <- priors(p = prior_beta(1, 1), n = 10)
  fit <- radis(function(x) two_in_ten(x["p"]), prior = prior, seed = 1)
  new <- reweight(fit, priors(p = prior_beta(3, 3)))
  expect_identical(predict(new, c(p = 0.2)), predict(new, c(p = 0.2, n = 10)))
})

test_that("a fit with bounds alone can be given a prior afterwards", {
  fit <- radis(two_in_ten, c(p = 0), c(p = 1), seed = 1)
  new <- reweight(fit, priors(p = prior_beta(2, 4)))
  expect_within(new$log_z, binomial_log_z(2, 4), new$log_z_se)
})

test_that("summarise_draws() agrees with summary() on a sampler's own fit", {
  skip_if_not_installed("posterior")
  fit <- nn_ais(
    function(x) dgamma(x, 2, log = TRUE), c(x = 0), c(x = 60),
    n_iter = 20, n_per_iter = 50, alpha = 0.8, seed = 1
  )
  expect_lt(fit$ess, 0.5 * nrow(fit$draws))
  ours <- summary(fit, probs = c(0.05, 0.5, 0.95))
  columns <- c("mean", "sd", "q5", "q50", "q95")
  theirs <- posterior::summarise_draws(fit)
  expect_within(
    unlist(theirs[c("mean", "sd", "q5", "median", "q95")]),
    unlist(ours[columns]), unlist(ours[paste0("mcse_", columns)]),
    errors = 1
  )
})
