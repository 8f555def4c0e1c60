# A noise model laid out over the outputs of one observation.

in_shape <- function(values, shape) {
  attributes(values) <- attributes(shape)
  values
}

# `sigma` as a noise model. A covariance leaves its correlations in `$root`.
sigma_as_noise <- function(sigma, shape) {
  sigma <- as_setting(sigma)
  if (is_covariance(sigma, shape)) {
    return(covariance_as_noise(sigma, shape))
  }
  check_sigma(sigma)
  noise <- noise_normal(sigma)
  noise$arg <- "sigma"
  noise
}

check_sigma <- function(sigma) {
  if (inherits(sigma, "radis_prior")) {
    check_level_prior(sigma, "sigma")
  } else if (!is.numeric(sigma) || any(all(is.na(sigma)), is.infinite(sigma))) {
    abort(
      "`sigma` must be a number, a vector, a covariance matrix or a prior, ",
      "not ", describe(sigma), "."
    )
  } else if (any(sigma <= 0, na.rm = TRUE)) {
    abort("`sigma` must be positive.")
  }
}

check_level_prior <- function(prior, arg) {
  if (is_joint(prior) || prior$lower < 0 || prior$lower == prior$upper) {
    abort(
      "A prior for `", arg, "` must spread over positive values only, as ",
      "prior_lognormal() does."
    )
  }
}

is_covariance <- function(sigma, shape) {
  is.numeric(sigma) && is.matrix(sigma) && min(dim(sigma)) > 1L &&
    (!is.matrix(shape) || all(dim(sigma) == length(shape)))
}

covariance_as_noise <- function(sigma, shape) {
  at <- band_positions(colnames(sigma), usable_names(names(shape)))
  if (nrow(sigma) == ncol(sigma) && !is.null(at)) {
    sigma <- match_bands(sigma, names(shape), "sigma")[at, ]
  }
  if (any(dim(sigma) != length(shape))) {
    abort(
      "`sigma` is ", describe(sigma), ", but an observation has length ",
      length(shape), ". A covariance needs a row and a column for each output."
    )
  }
  # Outputs with no data may have no covariance either.
  blank <- is.na(diag(sigma)) & is.na(shape)
  sigma[blank, ] <- sigma[, blank] <- 0
  diag(sigma)[blank] <- 1
  parts <- split_covariance(sigma)
  noise <- noise_normal(replace(parts$scale, blank, NA))
  noise$root <- parts$root
  noise
}

# The standard deviations as `scale`, and the Cholesky `root` of the
# correlations.
split_covariance <- function(sigma, advice = NULL) {
  root <- if (all(is.finite(sigma)) && isSymmetric(unname(sigma))) {
    try_chol(sigma)
  }
  if (is.null(root)) {
    abort(
      "The covariance `sigma` must be symmetric and positive definite.", advice
    )
  }
  scale <- unname(sqrt(diag(sigma)))
  list(scale = scale, root = unname(t(t(root) / scale)))
}

# The noise over every output. Each setting has, for each output, a `fixed`
# value, or the `index` of its unknown among the parameters of `prior`.
bind_noise <- function(noise, shape) {
  groups <- output_groups(noise$group, shape)
  blocks <- list()
  settings <- noise$settings
  for (name in names(settings)) {
    settings[[name]] <- bind_setting(
      settings[[name]], name, noise$arg %||% name, groups, shape, length(blocks)
    )
    blocks <- c(blocks, settings[[name]]$blocks)
    settings[[name]]$blocks <- NULL
  }
  bound <- list(
    family = noise$family, y = as.double(shape), shape = shape,
    settings = settings, root = noise$root,
    prior = if (length(blocks) > 0L) priors(blocks) else noise$prior,
    series = paste(groups, col(as.matrix(shape))),
    log_likelihood = noise$log_likelihood, simulate = noise$simulate,
    given = noise
  )
  bound$inner <- noise[["inner"]]
  if (!is.null(noise[["series"]])) {
    bound$series <- paste(bound$series, noise$series)
  }
  check_noise_fits(bound)
  bound
}

output_groups <- function(group, shape) {
  if (is.null(group)) {
    return(NULL)
  }
  if (identical(group, "column")) {
    if (!is.matrix(shape)) {
      abort("`group = \"column\"` needs a matrix or data frame as `y`.")
    }
    group <- colnames(shape) %||% seq_len(ncol(shape))
  }
  if (is.factor(group)) {
    labels <- stats::setNames(as.character(group), names(group))
    return(
      droplevels(factor(for_outputs(labels, shape, "group"), levels(group)))
    )
  }
  labels <- for_outputs(group, shape, "group")
  factor(labels, unique(labels))
}

# A value for each output, from one, one for each column, or one for each.
for_outputs <- function(x, shape, arg) {
  if (is.matrix(shape) && is.matrix(x)) {
    x <- match_bands(x[, !index_columns(x), drop = FALSE], colnames(shape), arg)
    if (all(dim(x) == dim(shape))) {
      return(c(x))
    }
  } else if (is.matrix(shape)) {
    columns <- if (length(x) > 1L) match_bands(x, colnames(shape), arg)
    if (length(columns) == ncol(shape)) x <- rep(columns, each = nrow(shape))
  } else if (length(x) > 1L) {
    x <- match_bands(drop(x), names(shape), arg)
  }
  if (!length(x) %in% c(1L, length(shape)) || is.matrix(x)) {
    abort(
      "`", arg, "` has length ", length(x), ", but an observation has length ",
      length(shape), ". Give one value, or one for each ",
      if (is.matrix(shape)) "column, or a matrix like `y`." else "output."
    )
  }
  rep_len(unname(x), length(shape))
}

# The settings that measure a spread differ by group. The others are shared.
grouped_settings <- c("sd", "sdlog", "relative", "size")

bind_setting <- function(value, name, arg, groups, shape, before) {
  n <- length(shape)
  if (is.numeric(value)) {
    if (!is.null(groups) && setequal(names(value), levels(groups))) {
      value <- unname(value[as.character(groups)])
    }
    return(list(fixed = as.double(for_outputs(value, shape, arg))))
  }
  label <- if (name %in% c("sd", "sdlog")) "sigma" else name
  if (inherits(value, "radis_prior") &&
    (is.null(groups) || !name %in% grouped_settings)) {
    parts <- stats::setNames(list(value), label)
    groups <- rep(1L, n)
  } else {
    parts <- group_parts(value, arg, groups)
    names(parts) <- paste0(label, "[", levels(groups), "]")
  }
  unknown <- !vapply(parts, is.numeric, NA)
  fixed <- vapply(parts, function(x) if (is.numeric(x)) x else NA_real_, 0)
  list(
    fixed = unname(fixed)[groups], blocks = parts[unknown],
    index = if (any(unknown)) unname(
      (before + cumsum(unknown)) * unknown
    )[groups]
  )
}

group_parts <- function(value, arg, groups) {
  if (inherits(value, "radis_prior")) {
    return(rep(list(value), nlevels(groups)))
  }
  single <- function(x) is_number(x) || inherits(x, "radis_prior")
  named <- !is.null(names(value))
  if (length(value) != nlevels(groups) || !all(vapply(value, single, NA)) ||
    (named && !setequal(names(value), levels(groups)))) {
    abort(
      "As a list, `", arg, "` needs `group`, and one number or prior for each ",
      "group", if (!is.null(groups)) c(": ", quote_names(levels(groups))), "."
    )
  }
  if (named) value[levels(groups)] else value
}

check_noise_fits <- function(noise) {
  seen <- !is.na(noise$y)
  known <- function(setting) (setting$index %||% 0L) == 0L & seen
  for (setting in noise$settings) {
    if (anyNA(setting$fixed[known(setting)])) {
      abort("`sigma` or a setting of `noise` is NA where `y` is not.")
    }
  }
  none <- function(setting) known(setting) & setting$fixed %in% 0
  if (!is.null(noise$settings$relative) &&
    any(none(noise$settings$sd) & none(noise$settings$relative))) {
    abort("Every value of `y` needs a positive `sd` or `relative`.")
  }
  check_values_fit(noise, seen)
}

# A censored value may be recorded as anything beyond its limit, so there it is
# the limit that must be possible.
check_values_fit <- function(noise, seen) {
  known <- function(name) noise$settings[[name]]$fixed[seen]
  lower <- known("lower") %||% -Inf
  upper <- known("upper") %||% Inf
  if (any(lower >= upper)) {
    abort("Each `lower` of noise_censored() must be below its `upper`.")
  }
  y <- pmin(pmax(noise$y[seen], lower), upper)
  family <- inner_family(noise)
  if (family == "lognormal" && any(y <= 0)) {
    abort(
      "noise_lognormal() needs a positive `y`, but it holds ", min(y), ". If ",
      "such values were below a limit, use noise_censored(). Otherwise set ",
      "them to NA, or use noise_normal(sd, relative)."
    )
  }
  odd <- y < 0 | (!is_whole(y) & y > lower & y < upper)
  if (family %in% c("poisson", "negbin", "binomial") && any(odd)) {
    abort(
      "noise_", family, "() needs counts, but `y` holds ", y[odd][1L], ".",
      if (family == "binomial") " Count the successes, not their share."
    )
  }
  over <- if (family == "binomial") which(round(y) > known("size"))
  if (length(over) > 0L) {
    abort(
      "`y` holds ", y[over[1L]], " successes where `size` allows only ",
      known("size")[over[1L]], " trials."
    )
  }
}

# The noise over the outputs in `rows`, ready for use. Each of them learns which
# one comes `before` it in its series, and how many steps back.
noise_over <- function(noise, rows = which(!is.na(noise$y))) {
  noise$rows <- rows
  noise$given <- NULL
  if (noise$family == "custom") {
    return(noise)
  }
  noise$y <- noise$y[rows]
  noise$settings <- lapply(noise$settings, lapply, `[`, rows)
  step <- stats::ave(
    seq_along(noise$series), noise$series, FUN = seq_along
  )[rows]
  noise$before <- stats::ave(
    seq_along(rows), noise$series[rows],
    FUN = function(at) c(at[1L], at[-length(at)])
  )
  noise$gap <- step - step[noise$before]
  noise$series <- NULL
  if (!is.null(noise$root) && length(rows) < ncol(noise$root)) {
    noise$root <- chol(crossprod(noise$root[, rows, drop = FALSE]))
  }
  noise
}
