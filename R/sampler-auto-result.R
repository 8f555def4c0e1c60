# What a run of radis() has found, for new_fit().

# Draws from a confirmed emulator. Their own error is then below that of the
# true draws which confirmed it.
n_detail <- 4000L

#' @export
sampler_fit.auto_sampler <- function(sampler, run) {
  control <- c(run$control, list(stop_reason = run$stop_reason))
  space <- run$space
  seen <- sampler$seen
  sampler <- update_search(sampler, control)
  names <- space$names[space$free]
  standing <- c(auto_verdict(sampler, control, names), sampler["status"])
  renewed <- !prefers_earlier(sampler, standing$verdict == "reliable")
  if (!renewed) standing <- sampler$earlier
  result <- auto_estimate(standing$status, seen)
  confirmed <- renewed && is_confirmed(sampler$status)
  final <- final_emulator(sampler, control, if (confirmed) n_detail else 0L)
  if (confirmed) {
    refined <- auto_refined(sampler, result, final, space)
    result$log_weights <- refined$log_weights
  }
  nodes <- seen$roles != roles[["passed_over"]]
  drawn <- !is.na(seen$log_emulated)
  result <- c(result, list(
    problems = standing$problems, history = auto_history(sampler$history),
    emulators = if (!is.null(final)) {
      list(list(
        spec = sampler$emulator, model = final$emulator,
        nodes = seen$points[nodes, , drop = FALSE], values = seen$values[nodes]
      ))
    },
    points = seen$points, values = seen$values,
    holdout = data.frame(
      emulated = seen$log_emulated[drawn], actual = seen$values[drawn]
    ),
    modes = auto_modes(sampler, result, space),
    extra = list(
      verdict = standing$verdict, detail = if (confirmed) refined$detail,
      noise_sd = sampler$found$noise, search = search_effort(control),
      went_on_for = as.character(sampler$went_on_for)
    )
  ))
  new_fit(result, run)
}

auto_estimate <- function(status, seen) {
  if (!has_estimate(status)) {
    return(no_estimate(seen$points, seen$values))
  }
  c(
    list(draws = seen$points[status$draws + 1, , drop = FALSE]),
    status[c("log_weights", "log_z", "log_z_se", "ess", "pareto_k")]
  )
}

# A run that is cut short during the search still gets an emulator.
final_emulator <- function(sampler, control, n) {
  if (!any(sampler$seen$values > -Inf)) {
    return(NULL)
  }
  if (sampler$found$n_modes == 0) {
    sampler <- update_search(sampler, control, make_do = TRUE)
  }
  cpp_sampling_finish(
    sampler$sampling, sampler$search$modes, n, auto_input(sampler, control)
  )
}

auto_refined <- function(sampler, result, final, space) {
  true <- list(
    points = result$draws, log_weights = result$log_weights,
    values = sampler$seen$values[sampler$status$draws + 1]
  )
  emulated <- list(
    points = final$all_points, log_weights = final$all_log_weights,
    log_mass = final$log_mass
  )
  refine_draws(sampler$status, true, sampler$seen, emulated, space, final)
}

# Each hill that has mass, at its highest point on the user's scale.
auto_modes <- function(sampler, result, space) {
  seen <- sampler$seen
  if (length(sampler$search$modes) == 0L || !has_weight(result)) {
    return(NULL)
  }
  mass <- tapply(shares_of(result), hill_of(sampler, result$draws), sum)
  mass <- mass[mass > 0]
  heights <- seen$values - space_log_jacobian(space, seen$points)
  # A check may stand on a pole at a bound.
  heights[seen$roles == roles[["check"]]] <- -Inf
  hills <- hill_of(sampler, seen$points)
  best <- vapply(names(mass), function(k) {
    which.max(ifelse(hills == k, heights, -Inf))
  }, 1L)
  list(
    points = seen$points[best, , drop = FALSE], values = seen$values[best],
    mass = as.vector(mass)
  )
}

# A point belongs to the mode whose own density is highest there. That has
# heavy tails, so that a narrow mode keeps the far end of its ridge.
hill_of <- function(sampler, points) {
  degrees <- 4
  modes <- sampler$search$modes
  labels <- sampler$labels
  labels <- c(labels, max(labels, 0) + seq_len(length(modes) - length(labels)))
  density <- vapply(modes, function(mode) {
    gaps <- t(points) - mode$x
    wraps <- sampler$domain$periodic
    gaps[wraps, ] <- gaps[wraps, ] - round(gaps[wraps, ])
    mode$value - (degrees + length(mode$x)) / 2 *
      log1p(colSums(forwardsolve(mode$root, gaps)^2) / degrees)
  }, numeric(nrow(points)))
  labels[max.col(matrix(density, ncol = length(modes)), "first")]
}

auto_history <- function(rows) {
  column <- function(name) vapply(rows, `[[`, numeric(1), name)
  data.frame(
    iteration = seq_along(rows),
    stage = c("search", "sampling")[column("sampling") + 1],
    n_evals = column("n_evals"), n_nodes = column("n_nodes"),
    log_z = column("log_z"), log_z_se = column("log_z_se"), ess = column("ess")
  )
}
