# Notes on a fit that may answer another question than the one meant. The help
# page is in R/model.R.

note_limits <- list(
  # Fewer effective draws than this say little about a marginal.
  least_ess = 30,
  # Within a quarter of its mean distance from a bound, a half-normal has 16% of
  # its mass, and a normal whose mean is two deviations inside has 5%.
  window = 0.25, piled = 0.08,
  # The data, and not the prior, must have put that mass there.
  over_prior = 2.5,
  # A likelihood that varies less than this moves no probability by a tenth.
  flat = 0.1
)

fit_notes <- function(fit) {
  values <- run_likelihoods(fit)
  if (!has_weight(fit) || length(values) < 20L) {
    return(character())
  }
  ridge <- level_ridge(fit)
  piles <- piled_bounds(fit)
  # A level ridge ends at any bound, however wide.
  if (!is.null(ridge)) piles$piled[piles$name %in% ridge$names] <- FALSE
  # Each of these explains any other sign.
  whole <- flat_note(fit, values) %||% corner_note(fit, values, piles) %||%
    runaway_note(fit, values) %||% no_log_note(fit, values)
  whole %||% c(ridge$note, pile_notes(piles), no_effect_note(fit, values))
}

is_forward <- function(fit) !is.null(fit[["forward"]])

flat_note <- function(fit, values) {
  if (diff(range(values)) >= note_limits$flat) {
    return(NULL)
  }
  paste0(
    "The ", if (is.null(fit$prior)) "log density" else "log likelihood",
    " is nearly the same at every point tried, so the posterior is ",
    if (is.null(fit$prior)) "flat within the bounds" else "the prior",
    ". Check that ",
    if (is_forward(fit)) {
      "`forward` uses its parameters, and that the noise is not too large."
    } else {
      "the model returns a log, and that `na.rm = TRUE` hides no misspelt name."
    }
  )
}

# A search meets very low log densities on its way up, and then finds a peak. A
# loss is low nowhere, and has none.
runaway_note <- function(fit, values) {
  top <- max(values)
  ratio <- min(values) / top
  lost <- isTRUE(fit$ess < note_limits$least_ess) && !is_forward(fit)
  if (lost && top > 1e3 && ratio > -1e-3 && ratio < 0.1) {
    paste0(
      "The model's values climb from ", format(min(values), digits = 3), " to ",
      format(top, digits = 3), ". If it returns a negative log likelihood or ",
      "a loss, change its sign. If it returns a likelihood, take the log."
    )
  }
}

# A log density falls away from its peak, where a likelihood flattens at 0.
no_log_note <- function(fit, values) {
  if (is_forward(fit) || min(values) < 0) {
    return(NULL)
  }
  space <- fit$space
  level <- values < min(1e-6 * max(values), 1e-3)
  x <- t(fit$evaluations$x[level, , drop = FALSE])
  margin <- 1e-3 * (space$user_upper - space$user_lower)
  margin[margin == Inf] <- 1e-3
  clear <- x >= space$user_lower + margin & x <= space$user_upper - margin
  # Values that are exactly 0 or one other number come from a step.
  if (sum(colSums(!clear) == 0) >= max(3, 0.01 * length(values)) &&
    length(unique(values)) >= 20L) {
    paste(
      "The model's values are never negative and level off at 0, like a",
      "likelihood with no log. Check that it returns the log."
    )
  }
}

# A row for each free parameter that is not periodic: the `bound` that it is
# nearest to, on which `side`, whether its mass is `piled` there, whether that
# is a `natural` limit, and its mean distance as a `share` of its range.
piled_bounds <- function(fit) {
  about <- fit_parameters(fit)
  draws <- weighted_draws(in_detail(fit))
  best <- draws$x[which.max(draws$w), ]
  rows <- lapply(which(!about$fixed & !about$periodic), function(j) {
    limits <- c(about$lower[j], about$upper[j])
    gaps <- abs(outer(draws$x[, j], limits, `-`))
    side <- which.min(abs(best[j] - limits))
    # Equal peaks may lie at both bounds.
    other <- gaps[, 3L - side] < 1e-2 * diff(limits) & is.finite(diff(limits))
    own <- if (sum(draws$w[other]) > 0.2) {
      pmin(gaps[, 1L], gaps[, 2L])
    } else {
      gaps[, side]
    }
    pile <- pile_at(fit, about$name[j], limits, side, own, draws$w)
    data.frame(name = about$name[j], bound = limits[side], side = side, pile)
  })
  do.call(rbind, rows)
}

pile_at <- function(fit, name, limits, side, gaps, w) {
  bound <- limits[side]
  distance <- sum(w * gaps)
  if (!is.finite(distance)) {
    return(list(piled = FALSE, natural = TRUE, share = Inf))
  }
  share <- distance / diff(limits)
  if (diff(limits) == Inf) share <- Inf
  window <- note_limits$window * distance
  mass <- sum(w[gaps <= window])
  piled <- if (1 / sum(w^2) < note_limits$least_ess) {
    share < 1e-9 || (share < 1e-4 && distance < 1e-3 * abs(bound))
  } else {
    mass >= note_limits$piled && min(gaps[w > 1e-3 * max(w)]) <= window / 3 &&
      mass / note_limits$over_prior >=
        mass_near(fit, name, limits, side, window)
  }
  # A bound such as 0.001 or 0.999 often stands in for the limit beyond it.
  outward <- c(-1, 1)[side]
  beyond <- (c(0, outward) - bound) * outward
  natural <- any(beyond >= 0 & beyond <= window)
  list(piled = piled, natural = natural, share = share)
}

# The prior's mass within `window` of one of a parameter's limits.
mass_near <- function(fit, name, limits, side, window) {
  block <- Find(function(block) name %in% block$names, fit$prior$blocks)
  if (is.null(block)) {
    return(window / diff(limits))
  }
  alone <- list(names = block$names, blocks = list(block))
  u <- cpp_sobol(1024L, length(block$names), 1L)
  x <- with_seed(1L, prior_draw(alone, u))[, name]
  mean(abs(x - limits[side]) <= window)
}

corner_note <- function(fit, values, piles) {
  tight <- piles$piled & piles$share < 0.01
  cornered <- NROW(piles) > 0L && all(piles$piled & piles$share < 0.1)
  if (!cornered && sum(tight) < max(2, NROW(piles) / 2)) {
    return(NULL)
  }
  piles <- piles[if (cornered) TRUE else tight, ]
  if (is_forward(fit) || (all(piles$natural) && !is_bowl(fit, values))) {
    return(NULL)
  }
  paste0(
    "The posterior sits ", if (nrow(piles) > 1L) "in a corner" else "at an end",
    " of the bounds (", toString(paste0(
      "`", piles$name, "` at ", vapply(piles$bound, format, "")
    )), "). If the model returns a negative log likelihood or a loss, change ",
    "its sign. Otherwise the bounds cut the posterior off: widen them, unless ",
    "they are true limits."
  )
}

# Whether the values fall to a minimum well within the bounds, and rise again.
is_bowl <- function(fit, values) {
  space <- fit$space
  x <- t(fit$evaluations$x[is.finite(values), space$free, drop = FALSE])
  lower <- space$user_lower[space$free]
  u <- t((x - lower) / (space$user_upper[space$free] - lower))
  values <- values[is.finite(values)]
  d <- ncol(u)
  if (!all(is.finite(u)) || length(values) < 10L * d) {
    return(FALSE)
  }
  bowl <- stats::lm.fit(cbind(1, u, u^2), values)
  curvature <- bowl$coefficients[1L + d + seq_len(d)]
  bottom <- -bowl$coefficients[1L + seq_len(d)] / (2 * curvature)
  isTRUE(all(curvature > 0 & abs(bottom - 0.5) < 0.3) &&
    stats::var(bowl$residuals) < 0.05 * stats::var(values))
}

pile_notes <- function(piles) {
  if (is.null(piles)) {
    return(character())
  }
  piles <- piles[piles$piled & !piles$natural, ]
  sprintf(
    paste(
      "The posterior of `%s` is piled at its %s bound, %s, which cuts it off.",
      "Widen that bound, unless it is a true limit."
    ),
    as.character(piles$name), c("lower", "upper")[piles$side],
    vapply(piles$bound, format, "")
  )
}
