# The true draws of each observation of a batch, which is called a problem.
#
# A problem first has pilot rounds, which teach the emulator and measure its
# error. Then it has batches that count. Each is resampled from a large cloud of
# emulated draws, so the cloud's log Z times the mean ratio of the true density
# to the emulated one is unbiased. Whether a round counts, its size and its
# share are fixed before its draws are seen.

# Errors in the log density. Below the first, a pilot's emulator is fit to
# sample, since the next has also seen the pilot. A batch above the second adds
# more noise than it is worth while the emulator is still improving.
pilot_error <- 2
batch_error <- 0.5
improving_rounds <- 6L
most_rounds <- 16L

problem_values <- function(problems, get, default) {
  vapply(problems, function(p) as.double(get(p) %||% default), 0)
}

# How many runs each problem may ask for, and whether they count. Those with no
# estimate come first.
round_sizes <- function(sampler, control, left) {
  problems <- sampler$problems[sampler$solvable]
  read <- function(get, default) problem_values(problems, get, default)
  d <- length(sampler$space$lower)
  rounds <- read(function(p) p$n_rounds, 0)
  ess <- read(function(p) p$status$ess, 0)
  se <- read(function(p) p$status$log_z_se, Inf)
  counts <- read(function(p) p$error, Inf) <= pilot_error |
    rounds >= 2L * improving_rounds
  needed <- control$min_ess %||% if (sampler$data$single) 400 else 12 + 2 * d
  open <- ess < needed | se > control$tol |
    lengths(lapply(problems, draw_problems)) > 0L
  if (control$tol > 0 && !sampler$data$single) {
    open <- open & rounds < most_rounds
  }
  open <- open & read(function(p) p$misfit, 0) == 0
  first <- max(10 + 4 * d, needed / 2)
  wanted <- first * 1.3^read(function(p) length(kept_batches(p)), 0)
  # A short budget is shared out, but not into batches too small to use.
  wanted <- pmax(wanted * min(1, left / sum(wanted[open])), min(first, 16))
  wanted[!counts] <- ifelse(rounds == 0, 3, d + 2)[!counts]
  wanted <- ceiling(wanted) * open
  queue <- order(ess > 0, rounds, -se, (seq_along(se) * 0.618034) %% 1)
  room <- left - (cumsum(wanted[queue]) - wanted[queue])
  wanted[queue] <- pmax(pmin(wanted[queue], room), 0)
  data.frame(row = sampler$solvable, n = wanted, counts)[wanted > 0, ]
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
  sizes <- round_sizes(sampler, control, left)
  if (nrow(sizes) == 0L) {
    return(sampler)
  }
  if (sampler$round %in% c(1L, 4L, 9L)) {
    sampler <- refit_forward(sampler, control)
  }
  engine <- local_engine(sampler, control, own = TRUE)
  asks <- vector("list", nrow(sizes))
  for (at in split(seq_along(asks), sizes$counts)) {
    rows <- sizes$row[at]
    counts <- sizes$counts[at[1L]]
    found <- solve_rows(
      engine, data_rows(sampler$data, rows),
      ess = if (counts) 500 else 50,
      # The cloud has about a third of the variance that `tol` allows.
      precision = counts * 0.6 * min(max(control$tol, 0.01), 0.05),
      draws = sizes$n[at], slack = misfit_slack(sampler, rows),
      own = own_runs(sampler$problems[rows]), salt = nrow(sampler$store$x)
    )
    for (row in rows[found$misfit]) sampler$problems[[row]]$misfit <- TRUE
    asks[at] <- lapply(seq_along(at), function(i) {
      if (!found$misfit[i]) round_of(found, i, counts)
    })
  }
  asked <- !vapply(asks, is.null, NA)
  if (!any(asked)) {
    return(plan_draws(sampler, control, left))
  }
  points <- lapply(asks[asked], `[[`, "points")
  queue_draws(
    sampler, do.call(rbind, points),
    rep(sizes$row[asked], vapply(points, nrow, 1L)), asks[asked]
  )
}

# A pilot also visits the lower modes, which may be low by the emulator's fault.
round_of <- function(found, i, counts) {
  draws <- found$draws[[i]]
  modes <- if (!counts) draws$modes[-1L, , drop = FALSE]
  list(
    points = rbind(draws$points, modes), counts = counts,
    overflowed = draws$overflowed == 1,
    batch = list(
      log_emulated = draws$emulated, mean = draws$mean,
      log_base = rep(found$log_z[i], length(draws$emulated)),
      mass_variance = found$variance[i], spread = diag(draws$covariance)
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
    problem <- told_problem(problem, round, queue$values[rows], fails)
    status <- problem$status %||% list(log_z = NA, log_z_se = NA, ess = NA)
    problem$history <- rbind(problem$history, c(
      length(problem$own), control$n_evals, status$log_z, status$log_z_se,
      status$ess
    ))
    problem
  }, sampler$problems[chosen], queue$about, rows)
  if (sampler$data$single) sampler$status <- sampler$problems[[1L]]$status
  sampler
}

told_problem <- function(problem, round, values, fails) {
  batch <- round$batch
  batch$values <- values[seq_along(batch$log_emulated)]
  gaps <- (batch$values - batch$log_emulated)[batch$values > -Inf]
  problem$error <- if (length(gaps) > 0L) sqrt(mean(pmin(gaps^2, 1e6))) else Inf
  problem$overflowed <- round$overflowed
  if (round$counts && all(batch$log_emulated > -Inf)) {
    kept <- kept_batches(problem)
    for (k in setdiff(seq_along(problem$batches), kept)) {
      problem$batches[[k]]$retired <- TRUE
    }
    batch$first <- NROW(problem$draws)
    batch$retired <- FALSE
    batch$weak <- problem$error > batch_error &&
      problem$n_rounds < improving_rounds
    # A region where the model fails may lie between a few draws.
    batch$mass_variance <- batch$mass_variance + fails / length(values)^2
    problem$batches <- c(problem$batches, list(batch))
    problem$draws <- rbind(problem$draws, round$points)
    problem$status <- problem_estimate(problem)[c("log_z", "log_z_se", "ess")]
  }
  problem$n_rounds <- (problem$n_rounds %||% 0L) + 1L
  problem
}

# The batches that will stay in use when there is another.
kept_batches <- function(problem) {
  which(vapply(problem$batches, function(b) !b$retired && !b$weak, NA))
}

# Later batches have better emulators, so a share is a batch's size times its
# place. `emulated` holds the weights that the emulator would give the draws.
problem_estimate <- function(problem) {
  batches <- Filter(function(batch) !batch$retired, problem$batches)
  sizes <- vapply(batches, function(batch) length(batch$values), 0)
  shares <- sizes * seq_along(sizes) / sum(sizes * seq_along(sizes))
  join <- function(get) unlist(lapply(batches, get))
  emulated <- join(function(batch) batch$log_base) +
    rep(log(shares * sum(sizes) / sizes), sizes)
  log_weights <- emulated + join(function(b) b$values - b$log_emulated)
  top <- max(log_weights)
  if (top == -Inf) {
    return(list(log_z = -Inf, log_z_se = Inf, ess = 0))
  }
  w <- exp(log_weights - top)
  parts <- split(w / sum(w), rep(seq_along(sizes), sizes))
  variance <- sum(mapply(function(w, batch) {
    base <- exp(batch$log_base - max(batch$log_base))
    n <- length(w)
    spread <- if (n > 2L) sum((w - sum(w) * base / sum(base))^2) * n / (n - 2)
    (spread %||% sum(w)^2) + sum(w)^2 * batch$mass_variance
  }, parts, batches))
  average <- function(name) {
    drop(do.call(cbind, lapply(batches, `[[`, name)) %*% shares)
  }
  list(
    log_z = top + log(mean(w)), log_z_se = sqrt(variance),
    ess = sum(w)^2 / sum(w^2), log_weights = log_weights, emulated = emulated,
    rows = join(function(batch) batch$first + seq_along(batch$values)),
    mean = average("mean"), spread = average("spread")
  )
}

# A few dozen draws place a posterior poorly, but the emulator knows its
# moments. The weights are tilted by the factor that would give the emulator's
# own weights those moments, which is its control variate in the form of
# weights.
tilted_weights <- function(estimate, u) {
  ridge <- 0.02
  if (nrow(u) < 4L * ncol(u) + 4L) {
    return(estimate$log_weights)
  }
  z <- t((t(u) - estimate$mean) / sqrt(estimate$spread + 1e-300))
  z <- pmin(pmax(z, -6), 6)
  features <- cbind(z, (z^2 - 1) / sqrt(2))
  base <- estimate$emulated - max(estimate$emulated)
  weigh <- function(lambda) exp(base + drop(features %*% lambda))
  lambda <- stats::nlminb(
    numeric(ncol(features)),
    function(lambda) log(sum(weigh(lambda))) + ridge * sum(lambda^2) / 2,
    function(lambda) {
      w <- weigh(lambda)
      drop(w %*% features) / sum(w) + ridge * lambda
    },
    lower = -3, upper = 3
  )$par
  tilted <- estimate$log_weights - estimate$log_z + drop(features %*% lambda)
  tilted + estimate$log_z - log(mean(exp(tilted)))
}

# What is wrong with a problem's true draws, if anything. A few dozen suffice,
# since they need only confirm the emulator.
draw_problems <- function(problem) {
  status <- problem$status
  if (!is.finite(status$log_z %||% NA)) {
    return("The run ended before it had an estimate.")
  }
  c(
    if (status$ess < 10) {
      sprintf("The effective sample size is only %.0f.", status$ess)
    },
    if (status$log_z_se > 0.1) {
      sprintf("The standard error of log Z is %.2f.", status$log_z_se)
    },
    if (problem$overflowed) "There are more modes than the sampler can follow.",
    if (problem$error > 0.7) "The emulator still errs where the posterior lies."
  )
}

# Format 1 drew from a proposal that only resembled the emulated posterior, and
# chose batches by their own draws, so they serve until there is a new one.
problem_from_format_1 <- function(problem) {
  if (is.null(problem$regions)) {
    return(problem)
  }
  d <- ncol(problem$moments) / 2
  problem$batches <- Map(function(batch, k) {
    base <- batch$log_emulated - batch$log_density
    base <- base - max(base)
    c(batch[c("first", "values", "log_emulated", "mass_variance")], list(
      log_base = batch$log_mass + base - log(mean(exp(base))),
      retired = batch$retired == 1 || !all(is.finite(base)), weak = TRUE,
      mean = problem$moments[k, seq_len(d)],
      spread = problem$moments[k, d + seq_len(d)]
    ))
  }, problem$batches, seq_along(problem$batches))
  kept <- c("own", "batches", "draws", "error", "n_rounds", "history")
  out <- c(problem[kept], list(overflowed = problem$overflowed == 1))
  if (length(out$batches) == 0L) out$draws <- NULL
  if (!all(vapply(out$batches, `[[`, NA, "retired"))) {
    out$status <- problem_estimate(out)[c("log_z", "log_z_se", "ess")]
  }
  out
}
