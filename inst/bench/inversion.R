# The paper's PROSAIL experiment, and measured leaves. Needs ccrtm; `model` and
# `leaves` need the public data in the folder RADISR_DATA.
#
#   Rscript inst/bench/inversion.R [model] [coverage] [leaves]
#   Rscript inst/bench/inversion.R image [old=<library with radisr 0.1.0>]
#
# `image` is timed, so run it alone. Without `old`, it keeps the last figures
# of 0.1.0.
source("inst/bench/common.R")
source("inst/bench/prosail.R")

folder <- Sys.getenv("RADISR_DATA")

threads <- setting("threads", 2)

# The default mode gets a hundredth of the paper's runs.
invert_image <- function(y, approximate = FALSE) {
  suppressWarnings(radis_invert(
    prosail, y, 1, leaf_lower, leaf_upper,
    max_evals = if (!approximate) 47000, approximate = approximate,
    threads = threads, seed = setting("seed", 11)
  ))
}

timed_image <- function(y, approximate = FALSE) {
  time <- system.time(batch <- invert_image(y, approximate))
  list(
    map = batch$map, mean = batch$mean, cost = data.frame(
      model_runs = batch$n_evals, seconds = time[[3]],
      cpu_seconds = sum(time[1:2]), reliable = mean(batch$reliable)
    )
  )
}

if (wanted("model") && nzchar(folder)) {
  save_table(as.data.frame(t(check_prosail(folder))), "inversion-model")
}

# Least squares on the true model, started at the true values.
optimum <- function(y, start) {
  width <- leaf_upper - leaf_lower
  misfit <- function(u) sum((prosail(leaf_lower + width * u) - y)^2) / 2
  found <- nlminb((start - leaf_lower) / width, misfit, lower = 1e-9, upper = 1)
  leaf_lower + width * found$par
}

if (wanted("image")) {
  set.seed(setting("seed", 11))
  truth <- digit_image()
  y <- observe(truth)
  if (packageVersion("radisr") == "0.1.0") {
    saveRDS(timed_image(y), setting("to", NULL))
    quit()
  }
  found <- list(scene = timed_image(y, TRUE), default = timed_image(y))
  if (!is.null(setting("old", NULL))) {
    path <- tempfile()
    libraries <- c(setting("old", NULL), .libPaths())
    Sys.setenv(R_LIBS = paste(libraries, collapse = .Platform$path.sep))
    system2(
      "Rscript", c("inst/bench/inversion.R image", words, paste0("to=", path))
    )
    found[["default of 0.1.0"]] <- readRDS(path)
  }
  error <- function(x, rows = 1:784) colMeans(abs(x - truth[rows, ]))
  some <- sort(sample.int(784, 50))
  optima <- over_seeds(50, function(i) optimum(y[some[i], ], truth[some[i], ]))
  # Prior sampling gets the paper's 6,000 runs, which all the pixels share.
  draws <- prior_image(6000)
  outputs <- apply(draws, 1, prosail)
  best <- draws[
    max.col(t(t(2 * y %*% outputs) - colSums(outputs^2)), "first"),
  ]
  save_table(data.frame(
    parameter = colnames(truth), scene = error(found$scene$map),
    scene_mean = error(found$scene$mean),
    over_optimiser = error(found$scene$map[some, ], some) / error(optima, some),
    prior_sampling = error(best),
    paper = c(0.2641, 3.1535, 2.9667, 0.0428, 0.0011, 0.0006)
  ), "inversion-image")
  costs <- stack_rows(found, function(mode, run) {
    ratios <- c(
      error(found$scene$map) / error(run$map),
      error(found$scene$mean) / error(run$mean)
    )
    data.frame(mode, run$cost, worst_error_ratio = max(ratios))
  })
  kept <- if (length(found) < 3) read.csv(
    "inst/bench/results/inversion-cost.csv"
  )
  save_table(rbind(costs, kept[!kept$mode %in% costs$mode, ]), "inversion-cost")
}

if (wanted("coverage")) {
  set.seed(setting("seed", 11) + 1)
  truth <- prior_image(784)
  y <- observe(truth)
  modes <- c(scene = TRUE, default = FALSE)
  save_table(stack_rows(modes, function(mode, approximate) {
    batch <- invert_image(y, approximate)
    covered <- colMeans(batch$q5 <= truth & truth <= batch$q95)
    data.frame(
      mode, t(covered),
      model_runs = batch$n_evals, reliable = mean(batch$reliable),
      misfits = sum(batch$misfit)
    )
  }), "inversion-coverage")
}

# The ANGERS leaves of Jacquemoud, Bidel, Francois and Pavan, 2003.
if (wanted("leaves") && nzchar(folder)) {
  read <- function(name) read.csv(file.path(folder, "angers", name))
  spectrum <- function(name) {
    table <- read(name)
    t(table[match(400:2500, table$wavelength), -1])
  }
  y <- cbind(spectrum("reflectance.csv"), spectrum("transmittance.csv"))
  chemistry <- read("chemistry.csv")
  # The leaf model gives NaN where a leaf is nearly opaque.
  batch <- radis_invert(
    function(x) c(leaf(x)), y[chemistry$id, ], prior_lognormal(log(0.02), 1),
    leaf_lower,
    replace(leaf_upper, c("N", "Cab", "Car", "Cm"), c(4, 130, 35, 0.04)),
    max_evals = 4000, threads = threads, on_error = "reject", seed = 1
  )
  measured <- setNames(chemistry[4:7], c("Cab", "Car", "Cw", "Cm"))
  save_table(stack_rows(measured, function(name, values) {
    found <- batch$mean[, name]
    data.frame(
      parameter = name, measured_mean = mean(values),
      retrieved_mean = mean(found), rmse = rms(found - values),
      correlation = cor(found, values), posterior_sd = mean(batch$sd[, name]),
      noise = mean(batch$mean[, "sigma"]), reliable = sum(batch$reliable),
      misfits = sum(batch$misfit)
    )
  }), "inversion-leaves")
}
