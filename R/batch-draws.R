# The model runs of each observation of a batch, which is called a problem.
#
# A problem's rounds are of three kinds. A pilot teaches the emulator and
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
# all problems share, and whose tails are tested apart, needs no more from each.
least_draws <- 25L

# A batch grows by this factor on the one before, and so does a pilot.
round_growth <- 1.3

problem_values <- function(problems, get, default) {
  vapply(problems, function(p) as.double(get(p) %||% default), 0)
}

wants_draws <- function(problem, estimate, sampler, control) {
  wants <- if (sampler$data$single || !is_confirmed(estimate)) {
    d <- length(sampler$space$lower)
    estimate_wants(estimate, d, control$tol, control$min_ess)
  } else {
    estimate_doubts(estimate)
  }
  length(wants) > 0L || isTRUE(problem$astray) ||
    estimate$log_z_se > control$tol || isTRUE(estimate$ess < control$min_ess)
}

# "pilot", "batch", "tails", or NA if the problem needs no more.
round_kind <- function(problem, estimate, sampler, control) {
  rounds <- problem$n_rounds %||% 0L
  limited <- control$tol > 0 && !sampler$data$single
  if (isTRUE(problem$misfit)) {
    return(NA_character_)
  }
  if (wants_tails(problem, estimate)) {
    return("tails")
  }
  if ((limited && rounds >= most_rounds) ||
    !wants_draws(problem, estimate, sampler, control)) {
    return(NA_character_)
  }
  allowed <- c(pilot_errors, Inf)[min(rounds %/% improving_rounds, 2L) + 1L]
  error <- problem$error %||% if (is_precise(sampler)) 0 else Inf
  if (error <= allowed) "batch" else "pilot"
}

# The kind of each problem's next round, and how many runs it may ask for. Those
# with no estimate come first.
next_rounds <- function(sampler, control, left) {
  problems <- sampler$problems[sampler$solvable]
  estimates <- lapply(problems, problem_estimate)
  kind <- unlist(Map(function(problem, estimate) {
    round_kind(problem, estimate, sampler, control)
  }, problems, estimates))
  open <- !is.na(kind)
  d <- length(sampler$space$lower)
  rounds <- problem_values(problems, function(p) p$n_rounds, 0)
  first <- max(least_draws, 10 + 4 * d, control$min_ess / 2)
  wanted <- first *
    round_growth^problem_values(problems, function(p) length(p$batches), 0)
  # A short budget is shared out, but not into batches too small to use.
  wanted <- pmax(wanted * min(1, left / sum(wanted[open])), least_draws)
  pilots <- pmin((d + 2) * round_growth^(rounds - 1), first)
  wanted[kind %in% "pilot"] <- ifelse(rounds == 0, 3, pilots)[kind %in% "pilot"]
  wanted[kind %in% "tails"] <- 2 * (1 + heavy_tail$runs) * sampler$d
  wanted <- ceiling(wanted) * open
  se <- problem_values(estimates, function(e) e$log_z_se, Inf)
  queue <- order(se < Inf, rounds, -se, (seq_along(se) * 0.618034) %% 1)
  room <- left - (cumsum(wanted[queue]) - wanted[queue])
  wanted[queue] <- pmax(pmin(wanted[queue], room), 0)
  data.frame(row = sampler$solvable, n = wanted, kind)[wanted > 0, ]
}

# What the emulator's error is allowed in a misfit: much before the model has
# run near a problem, and nothing once the runs there have confirmed the
# emulator.
misfit_slack <- function(sampler, rows) {
  problems <- sampler$problems[rows]
  error <- problem_values(problems, function(p) p$error, NA)
  # Under any other noise a slack rules out a misfit, so it cannot last.
  lasts <- !has_any_noise(sampler$data) |
    problem_values(problems, function(p) p$n_rounds, 0) < improving_rounds
  ifelse(is.na(error), 10, 2 * (error > 1 & lasts))
}

own_runs <- function(problems) lapply(problems, function(p) as.double(p$own))

plan_draws <- function(sampler, control, left) {
  rounds <- next_rounds(sampler, control, left)
  if (nrow(rounds) == 0L) {
    return(sampler)
  }
  if (sampler$round %in% c(1L, 4L, 9L)) {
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
  # A round may have learnt something of its problem, and may need no runs.
  sampler$problems[rounds$row] <- Map(function(problem, ask) {
    replace(problem, names(ask$learnt), ask$learnt)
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
  found <- solve_rows(
    engine, data_rows(sampler$data, rows),
    ess = if (counts) 500 else 50,
    # The cloud has about a third of the variance that `tol` allows.
    precision = counts * 0.6 * min(max(control$tol, 0.01), 0.05),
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
  sampler$problems[chosen] <- Map(function(problem, round, rows) {
    runs <- queue$first + queue$index[rows] - 1
    problem$own <- union(problem$own, runs)
    problem <- if (is.null(round$batch)) {
      told_tails(problem, round, queue$values[rows])
    } else {
      told_draws(problem, round, queue$values[rows], fails)
    }
    estimate <- problem_estimate(problem)
    problem$history <- rbind(problem$history, c(
      length(problem$own), control$n_evals,
      unlist(estimate[c("log_z", "log_z_se", "ess")], FALSE, FALSE) %||%
        rep(NA, 3L)
    ))
    problem
  }, sampler$problems[chosen], queue$about, rows)
  if (sampler$data$single) {
    sampler$status <- problem_estimate(sampler$problems[[1L]])
  }
  sampler
}

told_draws <- function(problem, round, values, fails) {
  batch <- round$batch
  batch$values <- values[seq_along(batch$log_emulated)]
  gaps <- (batch$values - batch$log_emulated)[batch$values > -Inf]
  problem$error <- if (length(gaps) > 0L) sqrt(mean(pmin(gaps^2, 1e6))) else Inf
  problem$overflowed <- round$overflowed
  problem$n_rounds <- (problem$n_rounds %||% 0L) + 1L
  if (!round$counts || !all(batch$log_emulated > -Inf)) {
    return(with_tests(problem, round$points, values))
  }
  batch$first <- NROW(problem$draws)
  # A region where the model fails may lie between a few draws.
  batch$mass_variance <- batch$mass_variance + fails / length(values)^2
  problem$batches <- c(problem$batches, list(batch))
  problem$draws <- rbind(problem$draws, round$points)
  problem$tested <- isTRUE(problem$tested)
  problem$astray <- NULL
  problem
}

# Runs that are no part of the estimate.
with_tests <- function(problem, points, values) {
  tests <- problem[["tests"]]
  problem$tests <- list(
    points = rbind(tests$points, points), values = c(tests$values, values)
  )
  problem
}

# Format 1 drew from a proposal that only resembled the emulated posterior.
problem_from_format_1 <- function(problem) {
  if (is.null(problem$regions)) {
    return(problem)
  }
  problem$batches <- lapply(problem$batches, function(batch) {
    base <- batch$log_emulated - batch$log_density
    base <- base - max(base)
    c(batch[c("first", "values", "log_emulated", "mass_variance")], list(
      log_base = batch$log_mass + base - log(mean(exp(base))),
      retired = batch$retired == 1 || !all(is.finite(base))
    ))
  })
  kept <- c("own", "batches", "draws", "error", "n_rounds", "history")
  out <- c(problem[kept], list(overflowed = problem$overflowed == 1))
  if (length(out$batches) == 0L) out$draws <- NULL
  out
}
