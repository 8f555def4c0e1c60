# The model runs of each member of a batch: one observation, with the runs made
# for it. The sampler stores its members under the name `problems`.
#
# A member's rounds are of three kinds. A pilot teaches the emulator and
# measures its error. A batch counts towards the estimate (R/batch-estimate.R).
# Once that has confirmed the emulator, its tails are tested (R/batch-tails.R).
# A round's kind, size and share are fixed before its draws are seen.

# A batch never leaves the estimate, so pilots go on until the error in the log
# density is below the first of these, or once the emulator has had its rounds
# to improve, the second.
pilot_errors <- c(0.7, 2)
improving_rounds <- 6L
most_rounds <- 20L

# The fewest draws that show the shape of their weights' tail. An emulator that
# all members share, and whose tails are tested apart, needs no more from each.
least_draws <- 25L

# A batch grows by this factor on the one before, and so does a pilot.
round_growth <- 1.3

# The first pilot only asks whether the emulator is near, so it is tiny. The
# first batch grows with the axes, whose tails it must reach.
first_draws <- list(pilot = 3, batch = 10, per_axis = 4)

# A refit serves all members and is costly, so it comes ever more rarely. In
# between, each member's emulator learns from its own runs.
refit_rounds <- c(1L, 4L, 9L)

# The cloud that a round is drawn from. A pilot's need only be rough. A batch's
# has about a third of the variance that `tol` allows, for a `tol` within these
# limits: a finer cloud takes too long, and a coarser one saves nothing.
round_cloud <- list(
  pilot_ess = 50, batch_ess = 500, share = 0.6, tols = c(0.01, 0.05)
)

member_values <- function(members, get, default) {
  vapply(members, function(m) as.double(get(m) %||% default), 0)
}

wants_draws <- function(member, estimate, sampler, control) {
  wants <- if (sampler$data$single || !is_confirmed(estimate)) {
    d <- length(sampler$space$lower)
    estimate_wants(estimate, d, control$tol, control$min_ess)
  } else {
    estimate_doubts(estimate)
  }
  length(wants) > 0L || isTRUE(member$astray) ||
    estimate$log_z_se > control$tol || isTRUE(estimate$ess < control$min_ess)
}

# "pilot", "batch", "tails", or NA if the member needs no more.
round_kind <- function(member, estimate, sampler, control) {
  rounds <- member$n_rounds %||% 0L
  limited <- control$tol > 0 && !sampler$data$single
  if (isTRUE(member$misfit)) {
    return(NA_character_)
  }
  if (wants_tails(member, estimate)) {
    return("tails")
  }
  if ((limited && rounds >= most_rounds) ||
    !wants_draws(member, estimate, sampler, control)) {
    return(NA_character_)
  }
  allowed <- c(pilot_errors, Inf)[min(rounds %/% improving_rounds, 2L) + 1L]
  error <- member$error %||% if (is_precise(sampler)) 0 else Inf
  if (error <= allowed) "batch" else "pilot"
}

# The kind of each member's next round, and how many runs it may ask for. Those
# with no estimate come first.
next_rounds <- function(sampler, control, left) {
  members <- sampler$problems[sampler$solvable]
  estimates <- lapply(members, member_estimate)
  kind <- unlist(Map(function(member, estimate) {
    round_kind(member, estimate, sampler, control)
  }, members, estimates))
  open <- !is.na(kind)
  d <- length(sampler$space$lower)
  rounds <- member_values(members, function(m) m$n_rounds, 0)
  first <- max(
    least_draws, first_draws$batch + first_draws$per_axis * d,
    control$min_ess / 2
  )
  wanted <- first *
    round_growth^member_values(members, function(m) length(m$batches), 0)
  # A short budget is shared out, but not into batches too small to use.
  wanted <- pmax(wanted * min(1, left / sum(wanted[open])), least_draws)
  pilots <- pmin((d + 2) * round_growth^(rounds - 1), first)
  pilots[rounds == 0] <- first_draws$pilot
  wanted[kind %in% "pilot"] <- pilots[kind %in% "pilot"]
  wanted[kind %in% "tails"] <- 2 * (1 + heavy_tail$runs) * sampler$d
  wanted <- ceiling(wanted) * open
  se <- member_values(estimates, function(e) e$log_z_se, Inf)
  # Golden steps break ties, so that a short budget is spread over the batch.
  queue <- order(se < Inf, rounds, -se, golden_steps(seq_along(se)))
  room <- left - (cumsum(wanted[queue]) - wanted[queue])
  wanted[queue] <- pmax(pmin(wanted[queue], room), 0)
  data.frame(row = sampler$solvable, n = wanted, kind)[wanted > 0, ]
}

# What the emulator's error is allowed in a misfit: much before the model has
# run near a member, and nothing once the runs there have confirmed the
# emulator.
misfit_slack <- function(sampler, rows) {
  members <- sampler$problems[rows]
  error <- member_values(members, function(m) m$error, NA)
  # Under any other noise a slack rules out a misfit, so it cannot last.
  lasts <- !has_any_noise(sampler$data) |
    member_values(members, function(m) m$n_rounds, 0) < improving_rounds
  ifelse(is.na(error), slacks$untried, slacks$usual * (error > 1 & lasts))
}

own_runs <- function(members) lapply(members, function(m) as.double(m$own))

plan_draws <- function(sampler, control, left) {
  rounds <- next_rounds(sampler, control, left)
  if (nrow(rounds) == 0L) {
    return(sampler)
  }
  if (sampler$round %in% refit_rounds) {
    sampler <- refit_forward(sampler, control)
  }
  engine <- local_engine(sampler, control, own = TRUE)
  asks <- vector("list", nrow(rounds))
  for (at in split(seq_along(asks), rounds$kind)) {
    kind <- rounds$kind[at[1L]]
    rows <- rounds$row[at]
    asks[at] <- if (kind == "tails") {
      tail_rounds(engine, rows, rounds$n[at])
    } else {
      drawn_rounds(engine, rows, rounds$n[at], kind == "batch", control)
    }
  }
  # A round may have learnt something of its member, and may need no runs.
  sampler$problems[rounds$row] <- Map(function(member, ask) {
    replace(member, names(ask$learnt), ask$learnt)
  }, sampler$problems[rounds$row], asks)
  sizes <- vapply(asks, function(ask) NROW(ask$points), 1L)
  if (all(sizes == 0L)) {
    return(plan_draws(sampler, control, left))
  }
  queue_draws(
    sampler, do.call(rbind, lapply(asks, `[[`, "points")),
    rep(rounds$row, sizes), asks[sizes > 0L]
  )
}

drawn_rounds <- function(engine, rows, n, counts, control) {
  sampler <- engine$sampler
  tol <- min(max(control$tol, round_cloud$tols[1L]), round_cloud$tols[2L])
  found <- solve_rows(
    engine, data_rows(sampler$data, rows),
    ess = if (counts) round_cloud$batch_ess else round_cloud$pilot_ess,
    precision = counts * round_cloud$share * tol,
    draws = n, slack = misfit_slack(sampler, rows),
    own = own_runs(sampler$problems[rows]), salt = nrow(sampler$store$x)
  )
  lapply(seq_along(rows), function(i) {
    if (found$misfit[i]) {
      list(learnt = list(misfit = TRUE))
    } else {
      round_of(found, i, counts)
    }
  })
}

# A pilot also visits the lower modes, which may be low by the emulator's fault.
round_of <- function(found, i, counts) {
  draws <- found$draws[[i]]
  modes <- if (!counts) draws$modes[-1L, , drop = FALSE]
  list(
    points = rbind(draws$points, modes), counts = counts,
    overflowed = draws$overflowed == 1,
    batch = list(
      log_emulated = draws$emulated, mass_variance = found$variance[i],
      log_base = rep(found$log_z[i], length(draws$emulated))
    )
  )
}

end_draws <- function(sampler, queue, control) {
  chosen <- unique(queue$owner)
  rows <- split(seq_along(queue$owner), factor(queue$owner, chosen))
  fails <- any(sampler$store$failed)
  sampler$problems[chosen] <- Map(function(member, round, rows) {
    runs <- queue$first + queue$index[rows] - 1
    member$own <- union(member$own, runs)
    member <- if (is.null(round$batch)) {
      told_tails(member, round, queue$values[rows])
    } else {
      told_draws(member, round, queue$values[rows], fails)
    }
    estimate <- member_estimate(member)
    member$history <- rbind(member$history, c(
      length(member$own), control$n_evals,
      unlist(estimate[c("log_z", "log_z_se", "ess")], FALSE, FALSE) %||%
        rep(NA, 3L)
    ))
    member
  }, sampler$problems[chosen], queue$about, rows)
  if (sampler$data$single) {
    sampler$status <- member_estimate(sampler$problems[[1L]])
  }
  sampler
}

told_draws <- function(member, round, values, fails) {
  batch <- round$batch
  batch$values <- values[seq_along(batch$log_emulated)]
  gaps <- (batch$values - batch$log_emulated)[batch$values > -Inf]
  member$error <- if (length(gaps) > 0L) sqrt(mean(pmin(gaps^2, 1e6))) else Inf
  member$overflowed <- round$overflowed
  member$n_rounds <- (member$n_rounds %||% 0L) + 1L
  if (!round$counts || !all(batch$log_emulated > -Inf)) {
    return(with_tests(member, round$points, values))
  }
  batch$first <- NROW(member$draws)
  # A region where the model fails may lie between a few draws.
  batch$mass_variance <- batch$mass_variance + fails / length(values)^2
  member$batches <- c(member$batches, list(batch))
  member$draws <- rbind(member$draws, round$points)
  member$tested <- isTRUE(member$tested)
  member$astray <- NULL
  member
}

# Runs that are no part of the estimate.
with_tests <- function(member, points, values) {
  tests <- member[["tests"]]
  member$tests <- list(
    points = rbind(tests$points, points), values = c(tests$values, values)
  )
  member
}

# Format 1 drew from a proposal that only resembled the emulated posterior.
member_from_format_1 <- function(member) {
  if (is.null(member$regions)) {
    return(member)
  }
  member$batches <- lapply(member$batches, function(batch) {
    base <- batch$log_emulated - batch$log_density
    base <- base - max(base)
    c(batch[c("first", "values", "log_emulated", "mass_variance")], list(
      log_base = batch$log_mass + base - log(mean(exp(base))),
      retired = batch$retired == 1 || !all(is.finite(base))
    ))
  })
  kept <- c("own", "batches", "draws", "error", "n_rounds", "history")
  out <- c(member[kept], list(overflowed = member$overflowed == 1))
  if (length(out$batches) == 0L) out$draws <- NULL
  out
}
