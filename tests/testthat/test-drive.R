test_that("the target has the prior and the Jacobian, and the record has not", {
  prior <- priors(a = prior_normal(0, 1), b = prior_uniform(-2, 2))
  fit <- plain_fit(bowl, run = plain_run(prior = prior))
  own <- apply(fit$draws, 1, bowl)
  log_prior <- dnorm(fit$draws[, 1], log = TRUE) - log(4 * (2 * pnorm(2) - 1))
  expect_equal(fit$log_weights, own + log_prior + log(16))
  expect_identical(fit$evaluations, list(x = fit$draws, values = own))
})

test_that("the caller's random state is left alone", {
  withr::local_seed(1)
  before <- .Random.seed
  plain_fit(function(x) rnorm(1))
  expect_identical(.Random.seed, before)
})

test_that("an error keeps every finished run, and names its point", {
  broken <- TRUE
  model <- counting(function(x) {
    if (broken && calls_of(model) == 17) stop("no {solution} %s")
    bowl(x)
  })
  error <- expect_error(plain_fit(model), class = "radis_model_error")
  expect_match(error$message, "no {solution} %s", fixed = TRUE)
  expect_match(error$message, "on_error = \"reject\"", fixed = TRUE)
  expect_identical(conditionMessage(error$parent), "no {solution} %s")
  unbroken <- plain_fit(bowl)
  expect_identical(error$point, unbroken$draws[17, ])
  expect_identical(radis_result(error$run)$n_evals, 16L)
  fit <- suppressMessages(update(radis_last_run()))
  expect_identical(outcome(fit), outcome(unbroken))
  expect_identical(calls_of(model), 31 + fit$run$n_checks)
})

test_that("an interrupt keeps every finished run, and still interrupts", {
  skip_on_os("windows")
  model <- counting(function(x) {
    if (calls_of(model) == 17) {
      tools::pskill(Sys.getpid(), tools::SIGINT)
      Sys.sleep(5)
    }
    bowl(x)
  })
  run <- plain_run(on_error = "reject")
  expect_message(
    ended <- tryCatch(
      plain_fit(model, run = run, notes = TRUE),
      interrupt = identity
    ),
    "radis_last_run"
  )
  expect_s3_class(ended, "interrupt")
  expect_identical(radis_last_run()$n_runs, 16L)
  expect_identical(outcome(update(radis_last_run())), outcome(plain_fit(bowl)))
})

test_that("failures are rejected one by one, with one warning", {
  expected <- plain_fit(function(x) if (x[1] > 0) -Inf else 0)
  count <- paste(sum(expected$log_weights == -Inf), "of 30 model runs")
  for (fail in c(function() NaN, function() NA, function() stop("no"))) {
    model <- function(x) ifelse(rbind(x)[, 1] > 0, fail(), 0)
    for (vectorized in c(FALSE, TRUE)) {
      warnings <- capture_warnings(fit <- plain_fit(
        model,
        vectorized = vectorized, run = plain_run(on_error = "reject")
      ))
      expect_length(warnings, 1)
      expect_match(warnings, count)
      expect_identical(outcome(fit), outcome(expected))
      expect_error(plain_fit(model, vectorized = vectorized), "on_error")
    }
  }
})

test_that("time that has run out gives a fit that can be continued", {
  fit <- plain_fit(bowl, max_time = 0)
  expect_identical(fit$stop_reason, "max_time")
  expect_identical(fit$n_evals, 10L)
  expect_identical(outcome(update(fit)), outcome(plain_fit(bowl)))
  expect_identical(update(fit, max_evals = 13)$n_evals, 13L)
})

test_that("progress is plain lines in a log, and a bar on a console", {
  lines <- capture_messages(
    withr::with_options(
      list(knitr.in.progress = TRUE),
      plain_fit(bowl, progress = TRUE, notes = TRUE)
    )
  )
  expect_match(lines, "^[0-9]+/30 runs[^\r]*\n$")
  expect_match(lines[length(lines)], "30/30.*stopped by max_evals")
  expect_message(show_progress(new_progress(TRUE), plain_run()), "^\r\\[ +\\]")
  expect_silent(plain_fit(bowl, notes = TRUE))
})

test_that("bad run arguments are refused before the model runs", {
  never <- function(x) stop("ran")
  expect_error(plain_fit(never, max_time = -1), "`max_time`")
  expect_error(plain_fit(never, workers = "many"), "`workers`")
  expect_error(plain_fit(never, workers = 500), "`workers`.*120")
  expect_error(plain_fit(never, eval_timeout = 0), "`eval_timeout`")
  expect_error(plain_fit(never, threads = 0), "`threads`")
  expect_error(plain_fit(never, progress = "yes"), "`progress`")
  expect_error(plain_fit(never, checkpoint = tempdir()), "`checkpoint`")
  expect_error(plain_run(max_evals = 1e9), "`max_evals`.*10,000,000")
  expect_error(plain_run(on_error = "ignore"), "`on_error`")
  expect_error(plain_run(seed = 0.5), "`seed`")
})
