# The emulated posteriors of a block of observations, from the solver in
# src/core/scene. Scenes keep their summaries, and other batches draw from them.

# The quantiles that a batch stores, which bound its 90% and 95% intervals.
stored_probs <- c(q2.5 = 0.025, q5 = 0.05, q95 = 0.95, q97.5 = 0.975)

# How many times its leave-one-out error the emulator may be wrong by, before an
# observation is called a misfit. One that no run has been near gets much more.
slacks <- list(usual = 2, untried = 10)

# The climbs for each observation, by `search`. One that will get model runs has
# twice as many, as a missed mode would waste those.
observation_starts <- c(local = 1, standard = 4, thorough = 16)

# The store as the core reads it, with the covariates scaled to [0, 1].
emulator_runs <- function(sampler) {
  store <- store_scores(sampler$store)
  store$x <- scale_covariates(store$x, sampler$ranges)
  list(store = store, emulator = sampler$emulator, kernel = sampler$kernel)
}

# The last columns of `x` are the covariates.
scale_covariates <- function(x, ranges) {
  for (k in seq_len(ncol(ranges) %||% 0L)) {
    j <- ncol(x) - ncol(ranges) + k
    x[, j] <- (x[, j] - ranges[1L, k]) / max(diff(ranges[, k]), 1e-300)
  }
  x
}

# With `own`, each observation's emulator will also see the runs made for it.
# The engine closes when `frame` returns, or with none when it is collected.
local_engine <- function(sampler, control, own = FALSE, table_rows = 0,
                         frame = parent.frame()) {
  setting <- scene_setting(sampler, control)
  if (own) {
    setting$runs <- emulator_runs(sampler)
  } else {
    setting$model <- sampler$fitted$model
  }
  if (table_rows > 0) {
    noise <- sampler$data$noise
    store <- sampler$store
    sd <- noise[["sd"]]
    typical <- list(
      y = t(store$centre * store$scale),
      sd = if (NROW(sd) == 1L) sd else t(noise$scale)
    )
    setting$table <- c(block_channels(sampler, typical), list(
      rows = table_rows, quantiles = tabulated_quantiles(setting$tables)
    ))
  }
  pointer <- cpp_scene_open(setting, control$threads)
  if (!is.null(frame)) on_return(frame, cpp_scene_close(pointer))
  search <- search_effort(control)
  list(
    pointer = pointer, sampler = sampler, threads = control$threads,
    n_starts = observation_starts[[search]] *
      if (own && search != "local") 2 else 1
  )
}

scene_setting <- function(sampler, control) {
  prior <- sampler$prior
  # Each observation compares itself with every start, at a cost that is high if
  # it has its own covariates, or thousands of bands that cannot be projected.
  costly <- !is.null(sampler$ranges) ||
    (by_band(sampler$data) && ncol(sampler$data$y) > most_whole_bands)
  pool <- prior$starts[seq_len(if (costly) 256L else 1024L), , drop = FALSE]
  own <- which(seq_len(ncol(pool)) > sampler$d)
  pool[, own] <- rep(prior$tables$centre[own], each = nrow(pool))
  c(prior[c("tables", "user_tables", "user_values")], list(
    pool = pool, top_level = top_level(sampler), seed = control$seed
  ))
}

# The most that an unknown noise level can plausibly be.
top_level <- function(sampler) {
  max(noise_level(sampler$space, sampler$data$noise, sampler$prior$starts))
}

# Whether the core compares the bands themselves, and not their projection.
by_band <- function(data) {
  is.null(data$noise$root) &&
    (ncol(data$y) <= most_whole_bands || !is.null(data$noise[["sd"]]) ||
      has_any_noise(data))
}

# Observations in the channels of invert::Observation. The first of `maps` is
# for those that miss no band.
block_channels <- function(sampler, block) {
  store <- sampler$store
  noise <- sampler$data$noise
  seen <- !is.na(block$y)
  out <- list(n_bands = cbind(rowSums(seen)))
  if (!is.null(block$covariates)) {
    out$covariates <- scale_covariates(block$covariates, sampler$ranges)
  } else if (!is.null(sampler$ranges)) {
    out$covariates <- matrix(0.5, 1L, ncol(sampler$ranges))
  }
  if (has_any_noise(sampler$data)) {
    return(c(out, any_noise_channels(sampler, block)))
  }
  if (!by_band(sampler$data)) {
    return(c(out, projected_channels(block$y, noise, store)))
  }
  whole <- ncol(seen) <= most_whole_bands
  c(out, list(
    target = t(t(block$y) / store$scale - store$centre),
    sd = t(t(block$sd) / store$scale), offset = t(store$centre),
    relative = t(noise$relative %||% numeric(ncol(seen))),
    constant = -seen %*% (log(store$scale) + log(2 * pi) / 2), rest = cbind(0),
    view = numeric(nrow(seen)),
    maps = list(if (whole) matrix(0, 0L, 0L) else store$basis)
  ))
}

projected_channels <- function(y, noise, store) {
  n <- nrow(y)
  k <- ncol(store$basis)
  pattern <- band_patterns(rbind(0, y))[-1L]
  out <- list(
    target = matrix(0, n, k), rest = matrix(0, n), constant = matrix(0, n),
    view = pattern - 1L, maps = rep(list(matrix(0, k, k)), max(pattern))
  )
  for (rows in split(seq_len(n), pattern)) {
    whiten <- band_whitener(noise, !is.na(y[rows[1L], ]))
    parts <- qr(whiten(store$basis * store$scale), LAPACK = TRUE)
    factor <- qr.R(parts)[, order(parts$pivot), drop = FALSE]
    inside <- seq_len(nrow(factor))
    out$maps[[pattern[rows[1L]]]][inside, ] <- factor
    white <- whiten(t(y[rows, , drop = FALSE]) - store$centre * store$scale)
    target <- crossprod(white, qr.Q(parts))
    out$target[rows, inside] <- target
    out$rest[rows] <- pmax(colSums(white^2) - rowSums(target^2), 0)
    out$constant[rows] <- attr(whiten, "constant")
  }
  out
}

# The largest statistic that fits. At the true parameters it is chi-square, and
# at the mode it is less. The emulator's error may lengthen the residual, so
# `slack` times that is allowed for.
misfit_limit <- function(sampler, y, slack) {
  limits <- stats::qchisq(1 - misfit_chance, seq_len(ncol(y)))
  allowed <- slack * sampler$fitted$error / top_level(sampler)
  # Under any other noise, that error is not known in units of it.
  if (has_any_noise(sampler$data)) allowed <- ifelse(slack > 0, Inf, 0)
  # A handful of runs cannot tell their own error.
  if (nrow(sampler$store$x) < 4 * (ncol(sampler$store$x) + 1)) allowed <- Inf
  (sqrt(limits[rowSums(!is.na(y))]) + allowed)^2
}

# Solves a block, all of whose rows have data. `ess` and `precision` are those
# of draw_cloud(). `draws` asks for that many working points of each posterior,
# and `outputs` for the posterior mean of the output. With `clouds`, the draws
# come with the weighted ones that they were picked from. Another `salt` gives
# other random numbers.
solve_block <- function(engine, block, ess, precision = 0, draws = NULL,
                        probs = stored_probs, outputs = FALSE,
                        slack = slacks$usual, own = NULL, salt = 0,
                        clouds = FALSE) {
  sampler <- engine$sampler
  space <- sampler$space
  n <- nrow(block$y)
  limit <- misfit_limit(sampler, block$y, slack)
  exact <- sampler$prior$exact
  circles <- parameter_circles(space)
  wanted <- list(
    effort = list(
      n_starts = engine$n_starts, ess = if (exact) ess else 2 * ess,
      precision = precision, allowance = 3 * sampler$fitted$error
    ),
    probs = unname(probs), circles = circles[space$free, , drop = FALSE],
    scores = if (outputs && exact) TRUE, clouds = clouds && exact
  )
  if (!exact) {
    wanted$draws <- rep(if (precision > 0) 8000 else 6 * ess, n)
  } else if (!is.null(draws)) {
    wanted$draws <- rep_len(draws, n)
  }
  channels <- c(block_channels(sampler, block), list(
    limit = limit, own = own, stream = block$id + 2^32 * (salt %% 2^20)
  ))
  found <- cpp_scene_solve(
    engine$pointer, channels[names(channels) != "custom"], wanted,
    channels[["custom"]], engine$threads
  )
  d <- length(space$lower)
  fields <- c("mean", "sd", names(probs))
  out <- lapply(stats::setNames(seq_along(fields), fields), function(k) {
    values <- matrix(
      if (k == 2L) 0 else space$user_lower, n, nrow(circles), TRUE
    )
    values[, space$free] <- found$marginals[, (k - 1L) * d + seq_len(d)]
    values
  })
  out[c("log_z", "variance", "ess", "chi_square")] <- lapply(1:4, function(k) {
    found$numbers[, k]
  })
  out[c("mode", "draws")] <- found[c("map", "draws")]
  out$misfit <- !(out$chi_square <= limit) | is.na(out$chi_square)
  if (has_any_noise(sampler$data)) {
    out$outputs <- found$scores
    out$chi_square <- any_noise_chi_square(
      sampler, block, out$mode, found$at_mode
    )
    out$misfit <- (out$chi_square > limit) %in% TRUE
  } else if (outputs && exact) {
    out$outputs <- store_outputs(sampler$store, found$scores)
  }
  if (!exact) {
    out <- under_true_prior(
      out, engine, channels, draws, probs, circles, outputs
    )
  }
  out$map <- unname(space_to_user(space, out$mode))
  out
}

# Where each periodic parameter starts, and its period. The others have zeros.
parameter_circles <- function(space) {
  circles <- cbind(space$user_lower, space$user_upper - space$user_lower)
  circles[!seq_along(space$free) %in% which(space$free)[space$periodic], ] <- 0
  circles
}

# Reweighs the core's draws from the tabulated prior to the true one, and takes
# every result from them.
under_true_prior <- function(out, engine, channels, draws, probs, circles,
                             outputs) {
  sampler <- engine$sampler
  space <- sampler$space
  n <- length(out$draws)
  if (outputs) out$outputs <- matrix(0, n, ncol(sampler$data$y))
  for (i in seq_len(n)) {
    found <- out$draws[[i]]
    u <- found$points
    change <- log_prior_at(space, u) -
      cpp_tabulated_prior(sampler$prior$tables, u)
    change[!is.finite(change)] <- -Inf
    reached <- any(change > -Inf)
    w <- if (reached) exp(change - max(change)) else rep(1, nrow(u))
    out$log_z[i] <- out$log_z[i] + max(change) + log(mean(w))
    w <- w / sum(w)
    kept <- if (reached) 1 / sum(w^2) / length(w) else 0
    out$variance[i] <- out$variance[i] / kept + (1 / kept - 1) / length(w)
    out$ess[i] <- kept * min(out$ess[i], length(w))
    summaries <- cpp_marginals(space_to_user(space, u), w, probs, circles)
    fields <- c("mean", "sd", names(probs))
    for (k in seq_along(fields)) out[[fields[k]]][i, ] <- summaries[, k]
    found$emulated <- found$emulated + change
    heights <- found$emulated - space_log_jacobian(space, u)
    out$mode[i, ] <- u[which.max(heights), ]
    if (outputs) {
      x <- cbind(
        u[, seq_len(sampler$d), drop = FALSE],
        channels$covariates[rep(i, nrow(u)), , drop = FALSE]
      )
      scores <- cpp_predict_scores(sampler$fitted$model, x, 1L)
      out$outputs[i, ] <- mean_outputs(sampler$store, scores, w)
    }
    found$cloud <- list(
      points = u, log_weights = log(w), values = found$emulated
    )
    # The core's draws came in no order, so even steps through them are random.
    wanted <- rep_len(draws %||% 0, n)[i]
    picks <- 1L + findInterval((seq_len(wanted) - 0.5) / wanted, cumsum(w))
    found$points <- u[picks, , drop = FALSE]
    found$emulated <- found$emulated[picks]
    inside <- log_prior_at(space, found$modes) > -Inf
    found$modes <- found$modes[inside, , drop = FALSE]
    out$draws[[i]] <- found
  }
  out
}

# solve_block() on any number of rows, a few at a time where each gives draws.
# `draws`, `slack` and `own` may differ by row.
solve_rows <- function(engine, block, ..., draws = NULL, slack = slacks$usual,
                       own = NULL) {
  n <- nrow(block$y)
  size <- if (engine$sampler$prior$exact) block_size(block$y) else 128L
  parts <- lapply(in_groups(seq_len(n), size), function(rows) {
    solve_block(
      engine, block_rows(block, rows), ...,
      draws = if (!is.null(draws)) rep_len(draws, n)[rows],
      slack = rep_len(slack, n)[rows], own = own[rows]
    )
  })
  if (length(parts) == 1L) parts[[1L]] else join_fields(parts)
}

join_fields <- function(parts) {
  lapply(stats::setNames(nm = names(parts[[1L]])), function(name) {
    join <- if (is.matrix(parts[[1L]][[name]])) rbind else c
    do.call(join, unname(lapply(parts, `[[`, name)))
  })
}

# Observations in a block: a second's work or so, and some megabytes.
block_size <- function(y) max(min(2^14, 2^21 %/% ncol(y)), 16)
