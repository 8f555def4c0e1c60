decay_rows <- function(x) x[, 1] * exp(-outer(x[, 2], decay_times))
decay_subjects <- decay_rows(cbind(c(40, 25, 60), c(0.5, 0.3, 0.9)))

# nolint start: object_usage_linter. It does not see the helper files.
invert_subjects <- function(y, noise, ..., forward = decay_rows, seed = 1) {
  radis_invert(
    forward, y,
    lower = c(top = 10, rate = 0.1), upper = unname(decay_upper),
    noise = noise, vectorized = TRUE, seed = seed, ...
  )
}

# `terms(y, f, own, i)` gives the log densities of row i, by outputs in columns.
expect_subjects <- function(batch, y, terms, own = NULL) {
  truths <- lapply(seq_len(nrow(y)), function(i) {
    truth <- decay_quadrature(function(f, value) {
      colSums(terms(y[i, ], f, value, i)[!is.na(y[i, ]), ])
    }, own)
    truth[-1] <- lapply(truth[-1], `[`, seq_len(ncol(batch$mean)))
    truth
  })
  testthat::expect_true(all(batch$reliable))
  expect_posteriors(batch, seq_len(nrow(y)), truths)
}
# nolint end

test_that("a batch of counts matches quadrature", {
  withr::local_seed(1)
  exposure <- cbind(c(1, 0.2, 0.5))
  y <- matrix(rpois(36, c(exposure) * decay_subjects), 3)
  y[2, 3:5] <- NA
  batch <- invert_subjects(y, noise_poisson(exposure))
  expect_subjects(batch, y, function(y, f, own, i) {
    dpois(y, exposure[i] * f, log = TRUE)
  })
  fit <- batch[[3]]
  expect_equal(
    predict(fit, fit$map),
    sum(dpois(y[3, ], decay_rows(t(fit$map)) / 2, log = TRUE)) - log(70 * 1.4),
    tolerance = 1e-3
  )
  expect_equal(predict(batch), decay_rows(batch$map), tolerance = 0.01)
  expect_equal(
    mean(as.matrix(simulate(fit, 500, seed = 1))), mean(y[3, ]),
    tolerance = 0.1
  )

  # The runs serve another noise, which emulates them on another scale.
  other <- invert_subjects(y, noise_negbin(prior_uniform(2, 30)), init = batch)
  expect_subjects(other, y, function(y, f, size, i) {
    dnbinom(y, size, mu = f, log = TRUE)
  }, c(2, 30))
  stored <- forward_runs(other$run)
  expect_equal(stored$outputs, decay_rows(stored$x))
  outputs <- decay_rows(equal_draws(other[[2]], 4000))
  expect_equal(c(fitted(other)[2, ]), colMeans(outputs), tolerance = 0.04)

  trials <- matrix(sample(10:40, 36, TRUE), 3)
  y <- matrix(rbinom(36, trials, decay_subjects / 80), 3)
  shares <- invert_subjects(
    y, noise_binomial(trials), forward = function(x) decay_rows(x) / 80
  )
  expect_subjects(shares, y, function(y, f, own, i) {
    dbinom(y, trials[i, ], f / 80, log = TRUE)
  })
})

test_that("censored, Student and grouped noise match quadrature in a batch", {
  withr::local_seed(2)
  y <- pmax(decay_subjects * exp(rnorm(36, 0, 0.2)), 4)
  level <- prior_uniform(0.05, 0.5)
  batch <- invert_subjects(y, noise_censored(noise_lognormal(level), 4))
  expect_subjects(batch, y, function(y, f, sd, i) {
    terms <- dlnorm(y, log(f), sd, log = TRUE)
    terms[y == 4, ] <- plnorm(4, log(f[y == 4, ]), sd, TRUE, TRUE)
    terms
  }, c(0.05, 0.5))

  y <- decay_subjects + rnorm(36, 0, 2)
  y[1, 4] <- 60
  expect_subjects(invert_subjects(y, noise_t(2)), y, function(y, f, own, i) {
    dt((y - f) / 2, 4, log = TRUE) - log(2)
  })
  group <- rep(c("early", "late"), each = 6)
  noise <- noise_normal(list(prior_uniform(1, 20), 2), group = group)
  batch <- invert_subjects(y, noise)
  expect_identical(colnames(batch$mean), c("top", "rate", "sigma[early]"))
  expect_subjects(batch, y, function(y, f, sd, i) {
    dnorm(y, f, rep(c(sd, 2), each = 6), log = TRUE)
  }, c(1, 20))
})

test_that("a custom noise in a batch may have kinks, and read a parameter", {
  y <- withr::with_seed(3, decay_subjects[1:2, ] + rnorm(24, 0, 2))
  laplace <- function(y, f, b) -abs(y - f) / b - log(2 * b)
  noise <- noise_custom(function(y, output, x) {
    sum(laplace(y, output, x[["share"]] * x[["top"]]))
  }, priors(share = prior_uniform(0.02, 0.12)))
  batch <- invert_subjects(y, noise, threads = 2)
  tops <- rep(midpoints(10, 80, 90), 110, each = 12)
  expect_subjects(batch, y, function(y, f, share, i) {
    laplace(y, f, share * tops)
  }, c(0.02, 0.12))
  x <- batch$map[2, ]
  expect_equal(
    predict(batch[[2]], x),
    sum(laplace(y[2, ], decay_rows(t(x)), x[[3]] * x[[1]])) - log(9.8),
    tolerance = 1e-3
  )
})

test_that("under any noise a misfit is marked, and bad data are named", {
  y <- withr::with_seed(4, matrix(rpois(36, decay_subjects), 3))
  y[2, ] <- 100 * rev(y[2, ])
  batch <- invert_subjects(y, noise_poisson())
  expect_identical(batch$misfit, c(FALSE, TRUE, FALSE))
  expect_identical(batch$reliable, !batch$misfit)
  never <- function(y, noise, ...) {
    invert_subjects(
      y, noise, ..., forward = function(x) stop("ran"),
      covariates = data.frame(dose = 1:3)
    )
  }
  expect_error(never(replace(y, 36, 0.5), noise_poisson()), "needs counts")
  expect_error(never(y, noise_poisson(diag(2) + 1)), "`scale`.*3 observations")
  expect_error(
    never(y, noise_poisson(), approximate = TRUE), "approximate.*only normal"
  )
})
