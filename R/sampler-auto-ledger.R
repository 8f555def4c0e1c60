# The lasting part of radis()'s sampler: its points, their values, each draw's
# proposal density, and the estimate that the user has been shown.

#' @export
sampler_design.auto_sampler <- function(sampler) 5L

#' @export
sampler_ledger.auto_sampler <- function(sampler) {
  keep_fields(sampler, c(
    "emulator", "node_rule", "domain", "seen", "history", "earlier", "status",
    "standing", "salt"
  ))
}

# The verdict on the estimate, which a later design could not reach again.
note_standing <- function(sampler, control) {
  if (has_estimate(sampler$status)) {
    names <- paste("parameter", seq_len(ncol(sampler$seen$points)))
    sampler$standing <- c(auto_verdict(sampler, control, names), list(
      finished = identical(sampler$stop_reason, "tol"),
      search = search_effort(control),
      leads = nearest_rows(mode_places(sampler), sampler$seen$points)
    ))
  }
  sampler
}

#' @export
sampler_rebuild.auto_sampler <- function(sampler, run) {
  if (has_estimate(sampler$status)) {
    sampler$earlier <- c(sampler$standing, sampler["status"])
  }
  sampler[c("status", "standing")] <- NULL
  sampler <- with_fresh_state(sampler)
  sampler$salt <- length(sampler$seen$values) + 1
  if (!is.null(run$space$prior)) {
    sampler$domain$starts <- prior_starts(run$space, sampler$salt + 1)
  }
  sampler$seen$roles <- inherited_roles(
    sampler$seen$values, sampler$earlier$leads,
    sampler$seen$roles == roles[["difference"]]
  )
  sampler
}

# An estimate from before a rebuild stands until the new one is as precise, or
# has shown it too low. A lower one has most likely lost mass, and must also be
# `reliable` by a search of its own.
prefers_earlier <- function(sampler, reliable) {
  old <- sampler$earlier$status
  new <- sampler$status
  if (is.null(old) || !has_estimate(new)) {
    return(!is.null(old))
  }
  gain <- new$log_z - old$log_z
  if (gain >= 4 * new$log_z_se) {
    return(FALSE)
  }
  lost <- -gain > 4 * sqrt(old$log_z_se^2 + new$log_z_se^2)
  new$log_z_se > max(old$log_z_se, serviceable_se) ||
    (lost && !(reliable && sampler$found$credible == 1))
}

# Whether the search before a rebuild did what is asked of this one.
searched_earlier <- function(sampler, control) {
  earlier <- sampler$earlier
  identical(earlier$verdict, "reliable") &&
    match(search_effort(control), efforts) <= match(earlier$search, efforts)
}

# Whether a run that had stopped would still stop.
earlier_suffices <- function(sampler, control) {
  earlier <- sampler$earlier
  isTRUE(earlier$finished) && earlier$status$log_z_se < control$tol &&
    earlier$status$ess >= max(control$min_ess, 0) &&
    searched_earlier(sampler, control)
}

# Format 1 kept the draws' densities with their batches, and no verdict.
#' @export
sampler_from_format_1.auto_sampler <- function(sampler, run) {
  seen <- sampler$seen
  seen$log_proposal <- seen$log_emulated <- rep(NA_real_, length(seen$values))
  for (batch in sampler$sampling$batches) {
    rows <- batch$first + seq_along(batch$values)
    seen$log_proposal[rows] <- batch$log_density[seq_along(rows)]
    seen$log_emulated[rows] <- batch$log_emulated[seq_along(rows)]
  }
  sampler$seen <- seen
  if (!has_estimate(sampler$status)) {
    return(sampler)
  }
  finished <- identical(run$stop_reason, "tol")
  reasons <- c(
    weight_doubts(sampler$status), drift_doubt(sampler$status),
    if (!finished && sampler$search$returns < 2) {
      "The search for modes did not finish, so one may have been missed."
    },
    if (sampler$checks$overflowed == 1) too_many_modes,
    if (sampler$checks$mature == 0 || sampler$checks$capped > most_capped) {
      "The draws had not yet reached all of the posterior."
    }
  )
  places <- lapply(sampler$search$modes, function(mode) mode$local$x)
  sampler$standing <- list(
    verdict = if (length(reasons) == 0L) "reliable" else "unreliable",
    problems = with_remedy(reasons, "Continue with update(fit, max_evals = )."),
    finished = finished, search = "standard",
    leads = nearest_rows(do.call(rbind, places), seen$points)
  )
  sampler
}
