run_auto <- function(f, lower, upper, ..., seed = 1) {
  radis(f, lower, upper, ..., vectorized = TRUE, seed = seed)
}

# Four standard errors, which must themselves be small.
expect_evidence <- function(fit, log_z, most_se = 0.03) {
  expect_true(fit$reliable)
  expect_lt(fit$log_z_se, most_se)
  expect_lt(abs(fit$log_z - log_z), 4 * fit$log_z_se)
}

normal_rows <- function(x, mean = 0, sd = 1) {
  colSums(dnorm(t(x), mean, sd, log = TRUE))
}

# The log of a sum of exponentials, for each row.
log_add <- function(a, b) pmax(a, b) + log1p(exp(-abs(a - b)))

two_hills <- function(x) {
  log_add(
    log(0.75) + normal_rows(x, c(4, 1)),
    log(0.25) + normal_rows(x, c(-5, -3), 0.6)
  )
}

# Independent log-gamma variables: skewed, with known moments and quantiles.
log_gammas <- function(x) rowSums(3 * x - exp(x) - lgamma(3))

printed <- function(x) paste(trimws(capture.output(print(x))), collapse = " ")

# Narrow normals at these centres, on a floor that gives no hint of them.
needles <- function(...) {
  function(x) {
    each <- lapply(list(...), normal_rows, x = x, sd = 1e-3)
    pmax(do.call(pmax, each), -500)
  }
}
