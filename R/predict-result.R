# From the sampler of radis_predict() to its result.

prediction_limits <- list(
  # Leaving out this share of the draws can move a 5% point by 0.1 standard
  # deviations.
  failed = 0.01,
  # A source that is worth fewer draws has its 5% point to no better than 0.2.
  ess = 100,
  # The draws of many outputs are cut down towards this many numbers.
  numbers = 4e6
)

#' @export
sampler_fit.predict_sampler <- function(sampler, run) {
  if (length(sampler$ran) == 0L || nrow(good_outputs(sampler)) == 0L) {
    abort(
      "No round of runs has finished in which `f` worked, so there is no ",
      "result. Continue it with update()."
    )
  }
  source <- sampler$source
  shape <- run$reading$shape
  keys <- layout_keys(run$layout)
  sample <- prediction_sample(sampler)
  parameters <- source$draws[sample$picks, , drop = FALSE]
  draws <- sample$outputs
  noise <- noise_for_outputs(sampler$noise, shape, keys)
  if (!is.null(noise)) {
    draws <- with_seed(run$control$seed, with_noise(draws, noise, parameters))
  }
  labels <- prediction_labels(shape, keys)
  dimnames(draws) <- list(NULL, labels)
  error <- sampler$error %||% rep(NA_real_, ncol(draws))
  names(error) <- labels
  distinct <- 1 / sum(proportions(tabulate(sample$picks))^2)
  doubts <- prediction_doubts(sampler, sample, error, run)
  warn_of_doubts("prediction", doubts)
  structure(
    list(
      draws = draws, parameters = parameters, keys = keys,
      sensitivity = first_order_indices(
        parameters[, source$parameters, drop = FALSE], draws, distinct
      ),
      emulated = sample$emulated, error = error,
      ess = min(distinct, source$ess), reliable = length(doubts) == 0L,
      problems = doubts, n_evals = run$n_runs, n_rejected = run$n_rejected,
      stop_reason = run$stop_reason %||% "unfinished", run = run,
      format = stored_format
    ),
    class = "radis_prediction"
  )
}

# The `picks` of the result and their `outputs`, whether those are `emulated`,
# how many first picks were all run, and the share of them that `failed`.
prediction_sample <- function(sampler) {
  picks <- sampler$source$picks
  n_true <- match(FALSE, c(picks %in% sampler$ran, FALSE)) - 1L
  # An emulator that failed may still be nearer the truth than a few true runs,
  # whose 5% point has this error.
  emulated <- n_true < predicting$true_runs &&
    max(sampler$error %||% Inf) <= max(2 / sqrt(n_true), predicting$error)
  most <- prediction_limits$numbers %/% ncol(sampler$outputs)
  picks <- utils::head(
    picks, min(max(most, predicting$true_runs), if (!emulated) n_true)
  )
  failed <- failed_rows(sampler$outputs)
  works <- if (emulated && any(failed)) {
    u <- emulator_inputs(sampler$source)
    nearest <- nearest_rows(u, u[sampler$ran, , drop = FALSE])
    !failed[nearest[picks]]
  } else {
    !picks %in% sampler$ran[failed]
  }
  picks <- if (any(works)) picks[works] else good_rows(sampler)
  # Whole copies keep the weights equal.
  picks <- rep(picks, ceiling(predicting$true_runs / length(picks)))
  outputs <- sampler$outputs[match(picks, sampler$ran), , drop = FALSE]
  rest <- which(!picks %in% sampler$ran)
  if (length(rest) > 0L) {
    rows <- unique(picks[rest])
    found <- emulate_rows(sampler, rows)
    outputs[rest, ] <- found[match(picks[rest], rows), ]
  }
  list(
    picks = picks, outputs = outputs, emulated = emulated, n_true = n_true,
    failed = mean(!works)
  )
}

prediction_doubts <- function(sampler, sample, error, run) {
  source <- sampler$source
  settled <- sample$n_true >= predicting$true_runs ||
    passes_check(sampler, predicting$least_check)
  as.character(c(
    if (isTRUE(source$unreliable)) {
      "The fit is not reliable. Print it for the remedy."
    } else if (source$ess < prediction_limits$ess) {
      paste0(
        "The fit has only ", round(source$ess), " effective draws. Continue ",
        "it with update(fit, min_ess = 400)."
      )
    },
    if (!settled) unsettled_doubt(sampler, sample, error, run),
    if (sample$failed > prediction_limits$failed) {
      paste0(
        "`f` fails for about ", percent(signif(sample$failed, 2L)), "% of the ",
        "draws, which are left out. Mend it, or rule those parameters out in ",
        "the prior."
      )
    }
  ))
}

unsettled_doubt <- function(sampler, sample, error, run) {
  steps <- step_errors(good_outputs(sampler)) > predicting$error
  worst <- which.max(error)
  paste0(
    if (any(steps)) {
      paste0(
        "`", names(error)[steps][1L], "` moves in steps, which cannot be ",
        "approximated. If it is a threshold, apply that to the draws instead."
      )
    } else if (isTRUE(error[worst] > predicting$error)) {
      paste0(
        "The approximation of `f` misses `", names(worst), "` by ",
        signif(error[worst], 2L), " standard deviations, as it would if `f` ",
        "were rough or random."
      )
    } else {
      "The runs of `f` were too few to make and test an approximation of it."
    },
    if (!sample$emulated) {
      paste0(" The draws are copies of ", format_count(sample$n_true), " runs.")
    },
    " Continue with ", go_on(run, predicting$max_evals, "prediction"), "."
  )
}

# The share of the variance of each column of `y` that its mean given each
# column of `x` explains. That mean is a line within each of some equally full
# bins, and what so many lines would explain of `n` independent draws by chance
# is taken off.
first_order_indices <- function(x, y, n) {
  y <- t(t(y) - y[1L, ])
  y <- t((t(y) - colMeans(y)) / (apply(abs(y), 2L, max) + 1e-300))
  total <- colSums(y^2)
  # Bins this narrow lose about 0.01 of an index to a step within one.
  n_bins <- max(floor(n^0.4), 1)
  shares <- apply(x, 2L, function(v) {
    edges <- stats::quantile(v, seq_len(n_bins - 1L) / n_bins, names = FALSE)
    bin <- as.integer(factor(findInterval(v, edges)))
    v <- v - stats::ave(v, bin)
    v <- v / (max(abs(v)) + 1e-300)
    spread <- c(rowsum(v^2, bin))
    explained <- colSums(rowsum(y, bin)^2 / tabulate(bin)) +
      colSums(rowsum(v * y, bin)^2 / (spread + 1e-300))
    used <- max(bin) + sum(spread > 0)
    1 - (1 - explained / total) * (n - 1) / max(n - used, 1)
  })
  shares <- matrix(shares, ncol(y), dimnames = list(colnames(y), colnames(x)))
  shares[total == 0, ] <- 0
  shares[, apply(x, 2L, function(v) all(v == v[1L]))] <- 0
  pmin(pmax(shares, 0), 1)
}
