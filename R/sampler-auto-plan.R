# Whose turn it is in a run of radis(), and when the run may stop. The turns
# follow the problem. The budget matters only as it runs out.

# Wide rounds are filled with more of the spread within this share of the
# budget. The rest is kept for a problem that needs many rounds.
padded_share <- 0.3

# The sampling is left this share of the budget, or as far as the second allows
# this many runs and so many for each parameter. A climb to the top may take all
# but a share of that, which is smaller while it still rises fast.
reserve <- list(
  share = 0.2, most = 0.4, least = 80, per_axis = 15, climbing = 0.6,
  rising = 0.25
)

# The search's share of a run that goes on for precision, on one hill and on
# several; and the returns after which it has nothing more to show.
lasting_shares <- c(0.3, 0.55)
exhausted_returns <- 150

# A hill is broad if its mass fills this log share of the bounds: a fortieth of
# each of four axes.
broad_volume <- -15

# What the sampling still lacks for a tolerance, in words that follow "for".
sampling_wants <- function(sampler, control, tol) {
  status <- sampler$status
  union(
    estimate_wants(status, ncol(sampler$seen$points), tol, control$min_ess),
    if (has_estimate(status)) {
      c(
        if (sampler$checks$checked == 0 || isTRUE(sampler$surprised)) {
          "a look at mass beyond the proposal"
        },
        if (length(proposal_doubts(sampler)) > 0L) "steady weights"
      )
    }
  )
}

run_wants <- function(sampler, control) {
  c(
    sampling_wants(sampler, control, control$tol),
    if (!identical(sampler$found$settled, 1)) "the search for other modes"
  )
}

# No number of runs mends that.
is_improper <- function(sampler) length(sampler$found$improper) > 0L

auto_converged <- function(sampler, control) {
  if (has_estimate(sampler$status)) {
    return(
      (is_improper(sampler) && control$tol > 0) ||
        length(run_wants(sampler, control)) == 0L
    )
  }
  earlier_suffices(sampler, control)
}

next_stage <- function(sampler, control) {
  if (search_goes_next(sampler, control)) "search" else "sampling"
}

search_goes_next <- function(sampler, control) {
  found <- sampler$found
  if (!any(sampler$seen$values > -Inf) || recalls_modes(sampler)) {
    return(TRUE)
  }
  lacks <- function(tol) length(sampling_wants(sampler, control, tol)) > 0L
  serves <- !lacks(max(control$tol, serviceable_se))
  if (in_reserve(sampler, control)) {
    return(all(
      serves, found$unfinished == 0, found$credible == 0 || !lacks(control$tol)
    ))
  }
  if (found$unfinished == 1 || !has_estimate(sampler$status)) {
    return(found$unfinished == 1)
  }
  search_is_due(sampler) ||
    search_has_claim(sampler, control, serves, lacks(control$tol))
}

# Draws usually wait for a credible search. But climbs wander on one broad hill,
# and end far sooner once its mass has been learnt.
search_is_due <- function(sampler) {
  found <- sampler$found
  volume <- sampler$status$log_z - max(sampler$seen$values)
  if (volume > broad_volume && found$n_hills < 2) {
    return(found$following_up == 1 || found$unrecorded == 1)
  }
  found$urgent == 1 || found$credible == 0
}

# While an earlier estimate stands, no runs need be kept for a new one, and
# draws are of no use until its modes have been found again.
recalls_modes <- function(sampler) {
  found <- sampler$found
  !is.null(sampler$earlier) && !has_estimate(sampler$status) &&
    (found$n_modes == 0 || found$unrecorded == 1)
}

reserved_runs <- function(sampler, control) {
  budget <- control$max_evals
  least <- reserve$least + reserve$per_axis * ncol(sampler$seen$points)
  # A search that only looks for more modes gives way sooner.
  most <- if (identical(sampler$found$urgent, 0)) 1 else reserve$most
  runs <- max(reserve$share * budget, min(least, most * budget))
  # Draws from the foot of a hill are worth little.
  if (!identical(sampler$found$unfinished, 1)) {
    return(runs)
  }
  runs * if (sampler$found$rising == 1) reserve$rising else reserve$climbing
}

in_reserve <- function(sampler, control) {
  control$max_evals - control$n_evals <= reserved_runs(sampler, control)
}

# Whether a round of the search would leave a run with a poor estimate, or none,
# too little to make a good one.
eats_reserve <- function(sampler, control, n) {
  left <- control$max_evals - control$n_evals - n
  poor <- !isTRUE(sampler$status$log_z_se < max(control$tol, serviceable_se))
  poor && any(sampler$seen$values > -Inf) && !recalls_modes(sampler) &&
    left < reserve$climbing * reserved_runs(sampler, control)
}

# Once the search is credible, the estimate comes first. When that is precise, a
# missed mode is the only error left to fear.
search_has_claim <- function(sampler, control, serves, imprecise) {
  found <- sampler$found
  share <- sampler$spent[["search"]] / sum(sampler$spent)
  if (found$settled == 0) {
    return(serves || share < lasting_shares[1L])
  }
  serves && imprecise && search_effort(control) != "local" &&
    found$returns < exhausted_returns &&
    share < lasting_shares[1L + (found$n_hills > 1)]
}
