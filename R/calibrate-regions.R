# A region is a mode or a stretch of ridge, with its own emulator and proposal.
# Regions may overlap: each answers for a point in proportion to its proposal's
# density there, times its share of the mass.

most_regions <- 16L

learning <- list(
  # A node is within this many standard deviations, beyond the usual distance.
  # Runs that were made for an emulator may be twice as far.
  reach = 4,
  # Runs go where these powers of the posterior are, so that its tails are checked.
  powers = c(0.7, 0.35), n_candidates = 300L,
  # An edge fails its test if a run within this depth, beyond the usual, is this
  # much higher than foreseen. One with a smaller squared error needs no test.
  edge_depth = 8, surprise = 1, sure_edge = 0.003,
  most_tries = 8L,
  # An emulator grows by at most this share of its nodes in a round.
  growth = 0.3,
  # A squared error counts for no more than this, as the weight is then lost.
  most_error = 4,
  # Proposals are fitted roughly while the emulator learns, and fully for draws.
  refits = c(rough = 2L, full = 12L),
  # A proposal is lost if less than this share of its draws is effective.
  lost = 0.03
)

new_region <- function(target, peak, k) {
  proposal <- peak_proposal(target, peak)
  chart <- lapply(target$wide_chart, `[`, seq_len(target$d))
  chart$centre <- proposal$peak$chart$centre[seq_len(target$d)]
  list(
    peak = k, proposal = proposal, log_mass = peak$log_mass, w = peak$w,
    top = chart$centre, tuning = first_tuning(chart), errors = numeric(),
    sizes = numeric()
  )
}

# The model's parameters in standard deviations of the region.
region_axes <- function(region, target, u, layer = region$proposal$bent) {
  points <- cbind(u, matrix(region$w, nrow(u), target$q, byrow = TRUE))
  z <- layer_axes(layer, to_chart(layer$chart, points))
  z[, target$q + seq_len(target$d), drop = FALSE]
}

# The distance from the region's bulk or tails, where 1 is their reach.
region_distance <- function(region, target, u) {
  squares <- lapply(region$proposal[c("bent", "tails")], function(layer) {
    rowSums(region_axes(region, target, u, layer)^2)
  })
  sqrt(pmin(squares$bent, 2 * squares$tails)) / (sqrt(target$d) + learning$reach)
}

# The region with its emulator brought up to date, if it has runs enough.
refit_region <- function(region, target, runs, most_nodes) {
  taught <- !is.null(region$testing)
  if (taught) region <- test_edge(region, target, runs)
  u <- run_points(runs)
  kinds <- run_kinds(runs)
  far <- region_distance(region, target, u)
  made <- kinds %in% c("learn", "draw")
  least <- 2L * target$d + 4L
  near <- far < 1 + made
  if (!is.null(region$local)) near <- near | rank(far) <= 2L * least
  rows <- which(near)
  rows <- sort(utils::head(rows[order(kinds[rows] != "learn", -rows)], most_nodes))
  # A few more draws are not worth a new fit.
  if (sum(!rows %in% region$rows) <= length(region$rows) / 6 * !taught) {
    return(region)
  }
  outputs <- run_outputs(runs, rows)
  ran <- !is.na(outputs[target$noise$rows[1L], ])
  # Differences and the last steps of climbs are too close to show any bend.
  spread <- ran & (made | kinds == "design")[rows]
  if (sum(ran) < least || (is.null(region$local) && sum(spread) < target$d + 2L)) {
    return(region)
  }
  region$rows <- rows
  region$fence <- new_fence(region, target, u[rows, , drop = FALSE], ran)
  u <- u[rows[ran], , drop = FALSE]
  outputs <- outputs[, ran, drop = FALSE]
  heights <- true_log_likelihood(target, outputs, region$w) +
    log_prior_at(target$space, u)
  region$tuning$chart$centre <- region$proposal$bent$chart$centre[seq_len(target$d)]
  region$highest <- list(row = rows[ran][which.max(heights)], height = max(heights))
  tame <- tame_nodes(heights, least)
  region$nodes <- rows[ran][tame]
  region$local <- fit_local(
    target, u[tame, , drop = FALSE], outputs[, tame, drop = FALSE], heights[tame],
    region$w, region$tuning
  )
  region$tuning <- region$local$tuning
  if (is.null(region$local$squares) && nrow(outputs) >= quadratic_limits$least_outputs) {
    region$local$quadratic <- fit_quadratic(region$local, target, region$local$bulk, region$w)
  }
  region
}

# Outputs that are wild beside the others, as at a pole, would swamp them.
tame_nodes <- function(heights, least) {
  drop <- max(heights) - heights
  usual <- stats::quantile(drop[drop < Inf], 0.75, names = FALSE)
  !(drop > 100 * (usual + 10) & drop < Inf) | rank(drop) <= least
}

# Failures mark off a part of the region only if they lie together. Scattered ones
# say nothing about the next point.
new_fence <- function(region, target, u, ran) {
  if (all(ran)) {
    return(NULL)
  }
  far <- as.matrix(stats::dist(region_axes(region, target, u))) + diag(Inf, nrow(u))
  together <- mean(!ran[max.col(-far[!ran, , drop = FALSE], "first")])
  if (sum(!ran) < 10L || together > 0.3 + 0.7 * mean(!ran)) list(u = u, ran = ran)
}

# The log chance that the model runs at all, by the nearest run of either sort.
log_chance_to_run <- function(region, target, u) {
  fence <- region$fence
  if (is.null(fence)) {
    return(0)
  }
  nodes <- region_axes(region, target, fence$u)
  z <- region_axes(region, target, u)
  nearest <- function(at, nodes) {
    closeness <- tcrossprod(cbind(z[at, , drop = FALSE], 1), cbind(2 * nodes, -rowSums(nodes^2)))
    best <- closeness[cbind(seq_along(at), max.col(closeness, "first"))]
    pmax(rowSums(z[at, , drop = FALSE]^2) - best, 1e-300)
  }
  in_pieces(nrow(z), nrow(nodes), function(at) {
    ratio <- nearest(at, nodes[fence$ran, , drop = FALSE]) /
      nearest(at, nodes[!fence$ran, , drop = FALSE])
    -log1p(ratio^2)
  })
}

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
      out[at] <- shares[k] + proposal_log_density(proposal, points[at, , drop = FALSE])
    }
    out
  }))
}

# Draws from region k's proposal where the prior allows, weighed by its emulator.
# A weight is a density plus `log_factor`, and their sum over `n` is its mass.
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
    points = points, log_prior = log_prior[allowed], n = n_blocks * draws_per_block,
    block = drawn$block[kept][allowed], n_blocks = n_blocks,
    log_factor = log_shares(regions)[k] - regions_log_density(regions, points, k)
  )
  if (!is.null(region$local) && nrow(points) > 0L) {
    sample$log_chance <- log_chance_to_run(region, target, model_part(target, points))
    quick <- isTRUE(region$local$quadratic$error < allowed)
    emulate <- if (quick) quadratic_log_likelihood else local_log_likelihood
    sample$emulated <- emulate(region$local, target, points) + sample$log_prior +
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
  outward <- sample$log_weights + log(tail_boost(proposal$bent, sample$points, w))
  region$reach <- 1 / sum(relative_weights(outward)^2) / sample$n
  proposal$tails <- fit_layer(
    target, sample$points, tempered_weights(outward, max(40, 12 * size))
  )
  proposal$plain <- replace(
    proposal$tails, c("bend", "mixture"), list(NULL, list(student(rep(1, size), 4L)))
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
      first <- is.null(regions[[k]]$reach)
      if (refit == 1L && samples[[k]]$efficiency < learning$lost * (1 + 3 * first)) {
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
    patience <- ifelse(now > 0.06, 1, ifelse(now > 0.02, 2, 4))
    open <- intersect(open, which(now < 0.15 & idle < patience & matters))
    if (length(open) == 0L) break
  }
  list(regions = regions, samples = samples, finished = length(open) == 0L)
}

# A proposal that is nearly lost would creep along a thin ridge. Instead it starts
# from the whole of it, as traced by fitting the emulator to many noisy copies of
# its own output at the peak, each with a draw from the prior as its guess.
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
  points <- cbind(u, noise_part(target, proposal_draw(region$proposal, n %/% 100L + 1L)$points)[seq_len(n), , drop = FALSE])
  points <- points[which(fits & is.finite(rowSums(points))), , drop = FALSE]
  points <- points[log_prior_at(target$joint, points) > -Inf, , drop = FALSE]
  if (nrow(points) < 6L * ncol(points)) {
    return(region)
  }
  layer <- fit_layer(target, points, rep(1 / nrow(points), nrow(points)))
  region$proposal[c("bent", "tails")] <- list(layer, region$proposal$bent)
  region
}

# The emulator's mean squared `error` over the region's posterior, and over its
# `edge`, with the candidates for more runs.
survey_region <- function(region, target, sample) {
  if (sample$log_mass == -Inf) {
    none <- sample$points[0L, , drop = FALSE]
    return(list(error = learning$most_error, edge = 0, u = none))
  }
  warm <- rowMeans(vapply(learning$powers, function(power) {
    tempered_weights(power * sample$emulated + sample$log_factor, 60)
  }, sample$emulated))
  picks <- systematic_picks(warm, learning$n_candidates)
  rows <- unique(picks)
  count <- tabulate(match(picks, rows))
  weight <- relative_weights(sample$log_weights[rows] - log(warm[rows] / count))
  points <- sample$points[rows, , drop = FALSE]
  u <- model_part(target, points)
  covariance <- local_covariance(region$local, u)
  errors <- diag(covariance) + region$local$left
  # A run that may fail is as uncertain as one that is poorly emulated.
  doubt <- rep_len(-expm1(sample$log_chance), nrow(sample$points))[rows]
  diag(covariance) <- diag(covariance) + doubt
  list(
    error = sum(weight * (pmin(errors, learning$most_error) + doubt / 2)),
    edge = stats::quantile(errors, 0.97, names = FALSE),
    u = u, covariance = covariance, count = count
  )
}

# An emulator that is too low at the edge of its posterior cuts off a ridge, and
# the draws would not show it. So the edge is trusted only once a round of runs
# has found nothing there that is well above what was foreseen.
test_edge <- function(region, target, runs) {
  rows <- find_runs(runs, region$testing)
  u <- region$testing[!is.na(rows), , drop = FALSE]
  region$testing <- NULL
  if (nrow(u) == 0L) {
    return(region)
  }
  log_prior <- log_prior_at(target$space, u)
  points <- cbind(u, matrix(region$w, nrow(u), target$q, byrow = TRUE))
  foreseen <- local_log_likelihood(region$local, target, points) + log_prior
  found <- log_prior +
    true_log_likelihood(target, run_outputs(runs, rows[!is.na(rows)]), region$w)
  matters <- found > region$highest$height - target$d - learning$edge_depth
  region$tested <- !any(matters & found > foreseen + learning$surprise)
  region
}

# One at a time, the candidate that removes most of the others' variance.
learning_points <- function(survey, n) {
  covariance <- survey$covariance
  chosen <- integer()
  for (i in seq_len(min(n, nrow(survey$u)))) {
    variance <- pmax(diag(covariance), 1e-300)
    # Errors far beyond the noise all count alike.
    worth <- survey$count / (variance + max(learning$most_error, stats::median(variance)))
    gains <- drop(worth %*% covariance^2) / variance
    gains[c(chosen, which(!is.finite(gains) | variance < 1e-6 * diag(survey$covariance)))] <- -1
    best <- which.max(gains)
    chosen <- c(chosen, best)
    if (gains[best] > 0) {
      covariance <- covariance - tcrossprod(covariance[, best]) / variance[best]
    }
  }
  survey$u[chosen, , drop = FALSE]
}

# The first runs of a region, spread over Laplace's approximation.
opening_points <- function(regions, k, target, try) {
  sample <- sample_region(regions, k, target, 2L)
  u <- model_part(target, sample$points)
  z <- region_axes(regions[[k]], target, u)
  far <- sqrt(rowSums(z^2))
  inside <- which(far < (sqrt(target$d) + 1.5) * 0.8^(try - 1L) | rank(far) < 20)
  u[inside[farthest_rows(z[inside, , drop = FALSE], 2L * target$d + 4L)], , drop = FALSE]
}

# Rows that are each as far as can be from those before, and from the origin.
farthest_rows <- function(z, n, least = 0) {
  z <- t(z)
  distance <- colSums(z^2)
  chosen <- integer(min(n, ncol(z)))
  for (i in seq_along(chosen)) {
    if (max(distance) < least^2) break
    chosen[i] <- which.max(distance)
    distance <- pmin(distance, colSums((z - z[, chosen[i]])^2))
    distance[chosen[i]] <- -1
  }
  chosen[chosen > 0L]
}

# The peaks that need a region and have none. One that is beside a peak
# that has one may lie on the same ridge, so it waits until that is `learnt`,
# and needs a region only if the proposals then pass it by.
unserved_peaks <- function(search, regions, target, learnt) {
  served <- vapply(regions, `[[`, 0L, "peak")
  mass <- peak_field(search, "log_mass")
  total <- if (learnt) log_total(vapply(regions, `[[`, 0, "log_mass")) else max(mass)
  wanted <- integer()
  for (k in setdiff(order(-mass), served)) {
    peak <- search$peaks[[k]]
    if (mass[k] < total - searching$margin + 2 * learnt) break
    needed <- if (learnt) {
      is_passed_by(peak, regions, target, total)
    } else {
      mass[k] > total - searching$margin / 2 &&
        !any(vapply(search$peaks[c(served, wanted)], is_beside, NA, peak, target))
    }
    if (needed) wanted <- c(wanted, k)
  }
  wanted
}

# A proposal is thinner at a corner of the box, and the more so in many dimensions.
is_passed_by <- function(peak, regions, target, log_z) {
  point <- t(c(from_chart(target$chart, peak$v), peak$w))
  point <- wrap_periodic(target$joint, point)
  peak$log_likelihood + log_prior_at(target$joint, point) - log_z -
    regions_log_density(regions, point) > log(10) + log(2) * ncol(point)
}
