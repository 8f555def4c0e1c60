# terra's rasters, in and out. A SpatRaster cannot be saved, so a batch keeps
# only its grid and its values.

raster_grid <- function(x) {
  list(
    dim = dim(x)[1:2], by_row = TRUE, extent = as.vector(terra::ext(x)),
    crs = terra::crs(x)
  )
}

check_same_grid <- function(x, grid, arg) {
  own <- raster_grid(x)
  cell <- diff(own$extent[1:2]) / own$dim[2L]
  if (!isTRUE(grid$by_row) || any(own$dim != grid$dim) ||
    any(abs(own$extent - grid$extent) > 0.1 * cell)) {
    abort(
      "`", arg, "` is a raster, so `y` must be one on the same grid. Use ",
      "terra::resample(", arg, ", y)."
    )
  }
  if (!terra::hasValues(x)) abort("The raster `", arg, "` has no values.")
}

# The cells of some rows. Whatever is not a finite number is no data.
raster_rows <- function(x, first, n) {
  values <- terra::values(x, mat = TRUE, row = first, nrows = n)
  replace(values, !is.finite(values), NA)
}

# Up to this many cells, a raster and its maps are held in memory.
is_large_raster <- function(y) {
  inherits(y, "SpatRaster") && !all(terra::inMemory(y)) &&
    prod(dim(y)[1:2]) * max(dim(y)[3L] / 64, 1) >
      getOption("radisr.cells_in_memory", 2^18)
}

# Copies a large raster to `folder` block by block, with its noise and
# covariates, and keeps a sample of its pixels, for the model's runs.
stage_raster <- function(y, request, covariates, folder) {
  grid <- raster_grid(y)
  width <- grid$dim[2L]
  height <- max(block_size(matrix(0, 0L, dim(y)[3L])) %/% width, 1)
  firsts <- seq(1, grid$dim[1L], by = height)
  reader <- function(x, arg) {
    if (inherits(x, "SpatRaster")) {
      check_same_grid(x, grid, arg)
      return(function(first, n) raster_rows(x, first, n))
    }
    if (!is.null(x)) x <- image_values(x, grid, arg)
    if (arg == "covariates" && !is.null(x)) {
      x <- as_covariates(x, prod(grid$dim))
    }
    function(first, n) {
      x[(first - 1) * width + seq_len(n * width), , drop = FALSE]
    }
  }
  read_sd <- reader(if (varies_by_row(request, y)) request$sd, request$arg)
  read_covariates <- reader(covariates, "covariates")
  parts <- lapply(firsts, function(first) {
    n <- min(height, grid$dim[1L] - first + 1)
    block <- read_block(
      raster_rows(y, first, n), request, read_sd(first, n),
      read_covariates(first, n)
    )
    file <- paste0("data-", content_key(block), ".rds")
    write_part(block, folder, file)
    list(file = file, n = sum(has_data(block$y)), sample = block_sample(block))
  })
  counts <- vapply(parts, `[[`, 0, "n")
  # Each block gives in proportion to its pixels, beside those that it must.
  samples <- lapply(parts, function(part) {
    n <- part$sample$n_needed + ceiling(4096 * part$n / max(sum(counts), 1))
    lapply(part$sample$block, utils::head, n)
  })
  fields <- c(y = "y", sd = "sd", covariates = "covariates")
  block <- lapply(fields, function(name) {
    do.call(rbind, lapply(samples, `[[`, name))
  })
  data <- with_block(list(single = FALSE), block, request, grid)
  data$staged <- list(
    files = vapply(parts, `[[`, "", "file"), n_solvable = sum(counts),
    last = pmin(firsts + height - 1, grid$dim[1L]) * width
  )
  data
}

# Scattered pixels with data. First come those that hold the extremes of the
# covariates, and one for each band that has any value.
block_sample <- function(block) {
  rows <- which(has_data(block$y))
  needed <- NULL
  if (length(rows) > 0L) {
    needed <- apply(!is.na(block$y[rows, , drop = FALSE]), 2L, which.max)
    if (!is.null(block$covariates)) {
      needed <- c(needed, extreme_rows(block$covariates[rows, , drop = FALSE]))
    }
  }
  rows <- rows[unique(c(needed, scattered(length(rows), 512L)))]
  list(
    block = lapply(block, function(values) values[rows, , drop = FALSE]),
    n_needed = length(unique(needed))
  )
}

# terra::rast() of a batch.
batch_raster <- function(x, layers = NULL, filename = "", overwrite = FALSE,
                         dim = NULL, ...) {
  check_format(x, "batch")
  grid <- batch_grid(x, dim)
  if (is.null(grid)) {
    abort("`y` was not an image, so give `dim`, its rows and columns.")
  }
  sampler <- batch_sampler(x)
  staged <- !is.null(sampler$data$staged)
  solve <- if (staged) block_solver(sampler, x$run$control) else function(k) x
  cells <- function(k) {
    part <- unclass(solve(k))
    values <- as.matrix(field_table(part))
    values[is.na(part$mean[, 1L]), ] <- NA
    at <- match(layers %||% colnames(values), colnames(values))
    if (length(at) == 0L || anyNA(at)) {
      abort(
        "`layers` must hold names of columns of summary(), such as \"",
        colnames(values)[ncol(part$mean) + 1L], "\" or \"misfit\"."
      )
    }
    values[, at, drop = FALSE]
  }
  values <- cells(1L)
  out <- terra::rast(
    nrows = grid$dim[1L], ncols = grid$dim[2L], nlyrs = ncol(values),
    extent = terra::ext(grid$extent %||% c(0, grid$dim[2L], 0, grid$dim[1L])),
    crs = grid$crs %||% "", names = colnames(values)
  )
  if (!staged) {
    if (!grid$by_row) {
      order <- t(matrix(seq_len(nrow(values)), grid$dim[1L]))
      values <- values[c(order), , drop = FALSE]
    }
    terra::values(out) <- values
    if (!nzchar(filename)) {
      return(out)
    }
    return(terra::writeRaster(out, filename, overwrite = overwrite, ...))
  }
  if (!nzchar(filename)) filename <- tempfile(fileext = ".tif")
  terra::writeStart(out, filename, overwrite = overwrite, progress = 0, ...)
  ranges <- (block_ranges(sampler$data) - 1) %/% grid$dim[2L] + 1
  for (k in seq_len(nrow(ranges))) {
    if (k > 1L) values <- cells(k)
    terra::writeValues(out, values, ranges[k, 1L], diff(ranges[k, ]) + 1)
  }
  terra::writeStop(out)
}

# terra is only suggested, and rast() is its S4 generic, so the method is set
# whenever both packages are loaded.
register_raster_method <- function() {
  register <- function(...) {
    where <- new.env(parent = asNamespace("terra"))
    assign(".packageName", "radisr", where)
    methods::setOldClass("radis_batch", where = where)
    methods::setMethod(
      terra::rast, "radis_batch", function(x, ...) batch_raster(x, ...),
      where = where
    )
  }
  setHook(packageEvent("terra", "onLoad"), register)
  if (isNamespaceLoaded("terra")) register()
}
