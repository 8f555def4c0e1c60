# Whether a run of radis() can be trusted. Each doubt has its own remedy.

# The share of the emulator's mass at its cap that shows a proposal still
# growing.
most_capped <- 0.2

# A log likelihood with more noise than this gives weights too uneven to use.
most_noise <- 1.5

proposal_doubts <- function(sampler) {
  checks <- sampler$checks
  c(
    if (checks$mature == 0 || sampler$found$last_real_mode > checks$n_modes) {
      c(late = "A mode was found too late to be sampled well.")
    },
    if (checks$accounted == 0) {
      c(late = "The density is high at a point that the draws do not reach.")
    },
    if (checks$capped > most_capped) {
      c(growing = "The posterior seems to reach further out than the draws.")
    }
  )
}

search_doubts <- function(sampler, control, names) {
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
    } else if (found$unrecorded == 1) {
      c(unfinished = "The run ended on the way up to what may be another mode.")
    } else if (found$credible == 0 && !searched_earlier(sampler, control)) {
      c(unsearched = paste0(
        "The search for modes did not finish, so one may have been missed. ",
        "Of its tries from new starting points, ", found$returns, " led to a ",
        "mode already found and ", found$dead_ends, " ended elsewhere."
      ))
    },
    if (identical(sampler$checks$overflowed, 1)) c(crowded = too_many_modes)
  )
}

# The `problems` of a fit, reasons first, and its `verdict`.
auto_verdict <- function(sampler, control, names) {
  status <- sampler$status
  doubts <- c(
    search_doubts(sampler, control, names),
    if (has_estimate(status)) proposal_doubts(sampler), estimate_doubts(status)
  )
  limits <- stop_limits(
    control$stop_reason, control$n_evals, default_max_evals(length(names)),
    sampler$spent[["sampling"]]
  )
  new_verdict(doubts, status, limits, noise_remedy(sampler$found$noise))
}

noise_remedy <- function(noise) {
  if (noise > most_noise) {
    c(uneven = sprintf(
      paste(
        "The log likelihood is noisy, with an sd of %.1f, and more runs help",
        "little. Bring that to about 1, as with %.0f times the particles."
      ),
      noise, ceiling(noise^2)
    ))
  }
}
