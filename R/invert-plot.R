#' Plot an inversion
#'
#' For a batch, draws a map of each parameter, with misfits in grey and a
#' red mark on any other problem that is not reliable. For one problem,
#' `type = "spectrum"` draws the observation,
#' the fitted output and its 90% posterior band, above the residuals; other
#' types are those of [plot.radis()].
#'
#' @param x A result of [radis_invert()].
#' @param type For a batch, what to map: the posterior `"mean"`, its `"sd"`,
#'   its mode (`"map"`), or the `"misfit"` statistic, with the misfits marked.
#' @param dim The image's rows and columns, if `y` was a table. Its rows fill
#'   the image column by column, as in [matrix()].
#'   By default the image is square if it can be;
#'   otherwise each parameter is plotted against the row of `y`.
#' @param pars Names or positions of the parameters to show.
#' @param bands The position of each band, such as its wavelength.
#' @param ... Graphical parameters.
#' @return `x`, invisibly.
#' @examples
#' line <- function(x) x[1] + x[2] * 1:10
#' truth <- cbind(a = rep(1:3, 3), b = rep(1:3, each = 3) / 4)
#' y <- t(apply(truth, 1, line)) + rnorm(90, 0, 0.3)
#' batch <- radis_invert(line, y, 0.3, c(a = -5, b = -2), c(5, 2))
#' plot(batch)
#' plot(batch[[1]], "spectrum")
#' @export
plot.radis_batch <- function(x, type = c("mean", "sd", "map", "misfit"),
                             dim = NULL, pars = NULL, ...) {
  check_format(x, "batch")
  type <- check_choice(type, "type", c("mean", "sd", "map", "misfit"))
  values <- x[[if (type == "misfit") "mean" else type]]
  n <- nrow(values)
  misfit <- x$misfit %||% logical(n)
  doubtful <- !x$reliable & !is.na(values[, 1L]) & !x$run$sampler$approximate
  if (!is.null(pars)) {
    at <- pick_parameters(pars, colnames(values), "pars")
    values <- values[, at, drop = FALSE]
  }
  if (type == "misfit") {
    if (x$format == 1L) abort("This batch has no misfits yet. Use update().")
    values <- cbind("log10 chi-square" = log10(pmax(x$chi_square, 0.1)))
    doubtful <- misfit
    misfit[] <- FALSE
  }
  grid <- batch_grid(x, dim, square = TRUE)
  columns <- ceiling(sqrt(ncol(values)))
  before <- split_device(
    ceiling(ncol(values) / columns), columns,
    mar = if (is.null(grid)) c(3, 3, 2, 1) else c(0.5, 0.5, 2, 3.5),
    mgp = c(1.8, 0.6, 0)
  )
  on.exit(graphics::par(before))
  for (name in colnames(values)) {
    if (is.null(grid)) {
      open_panel(
        list(...), xlim = c(1, n), ylim = range(values[, name], na.rm = TRUE),
        xlab = "Row of y", ylab = "", main = name
      )
      graphics::points(
        values[, name], pch = ifelse(doubtful, 4, 16),
        col = ifelse(misfit, misfit_colour, plot_colours[["dark"]])
      )
    } else {
      image <- function(v) matrix(v, grid$dim[1L], byrow = grid$by_row)
      parameter_map(
        image(values[, name]), image(misfit), image(doubtful & !misfit), name,
        list(...)
      )
    }
  }
  invisible(x)
}

misfit_colour <- "grey70"

# The image's own grid, or the one that `dim` gives a table of observations.
batch_grid <- function(batch, dim, square = FALSE) {
  data <- batch$run$sampler$data
  n <- n_observations(data)
  if (!is.null(data$grid)) {
    return(data$grid)
  }
  if (is.null(dim)) {
    if (!all(square, n > 1L, round(sqrt(n))^2 == n)) {
      return(NULL)
    }
    dim <- rep(sqrt(n), 2L)
  }
  if (!is.numeric(dim) || length(dim) != 2L || !isTRUE(prod(dim) == n)) {
    abort("`dim` must be two numbers whose product is the ", n, " problems.")
  }
  list(dim = dim, by_row = FALSE)
}

parameter_map <- function(image, misfit, doubtful, name, extra) {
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
  if (!crossed) shade[thin(doubtful)] <- 66L
  graphics::rasterImage(
    matrix(c(colours, misfit_colour, "red")[shade], nrow(shade)),
    0, 0, width, height,
    interpolate = FALSE
  )
  if (crossed) {
    graphics::points(
      col(image)[doubtful] - 0.5, height - row(image)[doubtful] + 0.5,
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

#' @rdname plot.radis_batch
#' @export
plot.radis_inversion <- function(x, type = NULL, pars = NULL, bands = NULL,
                                 ...) {
  if (!identical(type, "spectrum") && !identical(type, "forward")) {
    return(plot.radis(x, type, pars, ...))
  }
  bands <- bands %||% seq_along(x$y)
  if (!is.numeric(bands) || length(bands) != length(x$y)) {
    abort("`bands` must hold ", length(x$y), " numbers, one for each band.")
  }
  w <- weights(x)
  outputs <- predict_forward(x$forward, x$draws[w > 0, , drop = FALSE])
  band <- apply(
    outputs, 2L,
    function(output) weighted_quantile(output, w[w > 0], c(0.05, 0.95))[1:2]
  )
  fitted <- predict_forward(x$forward, x$map)[1L, ]
  before <- split_device(2L, 1L, mar = c(3, 3, 1.5, 1), mgp = c(1.8, 0.6, 0))
  on.exit(graphics::par(before))
  along <- order(bands)
  panel <- function(less, label) {
    edges <- t(band)[along, , drop = FALSE] - less[along]
    open_panel(
      list(...), xlim = range(bands),
      ylim = range(x$y - less, edges, na.rm = TRUE), xlab = "Band", ylab = label
    )
    size <- if (length(bands) > 200L) 0.3 else 0.7
    graphics::points(bands, x$y - less, pch = 16, cex = size, col = "grey55")
    graphics::polygon(
      c(bands[along], rev(bands[along])), c(edges[, 1L], rev(edges[, 2L])),
      col = grDevices::adjustcolor(plot_colours[["middle"]], 0.6), border = NA
    )
    graphics::lines(
      bands[along], (fitted - less)[along], col = plot_colours[["dark"]]
    )
  }
  panel(0 * fitted, "Output")
  panel(fitted, "Residual")
  invisible(x)
}
