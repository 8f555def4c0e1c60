# The posterior of one observation, as the core is given it.
#
# `u` is the model's parameters in the working coordinates of `space`, and `w`
# is the noise's in those of `noise_space`. `joint` has both.

new_target <- function(space, noise) {
  target <- list(
    space = space, joint = space, noise = noise_over(noise),
    d = length(space$lower), q = 0L, constants = matrix(0, 1L, 0L)
  )
  prior <- noise$prior
  if (is.null(prior)) {
    return(target)
  }
  clash <- intersect(prior$names, space$names)
  if (length(clash) > 0L) {
    abort(
      "A parameter named `", clash[1L], "` clashes with one of the noise's. ",
      "Rename it."
    )
  }
  support <- prior_support(prior)
  if (all(support$lower == support$upper)) {
    target$constants <- t(support$lower)
    return(target)
  }
  own <- new_space(NULL, NULL, prior, transform = TRUE)
  joint <- Map(c, space, own[names(space)])
  joint$maps <- c(space$maps, own$maps)
  joint$prior <- priors(c(space$prior$blocks, own$prior$blocks))
  target[c("noise_space", "joint", "q")] <- list(own, joint, length(own$lower))
  target
}

log_prior_at <- function(space, u) {
  space_log_offset(space, u, space_to_user(space, u))
}

# The noise's parameters as the user knows them, from a vector or rows of `w`.
noise_values <- function(target, w) {
  if (target$q == 0L) {
    return(target$constants)
  }
  space_to_user(target$noise_space, matrix(w, ncol = target$q))
}

model_part <- function(target, points) points[, seq_len(target$d), drop = FALSE]

noise_part <- function(target, points) {
  points[, target$d + seq_len(target$q), drop = FALSE]
}

# The log likelihood of `outputs`, with a column for each of the joint `points`.
# An error in a custom one is passed on only at the model's `real` outputs.
joint_log_likelihood <- function(target, outputs, points, space, real = FALSE) {
  noise_log_likelihood(
    target$noise, outputs, noise_values(target, noise_part(target, points)),
    real, space_to_user(space, model_part(target, points))
  )
}

# The problem as plain numbers, for src/calibrate.cpp.
core_problem <- function(target) {
  space <- target$space
  noise <- target$noise
  middle <- prior_middle(space)
  list(
    domain = auto_domain(space), scored = scored_axes(space),
    y = as.double(noise$shape),
    noise_domain = as.list(if (target$q > 0L) auto_domain(target$noise_space)),
    middle = c(middle, if (target$q > 0L) prior_middle(target$noise_space)),
    noise = if (noise$family != "custom") noise_for_core(noise),
    constants = target$constants,
    closed_prior = closed_prior(space),
    closed_noise = if (target$q > 0L && all(target$noise_space$free)) {
      closed_prior(target$noise_space)
    }
  )
}

# The prior in the form of src/core/calibrate/closed_prior.h, or NULL.
closed_prior <- function(space) {
  blocks <- Filter(function(b) any(b$lower < b$upper), space$prior$blocks)
  if (any(vapply(blocks, is_joint, NA))) {
    return(NULL)
  }
  terms <- lapply(blocks, closed_term, space)
  if (any(vapply(terms, is.null, NA))) {
    return(NULL)
  }
  terms <- terms[order(vapply(terms, `[[`, 0, "axis"))]
  middle <- t(prior_middle(space))
  shape <- mapply(function(term, u) {
    term$precision * (u - term$mean)^2 / 2 +
      if (term$reciprocal) log(term$centre + term$scale * u) else 0
  }, terms, middle)
  list(terms = terms, level = log_prior_at(space, middle) + sum(shape))
}

closed_term <- function(block, space) {
  j <- match(block$names, space$names[space$free])
  mapped <- j %in% mapped_axes(space)
  term <- list(
    axis = j, centre = space$centre[j], scale = space$scale[j],
    logged = space$side[j] != 0, scored = FALSE, mean = 0, precision = 0,
    reciprocal = FALSE
  )
  normal <- function(mean_and_sd) {
    list(
      mean = (mean_and_sd[[1L]] - term$centre) / term$scale,
      precision = (term$scale / mean_and_sd[[2L]])^2
    )
  }
  own <- switch(block$family,
    uniform = if (!mapped) list(),
    loguniform = if (mapped) {
      list(
        centre = log(block$lower), scale = log(block$upper) - log(block$lower),
        logged = TRUE, scored = TRUE, precision = 1
      )
    } else {
      list(reciprocal = TRUE)
    },
    normal = if (!mapped && !term$logged) normal(block$parameters),
    lognormal = if (!mapped && term$logged && block$lower == 0) {
      normal(block$parameters)
    }
  )
  if (!is.null(own)) utils::modifyList(term, own)
}

prior_middle <- function(space) {
  apply(prior_starts(space, 1L, 64L), 2L, stats::median)
}

# What the core asks of R: the priors, as densities over the working coordinates
# or on the `user_scale`, and a custom likelihood.
core_calls <- function(target, user_scale = FALSE) {
  space <- target$space
  log_prior <- function(space, u, x = space_to_user(space, u)) {
    space_log_offset(space, u, x) -
      if (user_scale) space_log_jacobian(space, u) else 0
  }
  named <- function(x) `colnames<-`(x, target$noise$prior$names)
  list(
    log_prior = function(u) log_prior(space, u),
    noise = function(w) {
      x <- noise_values(target, w)
      list(x = x, log_prior = log_prior(target$noise_space, w, x))
    },
    draw = function(n, seed) {
      prior_starts(space, seed, max(n, 2L))[seq_len(n), , drop = FALSE]
    },
    likelihood = function(outputs, x, u, real) {
      noise_log_likelihood(
        target$noise, outputs, named(x), real, space_to_user(space, u)
      )
    },
    is_misfit = function(output, x, u) {
      chi_square <- noise_chi_square(
        target$noise, output, named(x), space_to_user(space, u)
      )
      isTRUE(is_misfit(chi_square, length(target$noise$rows)))
    }
  )
}
