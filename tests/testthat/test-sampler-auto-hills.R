bench <- new.env()
source(system.file("bench", "hills-problem.R", package = "radisr"), bench)

# Whether the search alone finds every hill before it is settled.
finds_all <- function(id) {
  p <- bench$hills_problem(id)
  space <- new_space(p$lower, p$upper, transform = TRUE)
  sampler <- auto_sampler(space, emulator_gp(), NULL, NULL, NULL)
  control <- list(threads = 1L, max_evals = 1e4, n_evals = 0L, seed = id)
  repeat {
    step <- cpp_search_ask(sampler$search, auto_input(sampler, control))
    sampler$search <- step$state
    values <- p$f(space_to_user(space, step$points))
    sampler <- note_seen(sampler, step$points, values, step$roles)
    sampler <- tell_search(sampler, control)
    if (sampler$found$n_modes == 0) next
    x <- space_to_user(space, mode_places(sampler))
    heights <- rbind(sapply(p$hills, bench$hill_density, x))
    found <- unique(max.col(heights, "first"))
    if (length(found) == length(p$hills) || sampler$found$settled == 1) {
      return(length(found) == length(p$hills))
    }
  }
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
