# The paper's mixture of three normals in ten dimensions, with 1,000 evaluations
# and each method at the best of the paper's settings. Z is 1.
#
#   Rscript inst/bench/paper-mixture.R [seeds=100]
source("inst/bench/common.R")

mixture <- function(x) {
  part <- function(centre) exp(colSums(dnorm(t(x), centre, 4, log = TRUE)))
  log((part(c(5, rep(0, 9))) + part(c(-7, rep(0, 9))) + part(1)) / 3)
}

paper_method <- function(proposal, n_iter, n_per_iter, alpha = 1) {
  function(seed) {
    nn_ais(
      mixture, rep(-Inf, 10), rep(Inf, 10),
      n_iter = n_iter, n_per_iter = n_per_iter, n_init = 0, alpha = alpha,
      proposal = proposal, vectorized = TRUE, seed = seed
    )$z
  }
}

methods <- list(
  "PMC" = paper_method(proposal_pmc(100, 6, FALSE, -15, 15), 10, 100),
  "DM-PMC" = paper_method(proposal_pmc(100, 5, TRUE, -15, 15), 10, 100),
  "LAIS" = paper_method(proposal_lais(500, 4, -15, 15), 1, 500),
  "AMIS" = paper_method(proposal_amis(6, TRUE, -15, 15), 2, 500),
  "NN-AIS+LAIS" = paper_method(proposal_lais(500, 4, -15, 15), 2, 250, 0.5)
)

table <- stack_rows(methods, function(name, run) {
  miss <- abs(over_seeds(setting("seeds", 100), run) - 1)
  data.frame(
    method = name, runs = length(miss), mean_absolute_error = mean(miss),
    se = sd(miss) / sqrt(length(miss))
  )
})
table$paper <- c(0.4544, 0.1901, 0.0857, 0.9989, 0.0989)
save_table(table, "mixture")
