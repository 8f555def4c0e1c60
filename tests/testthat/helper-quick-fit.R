quick_fit <- function(..., seed = 1) radis(..., seed = seed, threads = 1)

expect_log_z <- function(fit, truth) {
  testthat::expect_true(fit$reliable)
  testthat::expect_lt(abs(fit$log_z - truth), 4 * fit$log_z_se + 0.005)
}

# The means of the first rows of the summary.
expect_means <- function(fit, truth) {
  table <- summary(fit)[seq_along(truth), ]
  slack <- 4 * table$mcse_mean + 0.02 * table$sd
  testthat::expect_lt(max(abs(table$mean - truth) / slack), 1)
}
