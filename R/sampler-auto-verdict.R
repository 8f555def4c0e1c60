# Whether a run of radis() can be trusted. Each doubt has its own remedy.

# A confirmed emulator leaves little to the draws, so fewer of them will do.
least_ess <- c(unconfirmed = 60, confirmed = 20)

# The share of the emulator's mass at its cap that shows a proposal still
# growing.
most_capped <- 0.2

# A log likelihood with more noise than this gives weights too uneven to use.
most_noise <- 1.5

sampling_doubts <- function(sampler) {
  status <- sampler$status
  checks <- sampler$checks
  c(
    if (checks$mature == 0 || sampler$found$last_real_mode > checks$n_modes) {
      c(late = "A mode was found too late to be sampled well.")
    },
    if (checks$capped > most_capped) {
      c(growing = "The emulator still finds mass beyond the proposal.")
    },
    named(drift_problem(status), "growing"),
    named(
      weight_problems(status, least_ess[[1L + is_confirmed(status)]]), "uneven"
    )
  )
}

named <- function(x, name) {
  stats::setNames(as.character(x), rep(name, length(x)))
}

search_doubts <- function(sampler, names) {
  found <- sampler$found
  c(
    if (length(found$improper) > 0L) {
      c(improper = paste0(
        "The density looks improper: towards a bound of ",
        quote_names(unique(names[found$improper + 1])), " it rises as fast as ",
        "1 / distance, so Z is infinite."
      ))
    },
    if (found$unfinished == 1) {
      c(unfinished = "The run ended on the way up to a higher mode.")
    } else if (found$credible == 0) {
      c(unsearched = paste0(
        "The search for modes did not finish, so one may have been missed: ",
        found$returns, " of its climbs came back to those found, and ",
        found$dead_ends, " ended elsewhere."
      ))
    },
    if (identical(sampler$checks$overflowed, 1)) c(crowded = too_many_modes)
  )
}

# The `problems` of a fit, reasons first, and its `verdict`.
auto_verdict <- function(sampler, control, names) {
  own <- if (has_estimate(sampler$status)) {
    sampling_doubts(sampler)
  } else {
    c(early = "The run ended before it had an estimate.")
  }
  doubts <- c(search_doubts(sampler, names), own)
  verdict <- if (length(doubts) == 0L) {
    "reliable"
  } else if ("improper" %in% names(doubts)) {
    "improper"
  } else if (all(names(doubts) == "unsearched")) {
    "modes"
  } else {
    "unreliable"
  }
  causes <- if (verdict == "improper") "improper" else unique(names(doubts))
  # More runs serve every cause that they serve at all, so one number will do.
  noisy <- sampler$found$noise > most_noise
  by_runs <- setdiff(causes, c("crowded", if (noisy) "uneven"))
  causes <- setdiff(causes, by_runs[-1L])
  list(verdict = verdict, problems = unname(c(
    if (verdict == "modes") "It is precise for the modes that were found.",
    doubts, unique(vapply(causes, remedy, "", sampler, control))
  )))
}

go_on <- function(runs) {
  paste0(
    "update(fit, max_evals = ",
    format(signif(runs, 2L), scientific = FALSE), ")"
  )
}

remedy <- function(cause, sampler, control) {
  runs <- max(control$n_evals, 1)
  usual <- default_max_evals(ncol(sampler$seen$points))
  switch(cause,
    improper = "Give it a proper prior, or a bound away from that value.",
    early = ,
    unfinished = paste0(
      "Let the climb finish with ", go_on(max(usual, 2 * runs)), ". An `init` ",
      "near the posterior shortens it."
    ),
    unsearched = paste0(
      "Search on with ", go_on(max(usual, 2 * runs)), ", or pool runs from ",
      "other seeds with `init = list(fit, other)`. If these modes are the ",
      "ones meant, use `search = \"local\"` with an `init` in one."
    ),
    crowded = paste(
      "Narrow the bounds to one part of the modes, or order the parameters",
      "that can be exchanged."
    ),
    late = paste0("It needs draws of its own: ", go_on(1.5 * runs + 200), "."),
    growing = paste0(
      "The posterior has a long tail or ridge, which ", go_on(2 * runs),
      " follows further. If Z keeps rising, the density may be improper: ",
      "give it a prior or finite bounds."
    ),
    uneven = uneven_remedy(sampler, runs)
  )
}

uneven_remedy <- function(sampler, runs) {
  noise <- sampler$found$noise
  if (noise > most_noise) {
    return(sprintf(
      paste(
        "The log likelihood is noisy, with an sd of %.1f, and more runs help",
        "little. Bring that to about 1, as with %.0f times the particles."
      ),
      noise, ceiling(noise^2)
    ))
  }
  # The error falls at least as the root of the draws.
  factor <- (sampler$status$log_z_se / serviceable_se)^2
  if (factor > 20 && runs > default_max_evals(ncol(sampler$seen$points)) / 2) {
    return(paste(
      "The emulator has not learnt this shape, and more runs may not mend",
      "that. See pairs in plot(fit): try logs, or products of parameters that",
      "trade off, or narrower bounds."
    ))
  }
  more <- min(max(factor, 2), 20) * max(sampler$spent[["sampling"]], 50)
  paste0("More draws will mend that: ", go_on(runs + more), ".")
}
