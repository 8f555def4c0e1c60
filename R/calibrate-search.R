# The search for modes: climbs from the best points of a design that grows for
# as long as the climbs disagree, and then guesses at mirror images.
#
# Peaks with the same outputs are one `kind` of fit. A climb from a fresh point
# of the design that reaches a kind is a hit for it.

searching <- list(
  # A peak with this much less log mass than the best cannot matter.
  margin = 10,
  # The search may take this share of the budget.
  share = 0.7,
  # A thorough search multiplies every demand by this.
  thorough = 4,
  most_at_once = 24L, most_candidates = 200L
)

new_search <- function(d) {
  list(
    starts = list(
      rows = integer(), v = matrix(0, 0L, d), height = numeric(),
      fresh = logical(), used = logical()
    ),
    climbs = list(), peaks = list(), hits = integer(), n_known = 0L,
    n_design = 0L, n_fresh = 0L, n_started = 0L, spent = 0L, last_news = 0L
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

effort <- function(control) {
  if (identical(control$search, "thorough")) searching$thorough else 1
}

# The climbs agree when the best fit has been reached often enough: more often
# if there are many others, and if it leaves something in the data unexplained.
# The least effort is about what one mode costs to sample, which in few
# dimensions buys many climbs.
search_settled <- function(search, target, control) {
  if (length(search$peaks) == 0L) {
    return(FALSE)
  }
  if (identical(control$search, "local") || isTRUE(search$trusted)) {
    return(length(search$climbs) == 0L && all(search$starts$used | search$starts$fresh))
  }
  kinds <- length(search$hits)
  needed <- 2 + log2(kinds) * switch(search$quality, good = 0.5, unknown = 1.5, 4)
  if (search$quality == "misfit" && kinds > 4L) needed <- Inf
  found <- search$n_found
  times <- effort(control)
  if (isTRUE(search[["scout"]]$clear) && times == 1) {
    return(search$n_fresh >= 2L + (length(search$hits) == 1L) &&
      search$spent >= 30 + 10 * target$d)
  }
  best_hits(search) >= times * floor(needed) &&
    search$n_fresh >= times * max(3, 5 * (found - 1)) &&
    search$spent >= max(times * (30 + 10 * target$d), (found > 1) * 2 * search$last_news)
}

# May a search that the budget ended still be believed?
search_credible <- function(search, target, control) {
  length(search$peaks) > 0L && (
    search_settled(search, target, control) ||
      (search$quality != "misfit" && search$n_fresh >= 2 * search$n_found &&
        best_hits(search) >= 2L - (search$quality == "good")))
}

# "misfit" if the noise cannot explain the residuals; "good" if a known noise
# does, or if they have lost the order that the data have; otherwise "unknown".
fit_quality <- function(target, peak) {
  noise <- target$noise
  n <- length(noise$rows)
  lag_one <- function(x) {
    x <- x - mean(x)
    sum(x[-1L] * x[-n]) / sum(x^2)
  }
  y <- c(noise$shape)[noise$rows]
  known <- target$q == 0L && can_simulate(noise)
  if (isTRUE(is_misfit(noise_chi_square(noise, peak$f, peak$x), n))) {
    "misfit"
  } else if (known || isTRUE(
    lag_one(y) > 0.5 && lag_one(y - peak$f[noise$rows]) < lag_one(y) - 0.4
  )) {
    "good"
  } else {
    "unknown"
  }
}

# The search, with the `points` to run next and their `job`, or with none.
search_ask <- function(search, target, runs, control, init) {
  search[c("points", "job")] <- NULL
  search <- take_known_runs(search, target, runs)
  asked <- function(points, job) c(search, list(points = points, job = job))
  local <- identical(control$search, "local")
  if (length(search$starts$rows) == 0L && search$n_design == 0L) {
    size <- min((8 + 3 * target$d) * effort(control), control$max_evals / 4)
    if (local && !is.null(init)) size <- 0
    return(asked(rbind(init, design_points(search, target, control, size)), "design"))
  }
  scouts <- !local && !isTRUE(search$trusted) && scout_is_due(search)
  within <- control$n_evals < searching$share * control$max_evals
  if (!within && length(search$peaks) + length(search$climbs) > 0L) {
    search <- stop_climbs(search, target)
    if (length(search$peaks) > 0L) {
      return(mirror_ask(search, target, control))
    }
  } else if (scouts && length(search$climbs) == 0L) {
    search <- scout_ask(search, target, runs)
    if (is.null(search[["points"]])) {
      search <- search_ask(search, target, runs, control, init)
    }
    return(search)
  } else if (!scouts && !search_settled(search, target, control)) {
    wanted <- design_wanted_now(search, control)
    if (wanted > 0) {
      return(asked(design_points(search, target, control, wanted), "design"))
    }
    search <- start_climbs(search, target, runs, control)
  } else if (!scouts) {
    search$climbs <- Filter(function(climb) climb$kept, search$climbs)
  }
  if (length(search$climbs) == 0L) {
    return(mirror_ask(search, target, control))
  }
  points <- do.call(rbind, lapply(search$climbs, `[[`, "points"))
  asked(from_chart(target$chart, points), "climb")
}

# The design keeps pace with the climbs, since a narrow peak is found sooner by
# a point that falls on it than by a climb from elsewhere.
design_wanted_now <- function(search, control) {
  size <- search$n_design
  if (!any(open_starts(search)) && length(search$climbs) == 0L) {
    return(max(size, 8))
  }
  if (search$n_fresh < 3L) {
    return(0)
  }
  share <- if (search$quality == "misfit") 1 else 0.3
  wanted <- share * (search$spent - size) - size
  if (wanted > size / 4) wanted else 0
}

# Draws from the prior. On an axis that spans orders of magnitude, every other
# one is even in the log.
design_points <- function(search, target, control, n) {
  n <- ceiling(n)
  at <- search$n_design + seq_len(n)
  u <- prior_starts(target$space, control$seed, max(at, 1L))[at, , drop = FALSE]
  chart <- target$chart
  box <- chart_box(chart)
  even <- cpp_sobol(max(at, 2L), target$d, control$seed + 1)
  logs <- which(chart$logs)
  rows <- which(at %% 2L == 0L)
  v <- to_chart(chart, u[rows, , drop = FALSE])
  for (j in logs) {
    v[, j] <- box$lower[j] + (box$upper[j] - box$lower[j]) * even[at[rows] / 2L, j]
  }
  moved <- from_chart(chart, v)
  before <- log_prior_at(target$space, u[rows, , drop = FALSE])
  likely <- log_prior_at(target$space, moved) > before - 2
  u[rows[likely], ] <- moved[likely, ]
  u
}

# Runs that came from elsewhere are starts too: their design, and their best.
take_known_runs <- function(search, target, runs) {
  rows <- setdiff(runs$given, seq_len(search$n_known))
  if (length(rows) == 0L) {
    return(search)
  }
  search$n_known <- max(rows)
  design <- run_kinds(runs)[rows] == "design"
  search$n_design <- search$n_design + sum(design)
  search$spent <- search$spent + sum(design)
  search$w <- NULL
  before <- length(search$starts$rows)
  search <- add_starts(search, target, runs, rows, design)
  starts <- search$starts
  at <- before + seq_along(rows)
  leads <- rows %in% runs$peaks | at == at[which.max(starts$height[at])]
  starts$used[at] <- starts$height[at] == -Inf | !(design | leads)
  search$starts <- starts
  search$trusted <- runs$settled
  search
}

add_starts <- function(search, target, runs, rows, fresh) {
  outputs <- run_outputs(runs, rows)
  u <- run_points(runs, rows)
  # One noise ranks them all. It is renewed until some run has any density.
  if (is.null(search[["w"]]) || !any(search$starts$height > -Inf)) {
    search$w <- first_noise(target, outputs[, seq_len(min(length(rows), 400L)), drop = FALSE])
  }
  v <- to_chart(target$chart, u)
  height <- true_log_likelihood(target, outputs, search[["w"]]) +
    chart_log_prior(target$space, target$chart, v)
  starts <- search$starts
  search$starts <- list(
    rows = c(starts$rows, rows), v = rbind(starts$v, v),
    height = c(starts$height, height), fresh = c(starts$fresh, fresh),
    used = c(starts$used, height == -Inf)
  )
  search
}

open_starts <- function(search) !search$starts$used

# The user's own points and earlier peaks come first. Then the best points that
# are higher than their nearest neighbours, as each may be on its own hill.
next_starts <- function(search, target, n) {
  starts <- search$starts
  open <- which(open_starts(search))
  open <- open[order(starts$fresh[open], -starts$height[open])]
  top <- order(-starts$height)[seq_len(min(length(starts$height), searching$most_candidates))]
  top <- top[starts$height[top] > -Inf]
  far <- as.matrix(stats::dist(starts$v[top, , drop = FALSE]))
  alone <- vapply(seq_along(top), function(i) {
    sum(far[i, ] <= min(far[i, seq_len(i - 1L)], Inf)) > 3L
  }, NA)
  leading <- top[alone & seq_along(top) <= max(length(starts$height) / 2, 1)]
  first <- !starts$fresh[open] | open %in% leading
  utils::head(c(open[first], open[!first]), n)
}

start_climbs <- function(search, target, runs, control) {
  alone <- identical(control$search, "local") || isTRUE(search$trusted)
  room <- if (alone) 1L else max(search$n_fresh %/% 3L, control$batch_size %/% target$d, 1L)
  room <- min(room, searching$most_at_once) - length(search$climbs)
  # Climbs start in groups, so that the starts are seldom ranked.
  if (room <= length(search$climbs) %/% 2L) {
    return(search)
  }
  numbers <- search$n_started + seq_len(room)
  hops <- numbers > 5L & numbers %% 3L == 0L & length(search$peaks) > 0L & !alone
  for (at in next_starts(search, target, sum(!hops))) {
    search$starts$used[at] <- TRUE
    f <- run_outputs(runs, search$starts$rows[at])[, 1L]
    climb <- new_climb(target, search$starts$v[at, ], f, search[["w"]])
    climb$fresh <- search$starts$fresh[at]
    climb$kept <- !climb$fresh
    search$climbs <- c(search$climbs, list(climb))
  }
  if (identical(control$search, "local")) search$starts$used[!search$starts$fresh] <- TRUE
  for (i in seq_len(sum(hops))) {
    search$climbs <- c(search$climbs, list(hop_from_best(search, target)))
  }
  search$n_started <- max(numbers)
  search
}

# A start that keeps much of the best fit: some of its parameters are drawn
# anew, which frees a part of the model that is stuck, or all are shaken, which
# leaves a small peak of a rugged model.
hop_from_best <- function(search, target) {
  best <- best_peak(search)
  d <- target$d
  box <- chart_box(target$chart)
  v <- if (stats::runif(1L) < 0.7) {
    drawn <- search$starts$v[sample.int(nrow(search$starts$v), 1L), ]
    looseness <- rowSums(best$spread^2)
    at <- sample.int(d, sample.int(ceiling(d / 2), 1L), prob = rank(looseness))
    replace(best$v, at, drawn[at])
  } else {
    best$v + stats::rnorm(d, 0, 0.3 * 10^-stats::runif(1L))
  }
  v <- pmin(pmax(v, (best$v + 9 * box$lower) / 10), (best$v + 9 * box$upper) / 10)
  list(points = t(v), w = best$w, fresh = FALSE, kept = FALSE, unborn = TRUE)
}

# When the budget ends the search, the climbs under way count for what they are.
stop_climbs <- function(search, target) {
  begun <- Filter(function(climb) length(climb$heights) > 0L, search$climbs)
  for (climb in begun) {
    climb$fresh <- FALSE
    search <- add_peak(search, target, end_climb(climb, "stuck"))
  }
  if (length(search$peaks) > 0L) search$climbs <- list()
  search
}

# `rows` are the runs at the search's points, with NA where the prior is zero.
search_tell <- function(search, target, runs, rows, log_prior, n_given) {
  search$spent <- search$spent + length(rows)
  if (search$job == "design") {
    fresh <- seq_along(rows) > n_given
    search$n_design <- search$n_design + sum(fresh)
    ran <- !is.na(rows)
    if (!any(ran)) {
      return(search)
    }
    before <- length(search$starts$rows)
    search <- add_starts(search, target, runs, rows[ran], fresh[ran])
    return(thin_given_starts(search, before + which(!fresh[ran])))
  }
  outputs <- run_outputs(runs, rows)
  if (search$job == "mirror") {
    return(mirror_tell(search, target, outputs))
  }
  if (search$job == "scout") {
    return(scout_tell(search, target, outputs, rows, log_prior))
  }
  climbs <- search$climbs
  points <- lapply(climbs, `[[`, "points")
  owner <- rep(seq_along(climbs), vapply(points, nrow, 1L))
  log_prior <- log_prior + chart_log_jacobian(target$chart, do.call(rbind, points))
  search$climbs <- list()
  for (i in seq_along(climbs)) {
    at <- which(owner == i)
    search <- advance_climb(
      search, target, climbs[[i]], outputs[, at, drop = FALSE], log_prior[at]
    )
  }
  search
}

# Of many points from the user, the best few are sure of a climb.
thin_given_starts <- function(search, given) {
  given <- given[order(-search$starts$height[given])]
  search$starts$fresh[given[-seq_len(4L)]] <- TRUE
  search
}

advance_climb <- function(search, target, climb, outputs, log_prior) {
  if (isTRUE(climb$unborn)) {
    if (true_log_likelihood(target, outputs, climb$w) + log_prior > -Inf) {
      born <- new_climb(target, climb$points[1L, ], outputs[, 1L], climb$w)
      search$climbs <- c(search$climbs, list(c(born, climb[c("fresh", "kept")])))
    }
    return(search)
  }
  before <- climb$v
  climb <- climb_tell(climb, target, outputs, log_prior)
  if (length(search$peaks) > 0L && is.null(climb$end)) {
    joined <- if (!identical(before, climb$v)) joined_peak(search, target, climb)
    if (!is.null(joined)) {
      return(count_hit(search, climb, search$peaks[[joined]]$kind))
    }
    gap <- search$top - climb_height(climb)
    if (is_hopeless(climb, gap)) climb <- end_climb(climb, "stuck")
    climb$kept <- climb$kept || gap < 0
  }
  if (is.null(climb$end)) {
    search$climbs <- c(search$climbs, list(climb))
    return(search)
  }
  add_peak(search, target, climb)
}

# Far below the best, and at this rate never to reach it.
is_hopeless <- function(climb, gap) {
  gap > 2 * searching$margin && climb$moved == 0 &&
    (recent_gain(climb, 2L) < gap / 20 ||
      (climb$hope < gap / 100 && recent_gain(climb, 1L) < gap / 5))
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
    if (near || (sum(error^2) < 0.1 * sum(expected^2) &&
      sum(astray^2) < 0.1 * sum(gap^2) && nrow(slopes) == target$d)) {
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
  peak$residual <- geometry_residual(target$noise, peak$geometry, peak$f)
  peak$mirrored <- isTRUE(climb$mirrored)
  twins <- which(abs(peak_field(search, "log_likelihood") - peak$log_likelihood) < 4)
  twins <- Filter(function(k) {
    output_distance(target$noise, search$peaks[[k]]$f, peak$f, peak$x) < 4 + target$d
  }, twins)
  same <- Find(function(k) {
    gap <- chart_gap(target$chart, peak$v, search$peaks[[k]]$v)
    sum((peak$root %*% gap)^2) < 4 + 2 * target$d
  }, twins)
  if (length(twins) == 0L) search$hits <- c(search$hits, 0L)
  peak$kind <- if (length(twins) > 0L) search$peaks[[twins[1L]]]$kind else length(search$hits)
  search <- count_hit(search, climb, peak$kind)
  if (!is.null(same)) {
    return(search)
  }
  peak$beside <- any(vapply(search$peaks[search$live], is_beside, NA, peak, target))
  if (!peak$mirrored && !peak$beside && length(twins) > 0L) {
    search$guesses <- search$guesses %||% mirror_guesses(target)
    peak$mirrored <- is_mirrored(search, target, peak, search$peaks[twins])
  }
  search$peaks <- c(search$peaks, list(peak))
  take_stock(search, target, length(twins) == 0L)
}

# On a thin ridge that bends, two climbs end far apart by its width, but close
# by each parameter's own spread.
is_beside <- function(other, peak, target) {
  gap <- chart_gap(target$chart, peak$v, other$v)
  abs(peak$log_likelihood - other$log_likelihood) < searching$margin &&
    all(gap^2 < 8 * (rowSums(peak$spread^2) + rowSums(other$spread^2)))
}

# What follows from the peaks, after a new one.
take_stock <- function(search, target, new_kind) {
  newest <- length(search$peaks)
  live <- live_peaks(search)
  search$live <- live
  search$top <- max(peak_field(search, "height"))
  if (live[1L] == newest) search$quality <- fit_quality(target, search$peaks[[newest]])
  # Peaks along one ridge, or that a mirror would find, are no news.
  weighty <- live_peaks(search, searching$margin / 2)
  found <- max(sum(!vapply(search$peaks[weighty], function(peak) {
    peak$mirrored || peak$beside
  }, NA)), 1L)
  if (found > max(search$n_found, 0L) || live[1L] == newest) {
    if (!search$peaks[[newest]]$mirrored) search$last_news <- search$spent
  }
  search$n_found <- found
  # What the scout made of the last peaks may not hold now.
  if (new_kind && isTRUE(search[["scout"]]$clear)) search$scout$clear <- FALSE
  for (k in setdiff(seq_len(newest), live)) search$peaks[[k]]$geometry <- NULL
  search
}
