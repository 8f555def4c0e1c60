# One thread is compared with the default here.
withr::local_options(radisr.threads = 2)

scene <- canopy_scene(3000)
scene$y[5, 2] <- NA
solved <- invert_canopy(scene$y, approximate = TRUE)

coverage <- function(batch, truth) {
  limits <- confint(batch, level = 0.9)
  colMeans(limits[, , 1] < truth & truth < limits[, , 2])
}

test_that("a scene matches quadrature, and its intervals cover", {
  truths <- apply(scene$y[1:20, ], 1, canopy_posterior)
  expect_posteriors(solved, 1:20, truths)
  expect_lt(max(abs(coverage(solved, scene$truth) - 0.9)), 0.025)
  expect_lt(mean(solved$misfit), 0.002)
  expect_lte(solved$n_evals, 3000)
  expect_true(all(solved$approximate) && !any(solved$reliable))
  expect_lt(solved$check$error, good_scene_error)
  expect_output(print(solved), "Checked against the model on 64")
  expected <- t(sapply(truths, `[[`, "fitted"))
  expect_lt(
    max(abs(fitted(solved)[1:20, ] - expected) / canopy_sd(expected)), 0.6
  )
  fit <- solved[[7]]
  expect_match(fit$problems, "approximate")
  expect_lt(max(abs(coef(fit) - truths[[7]]$mean) / truths[[7]]$sd), 0.15)
})

test_that("the table gives one answer with any threads and instructions", {
  sampler <- batch_sampler(solved)
  block <- block_rows(scene_block(sampler, 1), 1:200)
  solve <- function(threads, table_rows = 1e5) {
    control <- replace(solved$run$control, "threads", threads)
    engine <- local_engine(sampler, control, table_rows = table_rows)
    solve_rows(engine, block, ess = 400)
  }
  wide <- solve(2)
  expect_identical(solve(1), wide)
  gaps <- wide$log_z - solve(2, 0)$log_z
  expect_gt(mean(gaps != 0), 0.9)
  expect_lt(abs(mean(gaps)), 0.015)
  withr::defer(cpp_simd_level(2L))
  for (level in 0:1) {
    cpp_simd_level(level)
    expect_equal(solve(2)$log_z, wide$log_z, tolerance = 0.005)
  }
})

test_that("narrow posteriors, and covariates, are right in a large scene", {
  y <- linear_rows[rep(1:9, 60), ]
  narrow <- invert_linear(y, approximate = TRUE)
  expect_posteriors(narrow, 1:9, apply(linear_rows, 1, linear_posterior))

  sun <- seq(0.2, 0.9, length.out = 2000)
  lit <- canopy_scene(2000, sun)
  batch <- invert_canopy(lit$y, covariates = cbind(sun), approximate = TRUE)
  rows <- c(1:5, 1996:2000)
  expect_posteriors(batch, rows, lapply(rows, function(i) {
    canopy_posterior(lit$y[i, ], sun[i])
  }))
  expect_lt(max(abs(coverage(batch, lit$truth) - 0.9)), 0.03)
})

test_that("the check finds the error of a poor emulator", {
  rough <- function(x) canopy(x) + 0.02 * sin(300 * x[, "lai"])
  expect_warning(
    batch <- invert_canopy(
      scene$y[1:50, ], forward = rough, approximate = TRUE, max_evals = 500
    ),
    "not shown to be good"
  )
  expect_gt(batch$check$error, poor_scene_error)
  expect_gt(batch$check$worst_error, batch$check$error)
  expect_identical(batch$stop_reason, "max_evals")
  gaps <- withr::with_seed(1, matrix(rnorm(4000, 0, 0.3), 4) + 2)
  expect_equal(
    scene_check(gaps)[c("error", "log_z_error")],
    list(error = 0.3, log_z_error = 2), tolerance = 0.05
  )
})

test_that("weighted summaries match a direct calculation", {
  withr::local_seed(1)
  for (n in c(1, 2, 7, 500)) {
    x <- cbind(rnorm(n), rcauchy(n), round(runif(n)), 1e9 + runif(n))
    w <- prop.table(rexp(n) * c(1, runif(n - 1) > 0.2))
    probs <- c(0.05, 0.4, 0.95)
    widened <- 0.5 + (probs - 0.5) * (1 + 1.5 * sum(w^2))
    direct <- apply(x[w > 0, , drop = FALSE], 2, function(x) {
      w <- w[w > 0]
      at <- 1 + findInterval(widened, cumsum(w[order(x)]))
      mean <- sum(w * x)
      c(mean, sqrt(sum(w * (x - mean)^2)), sort(x)[pmin(at, length(x))])
    })
    expect_equal(cpp_marginals(x, w, probs, matrix(0, 4, 2)), t(direct))
  }
})

test_that("workers share the blocks of a scene, and change no result", {
  y <- matrix(NA_real_, 2^14 + 5, 4, dimnames = dimnames(scene$y))
  y[c(1:5, 2^14 + 1:5), ] <- scene$y[1:10, ]
  invert <- function(...) {
    invert_canopy(y, approximate = TRUE, threads = 1, ...)
  }
  alone <- invert()
  here <- 0
  local_trace("spread_fields", function() here <<- here + 1)
  cluster <- parallel::makeCluster(2)
  withr::defer(parallel::stopCluster(cluster))
  shared <- suppressMessages(invert(workers = cluster))
  expect_identical(summary(shared), summary(alone))
  expect_identical(here, 0)

  parallel::clusterEvalQ(cluster, {
    about <- getNamespaceInfo("radisr", "spec")
    setNamespaceInfo("radisr", "spec", replace(about, "version", "0.0"))
  })
  expect_warning(
    shared <- suppressMessages(invert(workers = cluster)), "another version"
  )
  expect_identical(summary(shared), summary(alone))
  expect_identical(here, 2)
})
