# Reading a model's code cannot find all that it depends on, so it is checked by
# running it again at points whose values are known. The session, running one
# point at a time, is the reference. These runs are counted in `n_checks`, apart
# from the run's own: its course must not depend on how often it was resumed.

# Other processors and libraries round differently, and solvers magnify that.
# This much of a log density, or this share of an output, changes no fit.
density_slack <- 1e-5
output_slack <- 1e-6

# A model is noisy if its repeats differ. A known value then passes within this
# many of their standard deviations. Most pass on two repeats; with up to ten,
# about one sound model in ten thousand is refused.
noise_reach <- 6
most_repeats <- 10L

# A flaky model fails now and then, and a discrete noise may repeat itself. So
# it takes this many failures, or equal values, to refuse a model.
convincing <- 3L

checks_wanted <- function() {
  check_flag(getOption("radisr.check", TRUE), "options(radisr.check)")
}

same_values <- function(found, expected, is_density) {
  size <- abs(replace(expected, !is.finite(expected), 0))
  slack <- if (is_density) {
    density_slack + 1e-8 * size
  } else {
    output_slack * (size + output_slack * max(size))
  }
  same <- found == expected | abs(found - expected) <= slack
  isTRUE(all(same | (is.na(found) & is.na(expected))))
}

# Whether `pool` gives the witness's value: a list with the `outcome`, which is
# "same", "noisy", "differs" or "fails", and the `last` run.
try_witness <- function(job, pool, witness, slot = 1L) {
  repeats <- NULL
  outcome <- NULL
  attempt <- 0L
  while (is.null(outcome)) {
    attempt <- attempt + 1L
    last <- run_again(job, pool, witness, attempt, slot)
    if (is.na(last$fault)) repeats <- rbind(repeats, last$value)
    outcome <- if (is.null(repeats)) {
      if (attempt >= convincing) "fails"
    } else {
      judge_repeats(repeats, witness$value, is.null(job$model$n_outputs)) %||%
        if (attempt >= most_repeats) "differs"
    }
  }
  if (outcome == "noisy") job$noisy <- TRUE
  list(outcome = outcome, last = last)
}

# NULL while more repeats are needed.
judge_repeats <- function(repeats, expected, is_density) {
  n <- nrow(repeats)
  if (same_values(repeats[n, ], expected, is_density)) {
    return(if (n == 1L) "same" else "noisy")
  }
  steady <- all(apply(repeats, 1L, same_values, repeats[1L, ], is_density))
  if (steady) {
    return(if (n >= convincing) "differs")
  }
  # An estimated likelihood may come out as zero, which has no distance.
  if (any(c(repeats, expected) == -Inf, na.rm = TRUE)) {
    return("noisy")
  }
  gap <- sum((expected - colMeans(repeats))^2, na.rm = TRUE)
  spread <- sum(apply(repeats, 2L, stats::var), na.rm = TRUE)
  if (gap <= noise_reach^2 * spread) "noisy"
}

run_again <- function(job, pool, witness, attempt, slot) {
  # A call of many rows had one stream for all, which one row cannot replay. And
  # code for matrices often mishandles a single row.
  shared <- attempt > 1L && takes_batches(job$model)
  n <- if (shared && is.null(job$limit)) 2L else 1L
  seed <- evaluation_seeds(witness$seed, witness$index + shared * attempt)
  job$n_checks <- job$n_checks + n
  reply <- suppressWarnings(run_task(pool, list(
    x = witness$x[rep(1L, n), , drop = FALSE], seeds = seed, reject = TRUE,
    seconds = 0, facts = TRUE
  ), slot))
  results <- reply$report$results %||% list(lost_run("its process died"))
  run <- replace(job$run, names(witness$read_as), witness$read_as)
  read <- read_results(results, n, run$n_outputs, run)
  list(
    value = read$values[1L, ], fault = read$faults[1L],
    facts = reply$report$facts
  )
}

# Calls `check` with the pool that stands for the session.
with_reference <- function(job, check) {
  if (is.null(job$limit) || !can_stand_in()) {
    return(check(serial_pool(job$model)))
  }
  if (is.null(job$workers)) {
    return(check(job_pool(job)))
  }
  pool <- open_pool(NULL, job$model, job$limit)
  on.exit(pool$close(identity))
  check(pool)
}

# The first trial that does not pass, or NULL. The best of many noisy values is
# a lucky one, so a noisy model is judged on the first witness alone.
first_failed <- function(job, pool, witnesses) {
  for (witness in witnesses) {
    trial <- try_witness(job, pool, witness)
    if (trial$outcome == "noisy") break
    if (trial$outcome != "same") {
      return(c(trial, list(witness = witness)))
    }
  }
}

# A model may need what only its workers have.
first_failed_anywhere <- function(job, witnesses) {
  failed <- with_reference(job, function(pool) {
    first_failed(job, pool, witnesses)
  })
  if (identical(failed$outcome, "fails") && !is.null(job$workers)) {
    failed <- first_failed(job, job_pool(job), witnesses)
  }
  failed
}

describe_trial <- function(trial) {
  found <- trial$last$value
  expected <- trial$witness$value
  at <- c(which.max(abs(found - expected)), 1L)[1L]
  paste0(
    "at ", format_point(trial$witness$x), " it gave ",
    format(expected[at], digits = 10),
    if (length(expected) > 1L) paste(" as output", at), ", and now ",
    if (trial$outcome == "fails") {
      paste("it", trial$last$fault)
    } else {
      paste("gives", format(found[at], digits = 10))
    }
  )
}

# Checks that the model is the one that gave the run's values.
verify_model <- function(job) {
  run <- job$run
  edited <- !identical(run$fingerprint, job$model$fingerprint)
  witnesses <- unique(run$witnesses[c("latest", "best")])
  if (!is.null(run$inherited)) witnesses <- list(run$inherited)
  if (length(witnesses) == 0L || !(edited || checks_wanted())) {
    return(invisible())
  }
  failed <- first_failed_anywhere(job, witnesses)
  if (!is.null(failed)) refuse_model(job, failed, edited)
  if (!is.null(run$inherited)) {
    job$run$inherited <- NULL
    job$run$n_runs <- job$run$control$n_evals <- 1L
    job$n_checks <- job$n_checks - 1L
  } else if (edited && isTRUE(job$noisy)) {
    warn(
      "The model's code or data have changed. It gives the stored values ",
      "within its own noise, which could hide a small difference."
    )
  }
}

verify_lent <- function(job, witnesses) {
  failed <- if (length(witnesses) > 0L && checks_wanted()) {
    first_failed_anywhere(job, witnesses)
  }
  if (!is.null(failed)) {
    refuse_stale_init(
      describe_trial(failed), " Or, if only one of the two `y` has names, its ",
      "order may not be the model's."
    )
  }
}

refuse_stale_init <- function(evidence, ...) {
  abort(
    "The model no longer gives the values in `init`, though its code and ",
    "data look the same: ", evidence, ". Pass `init` some points of that ",
    "fit instead.", ...
  )
}

refuse_model <- function(job, trial, edited) {
  evidence <- describe_trial(trial)
  if (trial$outcome == "fails" && !edited) {
    abort(
      "The model no longer works: ", evidence, ". Restore what it needs, such ",
      "as a file or a library, and try again. No stored value has changed.",
      class = if (isTRUE(job$checkpoint$resumed)) "radis_checkpoint_error"
    )
  }
  if (!is.null(job$run$inherited)) refuse_stale_init(evidence)
  if (isTRUE(job$checkpoint$resumed)) {
    refuse_checkpoint(
      job$checkpoint, "is from a different problem: it differs in the model, ",
      "or in a method, package or file that the model uses: ", evidence
    )
  }
  abort(
    "The model or its data have changed, or a method, package or file that it ",
    "uses: ", evidence, ". Restore them, or start anew with the fit as `init`."
  )
}

# A prior that reads what the run does not hold must not have changed.
verify_prior <- function(run) {
  prior <- run$space$prior
  if (length(explore(prior)$seen) > 0L &&
    !identical(fingerprint(prior), run$problem$prior)) {
    abort(
      "A variable or function that the custom prior reads has changed or is ",
      "gone. Restore it, or start anew with the fit as `init`."
    )
  }
}

# Under "reject", this many failures in a row may mean that the model itself has
# broken. A region where it fails may be large, so each pass quadruples it.
first_streak <- 16L

# Keeps the run as it was before the present streak of failures.
note_streak <- function(job, before, failed) {
  if (!all(failed)) job$streak <- 0L
  trailing <- length(failed) - max(0L, which(!failed))
  if (job$streak == 0L) job$sound <- if (trailing > 0L) before
  job$streak <- job$streak + trailing
}

streak_is_long <- function(job, limit = job$streak_limit) {
  job$guarded && job$streak >= limit && has_succeeded(job$sound)
}

verify_streak <- function(job, limit = job$streak_limit) {
  if (!streak_is_long(job, limit)) {
    return(invisible())
  }
  job$streak_limit <- 4 * max(job$streak_limit, job$streak)
  failed <- first_failed(job, job_pool(job), job$sound$witnesses["latest"])
  if (!is.null(failed)) {
    rewind(job, job$sound)
    abort(
      "The model has stopped working: ", describe_trial(failed), ". Its last ",
      job$streak, " failures have not been stored. Mend it.", recovery_advice(),
      class = "radis_model_error", data = list(run = job$run)
    )
  }
}

# Takes back values that are not the model's. The time that they took is spent.
rewind <- function(job, run) {
  run$seconds <- job$run$seconds
  job$run <- run
}

note_checks <- function(job) {
  beyond <- job$run$n_runs + job$n_checks - job$run$control$max_evals
  if (job$n_checks > 0L && beyond > 0L) {
    message(
      "Checking the model took ", min(beyond, job$n_checks), " more run",
      if (min(beyond, job$n_checks) > 1L) "s", " than `max_evals`."
    )
  }
}
