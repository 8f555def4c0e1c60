#' A prior of your own
#'
#' Describes a prior by its quantile function, or by its log density and a
#' sampler. The second form can be the joint prior of several parameters.
#'
#' The density must integrate to 1, or Z is off by the same factor. For one
#' parameter this is checked, and `lower` and `upper` truncate the prior as they
#' do in [prior_families]. A joint density is taken on trust: it must integrate
#' to 1 between `lower` and `upper`, and cannot be truncated further.
#'
#' From a quantile function alone, the density is found numerically. It is then
#' zero beyond the quantile at 1 - 1e-15, since no larger probability can be
#' told from 1. Give `log_density` too if the data may lie that far out.
#'
#' A fit stores the functions, with the variables that they read.
#'
#' @param quantile A function of probabilities that gives the quantiles.
#' @param log_density A function that gives the normalised log density at one
#'   point: a number, or a named vector for a joint prior.
#' @param sampler A function of `n` that gives `n` draws: a vector, or for a
#'   joint prior a matrix with a column for each parameter.
#' @param lower,upper Limits of the support, one for each parameter. The
#'   functions are not called outside them.
#' @param names The names of the parameters of a joint prior.
#' @return An object of class `"radis_prior"`, for use in [priors()].
#' @examples
#' priors(life = prior_custom(function(p) qweibull(p, shape = 2, scale = 10)))
#'
#' # A normal mean whose spread depends on the precision
#' priors(prior_custom(
#'   log_density = function(x) {
#'     dgamma(x[["tau"]], 3, 2, log = TRUE) +
#'       dnorm(x[["mu"]], 0, 1 / sqrt(x[["tau"]]), log = TRUE)
#'   },
#'   sampler = function(n) {
#'     tau <- rgamma(n, 3, 2)
#'     cbind(mu = rnorm(n, 0, 1 / sqrt(tau)), tau = tau)
#'   },
#'   lower = c(-Inf, 0), names = c("mu", "tau")
#' ))
#' @export
prior_custom <- function(quantile = NULL, log_density = NULL, sampler = NULL,
                         lower = -Inf, upper = Inf, names = NULL) {
  check_custom_parts(quantile, log_density, sampler, names)
  d <- max(length(names), 1L)
  check_prior_limits(lower, upper, d)
  prior <- new_prior(
    "custom", custom_limit(lower, names, "lower"),
    custom_limit(upper, names, "upper"),
    quantile = quantile, log_density = log_density, sampler = sampler,
    names = names
  )
  if (is.null(quantile)) {
    return(prior_from_sampler(prior))
  }
  prior_from_quantile(prior)
}

check_custom_parts <- function(quantile, log_density, sampler, names) {
  parts <- list(quantile = quantile, log_density = log_density)
  parts$sampler <- sampler
  for (arg in names(parts)) {
    if (!is.null(parts[[arg]]) && !is.function(parts[[arg]])) {
      abort("`", arg, "` of prior_custom() must be a function.")
    }
  }
  if (is.null(quantile) && (is.null(log_density) || is.null(sampler))) {
    abort("prior_custom() needs `quantile`, or `log_density` with `sampler`.")
  }
  if (!is.null(names)) check_custom_names(names, quantile)
}

check_custom_names <- function(names, quantile) {
  if (!is.character(names) || anyNA(names) || !all(nzchar(names))) {
    abort("`names` must be the names of the prior's parameters, as text.")
  }
  if (length(names) > 1L && !is.null(quantile)) {
    abort("A joint prior takes `log_density` and `sampler`, not `quantile`.")
  }
}

custom_limit <- function(limit, names, arg) {
  if (length(names) > 1L && !is.null(names(limit))) {
    if (!setequal(names(limit), names)) {
      abort("`", arg, "` must name each of ", toString(names), ", or none.")
    }
    limit <- limit[names]
  }
  rep_len(limit, max(length(names), 1L))
}

prior_from_quantile <- function(prior) {
  limits <- prior[c("lower", "upper")]
  x <- call_quantile(prior, c(0, seq(0.01, 0.99, by = 0.01), 1))
  # The quantiles of a very vague prior round onto its limits.
  at_end <- function(end) {
    x == end | (is.finite(end) & abs(x - end) <= 1e-13 * abs(end) + 1e-300)
  }
  clear <- x[!at_end(x[1]) & !at_end(x[101]) & abs(x) < 1e300]
  if (length(clear) < 3L || any(diff(clear) <= 0) || is.unsorted(x)) {
    abort(
      "`quantile` must increase with the probability. A discrete prior ",
      "cannot be used."
    )
  }
  prior[c("lower", "upper")] <- list(x[1], x[101])
  if (!is.null(prior$log_density)) {
    prior$breaks <- x[c(2, seq(6, 96, by = 5), 100)]
    mass <- if (length(clear) == 99L && !has_hard_end(prior)) {
      custom_mass(prior, x[2], x[100]) / 0.98
    } else {
      # Quadrature fails at a pole, but the slope of the quantiles does not.
      stats::median(exp(
        call_log_density(prior, clear) - quantile_log_density(prior, clear)
      ))
    }
    check_custom_mass(mass, 1, 0)
  }
  truncate_block(prior, limits$lower, limits$upper)
}

prior_from_sampler <- function(prior) {
  n <- 2000L
  x <- with_seed(1L, call_sampler(prior, n))
  inside <- rows_within(x, prior$lower, prior$upper)
  if (!any(inside) || (is_joint(prior) && !all(inside))) {
    abort("`sampler` gives draws outside `lower` and `upper`. Widen them.")
  }
  x <- x[inside, , drop = FALSE]
  if (all(block_log_density(prior, utils::head(x, 200L)) == -Inf)) {
    abort("`log_density` is -Inf at the draws of `sampler`: they must agree.")
  }
  if (is_joint(prior)) {
    return(prior)
  }
  x <- pmin(pmax(x, -1e280), 1e280)
  prior$breaks <- unique(stats::quantile(x, 0:20 / 20, names = FALSE))
  mass <- custom_mass(prior, prior$lower, prior$upper)
  share <- mean(inside)
  slack <- 5 * sqrt(share * (1 - share) / n) + 5 / n
  if (!is_mass(mass, share, slack)) {
    # Plain quadrature misses what lies within rounding of a pole.
    mass <- pole_mass(prior, prior$lower, prior$upper) %||% mass
    prior$poles <- TRUE
  }
  check_custom_mass(mass, share, slack)
  prior$log_mass <- log(mass)
  prior$truncated <- !all(inside)
  prior
}

is_mass <- function(mass, expected, slack) {
  isTRUE(abs(mass - expected) <= slack + 1e-3)
}

check_custom_mass <- function(mass, expected, slack) {
  if (!is_mass(mass, expected, slack)) {
    abort(
      "`log_density` must be the log of the prior's normalised density, but ",
      "it integrates to ", format(mass, digits = 4), " where ",
      format(expected, digits = 4), " is expected."
    )
  }
}

# Users' functions need not be vectorised.
call_quantile <- function(block, p) {
  x <- tryCatch(block$quantile(p), error = function(e) NULL)
  if (length(x) != length(p)) x <- unlist(lapply(p, block$quantile))
  if (!is.numeric(x) || length(x) != length(p) || anyNA(x)) {
    abort("`quantile` must give one number for each probability from 0 to 1.")
  }
  as.double(x)
}

call_log_density <- function(block, x) {
  x <- as.matrix(x)
  vapply(seq_len(nrow(x)), function(i) {
    value <- block$log_density(if (is_joint(block)) x[i, ] else x[[i]])
    if (!is.numeric(value) || length(value) != 1L || is.na(value)) {
      abort(
        "`log_density` of a prior must give one number, but did not at (",
        toString(signif(x[i, ], 4)), "). If that point is outside the ",
        "support, give prior_custom() `lower` and `upper`."
      )
    }
    as.double(value)
  }, 0)
}

call_sampler <- function(block, n) {
  x <- block$sampler(n)
  if (is.data.frame(x) || is.numeric(x)) x <- as.matrix(x)
  d <- length(block$lower)
  if (!is.numeric(x) || !identical(dim(x), c(as.integer(n), d)) || anyNA(x)) {
    abort(
      "`sampler(n)` must give n draws with no NA: a vector, or a matrix with ",
      "a column for each of `names`."
    )
  }
  if (is_joint(block)) {
    x <- x[, prior_positions(block, colnames(x)), drop = FALSE]
    colnames(x) <- block$names
  }
  x
}

custom_draw <- function(block, n) {
  batch <- min(ceiling(1.2 * max(n, 100) / exp(block$log_mass)), 1e6)
  kept <- NULL
  for (attempt in seq_len(20L)) {
    x <- call_sampler(block, batch)
    inside <- rows_within(x, block$lower, block$upper)
    kept <- rbind(kept, x[inside, , drop = FALSE])
    if (nrow(kept) >= n) {
      return(kept[seq_len(n), , drop = FALSE])
    }
  }
  abort(
    "Too few draws of the prior's `sampler` fall between `lower` and `upper`. ",
    "Give prior_custom() a sampler and a density for the truncated prior."
  )
}

# Integrates between breaks that follow the mass, and outwards from them in
# growing steps, because integrate() overlooks a peak that is narrow in its
# interval.
custom_mass <- function(block, lower, upper) {
  ends <- range(block$breaks)
  steps <- diff(ends) * 4^(-2:25)
  breaks <- c(ends[1] - rev(steps), block$breaks, ends[2] + steps)
  breaks <- c(lower, breaks[breaks > lower & breaks < upper], upper)
  breaks <- breaks[is.finite(breaks)]
  density <- function(x) {
    value <- exp(call_log_density(block, x))
    ifelse(is.finite(value), value, 0)
  }
  sum(vapply(seq_len(max(length(breaks) - 1L, 0L)), function(i) {
    stats::integrate(
      density, breaks[i], breaks[i + 1L],
      rel.tol = 1e-8, abs.tol = 0, stop.on.error = FALSE
    )$value
  }, 0))
}

custom_law <- function(block) {
  list(
    log_density = function(x) {
      if (is.null(block$log_density)) {
        quantile_log_density(block, x)
      } else {
        call_log_density(block, x)
      }
    },
    log_cdf = function(x, left) {
      logit <- quantile_logit(block, x)
      stats::plogis(logit, lower.tail = left, log.p = TRUE)
    },
    quantile = function(p, left) {
      call_quantile(block, if (left) exp(p) else -expm1(p))
    }
  )
}

# The logit of the distribution function, by bisection; infinite beyond the
# probabilities that a double can tell from 0 and 1.
quantile_logit <- function(block, x) {
  ends <- c(-700, 34.5)
  low <- rep(ends[1], length(x))
  width <- diff(ends)
  for (step in seq_len(50L)) {
    width <- width / 2
    below <- call_quantile(block, stats::plogis(low + width)) < x
    low <- low + width * below
  }
  reach <- call_quantile(block, stats::plogis(ends))
  low[x < reach[1] | x == -Inf] <- -Inf
  low[x > reach[2] | x == Inf] <- Inf
  # Mass that has rounded onto the upper limit lies below it.
  top <- call_quantile(block, c(1 - 1e-4, 1))
  if (top[1] == top[2]) low[x >= top[2]] <- Inf
  low
}

# The slope of probability against quantile. The step widens where rounding
# would swamp either difference.
quantile_log_density <- function(block, x) {
  logit <- quantile_logit(block, x)
  out <- rep(-Inf, length(x))
  open <- which(is.finite(logit))
  for (step in c(10^(-4:0), seq(5, 700, by = 5))) {
    if (length(open) == 0L) break
    low <- stats::plogis(logit[open] - step)
    high <- stats::plogis(logit[open] + step)
    rise <- call_quantile(block, high) - call_quantile(block, low)
    out[open] <- log(high - low) - log(abs(rise))
    clear <- rise > 1e-11 * abs(x[open]) & high - low > 1e-15 * high
    open <- open[!clear | is.na(clear)]
  }
  out
}
