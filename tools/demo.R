# Installs radisr and compares two models of real data.
# Usage: Rscript tools/demo.R

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
root <- dirname(dirname(normalizePath(gsub("~+~", " ", script, fixed = TRUE))))
source(file.path(root, "tools", "setup.R"))
install_radisr(root)
library(radisr)

# The rate of an enzyme's reaction against the concentration of its substrate,
# in cells with and without puromycin (Treloar, 1974; see ?Puromycin). Does the
# drug change the greatest rate?
treated <- Puromycin$state == "treated"

log_likelihood <- function(top, effect, half, sigma) {
  rate <- (top + effect * treated) * Puromycin$conc / (half + Puromycin$conc)
  sum(dnorm(Puromycin$rate, rate, sigma, log = TRUE))
}

prior_with <- function(effect) {
  priors(
    top = prior_uniform(0, 400), half = prior_lognormal(log(0.1), 1),
    sigma = prior_lognormal(log(15), 1), effect = effect
  )
}

none <- radis(log_likelihood, prior = prior_with(0), seed = 1)
drug <- radis(log_likelihood, prior = prior_with(prior_normal(0, 50)), seed = 1)

cat("\nMichaelis-Menten kinetics, with no effect of puromycin\n\n")
print(none)
cat("\nThe same, with an effect on the greatest rate\n\n")
print(drug)
cat(sprintf(
  "\nLog Bayes factor for an effect: %.3f +/- %.3f, from %d model runs\n",
  drug$log_z - none$log_z, sqrt(drug$log_z_se^2 + none$log_z_se^2),
  drug$n_evals + none$n_evals
))
