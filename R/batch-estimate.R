# The estimate of one member of a batch, and the verdict on it. Both are those
# of every route.
#
# A batch of draws is resampled from a large cloud of emulated ones. So it is as
# if drawn from the emulator itself, which would weigh each by `log_base`.

# The core's Estimate, or NULL. Later batches have better emulators, so a draw's
# share is the square of its batch's place. Formats 1 and 2 `retired` some.
member_estimate <- function(member) {
  batches <- Filter(function(b) !isTRUE(b$retired), member$batches)
  if (length(batches) == 0L) {
    return(NULL)
  }
  each <- (seq_along(batches) / length(batches))^2
  shares <- each * lengths(lapply(batches, `[[`, "values"))
  cpp_estimate(Map(function(batch, each) {
    top <- max(batch$log_base)
    c(batch[c("first", "values", "log_emulated", "mass_variance")], list(
      log_density = batch$log_emulated - batch$log_base,
      log_mass = top + log(mean(exp(batch$log_base - top))),
      staleness = 0, roughness = 1 / each
    ))
  }, batches, each), shares / sum(shares))
}

drawn_values <- function(member) {
  as.double(unlist(lapply(member$batches, `[[`, "values")))
}

# The draws of an estimate, as refine_draws() takes them.
true_draws <- function(member, estimate) {
  rows <- estimate$draws + 1
  list(
    points = member$draws[rows, , drop = FALSE],
    values = drawn_values(member)[rows], log_weights = estimate$log_weights
  )
}

misfit_causes <- paste(
  "The usual causes are data in other units than the model's (such as",
  "percentages), an offset, columns in another order than the model's outputs,",
  "a code for missing values that is not NA, too small a noise, and bounds",
  "that are too tight."
)

poor_emulator <- paste(
  "The model is approximated too poorly to rule out other parameters that fit",
  "as well."
)

# Why a misfit, or a pixel of a scene, is never reliable.
standing_doubts <- function(solution, sampler) {
  if (solution$misfit) {
    c(
      sprintf(
        "No parameters explain this observation: its chi-square is %.4g.",
        solution$chi_square
      ),
      misfit_causes
    )
  } else if (sampler$approximate) {
    paste(
      "It is approximate: the model was not run for this observation. Use",
      "`approximate = FALSE` to check it."
    )
  }
}

# The verdict on a member's runs. `doubts` are those of its tails.
member_verdict <- function(member, estimate, doubts, sampler, limits) {
  doubts <- c(
    estimate_doubts(estimate), doubts,
    crowded = if (isTRUE(member$overflowed)) too_many_modes,
    unlearnt = if (sampler$fitted$relative_error > trusted_error) poor_emulator
  )
  alone <- "invert this observation on its own, with the batch as `init`."
  remedy <- if (identical(limits$stop_reason, "tol")) {
    paste("Narrow the bounds, or", alone)
  } else {
    call <- go_on(limits, max(limits$usual, 2 * limits$runs), "batch")
    paste0("Continue with ", call, ", narrow the bounds, or ", alone)
  }
  causes <- setdiff(names(doubts), "crowded")
  own <- stats::setNames(rep(remedy, length(causes)), causes)
  new_verdict(doubts, estimate, limits, own)
}
