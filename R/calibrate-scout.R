# Scouting: climbs on an emulator through all the search's runs, which cost none.
# The model is run where they end, if that might be as high as the best peak, and
# the emulator is then fitted again. Where it is good, a scout that finds nothing
# more settles the search. Where it is not, only the true climbs count.

scouting <- list(
  most_nodes = 150L, most_rounds = 10L, n_starts = 8L, n_steps = 16L,
  at_once = 3L,
  # The emulator is of no use if its typical error is this share of the outputs'
  # spread, or this many noise levels where the climbs end.
  trusted_error = 0.6, trusted_levels = 10,
  # With several peaks, this many rounds run the model along the valleys.
  fills = 3L,
  # Ends of climbs that are closer than this are one.
  apart = 0.06
)

# A scout goes out after two climbs. One that failed goes again when the runs
# have doubled, but no longer once they far outnumber its nodes.
scout_is_due <- function(search) {
  scout <- search[["scout"]]
  search$n_fresh >= 2L &&
    length(search$peaks) > 0L && !isTRUE(scout$clear) &&
    search$spent >= (scout$resume %||% 0) && search$spent < 8 * scouting$most_nodes
}

scout_ask <- function(search, target, runs) {
  scout <- search[["scout"]] %||% list(round = 0L, fills = 0L)
  best <- best_peak(search)
  local <- if (scout$round < scouting$most_rounds) {
    scout_emulator(search, target, runs, best)
  }
  ends <- if (!is.null(local)) scout_ends(scout, target, local, best)
  if (is.null(ends) || stats::median(ends$error) > scouting$trusted_levels^2) {
    search$scout <- list(round = 0L, fills = 0L, resume = 2 * search$spent)
    return(search)
  }
  chosen <- promising_ends(search, target, ends)
  v <- ends$v[utils::head(chosen, scouting$at_once), , drop = FALSE]
  scout$tried <- rbind(scout$tried, v)
  u <- from_chart(target$chart, v)
  if ((length(search$hits) > 1L || search$quality != "good") && scout$fills < scouting$fills) {
    scout$fills <- scout$fills + 1L
    u <- rbind(u, valley_points(local, ends$paths, 3L * target$d))
  }
  scout[c("round", "tuning", "clear", "ends")] <- list(
    scout$round + 1L, local$tuning, nrow(u) == 0L, ends$v[chosen, , drop = FALSE]
  )
  search$scout <- scout
  if (nrow(u) > 0L) search[c("points", "job")] <- list(u, "scout")
  search
}

# The ends that are new and may be high, the most hopeful first. An error of the
# outputs lowers the fit by half its square, and shakes it.
promising_ends <- function(search, target, ends) {
  hope <- ends$height + ends$error / 2 + 2 * sqrt(ends$error)
  known <- rbind(
    do.call(rbind, lapply(search$peaks, `[[`, "v")), search$scout$tried
  )
  chosen <- integer()
  for (i in order(-hope)[seq_len(sum(hope > search$top - searching$margin))]) {
    gaps <- chart_gap(target$chart, t(known), ends$v[i, ])
    if (min(colSums(gaps^2)) > scouting$apart^2) {
      chosen <- c(chosen, i)
      known <- rbind(known, ends$v[i, ])
    }
  }
  chosen
}

# Of the rows of `u`, those at which the emulator knows least.
valley_points <- function(local, u, n) {
  survey <- list(u = u, covariance = local_covariance(local, u), count = 1)
  learning_points(survey, n)
}

# NULL if it is too poor to be of use.
scout_emulator <- function(search, target, runs, best) {
  u <- run_points(runs)
  v <- to_chart(target$chart, u)
  z <- t(chart_gap(target$chart, t(v), best$v))
  rows <- farthest_rows(z, scouting$most_nodes, scouting$apart / 2)
  peaks <- vapply(search$peaks, function(peak) {
    which.min(colSums(chart_gap(target$chart, t(v), peak$v)^2))
  }, 1L)
  rows <- unique(c(peaks, search$scout$rows, rows))
  outputs <- run_outputs(runs, rows)
  heights <- true_log_likelihood(target, outputs, best$w)
  tame <- which(heights > -Inf & tame_nodes(heights, 0L))
  if (length(tame) < 3L * target$d + 6L) {
    return(NULL)
  }
  local <- fit_local(
    target, u[rows[tame], , drop = FALSE], outputs[, tame, drop = FALSE],
    heights[tame], best$w, search$scout$tuning %||% first_tuning(target$chart)
  )
  design <- run_kinds(runs)[rows[tame]] == "design"
  error <- sqrt(stats::median(local$relative_errors[design]))
  if (isTRUE(error < scouting$trusted_error)) local
}

# Where the climbs end, from the last round's ends and from fresh points, with
# the emulator's squared `error` there. `paths` are likely points on the way.
scout_ends <- function(scout, target, local, best) {
  u <- design_points(
    list(n_design = 0L), target, list(seed = sample.int(1e6, 1L)), 256L
  )
  # The noise that suits the best peak would favour fits of its own sort, so each
  # of a few others picks some of the points.
  noises <- c(list(best$w), lapply(seq_len(2L * !is_least_squares(target$noise)), function(i) {
    best_noise(target, local_outputs(local, u[i, , drop = FALSE]), best$w)$w
  }))
  likely <- unique(unlist(lapply(noises, function(w) {
    points <- cbind(u, matrix(w, nrow(u), target$q, byrow = TRUE))
    order(-local_log_likelihood(local, target, points))[seq_len(48L / length(noises))]
  })))
  likely <- u[likely, , drop = FALSE]
  v <- to_chart(target$chart, likely)
  v <- rbind(
    utils::head(scout$ends, 2L),
    v[farthest_rows(t(t(v) - best$v), scouting$n_starts), , drop = FALSE]
  )
  ends <- lapply(seq_len(min(nrow(v), scouting$n_starts)), function(i) {
    emulated_climb(
      target, function(u) local_outputs(local, u), v[i, ], best$w,
      scouting$n_steps,
      tolerance = 0.5
    )
  })
  v <- do.call(rbind, lapply(ends, `[[`, "v"))
  paths <- unique(do.call(rbind, lapply(ends, `[[`, "path")))
  list(
    v = v, height = vapply(ends, climb_height, 0),
    error = diag(local_covariance(local, from_chart(target$chart, v))),
    paths = rbind(likely, from_chart(target$chart, paths))
  )
}

# A climb on `emulate`, which gives a column of outputs for each row of `u`.
emulated_climb <- function(target, emulate, v, w, most_steps, ...) {
  outputs_at <- function(v) emulate(from_chart(target$chart, v))
  climb <- new_climb(target, v, outputs_at(t(v))[, 1L], w, ...)
  climb$emulated <- TRUE
  for (step in seq_len(most_steps)) {
    log_prior <- if (!is.null(climb[["trial"]])) {
      chart_log_prior(target$space, target$chart, climb$points, climb$user_scale)
    }
    climb <- climb_tell(climb, target, outputs_at(climb$points), log_prior)
    climb$path <- rbind(climb$path, climb$v)
    if (!is.null(climb$end)) break
  }
  climb
}

# The best of the points is climbed in earnest if it is near the best peak's height.
scout_tell <- function(search, target, outputs, rows, log_prior) {
  search$scout$rows <- c(search$scout$rows, rows[!is.na(rows)])
  v <- to_chart(target$chart, search$points)
  w <- best_peak(search)$w
  found <- lapply(seq_along(rows), function(i) {
    climb <- new_climb(target, v[i, ], outputs[, i], w)
    climb$log_prior <- log_prior[i] + chart_log_jacobian(target$chart, v[i, , drop = FALSE])
    climb[c("fresh", "kept")] <- list(FALSE, TRUE)
    settle_noise(climb, target)
  })
  heights <- vapply(found, climb_height, 0)
  # While the emulator still learns, it may show a better start.
  margin <- if (length(rows) > scouting$at_once) 0 else searching$margin
  if (max(heights) > search$top - margin) {
    search$climbs <- found[which.max(heights)]
  }
  search
}
