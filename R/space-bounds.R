# Checks of the arguments that define a space.

# Named bounds in one order, and the prior truncated to them.
check_box <- function(lower, upper, prior) {
  lower <- as_bound(lower, "lower")
  upper <- as_bound(upper, "upper")
  if (is.null(prior)) {
    if (is.null(lower) || is.null(upper)) {
      abort(
        "Give both `lower` and `upper` (they may be infinite) or a `prior`."
      )
    }
    lower <- spread_bound(lower, as.character(names(upper)))
    upper <- spread_bound(upper, as.character(names(lower)))
    names <- bound_names(lower, upper)
    return(check_order(
      align_bound(lower, names, "lower"), align_bound(upper, names, "upper")
    ))
  }
  if (!inherits(prior, "radis_priors")) {
    abort(
      "`prior` must come from priors(), as in priors(a = prior_normal(0, 1)), ",
      "not be ", describe(prior), "."
    )
  }
  check_format(prior, "prior")
  # An unnamed `upper` follows the order of `lower`.
  if (setequal(names(lower), prior$names) && is.null(names(upper)) &&
    length(upper) == length(lower)) {
    names(upper) <- names(lower)
  }
  box <- check_order(
    prior_bound(lower, prior$names, "lower", -Inf),
    prior_bound(upper, prior$names, "upper", Inf)
  )
  prior <- prior_truncate(prior, box$lower, box$upper)
  c(prior_support(prior), list(prior = prior))
}

as_bound <- function(x, arg) {
  if (is.null(x)) {
    return(NULL)
  }
  if (is.list(x)) x <- flatten_bound(x)
  if (is.atomic(x) && anyNA(x)) {
    abort(
      "`", arg, "` has a missing value (NA) at position ", which(is.na(x))[1],
      ". Use -Inf or Inf where a parameter has no bound."
    )
  }
  if (!is.numeric(x) || length(x) == 0L) {
    abort("`", arg, "` must be a numeric vector, not ", describe(x), ".")
  }
  stats::setNames(as.double(x), names(drop(x)))
}

# In a named list, an entry of several numbers is a vector parameter.
flatten_bound <- function(x) {
  if (all(lengths(x) == 1L)) {
    return(unlist(x))
  }
  if (is.null(names(x)) || !all(nzchar(names(x)) & lengths(x) > 0L)) {
    return(x)
  }
  names <- Map(function(name, n) {
    if (n == 1L) name else element_names(name, n)
  }, names(x), lengths(x))
  stats::setNames(unlist(x), unlist(names))
}

# The name of a vector among `names` stands for each of its elements.
spread_bound <- function(x, names) {
  vectors <- Filter(function(at) attr(at, "vector"), variable_columns(names))
  for (stem in intersect(names(x), names(vectors))) {
    elements <- names[vectors[[stem]]]
    spread <- stats::setNames(rep(x[[stem]], length(elements)), elements)
    x <- c(x[-match(stem, names(x))], spread)
  }
  x
}

bound_names <- function(lower, upper) {
  d <- max(length(lower), length(upper))
  shorter <- if (length(lower) < d) lower else upper
  recycled <- length(shorter) == 1L && is.null(names(shorter))
  if (length(shorter) < d && !recycled) {
    abort(
      "`lower` and `upper` must have the same length, not ", length(lower),
      " and ", length(upper), "."
    )
  }
  names <- names(lower) %||% names(upper) %||% character(d)
  blank <- is.na(names) | !nzchar(names)
  names[blank] <- default_names(d)[blank]
  if (anyDuplicated(names)) {
    abort(
      "Two parameters are named `", names[anyDuplicated(names)], "`. Give ",
      "each its own name in `lower` and `upper`."
    )
  }
  names
}

align_bound <- function(x, names, arg) {
  if (length(x) == 1L && is.null(names(x))) x <- rep(x, length(names))
  at <- match_parameters(names(x), length(x), names, arg)
  stats::setNames(x[at], names)
}

# With a prior, named bounds may leave parameters out.
prior_bound <- function(x, names, arg, default) {
  full <- stats::setNames(rep(default, length(names)), names)
  if (!is.null(x) && is.null(names(x))) {
    return(align_bound(x, names, arg))
  }
  x <- spread_bound(x, names)
  if (!all(names(x) %in% names) || anyDuplicated(names(x))) {
    abort(
      "`", arg, "` names ", quote_names(names(x)), ", but the parameters of ",
      "`prior` are ", quote_names(names), "."
    )
  }
  full[names(x)] <- as.double(x)
  full
}

check_order <- function(lower, upper) {
  refuse <- function(bad, ...) {
    if (any(bad)) {
      at <- which(bad)[1]
      abort(
        "Parameter `", names(lower)[at], "` has `lower` = ", lower[at],
        " and `upper` = ", upper[at], ". ", ...
      )
    }
  }
  refuse(lower > upper, "`lower` must not be greater than `upper`.")
  refuse(
    lower == upper & is.infinite(lower), "A fixed parameter must be finite."
  )
  refuse(
    is.finite(lower) & is.finite(upper) & upper - lower == Inf,
    "Use -Inf or Inf where a parameter has no bound."
  )
  list(lower = lower, upper = upper)
}

check_dimension <- function(d, max_free) {
  if (d == 0L) {
    abort(
      "Every parameter is fixed, as `lower` equals `upper`, so there is ",
      "nothing to sample. Widen the bounds of at least one."
    )
  }
  if (d > max_free) {
    abort(
      "There are ", format_count(d), " free parameters, and the limit is ",
      max_free, ": an emulator cannot cover more dimensions. Fix some ",
      "parameters, or use MCMC."
    )
  }
}

check_periodic <- function(periodic, box) {
  names <- names(box$lower)
  if (is.logical(periodic) && length(periodic) == length(names)) {
    periodic <- seq_along(names)[periodic]
  }
  at <- match(periodic, if (is.numeric(periodic)) seq_along(names) else names)
  if (anyNA(at)) {
    abort(
      "`periodic` must hold names or positions of the parameters ",
      quote_names(names), "."
    )
  }
  open <- at[!is.finite(box$upper - box$lower)[at]]
  if (length(open) > 0L) {
    abort(
      "The `periodic` parameter `", names[open[1]], "` needs finite bounds, ",
      "one period apart."
    )
  }
  seq_along(names) %in% at
}
