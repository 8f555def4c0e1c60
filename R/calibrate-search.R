# The search for modes: climbs from the best points of a design that grows for
# as long as the climbs disagree, and then guesses at mirror images.

searching <- list(
  # A peak with this much less log mass than the best cannot matter.
  margin = 10,
  # The search may take this share of the budget, and the second to finish.
  share = 0.65, last_share = 0.8,
  # More hits are needed for each doubling of the kinds, by the best fit's
  # quality.
  doubt = c(good = 0.5, unknown = 1.5, patterned = 1.5, misfit = 4),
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
    scout = new_scout(), climbs = list(), peaks = list(), hits = integer(),
    n_known = 0L,
    n_design = 0L, n_fresh = 0L, n_started = 0L, spent = 0L, last_news = 0L
  )
}

effort <- function(control) {
  if (identical(control$search, "thorough")) searching$thorough else 1
}

# The least effort is about what one mode costs to sample, which in few
# dimensions buys many climbs.
search_settled <- function(search, target, control) {
  times <- effort(control)
  if (length(search$peaks) == 0L) {
    FALSE
  } else if (is_confined(search, control)) {
    all(search$starts$used | search$starts$fresh)
  } else if (search$spent < times * (30 + 10 * target$d)) {
    FALSE
  } else if (isTRUE(search$scout$clear) && times == 1) {
    search$n_fresh >= 2L + (length(search$hits) == 1L)
  } else {
    climbs_agree(search, target$d, times) && !has_untried_hills(search, target)
  }
}

# The best fit must have been reached often enough: more often if there are many
# others, and if it leaves something in the data unexplained. A good fit that is
# hard to reach also stands once as long again has brought no news.
climbs_agree <- function(search, d, times) {
  kinds <- length(search$hits)
  found <- search$n_found
  needed <- 2 + log2(kinds) * searching$doubt[[search$quality]]
  if (search$quality == "misfit" && kinds > 4L) needed <- Inf
  quiet <- search$spent >= 2 * times * search$last_news
  agreed <- best_hits(search) >= times * floor(needed) & (found == 1L | quiet)
  outlasted <- all(search$quality == "good", quiet, search$n_fresh >= 20L)
  # Many climbs can agree on a fit that has lost the same part of the model.
  least <- switch(search$quality, good = 3, unknown = max(d, 3), 6 + 2 * d)
  (agreed | outlasted) & search$n_fresh >= times * max(least, 5 * (found - 1))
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
      patterned = best_hits(search) >= 4L && search$n_fresh >= 4 + target$d,
      misfit = FALSE
    ))
}

# The search, with the `points` to run next and their `job`, or with none.
search_ask <- function(search, target, runs, control, init) {
  search[c("points", "job")] <- NULL
  search <- take_known_runs(search, target, runs)
  if (length(search$starts$rows) + search$n_design == 0L) {
    size <- min((8 + 3 * target$d) * effort(control), control$max_evals / 4)
    if (identical(control$search, "local") && !is.null(init)) size <- 0
    points <- rbind(
      init, design_points(search$n_design, target, control$seed, size)
    )
    return(with_job(search, "design", points))
  }
  used <- control$n_evals / control$max_evals
  if (used > searching$share &&
    length(search$peaks) + length(search$climbs) > 0L) {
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
  if (control$search != "local" && scout_is_due(search, target)) {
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

# A run that is well above every peak shows that the search had not ended. It is
# climbed, and the scout goes out again.
reopen_search <- function(sampler, control) {
  search <- sampler$search
  if (control$n_evals >= searching$share * control$max_evals) {
    return(search)
  }
  target <- sampler$target
  runs <- sampler$runs
  heights <- vapply(sampler$regions, function(region) region$highest$height, 0)
  region <- sampler$regions[[which.max(heights)]]
  row <- region$highest$row
  u <- run_points(runs, row)
  v <- to_chart(target$chart, u)
  known <- max(vapply(search$peaks, function(peak) {
    peak$log_likelihood + chart_log_prior(target$space, target$chart, t(peak$v))
  }, 0))
  height <- region$highest$height + chart_log_jacobian(target$chart, v)
  if (height > known + searching$margin / 2 && !row %in% search$reopened) {
    climb <- new_climb(target, v[1L, ], run_outputs(runs, row)[, 1L], region$w)
    search$climbs <- c(
      search$climbs, list(c(climb, fresh = FALSE, kept = TRUE))
    )
    search$reopened <- c(search$reopened, row)
  }
  search
}

# When the budget ends the search, the climbs under way count for what they are.
# Those that are known to matter go on until it is `over`.
stop_climbs <- function(search, target, over) {
  first <- length(search$peaks) == 0L
  climbs <- search$climbs
  search$climbs <- list()
  for (climb in climbs) {
    begun <- length(climb$heights) > 0L
    matters <- climb$kept | first
    if (any(matters & !over, first & !begun)) {
      search$climbs <- c(search$climbs, list(climb))
      next
    }
    if (matters) search$cut_short <- TRUE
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
  log_prior <- log_prior +
    chart_log_jacobian(target$chart, do.call(rbind, points))
  search$climbs <- list()
  for (i in seq_along(climbs)) {
    at <- which(owner == i)
    search <- advance_climb(
      search, target, climbs[[i]], outputs[, at, drop = FALSE], log_prior[at]
    )
  }
  search
}

advance_climb <- function(search, target, climb, outputs, log_prior) {
  if (isTRUE(climb$unborn)) {
    if (true_log_likelihood(target, outputs, climb$w) + log_prior > -Inf) {
      born <- new_climb(target, climb$points[1L, ], outputs[, 1L], climb$w)
      search$climbs <- c(
        search$climbs, list(c(born, climb[c("fresh", "kept")]))
      )
    }
    return(search)
  }
  before <- climb$v
  climb <- climb_tell(climb, target, outputs, log_prior)
  if (length(search$peaks) > 0L && is.null(climb$end)) {
    joined <- if (!identical(before, climb$v)) {
      joined_peak(search, target, climb)
    }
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
