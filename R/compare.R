#' Compare models by their evidence
#'
#' Gives Bayes factors and posterior probabilities of models, with the Monte
#' Carlo errors that follow from those of log Z. It warns of an unreliable fit.
#'
#' The fits must be of the same data, and each log density must keep its
#' constants. Z is a marginal likelihood only if the prior integrates to 1:
#' either give `prior` to [radis()], or add a normalised log prior to the log
#' density. Bounds alone are not a normalised prior. The errors take the runs as
#' independent.
#'
#' @param ... Two or more fits, or one list of them. Names label the models.
#'   Results of `bridgesampling::bridge_sampler()` may be among them. One with
#'   several `repetitions` counts as their median, as it does in that package,
#'   with their standard deviation as its error.
#' @param prior_prob The models' prior probabilities; equal by default.
#' @return A data frame with a row for each model, in the order given:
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
  if (length(fits) == 1L && identical(class(fits[[1]]), "list")) {
    calls <- fits <- fits[[1]]
  }
  table <- comparison_table(fits, model_labels(calls), prior_prob)
  structure(table, class = c("radis_comparison", "data.frame"))
}

# An argument's name, or else its expression if that is short.
model_labels <- function(calls) {
  labels <- vapply(seq_along(calls), function(i) {
    call <- calls[[i]]
    text <- if (is.name(call)) as.character(call)
    if (is.call(call)) text <- deparse1(call)
    if (isTRUE(nchar(text) <= 40L)) text else paste("model", i)
  }, "")
  named <- which(nzchar(names(calls)))
  labels[named] <- names(calls)[named]
  make.unique(labels)
}

evidence_table <- function(fits, labels) {
  table <- do.call(rbind, unname(Map(evidence_row, fits, labels)))
  doubtful <- table$model[table$reliable %in% FALSE]
  if (length(doubtful) > 0L) {
    warn(
      "Not reliable: ", toString(doubtful), ". The log Z of such a fit may be ",
      "off by much more than its standard error. Print the fit for the remedy."
    )
  }
  table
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
  table <- evidence_table(fits, labels)
  variance <- table$log_z_se^2
  best <- which.max(table$log_z)
  table$log_bf <- table$log_z - table$log_z[best]
  table$log_bf_se <- replace(sqrt(variance + variance[best]), best, 0)
  log_p <- table$log_z + log(prior_prob)
  p <- exp(log_p - max(log_p))
  p <- p / sum(p)
  slopes <- diag(p) - tcrossprod(p)
  table$probability <- p
  table$probability_se <- sqrt(drop(slopes^2 %*% variance))
  table[c(setdiff(names(table), "reliable"), "reliable")]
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
  if (setequal(names(prior_prob), labels)) prior_prob <- prior_prob[labels]
  unname(prior_prob)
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
