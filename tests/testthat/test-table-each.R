theoph <- Theoph[c("Subject", "Dose", "Time", "conc")]
absorbed <- function(ka, k, volume, dose, time) {
  dose * ka / (volume * (ka - k)) * (exp(-k * time) - exp(-ka * time))
}

test_that("each subject of Theoph is fitted at its own times and dose", {
  times <- sort(unique(theoph$Time))
  forward <- function(x) {
    conc <- absorbed(1.5, x[["k"]], x[["volume"]], x[["Dose"]], times)
    cbind(time = times, conc)
  }
  batch <- radis_invert(
    forward, theoph, 1.5, c(k = 0.02, volume = 0.2), c(0.2, 0.9),
    each = "Subject", covariates = "Dose", seed = 1
  )
  expect_identical(rownames(batch$mean), as.character(1:12))
  grid <- expand.grid(k = midpoints(0.02, 0.2, 70), v = midpoints(0.2, 0.9, 70))
  truths <- lapply(as.character(1:12), function(name) {
    own <- theoph[theoph$Subject == name, ]
    w <- exp(rowSums(mapply(function(time, conc) {
      dnorm(conc, absorbed(1.5, grid$k, grid$v, own$Dose[1], time), 1.5, TRUE)
    }, own$Time, own$conc)))
    about <- cov.wt(grid, w, method = "ML")
    list(log_z = log(mean(w)), mean = about$center, sd = sqrt(diag(about$cov)))
  })
  expect_posteriors(batch, 1:12, truths)
  expect_output(print(batch), "rows by `Time`; a fit for each `Subject`")
  fit <- batch[["3"]]
  expect_equal(fit$keys$Time[!is.na(fit$y)], theoph$Time[theoph$Subject == 3])
})

test_that("the model may give every subject's rows, and keys are found", {
  y <- stats::setNames(long_y[c(6, 1, 2, 4, 3), ], c("id", "day", "v"))
  shape <- long_shape[c(6, 1, 2, 4, 3)]
  model <- logged(function(x) stats::setNames(long_forward(x), names(y)))
  sd <- c(0.2, 0.4, 0.4, 0.2, 0.4)
  batch <- invert_slope(model$forward, y, sd, each = "id")
  expect_slopes(batch, y, shape, sd)
  expect_length(model$calls(), batch$n_evals)

  again <- invert_slope(model$forward, y[5:1, ], 0.3, each = "id", init = batch)
  expect_slopes(again, y, shape)
  alone <- invert_slope(model$forward, y[y$id == "A", ], 0.3, init = batch)
  expect_slope(alone, slope_truth(long_y$v[1:3], 1:3, 0.3))
  y$day[1] <- 2
  expect_error(
    invert_slope(model$forward, y, 0.3, each = "id", init = batch), "`init`"
  )
})

test_that("a noise's settings follow the rows of the long table", {
  y <- data.frame(id = c("A", "B", "B", "A"), dose = c(1, 1, 3, 2), k = 4:7)
  size <- c(10, 6, 8, 9)
  forward <- function(x) cbind(dose = 1:3, k = plogis(x[["a"]] * 1:3 / 4))
  noise <- noise_binomial(size)
  batch <- invert_slope(forward, y, NULL, noise = noise, each = "id")
  p <- plogis(outer(y$dose, midpoints(-10, 10, 2000)) / 4)
  truth <- log(rowMeans(exp(rowsum(dbinom(y$k, size, p, TRUE), y$id))))
  expect_lt(max(abs(batch$log_z - truth) - 4 * batch$log_z_se), 0.02)
})

test_that("bare numbers serve only subjects with the same rows", {
  line <- function(x) x[["a"]] * x[["dose"]] * 1:3
  y <- cbind(long_y, sex = rep(c("f", "m"), each = 3))
  doses <- data.frame(id = c("B", "A"), dose = 2:1)
  batch <- invert_slope(line, y, 0.3, each = "id", covariates = doses)
  expect_slopes(batch, y, long_shape)
  y$time[4:6] <- 3:1
  expect_error(
    invert_slope(line, y, 0.3, each = "id", covariates = doses),
    "differ from one `id` to another"
  )
})

test_that("a subject that lacks one of two repeats is not given the first", {
  y <- data.frame(id = c("A", "A", "B"), time = 2, v = c(1, 6, 6))
  dosed <- function(x) cbind(time = 2, v = x[["a"]] + c(0, 5))
  expect_error(invert_slope(dosed, y, 0.3, each = "id"), "`time` = 2")
})

test_that("`phi` is refused for subjects with different times", {
  line <- function(x) cbind(time = 1:3, v = x[["a"]] * 1:3)
  serial <- noise_normal(1, phi = 0.5)
  expect_error(
    invert_slope(line, long_y[-1, ], NULL, noise = serial, each = "id"), "`phi`"
  )
})

test_that("bad subjects and covariates are named before any run", {
  refused <- function(y, cause, ..., each = "id") {
    expect_error(invert_slope(function(x) stop(), y, each = each, ...), cause)
  }
  refused(long_y, "`each` names `who`", each = "who")
  refused(long_y$v, "`each` must name one column")
  refused(long_y, "`time` must be constant.*A.*1 and 2", covariates = "time")
  refused(cbind(long_y, sex = "f"), "`sex` must be numeric", covariates = "sex")
  refused(long_y, "one row for \"B\"", covariates = data.frame(id = "A", w = 1))
  refused(replace(long_y, "id", list(c("A", ""))), "Row 2.*no `id`")
  refused(replace(long_y, "id", list(c("A", "a"))), "letter case")
})

test_that("a wide table's covariates go by its columns or its row names", {
  y <- rbind(one = c(u = 1, dose = 5), two = c(2, 6))
  call <- with_own_covariates(list(y = y, covariates = "dose"))
  expect_identical(call$y, y[, 1, drop = FALSE])
  expect_identical(call$covariates, y[, 2, drop = FALSE])
  call <- with_own_covariates(list(y = y, covariates = y[2:1, ]))
  expect_identical(call$covariates, y)
})
