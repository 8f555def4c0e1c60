# The plots that check a run rather than show its posterior.

plot_evidence <- function(fit, extra) {
  history <- fit$history
  history <- history[is.finite(history$log_z), , drop = FALSE]
  if (NROW(history) == 0L) {
    abort("The fit has no running estimate of log Z to plot.")
  }
  error <- ifelse(is.finite(history$log_z_se), 2 * history$log_z_se, 0)
  low <- history$log_z - error
  high <- history$log_z + error
  # The first estimates can be off by thousands, which would flatten the rest.
  last <- nrow(history)
  reach <- max(10 * error[last], 0.05)
  near <- abs(history$log_z - history$log_z[last]) + error < reach |
    seq_len(last) > last / 3
  original <- if (inherits(fit, "radis_reweighted")) " under the original prior"
  open_panel(
    extra,
    xlim = range(history$n_evals), ylim = range(low[near], high[near]),
    xlab = "Model runs", ylab = paste0("log Z", original)
  )
  graphics::polygon(
    c(history$n_evals, rev(history$n_evals)), c(low, rev(high)),
    col = plot_colours[["light"]], border = NA
  )
  graphics::segments(
    history$n_evals[last], low[last], history$n_evals[last], high[last],
    col = plot_colours[["middle"]], lwd = 2
  )
  graphics::abline(h = history$log_z[last], lty = 3)
  graphics::lines(
    history$n_evals, history$log_z,
    type = if (last > 50L) "l" else "o", pch = 16, cex = 0.7,
    col = plot_colours[["dark"]]
  )
}

plot_emulator <- function(fit, at, extra) {
  if (is.null(fit$emulator)) abort("The fit has no emulator to plot.")
  draws <- centred_draws(fit)
  about <- draws$parameters
  nodes <- fit$emulator$nodes
  values <- fit$emulator$values
  if (inherits(fit, "radis_reweighted")) {
    values <- values + log_prior_ratio(fit$prior, fit$original$prior, nodes)
  }
  sizes <- if (length(at) == 1L) 400L else c(120L, 120L)
  axes <- Map(function(j, limits, size) {
    if (is.null(limits)) {
      limits <- plot_range(draws, j, margin = 0.25)
      if (about$periodic[j]) limits <- c(about$lower[j], about$upper[j])
    }
    seq(min(limits), max(limits), length.out = size)
  }, at, list(extra$xlim, extra$ylim)[seq_along(at)], sizes)
  grid <- nodes[rep(which.max(values), prod(sizes)), , drop = FALSE]
  grid[, at] <- as.matrix(expand.grid(axes))
  surface <- predict(fit, grid)
  if (!any(is.finite(surface))) {
    abort("The emulator is zero throughout the plot. Change `xlim` or `ylim`.")
  }
  top <- max(surface)
  sliced <- sum(!about$fixed) > length(at)
  if (sliced && is.null(extra$sub)) {
    extra$sub <- "Slice through the best node; nodes projected onto it"
  }
  if (length(at) == 1L) {
    emulator_curve(
      axes[[1]], surface - top, nodes[, at], values - top, about$name[at], extra
    )
  } else {
    nodes <- nodes[, at, drop = FALSE]
    emulator_surface(axes, surface - top, nodes, about$name[at], extra)
  }
}

emulator_curve <- function(x, curve, nodes, values, name, extra) {
  open_panel(
    extra,
    xlim = range(x), ylim = c(max(min(curve, -1), -25), 0), xlab = name,
    ylab = "Emulated log density, less its maximum"
  )
  graphics::points(nodes, values, cex = 0.7, col = plot_colours[["accent"]])
  graphics::lines(x, curve, col = plot_colours[["dark"]], lwd = 1.5)
}

emulator_surface <- function(axes, surface, nodes, names, extra) {
  surface <- matrix(pmax(surface, -1e3), length(axes[[1]]))
  levels <- -c(32, 16, 8, 4, 2, 1, 0.5)
  shades <- grDevices::colorRampPalette(
    c("white", plot_colours[c("light", "middle")])
  )
  open_panel(
    extra,
    xlim = range(axes[[1]]), ylim = range(axes[[2]]), xlab = names[1],
    ylab = names[2], xaxs = "i", yaxs = "i"
  )
  graphics::.filled.contour(
    axes[[1]], axes[[2]], surface, c(levels, 1), shades(length(levels) + 1)[-1]
  )
  graphics::points(
    nodes,
    pch = 16, cex = if (NROW(nodes) > 2000L) 0.4 else 0.6,
    col = plot_colours[["accent"]]
  )
  if (diff(range(surface)) > 0.5) {
    graphics::contour(
      axes[[1]], axes[[2]], surface,
      levels = levels[-c(1, 3, 5, 7)], add = TRUE, labcex = 0.8, vfont = NULL,
      col = plot_colours[["dark"]]
    )
  }
  graphics::box()
}

plot_holdout <- function(fit, extra) {
  actual <- fit$holdout$actual
  if (!any(is.finite(actual))) {
    abort("The fit has no predictions at unseen points to plot.")
  }
  top <- max(actual[is.finite(actual)])
  actual <- actual - top
  emulated <- fit$holdout$emulated - top
  # Show the posterior's own range, and put on its edge any point that the
  # emulator and the model place on opposite sides of that edge.
  depth <- stats::qchisq(1 - 1e-5, sum(!fit_parameters(fit)$fixed)) / 2
  shown <- which(pmax(actual, emulated) > -depth)
  both <- c(actual[shown], emulated[shown])
  limits <- c(max(min(both, -1), -depth), min(max(both), depth))
  clip <- function(x) pmin(pmax(x, limits[1]), limits[2])
  open_panel(
    extra,
    xlim = limits, ylim = limits, xlab = "Log density, less its best",
    ylab = "Emulator's prediction"
  )
  graphics::abline(0, 1, col = plot_colours[["accent"]])
  shades <- grDevices::colorRampPalette(c("#A9CCE3", plot_colours[["dark"]]))
  clipped <- (clip(actual) != actual | clip(emulated) != emulated)[shown]
  graphics::points(
    clip(actual[shown]), clip(emulated[shown]),
    pch = ifelse(clipped, 4, 16), cex = 0.6, col = shades(length(shown))
  )
  keys <- seq_len(2L + any(clipped))
  graphics::legend(
    "topleft", c("early", "late", "off the scale")[keys],
    pch = c(16, 16, 4)[keys], col = shades(2)[c(1, 2, 2)], bty = "n",
    inset = 0.04
  )
}

plot_weights <- function(fit, extra) {
  w <- weights(fit)
  n <- length(w)
  before <- split_device(1, 2, mar = c(4, 4, 2.5, 1), mgp = c(2.5, 0.7, 0))
  on.exit(graphics::par(before))
  open_panel(
    extra,
    xlim = c(1, n), ylim = c(0, max(n * w)), xlab = "Draw",
    ylab = "Weight over the mean weight"
  )
  graphics::points(n * w, pch = 16, cex = 0.5, col = plot_colours[["middle"]])
  graphics::abline(h = 1, lty = 2, col = plot_colours[["accent"]])
  open_panel(
    extra,
    xlim = 0:1, ylim = 0:1, xlab = "Share of draws, largest first",
    ylab = "Share of weight"
  )
  graphics::segments(0, 0, 1, 1, lty = 2, col = plot_colours[["accent"]])
  graphics::lines(
    0:n / n, c(0, cumsum(sort(w, decreasing = TRUE))),
    col = plot_colours[["dark"]], lwd = 1.5
  )
  graphics::legend(
    "bottomright",
    c(
      paste("Effective size", round(fit$ess)),
      if (is.finite(fit$pareto_k)) paste("Pareto k", round(fit$pareto_k, 2))
    ),
    bty = "n", cex = 0.85
  )
}
