# Writes one small object of each stored kind into the tests, which check that
# later versions still read them. It refuses a format that has its files.
# Usage, from the top folder with radisr installed: Rscript tools/fixtures.R

library(radisr)
source("tests/testthat/helper-fixtures.R")
folder <- paste0("tests/testthat/fixtures/format-", radisr:::stored_format)
if (dir.exists(folder)) {
  stop(
    folder, " exists, and a released format's files must stay as they are. ",
    "For a new format, raise `stored_format` in R/ledger.R.",
    call. = FALSE
  )
}
dir.create(folder, recursive = TRUE)

store <- function(name, object, expected = predict(object, stored_points)) {
  path <- file.path(folder, paste0(name, ".rds"))
  saveRDS(list(object = object, expected = expected), path, compress = "xz")
}

paper <- function(sampler) {
  sampler(
    stored_density, -stored_box, stored_box,
    n_iter = 5, n_aux = 200, seed = 1
  )
}

invert <- function(y, max_evals) {
  radis_invert(
    stored_forward, y, 0.5, -stored_box, stored_box,
    max_evals = max_evals, tol = 0, seed = 1
  )
}

# Runs this short may warn that they are not reliable, which does not matter.
suppressWarnings({
  store("fit-radis", stored_radis())
  store("fit-nn-ais", paper(nn_ais))
  store("fit-gp-ais", paper(gp_ais))
  store("fit-invert", invert(c(1, 0, 1), 100))
  batch <- invert(rbind(c(1, 0, 1), c(0, 1, 1)), 200)
  store("batch", batch, predict(batch[[2]], stored_points, type = "forward"))
  invisible(stored_radis(60, checkpoint = file.path(folder, "checkpoint")))
})

nodes <- expand.grid(a = -2:2, b = -2:2)
values <- apply(nodes, 1, stored_density)
store("emulator-gp", fit_emulator(emulator_gp(), nodes, values))
store("emulator-nn", fit_emulator(emulator_nn(2), nodes, values))

run <- radis_start(-stored_box, stored_box, max_evals = 100, tol = 0, seed = 1)
first <- radis_ask(run)[1, ]
run <- radis_tell(run, first, stored_density(first))
store("run", run, radis_ask(run))

prior <- priors(a = prior_normal(0, 2), b = prior_uniform(-4, 4))
prediction <- suppressWarnings(
  radis_predict(prior, stored_density, max_evals = 12, seed = 1)
)
store("prediction", prediction, summary(prediction))
