# The course of a run of radis(): every value, by why it was asked for.

plot_search <- function(fit, extra) {
  sampler <- fit$run$sampler
  if (!inherits(sampler, "auto_sampler")) {
    abort("`type = \"search\"` needs a fit from radis().")
  }
  seen <- sampler$seen
  top <- max(seen$values)
  depth <- log10(1 + top - seen$values)
  bottom <- max(depth[is.finite(depth)], 1) * 1.06
  depth[!is.finite(depth)] <- bottom
  kinds <- c("Starts", "Climbs", "Draws", "Checks")
  kind <- c(1L, 2L, 2L, 3L, 3L, 1L, 4L)[seen$roles + 1]
  colours <- c("grey45", plot_colours[c("accent", "middle", "dark")])
  open_panel(
    extra,
    xlim = c(0, length(depth)), ylim = c(bottom, -0.14 * bottom), yaxt = "n",
    xlab = "Model runs", ylab = "Log density below the highest"
  )
  powers <- seq_len(floor(bottom / 1.06))
  powers <- powers[powers %% ceiling(length(powers) / 6) == 0]
  graphics::axis(2L, c(0, log10(1 + 10^powers)), c(0, format(10^powers)))
  modes <- vapply(sampler$search$modes, function(mode) mode$value, 0)
  graphics::abline(h = log10(1 + pmax(top - modes, 0)), lty = 3)
  graphics::points(
    depth,
    pch = ifelse(depth == bottom, 4L, 16L), cex = 0.55, col = colours[kind]
  )
  graphics::legend(
    "top", kinds,
    col = colours, pch = 16, horiz = TRUE, bty = "n", cex = 0.85
  )
}
