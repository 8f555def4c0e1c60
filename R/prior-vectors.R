#' Priors of constrained vectors
#'
#' `prior_dirichlet()` is the prior of shares that are positive and sum to 1.
#' `prior_ordered()` is that of an increasing vector, such as the means of a
#' mixture or the cut points of an ordinal scale: `n` independent draws from
#' `prior`, sorted. In [priors()], either makes a vector parameter.
#'
#' [radis()] and [radis_invert()] sample these through a smooth map from
#' independent standard normals, so they meet no edge and waste no run on a
#' point that breaks the constraint. [nn_ais()] stays on the user's scale, and
#' skips such points.
#'
#' `k` shares count as `k - 1` free parameters, and their density is that of the
#' first `k - 1`. They cannot be truncated. Bounds on an ordered vector must be
#' the same for all its elements.
#'
#' @param alpha The concentrations: two or more numbers above 0.
#' @param prior The prior of one element before sorting, from [prior_families],
#'   or from [prior_custom()] with a quantile function.
#' @param n The length of the vector, at least 2.
#' @return An object of class `"radis_prior"`, for use in [priors()].
#' @examples
#' counts <- c(12, 5, 3)
#' radis(
#'   function(p) dmultinom(counts, prob = p, log = TRUE),
#'   prior = priors(p = prior_dirichlet(c(1, 1, 1))), seed = 1
#' )
#' priors(mu = prior_ordered(prior_normal(0, 10), 3))
#' @export
prior_dirichlet <- function(alpha) {
  if (!is.numeric(alpha) || length(alpha) < 2L ||
    !all(is.finite(alpha) & alpha > 0)) {
    abort(
      "`alpha` must be two or more finite numbers above 0, one for each ",
      "share, not ", describe(alpha), "."
    )
  }
  k <- length(alpha)
  new_prior("dirichlet", rep(0, k), rep(1, k), alpha = as.double(alpha))
}

#' @rdname prior_dirichlet
#' @export
prior_ordered <- function(prior, n) {
  if (!inherits(prior, "radis_prior") || !has_quantiles(prior)) {
    abort(
      "`prior` must be the prior of one parameter, such as prior_normal(). ",
      "One from prior_custom() needs a `quantile` function."
    )
  }
  n <- check_count(n, "n", min = 2, max = 1e4)
  new_prior("ordered", rep(prior$lower, n), rep(prior$upper, n), each = prior)
}

is_vector_prior <- function(block) block$family %in% c("dirichlet", "ordered")

has_quantiles <- function(block) {
  !is_joint(block) && block$family != "fixed" &&
    (block$family != "custom" || !is.null(block$quantile))
}

# Shares that went through a text file no longer sum to exactly 1.
simplex_slack <- 1e-6

# Whether each row of `x` meets the block's constraint.
meets_constraint <- function(block, x) {
  if (block$family == "dirichlet") {
    abs(rowSums(x) - 1) <= simplex_slack
  } else {
    rowSums(x[, -1L, drop = FALSE] < x[, -ncol(x), drop = FALSE]) == 0
  }
}

vector_log_density <- function(block, x) {
  if (block$family == "dirichlet") {
    alpha <- block$alpha
    out <- lgamma(sum(alpha)) - sum(lgamma(alpha)) +
      drop(log(x[, alpha != 1, drop = FALSE]) %*% (alpha[alpha != 1] - 1))
  } else {
    each <- block_log_density(block$each, matrix(x))
    out <- lfactorial(ncol(x)) + rowSums(matrix(each, nrow(x)))
  }
  replace(out, !meets_constraint(block, x), -Inf)
}

truncate_vector <- function(block, lower, upper) {
  if (block$family == "dirichlet" || any(lower != lower[1L]) ||
    any(upper != upper[1L] | upper == lower)) {
    abort(
      "`lower` and `upper` cut into the joint prior of ", toString(block$names),
      ". Shares take no bounds, and an ordered vector takes the same bounds ",
      "for every element."
    )
  }
  block$each <- truncate_block(block$each, lower[1L], upper[1L])
  block[c("lower", "upper")] <- list(lower, upper)
  block
}

# Breaks a stick: each share takes a beta-distributed part of what is left.
shares_from_scores <- function(alpha, z) {
  k <- length(alpha)
  rest <- rev(cumsum(rev(alpha)))
  log_x <- matrix(0, nrow(z), k)
  for (j in seq_len(k - 1L)) {
    part <- beta_from_score(z[, j], alpha[j], rest[j + 1L])
    log_x[, j] <- log_x[, k] + part$log
    log_x[, k] <- log_x[, k] + part$log_rest
  }
  keep_inside(exp(log_x), 0, 1)
}

shares_to_scores <- function(alpha, x) {
  k <- length(alpha)
  rest <- rev(cumsum(rev(alpha)))
  x <- pmax(x, 1e-300)
  z <- x[, -k, drop = FALSE]
  left <- x[, k]
  for (j in rev(seq_len(k - 1L))) {
    z[, j] <- beta_to_score(x[, j], left, alpha[j], rest[j + 1L])
    left <- left + x[, j]
  }
  z
}

# Each element is the least of the draws that lie above the one before. The
# columns hold the log of the probability above it.
ordered_from_scores <- function(each, window, z) {
  n <- ncol(z)
  above <- 0
  for (j in seq_len(n)) {
    step <- stats::pnorm(z[, j], lower.tail = FALSE, log.p = TRUE)
    z[, j] <- above <- above + step / (n - j + 1)
  }
  z[] <- tails_to_value(each, window, log_complement(c(z)), c(z))
  for (j in seq_len(n)[-1L]) z[, j] <- pmax(z[, j], z[, j - 1L])
  z
}

ordered_to_scores <- function(each, window, x) {
  n <- ncol(x)
  tails <- value_to_tails(each, window, c(x))
  x[] <- ifelse(
    tails$below < tails$above, log_complement(tails$below), tails$above
  )
  steps <- x - cbind(0, x[, -n, drop = FALSE])
  above <- pmin(steps * rep(n:1, each = nrow(x)), 0)
  x[] <- tails_to_score(log_complement(c(above)), c(above))
  x
}
