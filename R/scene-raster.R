# Reads terra's rasters. A SpatRaster cannot be saved, so a batch keeps only its
# grid and its values.

is_raster <- function(x) inherits(x, "SpatRaster")

raster_grid <- function(x) {
  list(
    dim = dim(x)[1:2], by_row = TRUE, extent = as.vector(terra::ext(x)),
    crs = terra::crs(x)
  )
}

same_cells <- function(a, b) {
  cell <- diff(a$extent[1:2]) / a$dim[2L]
  isTRUE(b$by_row) && all(a$dim == b$dim) &&
    all(abs(a$extent - b$extent) <= 0.1 * cell)
}

# One system has many texts, even within one file. None may stand for any.
same_crs <- function(a, b) {
  crs <- c(a$crs, b$crs)
  crs[1L] == crs[2L] || !all(nzchar(crs)) || terra::compareGeom(
    terra::rast(crs = crs[1L]), terra::rast(crs = crs[2L]),
    ext = FALSE, rowcol = FALSE, stopOnError = FALSE
  )
}

check_same_grid <- function(x, grid, arg) {
  own <- raster_grid(x)
  if (isTRUE(grid$by_row) && !same_crs(own, grid)) {
    abort(
      "`", arg, "` is in another coordinate reference system than `y`. Use ",
      "terra::project(", arg, ", y)."
    )
  }
  if (!same_cells(own, grid)) {
    abort(
      "`", arg, "` is a raster, so `y` must be one on the same grid. Use ",
      "terra::resample(", arg, ", y)."
    )
  }
  if (!terra::hasValues(x)) abort("The raster `", arg, "` has no values.")
}

check_raster_noise <- function(call) {
  noise <- call[["noise"]]
  if (is_raster(noise$settings[["sd"]]) &&
    !(is_raster(call$y) && is_plain_noise(noise, call$approximate))) {
    abort(
      "A raster as `sd` needs a raster as `y`, and noise_normal() with no ",
      "`group`, `phi` or prior. Otherwise give its terra::values()."
    )
  }
}

# Up to this many cells, a raster and its maps are held in memory.
is_large_raster <- function(y) {
  is_raster(y) && prod(dim(y)[1:2]) * max(dim(y)[3L] / 64, 1) >
    getOption("radisr.cells_in_memory", 2^18)
}

# Runs `code` when the function that has this `frame` returns.
on_return <- function(frame, code) {
  run <- function() code
  do.call(on.exit, list(as.call(list(run)), TRUE, FALSE), envir = frame)
}

# A function that gives the cells of `n` rows from the `first`, until `frame`
# returns. Whatever is not a finite number is no data. The file stays open, as
# GDAL drops its decoded tiles when it closes.
raster_reader <- function(x, frame = parent.frame()) {
  # One raster may be given twice, and so be open already.
  suppressWarnings(terra::readStart(x))
  on_return(frame, terra::readStop(x))
  names <- list(NULL, names(x))
  function(first, n) {
    values <- as.double(terra::readValues(x, first, n))
    if (anyNA(values) || !is.finite(sum(values))) {
      values[!is.finite(values)] <- NA
    }
    dim(values) <- c(length(values) / length(names[[2L]]), length(names[[2L]]))
    dimnames(values) <- names
    values
  }
}

raster_values <- function(x) raster_reader(x)(1L, nrow(x))

# Sets the size of GDAL's cache until `frame` returns.
local_gdal_cache <- function(megabytes, frame = parent.frame()) {
  before <- terra::gdalCache()
  on_return(frame, terra::gdalCache(before))
  terra::gdalCache(megabytes)
}

# Room for a row of tiles, at 8 bytes a value, which is twice what most need.
tile_megabytes <- function(x) {
  if (!is_raster(x)) {
    return(0)
  }
  8 * ncol(x) * sum(terra::fileBlocksize(x)[, "rows"]) / 2^20
}

# As raster_reader(), but it gives blocks, with their noise and covariates.
block_reader <- function(y, request, covariates, frame = parent.frame()) {
  force(frame)
  grid <- raster_grid(y)
  width <- grid$dim[2L]
  reader <- function(x, arg) {
    if (is_raster(x)) {
      check_same_grid(x, grid, arg)
      return(raster_reader(x, frame))
    }
    if (!is.null(x)) x <- image_values(x, grid, arg)
    if (arg == "covariates" && !is.null(x)) {
      x <- as_covariates(x, prod(grid$dim))
    }
    function(first, n) {
      x[(first - 1) * width + seq_len(n * width), , drop = FALSE]
    }
  }
  read_y <- reader(y, "y")
  read_sd <- reader(if (varies_by_row(request, y)) request$sd, request$arg)
  read_covariates <- reader(covariates, "covariates")
  needed <- sum(vapply(list(y, request$sd, covariates), tile_megabytes, 0))
  if (needed > terra::gdalCache()) local_gdal_cache(ceiling(needed), frame)
  function(first, n) {
    read_block(
      read_y(first, n), request, read_sd(first, n), read_covariates(first, n)
    )
  }
}
