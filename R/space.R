# A space maps the user's parameters to a sampler's working coordinates, which
# leave out the fixed ones. On each free axis, with v = centre + scale * u, the
# parameter is v where `side` is 0, and otherwise origin + side * exp(v).
# Some axes follow one of `maps` instead; see R/space-maps.R.
#
# `names`, `user_lower`, `user_upper` and `free` cover every parameter. The
# other fields cover the free ones, which the last of a set of shares is not.
new_space <- function(lower, upper, prior = NULL, periodic = NULL,
                      transform = FALSE, max_free = 50L, maps = transform) {
  box <- check_box(lower, upper, prior)
  if (!is.null(box$prior)) box$prior <- self_contained(box$prior)
  free <- unname(box$lower < box$upper)
  for (block in box$prior$blocks) {
    last <- match(block$names[length(block$names)], names(box$lower))
    if (block$family == "dirichlet") free[last] <- FALSE
  }
  periodic <- check_periodic(periodic, box)
  check_dimension(sum(free), max_free)
  d <- sum(free)
  space <- list(
    names = names(box$lower), user_lower = box$lower, user_upper = box$upper,
    free = free, prior = box$prior,
    lower = unname(box$lower[free]), upper = unname(box$upper[free]),
    periodic = periodic[free],
    centre = numeric(d), scale = rep(1, d), side = numeric(d),
    origin = numeric(d),
    maps = prior_maps(if (maps) box$prior, names(box$lower)[periodic])
  )
  if (transform) standardise_space(space) else space
}

# A finite axis goes to [0, 1] and a half-infinite one through a log. A prior
# centres and scales the axes that are then unbounded.
standardise_space <- function(space) {
  mapped <- mapped_axes(space)
  lower <- replace(space$lower, mapped, -Inf)
  upper <- replace(space$upper, mapped, Inf)
  finite <- is.finite(lower) & is.finite(upper)
  space$side <- as.double(is.finite(lower) - is.finite(upper))
  space$origin <- ifelse(space$side > 0, lower, upper)
  space$origin[space$side == 0] <- 0
  space$centre[finite] <- lower[finite]
  space$scale[finite] <- (upper - lower)[finite]
  space$lower <- ifelse(finite, 0, -Inf)
  space$upper <- ifelse(finite, 1, Inf)
  open <- setdiff(which(!finite), mapped)
  if (!is.null(space$prior) && length(open) > 0L) {
    draws <- prior_starts(space, seed = 1L)[, open, drop = FALSE]
    q <- apply(draws, 2L, stats::quantile, c(0.16, 0.5, 0.84), names = FALSE)
    spread <- (q[3L, ] - q[1L, ]) / 2
    space$centre[open] <- q[2L, ]
    space$scale[open] <- ifelse(spread > 0, spread, 1)
  }
  space
}

# The same space with no maps, as format 1 would have made it.
unmapped_space <- function(space) {
  if (length(space$maps) == 0L) {
    return(space)
  }
  periodic <- which(space$free)[space$periodic]
  new_space(NULL, NULL, space$prior, periodic, transform = TRUE, maps = FALSE)
}

prior_starts <- function(space, seed, n = 1024L) {
  u <- cpp_sobol(n, length(space$names), seed)
  x <- with_seed(seed, prior_draw(space$prior, u))
  maps <- space$maps
  space$maps <- NULL
  starts <- space_to_working(space, x)
  for (map in maps) {
    axes <- map_axes(map, space)
    own <- u[, which(space$free)[axes]]
    starts[, axes] <- if (map$kind == "pole") {
      pole_starts(map$law, x[, map$names], own)
    } else {
      uniform_to_score(own)
    }
  }
  starts
}

uniform_to_score <- function(u) stats::qnorm(pmin(pmax(u, 1e-16), 1 - 1e-16))

space_to_user <- function(space, u) {
  x <- matrix(
    rep(space$user_lower, each = nrow(u)), nrow(u), length(space$names),
    dimnames = list(NULL, space$names)
  )
  at <- which(space$free)
  for (j in seq_along(at)) {
    v <- space$centre[j] + space$scale[j] * wrap_axis(space, u[, j], j)
    if (space$side[j] != 0) v <- space$origin[j] + space$side[j] * exp(v)
    x[, at[j]] <- keep_inside(
      v, space$user_lower[[at[j]]], space$user_upper[[at[j]]]
    )
  }
  if (!all(space$free)) x <- complete_shares(space, x)
  for (map in if (nrow(u) > 0L) space$maps) {
    x[, map$names] <- map_to_user(map, u[, map_axes(map, space), drop = FALSE])
  }
  x
}

# Many densities are undefined or infinite on a bound itself.
keep_inside <- function(x, lower, upper) {
  step <- function(bound) max(abs(bound) * .Machine$double.eps, 1e-300)
  if (lower > -Inf) x[x <= lower] <- min(lower + step(lower), upper)
  if (upper < Inf) x[x >= upper] <- max(upper - step(upper), lower)
  x
}

wrap_axis <- function(space, u, j) {
  if (space$periodic[j]) {
    lower <- space$lower[j]
    out <- which(u < lower | u > space$upper[j])
    u[out] <- lower + (u[out] - lower) %% (space$upper[j] - lower)
  }
  u
}

# `x` has a column for every parameter. A point beyond the bound of a
# half-infinite axis maps to -Inf.
space_to_working <- function(space, x) {
  u <- unname(x[, space$free, drop = FALSE])
  for (j in seq_len(ncol(u))) {
    v <- u[, j]
    if (space$side[j] != 0) {
      distance <- space$side[j] * (v - space$origin[j])
      v <- log(pmax(distance, 1e-300) * (distance >= 0))
    }
    u[, j] <- wrap_axis(space, (v - space$centre[j]) / space$scale[j], j)
  }
  for (map in if (nrow(u) > 0L) space$maps) {
    own <- x[, match(map$names, space$names), drop = FALSE]
    u[, map_axes(map, space)] <- map_to_working(map, own)
  }
  u
}

space_log_jacobian <- function(space, u) {
  total <- linear_log_jacobian(space, u)
  if (length(space$maps) > 0L && nrow(u) > 0L) {
    x <- space_to_user(space, u)
    total <- total + scores_log_density(space, u)
    for (map in space$maps) total <- total - map_log_density(map, x)
  }
  total
}

linear_log_jacobian <- function(space, u) {
  total <- rep(sum(log(space$scale)), nrow(u))
  for (j in which(space$side != 0)) {
    total <- total + space$centre[j] + space$scale[j] * u[, j]
  }
  total
}

# What turns the model's value at `u`, which is `x` to the user, into the
# sampler's target. It is -Inf where the model need not run.
space_log_offset <- function(space, u, x) {
  inside <- is.finite(rowSums(x * 0))
  for (j in which(!space$periodic)) {
    inside <- inside & u[, j] >= space$lower[j] & u[, j] <= space$upper[j]
  }
  offset <- linear_log_jacobian(space, u)
  if (length(space$maps) > 0L) offset <- offset + scores_log_density(space, u)
  if (!is.null(space$prior) && any(inside)) {
    offset[inside] <- offset[inside] +
      log_prior_beyond_maps(space, x[inside, , drop = FALSE])
  }
  offset[!inside] <- -Inf
  offset
}
