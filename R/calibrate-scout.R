# Scouting: climbs on an emulator through all the search's runs, which cost
# none. The model is run where they end, if that might be as high as the best
# peak, and the emulator is then fitted again. Where it is good, a scout that
# finds nothing more settles the search. Where it is not, only the true climbs
# count.

scouting <- list(
  # With more, the runs of a search are too sparse to show where to look.
  most_parameters = 6L,
  # Rounds without a new peak, and what each may do.
  most_rounds = 10L, n_starts = 6L, n_steps = 16L, at_once = 3L,
  # The emulator's typical error, as a share of the outputs' spread, if it is
  # sharp. One that is only rough serves where the fit leaves doubt, if its
  # errors are a few noise levels.
  sharp = 0.1, rough = 0.6, rough_levels = 10,
  # In one or two dimensions, a design of this size can resolve many hills.
  resolving = c(128L, 256L),
  # Where the fit leaves doubt, so many rounds also run points along the
  # valleys.
  fills = 3L,
  # The nodes beyond the design, and how far apart they must be.
  most_nodes = 110L, apart = 0.03, latest = 1200L
)

new_scout <- function(resume = 0) list(round = 0L, fills = 0L, resume = resume)

# A scout goes out after two climbs, or after those from an earlier search's
# peaks. One that failed goes again when the runs have grown by half, but not
# once they far outnumber its nodes.
scout_is_due <- function(search, target) {
  scout <- search$scout
  ready <- search$n_fresh >= 2L ||
    (isTRUE(search$trusted) && all(search$starts$used | search$starts$fresh))
  all(
    ready, target$d <= scouting$most_parameters, length(search$peaks) > 0L,
    !isTRUE(scout$clear), search$spent >= scout$resume,
    search$spent < scouting$latest
  )
}

scout_ask <- function(search, target, runs, seed) {
  best <- best_peak(search)
  doubt <- search$n_apart > 1L || search$quality != "good"
  local <- if (search$scout$round < scouting$most_rounds) {
    scout_emulator(search, target, runs, best)
  }
  error <- local$relative_error %||% Inf
  size <- search$n_design
  more <- min(size, scouting$resolving[target$d] - size)
  if (isTRUE(error > scouting$sharp & more > 0)) {
    return(with_job(search, "design", design_points(size, target, seed, more)))
  }
  ends <- trusted_ends(search, target, local, error, doubt)
  if (is.null(ends)) {
    search$scout <- new_scout(1.5 * search$spent)
    return(search)
  }
  fill <- all(
    doubt, error > scouting$sharp / 3, search$scout$fills < scouting$fills
  )
  valleys <- if (fill) valley_points(target, local, best)
  search$scout$tuning <- local$tuning
  search <- send_scout(search, target, ends, valleys)
  # A rough emulator cannot vouch for a fit that is plainly wanting. A custom
  # noise may well expect a pattern.
  wanting <- search$quality %in%
    c("misfit", if (target$noise$family != "custom") "patterned")
  if (all(search$scout$clear, wanting, error > scouting$sharp)) {
    search$scout <- new_scout(Inf)
  }
  search
}

trusted_ends <- function(search, target, local, error, doubt) {
  if (error >= if (doubt) scouting$rough else scouting$sharp) {
    return(NULL)
  }
  ends <- scout_ends(search, target, local, best_peak(search))
  close <- stats::median(ends$error) < scouting$rough_levels^2
  if (error < scouting$sharp || isTRUE(close)) ends
}

send_scout <- function(search, target, ends, valleys) {
  scout <- search$scout
  chosen <- promising_ends(search, target, ends)
  now <- utils::head(chosen, scouting$at_once + search$n_found - 1L)
  v <- ends$v[now, , drop = FALSE]
  u <- rbind(from_chart(target$chart, v), valleys)
  scout[c("round", "fills", "clear", "ends", "tried", "n_ends")] <- list(
    scout$round + 1L, scout$fills + !is.null(valleys), nrow(u) == 0L,
    ends$v[chosen, , drop = FALSE], rbind(scout$tried, v), length(now)
  )
  search$scout <- scout
  if (nrow(u) > 0L) with_job(search, "scout", u) else search
}

# The ends that are new and may be high, the most hopeful first. An error of the
# outputs lowers the fit by half its square, shakes it, and moves its peak.
promising_ends <- function(search, target, ends) {
  hope <- ends$height + ends$error / 2 + 2 * sqrt(ends$error)
  known <- rbind(
    do.call(rbind, lapply(search$peaks, `[[`, "v")), search$scout$tried
  )
  chosen <- integer()
  for (i in order(-hope)[seq_len(sum(hope > search$top - searching$margin))]) {
    gaps <- chart_gap(target$chart, t(known), ends$v[i, ])
    spread <- ends$spread[i, ]
    near <- pmax(
      pmin(spread * (3 + sqrt(ends$error[i])), 2 * scouting$apart), 2 * spread
    )
    if (all(colSums(abs(gaps) > near) > 0L)) {
      chosen <- c(chosen, i)
      known <- rbind(known, ends$v[i, ])
    }
  }
  chosen
}

# The emulator's best points with one parameter held far to either side of the
# best peak. They lie in the valleys that lead away from it.
valley_points <- function(target, local, best) {
  v <- to_chart(
    target$chart, design_points(0L, target, sample.int(1e6, 1L), 12L)
  )
  ends <- apply(v, 2L, range)
  points <- lapply(seq_along(ends), function(i) {
    j <- col(ends)[i]
    emulated_climb(
      target, function(u) local_outputs(local, u), replace(best$v, j, ends[i]),
      best$w, scouting$n_steps %/% 2L,
      tolerance = 1, held = j
    )$v
  })
  from_chart(target$chart, do.call(rbind, points))
}

# NULL if there are too few runs.
scout_emulator <- function(search, target, runs, best) {
  u <- run_points(runs)
  v <- t(to_chart(target$chart, u))
  design <- run_kinds(runs) == "design"
  peaks <- vapply(search$peaks, function(peak) {
    which.min(colSums(chart_gap(target$chart, v, peak$v)^2))
  }, 1L)
  others <- which(!design)
  z <- t(chart_gap(target$chart, v[, others, drop = FALSE], best$v))
  rows <- unique(c(
    peaks, search$scout$rows,
    utils::head(which(design), max(scouting$resolving)),
    others[farthest_rows(z, scouting$most_nodes, scouting$apart)]
  ))
  outputs <- run_outputs(runs, rows)
  heights <- true_log_likelihood(target, outputs, best$w)
  tame <- which(heights > -Inf & tame_nodes(heights, 0L))
  if (sum(design[rows[tame]]) < 2L * target$d + 4L) {
    return(NULL)
  }
  local <- fit_local(
    target, u[rows[tame], , drop = FALSE], outputs[, tame, drop = FALSE],
    heights[tame], best$w, search$scout$tuning %||% first_tuning(target$chart)
  )
  errors <- local$relative_errors[design[rows[tame]]]
  local$relative_error <- sqrt(stats::quantile(errors, 0.6, TRUE, FALSE))
  if (!is.na(local$relative_error)) local
}

# Where the climbs end, with each parameter's `spread` and the emulator's
# squared `error` there.
scout_ends <- function(search, target, local, best) {
  likely <- likely_points(target, local, best)
  v <- to_chart(target$chart, likely)
  n <- scouting$n_starts + 3L * (search$n_found - 1L)
  # Where the points resolve the hills, each has its own start.
  order <- if (target$d <= length(scouting$resolving)) {
    which(attr(likely, "leading"))
  }
  order <- union(order, farthest_rows(t(t(v) - best$v), n))
  n <- max(n, min(sum(attr(likely, "leading")), 3L * n) * (target$d <= 2L))
  v <- rbind(utils::head(search$scout$ends, 2L), v[order, , drop = FALSE])
  ends <- lapply(seq_len(min(nrow(v), n)), function(i) {
    emulated_climb(
      target, function(u) local_outputs(local, u), v[i, ], best$w,
      scouting$n_steps,
      tolerance = 0.5
    )
  })
  field <- function(get) do.call(rbind, lapply(ends, get))
  v <- field(function(end) end$v)
  list(
    v = v,
    height = replace(vapply(ends, climb_height, 0), is.na(v[, 1L]), -Inf),
    spread = field(function(end) sqrt(rowSums(as_peak(end, target)$spread^2))),
    error = diag(local_covariance(local, from_chart(target$chart, v)))
  )
}

# The best of some fresh points on the emulator, best first. The `leading` ones
# are higher than their neighbours.
likely_points <- function(target, local, best) {
  n <- if (target$d <= length(scouting$resolving)) 1024L else 256L
  u <- design_points(0L, target, sample.int(1e6, 1L), n)
  # The noise that suits the best peak would favour fits of its own sort, so
  # each of a few others picks some of the points.
  others <- seq_len(2L * (target$q > 0L && !is_least_squares(target$noise)))
  noises <- c(list(best$w), lapply(others, function(i) {
    best_noise(target, local_outputs(local, u[i, , drop = FALSE]), best$w)$w
  }))
  ranks <- do.call(pmin, lapply(noises, function(w) {
    points <- cbind(u, matrix(w, n, target$q, byrow = TRUE))
    rank(
      -local_log_likelihood(local, target, points) -
        log_prior_at(target$space, u)
    )
  }))
  u <- u[order(ranks), , drop = FALSE]
  top <- seq_len(n %/% 5L)
  structure(
    u[top, , drop = FALSE],
    leading = leads_neighbours(to_chart(target$chart, u), top, 6L * target$d)
  )
}

# A climb on `emulate`, which gives a column of outputs for each row of `u`.
emulated_climb <- function(target, emulate, v, w, most_steps, ...,
                           held = NULL) {
  outputs_at <- function(v) emulate(from_chart(target$chart, v))
  climb <- new_climb(target, v, outputs_at(t(v))[, 1L], w, ...)
  climb$emulated <- TRUE
  climb$box$lower[held] <- climb$box$upper[held] <- v[held]
  for (step in seq_len(most_steps)) {
    log_prior <- if (!is.null(climb[["trial"]])) {
      chart_log_prior(
        target$space, target$chart, climb$points, climb$user_scale
      )
    }
    climb <- climb_tell(climb, target, outputs_at(climb$points), log_prior)
    if (!is.null(climb$end)) break
  }
  climb
}

# The points that prove as high as the best peak are climbed in earnest.
scout_tell <- function(search, target, outputs, rows, log_prior) {
  search$scout$rows <- c(search$scout$rows, rows[!is.na(rows)])
  v <- to_chart(target$chart, search$points)
  log_prior <- log_prior + chart_log_jacobian(target$chart, v)
  w <- best_peak(search)$w
  found <- lapply(seq_along(rows), function(i) {
    climb <- new_climb(target, v[i, ], outputs[, i], w)
    climb[c("fresh", "kept", "log_prior")] <- list(FALSE, TRUE, log_prior[i])
    settle_noise(climb, target)
  })
  gains <- vapply(found, climb_height, 0) - search$top
  is_end <- seq_along(gains) <= search$scout$n_ends &
    apply(v, 1L, function(end) {
    !any(vapply(search$peaks[search$live], function(peak) {
      all(chart_gap(target$chart, end, peak$v)^2 < 6 * rowSums(peak$spread^2))
    }, NA))
  })
  search$climbs <- if (max(gains) > searching$margin / 2) {
    found[which.max(gains)]
  } else {
    found[is_end & gains > -searching$margin]
  }
  search
}
