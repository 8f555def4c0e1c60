#' Compare models by their evidence
#'
#' Gives Bayes factors and posterior probabilities of models, with the Monte
#' Carlo errors that follow from those of log Z. It warns of an unreliable fit,
#' and of inversions whose data differ.
#'
#' The fits must be of the same data, and each log density must keep its
#' constants. Z is a marginal likelihood only if the prior integrates to 1:
#' either give `prior` to [radis()], or add a normalised log prior to the log
#' density. Bounds alone are not a normalised prior. The errors take the runs as
#' independent.
#'
#' @param ... Two or more fits, or one list of them. Names label the models.
#'   [Batches][radis_batch] are compared observation by observation.
#'   Results of `bridgesampling::bridge_sampler()` may be among them. One with
#'   several `repetitions` counts as their median, as it does in that package,
#'   with their standard deviation as its error.
#' @param prior_prob The models' prior probabilities, in order or by name; equal
#'   by default.
#' @return A data frame with a row for each model, in the order given:
#' * for batches, `observation`, which has those rows for each;
#' * `model`, `log_z`, `log_z_se`;
#' * `log_bf`, `log_bf_se`: the log Bayes factor against the model with the
#'   largest evidence, and its standard error;
#' * `probability`, `probability_se`: the posterior probability of the model,
#'   and its standard error to first order;
#' * `reliable`.
#' @seealso [radis_interop] for `bridgesampling::bf()`, and [reweight()] to see
#'   how much the answer depends on the priors.
#' @examples
#' fit <- function(density, ...) {
#'   radis(
#'     function(x) sum(density(discoveries, x[["mean"]])),
#'     prior = priors(mean = prior_gamma(2, 0.5)), ...
#'   )
#' }
#' compare_models(
#'   poisson = fit(function(y, m) dpois(y, m, log = TRUE), seed = 1),
#'   geometric = fit(function(y, m) dgeom(y, 1 / (1 + m), log = TRUE), seed = 2)
#' )
#' @export
compare_models <- function(..., prior_prob = NULL) {
  fits <- list(...)
  calls <- as.list(substitute(list(...)))[-1]
  if (length(fits) == 1L && is_plain_list(fits[[1]])) {
    calls <- fits <- fits[[1]]
  }
  table <- comparison_table(fits, model_labels(calls), prior_prob)
  structure(table, class = c("radis_comparison", "data.frame"))
}

# An argument's name, or else its expression if that is short.
model_labels <- function(calls) {
  labels <- vapply(seq_along(calls), function(i) {
    short_expression(calls[[i]]) %||% paste("model", i)
  }, "")
  named <- which(nzchar(names(calls)))
  labels[named] <- names(calls)[named]
  make.unique(labels)
}

short_expression <- function(call) {
  text <- if (is.name(call)) as.character(call)
  if (is.call(call)) text <- deparse1(call)
  if (isTRUE(nchar(text) <= 40L)) text
}

evidence_table <- function(fits, labels) {
  table <- do.call(rbind, unname(Map(evidence_row, fits, labels)))
  warn_unreliable(table$model[table$reliable %in% FALSE])
  warn_other_data(lapply(fits, function(fit) fit[["y"]]), labels)
  table
}

warn_unreliable <- function(labels) {
  if (length(labels) > 0L) {
    warn(
      "Not reliable: ", toString(labels, 200L), ". The log Z of such a fit ",
      "may be off by much more than its standard error. Print the fit for ",
      "the remedy."
    )
  }
}

# The order of the values and any gaps among them make no difference to Z. Only
# an inversion knows its data.
warn_other_data <- function(data, labels) {
  known <- lengths(data) > 0L
  data <- lapply(data[known], function(y) sort(as.double(y)))
  same <- vapply(data, function(y) isTRUE(all.equal(y, data[[1L]], 1e-10)), NA)
  if (!all(same)) {
    pair <- c(1L, which(!same)[1L])
    warn(
      "The fits are not of the same data, so their evidence cannot be ",
      "compared: ", paste(collapse = ", and ", paste0(
        "`", labels[known][pair], "` has ", lengths(data)[pair],
        c(" values", " other ones")
      )), ". Fit each model to the same `y`, on the same scale.",
      class = "radis_other_data"
    )
  }
}

evidence_row <- function(fit, label) {
  if (inherits(fit, "bridge")) {
    error <- bridgesampling::error_measures
    fit <- list(
      log_z = fit$logml, reliable = NA,
      log_z_se = if (fit$method == "normal") error(fit)$cv else NA_real_
    )
  } else if (inherits(fit, "bridge_list")) {
    # The repetitions share their posterior draws, so that their spread is not
    # divided by their number.
    fit <- list(
      log_z = stats::median(fit$logml, na.rm = TRUE), reliable = NA,
      log_z_se = stats::sd(fit$logml, na.rm = TRUE)
    )
  } else {
    check_fit(fit, label)
  }
  if (!is.finite(fit$log_z)) {
    abort(
      "`", label, "` has no estimate of log Z. Continue it with update() and ",
      "a larger `max_evals`."
    )
  }
  data.frame(model = label, unclass(fit)[c("log_z", "log_z_se", "reliable")])
}

comparison_table <- function(fits, labels, prior_prob) {
  if (length(fits) < 2L) abort("A comparison needs at least two fits.")
  prior_prob <- model_prior(prior_prob, labels)
  table <- if (any(vapply(fits, inherits, NA, "radis_batch"))) {
    batch_evidence(fits, labels)
  } else {
    evidence_table(fits, labels)
  }
  by_model <- function(values) matrix(values, ncol = length(fits), byrow = TRUE)
  odds <- model_odds(
    by_model(table$log_z), by_model(table$log_z_se), prior_prob
  )
  table[names(odds)] <- lapply(odds, function(values) c(t(values)))
  table[c(setdiff(names(table), "reliable"), "reliable")]
}

# Each matrix has a row for each observation, and a column for each model.
model_odds <- function(log_z, error, prior_prob) {
  variance <- error^2
  best <- cbind(seq_len(nrow(log_z)), max.col(log_z, "first"))
  log_bf_se <- sqrt(variance + variance[best])
  log_bf_se[best[!is.na(best[, 2L]), , drop = FALSE]] <- 0
  log_p <- t(t(log_z) + log(prior_prob))
  p <- exp(log_p - apply(log_p, 1L, max))
  p <- p / rowSums(p)
  others <- (p^2 * variance) %*% (1 - diag(ncol(p)))
  list(
    log_bf = log_z - log_z[best], log_bf_se = log_bf_se, probability = p,
    probability_se = p * sqrt((1 - p)^2 * variance + others)
  )
}

# A row for each model within each observation.
batch_evidence <- function(batches, labels) {
  if (!all(vapply(batches, inherits, NA, "radis_batch"))) {
    abort(
      "A batch can be compared only with other batches. Take one observation ",
      "of it, as in `batch[[1]]`."
    )
  }
  names <- member_names(check_format(batches[[1L]], "batch"))
  rows <- Map(matching_members, batches, labels, list(names))
  field <- function(name) {
    c(do.call(rbind, Map(function(batch, at) batch[[name]][at], batches, rows)))
  }
  table <- data.frame(
    observation = rep(names, each = length(labels)), model = labels,
    log_z = field("log_z"), log_z_se = field("log_z_se"),
    reliable = field("reliable")
  )
  unreliable <- table(factor(table$model, labels)[
    !table$reliable & !is.na(table$log_z)
  ])
  warn_unreliable(
    paste0(labels, " (", unreliable, " observations)")[unreliable > 0L]
  )
  data <- Map(function(batch, at) {
    observed(batch, "y")[at, , drop = FALSE]
  }, batches, rows)
  # Equal sums and counts tell equal rows, whatever the order of their bands.
  marks <- lapply(data, function(y) {
    cbind(rowSums(!is.na(y)), rowSums(y, TRUE), rowSums(y^2, TRUE))
  })
  gaps <- lapply(marks, function(mark) {
    rowSums(abs(mark - marks[[1L]]) / (abs(mark) + 1e-300))
  })
  worst <- which.max(Reduce(`+`, gaps))
  warn_other_data(
    lapply(data, function(y) y[worst, ]), paste0(labels, "[[", worst, "]]")
  )
  table
}

# Where each of `names` is in a batch: by name if it has them all.
matching_members <- function(batch, label, names) {
  own <- member_names(check_format(batch, "batch"))
  if (length(own) != length(names)) {
    abort(
      "`", label, "` has ", length(own), " observations, and the first batch ",
      "has ", length(names), ". Fit each model to the same `y`."
    )
  }
  by_name <- is.character(own) && is.character(names) &&
    !anyDuplicated(names) && setequal(own, names)
  if (by_name) match(names, own) else seq_along(names)
}

model_prior <- function(prior_prob, labels) {
  if (is.null(prior_prob)) {
    return(rep(1 / length(labels), length(labels)))
  }
  valid <- is.numeric(prior_prob) && length(prior_prob) == length(labels) &&
    isTRUE(all(prior_prob >= 0) && abs(sum(prior_prob) - 1) < 1e-6)
  if (!valid) {
    abort("`prior_prob` must have a probability for each model, summing to 1.")
  }
  at <- band_positions(names(prior_prob), labels)
  if (anyNA(at)) {
    abort("`prior_prob` must name each of ", quote_names(labels), ", or none.")
  }
  unname(prior_prob[at %||% seq_along(labels)])
}

#' @export
print.radis_comparison <- function(x, ...) {
  shown <- as.data.frame(x)
  for (name in names(shown)[vapply(shown, is.double, NA)]) {
    style <- if (startsWith(name, "probability")) "g" else "f"
    digits <- if (name == "probability_se") 2 else 3
    shown[[name]] <- formatC(shown[[name]], format = style, digits = digits)
  }
  # Each error follows its estimate, and short headings fit one line.
  names(shown) <- sub(".*_se$", "se", names(shown))
  print(shown, row.names = FALSE)
  invisible(x)
}
