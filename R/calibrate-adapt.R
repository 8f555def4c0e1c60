# Samples of the regions' emulated posteriors, to which their proposals are
# fitted. None of this runs the model.

log_shares <- function(regions) {
  log(pmax(relative_weights(vapply(regions, `[[`, 0, "log_mass")), 1e-12))
}

# The log density of all the proposals together.
regions_log_density <- function(regions, points, own = 0L) {
  shares <- log_shares(regions)
  log_sum_columns(lapply(seq_along(regions), function(k) {
    proposal <- regions[[k]]$proposal
    at <- seq_len(nrow(points))
    if (k != own) {
      # Even the heavy tails are nothing at a hundred standard deviations.
      z <- layer_axes(proposal$tails, to_chart(proposal$tails$chart, points))
      at <- which(rowSums(z^2) < 1e4)
    }
    out <- rep(-Inf, nrow(points))
    if (length(at) > 0L) {
      out[at] <- shares[k] +
        proposal_log_density(proposal, points[at, , drop = FALSE])
    }
    out
  }))
}

# Draws from region k's proposal where the prior allows, weighed by its
# emulator. A weight is a density plus `log_factor`, and their sum over `n` is
# its mass.
sample_region <- function(regions, k, target, n_blocks,
                          allowed = quadratic_limits$proposals) {
  region <- regions[[k]]
  drawn <- proposal_draw(region$proposal, n_blocks)
  kept <- which(is.finite(rowSums(drawn$points)))
  points <- wrap_periodic(target$joint, drawn$points[kept, , drop = FALSE])
  log_prior <- log_prior_at(target$joint, points)
  allowed <- log_prior > -Inf
  points <- points[allowed, , drop = FALSE]
  sample <- list(
    points = points, log_prior = log_prior[allowed],
    n = n_blocks * draws_per_block,
    block = drawn$block[kept][allowed], n_blocks = n_blocks,
    log_factor = log_shares(regions)[k] -
      regions_log_density(regions, points, k)
  )
  if (!is.null(region$local) && nrow(points) > 0L) {
    sample$log_chance <- log_chance_to_run(
      region, target, model_part(target, points)
    )
    quick <- isTRUE(region$local$quadratic$error < allowed)
    emulate <- if (quick) quadratic_log_likelihood else local_log_likelihood
    sample$emulated <- emulate(region$local, target, points) +
      sample$log_prior +
      sample$log_chance
  }
  sample$log_weights <- (sample$emulated %||% -Inf) + sample$log_factor
  sample$log_weights[is.na(sample$log_weights)] <- -Inf
  sample$log_mass <- log_total(sample$log_weights) - log(sample$n)
  sample$efficiency <- if (sample$log_mass > -Inf) {
    1 / sum(relative_weights(sample$log_weights)^2) / sample$n
  } else {
    0
  }
  sample
}

log_total <- function(logs) {
  top <- max(logs, -Inf)
  if (top > -Inf) top + log(sum(exp(logs - top))) else top
}

# The region, with its proposal fitted to a sample of it.
follow_sample <- function(region, target, sample) {
  size <- target$d + target$q
  if (sum(sample$log_weights > -Inf) < 4L * size + 8L) {
    return(region)
  }
  w <- tempered_weights(sample$log_weights, max(60, 20 * size))
  proposal <- region$proposal
  proposal$bent <- fit_layer(target, sample$points, w)
  outward <- sample$log_weights +
    log(tail_boost(proposal$bent, sample$points, w))
  region$reach <- 1 / sum(relative_weights(outward)^2) / sample$n
  proposal$tails <- fit_layer(
    target, sample$points, tempered_weights(outward, max(40, 12 * size))
  )
  proposal$plain <- replace(
    proposal$tails, c("bend", "mixture"),
    list(NULL, list(student(rep(1, size), 4L)))
  )
  region$proposal <- proposal
  region$w <- apply(noise_part(target, sample$points), 2L, function(axis) {
    stats::median(axis[systematic_picks(w, 101L)])
  })
  region$log_mass <- sample$log_mass
  region
}

# Fits the proposals to the emulators, until that stops paying. Returns the
# regions, and the last sample of each.
adapt_regions <- function(regions, target, most) {
  size <- target$d + target$q
  cheap <- vapply(regions, is_cheap, NA, quadratic_limits$proposals)
  # In many dimensions a bend has many terms, and needs more points.
  n_blocks <- if (all(cheap)) max(4L, size, size^2 %/% 5L) else max(4L, size)
  samples <- vector("list", length(regions))
  best <- idle <- numeric(length(regions))
  open <- seq_along(regions)
  for (refit in seq_len(most)) {
    for (k in open) {
      samples[[k]] <- sample_region(regions, k, target, n_blocks)
      if (refit == 1L && is_lost(regions[[k]], samples[[k]])) {
        regions[[k]]$traces <- regions[[k]]$traces + 1L
        traced <- replace(regions, k, list(trace_ridge(regions[[k]], target)))
        again <- sample_region(traced, k, target, n_blocks)
        if (again$efficiency > samples[[k]]$efficiency / 2) {
          regions <- traced
          samples[[k]] <- again
        }
      }
      regions[[k]] <- follow_sample(regions[[k]], target, samples[[k]])
    }
    now <- vapply(regions, function(region) region$reach %||% 0, 0)
    idle <- (idle + 1) * (now < 1.3 * best)
    best <- pmax(best, now)
    matters <- log_shares(regions) > log(1e-4) | refit < 3L
    patience <- c(4, 2, 1, 0)[findInterval(now, learning$reaches) + 1L]
    open <- intersect(open, which(idle < patience & matters))
    if (length(open) == 0L) break
  }
  list(regions = regions, samples = samples, finished = length(open) == 0L)
}

is_lost <- function(region, sample) {
  first <- is.null(region$reach)
  region$traces < learning$most_traces &&
    sample$efficiency < learning$lost[[2L - first]]
}

# A proposal that is nearly lost would creep along a thin ridge. Instead it
# starts from the whole of it, as traced by fitting the emulator to many noisy
# copies of its own output at the peak, each with a draw from the prior as its
# guess.
trace_ridge <- function(region, target) {
  n <- 60L * (target$d + 2L)
  d <- target$d
  chart <- replace(target$chart, "centre", list(region$top))
  box <- chart_box(chart)
  scores <- function(v) local_scores(region$local, from_chart(chart, v))
  start <- to_chart(chart, region$top)
  guess <- to_chart(chart, prior_starts(target$space, sample.int(1e6, 1L), n))
  precision <- 1 / apply(guess, 2L, stats::mad)^2
  v <- matrix(start, n, d, byrow = TRUE)
  guess <- guess - v
  level <- scores(v)
  errors <- matrix(stats::rnorm(length(level), 0, 1.2), n)
  nudges <- rbind(0, diag(1e-5, d)) %x% rep(1, n)
  for (part in c(0.25, 0.5, 0.75, 1, 1, 1, 1)) {
    values <- scores(v[rep(seq_len(n), d + 1L), , drop = FALSE] + nudges)
    here <- values[seq_len(n), , drop = FALSE]
    values <- (values - here[rep(seq_len(n), d + 1L), , drop = FALSE]) / 1e-5
    values[seq_len(n), ] <- level + part * errors - here
    pulls <- t((t(part * guess - v) + start) * precision)
    v <- v + cpp_newton_steps(values, precision, pulls)
    v <- t(pmin(pmax(t(v), box$lower - 0.2), box$upper + 0.2))
  }
  u <- from_chart(chart, v)
  fits <- rowSums((scores(v) - level)^2) < 6 * d + 20
  points <- cbind(
    u,
    noise_part(
      target, proposal_draw(region$proposal, n %/% 100L + 1L)$points
    )[seq_len(n), , drop = FALSE]
  )
  points <- points[which(fits & is.finite(rowSums(points))), , drop = FALSE]
  points <- points[log_prior_at(target$joint, points) > -Inf, , drop = FALSE]
  if (nrow(points) < 6L * ncol(points)) {
    return(region)
  }
  layer <- fit_layer(target, points, rep(1 / nrow(points), nrow(points)))
  region$proposal[c("bent", "tails")] <- list(layer, region$proposal$bent)
  region
}
