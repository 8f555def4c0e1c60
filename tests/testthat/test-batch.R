# One thread is compared with the default here.
withr::local_options(radisr.threads = 2)

test_that("a batch shares its runs, skips empty rows and can be reused", {
  y <- linear_rows
  y[2, ] <- NA
  y[3, 1:20] <- NA
  batch <- invert_linear(as.data.frame(y), max_evals = 700)
  rows <- c(1, 3:9)
  truths <- lapply(rows, function(i) linear_posterior(y[i, ]))
  expect_lte(batch$n_evals, 700)
  expect_identical(batch$reliable, 1:9 != 2)
  expect_true(all(is.na(c(batch$map[2, ], batch$log_z[2], batch[[2]]))))
  expect_posteriors(batch, rows, truths)
  expect_equal(
    batch$chi_square[rows], sapply(truths, `[[`, "chi_square"),
    tolerance = 1e-3
  )
  fit <- batch[[3]]
  expect_equal(batch$mean[3, ], coef(fit))
  expect_lt(max(abs(fit$map - truths[[2]]$mean) / truths[[2]]$sd), 0.02)
  expect_equal(
    predict(fit, fit$map),
    sum(
      dnorm(y[3, ], linear_forward(fit$map), 0.3, TRUE), na.rm = TRUE
    ) - 3 * log(40),
    tolerance = 1e-3
  )
  expect_equal(nrow(summary(batch)), 9)
  expect_output(print(batch), "no data: 1")
  expect_identical(
    invert_linear(
      as.data.frame(y), max_evals = 700, threads = 1
    )$mean, batch$mean
  )

  for (level in c(0.95, 0.9, 0.5)) {
    limits <- confint(batch, level = level)
    expect_identical(dim(limits), c(9L, 3L, 2L))
    z <- (limits[3, , ] - truths[[2]]$mean) / truths[[2]]$sd
    expect_lt(max(abs(t(z) - qnorm((1 + c(-1, 1) * level) / 2))), 0.3)
  }
  expect_identical(
    dimnames(confint(batch, "b"))[2:3], list("b", c("2.5 %", "97.5 %"))
  )
  expect_lt(
    max(abs(fitted(batch)[3, ] - linear_forward(truths[[2]]$mean))), 0.03
  )
  expect_equal(residuals(batch), y - fitted(batch), ignore_attr = TRUE)

  again <- invert_linear(linear_rows[c(2, 2), ], init = batch)
  expect_posteriors(again, 1, list(linear_posterior(linear_rows[2, ])))
  expect_equal(again$n_evals, again[[1]]$n_evals + again[[2]]$n_evals)
  expect_error(
    invert_linear(y, init = batch, forward = function(x) 2 * linear_forward(x)),
    "`init`"
  )
  longer <- update(batch, max_evals = 1500, tol = 0)
  expect_lt(mean(longer$log_z_se / batch$log_z_se, na.rm = TRUE), 0.9)
  # The ledger holds the draws, so they outlive the working state.
  expect_equal(update(run_ledger(batch$run))$log_z, batch$log_z)

  withr::local_pdf(NULL)
  for (type in c("mean", "map", "misfit")) {
    expect_identical(plot(batch, type), batch)
  }
  expect_no_error(plot(fit, "spectrum"))
})

test_that("a batch pools the runs of earlier fits and batches", {
  one <- invert_linear(linear_rows[1, ])
  few <- invert_linear(linear_rows[2:3, ])
  batch <- invert_linear(linear_rows[4:5, ], init = list(one, few, few))
  x <- rbind(forward_runs(one$run)$x, forward_runs(few$run)$x)
  expect_equal(nrow(forward_runs(batch$run)$x), nrow(unique(x)) + batch$n_evals)
  truths <- apply(linear_rows[4:5, ], 1, linear_posterior)
  expect_posteriors(batch, 1:2, truths)
  expect_identical(dim(simulate(batch[[1]], 2, seed = 1)), c(60L, 2L))
})

test_that("log Z of curved posteriors is unbiased, and its error is honest", {
  y <- canopy_scene(40)$y
  batch <- invert_canopy(y)
  truths <- apply(y, 1, canopy_posterior)
  expect_true(all(batch$reliable))
  expect_posteriors(batch, 1:40, truths)
  z <- (batch$log_z - sapply(truths, `[[`, "log_z")) / batch$log_z_se
  expect_lt(abs(mean(z)), 3 / sqrt(40))
  expect_gte(mean(abs(z) < 2), 0.9)
})

test_that("each kind of noise matches its closed form, in both modes", {
  y <- linear_rows[1:3, ]
  y[2, c(2, 30:40)] <- NA
  sd <- seq(0.25, 0.6, length.out = 60)
  correlation <- 0.3^abs(outer(1:60, 1:60, "-"))
  each <- replace(outer(1:3, sd), is.na(y), NA)
  for (approximate in c(FALSE, TRUE)) {
    expect_noise <- function(covariance, sigma, ...) {
      batch <- invert_linear(y, sigma, ..., approximate = approximate)
      expect_posteriors(batch, 1:3, lapply(1:3, function(i) {
        linear_posterior(y[i, ], covariance(i))
      }))
    }
    expect_noise(function(i) diag(sd^2), sd)
    full <- outer(sd, sd) * correlation
    expect_noise(function(i) full, full)
    expect_noise(function(i) full, NULL, noise = noise_normal(sd, phi = 0.3))
    expect_noise(function(i) diag((i * sd)^2), each)
    expect_noise(
      function(i) diag(i^2, 60), NULL, noise = noise_normal(cbind(1:3))
    )
  }
})

test_that("each observation's unknown noise level is integrated over", {
  given <- Vectorize(function(sigma) {
    exp(linear_posterior(linear_rows[1, ], diag(sigma^2, 60))$log_z + 30)
  })
  y <- rbind(linear_rows[1:2, ], 1e4 * sin(1:60))
  for (prior in list(prior_uniform(0, 10), prior_lognormal(0, 1))) {
    density <- if (prior$upper < Inf) function(s) 0.1 else dlnorm
    truth <- integrate(function(s) given(s) * density(s), 0.1, 0.8)$value
    batch <- invert_linear(y, prior)
    expect_named(batch[[1]]$map, c("a", "b", "c", "sigma"))
    expect_lt(abs(batch$log_z[1] - log(truth) + 30), 4 * batch$log_z_se[1])
    expect_identical(batch$misfit, c(FALSE, FALSE, TRUE))
  }
})

test_that("close modes are found, whatever the frequency", {
  times <- seq(0.2, 6, length.out = 15)
  wave <- function(x) sin(x * times)
  y <- t(sapply(c(7, 7.4, 3, 12.2, 15, 23, 29), wave))
  waves <- sin(outer(times, 30 * (1:2e4 - 0.5) / 2e4))
  truth <- apply(y, 1, function(y) {
    log(mean(exp(colSums(dnorm(y, waves, 0.3, log = TRUE)))))
  })
  batch <- radis_invert(wave, y, 0.3, 0, 30, seed = 1)
  expect_lt(max(abs(batch$log_z - truth) / batch$log_z_se), 4)
  scene <- radis_invert(wave, y, 0.3, 0, 30, approximate = TRUE, seed = 1)
  expect_lt(max(abs(scene$log_z - truth)), 0.1)
})

test_that("priors that are not flat, not independent or periodic are right", {
  same <- function(x) unname(x)
  y <- rbind(c(0.3, 0.5), c(0.7, 0.6))
  middles <- (1:400 - 0.5) / 400
  x <- as.matrix(expand.grid(middles, middles))
  below <- prior_custom(
    log_density = function(x) if (x[[1]] < x[[2]]) log(2) else -Inf,
    sampler = function(n) t(apply(matrix(runif(2 * n), n), 1, sort)),
    lower = 0, upper = 1, names = c("a", "b")
  )
  cases <- list(
    list(
      priors(a = prior_beta(2, 5), b = prior_lognormal(-1.5, 0.3)),
      dbeta(x[, 1], 2, 5) * dlnorm(x[, 2], -1.5, 0.3)
    ),
    list(priors(below), 2 * (x[, 1] < x[, 2]) + (x[, 1] == x[, 2]))
  )
  for (case in cases) {
    truths <- apply(y, 1, function(y) {
      w <- case[[2]] * dnorm(y[1], x[, 1], 0.15) * dnorm(y[2], x[, 2], 0.15)
      moments <- cov.wt(x, w, method = "ML")
      list(
        log_z = log(mean(w)), mean = moments$center,
        sd = sqrt(diag(moments$cov))
      )
    })
    for (approximate in c(FALSE, TRUE)) {
      expect_posteriors(radis_invert(
        same, y, 0.15, prior = case[[1]], approximate = approximate, seed = 1
      ), 1:2, truths)
    }
  }

  shares <- radis_invert(
    same, rbind(c(0.2, 0.3, 0.5), c(0.4, 0.4, 0.2)), 0.02,
    prior = priors(
      p = prior_dirichlet(c(1, 1, 1))
    ), approximate = TRUE, seed = 1
  )
  expect_equal(
    shares$mean[1, ], c(0.2, 0.3, 0.5), tolerance = 0.01, ignore_attr = TRUE
  )
  circle <- radis_invert(
    function(x) x[["r"]] * c(cos(x[["a"]]), sin(x[["a"]])),
    rbind(c(2, 0), c(0, 2)), 0.2, c(a = 0, r = 2), c(2 * pi, 2),
    periodic = "a", approximate = TRUE, seed = 1
  )
  expect_gt(min(cos(circle$mean[, "a"] - c(0, pi / 2))), cos(0.02))
  expect_equal(circle$sd, cbind(a = c(0.1, 0.1), r = 0), tolerance = 0.1)
})

test_that("a misfit is marked, is not reliable, and gets no runs", {
  y <- canopy_scene(8)$y
  y[2, ] <- 0
  y[4, ] <- -9999
  y[6, ] <- 1e4 * y[6, ]
  batch <- invert_canopy(y)
  bad <- 1:8 %in% c(2, 4, 6)
  expect_identical(batch$misfit, bad)
  expect_identical(batch$reliable, !bad)
  for (i in which(bad)) {
    expect_true(batch[[i]]$misfit)
    expect_identical(batch[[i]]$n_evals, 0L)
    expect_match(batch[[i]]$problems[1], "No parameters explain")
  }
  expect_output(print(batch), "Misfits: 3, with a median chi-square")
  for (approximate in c(FALSE, TRUE)) {
    expect_warning(
      all <- invert_canopy(1e4 * y[!bad, ], approximate = approximate),
      "units.*offset.*order",
      class = "radis_misfit"
    )
    expect_output(print(all), "Most observations")
  }
})

test_that("bands, and their noise, are matched by name", {
  y <- canopy_scene(3)$y
  sd <- c(B2 = 0.01, B4 = 0.02, B8 = 0.03, B11 = 0.04)
  truths <- apply(y, 1, canopy_posterior, sd = function(o) t(t(0 * o) + sd))
  sorted <- y[, sort(colnames(y))]
  batch <- invert_canopy(sorted, noise = noise_normal(rev(sd)))
  expect_posteriors(batch, 1:3, truths)
  expect_identical(colnames(fitted(batch)), colnames(sorted))
  expect_error(invert_canopy(y, init = batch), "another order")
})

test_that("covariates share one emulator, and reach the model as they are", {
  sun <- rep(c(0.1, 0.7, 1.1), 3)
  y <- canopy_scene(9, sun)$y
  seen <- NULL
  spy <- function(x) {
    seen <<- union(seen, x[, "sun"])
    canopy(x)
  }
  truths <- lapply(1:8, function(i) canopy_posterior(y[i, ], sun[i]))
  covariates <- data.frame(sun = replace(sun, 9, NA))
  for (approximate in c(FALSE, TRUE)) {
    batch <- invert_canopy(
      y, forward = spy, covariates = covariates, approximate = approximate
    )
    expect_posteriors(batch, 1:8, truths)
    expect_true(is.na(batch$log_z[9]))
  }
  expect_setequal(seen, sun)
  x <- batch$map[2:3, ]
  outputs <- canopy(cbind(x, sun = sun[2:3]))
  expect_equal(
    predict(batch)[2:3, ], outputs, tolerance = 0.01, ignore_attr = TRUE
  )
  expect_equal(
    predict(batch[[2]], x[1, ], "forward")[1, ], outputs[1, ], tolerance = 0.01
  )
  expect_true(all(is.na(predict(batch, cbind(x, sun = 1.4)))))
})

test_that("neighbours emulate a forward model, and failures can be rejected", {
  half <- function(x) if (x > 0) stop("no") else c(x, 0)
  truth <- log(0.5 / 12) + dnorm(0, log = TRUE)
  for (emulator in list(emulator_nn(), emulator_gp())) {
    batch <- suppressWarnings(radis_invert(
      half, matrix(0, 3, 2), 1, -6, 6,
      emulator = emulator, on_error = "reject", seed = 1
    ))
    expect_lt(max(abs(batch$log_z - truth) / batch$log_z_se), 4)
  }
})

test_that("bad arguments of a batch are named", {
  y <- canopy_scene(6)$y
  expect_error(invert_linear(linear_rows, 1:7), "length 7.*length 60")
  expect_error(invert_linear(linear_rows, -1), "`sigma`")
  expect_error(
    invert_linear(linear_rows, matrix(1, 60, 60)), "positive definite"
  )
  expect_error(
    invert_linear(linear_rows, prior_normal(0, 1)), "positive values"
  )
  expect_error(invert_linear(linear_rows, NA * linear_rows), "wherever `y`")
  expect_error(invert_linear(NA * linear_rows), "no data")
  expect_error(invert_canopy(data.frame(id = letters[1:6], y)), "`y`.*`id`")
  expect_error(invert_canopy(cbind(id = 1:6, y)), "`y`.*`id`")
  expect_error(invert_canopy(unname(t(y)), approximate = TRUE), "`t\\(y\\)`")
  expect_error(
    invert_canopy(y, noise = noise_t(1), approximate = TRUE), "only normal"
  )
  with <- function(covariates) invert_canopy(y, covariates = covariates)
  expect_error(with(data.frame(sun = 1:5)), "5 rows.*6 observations")
  expect_error(with(data.frame(sun = letters[1:6])), "`covariates`.*numbers")
  expect_error(with(data.frame(lai = 1:6)), "`lai` is both")
  expect_error(with(cbind(1:6)), "name")
})

test_that("a batch of format 1 opens whole", {
  batch <- readRDS(test_path("fixtures", "format-1", "batch.rds"))$object
  fit <- batch[[1]]
  expect_equal(coef(fit), batch$mean[1, ])
  expect_equal(fit$log_z, batch$log_z[[1]])
  expect_equal(predict(batch), rbind(c(1, 0, 1), c(0, 1, 1)), tolerance = 1e-3)
  expect_equal(fitted(batch), predict(batch), tolerance = 0.05)
  limits <- c(-1, 1) * qnorm(0.975) * sqrt(1 / 6) + 1
  expect_equal(
    confint(batch)[1, "a", ], limits, tolerance = 0.1, ignore_attr = TRUE
  )
  expect_output(print(batch), "2 inversions")
  expect_identical(nrow(summary(batch)), 2L)
  withr::local_pdf(NULL)
  expect_no_error(plot(batch))
  same <- update(batch)
  expect_identical(same$n_evals, batch$n_evals)
  expect_equal(same$log_z, batch$log_z, tolerance = 0.01)
})
