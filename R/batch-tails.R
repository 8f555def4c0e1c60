# A few dozen draws seldom reach a tail, so a problem's spreads and quantiles
# come from its emulator, as far out as that was tested: see R/detail.R. Here
# the model is run at both ends of each axis of the emulated posterior. The
# emulator learns from those runs too, and if they surprised it, its new ends
# are tested in turn.

most_tail_rounds <- 5L

# An error in the log density that could move the end of a tail, and how many
# times as far out the next run then goes.
tail_surprise <- 1
tail_stride <- 1.5

# Beyond a few dozen draws from a normal lies about a quarter of its variance. A
# tail with this share gets so many more runs.
heavy_tail <- list(share = 0.6, runs = 3L)

# An untested tail matters if it would widen an sd by this factor.
tail_widening <- 1.1

# The standard error of the log Z of a cloud in which to find the tails, and of
# one that is shown. The second puts a 95% interval's width within about 2%.
cloud_precision <- c(tails = 0.015, shown = 0.008)

# Clouds are megabytes each, so only this many are held.
clouds_at_once <- 64L

# A problem that formats 1 or 2 finished does not say whether it was `tested`.
wants_tails <- function(problem, estimate) {
  isFALSE(problem$tested) && !isTRUE(problem$astray) &&
    (problem$n_tail_rounds %||% 0L) < most_tail_rounds &&
    is_confirmed(estimate) && length(estimate_doubts(estimate)) == 0L
}

# For each of `rows`, use(row, found), where `found` is what solve_block() gave
# for it, with the emulated posterior as `cloud`, as precise as its `purpose`.
over_clouds <- function(engine, rows, purpose, use, ...) {
  sampler <- engine$sampler
  groups <- split(rows, (seq_along(rows) - 1L) %/% clouds_at_once)
  unlist(recursive = FALSE, lapply(unname(groups), function(rows) {
    found <- solve_block(
      engine, data_rows(sampler$data, rows),
      ess = 1000, precision = cloud_precision[[purpose]], draws = 100,
      clouds = TRUE, own = own_runs(sampler$problems[rows]),
      slack = pmin(misfit_slack(sampler, rows), 2), ...
    )
    lapply(seq_along(rows), function(i) {
      one <- lapply(found, function(x) {
        if (is.matrix(x)) x[i, , drop = FALSE] else x[i]
      })
      one$cloud <- c(found$draws[[i]]$cloud, list(log_mass = found$log_z[i]))
      use(rows[i], one)
    })
  }))
}

# Every place where the model ran for a problem. The noise's unknowns cost no
# runs, and nothing about them is emulated, so they count as tested throughout.
problem_runs <- function(problem, d) {
  points <- rbind(problem$draws, problem[["tests"]]$points)
  values <- c(drawn_values(problem), problem[["tests"]]$values)
  best <- rep(which.max(values), 2L)
  ends <- points[best, , drop = FALSE]
  ends[, -seq_len(d)] <- c(-Inf, Inf)
  list(points = rbind(points, ends), values = c(values, values[best]))
}

refine_problem <- function(problem, estimate, cloud, sampler) {
  refine_draws(
    estimate, true_draws(problem, estimate), problem_runs(problem, sampler$d),
    cloud, sampler$space
  )
}

# The rows of the cloud that lie furthest out on each axis, if that is beyond
# what was tested. They have real density to spare, in case the emulator errs.
untested_ends <- function(problem, estimate, cloud, sampler) {
  true <- true_draws(problem, estimate)
  range <- tested_range(
    true, problem_runs(problem, sampler$d), cloud, sampler$space$periodic
  )
  real <- which(cloud$values > real_level(true) + tail_surprise)
  points <- cloud$points[real, seq_len(sampler$d), drop = FALSE]
  ends <- unique(real[extreme_rows(points)])
  ends[!within_range(cloud$points[ends, , drop = FALSE], range)]
}

# Where most of a variance lies beyond the draws, it rests on the emulator all
# along that tail. These rows of the cloud divide it into equal parts.
heavy_tails <- function(problem, cloud, sampler) {
  space <- sampler$space
  x <- space_to_user(space, cloud$points)[, space$free, drop = FALSE]
  w <- shares_of(cloud)
  unlist(lapply(which(!space$periodic[seq_len(sampler$d)]), function(j) {
    u <- cloud$points[, j]
    squares <- w * (x[, j] - sum(w * x[, j]))^2
    drawn <- range(problem$draws[, j])
    beyond <- intersect(order(u), which(u < drawn[1L] | u > drawn[2L]))
    share <- cumsum(squares[beyond]) / sum(squares)
    if (isTRUE(max(share, 0) > heavy_tail$share)) {
      parts <- seq_len(heavy_tail$runs) / (heavy_tail$runs + 1)
      beyond[findInterval(parts * max(share), share) + 1L]
    }
  }))
}

# An emulator that cut a tail short would cut it again just past its new run, so
# it is shown the outputs well beyond that.
beyond_surprises <- function(problem, cloud, space) {
  centre <- colSums(shares_of(cloud) * cloud$points)
  from <- problem[["surprises"]] %||% cloud$points[0L, , drop = FALSE]
  points <- t(centre + tail_stride * (t(from) - centre))
  points[working_log_prior(space, points) > -Inf, , drop = FALSE]
}

# A problem is `astray` if its emulator has learnt so much since the draws that
# its integral is no longer their log Z. It then needs new ones.
tail_rounds <- function(engine, rows, n) {
  sampler <- engine$sampler
  over_clouds(engine, rows, "tails", function(row, found) {
    problem <- sampler$problems[[row]]
    estimate <- problem_estimate(problem)
    cloud <- found$cloud
    agrees <- !is.null(refine_problem(problem, estimate, cloud, sampler)$detail)
    ends <- untested_ends(problem, estimate, cloud, sampler)
    if (is.null(problem$n_tail_rounds)) {
      ends <- union(ends, heavy_tails(problem, cloud, sampler))
    }
    further <- beyond_surprises(problem, cloud, sampler$space)
    points <- rbind(further, cloud$points[ends, , drop = FALSE])
    if (nrow(points) == 0L) {
      return(list(learnt = list(tested = agrees, astray = !agrees)))
    }
    asked <- seq_len(min(nrow(points), n[rows == row]))
    list(
      points = points[asked, , drop = FALSE],
      emulated = c(rep(NA, nrow(further)), cloud$values[ends])[asked],
      last = agrees && length(asked) == nrow(points)
    )
  }, salt = nrow(sampler$store$x))
}

told_tails <- function(problem, round, values) {
  gaps <- values - round$emulated
  problem$tested <- round$last && isTRUE(all(abs(gaps) < tail_surprise))
  problem$surprises <- round$points[which(gaps > tail_surprise), , drop = FALSE]
  problem$n_tail_rounds <- (problem$n_tail_rounds %||% 0L) + 1L
  with_tests(problem, round$points, values)
}

# Doubts about what a problem shows, given its `detail`.
tail_doubts <- function(problem, estimate, detail, cloud, space) {
  if (is.null(detail)) {
    few <- is_confirmed(estimate) && estimate$ess < least_ess[["unconfirmed"]]
    return(if (few) {
      c(late = "The emulator has changed since these few draws confirmed it.")
    })
  }
  whole <- list(
    draws = space_to_user(space, cloud$points), log_weights = cloud$log_weights
  )
  sds <- function(sample) {
    apply(sample$draws, 2L, weighted_sd, shares_of(sample))[1L, ]
  }
  if (isFALSE(problem$tested) &&
    any(sds(whole) > tail_widening * sds(detail), na.rm = TRUE)) {
    c(growing = "It may have a long tail, which no run has tested.")
  }
}
