#' Summarise a fit
#'
#' `summary()` gives the weighted mean, standard deviation and quantiles of each
#' parameter and derived quantity, with their Monte Carlo errors. `print()`
#' gives a shorter account. Both show the fit's [notes][radis_models], and the
#' time spent in the model and in the sampler.
#'
#' Spreads and quantiles come from the emulator where true draws have confirmed
#' it, and the heading says so. The errors then include the emulator's own.
#'
#' A periodic parameter has a circular mean. Its standard deviation and
#' quantiles are taken within half a period of that mean, so a quantile may lie
#' beyond a bound.
#'
#' @param object,x A fit from [radis()] or another of the package's samplers.
#' @param probs Probabilities of the quantiles.
#' @param digits The least number of significant digits to show.
#' @param ... Not used.
#' @return `summary()` gives a data frame with a row for each parameter, then
#'   one for each derived quantity (`NA` if it is not always finite), and the
#'   columns `parameter`, `mean`, `sd` and one for each quantile, such as
#'   `q2.5`. Each has its Monte Carlo standard error in a column such as
#'   `mcse_mean` or `mcse_q2.5`; only the first of those is printed. `print()`
#'   returns its argument invisibly.
#' @examples
#' fit <- radis(
#'   function(x) sum(dpois(discoveries, x[["rate"]], log = TRUE)),
#'   prior = priors(rate = prior_gamma(2, 0.5)), seed = 1
#' )
#' fit
#' summary(fit, probs = c(0.05, 0.95))
#' @export
summary.radis <- function(object, probs = c(0.025, 0.5, 0.975), ...) {
  check_fit(object, "object")
  probs <- check_probs(probs)
  both <- with_derived(object)
  estimates <- c("mean", "sd", paste0("q", percent(probs)))
  about <- fit_parameters(both)
  values <- matrix(NA_real_, nrow(about), 2L * length(estimates))
  if (has_weight(object)) values[] <- or_na(estimate_table(both, probs), both)
  if (!is.null(object[["detail"]])) {
    fine <- estimate_table(in_detail(object), probs)
    errors <- length(estimates) + seq_along(estimates)
    fine[, errors] <- fine[, errors] * detail_inflation(object)
    values[seq_len(nrow(fine)), -1L] <- fine[, -1L]
  }
  colnames(values) <- c(estimates, paste0("mcse_", estimates))
  structure(
    data.frame(
      parameter = about$name, values,
      row.names = about$name, check.names = FALSE
    ),
    class = c("summary.radis", "data.frame"),
    heading = fit_heading(both), notes = fit_footer(both)
  )
}

# The estimates of each column, and then their errors.
estimate_table <- function(fit, probs) {
  draws <- centred_draws(fit)
  sd <- by_parameter(draws, weighted_sd)
  cbind(
    draws$mean, sd[, 1], by_parameter(draws, weighted_quantile, probs),
    draws$mcse, sd[, 2], by_parameter(draws, quantile_mcse, probs)
  )
}

#' @export
print.summary.radis <- function(x, digits = 3, ...) {
  writeLines(c(attr(x, "heading"), ""))
  shown <- !startsWith(names(x), "mcse_") | names(x) == "mcse_mean"
  print_estimates(x[, shown & names(x) != "parameter"], digits)
  writeLines(attr(x, "notes"))
  invisible(x)
}

# A part of the table is no longer the summary of a fit.
#' @export
`[.summary.radis` <- function(x, ...) as.data.frame(x)[...]

#' @export
as.data.frame.summary.radis <- function(x, ...) {
  structure(x, class = "data.frame", heading = NULL, notes = NULL)
}

#' @rdname summary.radis
#' @export
print.radis <- function(x, digits = 3, ...) {
  table <- summary(x, probs = 0.5)
  writeLines(c(attr(table, "heading"), ""))
  print_estimates(table[, c("mean", "sd")], digits)
  writeLines(attr(table, "notes"))
  invisible(x)
}

# Parameters differ in scale, so each row gets the digits that its own spread
# calls for.
print_estimates <- function(table, digits) {
  values <- as.matrix(table)
  text <- array("", dim(values), list(row.names(table), names(table)))
  spreads <- names(table) %in% c("sd", "mcse_mean")
  for (i in seq_len(nrow(values))) {
    text[i, ] <- format_to(values[i, ], table[["sd"]][i], digits)
    text[i, spreads] <- vapply(values[i, spreads], format, "", digits = digits)
  }
  if ("mcse_mean" %in% names(table)) {
    text[, "mcse_mean"] <- vapply(table$mcse_mean, format, "", digits = 2)
  }
  cells <- apply(rbind(colnames(text), text), 2L, format, justify = "right")
  # print() would escape a backslash or a quotation mark in a name.
  names <- format(c("", rownames(text)))
  writeLines(paste(names, apply(cells, 1L, paste, collapse = "  ")))
}

# Shows `x` down to the place of the `digits`th digit of `scale`.
format_to <- function(x, scale, digits) {
  if (!isTRUE(scale > 0 && is.finite(scale))) {
    return(vapply(x, format, "", digits = 7))
  }
  place <- floor(log10(scale)) - digits + 1
  if (place >= -7 && place <= 5) {
    return(formatC(x, format = "f", digits = max(-place, 0)))
  }
  top <- floor(log10(max(abs(x[is.finite(x)]), scale)))
  formatC(x, format = "e", digits = min(top - place, 15))
}

format_with_error <- function(x, error) {
  text <- trimws(format_to(c(x, error), max(error, 1e-5), 2))
  paste0(text[1], " (standard error ", text[2], ")")
}

fit_heading <- function(fit) {
  count <- function(n) format_count(round(n))
  c(
    paste0("log Z: ", format_with_error(fit$log_z, fit$log_z_se)),
    paste0(
      "Model runs: ", count(fit$n_evals),
      " (", describe_stop(fit$stop_reason), ")",
      if (isTRUE(fit$run$n_checks > 0)) {
        paste(", and", count(fit$run$n_checks), "to check the model")
      }
    ),
    if (!is.null(fit$seconds)) {
      paste0(
        "Time: ", format_time(fit$seconds[["model"]]), " in the model, ",
        format_time(fit$seconds[["sampler"]]), " in the sampler"
      )
    },
    paste0(
      "Effective sample size: ", count(fit$ess), " of ", count(nrow(fit$draws)),
      " draws",
      if (isTRUE(is.finite(fit$pareto_k))) {
        paste0("; Pareto k: ", formatC(fit$pareto_k, format = "f", digits = 2))
      }
    ),
    strwrap(describe_detail(fit), 78, 0, 2), fit[["matched"]]
  )
}

format_time <- function(seconds) {
  units <- c(s = 1, min = 60, h = 3600)
  unit <- units[max(which(seconds >= 2 * units), 1L)]
  size <- seconds / unit
  digits <- 2 - sum(size >= c(1, 10))
  paste(formatC(size, format = "f", digits = digits), names(unit))
}

# What the user should know of how the fit came about.
describe_run <- function(fit) {
  as.character(c(
    if (NROW(fit[["modes"]]) > 1L) {
      paste0(
        "Modes: ", nrow(fit$modes), ", with shares of the posterior of ",
        toString(sprintf("%.2g", fit$modes$mass), 40), "; see `$modes`."
      )
    },
    if (identical(fit[["search"]], "local")) {
      "The search was local: the posterior may have other peaks elsewhere."
    },
    if (isTRUE(fit[["noise_sd"]] > 0)) {
      sprintf(
        "The log density is noisy, with an sd of %.2g at the mode.",
        fit$noise_sd
      )
    },
    if (length(fit[["went_on_for"]]) > 0L) {
      paste0(
        "Once log Z was as precise as `tol` asks, more runs were made ",
        describe_wants(fit$went_on_for), "."
      )
    },
    describe_pooling(fit[["pooled"]])
  ))
}

fit_footer <- function(fit) {
  about <- fit_parameters(fit)
  list_of <- function(label, which) {
    if (any(which)) paste0(label, toString(about$name[which], 200))
  }
  c(
    "",
    list_of("Fixed: ", about$fixed),
    list_of("Periodic, with a circular mean: ", about$periodic),
    list_of("Derived: ", about$derived),
    if (inherits(fit, "radis_reweighted")) "Reweighted from another prior.",
    strwrap(describe_run(fit), 78, 0, 2),
    if (!isTRUE(fit$reliable)) {
      c("This fit is NOT reliable.", strwrap(fit$problems, 78, 2, 2))
    } else if (length(fit$notes) > 0L) {
      "The sampling is sound, but check that this is the problem you meant."
    } else {
      "The diagnostics show no problem."
    },
    strwrap(sprintf("Note: %s", fit$notes), 78, 0, 2)
  )
}

#' Evaluate a fit's emulator
#'
#' Predicts the log density at new points, without running the model. With a
#' prior, that is the log likelihood plus the log prior. It is not normalised:
#' subtract `object$log_z` for the log posterior density. The emulator is
#' accurate where the posterior has mass, and rough elsewhere.
#'
#' @param object A fit from [radis()] or another of the package's samplers.
#' @param newdata Points on the scale of the parameters: a vector, or a matrix
#'   or data frame with one point a row. The default is the fit's draws.
#' @param ... Passed to [predict.radis_emulator()]: `type = "density"`,
#'   `se.fit = TRUE` and `threads`.
#' @return A vector with a value for each point or, with `se.fit = TRUE`, a list
#'   of `fit` and `se.fit`.
#' @examples
#' fit <- radis(function(x) -sum(x^2) / 2, c(a = -5, b = -5), c(5, 5), seed = 1)
#' predict(fit, data.frame(a = 0:2, b = 0))
#' @importFrom stats predict
#' @export
predict.radis <- function(object, newdata = object$draws, ...) {
  check_fit(object, "object")
  if (is.null(object$emulator)) {
    abort(
      "The fit has no emulator yet. Continue it with update() and a larger ",
      "`max_evals`."
    )
  }
  predict(object$emulator, newdata, ...)
}
