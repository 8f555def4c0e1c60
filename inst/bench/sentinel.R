# A Sentinel-2 job: PROSAIL at the centres of ten bands, with eight parameters.
# It takes many points at once, as the references need a million runs. The leaf
# is PROSPECT-5B of Feret and others, with ccrtm's coefficients and soil.
source("inst/bench/prosail.R")

s2_bands <- c(
  B2 = 492, B3 = 560, B4 = 665, B5 = 704, B6 = 740, B7 = 783, B8 = 833,
  B8A = 865, B11 = 1614, B12 = 2202
)
s2_lower <- c(
  N = 1.2, Cab = 10, Cbrown = 0, Cw = 0.003, Cm = 0.002, LAI = 0.1, angle = 30,
  soil = 0.3
)
s2_upper <- c(
  N = 2.2, Cab = 90, Cbrown = 1, Cw = 0.04, Cm = 0.015, LAI = 7, angle = 75,
  soil = 1.3
)
s2_noise <- noise_normal(sd = 0.005, relative = 0.02)
s2_sd <- function(output) 0.005 + 0.02 * abs(output)

# A pile of N plates, by Stokes's equations. Carotenoids are a quarter of Cab.
plates <- function(x, band) {
  constants <- unname(ccrtm:::data_prospect5[band - 399, ])
  n <- constants[2]
  k <- (x[, "Cab"] * (constants[3] + constants[4] / 4) +
    drop(x[, c("Cbrown", "Cw", "Cm"), drop = FALSE] %*% constants[5:7])) /
    x[, "N"]
  through <- (1 - k) * exp(-k) + k^2 * expint::expint_E1(k)
  top <- ccrtm:::ctav(40, n)
  t12 <- ccrtm:::ctav(90, n)
  r21 <- 1 - t12 / n^2
  inner <- through * (1 - r21) / (1 - (r21 * through)^2)
  t <- t12 * inner
  r <- 1 - t12 + r21 * through * t
  root <- sqrt((1 + r + t) * (1 + r - t) * (1 - r + t) * (1 - r - t))
  a <- (1 + r^2 - t^2 + root) / (2 * r)
  b <- ((1 - r^2 + t^2 + root) / (2 * t))^(x[, "N"] - 1)
  below <- a * (b^2 - 1) / (a^2 * b^2 - 1)
  entered <- top * inner / (1 - below * r)
  list(
    rho = 1 - top + r21 * through * top * inner + entered * below * t,
    tau = entered * b * (a^2 - 1) / (a^2 * b^2 - 1)
  )
}

# sail_geometry() for many canopies. Its coefficients are smooth in the leaf
# angle and the sun's, so they are computed on a grid and interpolated.
s2_canopy <- local({
  angles <- seq(30, 75, length.out = 10)
  suns <- seq(20, 60, by = 5)
  names <- c("ks", "ko", "bf", "sob", "sof")
  shares <- lapply(angles, ellipsoid_angles)
  grid <- sapply(suns, simplify = "array", function(sun) {
    sapply(
      shares, function(s) unlist(sail_geometry(s, 1, 0.01, sun, 10, 90)[names])
    )
  })
  basis <- function(knots, at) {
    matrix(
      apply(diag(length(knots)), 2, function(y) splinefun(knots, y)(at)),
      length(at)
    )
  }
  function(angle, lai, sun) {
    by_angle <- basis(angles, angle)
    each <- rep_len(seq_along(sun), length(angle))
    by_sun <- basis(suns, sun)[each, , drop = FALSE]
    g <- lapply(setNames(seq_along(names), names), function(k) {
      rowSums((by_angle %*% grid[k, , ]) * by_sun)
    })
    rate <- 200 * sqrt(tan(sun * pi / 180)^2 + tan(pi / 18)^2) / (g$ks + g$ko)
    depth <- cbind(-log1p(outer(expm1(-rate), 0:19 / 20)) / rate, 1)
    both <- lai * (-(g$ks + g$ko) * depth -
      sqrt(g$ks * g$ko) * expm1(-rate * depth) / rate)
    steps <- function(m) m[, -1, drop = FALSE] - m[, -21, drop = FALSE]
    c(g, list(
      lai = lai, both = exp(both[, 21]),
      lit = rowSums(steps(exp(both)) * steps(depth) / steps(both))
    ))
  }
})

# One point a row. A column `sun` is the sun's zenith angle, by default 30.
sentinel <- function(x) {
  sun <- if ("sun" %in% colnames(x)) x[, "sun"] else 30
  canopy <- s2_canopy(x[, "angle"], x[, "LAI"], sun)
  bands <- vapply(s2_bands, function(band) {
    optics <- plates(x, band)
    sail(optics$rho, optics$tau, x[, "soil"] * dry_soil[band - 399], canopy)
  }, numeric(nrow(x)))
  matrix(bands, nrow(x), dimnames = list(NULL, names(s2_bands)))
}

# The largest gap from ccrtm's leaf under sail_geometry(), one point at a time.
check_sentinel <- function(x) {
  max(abs(sentinel(x) - t(apply(x, 1, function(x) {
    optics <- leaf(c(x, Car = x[["Cab"]] / 4))[s2_bands - 399, ]
    canopy <- sail_geometry(
      ellipsoid_angles(x[["angle"]]), x[["LAI"]], 0.01, 30, 10, 90
    )
    sail(
      optics[, 1], optics[, 2], x[["soil"]] * dry_soil[s2_bands - 399], canopy
    )
  }))))
}

s2_prior <- function(n) {
  u <- matrix(runif(8 * n), n, dimnames = list(NULL, names(s2_lower)))
  t(s2_lower + (s2_upper - s2_lower) * t(u))
}

s2_outputs <- function(x) {
  chunks <- split(seq_len(nrow(x)), (seq_len(nrow(x)) - 1) %/% 1e4)
  do.call(
    rbind, lapply(chunks, function(rows) sentinel(x[rows, , drop = FALSE]))
  )
}

s2_observe <- function(outputs) {
  outputs + s2_sd(outputs) * rnorm(length(outputs))
}

s2_invert <- function(y, ...) {
  radis_invert(
    sentinel, y,
    lower = s2_lower, upper = s2_upper, noise = s2_noise, vectorized = TRUE, ...
  )
}

# A look-up table as one would write it for speed: the log weights of a few
# pixels are one matrix product, and only the rows that matter go further.
weighted_table <- function(x, outputs = s2_outputs(x)) {
  precision <- 1 / s2_sd(outputs)^2
  constant <- rowSums(log(precision / (2 * pi)) - outputs^2 * precision) / 2
  list(x = x, terms = cbind(-precision / 2, outputs * precision, constant))
}

table_means <- function(table, y) {
  chunks <- split(seq_len(nrow(y)), (seq_len(nrow(y)) - 1) %/% 16)
  do.call(rbind, lapply(chunks, function(rows) {
    some <- y[rows, , drop = FALSE]
    logs <- tcrossprod(table$terms, cbind(some^2, some, 1))
    t(vapply(seq_along(rows), function(i) {
      own <- logs[, i]
      top <- max(own)
      near <- which(own > top - 10)
      w <- exp(own[near] - top)
      drop(w %*% table$x[near, , drop = FALSE]) / sum(w)
    }, s2_lower))
  }))
}

# Log Z and its standard error from the true model alone. The table's rows,
# which cover every tail, are pooled with `n` draws from a Student t that is
# fitted to them on the probit scale.
brute_log_z <- function(table, y, n = 5e4, df = 6) {
  width <- s2_upper - s2_lower
  logs <- drop(table$terms %*% c(y^2, y, 1))
  near <- which(logs > max(logs) - 16)
  z <- qnorm(t((t(table$x[near, ]) - s2_lower) / width))
  fit <- cov.wt(z, exp(0.6 * (logs[near] - max(logs))))
  root <- chol(0.6 * fit$cov)
  drawn <- matrix(rnorm(8 * n), n) %*% root / sqrt(rchisq(n, df) / df)
  drawn <- t(t(drawn) + fit$center)
  outputs <- s2_outputs(t(s2_lower + width * t(pnorm(drawn))))
  z <- rbind(z, drawn)
  logs <- c(
    logs[near], colSums(dnorm(y, t(outputs), t(s2_sd(outputs)), log = TRUE))
  )
  far <- colSums(backsolve(root, t(z) - fit$center, transpose = TRUE)^2)
  over_prior <- lgamma(df / 2 + 4) - lgamma(df / 2) - 4 * log(df * pi) -
    sum(log(diag(root))) - (df / 2 + 4) * log1p(far / df) -
    rowSums(dnorm(z, log = TRUE))
  w <- exp(logs - max(logs)) / (nrow(table$x) + n * exp(over_prior))
  c(log_z = max(logs) + log(sum(w)), se = sqrt(sum(w^2)) / sum(w))
}
