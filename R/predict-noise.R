# Noise for the outputs of radis_predict(), which need not be those of the data.

# The noise model as it was `given`, with the `y` and `keys` that it was given
# for if it is a fit's. NULL is no noise.
requested_noise <- function(noise, object) {
  if (isFALSE(noise)) {
    return(NULL)
  }
  if (inherits(noise, "radis_noise")) {
    request <- list(given = noise)
  } else if (!isTRUE(noise)) {
    abort(
      "`noise` must be TRUE, FALSE or a noise model, not ", describe(noise), "."
    )
  } else if (inherits(object, "radis_inversion")) {
    request <- list(
      given = given_noise(object, TRUE), y = object$y, keys = fit_keys(object)
    )
  } else {
    abort(
      "`noise = TRUE` needs a fit from radis_invert(). Otherwise give a noise ",
      "model, such as `noise = noise_poisson()`."
    )
  }
  if (!can_simulate(request$given)) {
    abort("New data need the `simulate` function of noise_custom().")
  }
  request
}

# The noise over outputs of this `shape`. Its `rows` are those that it affects.
noise_for_outputs <- function(request, shape, keys) {
  if (is.null(request)) {
    return(NULL)
  }
  shape[] <- NA_real_
  noise <- bind_noise(request$given, request$y %||% shape)
  rows <- seq_along(shape)
  if (!is.null(request$y) && noise$family != "custom") {
    donors <- noise_donors(noise, request$keys, shape, keys)
    noise$settings <- lapply(noise$settings, lapply, `[`, donors)
    rows <- which(!is.na(donors))
  }
  noise[c("y", "shape")] <- list(c(shape), shape)
  cells <- lapply(output_series(shape, keys), `[[`, "cells")
  noise$series <- rep(seq_along(cells), lengths(cells))[order(unlist(cells))]
  noise_over(noise, rows)
}

# For each new output, a value of the data whose noise it takes, or NA for a
# column that was not observed. The noise may differ by column, by series, or
# by row: the coarsest of those that explains it decides.
noise_donors <- function(noise, old_keys, shape, keys) {
  y <- noise$shape
  columns <- donor_columns(y, old_keys, shape)
  # Under a covariance matrix, no value is like another.
  tied <- !is.null(noise$root)
  parts <- Filter(length, unlist(noise$settings, FALSE, FALSE))
  known <- which(is_set(noise) | tied)
  settings <- do.call(paste, c(parts, list(seq_along(y) * tied)))[known]
  for (class in row_classes(y, old_keys, shape, keys)) {
    old <- paste(columns$old, class[[1L]])[known]
    donors <- known[match(paste(columns$new, class[[2L]]), old)]
    serves <- c(
      settings == settings[match(old, old)],
      is.na(donors) == is.na(columns$new),
      !tied || identical(donors, seq_along(y))
    )
    if (all(serves)) {
      return(donors)
    }
  }
  abort(
    "The fit's noise differs from one value of `y` to the next, so it is ",
    "unknown for the outputs of `f`. Give `noise` a noise model for them, ",
    "such as noise_normal(0.1)."
  )
}

# Ever finer ways to class the rows of `y` and of the new `shape` alike: not at
# all, by series, by all their keys, by name, and by position.
row_classes <- function(y, old_keys, shape, keys) {
  shared <- match_names(names(old_keys), names(keys))
  by_position <- length(keys) == 0L && NROW(y) == NROW(shape)
  old_keys <- old_keys[!is.na(shared)]
  keys <- keys[shared[!is.na(shared)]]
  series <- !names(old_keys) %in% key_axis(old_keys)$name
  Filter(function(pair) sum(lengths(pair) > 0L) == 2L, list(
    list("", ""), list(row_tags(old_keys[series]), row_tags(keys[series])),
    list(row_tags(old_keys), row_tags(keys)), list(names(y), names(shape)),
    if (by_position) rep(list(seq_len(NROW(y))), 2L)
  ))
}

# Where there are no data, a setting may be NA.
is_set <- function(noise) {
  Reduce(`&`, lapply(noise$settings, function(setting) {
    !is.na(setting$fixed) | (setting$index %||% 0L) > 0L
  }))
}

# The column of each `old` value and of each `new` one, which is NA if the data
# lack it. In long data, a key holds the names of the columns. With no names in
# common, columns go by position, or else are not told apart.
donor_columns <- function(y, keys, shape) {
  names <- colnames(shape)
  picker <- Find(function(key) !is_position(key) && any(key %in% names), keys)
  old <- if (!is.null(picker)) {
    rep_len(match(as.character(picker), names), length(y))
  } else if (!is.null(names) && !is.null(colnames(y))) {
    match_names(colnames(y), names)[col(y)]
  }
  new <- c(col(as.matrix(shape)))
  if (!all(is.na(old))) {
    new[!new %in% old] <- NA
    list(old = replace(old, is.na(old), 0L), new = new)
  } else if (NCOL(y) == NCOL(shape)) {
    list(old = c(col(as.matrix(y))), new = new)
  } else {
    list(old = integer(length(y)), new = 0L * new)
  }
}

# `outputs`, with a row for each of `draws`, as new data.
with_noise <- function(outputs, noise, draws) {
  if (!all(noise$prior$names %in% colnames(draws))) {
    own <- equal_draws(noise$prior, nrow(draws))
    lacking <- setdiff(colnames(own), colnames(draws))
    draws <- cbind(draws, own[, lacking, drop = FALSE])
  }
  outputs[, noise$rows] <- t(new_data(noise, t(outputs), draws))
  outputs
}
