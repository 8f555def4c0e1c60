test_that("the paper's samplers rebuild the very state that they had", {
  proposals <- list(
    NULL, proposal_pmc(sd = 1, n = 4), proposal_amis(sd = 2),
    proposal_lais(sd = 1, n = 6)
  )
  for (proposal in proposals) {
    fit <- suppressWarnings(nn_ais(
      stored_density, -stored_box, stored_box,
      n_iter = 6, n_aux = 200, proposal = proposal, seed = 1
    ))
    ledger <- run_ledger(fit$run)
    expect_lt(object.size(ledger), object.size(fit$run))
    more <- function(run) suppressWarnings(update(run, max_evals = 120))
    expect_equal(more(ledger)$log_weights, more(fit$run)$log_weights)
  }
})

test_that("a run that has lost its working state takes the batch that waits", {
  run <- radis_start(-stored_box, stored_box, seed = 1)
  for (i in 1:3) {
    x <- radis_ask(run)
    run <- radis_tell(run, x, apply(x, 1, stored_density))
  }
  waiting <- radis_ask(run)
  run <- run_ledger(run)
  expect_identical(radis_ask(run), waiting)
  while (!is.null(x <- radis_ask(run))) {
    run <- radis_tell(run, x, apply(x, 1, stored_density))
  }
  fit <- radis_result(run)
  expect_true(fit$reliable)
  expect_lt(abs(fit$log_z - log(2 * pi)), 4 * fit$log_z_se + 0.001)
  expect_false(anyDuplicated(fit$evaluations$x) > 0)
})

test_that("a newer option that the model also takes goes to the model", {
  model <- function(x, search, min_ess = 0) -(x - search - min_ess)^2 / 2
  fit <- radis(model, -10, 10, search = 2, min_ess = 1, seed = 1)
  expect_equal(unname(coef(fit)), 3, tolerance = 0.05)
  expect_identical(fit$run$control$search, "standard")
})
