# One thread is compared with the default here.
withr::local_options(radisr.threads = 2)

banana <- function(x) -(4 - 10 * x[, 1] - x[, 2]^2)^2 / 32 - rowSums(x^2) / 24.5

on_banana <- function(..., sampler = nn_ais, f = banana, edge = 10, n_iter = 50,
                      n_aux = 2000, seed = 1) {
  suppressWarnings(sampler(
    f, -c(edge, edge), c(edge, edge), ...,
    n_iter = n_iter, n_aux = n_aux, vectorized = TRUE, seed = seed
  ))
}

expect_banana <- function(fit) {
  expect_lt(abs(fit$log_z - log(7.9976)), 4 * fit$log_z_se)
  expect_lt(fit$log_z_se, 0.15)
}

test_that("NN-AIS reaches the paper's accuracy", {
  z <- vapply(1:10, function(seed) {
    on_banana(alpha = 0, n_iter = 100, n_aux = 1e4, seed = seed)$z
  }, 0)
  expect_lt(sqrt(mean((z / 7.9976 - 1)^2)), 0.029)
})

test_that("both weightings agree with brute force", {
  grid <- 20 * as.matrix(expand.grid(ppoints(40), ppoints(40))) - 10
  for (weighting in c("paper", "corrected")) for (k in c(1, 3)) {
    fit <- on_banana(
      n_iter = 6, n_per_iter = 200, alpha = 0.3, weighting = weighting,
      emulator = emulator_nn(k)
    )
    nodes <- fit$emulator$nodes
    known <- c(10, fit$history$n_nodes)
    # Each iteration's emulator, with a column for each point.
    emulated <- function(x, own_nodes) {
      apply(x, 1, function(x) {
        distance <- colSums((t(nodes) - x)^2)
        if (!own_nodes) distance[distance == 0] <- Inf
        vapply(known[1:6], function(n) {
          mean(exp(fit$emulator$values[order(distance[1:n])[1:k]]))
        }, 0)
      })
    }
    # The mixture is linear in them, over their integrals.
    mixture <- exp(banana(fit$draws) - fit$log_weights) - 0.3 / 400
    terms <- 0.7 / 6 * t(emulated(fit$draws, weighting == "paper"))
    solved <- lm.fit(terms, mixture)
    expect_equal(solved$fitted.values, mixture)
    integrals <- 400 * rowMeans(emulated(grid, TRUE))
    expect_lt(max(abs(solved$coefficients * integrals - 1)), 0.15)
  }
})

test_that("`n_init` and `adapt_sd` do what they say", {
  fit <- on_banana(n_init = 33, n_iter = 1, n_per_iter = 1)
  expect_identical(fit$n_evals, 34L)
  last_sd <- function(adapt_sd) {
    fit <- on_banana(
      f = function(x) -rowSums(x^2) / 2, alpha = 1, n_iter = 10,
      n_per_iter = 200, proposal = proposal_amis(2, adapt_sd, -1, 1)
    )
    sd(tail(fit$draws, 200))
  }
  # Either is an sd of 400 values, with a relative error of 0.035.
  expect_equal(last_sd(FALSE), 2, tolerance = 0.15)
  expect_equal(last_sd(TRUE), 1, tolerance = 0.15)
})

test_that("the correction removes the paper's bias", {
  mean_z <- function(weighting) {
    z <- vapply(1:16, function(seed) {
      suppressWarnings(nn_ais(
        function(x) rowSums(dnorm(x, log = TRUE)), rep(-5, 5), rep(5, 5),
        n_iter = 20, n_per_iter = 50, alpha = 0.2, weighting = weighting,
        vectorized = TRUE, seed = seed
      ))$z
    }, 0)
    (mean(z) - 1) / (sd(z) / 4)
  }
  expect_lt(abs(mean_z("corrected")), 3.5)
  expect_gt(mean_z("paper"), 3.5)
})

test_that("every emulator, chain and proposal finds Z", {
  expect_banana(on_banana(sampler = gp_ais, n_iter = 25))
  expect_banana(on_banana(emulator = emulator_gp("gaussian", "density")))
  expect_banana(on_banana(emulator = emulator_nn(3), alpha = function(t) 1 / t))
  expect_banana(on_banana(aux = proposal_t(0, 4), proposal = proposal_normal()))
  for (alpha in c(0.5, 1)) {
    for (proposal in list(
      proposal_lais(100, 3), proposal_pmc(100, 3), proposal_amis(),
      proposal_pmc(100, 4, mixture = FALSE)
    )) {
      expect_banana(on_banana(
        proposal = proposal, alpha = alpha, n_iter = 20, n_per_iter = 100
      ))
    }
  }
  deep <- on_banana(
    emulator = list(emulator_nn(4), emulator_nn(2), emulator_gp()),
    n_aux = c(4000, 2000, 500), n_iter = 25
  )
  expect_banana(deep)
  expect_equal(
    vapply(deep$emulators, function(e) e$spec$kind, ""), c("nn", "nn", "gp")
  )
})

test_that("an unbounded support works with a growing box or a fixed one", {
  expect_banana(on_banana(edge = Inf))
  expect_banana(on_banana(edge = Inf, aux = proposal_uniform(-4, 4)))
  expect_error(on_banana(edge = Inf, alpha = 0), "`alpha`")
})

test_that("a repeated draw is run once, and regularising avoids it", {
  fit <- on_banana(alpha = 0, n_aux = 100)
  expect_equal(nrow(fit$draws), 500)
  expect_gt(anyDuplicated(fit$draws), 0)
  expect_equal(anyDuplicated(fit$evaluations$x), 0)
  expect_equal(nrow(fit$emulator$nodes), fit$n_evals)
  moved <- on_banana(alpha = 0, n_aux = 100, regularise = TRUE)
  expect_equal(moved$n_evals, 510)
  expect_banana(moved)
})

test_that("node rules drop nodes and not draws, at any scale of the density", {
  rules <- c(
    lapply(c("density", "error", "weighted_error"), nodes_resampled),
    unlist(lapply(c(FALSE, TRUE), function(sequential) {
      list(
        nodes_relative_error(sequential), nodes_batch_error(sequential),
        nodes_error_and_distance(100, 100, sequential),
        nodes_threshold(0.01, sequential)
      )
    }), recursive = FALSE)
  )
  lowered <- function(x) banana(x) - 900
  for (rule in rules) {
    fit <- on_banana(node_rule = rule, n_iter = 20)
    low <- on_banana(
      node_rule = rule, n_iter = 20, f = lowered
    )
    expect_equal(nrow(fit$draws), 200)
    expect_true(nrow(fit$emulator$nodes) %in% 11:200)
    expect_equal(low$emulator$nodes, fit$emulator$nodes)
    expect_equal(low$log_z, fit$log_z - 900)
  }
})

test_that("the threshold rule keeps exactly the points that err by more", {
  fit <- on_banana(
    node_rule = nodes_threshold(0.05), n_iter = 1, n_per_iter = 200
  )
  top <- max(fit$evaluations$values)
  error <- abs(exp(fit$holdout$actual - top) - exp(fit$holdout$emulated - top))
  expect_equal(fit$emulator$values[-(1:10)], fit$holdout$actual[error > 0.05])
})

test_that("history, update() and threads all agree with the result", {
  long <- on_banana(n_iter = 30, threads = 2)
  short <- on_banana(n_iter = 20, threads = 1)
  expect_equal(long$history$log_z[c(20, 30)], c(short$log_z, long$log_z))
  expect_identical(outcome(update(short, max_evals = 310)), outcome(long))
})

test_that("a posterior that is lost in its box is not called reliable", {
  expect_warning(
    nn_ais(
      function(x) sum(dnorm(x, log = TRUE)), rep(-100, 6), rep(100, 6),
      n_iter = 30, n_aux = 2000, seed = 1
    ),
    "radis()",
    fixed = TRUE
  )
})

test_that("many copies of a few draws are not called reliable", {
  expect_warning(
    fit <- nn_ais(
      function(x) 0 * x[, 1], 0, 1,
      n_iter = 2, n_per_iter = 300, n_aux = 8, alpha = 0, vectorized = TRUE,
      seed = 1
    ),
    "effective sample size is only 1[0-6]"
  )
  expect_false(fit$reliable)
})

test_that("bad tuning parameters are named", {
  expect_error(on_banana(alpha = 2), "`alpha`")
  expect_error(on_banana(n_aux = c(10, 10)), "`n_aux`")
  expect_error(on_banana(aux = proposal_pmc()), "`aux`")
  expect_error(on_banana(proposal = proposal_normal(sd = -1)), "`sd`")
  expect_error(on_banana(proposal = proposal_normal(1:3)), "`mean`")
  expect_error(on_banana(node_rule = "A1"), "`node_rule`")
})
