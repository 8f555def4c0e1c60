# The answer accounts for every run in the ledger, whoever made it.

unequal_hills <- function(x) {
  log_add(log(0.7) + normal_rows(x, 3), log(0.3) + normal_rows(x, -4, 0.5))
}

test_that("pooled local fits keep both hills, under a local search too", {
  f <- function(x) {
    both <- log_add(normal_rows(x, 5, 0.02), normal_rows(x, c(-7, 2, -1), 0.02))
    log_add(log(0.5) + both, log(1e-300))
  }
  local_fit <- function(init, seed) {
    run_auto(f, rep(-9, 3), 9, init = init, search = "local", seed = seed)
  }
  for (seed in 1:3) {
    fits <- list(local_fit(rep(5, 3), seed), local_fit(c(-7, 2, -1), 9 + seed))
    fit <- local_fit(fits, seed)
    expect_evidence(fit, 0)
    expect_equal(fit$pooled$agrees, c(FALSE, FALSE))
  }
})

test_that("a rebuilt fit keeps both modes, however few runs it is given", {
  fit <- run_auto(unequal_hills, c(-9, -9), 9)
  fit$run$design <- 0L
  for (more in c(40, 80, 120, 200, 400)) {
    again <- suppressWarnings(suppressMessages(
      update(fit, max_evals = fit$n_evals + more, tol = 0)
    ))
    expect_lt(abs(again$log_z), 0.02)
  }
  expect_true(again$reliable)
  expect_length(intersect(again$draws[, 1], fit$draws[, 1]), 0)
})

# Fails without audit.
test_that("a high run that no draw reaches is mass until shown otherwise", {
  # A fit with one run on each hill. A local search starts only from the best.
  pair <- suppressWarnings(nn_ais(
    unequal_hills, c(-9, -9), 9,
    init = rbind(c(-4, -4), c(3.5, 2.5)), n_init = 2, max_time = 0,
    vectorized = TRUE, seed = 1
  ))
  expect_identical(pair$n_evals, 2L)
  local_fit <- function(...) {
    run_auto(unequal_hills, c(-9, -9), 9, init = pair, search = "local", ...)
  }
  expect_evidence(local_fit(), 0)
  expect_warning(local_fit(max_evals = 30), "do not reach")
})

# Fails without renewed_audits.
test_that("mass that was once looked into is missed when it is lost again", {
  f <- needles(c(3, 1), c(-4, -6))
  run <- run_auto(f, c(-9, -9), 9, init = rbind(c(3, 1), c(-4, -6)))$run
  sampler <- run$sampler
  sampler$sampling$audited <- seq_along(sampler$seen$values) - 1
  later <- refill_queue(sampler, run$control, "sampling")
  run$sampler$sampling$audited <- later$sampling$audited
  run$sampler$sampling$regions[[2]] <- NULL
  expect_evidence(suppressMessages(update(run, min_ess = 1000)), log(2))
})

# Fails without region_recovery, growth_cap.
test_that("nested normals keep every scale", {
  f <- function(x) {
    narrow <- log_add(normal_rows(x, 0, 0.03), normal_rows(x, 0, 0.001))
    log_add(normal_rows(x), narrow) - log(3)
  }
  # A lost scale would cost 0.41.
  for (seed in c(1, 8, 20003)) {
    fit <- suppressWarnings(
      run_auto(f, rep(-9, 3), 9, max_evals = 1200, seed = seed)
    )
    expect_lt(abs(fit$log_z), 0.2)
  }
})
