#' Plot a batch of inversions
#'
#' An image has a map of each parameter, with misfits in grey and a red mark on
#' any other observation that is not reliable. Any other batch has each
#' observation's posterior mean and interval by its name, marked in the same
#' way. `type = "fit"` has a panel for each observation, as
#' [plot.radis_inversion()] draws it.
#'
#' @param x A [batch][radis_batch] from [radis_invert()].
#' @param type What to draw: the posterior `"mean"`, its `"sd"`, its mode
#'   (`"map"`), the `"misfit"` statistic with the misfits marked, or the `"fit"`
#'   to the data.
#' @param dim The rows and columns of an image, if `y` was a table. Its rows
#'   fill the image column by column, as in [matrix()].
#' @param pars Names or positions of the parameters to show.
#' @param ... Graphical parameters.
#' @param which For `"fit"`, names or positions of the observations to show. The
#'   default is all that have data, or 16 spread over a batch of more than 64.
#' @param bands For `"fit"`, the position of each output, such as its time or
#'   wavelength.
#' @param level The probability within each interval or band.
#' @return `x`, invisibly.
#' @examples
#' ages <- unique(Orange$age)
#' girth <- function(x) x[["top"]] / (1 + exp((x[["middle"]] - ages) / 350))
#' trees <- do.call(rbind, split(Orange$circumference, Orange$Tree))
#' batch <- radis_invert(
#'   girth, trees, 8, c(top = 100, middle = 400), c(300, 1000),
#'   seed = 1
#' )
#' plot(batch)
#' plot(batch, "fit", bands = ages)
#' @export
plot.radis_batch <- function(x, type = c("mean", "sd", "map", "misfit", "fit"),
                             dim = NULL, pars = NULL, ..., which = NULL,
                             bands = NULL, level = 0.9) {
  check_format(x, "batch")
  type <- check_choice(type, "type", c("mean", "sd", "map", "misfit", "fit"))
  check_level(level, "level")
  if (type == "fit") {
    label <- if (!is.null(bands)) short_expression(substitute(bands))
    plot_member_fits(x, which, bands, label %||% "Index", level, list(...))
  } else {
    plot_member_values(x, type, batch_grid(x, dim), pars, level, list(...))
  }
  invisible(x)
}

plot_member_values <- function(batch, type, grid, pars, level, extra) {
  values <- batch[[if (type == "misfit") "mean" else type]]
  misfit <- batch$misfit %||% logical(nrow(values))
  marked <- !batch$reliable & !is.na(values[, 1L]) & !misfit &
    !batch$run$sampler$approximate
  if (!is.null(pars)) {
    at <- pick_parameters(pars, colnames(values), "pars")
    values <- values[, at, drop = FALSE]
  }
  if (type == "misfit") {
    if (batch$format == 1L) {
      abort("This batch was stored without `misfit`. update() adds it.")
    }
    values <- cbind("log10 chi-square" = log10(pmax(batch$chi_square, 0.1)))
    marked <- misfit
    misfit[] <- FALSE
  }
  if (is.null(grid)) {
    limits <- if (type %in% c("mean", "map")) confint(batch, level = level)
    rownames(values) <- member_names(batch)
    return(plot_intervals(values, limits, level, misfit, marked, extra))
  }
  columns <- ceiling(sqrt(ncol(values)))
  before <- split_device(
    ceiling(ncol(values) / columns), columns,
    mar = c(0.5, 0.5, 2, 3.5), mgp = c(1.8, 0.6, 0)
  )
  on.exit(graphics::par(before))
  image <- function(v) matrix(v, grid$dim[1L], byrow = grid$by_row)
  for (name in colnames(values)) {
    parameter_map(
      image(values[, name]), image(misfit), image(marked), name, extra
    )
  }
}

# A panel for each column of `values`, with the members from the top down.
plot_intervals <- function(values, limits, level, misfit, marked, extra) {
  across <- min(ncol(values), max(4L, ceiling(sqrt(ncol(values)))))
  before <- split_device(
    ceiling(ncol(values) / across), across,
    mar = c(3, 0.5, 0.5, 0.5), mgp = c(1.8, 0.6, 0)
  )
  on.exit(graphics::par(before))
  names <- strtrim(as_text(rownames(values)), 24L)
  width <- max(graphics::strwidth(names, "inches")) / graphics::par("csi")
  graphics::par(oma = c(0, width + 1.5, 1.5, 0))
  rows <- seq_along(names)
  colours <- ifelse(misfit, misfit_colour, plot_colours[["dark"]])
  colours[marked] <- "red"
  for (j in seq_len(ncol(values))) {
    name <- colnames(values)[j]
    ends <- if (!is.null(limits)) matrix(limits[, name, ], ncol = 2L)
    open_panel(
      extra,
      xlim = range(values[, j], ends, finite = TRUE),
      ylim = c(length(rows) + 0.5, 0.5), yaxt = "n", xlab = name, ylab = ""
    )
    if ((j - 1L) %% across == 0L) {
      graphics::axis(2L, rows, names, las = 1, tick = FALSE)
    }
    if (!is.null(ends)) {
      graphics::segments(ends[, 1L], rows, ends[, 2L], col = colours)
    }
    graphics::points(
      values[, j], rows,
      pch = ifelse(marked, 4, 16), col = colours,
      cex = if (length(rows) > 100L) 0.4 else 1
    )
  }
  if (!is.null(limits)) {
    graphics::mtext(
      paste0("Lines are ", percent(level), "% intervals"),
      outer = TRUE, cex = 0.9 * graphics::par("cex")
    )
  }
}

# More pages of fitted panels than this are drawn only on request.
most_pages <- 4L

plot_member_fits <- function(batch, which, bands, label, level, extra) {
  names <- member_names(batch)
  layout <- batch$run$layout
  solved <- unname(which(!is.na(batch$mean[, 1L])))
  rows <- if (!is.null(which)) {
    match(which, if (is.numeric(which)) seq_along(names) else names)
  } else if (length(solved) > most_pages * most_panels) {
    solved[evenly(length(solved), most_panels)]
  } else {
    solved
  }
  if (length(rows) == 0L || !all(rows %in% solved)) {
    abort("`which` must hold names or positions of observations with data.")
  }
  panels <- unlist(recursive = FALSE, lapply(rows, function(i) {
    fit <- batch[[i]]
    flag <- if (isTRUE(fit$misfit)) {
      "(misfit)"
    } else if (!fit$reliable && !fit$approximate) {
      "(not reliable)"
    }
    shown <- fit_bands(fit, level)
    lapply(output_series(fit$y, fit_keys(fit), bands, label), function(series) {
      title <- c(layout$each, names[i], series$main, flag)
      series$main <- paste(title, collapse = " ")
      if (length(layout$columns) == 1L) series$column <- layout$columns
      list(series = series, shown = shown)
    })
  }))
  draw_panels(
    panels, function(panel) band_panel(panel$series, panel$shown, extra),
    function(whole) {
      band_legend(fit_legend(level, !is.null(panels[[1L]]$shown$outer)), whole)
    }
  )
}

misfit_colour <- "grey70"

# The image's own grid, or the one that `dim` gives a table of observations.
batch_grid <- function(batch, dim) {
  data <- batch$run$sampler$data
  n <- n_observations(data)
  if (!is.null(data$grid) || is.null(dim)) {
    return(data$grid)
  }
  if (!is.numeric(dim) || length(dim) != 2L || !isTRUE(prod(dim) == n)) {
    abort("`dim` must be two numbers whose product is ", n, ", as `y` has.")
  }
  list(dim = dim, by_row = FALSE)
}

parameter_map <- function(image, misfit, marked, name, extra) {
  colours <- grDevices::hcl.colors(64L)
  shown <- image[!misfit & is.finite(image)]
  limits <- if (length(shown) > 0L) range(shown) else c(0, 1)
  if (diff(limits) == 0) {
    limits <- limits + c(-1, 1) * max(abs(limits) / 100, 1e-8)
  }
  height <- nrow(image)
  width <- ncol(image)
  open_panel(
    extra, xlim = c(0, 1.1 * width), ylim = c(0, height), asp = 1, axes = FALSE,
    xlab = "", ylab = "", main = name
  )
  # No device shows more of a large image than this.
  thin <- function(m) {
    m[evenly(height, 1000L), evenly(width, 1000L), drop = FALSE]
  }
  shade <- 1 + round(63 * (thin(image) - limits[1L]) / diff(limits))
  shade[thin(misfit)] <- 65L
  crossed <- length(image) <= 1e4
  if (!crossed) shade[thin(marked)] <- 66L
  graphics::rasterImage(
    matrix(c(colours, misfit_colour, "red")[shade], nrow(shade)),
    0, 0, width, height,
    interpolate = FALSE
  )
  if (crossed) {
    graphics::points(
      col(image)[marked] - 0.5, height - row(image)[marked] + 0.5,
      pch = 4, cex = 0.5, col = "red"
    )
  }
  steps <- seq(0, height, length.out = 65L)
  graphics::rect(
    1.04 * width, steps[-65L], 1.1 * width, steps[-1L], col = colours,
    border = colours
  )
  ticks <- pretty(limits, 4L)
  ticks <- ticks[ticks >= limits[1L] & ticks <= limits[2L]]
  graphics::axis(
    4L, height * (ticks - limits[1L]) / diff(limits), format(ticks),
    pos = 1.1 * width, las = 1, lwd = 0, lwd.ticks = 1
  )
}
