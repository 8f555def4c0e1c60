# Finds combinations of parameters, such as a * b, that are all the data fix.
# Correlation alone does not show one, as an intercept and a slope may be
# correlated and yet both known. The sign is a ridge along which the likelihood
# is level, so that only the prior or the bounds end it. A product of powers
# makes a straight ridge in the logs, and a sum makes one on the plain scale.

ridge_limits <- list(
  # A parameter is on a ridge if the others leave less than this share of its
  # variance, and a combination is fixed if it has this share of its terms'.
  tight = 0.1,
  # The quadratic that finds the ridge has 91 terms in this many parameters.
  most_parameters = 12L,
  # Where the data rule a direction, the log likelihood has a curvature of 1
  # along it, in posterior standard deviations, and a variance of 0.5.
  curvature = 0.2, variance = 0.04,
  # A larger gap between deciles, as a share of their range, parts two modes.
  gap = 0.35,
  n_draws = 2000L
)

# The `names` of the parameters on a level ridge and the `note`, or NULL.
level_ridge <- function(fit) {
  about <- fit_parameters(fit)
  usable <- !about$fixed & !about$periodic
  if (sum(usable) < 2L || is.null(fit[["emulator"]]) ||
    !isTRUE(fit$ess >= note_limits$least_ess)) {
    return(NULL)
  }
  x <- with_seed(1L, resampled_draws(fit, ridge_limits$n_draws))
  scales <- lapply(list(log(abs(x)), x), function(v) {
    tied_columns(v[, usable, drop = FALSE])
  })
  if (all(lengths(scales) == 0L)) {
    return(NULL)
  }
  prior <- (fit[["original"]] %||% fit)$prior
  heights <- stats::predict(fit$emulator, x) - log_prior_or_flat(prior, x)
  found <- lapply(scales, fixed_combinations, heights)
  best <- which.min(vapply(found, function(one) one$spread %||% Inf, 0))
  powers <- found[[best]]$coefficients
  if (!is.null(powers)) {
    terms <- apply(powers, 1L, if (best == 1L) write_product else write_sum)
    list(names = colnames(powers), note = paste0(
      "The data fix only ", quote_names(terms), ", and not each of ",
      quote_names(colnames(powers)), ". The rest comes from the prior or the ",
      "bounds, so wider bounds cannot help. Fix ",
      ncol(powers) - nrow(powers), " of these parameters, or add data or a ",
      "prior that tells them apart."
    ))
  }
}

# The columns that the others best predict, or NULL if none is predicted well.
tied_columns <- function(v) {
  v <- v[, is.finite(apply(v, 2L, function(x) log(stats::sd(x)))), drop = FALSE]
  if (ncol(v) < 2L) {
    return(NULL)
  }
  # The ridge lets shares, which sum to 1, through.
  left <- 1 / diag(solve(stats::cor(v) + diag(1e-12, ncol(v))))
  if (sum(left < ridge_limits$tight) >= 2L) {
    v[, sort(utils::head(order(left), ridge_limits$most_parameters))]
  }
}

# The `coefficients` of each combination by row, and the largest `spread` that
# any has for the spread of its terms.
fixed_combinations <- function(v, heights) {
  known <- is.finite(heights)
  z <- if (!is.null(v) && mean(known) > 0.9) scale(v[known, ])
  level <- if (!is.null(z)) level_directions(z, heights[known])
  # A parameter is involved if it has half of its variance along the ridge.
  involved <- if (!is.null(level)) which(rowSums(level^2) > 0.5)
  if (length(involved) < 2L) {
    return(NULL)
  }
  parts <- svd(level[involved, , drop = FALSE], nu = length(involved))
  across <- t(parts$u[, -seq_len(sum(parts$d^2 > 0.5)), drop = FALSE])
  if (nrow(across) == 0L) {
    return(NULL)
  }
  across <- echelon_form(across)
  spread <- apply(z[, involved] %*% t(across), 2L, stats::var) /
    rowSums(across^2)
  if (max(spread) < ridge_limits$tight) {
    colnames(across) <- colnames(v)[involved]
    powers <- t(t(across) / attr(z, "scaled:scale")[involved])
    powers <- powers / apply(powers, 1L, function(row) row[row != 0][1L])
    list(
      coefficients = powers[, colSums(powers != 0) > 0, drop = FALSE],
      spread = max(spread)
    )
  }
}

# A column for each direction along which the log likelihood is level: how far
# each column of `z` moves for one standard deviation along it.
level_directions <- function(z, heights) {
  root <- try_chol(stats::cov(z))
  d <- ncol(z)
  pairs <- which(upper.tri(diag(d), diag = TRUE), arr.ind = TRUE)
  if (is.null(root) || length(unique(heights)) < 3L * (nrow(pairs) + d)) {
    return(NULL)
  }
  u <- t(backsolve(root, t(z), transpose = TRUE))
  terms <- cbind(u[, pairs[, 1L]] * u[, pairs[, 2L]], u, 1)
  half <- matrix(0, d, d)
  half[pairs] <- stats::lm.fit(terms, heights)$coefficients[
    seq_len(nrow(pairs))
  ]
  if (anyNA(half)) {
    return(NULL)
  }
  axes <- eigen(-half - t(half), symmetric = TRUE)
  level <- abs(axes$values) < ridge_limits$curvature &
    apply(u %*% axes$vectors, 2L, is_level, heights)
  if (any(level)) crossprod(root, axes$vectors[, level, drop = FALSE])
}

# Whether the draws fill the line `along`, with the same mean height throughout.
is_level <- function(along, heights) {
  deciles <- stats::quantile(along, 1:9 / 10, names = FALSE)
  means <- stats::ave(heights, findInterval(along, deciles[c(1L, 3L, 7L, 9L)]))
  luck <- 4 * stats::var(heights) / length(unique(along))
  stats::var(means) - luck < ridge_limits$variance &&
    max(diff(deciles)) < ridge_limits$gap * diff(range(deciles))
}

# Rows with the same span, each free of the others' first columns. What is left
# below a tenth of a row's largest is sampling error.
echelon_form <- function(rows) {
  leading <- qr(rows, tol = 0.1)$pivot[seq_len(nrow(rows))]
  rows <- solve(rows[, leading, drop = FALSE], rows, tol = 0)
  rows * (abs(rows) > 0.1 * apply(abs(rows), 1L, max))
}

# To two digits, or to the half that is within a twentieth of it.
round_coefficients <- function(x) {
  half <- round(2 * x) / 2
  ifelse(abs(x - half) < 0.05 * abs(x), half, signif(x, 2L))[x != 0]
}

write_product <- function(powers) {
  powers <- round_coefficients(powers)
  terms <- ifelse(
    abs(powers) == 1, names(powers), paste0(names(powers), "^", abs(powers))
  )
  signs <- c("", ifelse(powers > 0, " * ", " / ")[-1L])
  paste0(signs, terms, collapse = "")
}

write_sum <- function(factors) {
  factors <- round_coefficients(factors)
  terms <- ifelse(
    abs(factors) == 1, names(factors), paste(abs(factors), "*", names(factors))
  )
  signs <- c("", ifelse(factors > 0, " + ", " - ")[-1L])
  paste0(signs, terms, collapse = "")
}
