#' The prior of a model
#'
#' Collects the priors of a model's parameters. With a prior, the function that
#' you give to [radis()] is the log likelihood, Z is the marginal likelihood,
#' and no bounds are needed. Bounds that you do give truncate the prior, which
#' is then scaled to integrate to 1 again.
#'
#' A prior with a pole or a very long tail, such as `prior_gamma(0.001, 0.001)`,
#' can have much of its mass closer to a limit than a double can tell. [radis()]
#' and [radis_invert()] count that mass in full, with the model's value at the
#' nearest number: 1e-300 for a limit of 0, and 1e300 for an infinite one.
#'
#' @param ... One named argument for each parameter: a prior from
#'   [prior_families] or [prior_custom()], or a number, which fixes the
#'   parameter. An unnamed list of these, [prior_dirichlet()] or
#'   [prior_ordered()] makes a vector parameter, with the elements `b[1]`,
#'   `b[2]` and so on. A joint prior from [prior_custom()] brings its own names.
#'   The arguments are independent of one another. A single list of them also
#'   works.
#' @return An object of class `"radis_priors"`.
#' @examples
#' priors(
#'   intercept = prior_normal(0, 50),
#'   slope = prior_normal(0, 10),
#'   sigma = prior_normal(0, 25, lower = 0),
#'   power = 1
#' )
#' priors(b = rep(list(prior_normal(0, 1)), 3), p = prior_dirichlet(c(2, 2)))
#' @export
priors <- function(...) {
  blocks <- list(...)
  if (length(blocks) == 1L && is_list_of_arguments(blocks)) {
    blocks <- blocks[[1]]
  }
  if (length(blocks) == 0L) {
    abort("priors() needs a parameter, as in priors(a = prior_normal(0, 1)).")
  }
  given <- names(blocks)
  if (is.null(given)) given <- character(length(blocks))
  blocks <- Map(name_blocks, unname(blocks), given, seq_along(blocks))
  blocks <- unlist(blocks, recursive = FALSE)
  names <- unlist(lapply(blocks, `[[`, "names"))
  if (anyDuplicated(names)) {
    abort(
      "Parameter `", names[anyDuplicated(names)], "` has two priors. ",
      "Give each parameter one."
    )
  }
  # A prior that format 1 can hold keeps that mark, which checkpoints match.
  format <- if (any(vapply(blocks, is_vector_prior, NA))) 2L else 1L
  structure(
    list(format = format, names = names, blocks = blocks),
    class = "radis_priors"
  )
}

is_plain_list <- function(x) identical(class(x), "list")

# Whether the one argument of priors() holds its arguments, and is no vector.
is_list_of_arguments <- function(arguments) {
  inner <- arguments[[1L]]
  is_named <- function(block) is.list(block) && !is.null(block[["names"]])
  is_plain_list(inner) && (is.null(names(arguments)) ||
    !is.null(names(inner)) || all(vapply(inner, is_named, NA)))
}

# The blocks of one argument of priors().
name_blocks <- function(x, name, position) {
  several <- is_plain_list(x) || (is.numeric(x) && length(x) > 1L)
  if (!several || length(x) == 0L || name %in% c(NA, "")) {
    return(list(name_block(x, name, position)))
  }
  blocks <- Map(name_block, unname(x), element_names(name, length(x)), position)
  if (any(vapply(blocks, is_joint, NA))) {
    abort("Each element of `", name, "` must be the prior of one parameter.")
  }
  blocks
}

# A block is the prior of one parameter, or the joint prior of several.
# `log_mass` is what remains of it after truncation to `lower` and `upper`.
new_prior <- function(family, lower, upper, ...) {
  structure(
    list(
      family = family, lower = as.double(lower), upper = as.double(upper),
      log_mass = 0, ...
    ),
    class = "radis_prior"
  )
}

is_joint <- function(block) length(block$lower) > 1L

name_block <- function(block, name, position) {
  unnamed <- name %in% c(NA, "")
  if (is_number(block) && is.finite(block)) {
    block <- new_prior("fixed", block, block)
  }
  if (!inherits(block, "radis_prior")) {
    abort(
      "Argument ", if (unnamed) position else paste0("`", name, "`"),
      " of priors() must be a prior, such as prior_normal(0, 1), or one ",
      "finite number."
    )
  }
  keeps_names <- unnamed | (is_joint(block) & !is_vector_prior(block))
  if (keeps_names && !is.null(block$names)) {
    return(block)
  }
  if (unnamed) {
    abort(
      "Argument ", position, " of priors() has no name. Name it for its ",
      "parameter, as in priors(a = prior_normal(0, 1))."
    )
  }
  n <- length(block$lower)
  block$names <- if (n > 1L) element_names(name, n) else name
  block
}

prior_support <- function(prior) {
  limit <- function(side) {
    stats::setNames(unlist(lapply(prior$blocks, `[[`, side)), prior$names)
  }
  list(lower = limit("lower"), upper = limit("upper"))
}

# The positions of a prior's parameters among `names`; in the prior's own order
# where `names` does not hold them all.
prior_positions <- function(prior, names) {
  at <- match(prior$names, names)
  if (anyNA(at)) seq_along(at) else at
}

# The normalised log density at each row of `x`. A fixed parameter adds nothing.
prior_log_density <- function(prior, x) {
  x <- x[, prior_positions(prior, colnames(x)), drop = FALSE]
  colnames(x) <- prior$names
  total <- numeric(nrow(x))
  for (block in prior$blocks) {
    total <- total + block_log_density(block, x[, block$names, drop = FALSE])
  }
  total
}

block_log_density <- function(block, x) {
  if (block$family == "fixed") {
    return(numeric(nrow(x)))
  }
  within <- is.finite(t(x)) & t(x) >= block$lower & t(x) <= block$upper
  inside <- colSums(!within) == 0
  out <- rep(-Inf, nrow(x))
  if (any(inside)) {
    at <- x[inside, , drop = !is_joint(block)]
    out[inside] <- prior_law(block)$log_density(at) - block$log_mass
  }
  # A pole at the edge of the support, as of beta(0.5, 0.5), has no mass.
  out[is.nan(out) | out == Inf] <- -Inf
  out
}

# Draws from a matrix of uniforms with a column for each parameter. A block with
# no quantile function ignores its columns and uses R's random numbers.
prior_draw <- function(prior, u) {
  x <- matrix(0, nrow(u), length(prior$names))
  colnames(x) <- prior$names
  for (block in prior$blocks) {
    at <- match(block$names, prior$names)
    x[, at] <- if (block$family == "fixed") {
      block$lower
    } else if (is_vector_prior(block)) {
      map_to_user(block_map(block), uniform_to_score(u[, at, drop = FALSE]))
    } else if (block$family == "custom" && is.null(block$quantile)) {
      custom_draw(block, nrow(u))
    } else {
      block_quantile(block, u[, at])
    }
  }
  x
}

# The log probabilities beyond each limit, counted from the tail where they are
# small and so are known best.
tail_window <- function(law, lower, upper) {
  left <- law$log_cdf(lower, TRUE) < log(0.5)
  ends <- law$log_cdf(if (left) c(lower, upper) else c(upper, lower), left)
  list(left = left, near = ends[1], far = ends[2])
}

block_quantile <- function(block, u) {
  law <- prior_law(block)
  window <- tail_window(law, block$lower, block$upper)
  if (!window$left) u <- 1 - u
  log_p <- window$far + log(u + (1 - u) * exp(window$near - window$far))
  x <- law$quantile(pmin(log_p, 0), window$left)
  # A very vague prior rounds draws onto its limits, where it has no density.
  nudge <- function(limit) {
    min(max(abs(limit) * .Machine$double.eps, 1e-300), 1e300)
  }
  lower <- max(block$lower + nudge(block$lower), -1e300)
  upper <- min(block$upper - nudge(block$upper), 1e300)
  pmin(pmax(x, lower), upper)
}

# The prior within a box, scaled to integrate to 1. Equal limits fix a
# parameter.
prior_truncate <- function(prior, lower, upper) {
  lower <- lower[prior_positions(prior, names(lower))]
  upper <- upper[prior_positions(prior, names(upper))]
  prior$blocks <- lapply(prior$blocks, function(block) {
    at <- match(block$names, prior$names)
    truncate_block(block, lower[at], upper[at])
  })
  prior
}

truncate_block <- function(block, lower, upper) {
  fixed <- all(lower == upper) || block$family == "fixed"
  lower <- pmax(block$lower, unname(lower))
  upper <- pmin(block$upper, unname(upper))
  if (all(lower == block$lower & upper == block$upper)) {
    return(block)
  }
  if (is_vector_prior(block)) {
    return(truncate_vector(block, lower, upper))
  }
  if (is_joint(block)) {
    abort(
      "`lower` and `upper` cut into the joint prior of ",
      toString(block$names), ", whose remaining mass is unknown. Leave them ",
      "out, and give prior_custom() the truncated density."
    )
  }
  if (fixed && lower == upper) {
    return(new_prior("fixed", lower, upper, names = block$names))
  }
  block$log_mass <- if (lower < upper) block_log_mass(block, lower, upper)
  if (!isTRUE(block$log_mass > -Inf)) {
    abort(
      "The prior", if (!is.null(block$names)) paste0(" of `", block$names, "`"),
      " has no mass between `lower` and `upper`. Widen them, or change the ",
      "prior."
    )
  }
  block$lower <- lower
  block$upper <- upper
  block$truncated <- TRUE
  block
}

block_log_mass <- function(block, lower, upper) {
  if (block$family == "custom" && is.null(block$quantile)) {
    mass <- if (isTRUE(block$poles)) pole_mass(block, lower, upper)
    return(log(mass %||% custom_mass(block, lower, upper)))
  }
  window <- tail_window(prior_law(block), lower, upper)
  window$far + log(-expm1(window$near - window$far))
}

#' @export
format.radis_prior <- function(x, ...) {
  show <- function(values) vapply(values, format, "", digits = 4)
  if (x$family == "fixed") {
    return(paste("fixed at", show(x$lower)))
  }
  if (x$family == "dirichlet") {
    return(paste0("dirichlet(", toString(show(x$alpha), 50), ")"))
  }
  if (x$family == "ordered") {
    return(paste("ordered", format(x$each)))
  }
  text <- if (is_joint(x)) "custom, joint" else x$family
  if (length(x$parameters) > 0L) {
    values <- paste(names(x$parameters), "=", show(x$parameters))
    text <- paste0(text, "(", toString(values), ")")
  }
  if (isTRUE(x$truncated)) {
    text <- paste0(text, " on [", show(x$lower), ", ", show(x$upper), "]")
  }
  text
}

#' @export
print.radis_prior <- function(x, ...) {
  cat("Prior: ", format(x), "\n", sep = "")
  invisible(x)
}

#' @export
print.radis_priors <- function(x, ...) {
  names <- vapply(x$blocks, function(block) toString(block$names, 40), "")
  cat("Priors\n")
  writeLines(paste0("  ", format(names), " ~ ", vapply(x$blocks, format, "")))
  invisible(x)
}
