test_that("a list of priors, or of bounds, makes a vector parameter", {
  unit <- prior_normal(0, 1)
  expect_identical(priors(b = list(unit, 2))$names, c("b[1]", "b[2]"))
  mixed <- priors(b = list(unit), k = 1:2)
  expect_identical(mixed$names, c("b[1]", "k[1]", "k[2]"))
  expect_identical(priors(all = list(a = unit, b = unit))$names, c("a", "b"))
  expect_error(priors(b = list(unit, "a")), "`b[2]`", fixed = TRUE)
  expect_error(priors(b = list(prior_dirichlet(1:2))), "of one parameter")
  expect_error(priors(prior_dirichlet(1:2)), "has no name")
  space <- new_space(c(b = 0), NULL, priors(b = list(unit, unit), s = unit))
  expect_identical(space$user_lower, c(`b[1]` = 0, `b[2]` = 0, s = -Inf))
  space <- new_space(list(b = 0:1, s = 0), c(s = 9, b = 2))
  expect_identical(space$user_upper, c(`b[1]` = 2, `b[2]` = 2, s = 9))
})

test_that("bad shares and ordered vectors are refused", {
  expect_error(prior_dirichlet(1), "`alpha`")
  expect_error(prior_dirichlet(c(1, 0)), "`alpha`")
  expect_error(prior_ordered(dnorm, 2), "`prior`")
  expect_error(prior_ordered(prior_normal(), 1), "`n`")
  sorted <- prior_ordered(prior_normal(), 2)
  prior <- priors(p = prior_dirichlet(1:3), m = sorted)
  expect_output(print(prior), "dirichlet\\(1, 2, 3\\).*ordered normal")
  expect_error(new_space(c(p = 0.1), NULL, prior), "Shares take no bounds")
  expect_error(new_space(c(`m[1]` = 0), NULL, prior), "same bounds")
  expect_error(new_space(NULL, NULL, prior, "p[1]", TRUE), "periodic")
  space <- new_space(NULL, NULL, prior, transform = TRUE)
  expect_error(init_points(c(0.5, 0.5, 0.5, 0, 1), space), "`init` must")
  expect_error(init_points(c(0.5, 0.2, 0.3, 1, 0), space), "`init` must")
})

test_that("the maps invert, keep the constraints, and have the right slope", {
  withr::local_seed(1)
  prior <- priors(
    p = prior_dirichlet(c(0.5, 3, 1, 2)), k = 1, s = prior_gamma(2, 1),
    m = prior_ordered(prior_t(4, 1, 2), 3), q = prior_beta(0.4, 0.3)
  )
  space <- new_space(c(m = -1), NULL, prior, transform = TRUE)
  u <- matrix(rnorm(160, 0, 0.8), 20)
  x <- space_to_user(space, u)
  expect_true(all(within_constraints(space, x)) && all(x[, "m[1]"] > -1))
  expect_equal(space_to_working(space, x), u)
  slopes <- apply(u, 1L, function(point) {
    near <- function(step) space_to_user(space, t(point + diag(step, 8)))
    log(abs(det((near(1e-5) - near(-1e-5))[, space$free] / 2e-5)))
  })
  expect_equal(space_log_jacobian(space, u), slopes, tolerance = 1e-6)
  expect_equal(
    space_log_offset(space, u, x), slopes + prior_log_density(space$prior, x),
    tolerance = 1e-6
  )
  far <- expect_silent(space_to_user(space, u * 60))
  expect_true(all(is.finite(far)) && all(within_constraints(space, far)))
})

log_beta <- function(alpha) sum(lgamma(alpha)) - lgamma(sum(alpha))

test_that("shares match the Dirichlet-multinomial", {
  counts <- c(12, 0, 5, 3)
  model <- function(p) sum(counts * log(p))
  truth <- function(alpha) log_beta(alpha + counts) - log_beta(alpha)
  for (alpha in list(c(0.01, 0.002, 0.5, 3), c(1, 1, 1, 1))) {
    fit <- quick_fit(model, prior = priors(p = prior_dirichlet(alpha)))
    expect_log_z(fit, truth(alpha))
    expect_equal(rowSums(fit$draws), rep(1, nrow(fit$draws)))
  }
  expect_means(fit, (alpha + counts) / sum(alpha + counts))
  expect_identical(fit$notes, character())
  p <- (alpha + counts) / sum(alpha + counts)
  expect_equal(predict(fit, p), model(p) + log(6), tolerance = 0.01)
  expect_identical(predict(fit, p / 2), -Inf)
  other <- c(2, 1, 1.5, 1)
  expect_log_z(reweight(fit, priors(p = prior_dirichlet(other))), truth(other))
  apart <- priors(p = rep(list(prior_beta(1, 1)), 4))
  expect_error(reweight(fit, apart), "prior_dirichlet")
  paper <- gp_ais(
    function(p) log(p[1]),
    prior = priors(p = prior_dirichlet(1:3)), n_iter = 10, n_per_iter = 40,
    seed = 1, threads = 1
  )
  expect_lt(abs(paper$log_z - log(1 / 6)), 4 * paper$log_z_se)
})

test_that("ordered vectors match order statistics", {
  # The gaps between sorted exponentials are independent exponentials.
  prior <- priors(t = prior_ordered(prior_exponential(1), 3))
  fit <- quick_fit(function(t) -2 * t[3], prior = prior)
  expect_log_z(fit, sum(log(3:1 / (3:1 + 2))))
  expect_means(fit, cumsum(1 / (3:1 + 2)))

  y <- c(0.4, 0.1)
  prior <- priors(m = prior_ordered(prior_normal(0, 3), 2))
  fit <- quick_fit(function(m) sum(dnorm(y, m, 0.5, log = TRUE)), prior = prior)
  shrink <- 9 / 9.25
  in_order <- pnorm(0, -shrink * diff(y), sqrt(0.5 * shrink), log.p = TRUE)
  expect_log_z(fit, log(2) + sum(dnorm(y, 0, sqrt(9.25), TRUE)) + in_order)
  expect_true(all(fit$draws[, 1] <= fit$draws[, 2]))
})
