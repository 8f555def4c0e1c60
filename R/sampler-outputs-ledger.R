# How a run of one observation outlives its sampler; see R/ledger.R.

#' @export
sampler_design.calibrate_sampler <- function(sampler) 2L

#' @export
sampler_ledger.calibrate_sampler <- function(sampler) {
  keep_fields(sampler, c(
    "space", "noise", "most_nodes", "runs", "init", "batches", "history",
    "peaks", "settled", "earlier", "status"
  ))
}

# The search starts again from the runs that it has. The estimate stands until
# there are new draws, which then join the old ones.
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
  kept <- intersect(c("history", "peaks", "settled"), names(sampler))
  fresh[kept] <- sampler[kept]
  fresh$batches <- lapply(sampler$batches, function(batch) {
    if (is.null(batch$retired)) batch else batch_of_format_2(batch)
  })
  fresh$earlier <- sampler[["earlier"]]
  if (!is.null(sampler$status)) {
    fresh$earlier <- sampler$status[c(
      "draws", "rows", "log_weights", "log_z", "log_z_se", "ess", "pareto_k"
    )]
    fresh$earlier$finished <- identical(run$stop_reason, "tol")
  }
  fresh
}

# Its `control` was each draw's emulated weight, over the emulator's integral.
batch_of_format_2 <- function(batch) {
  list(
    first = 0, log_density = batch$log_density, values = batch$values,
    log_emulated = log(batch$control) + batch$log_z_emulated +
      batch$log_density,
    log_mass = batch$log_z_emulated, mass_variance = batch$inner_variance,
    staleness = 0, roughness = 1, points = batch$points,
    rows = core_rows(batch$rows), spent = as.double(batch$retired)
  )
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
