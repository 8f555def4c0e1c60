# Models that are `a` times a known shape, plus a known offset, in any table.
slope_prior <- priors(a = prior_uniform(-10, 10))

invert_slope <- function(forward, y, sigma = prior_lognormal(0, 1), ...) {
  radis_invert(forward, y, sigma, prior = slope_prior, ..., seed = 1)
}

# The values that the model gives for `y` at a = 2, read as radis_invert() does
# it from two runs. They have the shape of the data.
read_slope <- function(forward, y, keys = NULL) {
  layout <- as_observation(y, keys)$layout
  tables <- lapply(2:3, function(a) output_table(forward(c(a = a)), layout))
  found <- if (!is.null(tables[[1]])) found_keys(tables, layout)
  data <- as_observation(y, keys, found)
  run <- list(layout = data$layout, n_rejected = 0L)
  read <- read_outputs(list(forward(c(a = 2))), 1L, length(data$y), run)
  if (!is.na(read$faults)) stop(read$faults, call. = FALSE)
  drop(array(read$values, dim(data$shape)))
}

# Log Z and the mean of `a`, for `y` about `a * shape`. `a` integrates in closed
# form, and the default `sigma` by quadrature.
slope_truth <- function(y, shape, sigma = NULL) {
  a <- sum(y * shape) / sum(shape^2)
  given <- function(sd) {
    spread <- sd / sqrt(sum(shape^2))
    prod(dnorm(y, a * shape, sd)) * sqrt(2 * pi) * spread / 20 *
      diff(pnorm(c(-10, 10), a, spread))
  }
  joint <- function(s) vapply(exp(s), given, 0) * dnorm(s)
  z <- if (is.null(sigma)) integrate(joint, -7, 5)$value else given(sigma)
  list(a = a, log_z = log(z))
}

expect_slope <- function(fit, truth) {
  testthat::expect_lt(abs(fit$log_z - truth$log_z), 4 * fit$log_z_se + 0.02)
  about <- summary(fit)["a", ]
  testthat::expect_lt(abs(about$mean - truth$a), 0.2 * about$sd)
}

# Two experiments in one long table, and a model that gives more than it needs.
long_y <- data.frame(
  id = rep(c("A", "B"), each = 3), time = 1:3, v = c(1.1, 1.9, 3, 2.1, 3.9, 6.1)
)
long_shape <- c(1:3, 2 * 1:3)
long_forward <- function(x) {
  data.frame(
    id = rep(c("A", "B"), each = 4), time = 0:3, v = x[["a"]] * c(0:3, 2 * 0:3)
  )
}

expect_slopes <- function(batch, y, shape, sigma = 0.3) {
  for (name in unique(y$id)) {
    own <- y$id == name
    truth <- slope_truth(y$v[own], shape[own], rep_len(sigma, nrow(y))[own][1])
    error <- abs(batch$log_z[[name]] - truth$log_z)
    testthat::expect_lt(error, 4 * batch$log_z_se[[name]] + 0.02)
  }
}
