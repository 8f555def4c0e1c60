# Finds parameters that have no effect on the model, from the runs already made.
# A weak effect cannot be told from none by the posterior. But the model is a
# function: if the other parameters alone predict its values all but exactly,
# while this one roams its prior, then it has none.

effect_limits <- list(
  # The smoother's cost grows with the cube of its runs.
  most_runs = 250L,
  # Predictions are judged where they rest on neighbours: this share of runs.
  inner = 0.6,
  # The most by which any of those may miss the log likelihood.
  miss = 0.03,
  # An effect that beats this many shuffles of itself is real, however weak.
  shuffles = 30L
)

no_effect_note <- function(fit, values) {
  if (!isTRUE(fit$ess >= note_limits$least_ess)) {
    return(NULL)
  }
  space <- fit$space
  names <- space$names[space$free]
  draws <- weighted_draws(fit)
  idle <- which(vapply(names, follows_prior, NA, fit, draws))
  if (length(idle) == 0L || length(names) == 1L) {
    return(NULL)
  }
  u <- space_to_working(space, fit$evaluations$x)
  together <- length(idle) %in% seq_len(length(names) - 1L)[-1L] &&
    has_no_effect(u, values, idle)
  if (!together) idle <- Filter(function(j) has_no_effect(u, values, j), idle)
  if (length(idle) > 0L) {
    several <- length(idle) > 1L
    paste0(
      quote_names(names[idle]), if (several) " have" else " has",
      " no effect that the runs can show. Check that the model uses ",
      if (several) "them" else "it",
      ", and that `na.rm = TRUE` hides no misspelt name."
    )
  }
}

# Whether a parameter's draws could be those of its own, separate prior.
follows_prior <- function(name, fit, draws) {
  block <- Find(function(block) name %in% block$names, fit$prior$blocks)
  limits <- c(fit$space$user_lower[[name]], fit$space$user_upper[[name]])
  probs <- 1:9 / 10
  if (is.null(block) && all(is.finite(limits))) {
    deciles <- limits[1L] + probs * diff(limits)
  } else if (is.null(block) || is_joint(block)) {
    return(FALSE)
  } else if (has_quantiles(block)) {
    deciles <- block_quantile(block, probs)
  } else {
    deciles <- stats::quantile(with_seed(1L, custom_draw(block, 2000L)), probs)
  }
  below <- colSums(draws$w * outer(draws$x[, name], deciles, `<=`))
  # Kolmogorov's statistic passes this once in a thousand.
  max(abs(below - probs)) < 1.95 * sqrt(sum(draws$w^2)) + 0.02
}

has_no_effect <- function(u, values, idle) {
  d <- ncol(u) - length(idle)
  near <- which(values > max(values) - stats::qchisq(0.99, d) / 2)
  near <- near[!duplicated(u[near, -idle, drop = FALSE])]
  size <- min(length(near), effect_limits$most_runs)
  # The latest runs are draws, which spread as the posterior does.
  train <- utils::tail(near, size)
  x <- if (size >= 30L) whiten(u[, -idle, drop = FALSE], train)
  if (is.null(x)) {
    return(FALSE)
  }
  smooth <- best_smoother(x[train, , drop = FALSE], values[train])
  smooth$miss <= effect_limits$miss &&
    predicts_others(smooth, x[-train, , drop = FALSE], values[-train]) &&
    !explains_misses(smooth, u[train, idle, drop = FALSE])
}

# Any other run that lies among the smoother's must be predicted too. The low
# ones would show an effect that the posterior avoids.
predicts_others <- function(smooth, x, values) {
  among <- which(rowSums(x^2) < max(rowSums(smooth$x^2)))
  among <- utils::head(among[order(values[among])], 1000L)
  x <- x[among, , drop = FALSE]
  cross <- smoother_kernel(x, smooth$x, smooth$reach)
  known <- colSums(backsolve(smooth$root, t(cross), transpose = TRUE)^2)
  inner <- smoother_diagonal(x) - known <= smooth$variance
  misses <- abs(values[among] - smooth$level - cross %*% smooth$weights)
  all(misses[inner] <= 3 * effect_limits$miss)
}

# Coordinates in which the `rows` have unit covariance, or NULL if none are.
whiten <- function(x, rows) {
  x <- sweep(x, 2L, colMeans(x[rows, , drop = FALSE]))
  root <- try_chol(stats::cov(x[rows, , drop = FALSE]))
  if (!is.null(root)) t(backsolve(root, t(x), transpose = TRUE))
}

# A free quadratic, and a smooth departure from it over a distance `reach`.
smoother_kernel <- function(a, b, reach) {
  inner <- tcrossprod(a, b)
  squares <- outer(rowSums(a^2), rowSums(b^2), `+`) - 2 * inner
  (1 + inner / ncol(a))^2 + exp(-squares / (2 * ncol(a) * reach^2))
}

smoother_diagonal <- function(x) (1 + rowSums(x^2) / ncol(x))^2 + 1

# The Gaussian process that best predicts each inner run from the others.
best_smoother <- function(x, y) {
  fits <- lapply(c(0.8, 1.6, 4, 12), function(reach) {
    root <- try_chol(smoother_kernel(x, x, reach) + diag(1e-11, nrow(x)))
    if (is.null(root)) {
      return(list(miss = Inf))
    }
    whitened <- backsolve(root, y - mean(y), transpose = TRUE)
    weights <- backsolve(root, whitened)
    variances <- 1 / diag(chol2inv(root))
    variance <- stats::quantile(variances, effect_limits$inner, names = FALSE)
    inner <- variances <= variance
    list(
      x = x, reach = reach, root = root, level = mean(y), weights = weights,
      whitened = whitened, variance = variance,
      miss = max(abs(weights * variances)[inner])
    )
  })
  fits[[which.min(vapply(fits, `[[`, 0, "miss"))]]
}

# Whether the idle parameters `u`, alone or as a factor of another, explain more
# of what the smoother finds rough than they do when given to the wrong runs.
explains_misses <- function(smooth, u) {
  n <- nrow(u)
  left <- function(rows) {
    terms <- do.call(cbind, lapply(seq_len(ncol(u)), function(j) {
      v <- u[rows, j] - mean(u[, j])
      cbind(v, v^2, v^3, v * smooth$x)
    }))
    terms <- terms[, seq_len(min(ncol(terms), n %/% 4L)), drop = FALSE]
    terms <- backsolve(smooth$root, terms, transpose = TRUE)
    sum(stats::.lm.fit(terms, smooth$whitened)$residuals^2)
  }
  shuffled <- with_seed(1L, replicate(effect_limits$shuffles, sample.int(n)))
  left(seq_len(n)) < min(apply(shuffled, 2L, left))
}
