# Between a prior's values and their normal scores. Probabilities travel as the
# logs of both tails, so that neither end loses precision.

# log(1 - exp(x)), for x up to 0.
log_complement <- function(x) {
  x <- pmin(x, 0)
  ifelse(x > -log(2), log(-expm1(x)), log1p(-exp(x)))
}

log_sum <- function(a, b) {
  top <- pmax(a, b)
  ifelse(top > -Inf, top + log1p(exp(-abs(a - b))), -Inf)
}

log_difference <- function(a, b) ifelse(a > b, a + log_complement(b - a), -Inf)

# A tail that has rounded to nothing counts as the least that rounding hides.
tails_to_score <- function(below, above) {
  least <- pmin(below, above)
  least[least == -Inf] <- log(.Machine$double.eps)
  stats::qnorm(least, log.p = TRUE) * ifelse(below < above, 1, -1)
}

# The law's log probabilities below and above each of a block's limits.
law_window <- function(block) {
  law <- prior_law(block)
  limits <- c(block$lower, block$upper)
  if (isTRUE(block$truncated)) {
    list(below = law$log_cdf(limits, TRUE), above = law$log_cdf(limits, FALSE))
  } else {
    list(below = c(-Inf, 0), above = c(0, -Inf))
  }
}

# The value that has these log probabilities below and above it in the block.
tails_to_value <- function(block, window, below, above) {
  law <- prior_law(block)
  below <- log_sum(window$below[1L], below + block$log_mass)
  above <- log_sum(window$above[2L], above + block$log_mass)
  left <- which(below < above)
  right <- which(below >= above)
  x <- rep(NA_real_, length(below))
  if (length(left) > 0L) x[left] <- law$quantile(below[left], TRUE)
  if (length(right) > 0L) x[right] <- law$quantile(above[right], FALSE)
  keep_finite(x, block$lower, block$upper)
}

value_to_tails <- function(block, window, x) {
  law <- prior_law(block)
  x <- keep_finite(x, block$lower, block$upper)
  below <- law$log_cdf(x, TRUE)
  above <- law$log_cdf(x, FALSE)
  between <- function(end, sign) {
    side <- function(a, b) {
      if (sign > 0) log_difference(a, b) else log_difference(b, a)
    }
    ifelse(
      below < above,
      side(below, window$below[end]), side(window$above[end], above)
    ) - block$log_mass
  }
  list(below = between(1L, 1), above = between(2L, -1))
}

score_to_value <- function(block, window, z) {
  tails_to_value(
    block, window, stats::pnorm(z, log.p = TRUE),
    stats::pnorm(z, lower.tail = FALSE, log.p = TRUE)
  )
}

# The model never sees a bound itself, nor an infinite value.
keep_finite <- function(x, lower, upper) {
  keep_inside(pmin(pmax(x, -1e300), 1e300), lower, upper)
}

# The logs of the beta(a, b) quantile y and of 1 - y, from the logs of its two
# tails. Each is found from the end that it is near.
beta_from_tails <- function(below, above, a, b) {
  near <- function(inner, outer, a, b) {
    if (b == 1) {
      return(inner / a)
    }
    if (a == 1) {
      return(log_complement(outer / b))
    }
    # This first term of the series is exact where qbeta() fails.
    log_y <- (inner + log(a) + lbeta(a, b)) / a
    far <- log_y + log1p(b) > log(.Machine$double.eps)
    for (left in c(TRUE, FALSE)) {
      at <- which(far & (inner < outer) == left)
      log_p <- if (left) inner[at] else outer[at]
      log_y[at] <- log(suppressWarnings(
        stats::qbeta(log_p, a, b, lower.tail = left, log.p = TRUE)
      ))
    }
    log_y
  }
  low <- ifelse(
    below < above, below < stats::pbeta(0.5, a, b, log.p = TRUE),
    above > stats::pbeta(0.5, b, a, log.p = TRUE)
  ) %in% TRUE
  small <- numeric(length(low))
  small[low] <- near(below[low], above[low], a, b)
  small[!low] <- near(above[!low], below[!low], b, a)
  large <- log_complement(small)
  list(log = ifelse(low, small, large), log_rest = ifelse(low, large, small))
}

beta_from_score <- function(z, a, b) {
  beta_from_tails(
    stats::pnorm(z, log.p = TRUE),
    stats::pnorm(z, lower.tail = FALSE, log.p = TRUE), a, b
  )
}

# The score of part / (part + rest) under beta(a, b).
beta_to_score <- function(part, rest, a, b) {
  low <- part < rest
  y <- pmin(part, rest) / (part + rest)
  tail <- function(left) {
    suppressWarnings(stats::pbeta(
      y, ifelse(low, a, b), ifelse(low, b, a),
      lower.tail = left, log.p = TRUE
    ))
  }
  tails_to_score(tail(TRUE), tail(FALSE)) * ifelse(low, 1, -1)
}

# Whether a block with quantiles has an end that a linear or log axis cannot
# cover: one where mass piles up, is lost to rounding, or stretches very far.
has_hard_end <- function(block) {
  limits <- c(block$lower, block$upper)
  z <- stats::qnorm(c(hard_end$mass, 0.25, 0.75, 1 - hard_end$mass))
  x <- score_to_value(block, law_window(block), z)
  ends <- x[c(1L, 4L)]
  near <- if (all(is.finite(limits))) hard_end$pile * diff(limits) else 1e-100
  gaps <- abs(ends - limits)[is.finite(limits)]
  rounding <- 1e3 * .Machine$double.eps * abs(limits[is.finite(limits)])
  any(gaps < pmax(near, rounding), abs(ends) > 1e100) ||
    (!any(is.finite(limits)) && diff(ends) > hard_end$reach * diff(x[2:3]))
}

# An end is hard if it has this `mass` within a share `pile` of the range, which
# is 300 times a uniform's, or beyond `reach` interquartile ranges, which is a
# thousand times as far as a Cauchy's.
hard_end <- list(mass = 3e-4, pile = 1e-6, reach = 1e6)
