# Which stage of the sampler for one observation comes next, and when it stops.

planning <- list(
  # The search may take this share of the budget, and the second to finish a
  # climb that is above every mode.
  search_share = 0.65, rising_share = 0.8,
  # A search that has seen several heights keeps this share of a run that is
  # longer than the second. A long run shows a hard problem.
  lasting_share = 0.2, long_run = 3000,
  # The last share of the budget goes to draws, however hot the rounds are.
  drawing_share = 0.1,
  # By so many runs there are draws, so that no fit ends with no estimate.
  first_estimate = 400,
  # A thorough search multiplies every demand by this.
  thorough = 4L,
  # A run has stalled when stages that need no new run add up to 1. A search may
  # retrace the many steps of an earlier one.
  idle = c(init = 0, search = 1e-3, rounds = 0.2)
)

# A search that an earlier fit settled only climbs to its modes again.
search_multiple <- function(sampler, control) {
  switch(control$search,
    local = 0L,
    thorough = planning$thorough,
    standard = as.integer(!isTRUE(sampler$runs$settled))
  )
}

next_outputs_stage <- function(sampler, control) {
  found <- sampler$found
  used <- control$n_evals
  left <- control$max_evals - used
  share <- planning[[if (found$rising) "rising_share" else "search_share"]]
  may_search <- used < share * control$max_evals
  searches <- all(may_search, !found$settled, !is_rounds_turn(sampler, control))
  lasts <- all(
    may_search, found$effort > 0L, found$n_levels > 2, used > planning$long_run,
    found$spent < planning$lasting_share * used
  )
  reserve <- max(
    2 * confirming_ess(sampler, control),
    planning$drawing_share * control$max_evals
  )
  overdue <- used >= planning$first_estimate &&
    is.null(sampler[["earlier"]]) && length(sampler$batches) == 0L
  if (nrow(found$modes) == 0L) {
    "search"
  } else if (overdue) {
    "hurry"
  } else if (searches) {
    "search"
  } else if (left < reserve) {
    "hurry"
  } else if (lasts) {
    "search on"
  } else {
    "round"
  }
}

# A long search takes turns with the rounds, once it has a fit worth sampling.
# The estimate then improves as it goes, and a population often finds a better
# fit where climbs do not.
is_rounds_turn <- function(sampler, control) {
  found <- sampler$found
  wants <- estimate_wants(
    sampler$status, n_unknowns(sampler), control$tol, control$min_ess
  )
  all(
    length(wants) > 0L, !found$misfit, !found$rising,
    control$n_evals > planning$long_run,
    found$spent > planning$search_share * control$n_evals
  )
}

n_unknowns <- function(sampler) sampler$target$d + sampler$target$q

confirming_ess <- function(sampler, control) {
  wanted_ess(list(emulator_error = 0), n_unknowns(sampler), control$tol)
}

round_goals <- function(sampler, control, hurry) {
  wanted <- max(confirming_ess(sampler, control), control$min_ess)
  list(
    tol = control$tol, se = sampler$status$log_z_se %||% 0,
    more_ess = max(wanted - (sampler$status$ess %||% 0), 0),
    left = control$max_evals - control$n_evals,
    width = control$batch_size %||% 0L, most_nodes = sampler$most_nodes,
    hurry = hurry, seed = control$seed
  )
}

has_converged <- function(sampler, control) {
  wants <- estimate_wants(
    sampler$status, n_unknowns(sampler), control$tol, control$min_ess
  )
  searched <- sampler$found$settled ||
    control$n_evals >= planning$search_share * control$max_evals
  length(wants) == 0L && searched &&
    length(coverage_doubts(sampler, control)) == 0L
}

# Reasons to think that the draws do not cover the whole posterior.
coverage_doubts <- function(sampler, control) {
  found <- sampler$found
  rounds <- cpp_rounds_status(
    sampler$rounds, sampler$search, outputs_input(sampler, control)
  )
  c(
    if (found$rising) {
      c(unfinished = "The run ended on the way up to a better fit.")
    } else if (!found$credible || rounds$cooled == 0) {
      c(unsearched = paste(
        "The search for modes did not finish, so one may have been missed."
      ))
    },
    if (rounds$covers == 0) {
      c(late = "A mode was found too late to be sampled well.")
    }
  )
}

# Why more runs could not help, and what would; or NULL.
stall_reason <- function(sampler) {
  # Data with no noise shrink an unknown level, and with it the posterior, to
  # the rounding of the parameters.
  if (isTRUE(sampler$found$width < 1e-14)) {
    c(
      "The model fits `y` to within rounding, so the posterior has no width.",
      "Give a larger noise, or a prior for it that stays away from zero."
    )
  } else if (isTRUE(sampler$lost)) {
    c(
      "The model's outputs could not be approximated around the best fit.",
      "If the outputs are rough or random there, use radis()."
    )
  } else if (sampler$n_idle >= 1) {
    c(
      "No point is left to try: each has been run, or has no prior density.",
      "Fix any parameter that can take only a few values, or widen its prior."
    )
  }
}
