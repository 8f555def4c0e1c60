test_that("progress shows the best run, and then log Z", {
  run <- radis_start(c(a = -5, b = 2), c(5, 2), seed = 1, threads = 1)
  run <- radis_tell(run, radis_ask(run), -radis_ask(run)[, "a"]^2)
  expect_match(progress_text(run, 0), "best .* at a = -?[0-9.e-]+$")
  while (!is.null(x <- radis_ask(run))) run <- radis_tell(run, x, -x[, "a"]^2)
  fit <- radis_result(run)
  best <- fit$evaluations$x[which.max(fit$evaluations$values), "a"]
  text <- progress_text(run, 0)
  expect_match(text, paste0("at a = ", signif(best, 3)), fixed = TRUE)
  shown <- sprintf("log Z %.3f +/- %.3f", fit$log_z, fit$log_z_se)
  expect_match(text, shown, fixed = TRUE)
})

test_that("times are shown in a fitting unit", {
  times <- vapply(c(0.012, 3.14, 100, 600, 36000), format_time, "")
  expect_identical(times, c("0.01 s", "3.1 s", "100 s", "10 min", "10 h"))
})
