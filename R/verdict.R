# The verdict on an estimate, which every route shares. An `estimate` is the
# core's record of that name: log_z, log_z_se, ess, pareto_k, worst_pull, drift,
# drift_se and emulator_error. A doubt is a sentence, named by its cause.

# An emulator is confirmed if its weights err by less than this, at draws that
# it had not seen. Its own mean is then three times as precise as the draws'.
confirmed_error <- 0.35

# The effective draws that confirm it: so many, and more for each parameter.
confirming <- list(least = 30, per_axis = 5)

# A confirmed emulator leaves little to the draws, so fewer of them will do.
least_ess <- c(unconfirmed = 60, confirmed = 20)

# An estimate with this error would serve, whatever `tol` asks for.
serviceable_se <- 0.02

doubt_limits <- list(
  # With a larger standard error, Z is not known to a fifth.
  se = 0.1,
  # Above this Pareto k, importance sampling converges too slowly to trust.
  # Nearly equal weights can show one too, so a draw must also move log Z.
  pareto_k = 0.7, pull = 0.03,
  # Earlier and later draws may differ by this many standard errors, or by too
  # little to matter.
  drift_ses = 4, drift = 2 * serviceable_se,
  # The last share of the runs should find no log density higher by this much.
  late_share = 0.2, rise = 2
)

has_estimate <- function(estimate) is.finite(estimate$log_z %||% NA)

is_confirmed <- function(estimate) {
  isTRUE(estimate$emulator_error < confirmed_error)
}

# A confirmed emulator supplies means and quantiles, so the draws need only test
# it, in both tails of each of `d` axes. Otherwise they must serve by
# themselves: 400 put a mean within a twentieth of a standard deviation, and a
# looser `tol` asks for fewer.
wanted_ess <- function(estimate, d, tol, min_ess = NULL) {
  own <- if (is_confirmed(estimate)) {
    confirming$least + confirming$per_axis * d
  } else {
    min(400, max(100, 9 / tol))
  }
  max(own, min_ess)
}

# What the draws still lack before a run may stop, in words that follow "for".
estimate_wants <- function(estimate, d, tol, min_ess = NULL) {
  if (!has_estimate(estimate)) {
    return("an estimate")
  }
  c(
    if (!(estimate$log_z_se < tol)) "precision",
    if (estimate$ess < wanted_ess(estimate, d, tol, min_ess)) {
      if (isTRUE(estimate$ess < min_ess)) {
        "the effective draws of `min_ess`"
      } else if (is_confirmed(estimate)) {
        "draws to confirm the emulator"
      } else {
        "effective draws, as the emulator is not confirmed"
      }
    },
    if (length(estimate_doubts(estimate)) > 0L) "steady weights"
  )
}

# What a run wants is public, as `went_on_for`. This is how it is shown.
plain_wants <- c(
  "an estimate" = "to get a first estimate",
  "precision" = "to make log Z more precise",
  "the effective draws of `min_ess`" = "to reach `min_ess` effective draws",
  "draws to confirm the emulator" = "to test the approximation of the model",
  "effective draws, as the emulator is not confirmed" =
    "to collect enough draws for means and quantiles",
  "steady weights" = "to see that the estimate holds steady",
  "a look at mass beyond the proposal" = "to check the posterior's tails",
  "the search for other modes" = "to look for other peaks of the posterior",
  "true draws" = "to run `f` itself at each draw"
)

describe_wants <- function(wants) {
  plain <- ifelse(
    wants %in% names(plain_wants), plain_wants[wants], paste("for", wants)
  )
  paste(plain, collapse = ", and ")
}

estimate_doubts <- function(estimate) {
  if (!has_estimate(estimate)) {
    return(c(early = "The run ended before it had an estimate."))
  }
  least <- least_ess[[1L + is_confirmed(estimate)]]
  c(
    named(drift_doubt(estimate), "growing"),
    named(weight_doubts(estimate, least), "uneven")
  )
}

named <- function(x, name) {
  stats::setNames(as.character(x), rep(name, length(x)))
}

weight_doubts <- function(estimate, least = least_ess[["unconfirmed"]]) {
  c(
    if (estimate$ess < least) {
      sprintf("The effective sample size is only %.0f.", estimate$ess)
    },
    if (estimate$log_z_se > doubt_limits$se) {
      sprintf("The standard error of log Z is %.2f.", estimate$log_z_se)
    },
    if (isTRUE(estimate$pareto_k > doubt_limits$pareto_k) &&
      estimate$worst_pull > doubt_limits$pull) {
      sprintf(
        "A few draws carry too much of the weight (Pareto k = %.2f).",
        estimate$pareto_k
      )
    }
  )
}

drift_doubt <- function(estimate) {
  allowed <- max(doubt_limits$drift_ses * estimate$drift_se, doubt_limits$drift)
  if (abs(estimate$drift) > allowed) {
    sprintf(
      "Log Z has not settled: earlier and later draws differ in it by %.2f.",
      abs(estimate$drift)
    )
  }
}

rising_doubt <- function(values) {
  n_earlier <- ceiling((1 - doubt_limits$late_share) * length(values))
  if (max(values) > max(values[seq_len(n_earlier)]) + doubt_limits$rise) {
    "The last runs were still finding much higher densities."
  }
}

too_many_modes <- "There are more separate modes than the sampler can follow."

# The `verdict` of a fit with these doubts, and its `problems`: the doubts, and
# then their remedies. `own` has a route's remedies, by cause, for those that
# more runs do not mend.
new_verdict <- function(doubts, estimate, limits, own) {
  causes <- unique(names(doubts))
  verdict <- if (length(doubts) == 0L) {
    "reliable"
  } else if ("improper" %in% causes) {
    "improper"
  } else if (identical(causes, "unsearched")) {
    "modes"
  } else {
    "unreliable"
  }
  if (verdict == "improper") causes <- "improper"
  # More runs serve every cause that they serve at all, so one number will do.
  by_runs <- setdiff(causes, c("crowded", names(own)))
  remedies <- vapply(setdiff(causes, by_runs[-1L]), function(cause) {
    as.list(own)[[cause]] %||% remedy(cause, estimate, limits)
  }, "")
  list(verdict = verdict, problems = unname(c(
    if (verdict == "modes") "It is precise for the modes that were found.",
    doubts, unique(remedies)
  )))
}

# What a remedy must know of a run: why it stopped, its model `runs`, how many
# of those were `draws`, and the `usual` budget for such a problem.
stop_limits <- function(stop_reason, runs, usual, draws = runs) {
  list(
    stop_reason = stop_reason, runs = max(runs, 1), usual = usual, draws = draws
  )
}

# The call that lifts the limit which stopped the run, for about `runs` in all.
go_on <- function(limits, runs, object = "fit") {
  lifted <- if (identical(limits$stop_reason, "max_time")) {
    "max_time = Inf"
  } else {
    paste("max_evals =", format(signif(runs, 2L), scientific = FALSE))
  }
  paste0("update(", object, ", ", lifted, ")")
}

remedy <- function(cause, estimate, limits) {
  runs <- limits$runs
  ample <- go_on(limits, max(limits$usual, 2 * runs))
  switch(cause,
    improper = "Give it a proper prior, or a bound away from that value.",
    early = ,
    unfinished = paste0(
      "Continue with ", ample, ". An `init` near the best parameters ",
      "would shorten the search for them."
    ),
    unsearched = paste0(
      "Search on with ", ample, ", or pool runs from other seeds with ",
      "`init = list(fit, other)`. If these modes are the ones meant, use ",
      "`search = \"local\"` with an `init` in one."
    ),
    crowded = paste(
      "Narrow the bounds to one part of the modes, or order the parameters",
      "that can be exchanged."
    ),
    late = paste0(
      "More draws will cover it: ", go_on(limits, 1.5 * runs + 200), "."
    ),
    growing = paste0(
      "The posterior has a long tail or ridge, which ", go_on(limits, 2 * runs),
      " follows further. If Z keeps rising, the density may be improper: ",
      "give it a prior or finite bounds."
    ),
    uneven = uneven_remedy(estimate, limits)
  )
}

# Beyond this multiple of the draws so far, more runs are no advice.
most_multiple <- 20

uneven_remedy <- function(estimate, limits) {
  # The error falls at least as the root of the draws.
  factor <- (estimate$log_z_se / serviceable_se)^2
  timed_out <- identical(limits$stop_reason, "max_time")
  if (factor > most_multiple && limits$runs > limits$usual / 2 && !timed_out) {
    return(paste(
      "The posterior has a shape that is hard to sample, and more runs may not",
      "mend that. Look at plot(fit), and try narrower bounds or other",
      "parameters, such as logs, or the product of two that trade off."
    ))
  }
  more <- min(max(factor, 2), most_multiple) * max(limits$draws, 50)
  paste0("More draws will mend that: ", go_on(limits, limits$runs + more), ".")
}

warn_of_doubts <- function(what, doubts) {
  if (length(doubts) > 0L) {
    warn(
      "The ", what, " is not reliable. ", paste(doubts, collapse = " "),
      class = "radis_unreliable"
    )
  }
}

with_remedy <- function(doubts, remedy) {
  if (length(doubts) == 0L) character() else c(doubts, remedy)
}

# A run that ends before any draw has weight can offer only its best point.
no_estimate <- function(points, values) {
  best <- which.max(values)
  list(
    draws = points[best, , drop = FALSE], log_weights = numeric(length(best)),
    log_z = NA_real_, log_z_se = Inf, ess = length(best), pareto_k = NaN
  )
}
