by_density <- function(d, r, ...) {
  prior_custom(log_density = function(x) d(x, log = TRUE), sampler = r, ...)
}

successes <- lbeta(10.01, 0.01) - lbeta(0.01, 0.01)
no_counts <- 0.001 * log(0.001 / 5.001)

# A prior, a likelihood that stays positive at its hard end, and log Z.
hard_ends <- list(
  beta = list(prior_beta(0.01, 0.01), function(x) 10 * log(x), successes),
  gamma = list(prior_gamma(0.001, 0.001), function(x) -5 * x, no_counts),
  jeffreys = list(
    prior_beta(0.5, 0.5), function(x) 10 * log(x),
    lbeta(10.5, 0.5) - log(pi)
  ),
  inverse = list(
    prior_inverse_gamma(0.001, 0.001), function(x) -5 / x, no_counts
  ),
  truncated = list(
    prior_gamma(0.01, 1, upper = 2), function(x) -5 * x,
    -0.01 * log(6) + log(pgamma(12, 0.01) / pgamma(2, 0.01))
  ),
  decades = list(
    prior_loguniform(1e-40, 1), function(x) -log1p(x * 1e20), log(0.5)
  ),
  tails = list(
    prior_t(0.01), function(x) plogis(asinh(x), log.p = TRUE), log(0.5)
  ),
  quantile = list(
    prior_custom(function(p) 7 - qgamma(1 - p, 0.01, 1), lower = 5),
    function(x) 5 * (x - 7),
    -0.01 * log(6) + log(pgamma(12, 0.01) / pgamma(2, 0.01))
  ),
  both = list(
    prior_custom(
      function(p) 3 + qgamma(p, 0.01),
      function(x) dgamma(x - 3, 0.01, log = TRUE)
    ),
    function(x) -5 * (x - 3), -0.01 * log(6)
  ),
  density = list(
    by_density(
      function(x, ...) dbeta(x - 2, 0.01, 0.01, ...),
      function(n) 2 + rbeta(n, 0.01, 0.01),
      lower = 2, upper = 3
    ),
    function(x) 10 * log(x - 2), successes
  ),
  half_line = list(
    by_density(
      function(x, ...) dgamma(x, 0.001, 0.001, ...),
      function(n) rgamma(n, 0.001, 0.001),
      lower = 0
    ),
    function(x) -5 * x, no_counts
  )
)

test_that("a space holds all the mass of a prior with a hard end", {
  u <- cbind(seq(-8, 8, by = 0.002))
  for (name in names(hard_ends)) {
    case <- hard_ends[[name]]
    space <- new_space(NULL, NULL, priors(x = case[[1]]), transform = TRUE)
    x <- expect_silent(space_to_user(space, u))
    target <- case[[2]](x[, 1]) + space_log_offset(space, u, x)
    log_z <- log(0.002 * sum(exp(target)))
    expect_lt(abs(log_z - case[[3]]), 2e-3, label = name)
    expect_true(all(x > case[[1]]$lower & x < case[[1]]$upper), label = name)
  }
})

test_that("radis() counts mass within rounding of a bound", {
  for (case in hard_ends[c("beta", "gamma", "inverse")]) {
    fit <- quick_fit(case[[2]], prior = priors(x = case[[1]]))
    expect_log_z(fit, case[[3]])
    expect_true(all(is.finite(summary(fit)$sd)))
  }
  prior <- priors(
    p = prior_beta(0.01, 0.01), rate = prior_gamma(0.001, 0.001),
    m = prior_normal(0, 1)
  )
  fit <- quick_fit(
    function(p, rate, m) 10 * log(p) - 5 * rate + dnorm(1, m, log = TRUE),
    prior = prior
  )
  expect_log_z(fit, successes + no_counts + dnorm(1, 0, sqrt(2), log = TRUE))
  expect_identical(fit$notes, character())
  expect_log_z(
    reweight(fit, priors(m = prior_normal(0, 0.9))),
    successes + no_counts + dnorm(1, 0, sqrt(1.81), log = TRUE)
  )
  expect_warning(
    reweight(fit, priors(p = prior_beta(0.02, 0.02))), "within rounding"
  )
})

test_that("a joint custom prior may have a pole", {
  prior <- priors(prior_custom(
    log_density = function(x) {
      dbeta(x[["p"]], 0.01, 0.01, log = TRUE) +
        dnorm(x[["m"]], x[["p"]], log = TRUE)
    },
    sampler = function(n) {
      p <- rbeta(n, 0.01, 0.01)
      cbind(p, m = rnorm(n, p))
    },
    lower = c(0, -Inf), upper = c(1, Inf), names = c("p", "m")
  ))
  fit <- quick_fit(function(p, m) 10 * log(p), prior = prior)
  expect_log_z(fit, successes)
  expect_identical(anyDuplicated(prior_starts(fit$space, 1L)[, 1L]), 0L)
})

test_that("a vague prior still serves data that are far in its tail", {
  prior <- priors(rate = prior_gamma(0.001, 0.001))
  fit <- quick_fit(function(x) 400 * log(x) - x / 100, prior = prior)
  expect_log_z(fit, lgamma(400.001) - 400.001 * log(0.011) +
    0.001 * log(0.001) - lgamma(0.001))
})

test_that("ordinary priors keep their axes, and so does a stored space", {
  prior <- priors(
    a = prior_cauchy(), b = prior_gamma(0.5), c = prior_beta(1, 9),
    d = prior_loguniform(0.01, 20), e = prior_cauchy(lower = 0),
    f = prior_uniform(1e6, 1e6 + 1), g = prior_lognormal(0, 10),
    h = by_density(dexp, rexp, lower = 0)
  )
  expect_length(new_space(NULL, NULL, prior, transform = TRUE)$maps, 0L)
  space <- new_space(NULL, NULL, priors(x = hard_ends$beta[[1]]), NULL, TRUE)
  stored <- unmapped_space(space)
  stored$maps <- NULL
  expect_identical(space_to_user(stored, cbind(0.25)), cbind(x = 0.25))
})

test_that("a sampler on the user's scale says what it cannot reach", {
  case <- hard_ends$beta
  fit <- suppressWarnings(nn_ais(
    case[[2]],
    prior = priors(x = case[[1]]), n_iter = 5, n_per_iter = 20, seed = 1
  ))
  expect_match(fit$problems, "within rounding", all = FALSE)
})
