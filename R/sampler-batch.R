# The sampler of radis_invert() for many observations. It runs a design over the
# prior, and then rounds of draws from the emulated posteriors: a few for every
# observation (R/batch-draws.R), or in a scene for a sample (R/scene-checks.R).
#
# Its `space` has the `d` axes of the parameters, and last ones for the noise's
# unknowns. The model's points have those `d`, and then the covariates.

invert_sampler <- function(data, space, d, emulator, approximate, store, init) {
  ranges <- if (!is.null(data$covariates)) {
    known <- store$x[, -seq_len(d), drop = FALSE]
    apply(rbind(data$covariates, known), 2L, range, na.rm = TRUE)
  }
  width <- ncol(store$x)
  structure(
    list(
      data = data, space = space, d = d, emulator = emulator,
      approximate = approximate, store = store, init = init, ranges = ranges,
      solvable = which(has_data(data$y)),
      prior = tabulated_prior(space, data$noise, d),
      kernel = list(
        kernel = 0,
        bounded = c(is.finite(space$lower[seq_len(d)]), rep(TRUE, width - d)),
        theta = numeric(2L * width + 1L)
      ),
      problems = if (!approximate) rep(list(list()), nrow(data$y)),
      round = 0L
    ),
    class = "invert_sampler"
  )
}

#' @export
sampler_ask.invert_sampler <- function(sampler, control) {
  sampler[c("points", "stop_reason")] <- NULL
  left <- control$max_evals - control$n_evals
  if (is.null(sampler$queue) && left > 0L) {
    sampler <- plan_runs(sampler, control, left)
  }
  queue <- sampler$queue
  # A batch's outputs are held whole, so it is kept to some tens of megabytes.
  n <- min(
    NROW(queue$points) - (queue$n_told %||% 0L), left, control$batch_size,
    max(4e6 %/% ncol(sampler$data$y), 64)
  )
  if (n > 0L) {
    sampler$points <- queue$points[queue$n_told + seq_len(n), , drop = FALSE]
  } else {
    done <- if (sampler$approximate) is_checked(sampler, control) else left > 0L
    sampler$stop_reason <- if (done) "tol" else "max_evals"
  }
  sampler
}

plan_runs <- function(sampler, control, left) {
  if (sampler$round == 0L) {
    sampler <- refit_forward(sampler, control)
    n <- min(design_wanted(sampler, control), left)
    if (n > 0L) {
      return(queue_design(sampler, n, control))
    }
  }
  if (all(sampler$store$failed)) {
    sampler
  } else if (sampler$approximate) {
    plan_checks(sampler, control, left)
  } else {
    plan_draws(sampler, control, left)
  }
}

# Queues working points `u` of the observations `owner`. A point that comes up
# twice is run once. `about` is for the end of the round.
queue_draws <- function(sampler, u, owner, about) {
  sampler$round <- sampler$round + 1L
  points <- unname(cbind(
    u[, seq_len(sampler$d), drop = FALSE],
    sampler$data$covariates[owner, , drop = FALSE]
  ))
  keys <- point_keys(scale_covariates(points, sampler$ranges))
  sampler$queue <- list(
    points = points[!duplicated(keys), , drop = FALSE], n_told = 0L,
    first = nrow(sampler$store$x), u = u, owner = owner, about = about,
    index = match(keys, unique(keys)), values = rep(NA_real_, nrow(u))
  )
  sampler
}

# The log likelihood of each row of `outputs`, for the observation `owner`.
owners_log_likelihood <- function(sampler, owner, outputs, u) {
  data <- sampler$data
  if (!has_any_noise(data)) {
    level <- noise_level(sampler$space, data$noise, u)
    return(
      block_log_likelihood(data$noise, data_rows(data, owner), outputs, level)
    )
  }
  unsplit(lapply(split(seq_along(owner), owner), function(rows) {
    member_log_likelihood(
      sampler, owner[rows[1L]], t(outputs[rows, , drop = FALSE]),
      u[rows, , drop = FALSE], TRUE
    )
  }), owner)
}

# Values with no queue, as from the batch that waited in an older release, only
# join the store.
#' @export
sampler_tell.invert_sampler <- function(sampler, points, values, control) {
  sampler$points <- NULL
  data <- sampler$data
  queue <- sampler$queue
  designing <- is.null(queue$owner) &&
    (!is.null(queue) || sampler$store$n_design == nrow(sampler$store$x))
  sampler$store <- add_runs(
    sampler$store, points, values, store_precision(data)
  )
  if (designing) sampler$store$n_design <- nrow(sampler$store$x)
  if (is.null(queue)) {
    return(sampler)
  }
  rows <- queue$index - queue$n_told
  mine <- which(rows >= 1L & rows <= nrow(points))
  if (length(mine) > 0L) {
    u <- queue$u[mine, , drop = FALSE]
    outputs <- values[rows[mine], , drop = FALSE]
    likelihood <- owners_log_likelihood(sampler, queue$owner[mine], outputs, u)
    queue$values[mine] <- likelihood + log_prior_at(sampler$space, u)
  }
  queue$n_told <- queue$n_told + nrow(points)
  finished <- queue$n_told == nrow(queue$points)
  sampler$queue <- if (!finished) queue
  if (!finished || is.null(queue$owner)) {
    sampler
  } else if (sampler$approximate) {
    end_check(sampler, queue)
  } else {
    end_draws(sampler, queue, control)
  }
}

#' @export
sampler_design.invert_sampler <- function(sampler) 2L

#' @export
sampler_ledger.invert_sampler <- function(sampler) {
  keep_fields(sampler, c(
    "data", "space", "d", "emulator", "approximate", "store", "init",
    "problems", "folder"
  ))
}

#' @export
sampler_rebuild.invert_sampler <- function(sampler, run) {
  fresh <- invert_sampler(
    sampler$data, sampler$space, sampler$d, sampler$emulator,
    sampler$approximate, sampler$store, sampler[["init"]]
  )
  if (!sampler$approximate) {
    fresh$problems <- lapply(sampler$problems, member_from_format_1)
  }
  fresh$folder <- sampler$folder
  fresh
}
