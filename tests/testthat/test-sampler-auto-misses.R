# Densities on which a sampler is easily wrong with a small error bar.

# Fails without shell_checks.
test_that("a broad shoulder under a spike keeps its mass", {
  cases <- list(
    list(d = 4, spike = 0.1, sd = 0.01, bound = 6),
    list(d = 2, spike = 0.5, sd = 0.001, bound = 50),
    list(d = 5, spike = 0.2, sd = c(0.001, 1, 1, 1, 1), bound = 6)
  )
  for (case in cases) {
    f <- function(x) {
      log_add(
        log(1 - case$spike) + normal_rows(x),
        log(case$spike) + normal_rows(x, 0, case$sd)
      )
    }
    expect_evidence(run_auto(f, rep(-case$bound, case$d), case$bound), 0)
  }
})

# Fails without improper_check.
test_that("a rise as 1 / x is improper, and a milder pole is not", {
  f <- function(x) dnorm(1, x[, "rate"], log = TRUE) - log(x[, "rate"])
  expect_warning(fit <- run_auto(f, c(rate = 0), 10), "improper.*`rate`")
  expect_equal(fit$verdict, "improper")
  expect_equal(fit$stop_reason, "improper")
  expect_no_match(toString(fit$problems), "update")
  pole <- function(x) {
    dbeta(x[, 1], 0.3, 2, log = TRUE) + dnorm(x[, 2], log = TRUE)
  }
  expect_evidence(run_auto(pole, c(0, -9), c(1, 9)), 0)
})

test_that("the error bar of a short run on a bent tail holds", {
  f <- function(x) {
    misses <- x[, 1] * (1 - exp(-outer(x[, 2], BOD$Time))) -
      rep(BOD$demand, each = nrow(x))
    -3 * log(rowSums(misses^2))
  }
  grid <- as.matrix(expand.grid(60 * ppoints(600), 6 * ppoints(1200)))
  truth <- log(360 * mean(exp(f(grid))))
  z <- vapply(1:12, function(seed) {
    fit <- suppressWarnings(
      run_auto(f, c(0, 0), c(60, 6), max_evals = 240, seed = seed)
    )
    (fit$log_z - truth) / fit$log_z_se
  }, 0)
  expect_gte(sum(abs(z) < 2), qbinom(0.001, 12, 0.95))
  expect_lt(max(abs(z)), 4)
})

# Fails without underrated_runs.
test_that("a later run that the emulator underrates brings more draws", {
  run <- run_auto(normal_rows, c(-6, -6), 6)$run
  wants <- function(x, excess) {
    value <- normal_rows(x) + 2 * log(12) + excess
    sampler <- sampler_tell(run$sampler, (x + 6) / 12, value, run$control)
    sampling_wants(sampler, run$control, run$control$tol)
  }
  expect_length(wants(cbind(3, 1), 0), 0)
  expect_match(wants(cbind(3, 1), 3), "mass beyond")
  # That far down, it stands for no mass.
  expect_length(wants(cbind(5, 4), 3), 0)
})

test_that("a noisy likelihood leaves Z unbiased, and its noise is shown", {
  f <- function(x) normal_rows(x) + rnorm(nrow(x), -0.5, 1)
  fits <- lapply(1:12, function(seed) {
    suppressWarnings(run_auto(f, c(-6, -6), 6, max_evals = 600, seed = seed))
  })
  z <- vapply(fits, `[[`, 0, "z")
  expect_lt(abs(mean(z) - 1), 3.5 * sd(z) / sqrt(12))
  noise <- vapply(fits, `[[`, 0, "noise_sd")
  expect_lt(abs(mean(noise) - 1), 4 * sd(noise) / sqrt(12))
  expect_match(printed(fits[[1]]), "noisy, with an sd of")
  expect_equal(run_auto(normal_rows, c(-6, -6), 6)$noise_sd, 0)
})

test_that("too much noise gets advice on the noise", {
  f <- function(x) normal_rows(x) + rnorm(nrow(x), -4.5, 3)
  expect_warning(run_auto(f, c(-6, -6), 6, max_evals = 700), "particles")
})

test_that("a ridge a thousand times as long as it is wide is solved", {
  f <- function(x) {
    dnorm(x[, 1], log = TRUE) + dnorm(x[, 2], exp(x[, 1] / 2), 1e-3, log = TRUE)
  }
  # Where many climbs stop along it, as on seed 2, the fit may be flagged.
  for (seed in c(1, 3)) {
    expect_evidence(run_auto(f, c(-9, 0), c(9, 50), seed = seed), 0)
  }
})

test_that("NIST's thin ridges are reliable and right", {
  folder <- file.path(Sys.getenv("RADISR_DATA"), "nist")
  skip_if_not(dir.exists(folder), "RADISR_DATA is not set")
  source(system.file("bench", "field-nist.R", package = "radisr"), local = TRUE)
  problems <- nist_problems(folder)
  truths <- read.csv(
    system.file("bench", "field-reference.csv", package = "radisr")
  )
  # On this seed, thurber's first mode is a false one.
  seeds <- c(mgh10 = 501, mgh17 = 501, lanczos3 = 501, thurber = 30001)
  for (name in names(seeds)) {
    p <- problems[[name]]
    f <- function(x) p$f(unname(x))
    fit <- run_auto(f, p$lower, p$upper, seed = seeds[[name]])
    expect_evidence(fit, truths$log_z[truths$problem == name][1])
  }
})

test_that("an unfinished search is told from a poor estimate", {
  fits <- lapply(seq(40, 280, 40), function(budget) {
    suppressWarnings(run_auto(two_hills, c(-9, -9), 9, max_evals = budget))
  })
  verdicts <- vapply(fits, `[[`, "", "verdict")
  said <- vapply(fits, function(fit) toString(fit$problems), "")
  expect_true(all(c("modes", "unreliable") %in% verdicts))
  expect_identical(grepl("precise for.*pool", said), verdicts == "modes")
})

test_that("a ridge that cannot be traced to its end is not cut off there", {
  source(system.file("bench", "problems.R", package = "radisr"), local = TRUE)
  p <- bench_problems()$power4
  truths <- read.csv(
    system.file("bench", "results", "reference.csv", package = "radisr")
  )
  fit <- run_auto(function(x) p$f(unname(x)), p$lower, p$upper, seed = 1003)
  expect_evidence(fit, truths$log_z[truths$problem == "power4"][1])
})

# Fails without inner_adaptation.
test_that("the thin end of a ridge keeps most of its share of the sd", {
  source(system.file("bench", "problems.R", package = "radisr"), local = TRUE)
  p <- bench_problems()$richards5
  truths <- read.csv(
    system.file("bench", "results", "reference.csv", package = "radisr")
  )
  fit <- run_auto(function(x) p$f(unname(x)), p$lower, p$upper, seed = 3)
  ratios <- summary(fit)$sd / truths$sd[truths$problem == "richards5"]
  expect_gt(min(ratios), 0.65)
})

test_that("a collapsed emulator starts again aloud, and no other error does", {
  fit <- run_auto(normal_rows, c(-6, -6), 6)
  failure <- NULL
  local_trace("cpp_sampling_ask", function() {
    once <- failure
    failure <<- NULL
    if (!is.null(once)) abort("It failed.", class = once)
  })
  more <- function() update(fit, min_ess = 200)
  failure <- "std::range_error"
  expect_message(rebuilt <- more(), "being rebuilt")
  expect_evidence(rebuilt, 0)
  expect_identical(head(rebuilt$evaluations$x, fit$n_evals), fit$evaluations$x)
  failure <- "std::runtime_error"
  expect_error(more(), "It failed")
})

test_that("a run that ends on the way to a known second mode says so", {
  f <- function(x) normal_rows(abs(x[, 1, drop = FALSE]), 5) - x[, 2]^4
  fits <- lapply(seq(60, 220, 40), function(budget) {
    suppressWarnings(run_auto(f, c(-9, -9), 9, max_evals = budget))
  })
  lost <- Filter(function(fit) NROW(fit$modes) == 1, fits)
  expect_gt(length(lost), 0)
  expect_false(any(vapply(lost, `[[`, NA, "reliable")))
})

test_that("a climb whose differences cross an edge does not end the run", {
  wedge <- function(x) {
    ifelse(x[, 1] > x[, 2], -Inf, rowSums(dnorm(x, log = TRUE)))
  }
  for (seed in 2004:2005) {
    expect_evidence(run_auto(wedge, rep(0, 3), 10, seed = seed), log(1 / 16))
  }
})

test_that("a mode is never placed beyond an edge of the support", {
  sorted <- function(x) ifelse(apply(x, 1, is.unsorted), -Inf, normal_rows(x))
  set.seed(2004)
  fit <- suppressWarnings(
    run_auto(sorted, rep(-10, 4), 10, max_evals = 1500, seed = NULL)
  )
  expect_lt(abs(fit$log_z + log(24)), 4 * fit$log_z_se)
  expect_lt(fit$log_z_se, 0.15)
})

test_that("a long tail along a bent ridge keeps its share of the sd", {
  f <- function(x) {
    dlnorm(x[, 1], 0, 0.8, log = TRUE) +
      dnorm(x[, 2], 1 / (1 + x[, 1]), 0.02, log = TRUE)
  }
  truth <- sqrt(expm1(0.64) * exp(0.64))
  ratios <- vapply(1:5, function(seed) {
    fit <- run_auto(f, c(0, -1), c(Inf, 2), seed = seed)
    expect_evidence(fit, 0)
    sqrt(vcov(fit)[1, 1]) / truth
  }, 0)
  # A thousand independent draws would have a relative error of 0.09.
  expect_lt(max(abs(ratios - 1)), 0.09)
})
