# The peaks that the search has found. Those with the same outputs are one
# `kind` of fit. A climb from a fresh point of the design that reaches a kind is
# a hit.

# Where a climb ended, with Laplace's approximation there. The box, and a slope
# that presses on it, limit an axis that the data leave free.
as_peak <- function(climb, target) {
  box <- climb$box
  slopes <- climb$geometry$slopes
  if (!is.finite(sum(slopes^2))) slopes <- climb$slopes
  gradient <- drop(climb$residual %*% climb$slopes) + climb$prior$gradient
  room <- ifelse(gradient > 0, box$upper - climb$v, climb$v - box$lower)
  pressed <- ifelse(abs(gradient) * room < 1, gradient^2, 0)
  width <- ifelse(target$chart$periodic, 1, pmin(box$upper - box$lower, 3))
  parts <- La.svd(rbind(
    slopes, chol(climb$prior$curvature + diag(12 / width^2 + pressed, target$d))
  ), nu = 0L)
  noise <- climb$noise$curvature + diag(1, target$q)
  height <- climb_height(climb)
  list(
    v = climb$v, f = climb$f, w = climb$noise$w, x = climb$x, height = height,
    log_likelihood = climb$log_likelihood, end = climb$end,
    root = parts$d * parts$vt, spread = t(parts$vt / parts$d),
    noise_curvature = noise, geometry = climb$geometry,
    log_mass = height + (target$d + target$q) / 2 * log(2 * pi) -
      sum(log(parts$d)) - c(determinant(noise)$modulus) / 2
  )
}

peak_field <- function(search, name) {
  vapply(search$peaks, function(peak) as.double(peak[[name]]), 0)
}

best_peak <- function(search) {
  search$peaks[[which.max(peak_field(search, "log_mass"))]]
}

# The peaks that may hold mass, heaviest first.
live_peaks <- function(search, margin = searching$margin) {
  mass <- peak_field(search, "log_mass")
  order(-mass)[seq_len(sum(mass > max(mass, -Inf) - margin))]
}

# How often a fresh climb has reached a fit about as good as the best.
best_hits <- function(search) {
  weighty <- live_peaks(search, searching$margin / 2)
  sum(search$hits[unique(peak_field(search, "kind")[weighty])])
}

# "misfit" if the noise cannot explain the residuals' size; "patterned" if they
# follow one another as it does not expect, as when a part of the model is lost;
# "good" if a known noise explains them, or they have lost the order that the
# data have; otherwise "unknown".
fit_quality <- function(target, peak) {
  noise <- target$noise
  n <- length(noise$rows)
  lag_one <- function(x) {
    x <- x - mean(x)
    sum(x[-1L] * x[-n]) / (sum(x^2) + 1e-300)
  }
  custom <- noise$family == "custom"
  gaps <- matrix(c(noise$shape) - peak$f)
  left <- lag_one(if (custom) {
    gaps[noise$rows]
  } else {
    whiten_changes(noise, noise_slopes(noise, peak$f, peak$x), gaps)
  })
  order <- lag_one(c(noise$shape)[noise$rows])
  holds <- c(
    misfit = is_misfit(noise_chi_square(noise, peak$f, peak$x), n),
    # What an autocorrelation would gain in log likelihood.
    patterned = left > 0.4 & -n / 2 * log1p(-left^2) > searching$margin,
    good = (target$q == 0L & !custom) | (order > 0.5 & left < order - 0.4),
    unknown = TRUE
  )
  names(which(holds))[1L]
}

count_hit <- function(search, climb, kind) {
  search$hits[kind] <- search$hits[kind] + climb$fresh
  search$n_fresh <- search$n_fresh + climb$fresh
  search
}

# A climb need not be finished once a known peak's linear model holds where it
# is: both the outputs and the way to the peak are then as that model says.
joined_peak <- function(search, target, climb) {
  for (k in search$live) {
    peak <- search$peaks[[k]]
    gap <- chart_gap(target$chart, climb$v, peak$v)
    if (sum(gap^2) > 0.25 || climb_height(climb) > peak$height) next
    slopes <- peak$geometry$slopes
    expected <- drop(slopes %*% gap)
    error <- geometry_residual(target$noise, peak$geometry, climb$f) -
      peak$residual + expected
    astray <- peak$spread %*% crossprod(peak$spread, drop(error %*% slopes))
    near <- sum((peak$root %*% gap)^2) < 4
    linear <- all(
      sum(error^2) < 0.1 * sum(expected^2), sum(astray^2) < 0.1 * sum(gap^2),
      nrow(slopes) == target$d
    )
    if (isTRUE(near | linear)) {
      return(k)
    }
  }
  NULL
}

add_peak <- function(search, target, climb) {
  peak <- as_peak(climb, target)
  if (!is.finite(peak$log_mass)) {
    search$n_fresh <- search$n_fresh + climb$fresh
    return(search)
  }
  twins <- twin_peaks(search, target, peak)
  if (length(twins) == 0L) search$hits <- c(search$hits, 0L)
  peak$kind <- c(vapply(twins, `[[`, 1L, "kind"), length(search$hits))[1L]
  search <- count_hit(search, climb, peak$kind)
  known <- vapply(twins, function(twin) {
    gap <- chart_gap(target$chart, peak$v, twin$v)
    sum((peak$root %*% gap)^2) < 4 + 2 * target$d
  }, NA)
  if (any(known)) {
    return(search)
  }
  peak$residual <- geometry_residual(target$noise, peak$geometry, peak$f)
  live <- search$peaks[search$live]
  peak$beside <- any(vapply(live, is_beside, NA, peak, target))
  peak$mirrored <- isTRUE(climb$mirrored)
  if (all(!peak$mirrored, !peak$beside, length(twins) > 0L)) {
    search$guesses <- search$guesses %||% mirror_guesses(target)
    peak$mirrored <- is_mirrored(search, target, peak, twins)
  }
  search$peaks <- c(search$peaks, list(peak))
  take_stock(search, target)
}

# The known peaks whose outputs are within the posterior's spread of this one's.
twin_peaks <- function(search, target, peak) {
  level <- abs(peak_field(search, "log_likelihood") - peak$log_likelihood) < 4
  Filter(function(other) {
    output_distance(target$noise, other$f, peak$f, peak$x) < 4 + target$d
  }, search$peaks[level])
}

# On a thin ridge that bends, two climbs end far apart by its width, but close
# by each parameter's own spread.
is_beside <- function(other, peak, target) {
  gap <- chart_gap(target$chart, peak$v, other$v)
  abs(peak$log_likelihood - other$log_likelihood) < searching$margin &&
    all(gap^2 < 8 * (rowSums(peak$spread^2) + rowSums(other$spread^2)))
}

# What follows from the peaks, after a new one.
take_stock <- function(search, target) {
  newest <- length(search$peaks)
  live <- live_peaks(search)
  search$live <- live
  search$top <- max(peak_field(search, "height"))
  if (live[1L] == newest) {
    search$quality <- fit_quality(target, search$peaks[[newest]])
  }
  # Peaks along one ridge, or that a mirror would find, are no news.
  weighty <- live_peaks(search, searching$margin / 2)
  found <- max(sum(!vapply(search$peaks[weighty], function(peak) {
    peak$mirrored || peak$beside
  }, NA)), 1L)
  if (found > max(search$n_found, 0L) || live[1L] == newest) {
    if (!search$peaks[[newest]]$mirrored) search$last_news <- search$spent
  }
  search$n_found <- found
  search$n_apart <- sum(
    !peak_field(search, "beside") & !peak_field(search, "mirrored")
  )
  # What the scout made of the last peaks may not hold now.
  if (newest %in% weighty && !search$peaks[[newest]]$beside) {
    search$scout[c("clear", "round")] <- list(FALSE, 0L)
  }
  for (k in setdiff(seq_len(newest), live)) search$peaks[[k]]$geometry <- NULL
  search
}
