# The prior of a batch as the core reads it: tables along each working axis.

table_size <- 4000L

# The tables stand for the prior if they give its log density to within this
# error, at this share of its draws.
exact_tables <- list(error = 0.02, share = 0.99)

# The edges of the tables' cells, or their middles, as Tables::look_up() has
# them.
table_positions <- function(bounded, t = seq_len(table_size) - 0.5) {
  if (bounded) t / table_size else sinh(8 * (2 * t / table_size - 1))
}

# The prior along each axis through its centre, with its mixed derivatives
# there, is exact for independent priors and for a joint normal. For any other,
# `exact` is FALSE, and R must correct the core's draws.
tabulated_prior <- function(space, noise, n_parameters) {
  bounded <- is.finite(space$lower)
  d <- length(bounded)
  starts <- prior_starts(space, 1L)
  heights <- log_prior_at(space, starts)
  centre <- rbind(apply(starts, 2L, stats::median), starts)
  centre <- unname(centre[which(log_prior_at(space, centre) > -Inf)[1L], ])
  along <- function(j, values = table_positions(bounded[j])) {
    u <- matrix(centre, length(values), d, byrow = TRUE)
    u[, j] <- values
    u
  }
  by_axis <- function(get, n = table_size) {
    matrix(vapply(seq_len(d), get, numeric(n)), n)
  }
  shared <- function(get) {
    by_axis(function(j) get(space, along(j))) -
      get(space, t(centre)) * (d - 1) / d
  }
  tables <- list(
    bounded = bounded, log_prior = shared(log_prior_at), centre = centre,
    coupling = prior_coupling(space, centre), log_sigma = numeric()
  )
  free <- which(space$free)
  user <- function(j, ...) space_to_user(space, along(j, ...))[, free[j]]
  user_values <- by_axis(user)
  if (!is.null(noise[["given"]])) {
    tables$unknowns <- user_values[, seq_len(d) > n_parameters, drop = FALSE]
  } else if (!is.null(noise$prior)) {
    tables$log_sigma <- log(user_values[, d])
  }
  errors <- abs(cpp_tabulated_prior(tables, starts) - heights)
  close <- is.finite(errors) & errors < exact_tables$error
  exact <- mean(close) > exact_tables$share
  if (!exact) tables <- with_normal_blocks(tables, space, starts, heights)

  apart <- matrix(space$user_lower, nrow(starts), length(space$free), TRUE)
  apart[, free] <- by_axis(function(j) user(j, starts[, j]), nrow(starts))
  separable <- isTRUE(all.equal(apart, unname(space_to_user(space, starts))))
  user_tables <- tables
  user_tables$log_prior <- tables$log_prior - shared(space_log_jacobian)
  list(
    tables = tables, user_tables = user_tables, user_values = user_values,
    exact = exact && separable, starts = starts
  )
}

prior_coupling <- function(space, centre) {
  at <- function(...) {
    u <- centre
    u[c(...)] <- u[c(...)] + 1e-3
    log_prior_at(space, t(u))
  }
  coupling <- matrix(0, length(centre), length(centre))
  axes <- joint_axes(space)
  for (j in axes) {
    for (i in axes[axes < j]) {
      coupling[i, j] <- (at(i, j) - at(i) - at(j) + at()) / 1e-6
    }
  }
  replace(coupling, !is.finite(coupling) | abs(coupling) < 1e-6, 0)
}

joint_axes <- function(space) {
  joint <- unlist(lapply(Filter(is_joint, space$prior$blocks), `[[`, "names"))
  which(space$names[space$free] %in% joint)
}

# A line through the centre can miss much of a joint prior's support. A normal
# that is wider than the prior's draws misses none.
with_normal_blocks <- function(tables, space, starts, heights) {
  axes <- joint_axes(space)
  if (length(axes) == 0L) {
    return(tables)
  }
  u <- starts[, axes, drop = FALSE]
  precision <- solve(2 * stats::cov(u) + diag(1e-12, length(axes)))
  tables$centre[axes] <- colMeans(u)
  tables$coupling[axes, axes] <- -precision * upper.tri(precision)
  for (k in seq_along(axes)) {
    gap <- table_positions(tables$bounded[axes[k]]) - mean(u[, k])
    tables$log_prior[, axes[k]] <- -precision[k, k] * gap^2 / 2
  }
  gaps <- heights - cpp_tabulated_prior(tables, starts)
  tables$log_prior[, 1L] <- tables$log_prior[, 1L] + stats::median(gaps)
  tables
}

# Each axis's quantiles at even steps, for priors that are independent.
tabulated_quantiles <- function(tables) {
  n <- 8192L
  probs <- pmin(pmax(0:n, 0.1), n - 0.1) / n
  vapply(seq_along(tables$bounded), function(j) {
    edges <- table_positions(tables$bounded[j], 0:table_size)
    density <- exp(tables$log_prior[, j] - max(tables$log_prior[, j]))
    below <- c(0, cumsum(density * diff(edges)))
    stats::approx(below / max(below), edges, probs, ties = "ordered")$y
  }, probs)
}
