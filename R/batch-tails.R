# A few dozen draws seldom reach a tail, so a member's spreads and quantiles
# come from its emulator, as far out as that was tested: see R/detail.R. Here
# the model is run at both ends of each axis of the emulated posterior. The
# emulator learns from those runs too, and if that moves its ends, they are
# tested in turn.

most_tail_rounds <- 6L

# An error in the log density that could move the end of a tail, and how many
# times as far out the next run then goes.
tail_surprise <- 1
tail_stride <- 1.5

# This outer share of a normal's mass holds 28% of its variance. A tail with
# much more gets so many more runs, until they show no more than this error,
# which would move its sd by a tenth.
heavy_tail <- list(mass = 0.05, variance = 0.55, runs = 3L, error = 0.2)

# An untested tail matters if it would widen an sd by this factor.
tail_widening <- 1.1

# The standard error of the log Z of a cloud in which to find the tails, and of
# one that is shown. The second puts a 95% interval's width within about 2%.
cloud_precision <- c(tails = 0.015, shown = 0.008)

# Clouds are megabytes each, so only this many are held.
clouds_at_once <- 64L

# A member that formats 1 or 2 finished does not say whether it was `tested`.
wants_tails <- function(member, estimate) {
  isFALSE(member$tested) && !isTRUE(member$astray) &&
    (member$n_tail_rounds %||% 0L) < most_tail_rounds &&
    is_confirmed(estimate) && length(estimate_doubts(estimate)) == 0L
}

# For each of `rows`, use(row, found), where `found` is what solve_block() gave
# for it, with the emulated posterior as `cloud`, as precise as its `purpose`.
over_clouds <- function(engine, rows, purpose, use, ...) {
  sampler <- engine$sampler
  groups <- in_groups(rows, clouds_at_once)
  unlist(recursive = FALSE, lapply(groups, function(rows) {
    found <- solve_block(
      engine, data_rows(sampler$data, rows),
      ess = 1000, precision = cloud_precision[[purpose]], draws = 100,
      clouds = TRUE, own = own_runs(sampler$problems[rows]),
      slack = pmin(misfit_slack(sampler, rows), slacks$usual), ...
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

# Every place where the model ran for a member. The noise's unknowns cost no
# runs, and nothing about them is emulated, so they count as tested throughout.
member_runs <- function(member, d) {
  points <- rbind(member$draws, member[["tests"]]$points)
  values <- c(drawn_values(member), member[["tests"]]$values)
  best <- rep(which.max(values), 2L)
  ends <- points[best, , drop = FALSE]
  ends[, -seq_len(d)] <- c(-Inf, Inf)
  list(points = rbind(points, ends), values = c(values, values[best]))
}

refine_member <- function(member, estimate, cloud, sampler) {
  refine_draws(
    estimate, true_draws(member, estimate), member_runs(member, sampler$d),
    cloud, sampler$space
  )
}

# The rows of the cloud that lie furthest out on each axis, if that is beyond
# what was tested. They have real density to spare, in case the emulator errs.
untested_ends <- function(member, estimate, cloud, sampler) {
  true <- true_draws(member, estimate)
  range <- tested_range(
    true, member_runs(member, sampler$d), cloud, sampler$space$periodic
  )
  real <- which(cloud$values > real_level(true) + tail_surprise)
  points <- cloud$points[real, seq_len(sampler$d), drop = FALSE]
  ends <- unique(real[extreme_rows(points)])
  ends[!within_range(cloud$points[ends, , drop = FALSE], range)]
}

# Where most of a variance lies in the outer few percent, it rests on the
# emulator all along that tail. These rows of the cloud divide it into equal
# parts.
heavy_tails <- function(cloud, sampler) {
  space <- sampler$space
  x <- space_to_user(space, cloud$points)[, space$free, drop = FALSE]
  w <- shares_of(cloud)
  unlist(lapply(which(!space$periodic[seq_len(sampler$d)]), function(j) {
    squares <- w * (x[, j] - sum(w * x[, j]))^2
    sorted <- order(x[, j])
    outer <- sorted[abs(cumsum(w[sorted]) - 0.5) > 0.5 - heavy_tail$mass / 2]
    share <- cumsum(squares[outer]) / sum(squares)
    if (isTRUE(max(share, 0) > heavy_tail$variance)) {
      parts <- seq_len(heavy_tail$runs) / (heavy_tail$runs + 1)
      outer[findInterval(parts * max(share), share) + 1L]
    }
  }))
}

# An emulator that cuts a tail short does so just past its last run, so it is
# shown the outputs well beyond the points `from`.
further_out <- function(from, cloud, space) {
  centre <- colSums(shares_of(cloud) * cloud$points)
  points <- t(centre + tail_stride * (t(from) - centre))
  points[log_prior_at(space, points) > -Inf, , drop = FALSE]
}

# A member is `tested` once this finds nothing to run. It is `astray` instead
# if its emulator has learnt so much since the draws that its integral is no
# longer their log Z. It then needs new ones.
tail_rounds <- function(engine, rows, n) {
  sampler <- engine$sampler
  over_clouds(engine, rows, "tails", function(row, found) {
    member <- sampler$problems[[row]]
    estimate <- member_estimate(member)
    cloud <- found$cloud
    heavy <- if (!isTRUE(member$heavy_tested)) heavy_tails(cloud, sampler)
    at <- union(untested_ends(member, estimate, cloud, sampler), heavy)
    # A heavy tail is suspect from the start.
    from <- member[["surprises"]] %||% cloud$points[heavy, , drop = FALSE]
    further <- further_out(from, cloud, sampler$space)
    points <- rbind(cloud$points[at, , drop = FALSE], further)
    if (nrow(points) == 0L) {
      detail <- refine_member(member, estimate, cloud, sampler)$detail
      astray <- is.null(detail)
      return(list(learnt = list(tested = !astray, astray = astray)))
    }
    list(
      points = utils::head(points, n[rows == row]),
      emulated = cloud$values[at], heavy = at %in% heavy
    )
  }, salt = nrow(sampler$store$x))
}

told_tails <- function(member, round, values) {
  gaps <- values[seq_along(round$emulated)] - round$emulated
  allowed <- ifelse(round$heavy, heavy_tail$error, tail_surprise)
  member$surprises <- round$points[which(gaps > allowed), , drop = FALSE]
  if (any(round$heavy)) {
    member$heavy_tested <- isTRUE(all(abs(gaps) < allowed))
  }
  member$n_tail_rounds <- (member$n_tail_rounds %||% 0L) + 1L
  with_tests(member, round$points, values)
}

# Doubts about what a member shows, given its `detail`.
tail_doubts <- function(member, estimate, detail, cloud, space) {
  if (is.null(detail)) {
    few <- is_confirmed(estimate) && estimate$ess < least_ess[["unconfirmed"]]
    return(if (few) {
      c(late = "Its draws are too few to give its spreads and quantiles.")
    })
  }
  whole <- list(
    draws = space_to_user(space, cloud$points), log_weights = cloud$log_weights
  )
  sds <- function(sample) {
    apply(sample$draws, 2L, weighted_sd, shares_of(sample))[1L, ]
  }
  if (isFALSE(member$tested) &&
    any(sds(whole) > tail_widening * sds(detail), na.rm = TRUE)) {
    c(growing = "It may have a long tail, which no run has tested.")
  }
}
