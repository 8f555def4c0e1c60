# Outputs drawn along their times, dates or bands, with a panel for each series.

# The series of outputs that have this `shape` and these `keys`. Each has the
# `cells` of the shape in order, where they are `at`, its `label` and `main`,
# the name of its `column`, and for outputs with no order their `names`.
output_series <- function(shape, keys, bands = NULL, label = "Index") {
  y <- as.matrix(shape)
  axis <- key_axis(keys)
  tags <- row_tags(keys[setdiff(names(keys), axis$name)])
  if (!is.null(bands)) axis <- list(at = check_bands(bands, nrow(y)))
  axis$at <- axis$at %||% names_as_positions(rownames(y))
  names <- if (is.null(axis$at)) tags %||% usable_names(rownames(y))
  at <- axis$at %||% seq_len(nrow(y))
  # Other keys part the rows only where a position comes more than once.
  groups <- if (anyDuplicated(at) > 0L) tags
  rows <- split(seq_along(at), match(groups %||% 1L, groups %||% 1L))
  unlist(recursive = FALSE, lapply(seq_len(ncol(y)), function(j) {
    lapply(unname(rows), function(own) {
      own <- own[order(at[own])]
      list(
        cells = (j - 1L) * nrow(y) + own, at = at[own], names = names[own],
        label = axis$name %||% if (is.null(names)) label else "",
        main = groups[own[1L]], column = colnames(y)[j]
      )
    })
  }))
}

# The keys of each row as one piece of text, or NULL if there are none.
row_tags <- function(keys) {
  text <- lapply(unname(as.list(keys)), function(key) {
    as_text(if (is.numeric(key)) signif(key, 7L) else key)
  })
  if (length(text) > 0L) do.call(paste, c(text, sep = ", "))
}

is_position <- function(key) is.numeric(unclass(key)) && !is.factor(key)

# The key that orders the rows: time, or else the finest number or date.
key_axis <- function(keys) {
  keys <- lapply(keys, function(key) as_dates(key) %||% key)
  keys <- Filter(function(key) is_position(key) && !anyNA(key), keys)
  if (length(keys) == 0L) {
    return(list())
  }
  best <- order(!is_time(names(keys)), -lengths(lapply(keys, unique)))[1L]
  list(name = names(keys)[best], at = keys[[best]])
}

# Names such as wavelengths say where their values lie.
names_as_positions <- function(names) {
  numbers <- suppressWarnings(as.numeric(names))
  if (length(numbers) > 0L && all(is.finite(numbers))) numbers
}

check_bands <- function(bands, n) {
  if (!is.numeric(unclass(bands)) || length(bands) != n || anyNA(bands)) {
    abort("`bands` must hold ", n, " numbers, one for each value or row.")
  }
  bands
}

# Calls `draw` on each of `panels`, on as many pages as they need, and `finish`
# after the last of each page. One panel leaves the device's layout alone.
draw_panels <- function(panels, draw, finish, across = NULL) {
  n <- min(length(panels), most_panels)
  if (n > 1L) {
    across <- across %||% ceiling(sqrt(n))
    n <- across * ceiling(n / across)
    before <- split_device(
      n / across, across,
      mar = c(3, 3, 1.5, 1), mgp = c(1.8, 0.6, 0), oma = c(0, 0, 1.5, 0)
    )
    on.exit(graphics::par(before))
  }
  if (length(panels) > n && grDevices::dev.interactive()) {
    asked <- grDevices::devAskNewPage(TRUE)
    on.exit(grDevices::devAskNewPage(asked), add = TRUE)
  }
  for (i in seq_along(panels)) {
    draw(panels[[i]])
    if (i %% n == 0L || i == length(panels)) finish(n > 1L)
  }
}

# Opens a panel whose axis shows the series' own dates or names.
series_panel <- function(series, values, extra, ylab, main = series$main) {
  at <- series$at
  named <- !is.null(series$names)
  least <- if (grepl("y", extra[["log"]] %||% "")) 0 else -Inf
  values <- values[is.finite(values) & values > least]
  open_panel(
    extra,
    x = at[c(1L, length(at))], y = c(1, 1), xaxt = if (named) "n" else "s",
    xlim = range(unclass(at)) + stand_apart(series) * c(-0.5, 0.5),
    ylim = if (length(values) > 0L) range(values) else 0:1,
    xlab = series$label, ylab = ylab, main = main
  )
  if (named) graphics::axis(1L, at, series$names)
}

band_shades <- c(outer = "light", inner = "middle")

# `shown` has, for every cell, the `centre`, the limits `inner` and perhaps
# `outer` in two columns, and perhaps the data `y`.
band_panel <- function(series, shown, extra, ylab = NULL, ...) {
  shown <- lapply(Filter(length, shown), function(values) {
    as.matrix(values)[series$cells, , drop = FALSE]
  })
  series_panel(
    series, unlist(shown), extra, ylab %||% series$column %||% "Output", ...
  )
  for (name in intersect(names(band_shades), names(shown))) {
    colour <- plot_colours[[band_shades[[name]]]]
    shade_between(series, shown[[name]][, 1L], shown[[name]][, 2L], colour)
  }
  known <- is.finite(shown$centre)
  x <- as.double(series$at)[known]
  colour <- plot_colours[["dark"]]
  if (stand_apart(series)) {
    graphics::segments(x - 0.3, shown$centre[known], x + 0.3, col = colour)
  } else {
    graphics::lines(x, shown$centre[known], col = colour)
  }
  if (!is.null(shown$y)) data_points(series$at, shown$y)
}

# Outputs with no order, or all in one place, get bars and not a curve.
stand_apart <- function(series) {
  !is.null(series$names) || length(unique(series$at)) == 1L
}

shade_between <- function(series, low, high, colour) {
  known <- is.finite(low + high)
  x <- as.double(series$at)[known]
  low <- low[known]
  high <- high[known]
  if (stand_apart(series)) {
    graphics::rect(x - 0.3, low, x + 0.3, high, col = colour, border = NA)
  } else {
    graphics::polygon(c(x, rev(x)), c(low, rev(high)), NULL, 0, NA, colour)
  }
}

data_points <- function(x, y, ...) {
  size <- if (length(y) > 200L) 0.3 else 0.7
  graphics::points(x, y, pch = 16, cex = size, ...)
}

# `labels` are named for the parts of band_panel().
band_legend <- function(labels, whole) {
  parts <- names(labels)
  colours <- c(
    y = "black", centre = plot_colours[["dark"]],
    stats::setNames(plot_colours[band_shades], names(band_shades))
  )
  legend_above(
    labels, whole,
    col = colours[parts], lty = ifelse(parts == "centre", 1, 0),
    pch = c(y = 16, centre = NA, inner = 15, outer = 15)[parts],
    pt.cex = ifelse(parts == "y", 0.7, 2)
  )
}

# One line above the panel, or above the `whole` page, shrunk to fit.
legend_above <- function(labels, whole, ...) {
  unit <- if (whole) "nic" else "npc"
  place <- function(size, plot) {
    graphics::legend(
      graphics::grconvertX(0.5, unit), graphics::grconvertY(1, unit),
      paste0(labels, "  "), ...,
      horiz = TRUE, text.width = NA, xjust = 0.5, yjust = 0.15, bty = "n",
      xpd = NA, cex = size, plot = plot, seg.len = 1.2, x.intersp = 0.8
    )
  }
  room <- diff(graphics::grconvertX(0:1, unit))
  place(min(0.9, 0.9 * abs(room / place(0.9, FALSE)$rect$w)), TRUE)
}
