skip_if_not_installed("terra")

test_that("an array and a raster give the same maps, with their masks", {
  sun <- matrix(seq(0.2, 0.9, length.out = 24), 4)
  pixels <- canopy_scene(24, c(sun))
  pixels$y[6, ] <- NA
  pixels$y[7, ] <- 0
  cube <- array(pixels$y, c(4, 6, 4), list(NULL, NULL, colnames(pixels$y)))
  from_array <- invert_canopy(
    cube, covariates = data.frame(sun = c(sun)), approximate = TRUE
  )
  as_raster <- function(values, names) {
    extent <- terra::ext(100, 160, 0, 40)
    setNames(terra::rast(values, extent = extent, crs = "EPSG:32632"), names)
  }
  image <- as_raster(cube, colnames(pixels$y))
  from_raster <- invert_canopy(
    image, covariates = as_raster(sun, "sun"), approximate = TRUE
  )
  maps <- terra::rast(unserialize(serialize(from_raster, NULL)))
  expect_true(terra::compareGeom(maps, image))
  expect_named(maps, names(summary(from_raster)))
  layer <- function(maps, name) terra::as.matrix(maps[[name]], wide = TRUE)
  lai <- matrix(from_array$mean[, "lai"], 4)
  expect_equal(layer(terra::rast(from_array), "mean_lai"), lai)
  gaps <- (layer(maps, "mean_lai") - lai) / from_array$sd[, "lai"]
  expect_lt(max(abs(gaps[-(6:7)])), 0.3)
  expect_equal(c(layer(maps, "misfit")), replace(numeric(24), 6:7, c(NA, 1)))
  expect_named(terra::rast(from_raster, layers = "sd_soil"), "sd_soil")
  withr::local_pdf(NULL)
  expect_no_error(plot(from_raster))

  expect_error(terra::rast(from_raster, layers = "lai"), "`layers`")
  table <- invert_canopy(pixels$y[1:2, ], approximate = TRUE)
  expect_error(terra::rast(table), "`dim`")
  coarse <- terra::aggregate(as_raster(sun, "sun"), 2)
  expect_error(invert_canopy(image, covariates = coarse), "same grid")
})

test_that("a large raster goes from file to file, and resumes block by block", {
  folder <- withr::local_tempdir()
  path <- function(name) file.path(folder, name)
  pixels <- canopy_scene(130 * 260)
  pixels$y[c(1:20000, 20005), ] <- NA
  pixels$y[c(1, 300), ] <- 0.2
  image <- terra::rast(nrows = 130, ncols = 260, nlyrs = 4, vals = pixels$y)
  names(image) <- colnames(pixels$y)
  image <- terra::writeRaster(image, path("in.tif"), NAflag = -9999)
  withr::local_options(radisr.cells_in_memory = 1000)
  expect_error(invert_canopy(image), "`approximate = TRUE`")
  invert <- function() {
    invert_canopy(image, approximate = TRUE, checkpoint = path("job"))
  }
  batch <- invert()
  expect_lt(object.size(batch), 3e6)
  maps <- terra::rast(batch, filename = path("out.tif"))
  lai <- batch$mean[, "lai"]
  expect_equal(terra::values(maps[["mean_lai"]])[, 1], lai, tolerance = 1e-6)
  expect_identical(is.na(lai), is.na(pixels$y[, 1]))
  expect_gt(cor(lai, pixels$truth[, "lai"], use = "complete"), 0.8)
  expect_equal(batch[[33000]]$y, pixels$y[33000, ], tolerance = 1e-6)
  expect_output(print(batch), "33,800 inversions")

  # A kill leaves some blocks, and perhaps a part of the next.
  blocks <- dir(path("job.blocks"), "^maps", full.names = TRUE)
  expect_length(blocks, 3)
  file.rename(blocks[3], paste0(blocks[3], ".partial"))
  Sys.setFileTime(blocks[1:2], "2020-01-01")
  resumed <- invert()
  expect_identical(resumed$n_evals, batch$n_evals)
  expect_identical(resumed$mean[, "lai"], lai)
  expect_identical(file.mtime(blocks) < "2021-01-01", c(TRUE, TRUE, FALSE))
  unlink(path("job.blocks"), recursive = TRUE)
  expect_error(batch$mean, "no longer in")
})

files_in <- function(folder) {
  files <- dir(folder, recursive = TRUE, include.dirs = TRUE, full.names = TRUE)
  stats::setNames(file.size(files) * !dir.exists(files), files)
}

test_that("a tiled file is opened once, with room for a row of its tiles", {
  file <- withr::local_tempfile(fileext = ".tif")
  image <- terra::writeRaster(
    sparse_image(), file, gdal = c("TILED=YES", "COMPRESS=DEFLATE")
  )
  local_gdal_cache(1)
  seen <- NULL
  local_trace("read_block", function() {
    # terra warns of a file that is open already.
    open <- fault_of(terra::readStart(image))
    seen <<- rbind(seen, c(!is.null(open), terra::gdalCache()))
  })
  said <- capture_messages(invert_image(image, progress = TRUE))
  expect_equal(seen[, 1], c(1, 1))
  expect_gte(min(seen[, 2]), 8200 * 256 * 4 * 4 / 2^20)
  expect_equal(terra::gdalCache(), 1)
  expect_match(said, "Read 50% of the scene", all = FALSE)
  expect_match(said, "Solved 100% of the scene", all = FALSE)
})

test_that("a job resumes however terra describes or holds its raster", {
  folder <- withr::local_tempdir()
  image <- sparse_image()
  other_text <- image
  terra::crs(other_text) <- "+proj=utm +zone=32 +datum=WGS84"
  expect_false(terra::crs(other_text) == terra::crs(image))
  # The file has single precision, as terra's temporary ones do.
  on_disk <- terra::writeRaster(image, file.path(folder, "in.tif"))
  moved <- terra::shift(image, 5)
  for (large in c(TRUE, FALSE)) {
    job <- file.path(folder, large)
    forward <- counting(canopy)
    invert <- function(y, large = TRUE, ...) {
      invert_image(y, forward = forward, checkpoint = job, large = large, ...)
    }
    first <- invert(image, large)
    before <- calls_of(forward)
    expect_identical(invert(other_text)$mean, first$mean)
    expect_identical(invert(on_disk, large = FALSE)$mean, first$mean)
    unlink(paste0(job, ".blocks"), recursive = TRUE)
    expect_identical(invert(on_disk)$mean, first$mean)
    expect_identical(calls_of(forward), before)

    expect_error(invert(image * 1.0001), "the values of `y`")
    expect_error(invert(moved), "the grid of `y`")
    expect_error(invert(sparse_image("EPSG:32633")), "the grid of `y`")
    expect_error(invert(image, noise = noise_normal(0.02)), "in the settings")
  }
  whole <- list(y = matrix(c(1:3, NA), 2), sd = NULL, covariates = NULL)
  expect_true(paste0("data-", content_key(whole), ".rds") %in%
    format_2_block_files(replace(whole, "y", list(whole$y + 0))))
})

test_that("a raster's job of format 2 resumes, though it has no blocks", {
  job <- local_checkpoint()
  packed <- xzfile(test_path("stored-raster", "checkpoint.xz"), "rb")
  writeBin(readBin(packed, "raw", 1e6), job)
  close(packed)
  n_runs <- readRDS(job)$n_runs
  image <- round(1e4 * sparse_image()) / 1e4
  forward <- counting(canopy)
  batch <- invert_image(image, forward = forward, checkpoint = job)
  expect_identical(batch$n_evals, n_runs)
  # Its model is checked at two points.
  expect_lte(calls_of(forward), 2)
  expect_identical(sum(!is.na(batch$log_z)), 12L)
})

test_that("size alone says whether a raster is too large", {
  withr::local_options(radisr.cells_in_memory = 1000)
  expect_true(all(terra::inMemory(sparse_image())))
  expect_error(invert_canopy(sparse_image()), "`approximate = TRUE`")
  expect_true(is_staged(invert_image(sparse_image())))
})

test_that("noise and covariates may be rasters, in the same system", {
  image <- sparse_image()
  sd <- terra::rast(image[[1]], vals = rep(c(0.01, 0.03), 8200))
  by_cell <- terra::values(sd)
  for (large in c(TRUE, FALSE)) {
    expect_identical(
      invert_image(image, noise = noise_normal(sd, 0.03), large = large)$sd,
      invert_image(image, noise = noise_normal(by_cell, 0.03), large = large)$sd
    )
  }
  expect_output(print(noise_normal(sd)), "sd = a raster")
  expect_error(invert_canopy(image, noise = noise_t(sd)), "A raster as `sd`")
  expect_error(invert_canopy(1:4, noise = noise_normal(sd)), "A raster as `sd`")
  terra::crs(sd) <- "EPSG:32633"
  expect_error(invert_image(image, covariates = sd), "`covariates` is in anot")
  expect_error(invert_image(image, noise = noise_normal(sd)), "`sd` is in anot")
})

test_that("a refused job leaves no copy, and a failed one keeps its own", {
  folder <- withr::local_tempdir()
  job <- file.path(folder, "job")
  image <- sparse_image()
  expect_error(invert_image(image, checkpoint = job, tol = -1), "`tol`")
  expect_length(files_in(folder), 0)
  invert_image(image, checkpoint = job)
  before <- files_in(folder)
  expect_error(invert_image(image + 1, checkpoint = job), "different problem")
  expect_identical(files_in(folder), before)

  broken <- function(x) stop("no licence")
  expect_error(invert_image(image, forward = broken), "no licence")
  mended <- suppressWarnings(update(radis_last_run(), model = canopy))
  expect_identical(sum(!is.na(mended$log_z)), 12L)

  skip_on_os("windows")
  busy <- file.path(folder, "busy")
  held <- parallel::mcparallel({
    lock_checkpoint(store <- new_checkpoint(busy))
    Sys.sleep(60)
  })
  withr::defer(suppressWarnings(parallel::mccollect(held)))
  withr::defer(tools::pskill(held$pid, tools::SIGKILL))
  expect_true(eventually(function() {
    identical(format(file.mode(paste0(busy, ".lock"))), "666")
  }))
  local_trace("write_part", function() stop("It wrote."))
  expect_error(invert_image(image, checkpoint = busy), "in use by another job")
})

test_that("a finished job opens from a folder that is read-only", {
  folder <- withr::local_tempdir()
  job <- file.path(folder, "job")
  means <- invert_image(sparse_image(), checkpoint = job)$mean
  unlink(dir(paste0(job, ".blocks"), "^maps.*-2", full.names = TRUE))
  folders <- c(folder, paste0(job, ".blocks"))
  Sys.chmod(folders, "555")
  withr::defer(Sys.chmod(folders, "755"))
  before <- files_in(folder)
  again <- in_new_session(
    through = unprivileged(), job = job, canopy = canopy,
    image = terra::wrap(sparse_image()), lower = canopy_lower,
    upper = canopy_upper, {
      options(radisr.cells_in_memory = 1000, radisr.check = FALSE)
      suppressWarnings(radis_invert(
        canopy, terra::rast(image),
        lower = lower, upper = upper, noise = noise_normal(0.01, 0.03),
        vectorized = TRUE, approximate = TRUE, max_evals = 60, checkpoint = job
      ))$mean
    }
  )
  expect_identical(again, means)
  expect_identical(files_in(folder), before)
})

test_that("maps reach their files whole or not at all", {
  folder <- withr::local_tempdir()
  path <- function(name) file.path(folder, name)
  layers <- c("mean_lai", "misfit")
  for (large in c(FALSE, TRUE)) {
    batch <- invert_image(sparse_image(), large = large)
    write <- function(names, ...) terra::rast(batch, layers, path(names), ...)
    maps <- write(paste0(layers, large, ".tif"))
    expect_named(maps, layers)
    expect_equal(terra::values(maps)[, 1], batch$mean[, 1], tolerance = 1e-6)
    expect_length(unique(terra::sources(maps)), 2)
  }
  expect_error(write(c("a.tif", "b.tif", "c.tif")), "each of the 2 layers")
  expect_named(write("two files.grd"), layers)
  expect_error(write("two files.grd"), "`overwrite = TRUE`")
  if ("netCDF" %in% terra::gdal(drivers = TRUE)$name) {
    said <- capture_warnings(maps <- write("maps.nc"))
    expect_match(said, "keeps no names", all = FALSE)
    expect_named(maps, layers)
  }

  before <- files_in(folder)
  blocks <- 0
  local_trace("map_values", function() {
    blocks <<- blocks + 1
    if (blocks %in% c(2, 4)) {
      signalCondition(structure(list(), class = c("interrupt", "condition")))
    }
  })
  for (name in c("new.tif", "two files.grd")) {
    expect_null(tryCatch(write(name, TRUE), interrupt = function(e) NULL))
    expect_identical(files_in(folder), before)
  }
  expect_named(write("new.tif"), layers)
})
