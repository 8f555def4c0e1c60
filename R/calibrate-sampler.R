# The sampler of radis_invert() for one observation. It searches for the modes,
# teaches an emulator of the outputs around each, and then draws.
#
# Its ledger is the problem, the `runs`, and the `batches` of draws. Its `queue`
# holds the points that the present `job` waits for.

calibrate_sampler <- function(space, noise, most_nodes, runs, init = NULL) {
  target <- new_target(space, noise)
  target$wide_chart <- join_charts(new_chart(space), target$noise_chart)
  structure(
    list(
      space = space, noise = noise, most_nodes = most_nodes, runs = runs,
      init = init, batches = list(), history = matrix(0, 0L, 5L), round = 0L,
      target = target, search = new_search(target$d), regions = list(),
      n_restarts = 0L, n_idle = 0L
    ),
    class = "calibrate_sampler"
  )
}

#' @export
sampler_ask.calibrate_sampler <- function(sampler, control) {
  sampler <- unclass(sampler)
  sampler[c("points", "stop_reason")] <- NULL
  left <- control$max_evals - control$n_evals
  restore <- save_rng()
  on.exit(restore())
  repeat {
    sampler <- finish_job(sampler, control)
    if (is.null(sampler$queue)) {
      sampler <- if (left > 0L) next_job(sampler, control, left) else sampler
    }
    queue <- sampler$queue
    if (is.null(queue) || left <= 0L) {
      sampler$stop_reason <- sampler$stop_reason %||%
        if (has_converged(sampler, control)) "tol" else "max_evals"
      break
    }
    waiting <- which(queue$open)
    if (length(waiting) > 0L) {
      waiting <- waiting[!duplicated(queue$keys[waiting])]
      waiting <- utils::head(waiting, min(left, control$batch_size))
      sampler$points <- queue$u[waiting, , drop = FALSE]
      break
    }
  }
  structure(sampler, class = "calibrate_sampler")
}

# Only files the runs, so that nothing can fail between the model and the store.
#' @export
sampler_tell.calibrate_sampler <- function(sampler, points, values, control) {
  sampler <- unclass(sampler)
  queue <- sampler$queue
  keys <- point_keys(points)
  at <- match(keys, queue$keys)
  asked <- !anyNA(at)
  first <- length(sampler$runs$keys)
  sampler$runs <- store_runs(
    sampler$runs, points, values,
    if (asked) queue$kind else if (first == 0L) "design" else "search",
    if (asked && !is.null(queue[["w"]])) queue[["w"]][at, , drop = FALSE],
    !asked
  )
  if (asked) {
    told <- match(queue$keys, keys)
    queue$rows[!is.na(told)] <- first + told[!is.na(told)]
    queue$open <- queue$open & is.na(told)
    sampler$queue <- queue
  }
  sampler$points <- NULL
  structure(sampler, class = "calibrate_sampler")
}

# Points that have been run, or that the prior rules out, are not asked for.
queue_job <- function(sampler, job, kind, u, w = NULL) {
  space <- sampler$space
  u <- wrap_periodic(space, unname(u))
  log_prior <- log_prior_at(space, u)
  rows <- find_runs(sampler$runs, u)
  sampler$queue <- list(
    job = job, kind = kind, u = u, w = w, keys = point_keys(u), rows = rows,
    log_prior = log_prior, open = is.na(rows) & log_prior > -Inf
  )
  idle <- job != "search" && !any(sampler$queue$open)
  sampler$n_idle <- (sampler$n_idle + 1L) * idle
  sampler
}

# Each job has its own stream of R's random numbers.
next_stream <- function(sampler, control) {
  sampler$round <- sampler$round + 1L
  seed <- evaluation_seeds(control$seed, -sampler$round)
  set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection")
  sampler
}

finish_job <- function(sampler, control) {
  queue <- sampler$queue
  if (is.null(queue) || any(queue$open)) {
    return(sampler)
  }
  sampler$queue <- NULL
  if (queue$job == "search") {
    sampler$search <- search_tell(
      sampler$search, sampler$target, sampler$runs, queue$rows, queue$log_prior,
      NROW(sampler[["init"]])
    )
    sampler$init <- NULL
  } else if (queue$job == "draw") {
    batch <- queue$batch
    outputs <- run_outputs(sampler$runs, queue$rows)
    batch$values <- batch$log_prior +
      true_log_likelihood(sampler$target, outputs, queue[["w"]])
    batch[c("rows", "retired")] <- list(queue$rows, FALSE)
    if (queue$restart) sampler <- retire_batches(sampler)
    sampler$batches <- c(sampler$batches, list(batch))
    sampler$fine <- queue$fine
    sampler$stale <- NULL
    status <- draws_estimate(sampler$batches, sampler$target)
    sampler$status <- status
    sampler$history <- rbind(sampler$history, c(
      control$n_evals, sum(lengths(lapply(sampler$regions, `[[`, "nodes"))),
      status$log_z %||% NA, status$log_z_se %||% NA, status$ess %||% NA
    ))
  }
  sampler
}

retire_batches <- function(sampler) {
  sampler$batches <- lapply(sampler$batches, replace, "retired", TRUE)
  sampler
}

next_job <- function(sampler, control, left) {
  sampler <- next_stream(sampler, control)
  target <- sampler$target
  search <- search_ask(
    sampler$search, target, sampler$runs, control, sampler[["init"]]
  )
  sampler$search <- search
  if (!is.null(search[["points"]])) {
    kind <- if (search$job == "design") "design" else "search"
    return(queue_job(sampler, "search", kind, search$points))
  }
  sampler <- note_peaks(sampler, control)
  sampler <- open_regions(sampler, FALSE)
  if (is_exact_fit(search) || length(sampler$regions) == 0L ||
    sampler$n_idle > 20L) {
    return(replace(sampler, "stop_reason", "stalled"))
  }
  if (has_converged(sampler, control)) {
    return(sampler)
  }
  learn_or_draw(sampler, control, left)
}

# Data with no noise at all shrink an unknown level, and with it the posterior,
# to the rounding of the parameters.
is_exact_fit <- function(search) {
  length(search$peaks) > 0L && max(abs(best_peak(search)$spread)) < 1e-14
}

# What a later fit with this one as `init` needs of the search.
note_peaks <- function(sampler, control) {
  search <- sampler$search
  target <- sampler$target
  v <- do.call(rbind, lapply(search$peaks[live_peaks(search)], `[[`, "v"))
  sampler$peaks <- space_to_user(target$space, from_chart(target$chart, v))
  sampler$settled <- control$search != "local" &&
    is.null(search$cut_short) && search_settled(search, target, control)
  sampler
}

#' @export
sampler_design.calibrate_sampler <- function(sampler) 1L

#' @export
sampler_ledger.calibrate_sampler <- function(sampler) {
  keep_fields(sampler, c(
    "space", "noise", "most_nodes", "runs", "init", "batches", "history",
    "round", "peaks", "settled", "earlier"
  ))
}

# The search starts again from the runs that it has. The draws stand until there
# are new ones.
#' @export
sampler_rebuild.calibrate_sampler <- function(sampler, run) {
  runs <- sampler$runs
  runs$given <- seq_along(runs$keys)
  if (!is.null(sampler$peaks)) {
    runs <- inherit_peaks(
      runs, list(sampler = sampler, space = sampler$space), sampler$space,
      sampler$noise
    )
  }
  fresh <- calibrate_sampler(
    sampler$space, sampler$noise, sampler$most_nodes, runs, sampler[["init"]]
  )
  kept <- intersect(
    c("batches", "history", "round", "peaks", "settled", "earlier"),
    names(sampler)
  )
  fresh[kept] <- sampler[kept]
  fresh$status <- draws_estimate(fresh$batches, fresh$target)
  fresh
}

# A format-1 inversion of one observation goes on in this sampler. Its estimate
# stands until there is a new one.
#' @export
sampler_from_format_1.invert_sampler <- function(sampler, run) {
  data <- sampler$data
  if (!data$single || sampler$approximate) {
    return(sampler)
  }
  shape <- stats::setNames(as.double(data$y), colnames(data$y))
  noise <- noise_of_format_1(data$noise)
  runs <- new_runs()
  found <- unpack_store(sampler$store)
  if (!is.null(found)) {
    runs <- store_runs(runs, found$u, found$outputs, found$kind)
  }
  runs$n_inherited <- sampler$n_inherited %||% 0L
  fresh <- calibrate_sampler(
    run$space, bind_noise(noise, shape), most_nodes_of(sampler$emulator), runs,
    sampler[["init"]]
  )
  fresh$earlier <- estimate_of_format_1(sampler, fresh$target)
  if (!is.null(fresh$earlier)) {
    fresh$earlier$finished <- identical(run$stop_reason, "tol")
  }
  fresh
}

estimate_of_format_1 <- function(sampler, target) {
  status <- sampler$status
  points <- if (is.null(sampler$auto)) {
    sampler$problems[[1L]]$draws
  } else {
    sampler$auto$seen$points
  }
  if (!is.finite(status$log_z %||% NA) || max(status$draws) >= NROW(points)) {
    return(NULL)
  }
  x <- space_to_user(sampler$space, points[status$draws + 1L, , drop = FALSE])
  c(
    status[c("log_z", "log_z_se", "log_weights", "ess", "pareto_k")],
    list(draws = space_to_working(target$joint, x))
  )
}
