# The observations of a batch, from a vector, a table, an array or a raster.
#
# `data` holds `y` and `covariates`, with a row for each observation, their
# `noise`, and for an image its `grid`. A raster too large to hold also has
# `staged`, which lists its blocks on disk; `y` is then only a sample of it.

batch_data <- function(y, request, covariates, home) {
  grid <- image_grid(y)
  data <- if (is_raster(y)) raster_data(y, request, covariates, home)
  if (!is.null(data)) {
    return(data)
  }
  data <- list(single = is.null(grid) && length(dim(y)) < 2L)
  block <- read_block(
    as_observations(if (is.null(grid)) y else image_values(y, grid, "y")),
    request, if (varies_by_row(request, y)) image_values(
      request$sd, grid, request$arg
    ),
    if (!is.null(covariates)) image_values(covariates, grid, "covariates")
  )
  with_block(data, block, request, grid)
}

with_block <- function(data, block, request, grid) {
  if (all(is.na(block$y))) {
    abort("`y` has no data: every value is NA, or has a covariate that is.")
  }
  data$y <- block$y
  data$noise <- batch_noise(request, block$y, block$sd)
  data$pattern <- band_patterns(block$y)
  data$covariates <- block$covariates
  data$grid <- grid
  data
}

# Checks rows of `y` against their standard deviations and covariates. A row
# with a missing covariate has no data.
read_block <- function(y, request, sd, covariates) {
  if (!is.null(covariates)) {
    covariates <- as_covariates(covariates, nrow(y))
    y[is.na(rowSums(covariates)), ] <- NA
  }
  if (!is.null(sd)) sd <- noise_by_row(as.matrix(sd), y, request)
  list(y = y, sd = sd, covariates = covariates)
}

# A square `sigma` is a covariance, as it is for one observation.
varies_by_row <- function(request, y) {
  shape <- dim(request$sd)
  if (length(shape) != 2L || length(dim(y)) < 2L) {
    return(length(shape) == 3L)
  }
  if (length(dim(y)) == 3L) {
    fits <- all(shape == dim(y)[1:2]) ||
      (shape[1L] == prod(dim(y)[1:2]) && shape[2L] %in% c(1L, dim(y)[3L]))
    n_bands <- dim(y)[3L]
  } else {
    n_bands <- ncol(y)
    fits <- shape[1L] == nrow(y) && shape[2L] %in% c(1L, n_bands)
  }
  fits && shape[1L] > 1L && (request$arg != "sigma" || shape[1L] != n_bands)
}

as_observations <- function(y) {
  if (is.data.frame(y)) {
    usable <- vapply(y, function(column) {
      is.numeric(column) || all(is.na(column))
    }, NA)
    if (!all(usable)) {
      abort(
        "`y` must hold only numbers, but its column ",
        quote_names(names(y)[!usable][1L]), " does not. Make an id the row ",
        "names, and give what the model needs to know as `covariates`."
      )
    }
    y <- as.matrix(y)
  }
  if (is.logical(y) && all(is.na(y))) y[] <- NA_real_
  if (!is.numeric(y) || length(y) == 0L || length(dim(y)) > 2L) {
    abort(
      "`y` must be a numeric vector, a matrix or data frame of numbers with ",
      "one observation a row, an array of rows by columns by bands, or a ",
      "raster, not ", describe(y), "."
    )
  }
  if (any(is.infinite(y))) {
    abort("`y` must be finite. Use NA for a gap.")
  }
  if (is.matrix(y)) y else matrix(y, 1L, dimnames = list(NULL, names(y)))
}

covariate_matrix <- function(x, n) {
  if (is.null(dim(x)) && n == 1L) x <- t(unlist(x))
  if (is_plain_list(x)) x <- list2DF(x)
  if (is.data.frame(x)) x <- as.matrix(x)
  if (!all(is.matrix(x), is.numeric(x) | is.logical(x), NCOL(x) > 0L)) {
    abort(
      "`covariates` must be a data frame or a raster of numbers, not ",
      describe(x), ". Code a factor as numbers."
    )
  }
  x
}

as_covariates <- function(x, n) {
  x <- covariate_matrix(x, n)
  if (nrow(x) != n) {
    abort(
      "`covariates` has ", format_count(nrow(x)), " rows, but `y` has ",
      format_count(n), " observations. Give it a row for each."
    )
  }
  names <- colnames(x)
  if (is.null(names) || !all(nzchar(names)) || anyDuplicated(names)) {
    abort("Each column of `covariates` needs a name of its own.")
  }
  if (any(is.infinite(x))) {
    abort("`covariates` must be finite. Use NA for an observation to skip.")
  }
  matrix(as.double(x), n, dimnames = list(NULL, names))
}

# The covariates are further axes of the model's space, on their own scale, so
# that the model gets the very numbers that were given.
space_with_covariates <- function(space, covariates) {
  if (is.null(covariates)) {
    return(space)
  }
  clash <- intersect(colnames(covariates), space$names)
  if (length(clash) > 0L) {
    abort(
      quote_names(clash[1L]), " is both a parameter and a column of ",
      "`covariates`. Leave it out of one."
    )
  }
  far <- stats::setNames(rep(Inf, ncol(covariates)), colnames(covariates))
  space_with_axes(space, new_space(-far, far))
}

# The rows and columns of an image. terra counts cells by row, and R by column.
image_grid <- function(y) {
  if (is_raster(y)) {
    raster_grid(y)
  } else if (length(dim(y)) == 3L) {
    list(dim = dim(y)[1:2], by_row = FALSE)
  }
}

# `x` with a row for each cell of the grid, unless it is a table already.
image_values <- function(x, grid, arg) {
  if (is_raster(x)) {
    check_same_grid(x, grid, arg)
    return(raster_values(x))
  }
  shape <- dim(x)
  flat <- is.matrix(x) && identical(as.integer(shape), as.integer(grid$dim))
  if (length(shape) != 3L && !(flat && shape[2L] > 1L)) {
    return(x)
  }
  if (is.null(grid) || any(shape[1:2] != grid$dim)) {
    abort("`", arg, "` must have the rows and columns of the image `y`.")
  }
  if (flat) dim(x) <- c(shape, 1L)
  if (grid$by_row) x <- aperm(x, c(2L, 1L, 3L))
  matrix(x, prod(grid$dim), dimnames = list(NULL, dimnames(x)[[3L]]))
}

# Some rows of `y`, with their standard deviations and covariates.
data_rows <- function(data, rows) {
  sd <- data$noise[["sd"]] %||% t(data$noise$scale)
  block_rows(
    list(y = data$y, sd = sd, covariates = data$covariates, id = NULL), rows
  )
}

# `id` numbers the observations, and so their random streams.
block_rows <- function(block, rows) {
  list(
    y = block$y[rows, , drop = FALSE],
    sd = if (nrow(block$sd) > 1L) block$sd[rows, , drop = FALSE] else block$sd,
    covariates = block$covariates[rows, , drop = FALSE],
    id = if (is.null(block$id)) rows else block$id[rows]
  )
}

has_data <- function(y) {
  if (anyNA(y)) rowSums(!is.na(y)) > 0L else rep(TRUE, nrow(y))
}

n_observations <- function(data) {
  if (is.null(data$staged)) nrow(data$y) else prod(data$grid$dim)
}
