#' @rdname radis_predict
#' @param probs Probabilities of the quantiles.
#' @export
summary.radis_prediction <- function(object, probs = c(0.05, 0.5, 0.95), ...) {
  check_format(object, "prediction")
  values <- column_summaries(unname(object$draws), check_probs(probs))
  shape <- object$run$reading$shape
  output <- if (is.matrix(shape)) {
    column_labels(shape)[col(shape)]
  } else {
    colnames(object$draws)
  }
  keys <- lapply(object$keys, rep, NCOL(shape))
  table <- data.frame(output, values, check.names = FALSE)
  names <- make.unique(c(names(keys), names(table)))
  list2DF(stats::setNames(c(keys, table), names))
}

#' @export
as.data.frame.radis_prediction <- function(x, ...) summary(x, ...)

#' @export
as.matrix.radis_prediction <- function(x, ...) x$draws

#' @rdname radis_predict
#' @export
update.radis_prediction <- function(object, ...) update.radis(object, ...)

#' @export
print.radis_prediction <- function(x, digits = 3, ...) {
  table <- summary(x)
  most_rows <- 20L
  writeLines(strwrap(exdent = 2L, paste0(
    "Draws of ", format_count(nrow(table)), " output",
    if (nrow(table) > 1L) "s", if (!is.null(x$run$sampler$noise)) " with noise",
    ", from ", format_count(x$n_evals), " runs",
    if (x$emulated) {
      paste0(
        " and an approximation that missed new runs by ",
        signif(max(x$error), 1L), " standard deviations"
      )
    },
    ". They are worth ", format_count(signif(x$ess, 2L)), " independent draws."
  )))
  writeLines("")
  print(utils::head(table, most_rows), digits = digits, row.names = FALSE)
  if (nrow(table) > most_rows) writeLines("summary() has the other rows.")
  if (!x$reliable) {
    writeLines("\nThis prediction is NOT reliable.")
    writeLines(strwrap(x$problems, 78, 2, 2))
  }
  invisible(x)
}

#' Plot a prediction
#'
#' `"draws"` shows the median and two bands, along a table's time or other key
#' with a panel for each series, or along an unnamed vector. Named numbers each
#' get a histogram. `"sensitivity"` stacks the share of the variance that each
#' parameter explains alone. What is left above is due to their interactions, or
#' to noise.
#'
#' A plot of one panel can be added to, as with the data by [points()].
#'
#' @param x A result of [radis_predict()].
#' @param type `"draws"` or `"sensitivity"`.
#' @param ... Graphical parameters.
#' @param outputs Names of a table's columns, or of the numbers, to show.
#' @inheritParams plot.radis_inversion
#' @param level The probability within the outer band. The inner has half.
#' @return `x`, invisibly.
#' @examples
#' demand <- function(top, rate) {
#'   data.frame(time = 1:7, demand = top * (1 - exp(-rate * 1:7)))
#' }
#' prior <- priors(top = prior_uniform(5, 40), rate = prior_lognormal(-1, 0.7))
#' check <- radis_predict(prior, demand, seed = 1)
#' plot(check)
#' points(BOD)
#' plot(check, "sensitivity")
#' @export
plot.radis_prediction <- function(x, type = c("draws", "sensitivity"), ...,
                                  outputs = NULL, bands = NULL, level = 0.9) {
  check_format(x, "prediction")
  type <- check_choice(type, "type", c("draws", "sensitivity"))
  check_level(level, "level")
  shape <- x$run$reading$shape
  label <- if (!is.null(bands)) short_expression(substitute(bands))
  if (length(shape) == 1L) names(shape) <- colnames(x$draws)
  series <- chosen_series(
    output_series(shape, x$keys, bands, label %||% "Index"), outputs
  )
  if (type == "sensitivity") {
    plot_sensitivity(x, series, list(...))
  } else if (!is.matrix(shape) && !is.null(series[[1L]]$names)) {
    plot_histograms(x, series[[1L]]$cells, list(...))
  } else {
    plot_prediction_bands(x, series, level, list(...))
  }
  invisible(x)
}

chosen_series <- function(series, outputs) {
  if (is.null(outputs)) {
    return(series)
  }
  columns <- unlist(lapply(series, `[[`, "column"))
  names <- columns %||% series[[1L]]$names
  if (length(outputs) == 0L || !all(outputs %in% names)) {
    abort(
      "`outputs` must be among the names that `f` gives: ",
      toString(unique(names %||% "none"), 200L), "."
    )
  }
  if (!is.null(columns)) {
    return(series[columns %in% outputs])
  }
  at <- match(outputs, names)
  series[[1L]][c("cells", "at", "names")] <- list(at, seq_along(at), outputs)
  series
}

plot_prediction_bands <- function(prediction, series, level, extra) {
  draws <- t(prediction$draws)
  shown <- list(
    centre = row_limits(draws, 0)[, 1L], inner = row_limits(draws, 0.5),
    outer = row_limits(draws, level)
  )
  labels <- c(
    centre = "median", inner = "50%", outer = paste0(percent(level), "%")
  )
  if (level <= 0.5) shown$inner <- NULL
  draw <- function(one) band_panel(one, shown, extra)
  draw_panels(series, draw, function(whole) {
    band_legend(labels[names(shown)], whole)
    mark_unreliable(prediction)
  })
}

plot_histograms <- function(prediction, cells, extra) {
  open <- rep(Inf, ncol(prediction$draws))
  fit <- sample_as_fit(prediction$draws, -open, open)
  for (page in in_groups(cells, most_panels)) {
    plot_marginals(fit, page, extra)
    mark_unreliable(prediction)
  }
}

plot_sensitivity <- function(prediction, series, extra) {
  shares <- prediction$sensitivity
  cells <- unlist(lapply(series, `[[`, "cells"))
  # The legend has room for these, and the lesser ones share a colour.
  most <- 6L
  order <- order(-colSums(shares[cells, , drop = FALSE]))
  if (length(order) > most) {
    kept <- order[seq_len(most - 1L)]
    shares <- cbind(shares[, kept, drop = FALSE], others = rowSums(
      shares[, -kept, drop = FALSE]
    ))
  }
  colours <- grDevices::palette.colors(most + 1L)[1L + seq_len(ncol(shares))]
  draw <- function(one) {
    own <- shares[one$cells, , drop = FALSE]
    series_panel(
      one, c(0, 1, rowSums(own)), extra, "Share of the variance",
      if (length(series) > 1L) toString(c(one$column, one$main))
    )
    top <- numeric(nrow(own))
    for (j in seq_len(ncol(own))) {
      shade_between(one, top, top + own[, j], colours[j])
      top <- top + own[, j]
    }
  }
  draw_panels(series, draw, function(whole) {
    legend_above(colnames(shares), whole, col = colours, pch = 15, pt.cex = 2)
    mark_unreliable(prediction)
  })
}
