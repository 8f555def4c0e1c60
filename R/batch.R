#' Fit one model to many subjects, curves or samples
#'
#' Give [radis_invert()] several data sets, such as the subjects of a trial, the
#' growth curves of a plate or the samples of an assay, and it fits the model to
#' each. Each is called an *observation*, and the result is a
#' [batch][radis_batch]. The fits are independent: they share a model and a
#' prior, but no parameter. They also share one fast approximation of the model,
#' the *emulator*, so that a run made for one serves all.
#'
#' Each observation gets a few dozen runs of the model, at draws from its
#' approximate posterior. They give its log Z with a standard error, and say
#' whether it is `reliable`, by the same rules as for [radis()]. A few more runs
#' test the ends of its tails. Spreads and quantiles then come from the
#' emulator, as far out as it was tested. This suits up to some thousands of
#' observations. For more, or for an image, see [radis_scenes].
#'
#' # The data
#'
#' `y` is a matrix or data frame with a row for each observation, and a column
#' for each output of the model, such as each time of measurement. Row names
#' name the fits. An `NA` is a missing value, and a row of them gives `NA`. If
#' the columns of `y` have the names of the outputs or of the noise's settings,
#' they are matched by name.
#'
#' For a long table, with a row for each measurement and perhaps other times for
#' each subject, name the subject's column as `each`. See [radis_tables], which
#' also shows how subjects can share parameters.
#'
#' `covariates` are known inputs that differ by observation, such as a dose: a
#' data frame with a row for each, or names of columns of `y`. They follow the
#' parameters in the `x` that `forward` gets, which runs only at values that
#' were observed. An observation with an `NA` among them is left out.
#'
#' # The noise
#'
#' A batch takes `sigma` or any of the [noise_models], and each observation has
#' its own unknowns. A setting that differs by observation is a matrix like `y`,
#' or with one column. A square `sigma` is a covariance. [noise_custom()] gets
#' one observation at a time, and uses one thread.
#'
#' # Misfits
#'
#' An observation is a `misfit` as [one alone][radis_invert] is, after allowing
#' for the emulator's error. An unknown noise counts as at most its prior's
#' 99.9% quantile. A misfit gets no further runs and is never `reliable`. Its
#' estimates are kept, but mean little. That an observation fits does not show
#' that the model is right for it.
#'
#' # Long outputs
#'
#' A run with more than 40 outputs is stored as scores on at most 200
#' orthonormal components, to within 0.03 standard deviations of the noise and a
#' ten-thousandth of the outputs' spread where those suffice. A draw's
#' likelihood is still computed from the model's whole output.
#'
#' @seealso [radis_batch] for the result, [plot.radis_batch()], and
#'   [compare_models()] to choose a model for each observation.
#' @examples
#' # A growth curve for each of five trees
#' ages <- unique(Orange$age)
#' girth <- function(x) x[["top"]] / (1 + exp((x[["middle"]] - ages) / 350))
#' trees <- do.call(rbind, split(Orange$circumference, Orange$Tree))
#' batch <- radis_invert(
#'   girth, trees, 8, c(top = 100, middle = 400), c(300, 1000),
#'   seed = 1
#' )
#' summary(batch)[c("mean_top", "sd_top", "log_z", "reliable")]
#' batch[["3"]]
#' @name radis_batches
NULL

#' Invert every pixel of an image
#'
#' With `approximate = TRUE`, [radis_invert()] takes each pixel's posterior from
#' the emulator alone, and checks a sample of pixels against the model. Such a
#' *scene* is a [batch][radis_batches] whose observations are pixels and whose
#' outputs are bands, with the same rules for gaps, covariates and misfits. Any
#' other batch that is too large for runs at each observation can be solved so.
#'
#' # Method and check
#'
#' A scene takes at most 3,000 runs by default, however many the pixels, and
#' keeps only summaries of the emulated posteriors, which are never called
#' `reliable`. A broad posterior is read from a large table of emulated outputs;
#' any other is climbed and sampled, at some tens of times the cost. So are all
#' of them if there is an unknown noise level, a joint prior, a covariate with a
#' large effect, or outputs with more than 40 components.
#'
#' A scene runs the model at draws for a sample of up to 64 pixels, and reports
#' what it found as `check`. Its `error` is the standard deviation, over a
#' posterior, of the emulator's error in the log likelihood, as a root mean
#' square over the pixels. That bounds how many posterior standard deviations
#' the error moves a mean. `worst_error` is the largest, and `log_z_error` is
#' the typical error in log Z. The emulator learns until `error` is below 0.25,
#' or with `tol = 0` until the budget is spent. Above 0.5 you get a warning.
#' `max_time` limits the model runs, and not the solving of the pixels.
#'
#' # The image and its noise
#'
#' `y` is a `SpatRaster` of the terra package, an array of rows by columns by
#' bands, or a table with a row for each pixel. A pixel with no band gives `NA`,
#' so mask with [terra::mask()]. `covariates`, such as a sun angle, may be a
#' raster or array on the grid of `y`, and in its coordinate system.
#'
#' A scene takes only normal noise: `sigma`, or [noise_normal()] with `relative`
#' or with one `phi`. Only `sigma` or `sd` can be a prior. They can also be an
#' array or a raster like `y`, or with one band.
#'
#' # Maps and large rasters
#'
#' `terra::rast(batch)` gives maps on the grid of `y`, with a layer for each
#' column of `summary(batch)`. It also takes `layers`, the names of those to
#' keep; `filename`, `overwrite` and the other options of
#' [terra::writeRaster()]; and `dim`, as for [plot.radis_batch()].
#' `filename` may have a file for each layer, and each appears only once it is
#' whole. A format that loses the layers' names, as NetCDF does, gets a warning.
#'
#' With a `checkpoint`, a scene of more than one block (16,384 pixels) keeps
#' each solved block in the folder `<checkpoint>.blocks`. The same call then
#' resumes a killed job, and repeats no model run and no block. A raster is
#' compared with the checkpoint's by its grid and its values, to single
#' precision. `workers` share the blocks if they number at least `threads`, and
#' have this version of radisr.
#'
#' A raster with more than `getOption("radisr.cells_in_memory", 2^18)` cells, or
#' fewer if it has over 64 bands, is never read whole. It is copied block by
#' block to that folder, or to a temporary one, and the results stay there, at 8
#' bytes for each band and layer of a pixel. `terra::rast()` writes them in
#' blocks, and `batch$mean` reads that one field. Such a batch outlives its
#' session only with a `checkpoint`.
#'
#' @seealso `vignette("inversion")`, which starts from a raster.
#' @examples
#' # Leaf area and the soil's brightness, from four bands of 20 by 30 pixels
#' canopy <- function(x) {
#'   gap <- exp(-x[["lai"]] * c(0.7, 0.6, 0.7, 0.3))
#'   soil <- x[["soil"]] * c(0.1, 0.15, 0.2, 0.25)
#'   gap * soil + (1 - gap) * c(0.03, 0.1, 0.03, 0.5)
#' }
#' truth <- expand.grid(lai = 1:20 / 7, soil = 0.6 + 1:30 / 40)
#' set.seed(1)
#' values <- t(apply(truth, 1, canopy)) + rnorm(2400, 0, 0.005)
#' scene <- radis_invert(
#'   canopy, array(values, c(20, 30, 4)), 0.005,
#'   lower = c(lai = 0, soil = 0.5), upper = c(6, 1.5), approximate = TRUE
#' )
#' scene
#' plot(scene)
#' @name radis_scenes
NULL

# The run and the model of radis_invert() for many observations. `call` holds
# its evaluated arguments.
plan_many <- function(call) {
  approximate <- check_flag(call$approximate, "approximate")
  emulator <- check_emulator(call$emulator)
  space <- inversion_space(call$lower, call$upper, call$prior, call$periodic)
  if (!approximate && is_large_raster(call$y)) {
    abort(
      "`y` has ", format_count(terra::ncell(call$y)), " cells, too many to ",
      "run the model for each. Use `approximate = TRUE`, or crop it."
    )
  }
  home <- call$home %||% scene_home(call)
  request <- noise_request(call[["sigma"]], call[["noise"]], approximate)
  data <- batch_data(call$y, request, call$covariates, home)
  model <- new_model(
    call$forward, call$args, call$vectorized, "forward", ncol(data$y)
  )
  inputs <- space_with_covariates(space, data$covariates)
  reused <- holds_runs(call$init)
  store <- if (reused) {
    inherit_store(call$init, inputs, model, data)
  } else {
    new_store_of_runs(length(inputs$lower), data$noise)
  }
  points <- if (!reused) init_points(call$init, space)
  sampler <- invert_sampler(
    data, space_with_noise(space, data$noise), length(space$lower), emulator,
    approximate, store, points
  )
  sampler$progress <- isTRUE(call$progress)
  blocked <- approximate && nrow(block_ranges(data)) > 1L
  if (!is.null(data$staged) || (blocked && !is.null(home$checkpoint))) {
    sampler$folder <- list(path = home$folder, key = content_key(data))
    session$folders <- replace(
      as.list(session$folders), sampler$folder$key, home$folder
    )
  }
  run <- new_run(
    inputs, sampler, call$max_evals %||% default_batch_evals(sampler),
    call$tol, call$batch_size, call$on_error, call$seed,
    settings = list(data, emulator, approximate, store$x, points)
  )
  run$layout <- band_layout(colnames(data$y), colSums(!is.na(data$y)) == 0L)
  if (!data$single) run$layout$n_rows <- n_observations(data)
  list(run = run_goals(run, call$search, call$min_ess), model = model)
}

# An observation usually needs a few dozen runs, so this leaves room for hard
# ones.
runs_per_observation <- 150

default_batch_evals <- function(sampler) {
  shared <- default_max_evals(sampler$d)
  if (sampler$approximate) {
    min(shared, most_scene_runs)
  } else {
    min(shared + runs_per_observation * nrow(sampler$data$y), max_model_runs)
  }
}
