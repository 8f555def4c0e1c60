bench <- new.env()
source(system.file("bench", "hills-problem.R", package = "radisr"), bench)

# Whether the model is run near the top of every hill, which ends the trial.
finds_all <- function(id) {
  p <- bench$hills_problem(id)
  highest <- function(hill, x) max(bench$hill_density(hill, x))
  tops <- vapply(p$hills, \(hill) highest(hill, bench$hill_draws(hill, 999)), 0)
  # The search is what is tested, so the sampling is made as cheap as it can be.
  run <- radis_start(
    p$lower, p$upper,
    tol = 1, emulator = emulator_gp("matern52", max_nodes = 50), seed = id
  )
  reached <- FALSE
  while (!all(reached) && !is.null(x <- radis_ask(run))) {
    reached <- reached | vapply(p$hills, highest, 0, x) > tops - 5
    run <- radis_tell(run, x, p$f(x))
  }
  all(reached)
}

test_that("a hill that is the highest on 15% of the box is seldom missed", {
  # At the manual's rate, more than 3 misses in 30 have a chance of under 2%.
  expect_lte(sum(!vapply(1001:1030, finds_all, NA)), 3)
})

# Fails without valley_starts, first_newton_step.
test_that("a hill that holds none of the best starts is found", {
  # The other hill has the higher tail, and draws in a climb's short steps.
  for (id in c(21, 25, 37, 90, 158)) expect_true(finds_all(id))
})
