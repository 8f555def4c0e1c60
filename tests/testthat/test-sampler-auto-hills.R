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
    sampler <- update_search(sampler, control, told = TRUE)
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

test_that("a hill that holds none of the best starts is found", {
  # The other hill has the higher tail, and draws in a climb's short steps.
  for (id in c(21, 25, 37, 90, 158)) expect_true(finds_all(id))
})

test_that("a second hill asks for 12 returns, half of them across valleys", {
  p <- bench$hills_problem(93)
  search <- run_auto(p$f, p$lower, p$upper)$run$sampler$search
  expect_length(search$modes, 2)
  expect_equal(floor(search$returns + search$dead_ends / 2), 12)
  expect_equal(search$n_across, 6)
})

test_that("a hinge's place is not taken for a noise level", {
  set.seed(46)
  t <- sort(runif(12))
  y <- 0.3 * t + rnorm(12, 0, 0.3)
  f <- function(x) {
    curve <- x[, 1] + x[, 2] %o% t + x[, 3] * pmax(-outer(x[, 4], t, "-"), 0)
    -colSums((t(curve) - y)^2) / (2 * 0.3^2)
  }
  lower <- c(-1, -3, -10, 0)
  upper <- c(1, 3, 10, 1)
  run <- suppressWarnings(run_auto(f, lower, upper, max_evals = 300))$run
  # The first mode, as if a probe had mistaken the place for the level.
  sampler <- run$sampler
  sampler$search$level <- list(axis = 3, logged = 0, rate = -2, slope = -2.4)
  sampler$search[c("quadratic", "ascents")] <- list(0, list())
  step <- cpp_search_ask(sampler$search, auto_input(sampler, run$control))
  sampler$search <- step$state
  values <- f(space_to_user(run$space, step$points)) + sum(log(upper - lower))
  sampler <- note_seen(sampler, step$points, values, step$roles)
  search <- update_search(sampler, run$control, told = TRUE)$search
  expect_equal(search$level$axis, -1)
  expect_lt(search$returns, sampler$search$returns + 2)
})
