# One problem through every route: a line whose posterior is a closed form.
route_design <- cbind(a = 1, b = 1:6)
route_y <- c(0.9, 2.4, 2.8, 4.3, 4.9, 6.2)
route_line <- function(x) drop(route_design %*% x)
route_prior <- priors(a = prior_normal(0, 3), b = prior_normal(0, 3))

route_fits <- function(...) {
  density <- function(x) sum(dnorm(route_y, route_line(x), 0.4, log = TRUE))
  invert <- function(y) {
    radis_invert(route_line, y, 0.4, prior = route_prior, ..., seed = 1)
  }
  list(
    density = radis(density, prior = route_prior, ..., seed = 1),
    outputs = invert(route_y),
    member = invert(rbind(route_y, rev(route_y)))[[1]]
  )
}

test_that("every route gives the same fields, with the same meaning", {
  spread <- 9 * tcrossprod(route_design) + diag(0.16, 6)
  log_z <- -(determinant(2 * pi * spread)$modulus[1] +
    sum(route_y * solve(spread, route_y))) / 2
  covariance <- solve(crossprod(route_design) / 0.16 + diag(2) / 9)
  centre <- drop(covariance %*% crossprod(route_design, route_y)) / 0.16
  sds <- sqrt(diag(covariance))
  shared <- c(
    "draws", "log_weights", "log_z", "log_z_se", "z", "ess", "pareto_k",
    "reliable", "problems", "verdict", "detail", "n_evals", "format"
  )
  for (fit in route_fits()) {
    expect_identical(setdiff(shared, names(fit)), character())
    expect_identical(fit$verdict, "reliable")
    expect_length(fit$problems, 0)
    expect_lt(abs(fit$log_z - log_z), 4 * fit$log_z_se + 0.002)
    expect_lt(fit$log_z_se, 0.02)
    expect_gte(fit$ess, 20)
    expect_identical(fit$detail$error, fit$log_z_se)
    expect_lt(max(abs(coef(fit) - centre) / sds), 0.1)
    limits <- centre + sds %o% qnorm(c(0.025, 0.975))
    expect_lt(max(abs(confint(fit) - limits) / sds), 0.2)
  }
})

test_that("every route doubts a run that is too short, and gives a remedy", {
  for (fit in suppressWarnings(route_fits(max_evals = 24))) {
    expect_false(fit$reliable)
    expect_false(fit$verdict == "reliable")
    expect_match(toString(fit$problems), "max_evals")
  }
})
