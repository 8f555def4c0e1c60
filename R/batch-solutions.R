# What each member of a batch shows, once the model runs are made.

# The posterior means of the outputs, in a batch that is not a scene.
member_outputs <- function(sampler, control) {
  rows <- sampler$solvable
  solve_rows(
    local_engine(sampler, control, own = TRUE), data_rows(sampler$data, rows),
    ess = round_cloud$batch_ess, own = own_runs(sampler$problems[rows]),
    slack = Inf, outputs = TRUE
  )
}

# The fields of a batch that is not a scene. They are what each member's own
# fit would show, which is its emulated posterior if it has no true draws.
solve_members <- function(sampler, run, probs = stored_probs) {
  rows <- sampler$solvable
  usual <- default_batch_evals(sampler)
  limits <- stop_limits(run$stop_reason, run$n_runs, usual)
  engine <- local_engine(sampler, run$control, own = TRUE)
  solved <- over_clouds(engine, rows, "shown", function(row, found) {
    solve_member(sampler$problems[[row]], found, sampler, limits, probs)
  }, probs = probs)
  n <- nrow(sampler$data$y)
  fields <- spread_fields(
    join_fields(lapply(solved, `[[`, "fields")), rows, n, sampler
  )
  solutions <- lapply(solved, `[[`, "solution")
  c(fields, list(
    tally = batch_tally(fields),
    solutions = replace(vector("list", n), rows, solutions)
  ))
}

# One member's `fields`, and the `solution` from which its fit is made.
solve_member <- function(member, found, sampler, limits, probs) {
  space <- sampler$space
  found$misfit <- found$misfit || isTRUE(member$misfit)
  solution <- emulated_solution(found, 1L)
  estimate <- member_estimate(member)
  doubts <- NULL
  if (has_estimate(estimate)) {
    refined <- refine_member(member, estimate, found$cloud, sampler)
    solution$points <- true_draws(member, estimate)$points
    solution$estimate <- c(
      estimate[c("log_z", "log_z_se", "ess", "pareto_k")],
      refined["log_weights"]
    )
    solution$approximate <- FALSE
    shown <- shown_estimates(solution, refined$detail, space, probs)
    found[names(shown)] <- shown
    doubts <- tail_doubts(member, estimate, refined$detail, found$cloud, space)
  }
  solution$problems <- standing_doubts(solution, sampler) %||%
    member_verdict(member, estimate, doubts, sampler, limits)$problems
  list(solution = solution, fields = c(
    found[c("map", "mean", "sd", names(probs), "misfit", "chi_square")],
    solution$estimate[c("log_z", "log_z_se", "ess")],
    reliable = length(solution$problems) == 0L, solution["approximate"]
  ))
}

# The mean, sd and quantiles, each as a row, by the methods of any fit.
shown_estimates <- function(solution, detail, space, probs) {
  fit <- structure(class = "radis", c(solution$estimate, list(
    draws = space_to_user(space, solution$points), detail = detail,
    space = space, format = stored_format
  )))
  draws <- centred_draws(in_detail(fit))
  values <- unname(cbind(
    stats::coef(fit), by_parameter(draws, weighted_sd)[, 1L],
    by_parameter(draws, weighted_quantile, probs)
  ))
  names <- c("mean", "sd", names(probs))
  lapply(stats::setNames(seq_along(names), names), function(k) t(values[, k]))
}

emulated_solution <- function(found, i) {
  points <- found$draws[[i]]$points
  list(
    points = points, map = found$mode[i, ], approximate = TRUE,
    misfit = found$misfit[i], chi_square = found$chi_square[i],
    estimate = list(
      log_weights = rep(max(found$log_z[i], -1e300), nrow(points)),
      log_z = found$log_z[i], log_z_se = NA_real_,
      ess = min(found$ess[i], nrow(points)), pareto_k = NaN
    )
  )
}

# A batch keeps no detail, which is large. The same seed makes it again.
member_detail <- function(engine, i) {
  sampler <- engine$sampler
  member <- sampler$problems[[i]]
  estimate <- member_estimate(member)
  if (is_confirmed(estimate)) {
    over_clouds(engine, i, "shown", function(row, found) {
      refine_member(member, estimate, found$cloud, sampler)
    })[[1L]]$detail
  }
}
