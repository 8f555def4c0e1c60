# radis_predict() against true runs, and against the sensitivity package.
# Usage: Rscript inst/bench/predict.R [epidemic] [ishigami] [seeds=10]
# It needs the packages outbreaks and sensitivity.
source("inst/bench/common.R")
n_seeds <- setting("seeds", 10)

# Boys in bed at the end of each day, by Runge-Kutta, with one point a row.
epidemic <- function(x, days = 7, contact = 1) {
  slope <- function(state) {
    new <- contact * x[, "beta"] * state[, 1] * state[, 2] / 763
    cbind(-new, new - x[, "gamma"] * state[, 2])
  }
  state <- cbind(763 - x[, "first"], x[, "first"])
  out <- matrix(0, nrow(x), days)
  h <- 0.1
  for (step in seq_len(days / h)) {
    k1 <- slope(state)
    k2 <- slope(state + h / 2 * k1)
    k3 <- slope(state + h / 2 * k2)
    state <- state + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(state + h * k3))
    out[, ceiling(step * h - 1e-9)] <- state[, 2]
  }
  out
}

# The worst error of the 5%, 50% and 95% points of any day, in sds.
forecast_row <- function(fit, contact, seed) {
  ahead <- radis_predict(
    fit, epidemic,
    days = 24, contact = contact, seed = seed, threads = 1
  )
  true <- epidemic(equal_draws(fit, 20000, seed), 24, contact)
  points <- function(draws) apply(draws, 2, quantile, c(0.05, 0.5, 0.95))
  errors <- t(points(ahead$draws) - points(true)) / apply(true, 2, sd)
  c(ahead$n_evals, max(abs(errors)), !ahead$reliable)
}

if (wanted("epidemic")) {
  in_bed <- outbreaks::influenza_england_1978_school$in_bed[1:7]
  prior <- priors(
    beta = prior_lognormal(log(2), 0.5), gamma = prior_lognormal(log(0.5), 0.5),
    first = prior_lognormal(0, 1, upper = 50)
  )
  noises <- list(
    poisson = noise_poisson(), negbin = noise_negbin(prior_loguniform(1, 100))
  )
  save_table(stack_rows(noises, function(name, noise) {
    found <- over_seeds(n_seeds, function(seed) {
      fit <- radis_invert(
        epidemic, in_bed,
        noise = noise, prior = prior, vectorized = TRUE, seed = seed,
        threads = 1
      )
      c(forecast_row(fit, 1, seed), forecast_row(fit, 2 / 3, seed))
    })
    data.frame(
      noise = name, prediction = c("forecast", "less contact"),
      most_evals = apply(found[, c(1, 4), drop = FALSE], 2, max),
      worst_error = apply(found[, c(2, 5), drop = FALSE], 2, max),
      flagged = colSums(found[, c(3, 6), drop = FALSE])
    )
  }), "predict-epidemic")
}

ishigami <- function(x) {
  sin(x[, 1]) * (1 + 0.1 * x[, 3]^4) + 7 * sin(x[, 2])^2
}
ishigami_indices <- c((1 + 0.1 * pi^4 / 5)^2 / 2, 49 / 8, 0) /
  (49 / 8 + 0.1 * pi^4 / 5 + 0.01 * pi^8 / 18 + 0.5)
uniform <- function(n) data.frame(matrix(runif(3 * n, -pi, pi), n))

# Each gives the indices from about `n` runs.
peers <- list(
  fast99 = function(n) {
    limits <- list(min = -pi, max = pi)
    found <- sensitivity::fast99(ishigami, 3, n %/% 3, q.arg = limits)
    found$D1 / found$V
  },
  sobolrank = function(n) {
    unlist(sensitivity::sobolrank(ishigami, uniform(n))$S)
  },
  sobolmartinez = function(n) {
    x <- list(uniform(n %/% 5), uniform(n %/% 5))
    sensitivity::sobolmartinez(ishigami, x[[1]], x[[2]])$S[, 1]
  }
)

# The first budget, of some that grow by a quarter, from which three in a row
# have nine tenths of the seeds within 0.02.
peer_row <- function(name, indices) {
  budgets <- round(200 * 1.25^(0:30))
  errors <- numeric()
  for (n in budgets) {
    errors <- c(errors, quantile(vapply(seq_len(n_seeds), function(seed) {
      set.seed(seed)
      max(abs(suppressWarnings(indices(n)) - ishigami_indices))
    }, 0), 0.9))
    if (sum(tail(errors, 3) < 0.02) == 3) break
  }
  stopifnot(all(tail(errors, 3) < 0.02))
  first <- length(errors) - 2
  data.frame(method = name, evals = budgets[first], error = errors[[first]])
}

if (wanted("ishigami")) {
  prior <- priors(x = rep(list(prior_uniform(-pi, pi)), 3))
  own <- over_seeds(n_seeds, function(seed) {
    found <- radis_predict(
      prior, ishigami,
      vectorized = TRUE, seed = seed, threads = 1
    )
    c(found$n_evals, max(abs(found$sensitivity - ishigami_indices)))
  })
  save_table(rbind(
    data.frame(
      method = "radis_predict", evals = max(own[, 1]),
      error = quantile(own[, 2], 0.9)
    ),
    stack_rows(peers, peer_row)
  ), "predict-ishigami")
}
