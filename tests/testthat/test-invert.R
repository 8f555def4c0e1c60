expect_closed_form <- function(fit, truth) {
  sd <- sqrt(diag(truth$cov))
  expect_true(fit$reliable)
  expect_lt(abs(fit$log_z - truth$log_z), 4 * fit$log_z_se)
  expect_lt(max(abs(coef(fit) - truth$mean) / sd), 4 / sqrt(fit$ess))
  expect_lt(max(abs(vcov(fit) - truth$cov) / outer(sd, sd)), 6 / sqrt(fit$ess))
  expect_lt(max(abs(fit$map - truth$mean) / sd), 0.02)
}

test_that("a linear model matches its closed form under each kind of noise", {
  y <- linear_rows[1, ]
  fit <- invert_linear(y)
  expect_closed_form(fit, linear_posterior(y))
  expect_equal(
    drop(predict(fit, c(c = 3, a = 1, b = 2), type = "forward")),
    linear_forward(1:3),
    tolerance = 1e-4
  )
  expect_equal(
    predict(fit, fit$map),
    sum(dnorm(y, linear_forward(fit$map), 0.3, log = TRUE)) - 3 * log(40),
    tolerance = 1e-3
  )
  expect_lt(fit$cv_error, 0.01)
  sd <- seq(0.2, 0.6, length.out = 60)
  expect_closed_form(invert_linear(y, sd), linear_posterior(y, diag(sd^2)))
  covariance <- outer(sd, sd) * 0.6^abs(outer(1:60, 1:60, "-"))
  y[c(2, 30:40)] <- NA
  expect_closed_form(
    invert_linear(y, covariance), linear_posterior(y, covariance)
  )
})

test_that("an unknown noise level is integrated over", {
  given <- Vectorize(function(sigma) {
    exp(linear_posterior(linear_rows[1, ], diag(sigma^2, 60))$log_z + 30)
  })
  for (prior in list(prior_uniform(0, 10), prior_lognormal(0, 1))) {
    density <- if (prior$upper < Inf) function(s) 0.1 else dlnorm
    truth <- integrate(function(s) given(s) * density(s), 0.1, 0.8)$value
    fit <- invert_linear(linear_rows[1, ], prior)
    expect_named(fit$map, c("a", "b", "c", "sigma"))
    expect_lt(abs(fit$log_z - log(truth) + 30), 4 * fit$log_z_se)
  }
})

test_that("the approximate mode is close, and marked", {
  y <- linear_rows[1, ]
  expect_warning(fit <- invert_linear(y, approximate = TRUE), "approximate")
  expect_true(fit$approximate)
  expect_lt(abs(fit$log_z - linear_posterior(y)$log_z), 0.05)
})

# Fails without dense_design.
test_that("close modes are found, alone and in a batch", {
  times <- seq(0.2, 6, length.out = 15)
  wave <- function(x) sin(x * times)
  grid <- 30 * (1:1e5 - 0.5) / 1e5
  truth <- log(mean(exp(colSums(
    dnorm(wave(7), sin(outer(times, grid)), 0.3, log = TRUE)
  ))))
  for (seed in 1:6) {
    y <- if (seed == 1) rbind(wave(7), wave(7)) else wave(7)
    found <- radis_invert(wave, y, 0.3, 0, 30, seed = seed)
    expect_true(all(abs(found$log_z - truth) < 4 * found$log_z_se))
  }
})

test_that("a model that defeats its emulator still gets its evidence", {
  steps <- function(x) c(x + 3 * sin(40 * x) * (x > 2), x)
  truth <- log(integrate(function(x) dnorm(x, 1, 0.1)^2, 0, 2)$value / 50)
  fit <- radis_invert(steps, c(1, 1), 0.1, 0, 50, seed = 1)
  expect_lt(abs(fit$log_z - truth), 4 * fit$log_z_se)
  expect_lt(abs(fit$map - 1), 0.02)
})

test_that("neighbours emulate a forward model, and failures can be rejected", {
  fit <- radis_invert(
    function(x) if (x > 0) stop("no") else x, 0, 1, -6, 6,
    emulator = emulator_nn(), on_error = "reject", seed = 1
  ) |> suppressWarnings()
  expect_lt(abs(fit$log_z - log(0.5 / 12)), 4 * fit$log_z_se)
})

test_that("bad inversion arguments are named", {
  expect_error(invert_linear(linear_rows[1, 1:50]), "length 50.*length 60")
  expect_error(invert_linear("a"), "`y`")
  expect_error(radis_invert(linear_forward, 1:60, 1, -Inf, Inf), "`prior`")
})
