# A region is a mode or a stretch of ridge, with its own emulator and proposal.
# Regions may overlap: each answers for a point in proportion to its proposal's
# density there, times its share of the mass.

most_regions <- 16L

learning <- list(
  # A node is within this many standard deviations, beyond the usual distance.
  # Runs that were made for an emulator may be twice as far.
  reach = 4,
  # Runs go where these powers of the posterior are, so that its tails are
  # checked.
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
  # The more of the tails' draws are effective, the fewer refits may bring no
  # gain before they end: four, two, one and none.
  reaches = c(0.02, 0.06, 0.15),
  # A proposal is lost if less than this share of its draws is effective.
  lost = c(at_first = 0.12, later = 0.03), most_traces = 4L
)

new_region <- function(target, peak, k) {
  proposal <- peak_proposal(target, peak)
  chart <- lapply(target$wide_chart, `[`, seq_len(target$d))
  chart$centre <- proposal$peak$chart$centre[seq_len(target$d)]
  list(
    peak = k, proposal = proposal, log_mass = peak$log_mass, w = peak$w,
    top = chart$centre, tuning = first_tuning(chart), errors = numeric(),
    sizes = numeric(), traces = 0L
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
  sqrt(pmin(squares$bent, 2 * squares$tails)) /
    (sqrt(target$d) + learning$reach)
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
  rows <- sort(
    utils::head(rows[order(kinds[rows] != "learn", -rows)], most_nodes)
  )
  # A few more draws are not worth a new fit.
  if (sum(!rows %in% region$rows) <= length(region$rows) / 6 * !taught) {
    return(region)
  }
  outputs <- run_outputs(runs, rows)
  ran <- !is.na(outputs[target$noise$rows[1L], ])
  # Differences and the last steps of climbs are too close to show any bend.
  spread <- ran & (made | kinds == "design")[rows]
  if (sum(ran) < least ||
    (is.null(region$local) && sum(spread) < target$d + 2L)) {
    return(region)
  }
  region$rows <- rows
  region$fence <- new_fence(region, target, u[rows, , drop = FALSE], ran)
  u <- u[rows[ran], , drop = FALSE]
  outputs <- outputs[, ran, drop = FALSE]
  heights <- true_log_likelihood(target, outputs, region$w) +
    log_prior_at(target$space, u)
  centre <- region$proposal$bent$chart$centre
  region$tuning$chart$centre <- centre[seq_len(target$d)]
  region$highest <- list(
    row = rows[ran][which.max(heights)], height = max(heights)
  )
  tame <- tame_nodes(heights, least)
  region$nodes <- rows[ran][tame]
  region$local <- fit_local(
    target, u[tame, , drop = FALSE], outputs[, tame, drop = FALSE],
    heights[tame],
    region$w, region$tuning
  )
  region$tuning <- region$local$tuning
  if (is.null(region$local$squares) &&
    nrow(outputs) >= quadratic_limits$least_outputs) {
    region$local$quadratic <- fit_quadratic(
      region$local, target, region$local$bulk, region$w
    )
  }
  region
}

# Outputs that are wild beside the others, as at a pole, would swamp them.
tame_nodes <- function(heights, least) {
  drop <- max(heights) - heights
  usual <- stats::quantile(drop[drop < Inf], 0.75, names = FALSE)
  !(drop > 100 * (usual + 10) & drop < Inf) | rank(drop) <= least
}

# Failures mark off a part of the region only if they lie together. Scattered
# ones say nothing about the next point.
new_fence <- function(region, target, u, ran) {
  if (all(ran)) {
    return(NULL)
  }
  far <- as.matrix(stats::dist(region_axes(region, target, u))) +
    diag(Inf, nrow(u))
  together <- mean(!ran[max.col(-far[!ran, , drop = FALSE], "first")])
  if (sum(!ran) < 10L || together > 0.3 + 0.7 * mean(!ran)) {
    list(u = u, ran = ran)
  }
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
    closeness <- tcrossprod(
      cbind(z[at, , drop = FALSE], 1), cbind(2 * nodes, -rowSums(nodes^2))
    )
    best <- closeness[cbind(seq_along(at), max.col(closeness, "first"))]
    pmax(rowSums(z[at, , drop = FALSE]^2) - best, 1e-300)
  }
  in_pieces(nrow(z), nrow(nodes), function(at) {
    ratio <- nearest(at, nodes[fence$ran, , drop = FALSE]) /
      nearest(at, nodes[!fence$ran, , drop = FALSE])
    -log1p(ratio)
  })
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
  diag(covariance) <- diag(covariance) + 4 * doubt * (1 - doubt)
  list(
    error = sum(weight * (pmin(errors, learning$most_error) + doubt)),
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
    worth <- survey$count /
      (variance + max(learning$most_error, stats::median(variance)))
    gains <- drop(worth %*% covariance^2) / variance
    gains[c(
      chosen,
      which(!is.finite(gains) | variance < 1e-6 * diag(survey$covariance))
    )] <- -1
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
  inside <- which(
    far < (sqrt(target$d) + 1.5) * 0.8^(try - 1L) | rank(far) < 20
  )
  u[inside[farthest_rows(
    z[inside, , drop = FALSE], 2L * target$d + 4L
  )], , drop = FALSE]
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
  total <- if (learnt) {
    log_total(vapply(regions, `[[`, 0, "log_mass"))
  } else {
    max(mass)
  }
  wanted <- integer()
  for (k in setdiff(order(-mass), served)) {
    peak <- search$peaks[[k]]
    if (mass[k] < total - searching$margin + 2 * learnt) break
    needed <- if (learnt) {
      is_passed_by(peak, regions, target, total)
    } else {
      mass[k] > total - searching$margin / 2 &&
        !any(
          vapply(search$peaks[c(served, wanted)], is_beside, NA, peak, target)
        )
    }
    if (needed) wanted <- c(wanted, k)
  }
  wanted
}

# A proposal is thinner at a corner of the box, and the more so in many
# dimensions.
is_passed_by <- function(peak, regions, target, log_z) {
  point <- t(c(from_chart(target$chart, peak$v), peak$w))
  point <- wrap_periodic(target$joint, point)
  peak$log_likelihood + log_prior_at(target$joint, point) - log_z -
    regions_log_density(regions, point) > log(10) + log(2) * ncol(point)
}
