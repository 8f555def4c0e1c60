# The normal noise of a batch. `scale` is each band's typical standard
# deviation, and `root` the Cholesky factor of their correlations, if there are
# any. Noise that is not the same for every observation and output also has
# `sd`, with one row or with a row for each observation, and `relative`. An
# unknown level, which has a `prior`, multiplies the standard deviations.

# What `sigma` or `noise` asks for, before it is matched to the bands.
noise_request <- function(sigma, noise, approximate) {
  if (is.null(noise)) {
    return(list(sd = sigma, relative = 0, phi = 0, arg = "sigma"))
  }
  if (is_plain_noise(noise, approximate)) {
    return(c(noise$settings, list(arg = "sd")))
  }
  if (approximate) {
    abort(
      "`approximate = TRUE` takes only normal `noise`: ",
      "noise_normal(), with no `group` and with a prior for nothing but `sd`. ",
      "For any other, use `approximate = FALSE`."
    )
  }
  list(given = noise)
}

# A scene goes on with a `phi` that it may not manage, to be told why.
is_plain_noise <- function(noise, approximate) {
  s <- noise$settings
  unknown <- vapply(s, inherits, NA, "radis_prior")
  known <- vapply(s, function(x) is.numeric(x) || is_raster(x), NA)
  if (noise$family != "normal" || !all(unknown | known, known[-1L])) {
    return(FALSE)
  }
  shared <- !is.matrix(s$relative) && (all(s$phi %in% 0) ||
    (length(s$phi) == 1L && all(s$relative %in% 0) && !is.matrix(s$sd)))
  (shared || approximate) &&
    (is.null(noise$group) || all(known, lengths(s) == 1L, s$phi == 0))
}

# Whether the store's units are standard deviations of the noise.
has_known_level <- function(data) {
  is.null(data$noise$prior) && !has_any_noise(data)
}

# `each` holds standard deviations for the rows of `y`, if they differ by row.
batch_noise <- function(request, y, each) {
  if (!is.null(request$given)) {
    return(any_noise(request$given, y))
  }
  sd <- as_setting(request$sd)
  noise <- if (inherits(sd, "radis_prior")) {
    unknown_noise(sd, ncol(y), request$arg)
  } else if (is.null(each)) {
    known_noise(sd, y, request$arg)
  } else {
    list(scale = typical_size(each), sd = each)
  }
  relative <- band_values(request$relative, y, "relative")
  if (any(relative > 0)) {
    noise$sd <- noise$sd %||% t(noise$scale)
    noise$relative <- relative
    noise$scale <- noise$scale + relative * typical_size(y)
  }
  if (any(noise$scale <= 0)) abort("`", request$arg, "` must be positive.")
  if (any(request$phi != 0)) {
    if (length(request$phi) > 1L || !is.null(noise[["sd"]])) {
      abort(
        "With `approximate = TRUE`, `phi` must be one number, with no ",
        "`relative`, and `sd` must be the same for every observation. Give ",
        "`sigma` a covariance instead."
      )
    }
    noise$root <- chol(stats::toeplitz(request$phi^(seq_len(ncol(y)) - 1L)))
  }
  noise
}

typical_size <- function(values) {
  rows <- evenly(nrow(values), 1000L)
  size <- unname(apply(abs(values[rows, , drop = FALSE]), 2L, function(band) {
    stats::median(band[band > 0], na.rm = TRUE)
  }))
  replace(
    size, is.na(size), if (all(is.na(size))) 1 else max(size, na.rm = TRUE)
  )
}

unknown_noise <- function(prior, n_bands, arg) {
  check_level_prior(prior, arg)
  noise <- list(scale = rep(1, n_bands), prior = self_contained(prior))
  if (arg != "sigma") noise$level_name <- arg
  noise
}

known_noise <- function(sigma, y, arg) {
  if (!is.numeric(sigma)) {
    abort(
      "`", arg, "` must be a number, a vector, a matrix or a prior, not ",
      describe(sigma), "."
    )
  }
  if (is.matrix(sigma) && min(dim(sigma)) > 1L) {
    return(correlated_noise(sigma, y, arg))
  }
  list(scale = band_values(sigma, y, arg))
}

# One value for each band. A band that was never observed may have NA.
band_values <- function(values, y, arg) {
  values <- drop(values)
  if (!length(values) %in% c(1L, ncol(y))) {
    abort(
      "`", arg, "` has length ", length(values), ", but a row of `y` has ",
      "length ", ncol(y), ". Give one value, or one for each column",
      if (arg != "relative") {
        ", or a matrix with a row for each observation and one or all columns"
      },
      ". If `y` is at fault, give it one observation a row, and only data."
    )
  }
  if (length(values) > 1L) values <- match_bands(values, colnames(y), arg)
  values <- rep_len(as.double(values), ncol(y))
  if (anyNA(values)) values[is.na(values) & colSums(!is.na(y)) == 0] <- 1
  if (!all(is.finite(values) & values >= 0)) {
    abort("`", arg, "` must be positive and finite, with no NA.")
  }
  values
}

correlated_noise <- function(sigma, y, arg) {
  if (any(dim(sigma) != ncol(y)) || arg != "sigma") {
    abort(
      "`", arg, "` is ", describe(sigma), ", but a row of `y` has length ",
      ncol(y), ". Standard deviations need the shape of `y`, and a ",
      "covariance, as `sigma`, needs a row and a column for each output."
    )
  }
  if (!is.null(colnames(sigma))) {
    at <- stats::setNames(seq_len(ncol(y)), colnames(sigma))
    at <- match_bands(at, colnames(y), arg)
    sigma <- sigma[at, at]
  }
  split_covariance(
    sigma,
    " For a square matrix of standard deviations, use noise_normal(sd)."
  )
}

# The standard deviations of some observations, as a matrix like `y`.
noise_by_row <- function(sd, y, request) {
  if (!ncol(sd) %in% c(1L, ncol(y))) {
    abort(
      "`", request$arg, "` has ", ncol(sd), " values for each observation, ",
      "but `y` has ", ncol(y), "."
    )
  }
  if (ncol(sd) > 1L) sd <- match_bands(sd, colnames(y), request$arg)
  sd <- matrix(as.double(sd), nrow(y), ncol(y))
  used <- sd[!is.na(y)]
  positive <- used > 0 | (used == 0 & all(request$relative > 0))
  if (!all(is.finite(used) & positive)) {
    abort(
      "`", request$arg, "` must be positive and finite wherever `y` has a ",
      "value."
    )
  }
  replace(sd, is.na(y), NA)
}

# A function that whitens columns over the bands in `seen`, with the
# likelihood's constant as an attribute.
band_whitener <- function(noise, seen) {
  root <- noise$root
  if (!is.null(root) && !all(seen)) {
    root <- chol(crossprod(root[, seen, drop = FALSE]))
  }
  scale <- noise$scale[seen]
  whiten <- function(z) {
    z <- z[seen, , drop = FALSE] / scale
    if (is.null(root)) z else backsolve(root, z, transpose = TRUE)
  }
  log_det <- sum(log(scale)) + if (is.null(root)) 0 else sum(log(diag(root)))
  structure(whiten, constant = -log_det - sum(seen) / 2 * log(2 * pi))
}

# A number for each observation, shared by those that miss the same bands.
band_patterns <- function(y) {
  pattern <- rep(1L, nrow(y))
  for (j in which(colSums(is.na(y)) > 0L)) {
    keys <- 2 * pattern + is.na(y[, j])
    pattern <- match(keys, unique(keys))
  }
  pattern
}

# The log likelihood of each row of `outputs` for that row of `block`.
block_log_likelihood <- function(noise, block, outputs, level) {
  y <- block$y
  out <- numeric(nrow(y))
  if (is.null(noise$root)) {
    sd <- block$sd[rep_len(seq_len(nrow(block$sd)), nrow(y)), , drop = FALSE]
    sd <- sd * level + t(t(abs(outputs)) * (noise$relative %||% 0))
    terms <- replace(stats::dnorm(y, outputs, sd, log = TRUE), is.na(y), 0)
    out <- rowSums(matrix(terms, nrow(y)))
  } else {
    for (rows in split(seq_len(nrow(y)), band_patterns(y))) {
      seen <- !is.na(y[rows[1L], ])
      whiten <- band_whitener(noise, seen)
      gaps <- t(outputs[rows, , drop = FALSE] - y[rows, , drop = FALSE])
      out[rows] <- attr(whiten, "constant") - sum(seen) * log(level[rows]) -
        colSums(whiten(gaps)^2) / (2 * level[rows]^2)
    }
  }
  replace(unname(out), !is.finite(out), -Inf)
}

# The same space, with last axes for the noise's unknowns.
space_with_noise <- function(space, noise) {
  if (is.null(noise$prior)) {
    return(space)
  }
  law <- noise$prior
  if (is.null(noise[["given"]])) {
    law <- priors(stats::setNames(list(law), noise$level_name %||% "sigma"))
  }
  clash <- intersect(law$names, space$names)
  if (length(clash) > 0L) {
    abort(
      "A parameter named ", quote_names(clash[1L]), " clashes with one of the ",
      "noise. Rename it."
    )
  }
  custom <- identical(noise[["given"]]$family, "custom")
  own <- new_space(NULL, NULL, law, transform = TRUE, maps = custom)
  # A level's axis is its log even between finite bounds, which it may fill
  # little of.
  levels <- !custom & !startsWith(own$names[own$free], "phi")
  for (j in which(levels & is.finite(own$upper))) {
    top <- log(own$user_upper[own$free][[j]])
    own$centre[j] <- log(max(own$user_lower[own$free][[j]], exp(top - 28)))
    own$scale[j] <- top - own$centre[j]
    own$side[j] <- 1
    own$origin[j] <- 0
  }
  joined <- space_with_axes(space, own)
  if (length(own$maps) > 0L) joined$maps <- c(space$maps, own$maps)
  joined$prior[c("names", "blocks")] <- list(
    joined$names, c(space$prior$blocks, own$prior$blocks)
  )
  joined
}

axis_fields <- c(
  "names", "user_lower", "user_upper", "free", "lower", "upper", "periodic",
  "centre", "scale", "side", "origin"
)

space_with_axes <- function(space, more) {
  space[axis_fields] <- Map(c, space[axis_fields], more[axis_fields])
  space
}

# Without its last `n` axes, which must be free.
space_without <- function(space, n) {
  if (n > 0L) space[axis_fields] <- lapply(space[axis_fields], utils::head, -n)
  space
}

noise_level <- function(space, noise, u) {
  if (is.null(noise$prior) || !is.null(noise[["given"]])) {
    return(rep(1, nrow(u)))
  }
  unname(space_to_user(space, u)[, length(space$names)])
}

# One observation's noise, as simulate() takes it.
noise_of_row <- function(noise, block) {
  if (!is.null(noise[["given"]])) {
    return(noise_at_row(noise$given, block$id))
  }
  sd <- noise$prior %||% replace(c(block$sd), is.na(block$sd), 1)
  out <- noise_normal(sd, noise$relative %||% 0)
  out$root <- noise$root
  out
}
