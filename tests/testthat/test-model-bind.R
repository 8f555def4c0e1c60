# What `fn` gives when it is bound and called at the point 1, 2, 3 and so on.
bound_value <- function(fn, names, ..., fixed = character(), rows = NULL) {
  lower <- stats::setNames(seq_along(names), names)
  space <- new_space(lower, lower + !names %in% fixed)
  model <- bind_model(new_model(fn, list(...), !is.null(rows)), space)
  testthat::expect_identical(bind_model(model, space), model)
  x <- space$user_lower
  if (!is.null(rows)) x <- t(x)[rep(1L, rows), , drop = FALSE]
  do.call(model$fn, c(list(x), model$args))
}

test_that("a model with the parameters' names is called by name", {
  expect_identical(bound_value(function(s = 9, m = 9) m - s, c("m", "s")), -1)
  expect_identical(bound_value(function(a, b, x) a + x, c("a", "b"), x = 5), 6)
  expect_identical(bound_value(function(a, b, y) b + y, c("a", "b"), 5), 7)
  expect_identical(bound_value(function(y, a, b) b + y, c("a", "b"), 5), 7)
  expect_identical(bound_value(function(y = 4, a, b) b * y, c("a", "b")), 8)
  expect_identical(bound_value(function(a, b, ...) b, c("a", "b"), k = 1), 2)
  expect_identical(
    bound_value(function(a, b) a + b, c("a", "k", "b"), fixed = "k"), 4
  )
  odd <- function(`stop()`, `a b`) `a b` # nolint: object_name_linter.
  expect_identical(bound_value(odd, c("a b", "stop()")), 1)
})

test_that("a vector parameter arrives whole, or as a matrix of points", {
  names <- c("b[2]", "s", "b[1]")
  both <- function(b, s) list(b, s)
  expect_identical(bound_value(both, names), list(c(3, 1), 2))
  expect_identical(bound_value(both, names, rows = 1), list(t(c(3, 1)), 2))
  expect_identical(bound_value(both, names, rows = 2)[[2]], c(2, 2))
  expect_identical(bound_value(function(b, s) b[2] + s, names), 3)
})

test_that("a model written for one vector still gets it", {
  xy <- c(x = 1, y = 2)
  gets <- function(fn, ...) {
    expect_identical(expect_silent(bound_value(fn, names(xy), ...)), xy)
  }
  gets(function(x) x)
  gets(function(x, y) x, y = 3)
  gets(function(x, y) x, 3)
  gets(function(x, k = 2) x)
  gets(function(x, y = 3) x + 0 * x[2])
  gets(function(x, y = 3) x + 0 * x[["x"]])
  gets(function(x, y = 3) unlist(as.list(x)))
  gets(function(theta, x = theta[1], y = theta[2]) theta)
  gets(function(theta = 1:2, x = theta[1], y = theta[2]) theta)
  gets(function(...) ..1)
  expect_identical(bound_value(function(p, n = 3) p[["p"]], "p"), 1)
  by_column <- function(x, y = 3) x[, 1]
  expect_identical(bound_value(by_column, names(xy), rows = 2), c(1, 1))
})

test_that("arguments that miss the parameters' names draw a warning", {
  model <- function(m = 0, sd = 1) m
  expect_warning(bound_value(model, c("m", "sigma")), "argument named `sigma`")
  expect_warning(bound_value(model, c("x1", "x2")), "one vector in `m`")
})

test_that("a named model gives the right fit, anywhere, and is continued", {
  y <- c(0.3, 1.9, 1.1)
  model <- function(m = 0, sd = 1, y) sum(dnorm(y, m, sd, log = TRUE))
  environment(model) <- globalenv()
  prior <- priors(m = prior_normal(0, 2), sd = 2)
  fit <- quick_fit(model, y = y, prior = prior)
  covariance <- 4 * (diag(3) + 1)
  expect_log_z(
    fit, -(log(det(2 * pi * covariance)) + sum(y * solve(covariance, y))) / 2
  )
  expect_means(fit, sum(y) / 4)
  # The function that travels to a worker needs nothing of the package.
  expect_identical(parent.env(environment(fit$run$model$fn)), baseenv())
  more <- suppressWarnings(update(fit, max_evals = fit$n_evals + 20, tol = 0))
  expect_gt(more$n_evals, fit$n_evals)
  again <- quick_fit(model, y = y, prior = prior, init = fit)
  expect_true(all(fit$evaluations$values %in% again$evaluations$values))
})

test_that("a bug is not advised to be rejected", {
  advice <- function(model, ...) {
    conditionMessage(expect_error(quick_fit(model, c(m = 0, s = 0), 1, ...)))
  }
  expect_match(advice(function(x) x$m), "x[[\"m\"]]", fixed = TRUE)
  expect_match(advice(function(x) no_such_thing), "spelling")
  bugs <- list(function(x) x$m, function(x) x["n"], function(x) stop("no"))
  for (model in bugs) expect_false(grepl("reject", advice(model)))
  expect_match(
    advice(function(x) stop("no"), on_error = "reject", max_evals = 30),
    "failed at all 30 points.*bug"
  )
  partly <- function(x) if (x[1] > 0.5) stop("no") else 0
  expect_match(advice(partly, init = c(0.1, 0.1)), "on_error = \"reject\"")
})

test_that("a 1 by 1 Matrix is a number", {
  skip_if_not_installed("Matrix")
  one <- Matrix::crossprod(Matrix::Matrix(c(1, 2)))
  sparse <- Matrix::Matrix(-1, sparse = TRUE)
  results <- list(one, sparse, list(log_density = one))
  expect_identical(read_results(results, 3L, NULL)$values, matrix(c(5, -1, 5)))
  expect_true(read_results(list(Matrix::Diagonal(2)), 1L, NULL)$fatal)
})
