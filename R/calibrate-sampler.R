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
    if (asked && !is.null(queue[["w"]])) queue[["w"]][at, , drop = FALSE], !asked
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
  search <- search_ask(sampler$search, target, sampler$runs, control, sampler[["init"]])
  sampler$search <- search
  if (!is.null(search[["points"]])) {
    kind <- if (search$job == "design") "design" else "search"
    return(queue_job(sampler, "search", kind, search$points))
  }
  sampler <- note_peaks(sampler, control)
  sampler <- open_regions(sampler, FALSE)
  if (is_exact_fit(search) || length(sampler$regions) == 0L || sampler$n_idle > 20L) {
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

# Gives regions to the peaks that need them. Earlier draws knew nothing of these.
open_regions <- function(sampler, learnt) {
  search <- sampler$search
  if (!learnt && length(search$peaks) == (sampler$n_peaks %||% 0L)) {
    return(sampler)
  }
  sampler$n_peaks <- length(search$peaks)
  # A region that a later peak dwarfs is of no more use.
  mass <- vapply(sampler$regions, `[[`, 0, "log_mass")
  sampler$regions <- sampler$regions[
    learnt | mass > max(peak_field(search, "log_mass")) - 2 * searching$margin
  ]
  wanted <- unserved_peaks(search, sampler$regions, sampler$target, learnt)
  room <- most_regions - length(sampler$regions)
  for (k in utils::head(wanted, room)) {
    region <- new_region(sampler$target, search$peaks[[k]], k)
    sampler$regions <- c(sampler$regions, list(region))
    sampler$stale <- TRUE
  }
  left_out <- peak_field(search, "log_mass")[wanted[seq_along(wanted) > room]]
  sampler$overflowed <- log_total(left_out) >
    log_total(vapply(sampler$regions, `[[`, 0, "log_mass")) + log(0.01)
  sampler
}

has_converged <- function(sampler, control) {
  status <- sampler$status
  !is.null(status) && is.null(sampler$stale) && status$log_z_se < control$tol &&
    status$ess >= (control$min_ess %||% drawing$min_ess) &&
    length(estimate_problems(status)) == 0L
}

learn_or_draw <- function(sampler, control, left, fitting = "rough") {
  target <- sampler$target
  regions <- lapply(
    sampler$regions, refit_region, target, sampler$runs, sampler$most_nodes
  )
  sampler$regions <- regions
  bare <- which(vapply(regions, function(region) is.null(region$local), NA))
  if (length(bare) > 0L) {
    return(open_emulators(sampler, bare))
  }
  if (control$n_evals < searching$share * control$max_evals) {
    top <- which.max(vapply(regions, function(region) region$highest$height, 0))
    sampler$search <- reopen_search(sampler$search, target, sampler$runs, regions[[top]])
    if (length(sampler$search$climbs) > 0L) {
      return(next_job(sampler, control, left))
    }
  }
  adapted <- adapt_regions(regions, target, learning$refits[[fitting]])
  surveys <- Map(survey_region, adapted$regions, list(target), adapted$samples)
  sampler$regions <- Map(function(region, survey) {
    region$errors[as.character(sampler$round)] <- survey$error
    region$sizes[as.character(sampler$round)] <- length(region$rows)
    region
  }, adapted$regions, surveys)
  goal <- sampling_goal(control)
  sizes <- learning_sizes(sampler, surveys, goal, left)
  if (sum(sizes) > 0L) {
    u <- NULL
    for (k in which(sizes > 0L)) {
      sampler$regions[[k]]$testing <- learning_points(surveys[[k]], sizes[k])
      u <- rbind(u, sampler$regions[[k]]$testing)
    }
    return(queue_job(sampler, "learn", "learn", u))
  }
  if (!adapted$finished && fitting == "rough") {
    return(learn_or_draw(sampler, control, left, "full"))
  }
  sampler <- open_regions(sampler, TRUE)
  if (length(sampler$regions) > length(regions)) {
    return(learn_or_draw(sampler, control, left))
  }
  error <- sum(exp(log_shares(sampler$regions)) * vapply(surveys, `[[`, 0, "error"))
  queue_batch(sampler, adapted$samples, error, goal, left)
}

# Where the model fails at too many of them, the next first runs are closer to
# the peak. A region that never gets enough is given up.
open_emulators <- function(sampler, bare) {
  u <- NULL
  for (k in bare) {
    region <- sampler$regions[[k]]
    region$tries <- (region$tries %||% 0L) + 1L
    u <- rbind(u, opening_points(sampler$regions, k, sampler$target, region$tries))
    sampler$regions[[k]] <- region
  }
  tries <- vapply(sampler$regions, function(region) region$tries %||% 0L, 1L)
  lost <- seq_along(tries) %in% bare & tries > learning$most_tries
  if (any(lost)) {
    sampler$regions <- sampler$regions[!lost]
    sampler$n_lost <- sum(sampler$n_lost, lost)
  }
  queue_job(sampler, "learn", "learn", u)
}

# With `tol = 0` the budget is spent in steps of the default's size.
sampling_goal <- function(control) {
  tol <- if (control$tol > 0) min(control$tol, 0.08) else 0.02
  list(
    inner = drawing$inner * tol, outer = (1 - drawing$inner^2) * tol^2,
    min_ess = control$min_ess %||% drawing$min_ess, spend = control$tol == 0,
    budget = control$max_evals
  )
}

# A region learns while its error would cost more draws than its nodes did.
learning_sizes <- function(sampler, surveys, goal, left) {
  regions <- sampler$regions
  errors <- vapply(surveys, `[[`, 0, "error")
  nodes <- lengths(lapply(regions, `[[`, "rows"))
  # The mass of a poorly emulated region may be far more than it seems.
  shares <- pmin(exp(log_shares(regions) + 1.5 * errors), 1)
  costs <- shares * errors / goal$outer
  free <- max(goal$min_ess, 20)
  stalled <- vapply(seq_along(regions), function(k) {
    has_stalled(regions[[k]], shares[k] / goal$outer)
  }, NA)
  costly <- sum(costs) > 1.2 * free & costs > pmax(0.6 * nodes, free / length(regions))
  untested <- shares > 0.01 & vapply(surveys, `[[`, 0, "edge") > learning$sure_edge &
    !vapply(regions, function(region) isTRUE(region$tested), NA)
  useful <- (costly | untested) & nodes < sampler$most_nodes & !stalled &
    vapply(surveys, function(survey) nrow(survey$u) > 0L, NA)
  room <- left - if (is.null(sampler$status)) min(1.2 * free, 0.4 * goal$budget) else free / 2
  if (room < 1 || !any(useful)) {
    return(0L * nodes)
  }
  growth <- pmin((sum(costs) / free)^(1 / 6) - 1, learning$growth)
  sizes <- useful * pmax(costly * growth * nodes, nodes / 10, sampler$target$d + 2)
  as.integer(ceiling(sizes * min(room / sum(sizes), 1)))
}

# Did the last rounds save fewer draws than they cost runs? `price` is the draws
# for each unit of squared error. An error above a half has yet to settle.
has_stalled <- function(region, price) {
  errors <- rev(region$errors)
  nodes <- rev(region$sizes)
  length(errors) > 25L || (length(errors) > 3L && errors[1L] < 0.25 &&
    price * (errors[3L] - errors[1L]) < nodes[1L] - nodes[3L] &&
    (isTRUE(region$tested) || length(errors) > 8L))
}

# Do the proposals now reach mass that those of the draws so far did not?
finds_more_mass <- function(pilots, status) {
  now <- pool_samples(pilots)
  now$log_z - max(status$log_z, status$log_z_emulated) >
    3 * sqrt(now$variance + status$log_z_se^2) + 0.01
}

queue_batch <- function(sampler, pilots, error, goal, left) {
  target <- sampler$target
  status <- if (is.null(sampler$stale)) sampler$status
  each <- max(error, status$usual)
  # Balancing the means costs about one effective draw for each.
  least <- max(1.12 * (goal$min_ess + target$d + target$q), 20)
  size_for <- function(status, allowed) {
    if (is.null(status)) {
      return(max(each / allowed, least))
    }
    draws_needed(status, each, allowed, goal$min_ess)
  }
  n <- size_for(status, goal$outer)
  # Draws from before a flaw was mended can be wrong, or cost more to dilute than
  # to replace.
  cheaper <- size_for(NULL, goal$outer) < min(0.6 * n, left)
  if (!is.null(status) && sampler$n_restarts < drawing$most_restarts &&
    (cheaper || finds_more_mass(pilots, status))) {
    sampler$n_restarts <- sampler$n_restarts + 1L
    status <- NULL
  }
  had <- status$n %||% 0
  inner <- status$inner_variance %||% 0
  wanted <- goal$inner * sqrt(1 + had / n * (inner < goal$inner^2))
  large <- large_sample(sampler$regions, target, pilots, wanted)
  # What the large sample did not need of the allowed error is left to the draws.
  inner <- if (had > 0) inner else large$sample$variance
  n <- size_for(status, goal$outer + max(goal$inner^2 - inner, 0))
  if (goal$spend || (had > 0 && inner > goal$inner^2 + goal$outer / 2)) n <- max(n, had)
  # Each batch also teaches the emulator, so the next may need fewer.
  n <- min(n, max(1.5 * had, 2.5 * goal$min_ess, 100))
  n <- as.integer(if (left < 1.1 * n) left else ceiling(n))
  sampler$regions <- large$regions
  if (large$sample$log_z == -Inf) {
    sampler$stop_reason <- "no support"
    return(sampler)
  }
  batch <- pick_batch(large$sample, target, n, error)
  sampler <- queue_job(
    sampler, "draw", "draw", model_part(target, batch$points),
    noise_part(target, batch$points)
  )
  sampler$queue[c("batch", "restart", "fine")] <- list(
    batch, is.null(status), fine_draws(large$sample)
  )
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
    runs <- inherit_peaks(runs, list(sampler = sampler, space = sampler$space), sampler$space, sampler$noise)
  }
  fresh <- calibrate_sampler(
    sampler$space, sampler$noise, sampler$most_nodes, runs, sampler[["init"]]
  )
  kept <- intersect(c("batches", "history", "round", "peaks", "settled", "earlier"), names(sampler))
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
  if (!is.null(found)) runs <- store_runs(runs, found$u, found$outputs, found$kind)
  runs$n_inherited <- sampler$n_inherited %||% 0L
  fresh <- calibrate_sampler(
    run$space, bind_noise(noise, shape), most_nodes_of(sampler$emulator), runs,
    sampler[["init"]]
  )
  fresh$earlier <- estimate_of_format_1(sampler, fresh$target)
  fresh
}

estimate_of_format_1 <- function(sampler, target) {
  status <- sampler$status
  points <- if (is.null(sampler$auto)) sampler$problems[[1L]]$draws else sampler$auto$seen$points
  if (!is.finite(status$log_z %||% NA) || max(status$draws) >= NROW(points)) {
    return(NULL)
  }
  x <- space_to_user(sampler$space, points[status$draws + 1L, , drop = FALSE])
  c(
    status[c("log_z", "log_z_se", "log_weights", "ess", "pareto_k")],
    list(draws = space_to_working(target$joint, x))
  )
}
