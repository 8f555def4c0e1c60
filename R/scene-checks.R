# The model runs of a scene, after its design. A check runs the model at a few
# draws from the posteriors of a sample of pixels. If the emulator errs there,
# it learns from one draw for each of many pixels, and is checked on new ones.
# The maps come from the emulator of the last check, which has not seen that
# check.

# The standard deviation of the log likelihood's error over a posterior bounds
# how far, in posterior standard deviations, that error can move a mean. Below
# the first, the maps' errors grow by at most 3%; above the second we warn.
good_scene_error <- 0.25
poor_scene_error <- 0.5

# A check has four draws or more for each pixel, since it measures their spread.
# A round that teaches is twice as large, and the default budget allows a few.
check_pixels <- 64L
check_runs <- 256L
learning_runs <- 512L
most_scene_runs <- 3000L

is_checked <- function(sampler, control) {
  check <- sampler$check
  !is.null(check) && (check$n_pixels == 0L ||
    (check$error <= good_scene_error && control$tol > 0))
}

# Whether the next round is to learn or to check, and its pixels and their runs.
# There is always enough left for a check after learning.
next_round <- function(sampler, left) {
  many <- length(sampler$solvable)
  each <- min(max(check_runs %/% many, 4L), 8L)
  reserved <- min(each * many, check_runs)
  # An emulator whose own estimate of its error is large would fail a check.
  doubted <- all(
    sampler$round == 0L, left >= 2L * reserved,
    is.null(sampler$data$noise$prior),
    sampler$fitted$error > 2 * good_scene_error
  )
  if (doubted || !is.null(sampler$check)) {
    n <- min(learning_runs, 2L * reserved, left - reserved)
    each <- max(n %/% many, 1L)
    return(list(learning = TRUE, each = each, n_pixels = min(n %/% each, many)))
  }
  each <- min(each, left)
  n_pixels <- if (each > 1L) min(many, check_pixels, left %/% each) else 0L
  list(learning = FALSE, each = each, n_pixels = n_pixels)
}

plan_checks <- function(sampler, control, left) {
  round <- next_round(sampler, left)
  if (is_checked(sampler, control) || round$n_pixels < 1L) {
    return(sampler)
  }
  many <- length(sampler$solvable)
  each <- round$each
  sampler <- refit_forward(sampler, control)
  # Misfits get no runs, so there are candidates to spare.
  wanted <- max(round$n_pixels, 1.5 * check_pixels)
  rows <- sampler$solvable[scattered(many, wanted, nrow(sampler$store$x))]
  found <- solve_rows(
    local_engine(sampler, control), data_rows(sampler$data, rows),
    ess = if (round$learning) 4 else 30, draws = each,
    salt = nrow(sampler$store$x)
  )
  fitting <- utils::head(which(!found$misfit), round$n_pixels)
  if (length(fitting) == 0L) {
    sampler$check <- scene_check(matrix(0, each, 0L))
    return(sampler)
  }
  draws <- found$draws[fitting]
  queue_draws(
    sampler, do.call(rbind, lapply(draws, `[[`, "points")),
    rep(rows[fitting], each = each),
    if (!round$learning) do.call(cbind, lapply(draws, `[[`, "emulated"))
  )
}

end_check <- function(sampler, queue) {
  emulated <- queue$about
  sampler$check <- if (!is.null(emulated)) scene_check(queue$values - emulated)
  sampler
}

# `gaps` has a column for each pixel, of the true log density less the emulated.
# A draw at which the model fails counts as an error of 1.
scene_check <- function(gaps) {
  n <- ncol(gaps)
  gaps[!is.finite(gaps)] <- NA
  offsets <- colMeans(gaps, na.rm = TRUE)
  squares <- t(t(gaps) - offsets)^2 * nrow(gaps) / max(nrow(gaps) - 1, 1)
  squares[is.na(squares)] <- 1
  list(
    n_pixels = n, n_runs = length(gaps), error = sqrt(mean(squares)),
    worst_error = if (n > 0L) sqrt(max(colMeans(squares))) else NaN,
    log_z_error = sqrt(mean(offsets^2, na.rm = TRUE))
  )
}

describe_check <- function(check) {
  if (is.null(check) || check$n_pixels == 0L) {
    return("Not checked against the model.")
  }
  sprintf(
    paste(
      "Checked against the model on %s of them: the approximation moves a mean",
      "by at most about %.2g posterior sd (worst: %.2g), and log Z by %.2g."
    ),
    format_count(check$n_pixels), check$error, check$worst_error,
    check$log_z_error
  )
}
