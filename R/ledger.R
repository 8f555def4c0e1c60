# A run has two parts. Its ledger is what cost model runs or was promised to the
# user: the problem, the points and their values, the density that each draw
# came from, and the batch that waits. That has a format, and outlives releases.
# The rest of its sampler is working state, a cache. A release that did not
# write it rebuilds it from the ledger, with no model run.

stored_format <- 3L

# A stored run of any format, ready to go on.
open_run <- function(run, what = "run") {
  check_format(run, what)
  run <- as_current_format(run)
  current <- identical(run$design, sampler_design(run$sampler))
  if (current) run else rebuild_run(run)
}

rebuild_run <- function(run) {
  run <- run_ledger(run)
  run$sampler <- sampler_rebuild(run$sampler, run)
  run$design <- sampler_design(run$sampler)
  run
}

# The run without its working state.
run_ledger <- function(run) {
  run <- as_current_format(run)
  run$sampler <- sampler_ledger(run$sampler)
  run$design <- NULL
  run
}

# Format 1 held the same ledger, but did not say whose working state it had.
# Format 2 differs only within samplers, whose designs tell them apart.
as_current_format <- function(run) {
  if (run$format == 1L) {
    run$sampler <- sampler_from_format_1(run$sampler, run)
    run$control$search <- "standard"
  }
  run$format <- stored_format
  run
}

keep_fields <- function(sampler, fields) {
  structure(
    unclass(sampler)[intersect(fields, names(sampler))],
    class = class(sampler)
  )
}
