# Where the search's climbs start: the design, the user's points, earlier runs,
# and hops from the best peak.

# In one or two dimensions the design shows the hills, and each of the high ones
# gets a climb.
has_untried_hills <- function(search, target) {
  if (target$d > length(scouting$resolving)) {
    return(FALSE)
  }
  leading <- leading_starts(search$starts, 0.12)
  any(!search$starts$used[leading]) ||
    any(
      vapply(
        search$climbs, function(climb) isTRUE(climb$start %in% leading), NA
      )
    )
}

# Of the best `share` of the starts, those that are higher than their
# neighbours.
leading_starts <- function(starts, share) {
  n <- min(sum(starts$height > -Inf), searching$most_candidates)
  top <- order(-starts$height)[seq_len(n)]
  high <- seq_len(min(ceiling(share * length(starts$height)), n))
  top[high][leads_neighbours(starts$v[top, , drop = FALSE], high, 2L)]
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
  even <- t(
    cpp_sobol(max(at), length(target$space$names), other)
  )[target$space$free, at, drop = FALSE]
  v <- to_chart(chart, drawn)
  v[, chart$logs] <- t(box$lower + (box$upper - box$lower) * even)[, chart$logs]
  moved <- from_chart(chart, v)
  likely <- log_prior_at(target$space, moved) >
    log_prior_at(target$space, drawn) - 2
  drawn[likely, ] <- moved[likely, ]
  u[third, ] <- drawn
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
    search$w <- first_noise(
      target, outputs[, seq_len(min(length(rows), 400L)), drop = FALSE]
    )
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
  room <- if (alone) {
    1L
  } else {
    max(search$n_fresh %/% 3L, control$batch_size %/% target$d, 1L)
  }
  room <- min(room, searching$most_at_once) - length(search$climbs)
  # Climbs start in groups, so that the starts are seldom ranked.
  if (room <= length(search$climbs) %/% 2L) {
    return(search)
  }
  numbers <- search$n_started + seq_len(room)
  hops <- numbers > 5L &
    numbers %% (3L - any(search$quality %in% c("misfit", "patterned"))) == 0L &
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
  if (identical(control$search, "local")) {
    search$starts$used[!search$starts$fresh] <- TRUE
  }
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
  v <- pmin(
    pmax(v, (best$v + 9 * box$lower) / 10), (best$v + 9 * box$upper) / 10
  )
  list(points = t(v), w = best$w, fresh = FALSE, kept = FALSE, unborn = TRUE)
}

# Of many points from the user, the best few are sure of a climb.
thin_given_starts <- function(search, given) {
  given <- given[order(-search$starts$height[given])]
  search$starts$fresh[given[-seq_len(4L)]] <- TRUE
  search
}

# Does each row `at` of `v` come before all of its `k` nearest neighbours?
leads_neighbours <- function(v, at, k) {
  v <- t(v)
  vapply(at, function(i) {
    far <- colSums((v - v[, i])^2)
    sum(far <= min(far[seq_len(i - 1L)], Inf)) > k + 1L
  }, NA)
}
