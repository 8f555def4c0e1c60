# From a run to what the user gets.

run_result <- function(run) {
  if (!has_succeeded(run)) abort_no_support(run)
  fit <- sampler_fit(run$sampler, run)
  if (run$n_rejected > 0L) warn(rejections(run), class = "radis_rejected")
  if (inherits(fit, "radis")) warn_of_doubts("fit", fit$problems)
  fit
}

rejections <- function(run) {
  paste0(
    format_count(run$n_rejected), " of ", format_count(run$n_runs),
    " model runs failed and were rejected",
    if (!is_prediction(run)) ", which counts as zero density",
    ". The first: ", run$first_rejection
  )
}

abort_no_support <- function(run) {
  if (run$n_runs == 0L) {
    abort("The run has no values of the model yet, so it has no result.")
  }
  session$last_run <- run
  tried <- c(" at all ", format_count(run$n_runs), " points tried. ")
  abort(
    if (run$n_rejected == run$n_runs) {
      c(
        "The model failed", tried, "Look for a bug in it, or give `init` a ",
        "point where it works. The first failure: ", run$first_rejection
      )
    } else {
      c(
        "The density was zero (a log of -Inf, or at most -1e100)", tried,
        "Give `init` a point where it is positive, narrow the bounds, or ",
        "allow more runs.", if (run$n_rejected > 0L) c(" ", rejections(run))
      )
    },
    class = "radis_no_support", data = list(run = run)
  )
}

# `result` has draws, log_weights, log_z, log_z_se, ess, pareto_k, problems,
# history, emulators, points, values, holdout and modes, in the coordinates of
# `space`, and as `extra` any further fields of the fit.
new_fit <- function(result, run, space = run$space) {
  emulators <- lapply(result$emulators, function(layer) {
    new_emulator(layer$spec, layer$model, layer$nodes, layer$values, space)
  })
  evaluations <- if (is.null(run$n_outputs)) {
    run_evaluations(run)
  } else if (!is.null(result$points)) {
    list(x = space_to_user(space, result$points), values = result$values)
  }
  problems <- as.character(result$problems)
  draws <- matrix(as.double(result$draws), ncol = sum(space$free))
  fit <- list(
    draws = space_to_user(space, draws),
    log_weights = result$log_weights, log_z = result$log_z,
    log_z_se = result$log_z_se, z = exp(result$log_z), ess = result$ess,
    pareto_k = result$pareto_k, reliable = length(problems) == 0L,
    problems = problems, n_evals = run$n_runs, n_rejected = run$n_rejected,
    stop_reason = run$stop_reason %||% "unfinished", history = result$history,
    emulator = if (length(emulators) > 0L) emulators[[length(emulators)]],
    emulators = emulators, holdout = result$holdout, evaluations = evaluations,
    space = space, prior = space$prior, run = run, format = stored_format
  )
  fit[names(result$extra)] <- result$extra
  fit <- drop_absurd_draws(structure(fit, class = "radis"))
  fit$derived <- if (is.null(run$n_outputs)) {
    derived_at(fit$draws, evaluations)
  } else if (!is_batch(run)) {
    derived_at(fit$draws[, run$space$names, drop = FALSE], run_evaluations(run))
  }
  fit$keys <- layout_keys(run$layout)
  fit$matched <- describe_match(run$layout)
  fit$seconds <- run$seconds
  fit$problems <- c(fit$problems, unreached_mass_doubt(fit))
  fit$reliable <- length(fit$problems) == 0L
  # A route may have said in which way the fit is not reliable.
  way <- c(setdiff(fit[["verdict"]], "reliable"), "unreliable")[1L]
  fit$verdict <- if (fit$reliable) "reliable" else way
  fit$modes <- mode_table(result$modes, space)
  fit$pooled <- with_agreement(run$pooled, fit)
  fit$notes <- fit_notes(fit)
  fit
}

mode_table <- function(modes, space) {
  if (NROW(modes$points) == 0L) {
    return(NULL)
  }
  table <- data.frame(
    space_to_user(space, modes$points),
    log_density = modes$values - space_log_jacobian(space, modes$points),
    mass = modes$mass / sum(modes$mass), check.names = FALSE
  )
  table <- table[order(modes$mass, decreasing = TRUE), , drop = FALSE]
  `row.names<-`(table, NULL)
}

# A proposal with heavy tails can reach 1e200 or Inf. Such a draw has no weight,
# but would still overflow a user's weighted sum. The others' weights are scaled
# so that their mean stays as it was.
drop_absurd_draws <- function(fit) {
  if (!has_weight(fit)) {
    return(fit)
  }
  log_w <- fit$log_weights - max(fit$log_weights)
  negligible <- log(.Machine$double.eps)
  absurd <- logical(length(log_w))
  for (j in which(!is.finite(fit$space$user_upper - fit$space$user_lower))) {
    size <- log(abs(fit$draws[, j]))
    beyond <- size - max(size[log_w > negligible], -700)
    # It must lie far out, and add nothing even to a fourth moment.
    absurd <- absurd | !is.finite(fit$draws[, j]) |
      (beyond > log(1e6) & log_w + 4 * beyond < negligible)
  }
  if (any(absurd)) {
    fit$draws <- fit$draws[!absurd, , drop = FALSE]
    fit$log_weights <- fit$log_weights[!absurd] + log(mean(!absurd))
  }
  fit
}
