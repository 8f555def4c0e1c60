with_extras <- function(a, b) {
  list(log_density = -(a^2 + b^2) / 2, total = a + b, v = c(a^2, b > 0))
}
environment(with_extras) <- baseenv()

box <- c(a = 6, b = 6)

expect_derived <- function(fit) {
  ran <- fit$log_weights > -Inf
  a <- fit$draws[ran, "a"]
  b <- fit$draws[ran, "b"]
  testthat::expect_equal(
    fit$derived[ran, ], cbind(total = a + b, `v[1]` = a^2, `v[2]` = b > 0)
  )
}

test_that("derived quantities are kept, summarised and exported", {
  fit <- quick_fit(with_extras, -box, box)
  expect_derived(fit)
  names <- c("a", "b", "total", "v[1]", "v[2]")
  expect_identical(summary(fit)$parameter, names)
  expect_means(fit, c(0, 0, 0, 1, 0.5))
  total <- summary(fit)["total", ]
  expect_within(total$q97.5, qnorm(0.975, 0, sqrt(2)), total$mcse_q97.5 + 0.03)
  expect_identical(names(coef(fit)), c("a", "b"))
  expect_identical(rownames(confint(fit, "v")), names[4:5])
  expect_identical(names(as.data.frame(fit)), c(names, ".weight"))
  expect_identical(colnames(as.matrix(fit)), names)
  expect_output(print(fit), "Derived: total, v[1], v[2]", fixed = TRUE)
  expect_derived(quick_fit(with_extras, -box, box, init = fit))
  expect_derived(suppressWarnings(
    nn_ais(with_extras, -box, box, n_iter = 3, n_per_iter = 10, seed = 1)
  ))
  skip_if_not_installed("posterior")
  weighted <- posterior::as_draws(fit, weighted = TRUE)
  expect_identical(posterior::variables(weighted), names)
  skip_if_not_installed("generics")
  expect_identical(generics::tidy(fit, conf.int = TRUE)$term, names)
})

test_that("they survive workers, checkpoints and their journals", {
  skip_on_cran()
  path <- withr::local_tempfile()
  fit <- function(...) {
    suppressWarnings(quick_fit(with_extras, -box, box, checkpoint = path, ...))
  }
  fit(max_evals = 100, tol = 0, workers = 2)
  expect_derived(fit(max_evals = 200, tol = 0))
  expect_derived(suppressWarnings(radis_result(path)))

  start <- radis_start(-box, box, seed = 1)
  x <- radis_ask(start)[1L, ]
  accepted <- accept_results(start, 1L, list(with_extras(x[[1]], x[[2]])))
  replayed <- run_file(start, unserialize(serialize(accepted$filed, NULL)))
  expect_equal(run_evaluations(replayed)$derived[[1L, "total"]], sum(x))
})

test_that("they are told as a table, as columns or point by point", {
  columns <- function(x) {
    list(
      log_density = -rowSums(x^2) / 2, total = rowSums(x),
      v = cbind(x[, 1]^2, x[, 2] > 0)
    )
  }
  forms <- list(
    columns, function(x) Map(with_extras, x[, 1], x[, 2]),
    function(x) {
      table <- cbind(x, do.call(cbind, columns(x)))
      `colnames<-`(table, c("a", "b", "log_density", "total", "v[1]", "v[2]"))
    }
  )
  run <- radis_start(-box, box, max_evals = 150, seed = 1, threads = 1)
  step <- 0
  while (!is.null(x <- radis_ask(run))) {
    x <- x[rev(seq_len(ceiling(nrow(x) / 2))), , drop = FALSE]
    step <- step + 1
    run <- radis_tell(run, x, forms[[step %% 3 + 1]](x))
  }
  expect_derived(suppressWarnings(radis_result(run)))
  expect_derived(quick_fit(columns, -box, box, vectorized = TRUE))
})

test_that("a quantity may be left out, but must be named numbers", {
  read <- function(...) read_densities(list(...), ...length(), "a")
  out <- read(-Inf, list(log_density = 1, m = diag(2), none = NULL))$derived
  expect_identical(colnames(out), c("m[1,1]", "m[2,1]", "m[1,2]", "m[2,2]"))
  expect_identical(unname(out), rbind(NA, c(1, 0, 0, 1)))
  expect_match(read(list(log_density = 1, 2))$faults, "must name each")
  expect_match(read(list(log_density = 1, k = "z"))$faults, "numbers as `k`")
  expect_match(read(list(log_density = 1, a = 1))$faults, "`a`, which is taken")
  expect_match(read(list(ll = 1, k = 1))$faults, "as `log_density`")
  expect_false(read(list(log_density = NaN, k = 1))$fatal)

  derived <- cbind(gap = c(NA, 1:9, 1), far = c(1:10, Inf))
  fit <- weighted_fit(cbind(a = 1:11), c(numeric(10), -90), derived = derived)
  expect_equal(summary(fit)$mean, c(5.5, NA, 5.5))
  expect_output(print(summary(fit)), "gap +NA")
})

test_that("rows are matched exactly, or else but for rounding", {
  withr::local_seed(1)
  x <- cbind(rep(c(1e300, 0), 50), sample(100) - 1, rnorm(100))
  at <- sample(100, 30, replace = TRUE)
  evaluations <- list(x = x, derived = cbind(row = 1:100))
  expect_identical(derived_at(x[at, ], evaluations)[, 1], at)
  moved <- rbind(x[at, ] * (1 + 1e-15), x[1, ] * 1.001)
  expect_identical(derived_at(moved, evaluations)[, 1], c(at, NA))
})
