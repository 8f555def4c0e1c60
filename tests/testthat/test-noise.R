smooth_y <- withr::with_seed(1, decay_truth * exp(rnorm(12, 0, 0.15)))
counts <- withr::with_seed(2, rnbinom(12, 8, mu = decay_truth))

# The density of columns of errors with a stationary autocorrelation.
ar_density <- function(z, phi, steps) {
  root <- chol(phi^abs(outer(steps, steps, "-")))
  colSums(dnorm(backsolve(root, z, transpose = TRUE), log = TRUE)) -
    sum(log(diag(root)))
}

test_that("normal noise, relative and autocorrelated, matches quadrature", {
  y <- replace(smooth_y, 5:6, NA)
  seen <- which(!is.na(y))
  truth <- decay_quadrature(function(f, phi) {
    sd <- 0.5 + 0.15 * f[seen, ]
    ar_density((y[seen] - f[seen, ]) / sd, phi, seen) - colSums(log(sd))
  }, c(-0.5, 0.9))
  noise <- noise_normal(0.5, 0.15, prior_uniform(-0.5, 0.9))
  fit <- invert_decay(y, noise = noise)
  expect_named(fit$map, c("size", "rate", "phi"))
  expect_quadrature(fit, truth)
  expect_lt(fit$n_evals, 400)
})

test_that("each group has its own level", {
  group <- rep(c("early", "late"), each = 6)
  truth <- decay_quadrature(function(f, sd) {
    colSums(dnorm(smooth_y, f, rep(c(sd, 1), each = 6), log = TRUE))
  }, c(1, 9))
  noise <- noise_normal(
    list(late = 1, early = prior_uniform(1, 9)), group = group
  )
  fit <- invert_decay(smooth_y, noise = noise)
  expect_named(fit$map, c("size", "rate", "sigma[early]"))
  expect_quadrature(fit, truth)
  both <- bind_noise(noise_normal(prior_uniform(0, 1), group = group), smooth_y)
  expect_identical(both$prior$names, c("sigma[early]", "sigma[late]"))
})

test_that("lognormal and Student noise match quadrature", {
  truth <- decay_quadrature(function(f, sd) {
    colSums(dlnorm(smooth_y, log(f), sd, log = TRUE))
  }, c(0.05, 0.5))
  noise <- noise_lognormal(prior_uniform(0.05, 0.5))
  expect_quadrature(invert_decay(smooth_y, noise = noise), truth)

  y <- replace(smooth_y, 4, 45)
  truth <- decay_quadrature(function(f, df) {
    colSums(dt((y - f) / 2, df, log = TRUE) - log(2))
  }, c(1, 7))
  expect_quadrature(
    invert_decay(y, noise = noise_t(2, prior_uniform(1, 7))), truth
  )
})

test_that("counts match quadrature", {
  exposure <- rep(c(1, 0.8), 6)
  truth <- decay_quadrature(function(f, none) {
    colSums(dpois(counts, exposure * f, log = TRUE))
  })
  expect_quadrature(
    invert_decay(counts, noise = noise_poisson(exposure)), truth
  )

  truth <- decay_quadrature(function(f, size) {
    colSums(dnbinom(counts, size, mu = f, log = TRUE))
  }, c(2, 30))
  fit <- radis_invert(
    function(x) x[[1]] * exp(-x[[2]] * decay_times), counts,
    lower = unname(decay_lower), upper = unname(decay_upper),
    noise = noise_negbin(prior_uniform(2, 30)), seed = 1
  )
  expect_quadrature(fit, truth)
})

test_that("a custom noise matches quadrature, in as few runs", {
  truth <- decay_quadrature(function(f, b) {
    colSums(dlogis(smooth_y, f, b, log = TRUE))
  }, c(0.5, 4))
  noise <- noise_custom(
    function(y, output, x) sum(dlogis(y, output, x[["b"]], log = TRUE)),
    priors(b = prior_uniform(0.5, 4))
  )
  fit <- invert_decay(smooth_y, noise = noise)
  expect_quadrature(fit, truth)
  expect_lt(fit$n_evals, 300)
  expect_identical(fit$misfit, NA)
  expect_error(simulate(fit), "`simulate`")
})

test_that("simulated noise has the stated spread and correlation", {
  made <- function(family) {
    noise <- noise_over(bind_noise(family, rep(10, 3)))
    withr::with_seed(
      1, noise_simulate(noise, matrix(10, 3, 2e4), matrix(0, 1, 0))
    )
  }
  y <- made(noise_normal(1, 0.1, 0.6))
  expect_equal(cov(t(y)), 4 * 0.6^abs(outer(1:3, 1:3, "-")), tolerance = 0.04)
  expect_equal(sd(log(made(noise_lognormal(0.3)))), 0.3, tolerance = 0.02)
  expect_equal(IQR(made(noise_t(2, 3))), 4 * qt(0.75, 3), tolerance = 0.03)
  expect_equal(var(c(made(noise_poisson(2)))), 20, tolerance = 0.03)
  expect_equal(var(c(made(noise_negbin(5)))), 30, tolerance = 0.04)
})

test_that("bad noise is refused before any model run", {
  never <- function(x) stop("ran")
  refused <- function(y, ..., message) {
    expect_error(invert_decay(y, ..., forward = never), message)
  }
  refused(smooth_y, message = "`sigma` and `noise`")
  refused(smooth_y, 1, noise = noise_poisson(), message = "`sigma` and `noise`")
  refused(smooth_y, noise = "poisson", message = "noise model")
  refused(smooth_y, noise = noise_poisson(), message = "needs counts")
  refused(smooth_y - 20, noise = noise_lognormal(1), message = "positive `y`")
  refused(smooth_y, c(NA, rep(1, 11)), message = "NA where `y` is not")
  refused(smooth_y, noise = noise_normal(1:5), message = "length 5")
  refused(smooth_y, noise = noise_normal(list(1, 2)), message = "`group`")
  refused(
    counts, noise = noise_negbin(prior_uniform(1, 9)),
    message = "`size` clashes"
  )
  expect_error(noise_normal(), "positive `sd`")
  expect_error(noise_normal(1, phi = 1), "between -1 and 1")
  expect_error(noise_t(prior_normal(0, 1)), "positive values")
  expect_error(noise_custom(function(y) 0), "three arguments")
  expect_output(print(noise_t(2)), "t(sd = 2, df = 4)", fixed = TRUE)
})

test_that("a faulty custom likelihood loses no run", {
  model <- logged(decay_forward)
  terms <- function(y, output, x) dnorm(y, output, 2, log = TRUE)
  expect_error(
    invert_decay(
      smooth_y, noise = noise_custom(terms), forward = model$forward
    ),
    "one number"
  )
  first <- length(model$calls())
  fit <- invert_decay(
    smooth_y, 2, forward = model$forward, init = radis_last_run()
  )
  expect_identical(length(model$calls()), first + fit$n_evals)
  expect_identical(nrow(forward_runs(fit$run)$x), first + fit$n_evals)
  expect_identical(anyDuplicated(model$calls()), 0L)
})

test_that("each family's terms are R's densities, for any unknowns", {
  y <- c(0, 3, NA, 41, 2e9)
  f <- withr::with_seed(1, (y + 1) * matrix(exp(rnorm(20, 0, 1e-4)), 5))
  x <- matrix(c(0.01, 3, 40, 1e15))
  each <- rep(x, each = 5)
  unknown <- prior_lognormal(0, 1)
  same <- function(family, wanted, data = y) {
    noise <- noise_over(bind_noise(family, data))
    wanted <- matrix(wanted, 5)[-3, ]
    expect_equal(noise_log_terms(noise, f, x), wanted, tolerance = 1e-6)
    expect_equal(
      noise_log_likelihood(noise, f, x), colSums(wanted),
      tolerance = 1e-6
    )
    expect_identical(
      noise_log_likelihood(noise, matrix(c(NaN, y[-1])), x), rep(-Inf, 4)
    )
  }
  same(noise_normal(unknown, 0.1), dnorm(y, f, each + 0.1 * f, log = TRUE))
  same(noise_t(2, unknown), dt((y - f) / 2, each, log = TRUE) - log(2))
  same(noise_lognormal(unknown), dlnorm(y + 1, log(f), each, TRUE), y + 1)
  same(noise_poisson(unknown), dpois(y, each * f, log = TRUE))
  same(noise_negbin(7, unknown), dnbinom(y, 7, mu = each * f, log = TRUE))
  f[5, ] <- y[5] <- 5
  same(noise_negbin(unknown), dnbinom(y, each, mu = f, log = TRUE))
})

test_that("whitened changes give the curvature of correlated errors", {
  changes <- cbind(1:4, c(2, 0, -1, 1))
  covariance <- 4 * 0.6^abs(outer(1:4, 1:4, "-"))
  y <- c(1, NA, 2, 3)
  for (family in list(noise_normal(2, 0, 0.6), sigma_as_noise(covariance, y))) {
    noise <- noise_over(bind_noise(family, y))
    slopes <- cpp_noise_slopes(
      noise_for_core(noise), c(4, 2, 1), numeric(), changes[-2, ]
    )
    expect_equal(
      crossprod(slopes$whitened),
      crossprod(changes[-2, ], solve(covariance[-2, -2], changes[-2, ]))
    )
  }
})
