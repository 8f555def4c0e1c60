test_that("progress shows the best run, and then log Z", {
  run <- radis_start(c(a = -5, b = 2), c(5, 2), seed = 1, threads = 1)
  run <- radis_tell(run, radis_ask(run), -radis_ask(run)[, "a"]^2)
  best <- run$witnesses$best
  expect_match(
    progress_text(run, 0), paste0("best .* at a = ", signif(best$x[1], 3), "$")
  )
  run$sampler$status <- list(log_z = 0.5, log_z_se = 0.01)
  expect_match(progress_text(run, 0), "log Z 0.500 +/- 0.010", fixed = TRUE)
})

test_that("times are shown in a fitting unit", {
  times <- vapply(c(0.012, 3.14, 100, 600, 36000), format_time, "")
  expect_identical(times, c("0.01 s", "3.1 s", "100 s", "10 min", "10 h"))
})
