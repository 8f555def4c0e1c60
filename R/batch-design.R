# The design of a batch, and the forward emulator that is fitted to its runs.

# The emulator must be this good, relative to the spread of the outputs, before
# its modes are taken for all the modes that there are.
trusted_error <- 0.1

design_rules <- list(
  # The first design has this many runs, more for each input, and one for each
  # observation, up to a size past which runs at the posteriors teach more.
  least = 16, per_axis = 8, ample = 400,
  # It may take this share of the budget. A scene needs few runs after it.
  share = 0.2, scene_share = 0.5,
  # The default emulator holds no more runs than this.
  most = 1200,
  # Once the emulator is trusted, the design has at most this many runs for each
  # input and for each observation: few observations cannot repay a large one.
  trusted_per_axis = 60, trusted_per_observation = 20,
  # Growth by less than this factor is not worth a refit.
  least_growth = 1.2,
  # An error this small, against the outputs' spread or in noise levels, leaves
  # nothing for a design to improve.
  exact = 0.002, precise = 0.1
)

# The design doubles until the emulator is good, or has had its share.
design_wanted <- function(sampler, control) {
  store <- sampler$store
  size <- store$n_design
  d <- ncol(store$x)
  many <- length(sampler$solvable)
  if (all(store$failed) && size > 0L) {
    return(size)
  }
  first <- min(
    design_rules$least + design_rules$per_axis * d + many, design_rules$ample
  )
  share <- design_rules[[if (sampler$approximate) "scene_share" else "share"]]
  fitted <- sampler$fitted
  most <- min(
    share * control$max_evals, design_rules$most,
    if (isTRUE(fitted$relative_error < trusted_error / 2)) {
      design_rules$trusted_per_axis * d +
        design_rules$trusted_per_observation * many
    }
  )
  if (size == 0L) {
    max(ceiling(min(first, control$max_evals / 3)), NROW(sampler$init))
  } else if (nrow(store$x) > size && size >= first / 4) {
    0L
  } else if (is_designed(sampler) || most < design_rules$least_growth * size) {
    0L
  } else {
    floor(min(size, most - size))
  }
}

# Once no mode can hide, an error well within the noise is good enough, and past
# a few hundred runs, those where the posteriors are teach more.
is_designed <- function(sampler) {
  error <- sampler$fitted$relative_error
  error < design_rules$exact || (error < trusted_error / 4 &&
    (is_precise(sampler) || sampler$store$n_design >= design_rules$ample))
}

is_precise <- function(sampler) {
  has_known_level(sampler$data) &&
    isTRUE(sampler$fitted$error < design_rules$precise)
}

queue_design <- function(sampler, n, control) {
  size <- nrow(sampler$store$x)
  covariates <- sampler$data$covariates
  space <- sampler$space
  fresh <- size + seq_len(n)
  points <- prior_starts(space, control$seed, size + n)
  points <- points[fresh, seq_len(sampler$d), drop = FALSE]
  given <- seq_len(min(NROW(sampler$init), n))
  if (length(given) > 0L) points[given, ] <- sampler$init[given, ]
  if (!is.null(covariates)) {
    # The further axes of the same sequence.
    width <- length(space$names)
    spread <- cpp_sobol(size + n, width + ncol(covariates), control$seed)
    spread <- spread[fresh, -seq_len(width), drop = FALSE]
    points <- cbind(points, nearest_covariates(sampler, spread))
  }
  sampler$init <- NULL
  sampler$queue <- list(points = unname(points), n_told = 0L)
  sampler
}

# The model runs only at covariates that were observed, which may be whole
# numbers or go together. Each is the nearest to a point of the unit cube.
nearest_covariates <- function(sampler, spread) {
  all <- sampler$data$covariates[sampler$solvable, , drop = FALSE]
  rows <- c(scattered(nrow(all), 1024L), extreme_rows(all))
  seen <- scale_covariates(all[rows, , drop = FALSE], sampler$ranges)
  all[rows[nearest_rows(spread, seen)], , drop = FALSE]
}

# Fits the emulator to the runs so far. Its kernel is tuned whenever they have
# doubled. `error` is the length of its leave-one-out error in noise levels.
refit_forward <- function(sampler, control) {
  store <- sampler$store
  n <- nrow(store$x)
  if (all(store$failed) || identical(sampler$fitted$n, n)) {
    return(sampler)
  }
  tune <- n >= 2 * (sampler$n_tuned %||% 0)
  fitted <- cpp_invert_forward(emulator_runs(sampler), tune, control$threads)
  if (tune) sampler$n_tuned <- n
  observed <- colSums(!is.na(sampler$data$y)) > 0L
  whiten <- band_whitener(sampler$data$noise, observed)
  white <- whiten(store$basis * store$scale)
  fitted$error <- sqrt(max(sum((white %*% fitted$error_moments) * white), 0))
  fitted$n <- n
  sampler[c("kernel", "fitted")] <- list(fitted$kernel, fitted)
  sampler
}
