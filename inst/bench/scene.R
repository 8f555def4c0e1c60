# A Sentinel-2 job, with true values from the prior. Needs ccrtm and terra, and
# `real` needs the public data in the folder RADISR_DATA.
#
#   Rscript inst/bench/scene.R [accuracy] [evidence] [real] [maps=<png file>]
#   Rscript inst/bench/scene.R evidence draws=<for each reference>
#   Rscript inst/bench/scene.R speed
#   Rscript inst/bench/scene.R files pixels=1e6
#
# `speed` and `files` are timed, so run them alone, and `files` once for each
# number of pixels.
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
if (wanted("real") && nzchar(Sys.getenv("RADISR_DATA"))) {
  read <- function(name) {
    terra::rast(file.path(Sys.getenv("RADISR_DATA"), "sentinel2", name))
  }
  image <- read("boa.tif") / 1e4
  names(image) <- paste0("B", c(1:9, 11, 12))
  classes <- terra::values(terra::resample(read("scl.tif"), image, "near"))
  batch <- invert(image[[-c(1, 9)]], approximate = TRUE)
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

# The scene's time includes its model runs, its emulator and its own table. The
# look-up table's is only that of weighing its rows.
if ("speed" %in% words) {
  set.seed(seed + 3)
  y <- simulate_pixels(1e5)$y
  table <- weighted_table(s2_prior(1e5))
  times <- rbind(
    table = system.time(table_means(table, y[1:2000, ])) / 2000,
    scene = system.time(invert(y, approximate = TRUE)) / 1e5
  )
  save_table(data.frame(
    method = c("table of 100,000 rows", "scene of 100,000 pixels"),
    threads = c(1, threads), microseconds = 1e6 * times[, 3],
    cpu_microseconds = 1e6 * rowSums(times[, 1:2]),
    speed = times[1, 3] / times[, 3]
  ), "scene-speed")
}

if ("files" %in% words) {
  set.seed(seed + 4)
  pixels <- setting("pixels", 1e5)
  path <- tempfile(c("in", "out", "job"), fileext = c(".tif", ".tif", ""))
  image <- terra::rast(
    nrows = pixels / 1000, ncols = 1000, nlyrs = 10, names = names(s2_bands)
  )
  terra::writeStart(image, path[1], progress = 0)
  for (row in seq(1, nrow(image), by = 20)) {
    terra::writeValues(image, simulate_pixels(2e4)$y, row, 20)
  }
  image <- terra::writeStop(image)
  time <- system.time({
    batch <- invert(image, approximate = TRUE, checkpoint = path[3])
    terra::rast(batch, filename = path[2])
  })
  results <- "inst/bench/results/scene-files.csv"
  kept <- if (file.exists(results)) read.csv(results)
  save_table(rbind(kept[kept$pixels != pixels, ], data.frame(
    pixels, threads, model_runs = batch$n_evals, seconds = time[[3]],
    cpu_seconds = sum(time[1:2]), peak_megabytes = peak_megabytes()
  )), "scene-files")
}
