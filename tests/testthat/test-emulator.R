# One thread is compared with the default here.
withr::local_options(radisr.threads = 2)

at_each_simd_level <- function(code) {
  withr::defer(cpp_simd_level(2L))
  lapply(0:2, function(level) {
    cpp_simd_level(level)
    code()
  })
}

test_that("the neighbour search agrees with brute force", {
  set.seed(1)
  for (case in 1:24) {
    d <- sample(c(1, 2, 3, 6, 11, 20), 1)
    n <- sample(c(2, 7, 32, 33, 300, 2500), 1)
    k <- min(sample(c(1, 1, 2, 5), 1), n)
    units <- 10^runif(d, -4, 4)
    x <- t(units * matrix(rt(n * d, 3), d))
    new <- t(units * matrix(rt(70 * d, 2), d))
    values <- rnorm(n)
    spread <- apply(x, 2, sd)
    expected <- apply(new, 1, function(point) {
      log(mean(exp(values[order(colSums(((t(x) - point) / spread)^2))[1:k]])))
    })
    for (found in at_each_simd_level(function() {
      predict(fit_emulator(emulator_nn(k), x, values), new)
    })) {
      expect_equal(found, expected)
    }
  }
})

test_that("the neighbour search agrees with RANN on clustered nodes", {
  skip_if_not_installed("RANN")
  set.seed(2)
  x <- scale(matrix(rnorm(3e4) * 10^-sample(0:4, 1e4, TRUE), ncol = 3))
  new <- matrix(rnorm(6000) * 10^-sample(0:4, 2000, TRUE), ncol = 3)
  emulator <- fit_emulator(emulator_nn(), x, seq_len(1e4))
  expect_equal(predict(emulator, new), c(RANN::nn2(x, new, k = 1)$nn.idx))
})

test_that("the search in the plane agrees with RANN, also beyond the nodes", {
  skip_if_not_installed("RANN")
  set.seed(8)
  x <- scale(
    rbind(matrix(runif(4000), ncol = 2), matrix(rnorm(2000), ncol = 2) / 9)
  )
  new <- matrix(runif(2e4, -3, 3), ncol = 2)
  emulator <- fit_emulator(emulator_nn(), x, seq_len(3000))
  expect_equal(predict(emulator, new), c(RANN::nn2(x, new, k = 1)$nn.idx))
})

test_that("many queries at once get the answers of brute force", {
  set.seed(9)
  clouds <- list(
    even = runif, tailed = function(n) rt(n, 1),
    clustered = function(n) rnorm(n) * 10^-sample(0:6, n, TRUE),
    tied = function(n) sample(-4:4, n, TRUE) / 2, single = numeric
  )
  for (case in 1:40) {
    d <- sample(3, 1)
    n <- sample(c(2, 31, 200, 1500), 1)
    x <- matrix(sample(clouds[-5], 1)[[1]](n * d), n)
    new <- matrix(sample(clouds, 1)[[1]](1001 * d), ncol = d)
    emulator <- fit_emulator(emulator_nn(), x, seq_len(n))
    spread <- diag(emulator$model$frame$root)
    squared <- apply(new, 1, function(at) colSums(((t(x) - at) / spread)^2))
    for (found in at_each_simd_level(function() predict(emulator, new))) {
      expect_equal(squared[cbind(found, 1:1001)], apply(squared, 2, min))
    }
  }
})

test_that("equally near nodes go to the older", {
  emulator <- fit_emulator(emulator_nn(), rep(1:50, 3), seq_len(150))
  expect_equal(predict(emulator, 1:50), 1:50)
  expect_equal(predict(emulator, rep(1:50, 9)), rep(1:50, 9))
})

# The covariance as its help page describes it, from the fitted hyperparameters.
direct_covariance <- function(hyper, a, b) {
  shape <- function(r, gaussian = FALSE) {
    if (gaussian) exp(-r^2 / 2) else (1 + r + r^2 / 3) * exp(-r)
  }
  white <- function(x) t(forwardsolve(hyper$root, t(x) - hyper$centre))
  bumps <- function(x) {
    knots <- c(0.8, 1.6, 2.5, 3.6, 5, 7, 9.5, 12)
    standard <- t((t(x) - hyper$centre) / sqrt(rowSums(hyper$root^2)))
    drawn_in <- standard / sqrt(1 + (standard / 12)^2)
    gaps <- abs(outer(drawn_in, c(-knots, 0, knots), "-"))
    matrix(shape(gaps / 1.2), nrow(x))
  }
  all <- as.matrix(dist(rbind(white(a), white(b)) %*% hyper$metric))
  r <- unname(all[seq_len(nrow(a)), -seq_len(nrow(a))])
  v <- hyper$scales^2
  inner <- tcrossprod(white(a), white(b))
  v[1] * shape(r, hyper$gaussian == 1) + hyper$trend *
    (
      v[2] * (25 + inner) + v[3] * inner^2 +
        v[4] * tcrossprod(bumps(a), bumps(b))
    )
}

test_that("the process agrees with a direct solve", {
  set.seed(3)
  for (case in 1:12) {
    d <- sample(1:5, 1)
    x <- matrix(runif(d * sample(c(17, 60, 131), 1), -1, 1), ncol = d)
    new <- x[1:15, , drop = FALSE] * 0.9
    values <- sin(3 * rowSums(x)) / 2 - rowSums(x^2) / d
    scale <- c("log", "density")[1 + (case %% 3 == 0)]
    kernel <- c("matern52", "gaussian")[1 + case %% 2]
    emulator <- fit_emulator(emulator_gp(kernel, scale, 0.05), x, values)
    process <- emulator$model$process
    hyper <- process$covariance
    k <- direct_covariance(hyper, x, x) +
      diag(0.05^2 + (hyper$scales[6] * process$shape)^2)
    cross <- direct_covariance(hyper, new, x)
    y <- values - max(values)
    mean <- drop(cross %*% solve(k, if (scale == "log") y else exp(y)))
    se <- sqrt(diag(direct_covariance(hyper, new, new)) -
      rowSums(cross * t(solve(k, t(cross)))))
    expected <- if (scale == "log") {
      list(fit = mean + max(values), se.fit = se)
    } else {
      list(fit = log(mean) + max(values), se.fit = se / mean)
    }
    for (found in at_each_simd_level(function() {
      predict(emulator, new, se.fit = TRUE)
    })) {
      expect_equal(found, expected, tolerance = 1e-5)
    }
  }
})

# Fails without fence.
test_that("a bounded process is accurate, fenced and integrable", {
  set.seed(4)
  f <- function(x) ifelse(x[, 1] > 1, -Inf, rowSums(dt(x, 5, log = TRUE)))
  x <- matrix(runif(1600, -3, 3), ncol = 2)
  emulator <- fit_emulator(emulator_gp(max_nodes = 150), x, f(x))
  expect_lte(length(emulator$model$process$y), 150)
  inside <- cbind(runif(50, -2, 0.7), runif(50, -2, 2))
  expect_lt(max(abs(predict(emulator, inside) - f(inside))), 0.05)
  expect_lt(predict(emulator, c(2, 0)), -10)
  expect_lt(max(predict(emulator, rbind(c(-500, 0), c(0, 500)))), -100)
})

# Fails without kernel_choice.
test_that("left to choose, the process takes the better kernel", {
  set.seed(5)
  x <- matrix(runif(400, -3, 3), ncol = 2)
  kinked <- function(x) -abs(x[, 1] - x[, 2])
  smooth <- function(x) sin(x[, 1] * x[, 2])
  for (f in list(kinked, smooth)) {
    errors <- vapply(c("auto", "matern52", "gaussian"), function(kernel) {
      emulator <- fit_emulator(emulator_gp(kernel), x, f(x))
      mean(abs(predict(emulator, 0.9 * x) - f(0.9 * x)))
    }, 0)
    expect_lt(errors[1], sqrt(errors[2] * errors[3]))
  }
})

test_that("threads change no prediction, and names are matched", {
  set.seed(5)
  x <- data.frame(a = runif(80), `b c` = runif(80), check.names = FALSE)
  new <- data.frame(`b c` = runif(5000), a = runif(5000), check.names = FALSE)
  for (kind in list(emulator_nn(), emulator_gp())) {
    emulator <- fit_emulator(kind, x, -x$a^2 - sin(x$`b c`))
    expect_identical(
      predict(emulator, new, threads = 2),
      predict(emulator, unname(as.matrix(new[2:1])), threads = 1)
    )
  }
})

test_that("bad emulator arguments are named", {
  expect_error(emulator_nn(0), "`k`")
  expect_error(emulator_gp("cubic"), "`kernel`")
  expect_error(fit_emulator("gp", 1:3, 1:3), "`emulator`")
  expect_error(fit_emulator(emulator_nn(), 1:3, 1:2), "`values`")
  expect_error(fit_emulator(emulator_nn(), 1:2, c(1, NA)), "`values`")
  steps <- fit_emulator(emulator_nn(), 1:3, 1:3)
  expect_error(predict(steps, 1, se.fit = TRUE), "`se.fit`")
})

test_that("the Pareto shape agrees with loo", {
  skip_if_not_installed("loo")
  set.seed(6)
  for (sd in c(0.3, 1, 2.5)) {
    logs <- rnorm(700, 0, sd)
    reference <- suppressWarnings(loo::psis(logs, r_eff = 1))
    expect_equal(
      weight_diagnostics(logs)$pareto_k, reference$diagnostics$pareto_k,
      tolerance = 1e-6
    )
  }
})

test_that("Sobol points fill each axis evenly, and can be extended", {
  u <- cpp_sobol(256, 30, 7)
  expect_true(all(apply(floor(256 * u), 2, setequal, 0:255)))
  expect_identical(cpp_sobol(100, 30, 7), u[1:100, ])
})
