# The search for modes: climbs from the best points of a design that grows for
# as long as the climbs disagree, and then guesses at mirror images.
#
# Peaks with the same outputs are one `kind` of fit. A climb from a fresh point
# of the design that reaches a kind is a hit for it.

searching <- list(
  # A peak with this much less log mass than the best cannot matter.
  margin = 10,
  # The search may take this share of the budget, and the second to finish.
  share = 0.65, last_share = 0.8,
  # More hits are needed for each doubling of the kinds, by the best fit's quality.
  doubt = c(good = 0.5, unknown = 1.5, misfit = 4),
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
    scout = new_scout(), climbs = list(), peaks = list(), hits = integer(), n_known = 0L,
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
  if (is_confined(search, control)) {
    return(all(search$starts$used | search$starts$fresh))
  }
  times <- effort(control)
  kinds <- length(search$hits)
  found <- search$n_found
  if (search$spent < times * (30 + 10 * target$d)) {
    return(FALSE)
  }
  if (isTRUE(search$scout$clear) && times == 1) {
    return(search$n_fresh >= 2L + (kinds == 1L))
  }
  if (has_untried_hills(search, target)) {
    return(FALSE)
  }
  needed <- 2 + log2(kinds) * searching$doubt[[search$quality]]
  if (search$quality == "misfit" && kinds > 4L) needed <- Inf
  # As long again has brought no news.
  quiet <- search$spent >= 2 * times * search$last_news
  agreed <- best_hits(search) >= times * floor(needed) && (found == 1L || quiet)
  (agreed || (search$quality == "good" && quiet && search$n_fresh >= 20L)) &&
    search$n_fresh >= times * max(3, 5 * (found - 1))
}

# In one or two dimensions the design shows the hills, and each of the high ones
# gets a climb.
has_untried_hills <- function(search, target) {
  if (target$d > length(scouting$resolving)) {
    return(FALSE)
  }
  leading <- leading_starts(search$starts, 0.12)
  any(!search$starts$used[leading]) ||
    any(vapply(search$climbs, function(climb) isTRUE(climb$start %in% leading), NA))
}

# Of the best `share` of the starts, those that are higher than their neighbours.
leading_starts <- function(starts, share) {
  n <- min(sum(starts$height > -Inf), searching$most_candidates)
  top <- order(-starts$height)[seq_len(n)]
  high <- seq_len(min(ceiling(share * length(starts$height)), n))
  top[high][leads_neighbours(starts$v[top, , drop = FALSE], high, 2L)]
}

# Does the search only climb from the starts that it was given?
is_confined <- function(search, control) {
  identical(control$search, "local") ||
    (isTRUE(search$trusted) && effort(control) == 1)
}

# May a search that the budget ended still be believed?
search_credible <- function(search, target, control) {
  if (length(search$peaks) == 0L || isTRUE(search$cut_short)) {
    return(FALSE)
  }
  search_settled(search, target, control) || (
    search$n_fresh >= 2 * search$n_found && switch(search$quality,
      good = TRUE,
      unknown = best_hits(search) >= min(length(search$hits) + 1L, 4L),
      misfit = FALSE
    ))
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
  if (length(search$starts$rows) + search$n_design == 0L) {
    size <- min((8 + 3 * target$d) * effort(control), control$max_evals / 4)
    if (identical(control$search, "local") && !is.null(init)) size <- 0
    points <- rbind(init, design_points(search$n_design, target, control$seed, size))
    return(with_job(search, "design", points))
  }
  used <- control$n_evals / control$max_evals
  if (used > searching$share && length(search$peaks) + length(search$climbs) > 0L) {
    search <- stop_climbs(search, target, used > searching$last_share)
  } else {
    search$cut_short <- NULL
    search <- widen_search(search, target, runs, control)
  }
  if (!is.null(search[["job"]])) {
    search
  } else if (length(search$climbs) > 0L) {
    points <- do.call(rbind, lapply(search$climbs, `[[`, "points"))
    with_job(search, "climb", from_chart(target$chart, points))
  } else if (length(search$peaks) == 0L) {
    widen_search(search, target, runs, control, TRUE)
  } else {
    mirror_ask(search, target, control)
  }
}

with_job <- function(search, job, points) {
  replace(search, c("job", "points"), list(job, points))
}

# A scout, more of the design, or more climbs, as the search needs.
widen_search <- function(search, target, runs, control, lost = FALSE) {
  if (!is_confined(search, control) && scout_is_due(search, target)) {
    if (length(search$climbs) > 0L) {
      return(search)
    }
    search <- scout_ask(search, target, runs, control$seed)
    if (!is.null(search[["job"]])) {
      return(search)
    }
  }
  if (search_settled(search, target, control)) {
    search$climbs <- Filter(function(climb) climb$kept, search$climbs)
    return(search)
  }
  wanted <- max(design_wanted_now(search), lost * 8)
  if (wanted > 0) {
    points <- design_points(search$n_design, target, control$seed, wanted)
    return(with_job(search, "design", points))
  }
  start_climbs(search, target, runs, control)
}

# The design keeps pace with the climbs, since a narrow peak is found sooner by
# a point that falls on it than by a climb from elsewhere.
design_wanted_now <- function(search) {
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

# The `n` points that follow `before` others. They are draws from the prior, but
# every third is even in the log of each axis that has one, if the prior allows.
design_points <- function(before, target, seed, n) {
  at <- before + seq_len(ceiling(n))
  third <- at %% 3L == 0L
  draws <- function(seed, at) {
    prior_starts(target$space, seed, max(at, 2L))[at, , drop = FALSE]
  }
  u <- matrix(0, length(at), target$d)
  u[!third, ] <- draws(seed, (at - at %/% 3L)[!third])
  if (!any(third)) {
    return(u)
  }
  at <- at[third] %/% 3L
  other <- (seed + 1) %% .Machine$integer.max
  drawn <- draws(other, at)
  chart <- target$chart
  box <- chart_box(chart)
  even <- t(cpp_sobol(max(at), length(target$space$names), other))[target$space$free, at, drop = FALSE]
  v <- to_chart(chart, drawn)
  v[, chart$logs] <- t(box$lower + (box$upper - box$lower) * even)[, chart$logs]
  moved <- from_chart(chart, v)
  likely <- log_prior_at(target$space, moved) > log_prior_at(target$space, drawn) - 2
  drawn[likely, ] <- moved[likely, ]
  u[third, ] <- drawn
  u
}

# A run that is well above every peak shows that the search had not ended. It is
# climbed, and the scout goes out again.
reopen_search <- function(search, target, runs, region) {
  row <- region$highest$row
  u <- run_points(runs, row)
  v <- to_chart(target$chart, u)
  known <- max(vapply(search$peaks, function(peak) {
    peak$log_likelihood + chart_log_prior(target$space, target$chart, t(peak$v))
  }, 0))
  height <- region$highest$height + chart_log_jacobian(target$chart, v)
  if (height > known + searching$margin / 2 && !row %in% search$reopened) {
    climb <- new_climb(target, v[1L, ], run_outputs(runs, row)[, 1L], region$w)
    search$climbs <- c(search$climbs, list(c(climb, fresh = FALSE, kept = TRUE)))
    search$reopened <- c(search$reopened, row)
  }
  search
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
  first <- !starts$fresh[open] | open %in% leading_starts(starts, 0.5)
  utils::head(c(open[first], open[!first]), n)
}

start_climbs <- function(search, target, runs, control) {
  alone <- is_confined(search, control)
  room <- if (alone) 1L else max(search$n_fresh %/% 3L, control$batch_size %/% target$d, 1L)
  room <- min(room, searching$most_at_once) - length(search$climbs)
  # Climbs start in groups, so that the starts are seldom ranked.
  if (room <= length(search$climbs) %/% 2L) {
    return(search)
  }
  numbers <- search$n_started + seq_len(room)
  hops <- numbers > 5L & numbers %% (3L - identical(search$quality, "misfit")) == 0L &
    length(search$peaks) > 0L & !alone
  for (at in next_starts(search, target, sum(!hops))) {
    search$starts$used[at] <- TRUE
    f <- run_outputs(runs, search$starts$rows[at])[, 1L]
    climb <- new_climb(target, search$starts$v[at, ], f, search[["w"]])
    climb$fresh <- search$starts$fresh[at]
    climb$kept <- !climb$fresh
    climb$start <- at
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
  v <- if (stats::runif(1L) < 0.8) {
    drawn <- search$starts$v[sample.int(nrow(search$starts$v), 1L), ]
    looseness <- rowSums(best$spread^2)
    size <- ceiling(d / 2 * sqrt(stats::runif(1L)))
    at <- if (stats::runif(1L) < 0.5) {
      sample.int(d, size, prob = rank(looseness)^2)
    } else {
      # A component's parameters mostly stand together.
      runs <- stats::embed(rank(looseness), size)
      sample.int(nrow(runs), 1L, prob = rowSums(runs)^3) + seq_len(size) - 1L
    }
    replace(best$v, at, drawn[at])
  } else {
    best$v + stats::rnorm(d, 0, 0.3 * 10^-stats::runif(1L))
  }
  v <- pmin(pmax(v, (best$v + 9 * box$lower) / 10), (best$v + 9 * box$upper) / 10)
  list(points = t(v), w = best$w, fresh = FALSE, kept = FALSE, unborn = TRUE)
}

# When the budget ends the search, the climbs under way count for what they are.
# Those that are known to matter go on until it is `over`.
stop_climbs <- function(search, target, over) {
  first <- length(search$peaks) == 0L
  climbs <- search$climbs
  search$climbs <- list()
  for (climb in climbs) {
    begun <- length(climb$heights) > 0L
    if ((!over && (climb$kept || first)) || (first && !begun)) {
      search$climbs <- c(search$climbs, list(climb))
      next
    }
    if (climb$kept || first) search$cut_short <- TRUE
    climb$fresh <- FALSE
    if (begun) search <- add_peak(search, target, end_climb(climb, "stuck"))
  }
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
  take_stock(search, target)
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
  search$n_apart <- sum(!peak_field(search, "beside") & !peak_field(search, "mirrored"))
  # What the scout made of the last peaks may not hold now.
  if (newest %in% weighty && !search$peaks[[newest]]$beside) {
    search$scout[c("clear", "round")] <- list(FALSE, 0L)
  }
  for (k in setdiff(seq_len(newest), live)) search$peaks[[k]]$geometry <- NULL
  search
}
