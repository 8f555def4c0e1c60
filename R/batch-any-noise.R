# The noise of a batch where it is not the plain normal one of R/batch-noise.R.
# It keeps the noise model as it was `given`, and lays that over each
# observation as for one alone. Each has its own unknowns, under the `prior`.

has_any_noise <- function(data) !is.null(data$noise[["given"]])

is_custom <- function(data) identical(data$noise[["given"]]$family, "custom")

# The emulator's units, in which the size of its errors is judged: this share of
# a typical value, for want of a standard deviation.
nominal_noise <- 0.1

any_noise <- function(given, y) {
  if (identical(given$group, "column")) {
    given$group <- colnames(y) %||% seq_len(ncol(y))
  }
  for (name in names(given$settings)) {
    given$settings[[name]] <- setting_by_band(given$settings[[name]], name, y)
  }
  given <- self_contained(given)
  first <- bind_row(given, y, which(has_data(y))[1L])
  # Laid over all the rows at once, it is checked before any run is spent.
  all <- bind_noise(given, y)
  setting <- function(name, default) {
    values <- all$settings[[name]]$fixed %||% default
    replace(values, is.na(values), default)
  }
  values <- pmin(pmax(y, setting("lower", -Inf)), setting("upper", Inf))
  link <- output_link(inner_family(given), values, setting)
  scale <- if (is.null(link)) {
    band_scales(values, output_groups(given$group, first$shape))
  } else {
    rep(nominal_noise, ncol(y))
  }
  list(given = given, prior = first$prior, link = link, scale = scale)
}

# A matrix has a row for each observation, and one column or one for each band.
setting_by_band <- function(value, name, y) {
  if (!is.matrix(value) || !is.numeric(value)) {
    return(value)
  }
  if (nrow(value) == nrow(y) && ncol(value) %in% c(1L, ncol(y))) {
    if (ncol(value) > 1L) value <- match_bands(value, colnames(y), name)
    return(matrix(value, nrow(y), ncol(y)))
  }
  if (min(dim(value)) > 1L) {
    abort(
      "`", name, "` is ", describe(value), ", but `y` has ", nrow(y),
      " observations of ", ncol(y), " values. Give one value, one for each ",
      "column, or a matrix with a row for each observation."
    )
  }
  drop(value)
}

noise_at_row <- function(given, i) {
  given$settings[] <- lapply(given$settings, function(value) {
    if (is.matrix(value)) unname(value[i, ]) else value
  })
  given
}

bind_row <- function(given, y, i) {
  shape <- stats::setNames(as.double(y[i, ]), colnames(y))
  bind_noise(noise_at_row(given, i), shape)
}

member_noise <- function(data, i) {
  noise_over(bind_row(data$noise$given, data$y, i))
}

# A band's unit is the least output that its data can tell from zero.
output_link <- function(family, values, setting) {
  least <- switch(family,
    lognormal = values,
    poisson = ,
    negbin = pmax(values, 1) / setting("scale", 1),
    binomial = 0 * values + 1 / pmax(setting("size", 1), 1)
  )
  if (!is.null(least)) {
    unit <- unname(apply(rbind(least, Inf), 2L, min, na.rm = TRUE))
    unit[unit == Inf] <- min(unit)
    list(unit = unit, share = family == "binomial")
  }
}

# Bands of one group are in the same units.
band_scales <- function(values, groups) {
  sizes <- typical_size(values)
  groups <- groups %||% integer(length(sizes))
  nominal_noise * stats::ave(sizes, groups, FUN = stats::median)
}

# The noise's unknowns and the model's inputs, on the user's scale, at working
# points `u` of observation i.
member_inputs <- function(sampler, u, i) {
  x <- space_to_user(sampler$space, u)
  own <- colnames(x) %in% sampler$data$noise$prior$names
  list(
    unknowns = x[, own, drop = FALSE],
    parameters = cbind(
      x[, !own, drop = FALSE],
      sampler$data$covariates[rep(i, nrow(x)), , drop = FALSE]
    )
  )
}

# `outputs` has a column for each point.
member_log_likelihood <- function(sampler, i, outputs, u, real = FALSE,
                                  noise = member_noise(sampler$data, i)) {
  at <- member_inputs(sampler, u, i)
  noise_log_likelihood(noise, outputs, at$unknowns, real, at$parameters)
}

# What the core needs of a block: see invert::Observation. A custom likelihood
# is a function of the row of the block, the outputs and the points.
any_noise_channels <- function(sampler, block) {
  store <- sampler$store
  custom <- is_custom(sampler$data)
  noises <- lapply(block$id, member_noise, data = sampler$data)
  whole <- ncol(block$y) <= most_whole_bands
  list(
    target = 0 * block$y, constant = cbind(0), rest = cbind(0),
    view = numeric(nrow(block$y)),
    maps = list(if (whole) matrix(0, 0L, 0L) else store$basis),
    link = link_for_core(store, custom),
    noises = lapply(noises, function(noise) {
      if (custom) {
        list(bands = seq_len(ncol(block$y)) - 1L)
      } else {
        c(noise_for_core(noise), list(bands = noise$rows - 1L))
      }
    }),
    custom = if (custom) {
      function(k, outputs, u) {
        member_log_likelihood(
          sampler, block$id[k], outputs, u, FALSE, noises[[k]]
        )
      }
    }
  )
}

# The chi-square of each row of `block` at its mode, where the emulator gives
# `outputs`. Unknowns that the prior all but rules out explain nothing.
any_noise_chi_square <- function(sampler, block, modes, outputs) {
  starts <- sampler$prior$starts
  for (j in which(seq_len(ncol(modes)) > sampler$d)) {
    modes[, j] <- pmin(pmax(modes[, j], min(starts[, j])), max(starts[, j]))
  }
  vapply(seq_along(block$id), function(k) {
    at <- member_inputs(sampler, modes[k, , drop = FALSE], block$id[k])
    noise_chi_square(
      member_noise(sampler$data, block$id[k]), outputs[k, ], at$unknowns,
      at$parameters
    )
  }, 0)
}

# The core cannot store a custom likelihood, so such an observation's emulated
# posterior is put together here.
custom_posterior <- function(parts, u) {
  x <- space_to_user(parts$sampler$space, u)
  outputs <- t(predict_forward(parts$forward, x))
  member_log_likelihood(parts$sampler, 1L, outputs, u) +
    log_prior_at(parts$sampler$space, u)
}

custom_posterior_parts <- function(sampler, forward, block) {
  noise <- sampler$data$noise
  list(forward = forward, sampler = list(space = sampler$space, data = list(
    y = block$y, covariates = block$covariates, noise = noise
  )))
}
