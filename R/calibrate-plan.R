# Where one observation's runs go after the search: to an emulator while that
# saves more draws than it costs, and then to draws.

# Gives regions to the peaks that need them. Earlier draws knew nothing of
# these.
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
  sampler$search <- reopen_search(sampler, control)
  if (length(sampler$search$climbs) > 0L) {
    return(next_job(sampler, control, left))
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
    return(queue_learning(sampler, surveys, sizes))
  }
  error <- sum(
    exp(log_shares(sampler$regions)) * vapply(surveys, `[[`, 0, "error")
  )
  # A close fit to an emulator that errs by a nat or more would be wasted.
  if (all(!adapted$finished, fitting == "rough", error < 1)) {
    return(learn_or_draw(sampler, control, left, "full"))
  }
  sampler <- open_regions(sampler, TRUE)
  if (length(sampler$regions) > length(regions)) {
    return(learn_or_draw(sampler, control, left))
  }
  queue_batch(sampler, adapted$samples, error, goal, left)
}

queue_learning <- function(sampler, surveys, sizes) {
  u <- NULL
  for (k in which(sizes > 0L)) {
    sampler$regions[[k]]$testing <- learning_points(surveys[[k]], sizes[k])
    u <- rbind(u, sampler$regions[[k]]$testing)
  }
  queue_job(sampler, "learn", "learn", u)
}

# Where the model fails at too many of them, the next first runs are closer to
# the peak. A region that never gets enough is given up.
open_emulators <- function(sampler, bare) {
  u <- NULL
  for (k in bare) {
    region <- sampler$regions[[k]]
    region$tries <- (region$tries %||% 0L) + 1L
    u <- rbind(
      u, opening_points(sampler$regions, k, sampler$target, region$tries)
    )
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
  costly <- sum(costs) > 1.2 * free &
    costs > pmax(0.6 * nodes, free / length(regions))
  untested <- shares > 0.01 &
    vapply(surveys, `[[`, 0, "edge") > learning$sure_edge &
    !vapply(regions, function(region) isTRUE(region$tested), NA)
  useful <- (costly | untested) & nodes < sampler$most_nodes & !stalled &
    vapply(surveys, function(survey) nrow(survey$u) > 0L, NA)
  room <- left - if (is.null(sampler$status)) min(
    1.2 * free, 0.4 * goal$budget
  ) else free / 2
  if (room < 1 || !any(useful)) {
    return(0L * nodes)
  }
  growth <- pmin((sum(costs) / free)^(1 / 6) - 1, learning$growth)
  sizes <- useful *
    pmax(costly * growth * nodes, nodes / 10, sampler$target$d + 2)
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
  goal$each <- max(error, status$usual)
  # Balancing the means costs about one effective draw for each.
  goal$least <- max(1.12 * (goal$min_ess + target$d + target$q), 20)
  if (should_restart(sampler, status, pilots, goal, left)) {
    sampler$n_restarts <- sampler$n_restarts + 1L
    status <- NULL
  }
  # A small batch has a small share, so its large sample may be less exact.
  exact <- sum(status$inner_variance) < goal$inner^2
  diluted <- exact * sum(status$n) / draws_needed(status, goal, goal$outer)
  large <- large_sample(
    sampler$regions, target, pilots, goal$inner * sqrt(1 + diluted)
  )
  sampler$regions <- large$regions
  if (large$sample$log_z == -Inf) {
    return(replace(sampler, "stop_reason", "stalled"))
  }
  n <- batch_size_for(status, goal, large$sample$variance, left)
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

# Draws from before a flaw was mended can be wrong, or cost more to dilute than
# to replace.
should_restart <- function(sampler, status, pilots, goal, left) {
  if (is.null(status) || sampler$n_restarts >= drawing$most_restarts) {
    return(FALSE)
  }
  diluting <- draws_needed(status, goal, goal$outer)
  draws_needed(NULL, goal, goal$outer) < min(0.6 * diluting, left) ||
    finds_more_mass(pilots, status)
}

# What the large samples do not need of the allowed variance is left to the
# draws. If they need too much, only a batch as large as all before can help.
batch_size_for <- function(status, goal, inner, left) {
  had <- sum(status$n)
  inner <- status$inner_variance %||% inner
  n <- draws_needed(status, goal, goal$outer + max(goal$inner^2 - inner, 0))
  if (goal$spend || inner > goal$inner^2 + goal$outer / 2) n <- max(n, had)
  # Each batch also teaches the emulator, so the next may need fewer.
  n <- min(n, max(1.5 * had, 2.5 * goal$min_ess, 100))
  as.integer(if (left < 1.1 * n) left else ceiling(n))
}
