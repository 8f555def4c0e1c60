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
  uniform <- vapply(space$prior$blocks, function(block) {
    block$family == "uniform" || all(block$lower == block$upper)
  }, NA)
  middle <- prior_middle(space)
  list(
    domain = auto_domain(space), scored = scored_axes(space),
    y = as.double(noise$shape),
    noise_domain = as.list(if (target$q > 0L) auto_domain(target$noise_space)),
    middle = c(middle, if (target$q > 0L) prior_middle(target$noise_space)),
    noise = if (noise$family != "custom") noise_for_core(noise),
    constants = target$constants,
    flat_prior = if (all(uniform)) log_prior_at(space, t(middle))
  )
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
