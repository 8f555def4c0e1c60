# A linear model under a flat prior, whose posterior has a closed form.
linear_design <- cbind(1, sin(1:60 / 4), (1:60 / 30 - 1)^2)
linear_forward <- function(x) drop(linear_design %*% x)
linear_box <- c(a = 20, b = 20, c = 20)
linear_rows <- withr::with_seed(1, t(replicate(9, {
  linear_forward(rnorm(3)) + rnorm(60, 0, 0.3)
})))

invert_linear <- function(y, sigma = 0.3, ..., forward = linear_forward) {
  radis_invert(forward, y, sigma, -linear_box, linear_box, ..., seed = 1)
}

linear_posterior <- function(y, covariance = diag(0.09, 60)) {
  seen <- !is.na(y)
  root <- chol(covariance[seen, seen])
  a <- backsolve(root, linear_design[seen, ], transpose = TRUE)
  z <- backsolve(root, y[seen], transpose = TRUE)
  cov <- solve(crossprod(a))
  mean <- drop(cov %*% crossprod(a, z))
  log_z <- sum(dnorm(z - a %*% mean, log = TRUE)) - sum(log(diag(root))) +
    log(det(2 * pi * cov)) / 2 - 3 * log(40)
  list(
    mean = mean, cov = cov, sd = sqrt(diag(cov)), log_z = log_z,
    chi_square = sum((z - a %*% mean)^2)
  )
}

# A canopy over a soil, in four bands. Its posteriors are broad and curved, and
# lean on their bounds. One point a row; `sun` lengthens the light's path.
canopy <- local(function(x) {
  path <- if ("sun" %in% colnames(x)) 1 / cos(x[, "sun"]) else 1
  gap <- exp(
    -outer(x[, "lai"] * path, c(B2 = 0.9, B4 = 1, B8 = 0.4, B11 = 0.6))
  )
  leaf <- 0.5 * exp(-outer(x[, "pigment"], c(3, 2, 0, 0.5)))
  gap * outer(x[, "soil"], c(0.1, 0.2, 0.3, 0.4)) + (1 - gap) * leaf
}, baseenv())
canopy_lower <- c(lai = 0, pigment = 0.2, soil = 0.5)
canopy_upper <- c(lai = 6, pigment = 1.2, soil = 1.5)
canopy_sd <- function(output) 0.01 + 0.03 * abs(output)

canopy_points <- function(u) {
  colnames(u) <- names(canopy_lower)
  t(canopy_lower + (canopy_upper - canopy_lower) * t(u))
}

canopy_scene <- function(n, sun = NULL, seed = 1) {
  withr::local_seed(seed)
  truth <- canopy_points(matrix(runif(3 * n), n))
  outputs <- canopy(cbind(truth, sun))
  list(truth = truth, y = outputs + canopy_sd(outputs) * rnorm(4 * n))
}

invert_canopy <- function(y, ..., forward = canopy,
                          noise = noise_normal(0.01, 0.03)) {
  radis_invert(
    forward, y,
    lower = canopy_lower, upper = canopy_upper, noise = noise,
    vectorized = TRUE, seed = 1, ...
  )
}

# The posterior of one pixel, by the midpoint rule.
canopy_posterior <- function(y, sun = NULL, sd = canopy_sd) {
  middles <- function(n) (seq_len(n) - 0.5) / n
  x <- canopy_points(
    as.matrix(expand.grid(middles(120), middles(30), middles(20)))
  )
  outputs <- canopy(cbind(x, sun))
  w <- exp(
    colSums(dnorm(y, t(outputs), t(sd(outputs)), log = TRUE), na.rm = TRUE)
  )
  moments <- cov.wt(x, w, method = "ML")
  list(
    log_z = log(mean(w)), mean = moments$center, sd = sqrt(diag(moments$cov)),
    fitted = colSums(w * outputs) / sum(w)
  )
}

# Rows of a batch against their references, each within its Monte Carlo error.
expect_posteriors <- function(batch, rows, references) {
  field <- function(name) do.call(rbind, lapply(references, `[[`, name))
  error <- 1 / sqrt(batch$ess[rows])
  se <- ifelse(batch$approximate[rows], error, batch$log_z_se[rows])
  z <- (batch$log_z[rows] - field("log_z")) / (se + 0.002)
  testthat::expect_lt(max(abs(z)), 4)
  gaps <- (batch$mean[rows, , drop = FALSE] - field("mean")) / field("sd")
  testthat::expect_lt(max(abs(gaps) / error), 4)
  # A rare tail can rule a standard deviation, so the typical one is judged.
  ratios <- batch$sd[rows, , drop = FALSE] / field("sd")
  testthat::expect_lt(median(abs(log(ratios))), 0.08)
}

# Two blocks, and a few pixels with data in each.
sparse_image <- function(crs = "EPSG:32632") {
  y <- canopy_scene(12)$y
  values <- matrix(NA_real_, 2 * 8200, 4)
  values[c(1:6, 8201:8206), ] <- y
  terra::rast(
    nrows = 2, ncols = 8200, nlyrs = 4, vals = values, names = colnames(y),
    extent = terra::ext(0, 8200, 0, 2), crs = crs
  )
}

invert_image <- function(image, ..., large = TRUE) {
  withr::local_options(
    radisr.cells_in_memory = if (large) 1000, radisr.check = FALSE
  )
  suppressWarnings(
    invert_canopy(image, approximate = TRUE, max_evals = 60, ...),
    "radis_unreliable"
  )
}
