# A batch as one of terra's rasters, in memory or in files.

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
  cells <- function(k) map_values(unclass(solve(k)), layers, grid)
  values <- cells(1L)
  if (identical(filename, "")) {
    if (!staged) {
      return(terra::setValues(empty_maps(grid, colnames(values)), values))
    }
    filename <- tempfile(fileext = ".tif")
  }
  check_map_files(filename, ncol(values), overwrite)
  write_maps(
    grid, colnames(values), function(k) if (k == 1L) values else cells(k),
    (sampler$data$staged$last %||% nrow(values)) / grid$dim[2L],
    path.expand(filename), list(...)
  )
}

# A column for each layer, with the cells in terra's order.
map_values <- function(fields, layers, grid) {
  table <- field_table(fields)
  if (!all(layers %in% names(table)) || length(layers %||% table) == 0L) {
    abort(
      "`layers` must hold names of columns of summary(), such as \"",
      names(table)[ncol(fields$mean) + 1L], "\" or \"misfit\"."
    )
  }
  values <- do.call(cbind, as.list(table)[layers %||% names(table)])
  values[is.na(fields$mean[, 1L]), ] <- NA
  if (grid$by_row) {
    return(values)
  }
  values[c(t(matrix(seq_len(nrow(values)), grid$dim[1L]))), , drop = FALSE]
}

empty_maps <- function(grid, names) {
  terra::rast(
    nrows = grid$dim[1L], ncols = grid$dim[2L], nlyrs = length(names),
    extent = terra::ext(grid$extent %||% c(0, grid$dim[2L], 0, grid$dim[1L])),
    crs = grid$crs %||% "", names = names
  )
}

check_map_files <- function(files, n_layers, overwrite) {
  if (!is.character(files) || !length(files) %in% c(1L, n_layers) ||
    anyDuplicated(files) || !all(dir.exists(dirname(files)))) {
    abort(
      "`filename` must be one file, or a different one for each of the ",
      n_layers, " layers, in a folder that exists."
    )
  }
  taken <- files[file.exists(files)]
  if (length(taken) > 0L && !check_flag(overwrite, "overwrite")) {
    abort(
      "The file \"", taken[1L], "\" exists. Give another `filename`, or set ",
      "`overwrite = TRUE`."
    )
  }
}

# GDAL would keep what it writes in up to a twentieth of the machine's memory.
# Rows are written in order, so this is ample unless they go to tiles.
writing_megabytes <- 128

# What GDAL keeps beside a file, and would take to be about its successor.
sidecars <- c(".aux.xml", ".aux.json", ".ovr")

# Block k ends at row `lasts[k]`, and has the values `cells(k)`. A format may
# take several files, so each is written in a folder, and moved when whole.
write_maps <- function(grid, names, cells, lasts, files, options) {
  layers <- split(seq_along(names), seq_along(files))
  folders <- paste0(files, ".partial")
  open <- list()
  on.exit({
    for (maps in open) try(suppressWarnings(terra::writeStop(maps)), TRUE)
    unlink(folders, recursive = TRUE, expand = FALSE)
  })
  unlink(folders, recursive = TRUE, expand = FALSE)
  if (length(options) == 0L) local_gdal_cache(writing_megabytes)
  options$progress <- options$progress %||% 0
  for (i in seq_along(files)) {
    dir.create(folders[i], showWarnings = FALSE)
    maps <- empty_maps(grid, names[layers[[i]]])
    partial <- file.path(folders[i], basename(files[i]))
    do.call(terra::writeStart, c(list(maps, partial), options))
    open[[i]] <- maps
  }
  heights <- diff(c(0, lasts))
  for (k in seq_along(lasts)) {
    values <- cells(k)
    for (i in seq_along(files)) {
      terra::writeValues(
        open[[i]], as.double(values[, layers[[i]]]), lasts[k] - heights[k] + 1,
        heights[k]
      )
    }
  }
  while (length(open) > 0L) {
    maps <- open[[1L]]
    open <- open[-1L]
    terra::writeStop(maps)
  }
  unlink(outer(files, sidecars, paste0), expand = FALSE)
  suspendInterrupts(lapply(folders, move_out))
  with_layer_names(terra::rast(files), options[["names"]] %||% names)
}

move_out <- function(folder) {
  made <- dir(folder, all.files = TRUE, no.. = TRUE)
  places <- file.path(dirname(folder), made)
  if (!all(suppressWarnings(file.rename(file.path(folder, made), places)))) {
    abort(
      "\"", places[1L], "\" cannot be replaced. Close any program that has it ",
      "open, or give another `filename`."
    )
  }
}

with_layer_names <- function(maps, names) {
  if (!identical(names(maps), names) && terra::nlyr(maps) == length(names)) {
    warn(
      "This format of `filename` keeps no names of layers, though the raster ",
      "that is returned has them. A GeoTIFF keeps them. For NetCDF, use ",
      "terra::writeCDF(terra::sds(as.list(maps)), file) on that raster."
    )
    names(maps) <- names
  }
  maps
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
