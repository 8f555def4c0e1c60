# A Sentinel-2 job, with true values from the prior. Needs ccrtm and terra, and
# `real` needs the public data in the folder RADISR_DATA.
#
#   Rscript inst/bench/scene.R [accuracy] [evidence] [real] [maps=<png file>]
#   Rscript inst/bench/scene.R evidence draws=<for each reference>
#   Rscript inst/bench/scene.R reading
#   Rscript inst/bench/scene.R speed threads=1 [pixels=1e7]
#
# `reading` and `speed` measure processor time, and run only if they are named.
# `speed` needs about 900 bytes of temporary files for each of its `pixels`.
source("inst/bench/common.R")
source("inst/bench/sentinel.R")

threads <- setting("threads", 2)
seed <- setting("seed", 11)
invert <- function(y, ...) s2_invert(y, ..., threads = threads, seed = seed)

simulate_pixels <- function(n, sun = NULL) {
  truth <- s2_prior(n)
  list(truth = truth, y = s2_observe(s2_outputs(cbind(truth, sun))))
}

covered <- function(batch, truth) {
  limits <- confint(batch, level = 0.9)
  colMeans(limits[, , 1] <= truth & truth <= limits[, , 2])
}

if (wanted("accuracy") || wanted("evidence")) {
  set.seed(seed)
  stopifnot(check_sentinel(s2_prior(5)) < 1e-4)
  million <- weighted_table(s2_prior(1e6))
}

# The table sees 2,000 of the pixels. The same number then have their own suns.
if (wanted("accuracy")) {
  set.seed(seed + 1)
  pixels <- simulate_pixels(30000)
  batch <- invert(pixels$y, approximate = TRUE)
  some <- 1:2000
  rmse <- function(means) apply(means - pixels$truth[some, ], 2, rms)
  reference <- rmse(table_means(million, pixels$y[some, ]))
  sun <- runif(2000, 20, 60)
  lit <- simulate_pixels(2000, sun)
  sunny <- invert(lit$y, covariates = data.frame(sun), approximate = TRUE)
  save_table(data.frame(
    parameter = names(s2_lower), rmse = rmse(batch$mean[some, ]),
    over_table = rmse(batch$mean[some, ]) / reference,
    covered = covered(batch, pixels$truth),
    covered_with_sun = covered(sunny, lit$truth)
  ), "scene-accuracy")
  save_table(stack_rows(list(
    fixed = batch, "20 to 60" = sunny
  ), function(sun, b) {
    data.frame(
      sun, pixels = length(b$misfit), model_runs = b$n_evals,
      check_error = b$check$error, misfits = sum(b$misfit)
    )
  }), "scene-runs")
}

if (wanted("evidence")) {
  set.seed(seed + 2)
  y <- simulate_pixels(200)$y
  time <- system.time(batch <- suppressWarnings(invert(y)))
  brute <- over_seeds(200, function(i) {
    set.seed(seed + 100 + i)
    brute_log_z(million, y[i, ], setting("draws", 5e4))
  })
  gaps <- (batch$log_z - brute[, "log_z"])[batch$reliable]
  own <- batch$log_z_se[batch$reliable]
  both <- sqrt(own^2 + brute[batch$reliable, "se"]^2)
  save_table(data.frame(
    runs_a_pixel = batch$n_evals / 200,
    cpu_seconds_a_pixel = sum(time[1:2]) / 200,
    reliable = mean(batch$reliable), median_se = median(own),
    brute_se = median(brute[, "se"]), mean_gap = mean(gaps),
    within_2_se = mean(abs(gaps) < 2 * both),
    within_2_own_se = mean(abs(gaps) < 2 * own)
  ), "scene-evidence")
}

# Lake Barbellino, 23 July 2019: Copernicus Sentinel data, from the sen2r
# package of Ranghetti and others. Its classes 4 and 6 are vegetation and water.
real_raster <- function(name) {
  terra::rast(file.path(Sys.getenv("RADISR_DATA"), "sentinel2", name))
}

real_image <- function() {
  image <- real_raster("boa.tif") / 1e4
  names(image) <- paste0("B", c(1:9, 11, 12))
  image[[-c(1, 9)]]
}

if (wanted("real") && nzchar(Sys.getenv("RADISR_DATA"))) {
  image <- real_image()
  classes <- terra::resample(real_raster("scl.tif"), image, "near")
  classes <- terra::values(classes)
  batch <- invert(image, approximate = TRUE)
  save_table(stack_rows(c(water = 6, vegetation = 4), function(class, code) {
    data.frame(
      class, pixels = sum(classes == code),
      misfits = mean(batch$misfit[classes == code]),
      median_chi_square = median(batch$chi_square[classes == code])
    )
  }), "scene-real")
  if (!is.null(setting("maps", NULL))) {
    png(setting("maps", NULL), 900, 1100)
    plot(batch)
    dev.off()
  }
}

processor_seconds <- function(code) sum(system.time(code)[1:2])

# A GeoTIFF as wide as a Sentinel-2 tile, in tiles of compressed integers. Each
# pixel is one of 100,000 canopies, with noise of its own. A fork makes it, so
# that it does not count towards this process's memory.
tile_width <- 10980
tiled_file <- function(pixels) {
  file <- tempfile(fileext = ".tif")
  parallel::mccollect(parallel::mcparallel(mc.set.seed = FALSE, {
    outputs <- s2_outputs(s2_prior(1e5))
    image <- terra::rast(
      nrows = ceiling(pixels / tile_width), ncols = tile_width, nlyrs = 10,
      names = names(s2_bands)
    )
    terra::writeStart(image, file, datatype = "INT2S", progress = 0, gdal = c(
      "TILED=YES", "BLOCKXSIZE=512", "BLOCKYSIZE=512", "COMPRESS=DEFLATE"
    ))
    for (row in seq_len(nrow(image))) {
      y <- s2_observe(outputs[sample.int(1e5, tile_width), ])
      terra::writeValues(image, round(1e4 * y), row, 1)
    }
    terra::ncell(terra::writeStop(image))
  }))
  file
}

reflectance <- function(file) {
  image <- setNames(terra::rast(file), names(s2_bands))
  terra::scoff(image) <- cbind(rep(1e-4, 10), 0)
  image
}

# All that a job does with its raster before the first model run, the copy
# included, against terra::values().
if ("reading" %in% words) {
  set.seed(seed + 4)
  files <- c(GeoTIFF = tiled_file(1.4e6))
  files["JPEG 2000"] <- tempfile(fileext = ".jp2")
  terra::writeRaster(
    terra::rast(files[1]), files[2],
    filetype = "JP2OpenJPEG", datatype = "INT2S",
    gdal = c("REVERSIBLE=YES", "QUALITY=100")
  )
  request <- radisr:::noise_request(NULL, s2_noise)
  save_table(stack_rows(files, function(format, file) {
    image <- reflectance(file)
    home <- radisr:::scene_home(list())
    ours <- processor_seconds(radisr:::stage_raster(image, request, NULL, home))
    theirs <- processor_seconds(terra::values(image))
    data.frame(format, pixels = terra::ncell(image), over_terra = ours / theirs)
  }), "scene-reading")
}

# A scene's time includes its model runs, its emulator and its own table. The
# look-up table's is only that of weighing its rows.
if ("speed" %in% words) {
  set.seed(seed + 3)
  timed <- function(job, pixels, code) {
    row <- data.frame(
      job, pixels, cpu_microseconds = 1e6 * processor_seconds(code) / pixels,
      peak_megabytes = peak_megabytes()
    )
    print(row)
  }
  y <- simulate_pixels(1e5)$y
  table <- weighted_table(s2_prior(1e5))
  real <- terra::values(real_image())
  real <- real[rep_len(seq_len(nrow(real)), 3e4), ]
  rows <- rbind(
    timed("table of 100,000 rows", 1000, table_means(table, y[1:1000, ])),
    timed("simulated, in memory", 1e5, invert(y, approximate = TRUE)),
    timed("real, in memory", 3e4, invert(real, approximate = TRUE))
  )
  if (setting("pixels", 0) > 0) {
    image <- reflectance(tiled_file(setting("pixels", 0)))
    rows <- rbind(rows, timed("simulated, file to file", terra::ncell(image), {
      batch <- invert(image, approximate = TRUE, checkpoint = tempfile())
      print(batch)
      terra::rast(batch, filename = tempfile(fileext = ".tif"))
    }))
  }
  save_table(rows, "scene-speed")
}
