sound <- list(
  log_z = 0, log_z_se = 0.01, ess = 50, pareto_k = 0.2, worst_pull = 0.01,
  drift = 0, drift_se = 0.02, emulator_error = 0.1
)

test_that("each fault of an estimate is a doubt, and keeps a run going", {
  expect_length(estimate_doubts(sound), 0)
  expect_length(estimate_wants(sound, 3, 0.02), 0)
  faults <- list(
    "effective sample" = list(emulator_error = 0.5),
    "standard error" = list(log_z_se = 0.2),
    "Pareto k" = list(pareto_k = 0.9, worst_pull = 0.05),
    "not settled" = list(drift = 0.1), "before it had" = list(log_z = -Inf)
  )
  for (words in names(faults)) {
    estimate <- modifyList(sound, faults[[words]])
    expect_match(estimate_doubts(estimate), words)
    expect_gt(length(estimate_wants(estimate, 3, 1)), 0)
  }
})

test_that("advice names the limit that stopped the run", {
  stopped <- function(...) {
    suppressWarnings(run_auto(log_gammas, rep(-20, 3), 9, ...))
  }
  late <- toString(stopped(max_time = 0)$problems)
  expect_match(late, "max_time")
  expect_no_match(late, "max_evals")
  expect_match(toString(stopped(max_evals = 30)$problems), "max_evals = ")
})

test_that("a fit with no estimate shows NA", {
  fit <- suppressWarnings(run_auto(log_gammas, rep(-20, 3), 9, max_time = 0))
  shown <- list(summary(fit)[-1], coef(fit), vcov(fit), confint(fit))
  expect_true(all(is.na(unlist(c(shown, expected_value(fit, sum))))))
  expect_match(printed(fit), "x1 +NA +NA")
})

test_that("whatever a run goes on for is shown in plain words", {
  faults <- list(
    list(log_z = -Inf), list(log_z_se = 0.2), list(ess = 25),
    list(emulator_error = 0.5)
  )
  wants <- lapply(faults, function(fault) {
    estimate_wants(modifyList(sound, fault), 3, 0.02)
  })
  wants <- c(unlist(wants), estimate_wants(sound, 3, 0.02, min_ess = 99))
  expect_length(unique(wants), 6)
  expect_match(vapply(wants, describe_wants, ""), "^to ")
  fit <- list(went_on_for = "the search for other modes")
  expect_match(describe_run(fit), "more runs were made to look for other peaks")
})
