# The paper's star with two planets, in 11 dimensions. It gives no observation
# times; these are 50, drawn uniformly over a year.
#
#   Rscript inst/bench/paper-planets.R [compare] [forward] [largest]
#
# `compare` runs at a tenth of the paper's sizes, and `forward` gives the model
# to radis_invert(). `largest` is one run at the paper's full size, and must run
# alone, as it is timed.
source("inst/bench/common.R")

set.seed(1)
days <- sort(runif(50, 0, 365))

# A planet is its amplitude, periastron, eccentricity, period and phase. The
# phase is the time of periastron over the period, which makes the prior a box.
planet <- function(p) {
  e <- p[, 3]
  mean_anomaly <- (2 * pi * (outer(1 / p[, 4], days) - p[, 5])) %% (2 * pi)
  anomaly <- mean_anomaly + 0.85 * e * sign(pi - mean_anomaly)
  for (step in 1:5) {
    anomaly <- anomaly -
      (anomaly - e * sin(anomaly) - mean_anomaly) / (1 - e * cos(anomaly))
  }
  true_anomaly <- 2 * atan(sqrt((1 + e) / (1 - e)) * tan(anomaly / 2))
  p[, 1] * (cos(true_anomaly + p[, 2]) + e * cos(p[, 2]))
}

velocity <- function(x) {
  x[, 1] + planet(x[, 2:6, drop = FALSE]) + planet(x[, 7:11, drop = FALSE])
}

truth <- c(2, 25, 0.61, 0.1, 15, 3 / 15, 5, 0.17, 0.3, 115, 25 / 115)
lower <- c(-20, rep(0, 10))
upper <- c(20, rep(c(50, 2 * pi, 1, 365, 1), 2))
observed <- drop(velocity(t(truth))) + rnorm(50)

log_likelihood <- function(x) {
  value <- -colSums((t(velocity(x)) - observed)^2) / 2
  ifelse(is.finite(value), value, -Inf)
}

# The paper's relative mean square error, with the planets in order of period.
score <- function(draws, w) {
  swap <- draws[, 5] > draws[, 10]
  draws[swap, ] <- draws[swap, c(1, 7:11, 2:6)]
  draws[, c(6, 11)] <- draws[, c(6, 11)] * draws[, c(5, 10)]
  mean <- colSums(w * draws)
  wanted <- replace(truth, c(6, 11), c(3, 25))
  c(
    error = mean((mean / wanted - 1)^2),
    periods = all(abs(mean[c(5, 10)] / c(15, 115) - 1) < 0.1)
  )
}

prior_sampling <- function(n) {
  function(seed) {
    set.seed(seed)
    x <- t(lower + (upper - lower) * matrix(runif(11 * n), 11))
    blocks <- split(seq_len(n), ceiling(seq_len(n) / 1e4))
    value <- unlist(lapply(blocks, function(at) log_likelihood(x[at, ])))
    w <- exp(value - max(value))
    c(score(x, w / sum(w)), reliable = NA, evaluations = n)
  }
}

with_sampler <- function(sampler, ...) {
  function(seed) {
    fit <- suppressWarnings(sampler(
      log_likelihood, lower, upper, ...,
      vectorized = TRUE, seed = seed
    ))
    c(score(fit$draws, weights(fit)), fit$reliable, fit$n_evals)
  }
}

# Times are of the processor, so that runs may share the machine.
compare <- function(methods, runs, cores = setting("cores", 2)) {
  table <- stack_rows(methods, function(name, run) {
    found <- over_seeds(runs, function(seed) {
      time <- system.time(result <- run(seed))
      c(result, sum(time[1:2]), time[[3]])
    }, cores)
    data.frame(
      method = name, runs = runs, evaluations = mean(found[, 4]),
      relative_mse = mean(found[, 1]), found_periods = sum(found[, 2]),
      reliable = sum(found[, 3]),
      reliable_and_wrong = sum(found[, 3] & !found[, 2]),
      processor_seconds = mean(found[, 5]), seconds = mean(found[, 6])
    )
  })
  cbind(
    table, relative_time = table$processor_seconds / table$processor_seconds[1]
  )
}

nn_with_a3 <- function(n) {
  with_sampler(
    nn_ais,
    n_per_iter = n / 100, n_aux = n, node_rule = nodes_batch_error()
  )
}

if (wanted("compare")) {
  save_table(compare(list(
    "prior sampling" = prior_sampling(1e5),
    "prior sampling, fourfold" = prior_sampling(4e5),
    "NN-AIS+U with A3" = nn_with_a3(1e5)
  ), setting("seeds", 6))[-9], "planets")
}

as_forward_model <- function(seed) {
  fit <- radis_invert(
    velocity, observed, 1, lower, upper,
    periodic = c(3, 6, 8, 11), max_evals = 6e4, vectorized = TRUE,
    on_error = "reject", seed = seed
  )
  c(score(fit$draws, weights(fit)), fit$reliable, fit$n_evals)
}

if (wanted("forward")) {
  methods <- list("radis_invert()" = as_forward_model)
  save_table(compare(methods, setting("seeds", 10))[-(9:10)], "planets-forward")
}

if (wanted("largest")) {
  table <- compare(list(
    "prior sampling" = prior_sampling(1e6), "NN-AIS+U with A3" = nn_with_a3(1e6)
  ), 1, cores = 1)
  table$peak_megabytes <- c(NA, peak_megabytes())
  save_table(table[-(6:7)], "planets-largest")
}
