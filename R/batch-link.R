# The scale on which a batch emulates outputs. Where they must be positive, an
# error matters in proportion to the output, so they are emulated as
# asinh(f / unit): a log above each band's `unit`, and a line below it, which
# loses no run that gave zero or less. A `share` has that at both ends. A link
# of NULL leaves the outputs as they are. AnyNoise in the core inverts it too.

# Outputs have a column for each run.
to_link <- function(link, f) {
  if (is.null(link)) {
    return(f)
  }
  asinh(f / link$unit) - if (link$share) asinh((1 - f) / link$unit) else 0
}

from_link <- function(link, g) {
  if (is.null(link)) {
    return(g)
  }
  if (link$share) g <- g / 2 + asinh(0.5 / (link$unit * cosh(g / 2)))
  link$unit * sinh(g)
}

# An emulator can stray out of the range that the noise allows where the model
# does not, and no draw would ever test the hole that this left in a posterior.
# So it is held inside, by this share of a band's unit.
range_margin <- 1e-6

# What a custom noise allows is not known, so it gets the range that the model
# has kept to.
link_for_core <- function(store, custom) {
  link <- store$link
  positive <- !is.null(link) || (custom && isTRUE(store$extent[1L] >= 0))
  share <- link$share %||% (positive && store$extent[2L] <= 1)
  least <- range_margin * (link$unit %||% store$scale)
  list(
    centre = store$centre, scale = store$scale, unit = as.double(link$unit),
    share = share, least = if (positive) least else least - Inf,
    most = if (share) 1 - min(least) else Inf
  )
}
