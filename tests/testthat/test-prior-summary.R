prior <- priors(
  wide = prior_lognormal(0, 2), half = prior_normal(0, 1, lower = 0),
  none = prior_cauchy(), own = prior_custom(function(p) qexp(p, 2)), fixed = 3,
  p = prior_dirichlet(c(1, 2))
)

test_that("a prior's summary has its closed forms, and no moment it lacks", {
  table <- summary(prior, probs = 0.9)
  expect_identical(table$parameter, prior$names)
  expect_equal(
    table$mean, c(exp(2), sqrt(2 / pi), NA, 0.5, 3, 1 / 3, 2 / 3),
    tolerance = 1e-4
  )
  expect_equal(
    table$sd[1:6],
    c(sqrt(exp(8) - exp(4)), sqrt(1 - 2 / pi), NA, 0.5, 0, sqrt(1 / 18)),
    tolerance = 1e-4
  )
  expect_equal(
    table$q90[c(1, 3, 6)], c(qlnorm(0.9, 0, 2), qcauchy(0.9), qbeta(0.9, 1, 2)),
    tolerance = 1e-3
  )
  expect_equal(summary(prior_t(2))[2:3], data.frame(mean = 0, sd = NA_real_),
    ignore_attr = TRUE
  )
})

test_that("draws of a prior follow it, and the seed", {
  draws <- equal_draws(prior, 2000, seed = 1)
  expect_identical(draws, equal_draws(prior, 2000, seed = 1))
  expect_identical(colnames(draws), prior$names)
  expect_gt(ks.test(draws[, "wide"], plnorm, 0, 2)$p.value, 0.001)
  expect_gt(ks.test(draws[, "p[2]"], pbeta, 2, 1)$p.value, 0.001)
  expect_identical(dim(equal_draws(prior_normal(), 1)), c(1L, 1L))
  expect_error(equal_draws(prior, 0), "`n`")
})

test_that("a prior is drawn without its fixed parameters and far tails", {
  for (type in c("marginals", "pairs")) {
    text <- drawn(prior, type)$text
    expect_true(all(c("wide", "p[2]") %in% text))
    expect_false("fixed" %in% text)
  }
  expect_lt(drawn(prior_cauchy())$limits[2], 25)
  expect_error(plot(priors(a = 1)), "fixed")
})
