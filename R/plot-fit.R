#' Plot the data with their fit
#'
#' * `"fit"` draws the data of one observation with the posterior mean of the
#'   output, its credible band, and the wider band in which new data would fall.
#' * `"spectrum"` adds the residuals beneath.
#' * `"residuals"` draws the [quantile residuals][fitted.radis_inversion] along
#'   the data, their autocorrelation, and their quantiles against the normal's.
#'   If the model and its noise are right, they show no pattern, and about 95%
#'   of each panel's marks lie between its dashed lines.
#'
#' The axis is a table's time, date or other numeric key, or a vector's names.
#' Each column of a table has its own panel, as has each series of a long table.
#' Other types are those of [plot.radis()].
#'
#' @param x A fit of one observation from [radis_invert()].
#' @param type `"fit"`, `"spectrum"`, `"residuals"`, or a type of
#'   [plot.radis()].
#' @param pars As for [plot.radis()].
#' @param bands The position of each value, or of each row of a table, such as
#'   its time or wavelength, in place of any that `y` has.
#' @param level The probability within each band.
#' @param ... Graphical parameters.
#' @return `x`, invisibly.
#' @examples
#' curve <- function(x) x[["top"]] * (1 - exp(-x[["rate"]] * BOD$Time))
#' fit <- radis_invert(
#'   curve, BOD, 2.5, c(top = 0, rate = 0), c(60, 3),
#'   seed = 1
#' )
#' plot(fit, "fit")
#' plot(fit, "residuals")
#' @export
plot.radis_inversion <- function(x, type = NULL, pars = NULL, bands = NULL, ...,
                                 level = 0.9) {
  if (!isTRUE(type %in% c("fit", "spectrum", "forward", "residuals"))) {
    return(plot.radis(x, type, pars, ...))
  }
  check_fit(x, "x")
  level <- check_number(level, "level", above = 0, max = 1)
  label <- if (type %in% c("spectrum", "forward")) "Band" else "Index"
  if (!is.null(bands)) label <- short_expression(substitute(bands)) %||% label
  series <- output_series(x$y, fit_keys(x), bands, label)
  if (type == "residuals") {
    plot_residuals(x, series, list(...))
  } else {
    plot_fit(x, series, level, type != "fit", list(...))
  }
  invisible(x)
}

# What band_panel() shows of a fit, in the units of its data.
fit_bands <- function(fit, level) {
  value <- as_data(fit)
  outputs <- posterior_outputs(fit)
  limits <- output_bands(fit, level, noise_of_fit(fit, FALSE), value, outputs)
  list(
    y = c(fit$y), centre = mean_output(fit, value, outputs),
    inner = limits$credible, outer = limits$prediction
  )
}

fit_legend <- function(level, predictive) {
  c(
    y = "data", centre = "mean", inner = paste0(percent(level), "% credible"),
    outer = if (predictive) paste0(percent(level), "% of new data")
  )
}

plot_fit <- function(fit, series, level, with_residuals, extra) {
  shown <- fit_bands(fit, level)
  panels <- series
  across <- NULL
  if (with_residuals) {
    across <- min(length(series), 4L)
    # Each row of series is followed by the row of their residuals.
    rows <- in_groups(series, across)
    panels <- unlist(recursive = FALSE, lapply(rows, function(row) {
      row <- c(row, vector("list", across - length(row)))
      c(row, lapply(row, function(one) if (!is.null(one)) c(one, less = TRUE)))
    }))
  }
  draw <- function(panel) {
    if (is.null(panel)) {
      graphics::plot.new()
    } else if (isTRUE(panel$less)) {
      band_panel(panel, lapply(shown, `-`, shown$centre), extra, "Residual")
    } else {
      band_panel(panel, shown, extra)
    }
  }
  draw_panels(panels, draw, across = across, finish = function(whole) {
    band_legend(fit_legend(level, !is.null(shown$outer)), whole)
    mark_unreliable(fit)
  })
}

plot_residuals <- function(fit, series, extra) {
  z <- standard_residuals(fit, "quantile")
  before <- split_device(2L, 2L, mar = c(3, 3, 1.5, 1), mgp = c(1.8, 0.6, 0))
  on.exit(graphics::par(before))
  graphics::layout(rbind(1L, 2:3))
  along_panel(z, series, extra)
  correlation_panel(lapply(series, function(one) z[one$cells]), extra)
  quantile_panel(sort(z), extra)
  mark_unreliable(fit)
}

guide_lines <- function(...) {
  graphics::abline(..., lty = 2, col = plot_colours[["accent"]])
}

# Every series in one panel, each in its own colour.
along_panel <- function(z, series, extra) {
  whole <- series[[1L]]
  if (is.null(whole$names)) {
    whole$at <- range(do.call(c, lapply(series, `[[`, "at")))
  }
  series_panel(whole, c(z, -2.5, 2.5), extra, "Quantile residual", NULL)
  graphics::abline(h = 0, col = "grey70")
  guide_lines(h = stats::qnorm(c(0.025, 0.975)))
  n <- length(series)
  colours <- if (n == 1L) "black" else grDevices::hcl.colors(n, "Dark 3")
  for (i in seq_len(n)) {
    data_points(series[[i]]$at, z[series[[i]]$cells], col = colours[i])
  }
  names <- vapply(series, function(one) toString(c(one$column, one$main)), "")
  # A longer legend would not fit on its line.
  if (n > 1L && sum(nchar(names) + 4L) <= 60L) {
    legend_above(names, FALSE, col = colours, pch = 16)
  }
}

# The correlation of residuals some steps apart in their own series, and the
# number of such pairs.
pooled_correlations <- function(series) {
  all <- stats::na.omit(unlist(series))
  longest <- max(lengths(series))
  # As many lags as stats::acf() shows.
  lags <- seq_len(min(10 * log10(length(all)), longest - 1L))
  products <- lapply(lags, function(lag) {
    stats::na.omit(unlist(lapply(series, function(z) {
      utils::head(z - mean(all), -lag) * utils::tail(z - mean(all), -lag)
    })))
  })
  total <- sum((all - mean(all))^2)
  list(
    lags = lags, correlation = vapply(products, sum, 0) / total,
    error = sqrt(lengths(products)) / length(all)
  )
}

correlation_panel <- function(series, extra) {
  found <- pooled_correlations(series)
  reach <- stats::qnorm(0.975) * found$error
  open_panel(
    extra[setdiff(names(extra), own_axes)],
    xlim = c(0.5, max(found$lags, 1) + 0.5),
    ylim = range(found$correlation, reach, -reach, 0, finite = TRUE),
    xlab = "Lag, in rows", ylab = "Autocorrelation"
  )
  graphics::abline(h = 0, col = "grey70")
  dashed_limits(found$lags, cbind(-reach, reach))
  graphics::lines(
    found$lags, found$correlation,
    type = "h", lwd = 2, col = plot_colours[["dark"]]
  )
}

# The user's settings for these are meant for the panel along the data.
own_axes <- c("xlab", "ylab", "xlim", "ylim", "main", "log")

dashed_limits <- function(x, limits) {
  for (side in 1:2) {
    graphics::lines(x, limits[, side], lty = 2, col = plot_colours[["accent"]])
  }
}

quantile_panel <- function(sorted, extra) {
  n <- length(sorted)
  normal <- stats::qnorm(stats::ppoints(n))
  limits <- vapply(c(0.025, 0.975), function(p) {
    stats::qnorm(stats::qbeta(p, seq_len(n), n:1))
  }, normal)
  open_panel(
    extra[setdiff(names(extra), own_axes)],
    xlim = range(normal), ylim = range(sorted, limits, finite = TRUE),
    xlab = "Normal quantile", ylab = "Quantile residual"
  )
  graphics::abline(0, 1, col = "grey70")
  dashed_limits(normal, matrix(limits, n))
  data_points(normal, sorted)
}
