#' Plot a fit
#'
#' Draws the posterior, or one of five checks on the run. The plots of a fit
#' that is not reliable say so in their corner.
#'
#' * `"pairs"`: each pair of parameters, with the marginals on the diagonal.
#'   Darker points have more weight. This is the default up to eight parameters.
#' * `"marginals"`: a weighted histogram of each parameter. The darker part is
#'   the central 95%, and a dashed line is the prior, where it has a density of
#'   its own.
#' * `"evidence"`: log Z against the number of model runs, with a band of two
#'   standard errors. The later part should be level within its band.
#' * `"emulator"`: the emulated log density, less its maximum, with the nodes.
#'   With more than two parameters this is the slice through the best node, and
#'   the nodes are projected onto it.
#' * `"holdout"`: what the emulator predicted at each point before the model ran
#'   there, against the model's value. Later points are darker, and should lie
#'   near the line. Scatter costs runs, and widens the error bar.
#' * `"weights"`: the weights in the order drawn, and how much of the total the
#'   largest ones hold. A few towering weights mean a poor estimate.
#' * `"search"`, for [radis()] only: each value of the log density in the order
#'   run, by what it was for: a start of the search, a climb from there to a
#'   mode, a draw, or a check for mass that the draws miss. A dotted line marks
#'   each mode, and a cross zero density. Climbs that end at many heights show a
#'   rugged density.
#'
#' @param x A fit from [radis()] or another of the package's samplers.
#' @param type What to draw: see Details.
#' @param pars Names or positions of the parameters and derived quantities to
#'   show. The name of a vector stands for its elements. The default is all
#'   parameters that are not fixed, and the derived quantities that fit in 16
#'   panels; for `"emulator"`, the first two parameters.
#' @param ... Graphical parameters, such as `main` or `xlim`, which replace the
#'   defaults of each panel.
#' @return `x`, invisibly.
#' @examples
#' banana <- function(x) -(4 - 10 * x[1] - x[2]^2)^2 / 32 - sum(x^2) / 24.5
#' fit <- radis(banana, c(a = -10, b = -10), c(10, 10), seed = 1)
#' plot(fit)
#' plot(fit, "emulator")
#' plot(fit, "evidence")
#' @export
plot.radis <- function(x, type = NULL, pars = NULL, ...) {
  check_fit(x, "x")
  both <- with_derived(x)
  at <- plotted_columns(both, pars)
  if (is.null(type)) type <- if (length(at) <= 8L) "pairs" else "marginals"
  type <- check_choice(
    type, "type",
    c("pairs", "marginals", "evidence", "emulator", "holdout", "weights",
      "search")
  )
  own <- at[at <= ncol(x$draws)]
  if (type == "emulator" && !is.null(pars) &&
    (length(at) > 2L || !identical(at, own))) {
    abort("`pars` must hold one or two parameters to plot the emulator.")
  }
  extra <- list(...)
  shown <- if (identical(at, own)) in_detail(x) else both
  switch(type,
    pairs = plot_pairs(shown, at, extra),
    marginals = plot_marginals(shown, at, extra),
    evidence = plot_evidence(x, extra),
    emulator = plot_emulator(x, utils::head(own, 2L), extra),
    holdout = plot_holdout(x, extra),
    weights = plot_weights(x, extra),
    search = plot_search(x, extra)
  )
  mark_unreliable(x)
  invisible(x)
}

# A plot is often seen without the fit's warning.
mark_unreliable <- function(fit) {
  if (isTRUE(fit$reliable)) {
    return(invisible())
  }
  graphics::text(
    graphics::grconvertX(0.99, "nfc"), graphics::grconvertY(0.99, "nfc"),
    if (identical(fit[["verdict"]], "modes")) {
      "Not reliable: modes may be missing"
    } else {
      "Not reliable"
    },
    adj = c(1, 1), col = "#B03A2E", font = 2, xpd = NA
  )
}

# More panels than this are too small to read, so derived quantities give way.
most_panels <- 16L

plotted_columns <- function(fit, pars) {
  about <- fit_parameters(fit)
  usable <- !about$fixed
  if (any(about$derived) && has_weight(fit)) {
    x <- weighted_draws(fit)$x
    usable <- usable & (!about$derived | colSums(!is.finite(x)) == 0)
  }
  if (is.null(pars)) {
    stems <- ifelse(about$derived, sub("\\[[0-9,]+\\]$", "", about$name), NA)
    shown <- usable & !about$derived
    for (stem in unique(stems[about$derived])) {
      more <- shown | (usable & stems %in% stem)
      if (sum(more) <= most_panels) shown <- more
    }
    return(which(shown))
  }
  at <- unique(pick_parameters(pars, about$name, "pars"))
  if (!all(usable[at])) {
    abort(
      "`pars` must not hold a fixed parameter, or a derived quantity that is ",
      "not always finite."
    )
  }
  at
}

plot_colours <- c(
  dark = "#1B4F72", middle = "#5499C7", light = "#D4E6F1", accent = "#CA6F1E"
)

# Opens an empty panel. The user's `extra` arguments replace the defaults.
open_panel <- function(extra, ...) {
  defaults <- utils::modifyList(list(x = NA, type = "n", bty = "l"), list(...))
  do.call(graphics::plot.default, utils::modifyList(defaults, extra), TRUE)
}

# Sets up several panels, and returns what par() needs to undo that.
split_device <- function(rows, columns, ...) {
  before <- graphics::par(c("mfrow", "cex", "mex", "mar", "oma", "mgp", "tcl"))
  graphics::par(mfrow = c(rows, columns))
  graphics::par(...)
  before
}

# Equally weighted draws, with as much of a fit as these plots need.
sample_as_fit <- function(draws, lower, upper, ...) {
  structure(class = "radis", list(
    format = stored_format, draws = draws, log_weights = numeric(nrow(draws)),
    space = list(user_lower = lower, user_upper = upper), ...
  ))
}

plotted_draws <- function(fit) {
  c(centred_draws(fit), hidden_tail = fit[["hidden_tail"]])
}

# Rare far draws would otherwise squeeze the posterior into a corner.
plot_range <- function(draws, j, margin = 0.08) {
  tail <- draws$hidden_tail %||% 0.002
  range <- weighted_quantile(draws$x[, j], draws$w, c(tail, 1 - tail))
  width <- diff(range)
  if (width <= 1e-12 * max(abs(range))) width <- max(abs(range), 1e-8)
  range <- range + c(-1, 1) * margin * width
  about <- draws$parameters[j, ]
  limits <- c(about$lower, about$upper)
  if (about$periodic) limits <- draws$mean[[j]] + c(-1, 1) * diff(limits) / 2
  pmin(pmax(range, limits[1]), limits[2])
}

plot_marginals <- function(fit, at, extra) {
  draws <- plotted_draws(fit)
  if (length(at) > 1L) {
    columns <- ceiling(sqrt(length(at)))
    before <- split_device(
      ceiling(length(at) / columns), columns,
      mar = c(3.2, 1, 1, 1), mgp = c(2, 0.6, 0),
      oma = c(0, 0, if (is.null(extra$main)) 0 else 2, 0)
    )
    on.exit(graphics::par(before))
    title <- extra$main
    extra$main <- NULL
    extra <- utils::modifyList(list(yaxt = "n", ylab = "", bty = "n"), extra)
  }
  for (j in at) marginal_panel(fit, draws, j, extra)
  if (length(at) > 1L) graphics::title(title, outer = TRUE)
}

marginal_panel <- function(fit, draws, j, extra) {
  x <- draws$x[, j]
  range <- if (is.null(extra$xlim)) plot_range(draws, j) else sort(extra$xlim)
  bins <- min(max(round(3 * sum(draws$w^2)^(-1 / 3)), 10), 50)
  edges <- seq(range[1], range[2], length.out = bins + 1)
  bin <- factor(findInterval(x, edges, rightmost.closed = TRUE), seq_len(bins))
  height <- tapply(draws$w, bin, sum, default = 0) / diff(edges)
  name <- draws$parameters$name[j]
  open_panel(
    extra,
    xlim = range, ylim = c(0, max(height)), xlab = name, ylab = "Density"
  )
  central <- weighted_quantile(x, draws$w, c(0.025, 0.975))
  bars <- function(limits, colour) {
    cut <- pmin(pmax(edges, limits[1]), limits[2])
    graphics::polygon(
      rep(cut, each = 2), c(0, rep(height, each = 2), 0),
      col = plot_colours[[colour]], border = NA
    )
  }
  bars(range, "light")
  bars(central, "middle")
  block <- Find(function(block) identical(block$names, name), fit$prior$blocks)
  if (!is.null(block) && !draws$parameters$periodic[j]) {
    grid <- seq(range[1], range[2], length.out = 200)
    graphics::lines(
      grid, exp(block_log_density(block, cbind(grid))),
      lty = 2, lwd = 2, col = plot_colours[["accent"]]
    )
  }
}

plot_pairs <- function(fit, at, extra) {
  d <- length(at)
  if (d == 1L) {
    return(plot_marginals(fit, at, extra))
  }
  draws <- plotted_draws(fit)
  names <- draws$parameters$name
  before <- split_device(
    d, d,
    mar = rep(0.3, 4), mgp = c(2, 0.5, 0), tcl = -0.3,
    oma = c(4.5, 5, if (is.null(extra$main)) 0.5 else 2.5, 0.5)
  )
  on.exit(graphics::par(before))
  title <- extra$main
  bare <- list(main = "", xlab = "", ylab = "", xaxt = "n", yaxt = "n")
  extra <- utils::modifyList(extra, bare)
  cloud <- weighted_cloud(draws, if (d > 4L) 0.5 else 0.7)
  for (row in seq_len(d)) {
    i <- at[row]
    for (j in at[seq_len(row)]) {
      if (i == j) {
        marginal_panel(fit, draws, j, utils::modifyList(extra, list(bty = "n")))
        if (row == 1L) outer_label(2L, names[i])
      } else {
        open_panel(
          extra,
          xlim = plot_range(draws, j), ylim = plot_range(draws, i)
        )
        cloud(j, i)
        if (j == at[1]) outer_axis(2L, names[i])
      }
      if (row == d) outer_axis(1L, names[j])
    }
    replicate(d - row, graphics::plot.new())
  }
  graphics::title(title, outer = TRUE)
}

# A function that draws two parameters, with ink in proportion to weight.
weighted_cloud <- function(draws, size) {
  rows <- with_seed(1L, resampled_rows(draws$w, 3000L))
  runs <- rle(rows)
  ink <- 0.15 * min(sum(draws$w^2) * 3000, 1e4)^-0.5 + 0.03
  alpha <- as.integer(255 * (1 - (1 - ink)^runs$lengths))
  colours <- paste0(plot_colours[["dark"]], sprintf("%02X", alpha))
  function(j, i) {
    graphics::points(
      draws$x[runs$values, j], draws$x[runs$values, i],
      pch = 16, cex = size, col = colours
    )
  }
}

outer_axis <- function(side, name) {
  size <- 0.9
  ticks <- graphics::axTicks(side)
  graphics::axis(side, ticks, labels = FALSE)
  labels <- format(ticks, trim = TRUE)
  limits <- graphics::par("usr")[if (side == 1L) 1:2 else 3:4]
  length <- graphics::par("pin")[side]
  shown <- clear_labels(
    (ticks - limits[1]) / diff(limits) * length,
    graphics::strwidth(labels, "inches", size), length,
    graphics::strwidth("0", "inches", size)
  )
  graphics::axis(
    side, ticks[shown], labels[shown],
    tick = FALSE, cex.axis = size, gap.axis = 0
  )
  outer_label(side, name)
}

# Evenly spaced labels that keep a `gap` from each other, and that stay out of
# the next panel, of which axis() knows nothing.
clear_labels <- function(at, widths, length, gap) {
  room <- pmin(at, length - at) - widths / 2
  inside <- which(room >= 0)
  if (length(inside) < 2L) {
    return(which.max(room))
  }
  step <- ceiling((max(widths[inside]) + gap) / abs(at[2] - at[1]))
  inside[seq(1L, length(inside), by = step)]
}

outer_label <- function(side, name) {
  graphics::mtext(name, side, line = 2.2, cex = graphics::par("cex") * 1.1)
}
