# Curves with few noisy data under wide priors. Problem `id` is the same on
# every machine, and its answer is a million draws from the prior.

# Each takes a matrix of parameters, one point a row, and the times in (0, 1]. A
# range whose ends are both positive gets a log-uniform prior.
weak_curves <- list(
  decay = list(
    ranges = list(a = c(0.01, 100), k = c(0.01, 1000), c = c(-2, 2)),
    f = function(b, t) b[, 1] * exp(-b[, 2] %o% t) + b[, 3]
  ),
  two_decays = list(
    ranges = list(
      a1 = c(0.03, 30), k1 = c(0.1, 100), a2 = c(0.03, 30), k2 = c(0.1, 100)
    ),
    f = function(b, t) {
      b[, 1] * exp(-b[, 2] %o% t) + b[, 3] * exp(-b[, 4] %o% t)
    }
  ),
  hill = list(
    ranges = list(
      base = c(-1, 1), top = c(-5, 5), half = c(0.003, 30), slope = c(0.3, 10)
    ),
    f = function(b, t) b[, 1] + b[, 2] / (1 + (b[, 3] %o% (1 / t))^b[, 4])
  ),
  peak = list(
    ranges = list(
      base = c(-1, 1), height = c(0.03, 30), place = c(0, 1),
      width = c(0.02, 0.5)
    ),
    f = function(b, t) {
      b[, 1] + b[, 2] * exp(-(outer(b[, 3], t, "-") / b[, 4])^2 / 2)
    }
  ),
  oral_dose = list(
    ranges = list(
      volume = c(0.03, 30), absorb = c(0.3, 300), clear = c(0.1, 100),
      lag = c(0, 0.2)
    ),
    f = function(b, t) {
      s <- pmax(-outer(b[, 4], t, "-"), 0)
      b[, 2] / (b[, 1] * (b[, 2] - b[, 3])) *
        (exp(-b[, 3] * s) - exp(-b[, 2] * s))
    }
  ),
  hinge = list(
    ranges = list(
      level = c(-1, 1), before = c(-3, 3), after = c(-10, 10), at = c(0, 1)
    ),
    f = function(b, t) {
      b[, 1] + b[, 2] %o% t + b[, 3] * pmax(-outer(b[, 4], t, "-"), 0)
    }
  ),
  ringing = list(
    ranges = list(
      size = c(0.1, 10), damping = c(0.1, 30), frequency = c(2, 40),
      phase = c(-3.14, 3.14)
    ),
    f = function(b, t) b[, 1] * exp(-b[, 2] %o% t) * sin(b[, 3] %o% t + b[, 4])
  ),
  cascade = list(
    ranges = list(
      gain = c(0.03, 30), on = c(0.01, 1000), off = c(0.01, 1000),
      loss = c(0.01, 1000), feed = c(0.01, 100), base = c(-0.5, 0.5)
    ),
    f = function(b, t) {
      rate <- b[, 2] + b[, 3]
      active <- b[, 2] / rate * (1 - exp(-rate %o% t)) * exp(-b[, 4] %o% t)
      b[, 1] * active / (1 + b[, 5] * active) + b[, 6]
    }
  )
)

# Its `fit` gives radis_invert() the outputs, or radis() the log density.
weak_problem <- function(id, route = "invert", draws = 1e6) {
  set.seed(id)
  kind <- names(weak_curves)[(id - 1) %% length(weak_curves) + 1]
  curve <- weak_curves[[kind]]
  ends <- do.call(rbind, curve$ranges)
  logged <- ends[, 1] > 0
  ends[logged, ] <- log(ends[logged, ])
  d <- nrow(ends)
  times <- sort(runif(sample(8:16, 1), 0.02, 1))
  forward <- function(x) {
    x[, logged] <- exp(x[, logged])
    curve$f(x, times)
  }
  from_prior <- function(n, margin = 0) {
    shares <- matrix(runif(n * d, margin, 1 - margin), d)
    t(ends[, 1] + (ends[, 2] - ends[, 1]) * shares)
  }
  repeat {
    signal <- drop(forward(from_prior(1, 0.2)))
    if (diff(range(signal)) > 0.2) break
  }
  errors <- rnorm(length(times))
  sigma <- diff(range(signal)) * exp(runif(1, log(0.04), log(0.3)))
  x <- from_prior(draws)
  outputs <- forward(x)
  # The noise grows until the prior's draws can give the answer.
  repeat {
    y <- signal + sigma * errors
    log_w <- -rowSums((outputs - rep(y, each = draws))^2) / (2 * sigma^2)
    w <- exp(log_w - max(log_w))
    if (sum(w)^2 / sum(w^2) >= 1000) break
    sigma <- 1.4 * sigma
  }
  means <- colSums(w * x) / sum(w)
  truth <- data.frame(
    log_z = max(log_w) + log(mean(w)) - length(y) * log(sqrt(2 * pi) * sigma),
    se = sd(w) / mean(w) / sqrt(draws), mean = means,
    sd = sqrt(colSums(w * x^2) / sum(w) - means^2)
  )
  rm(x, outputs, w, log_w)
  density <- function(x) {
    colSums(dnorm(t(forward(x)), y, sigma, log = TRUE)) -
      sum(log(ends[, 2] - ends[, 1]))
  }
  list(name = kind, truth = truth, on_scale = identity, fit = function(...) {
    if (route == "radis") {
      return(radis(density, ends[, 1], ends[, 2], vectorized = TRUE, ...))
    }
    radis_invert(
      forward, y, sigma, ends[, 1], ends[, 2], vectorized = TRUE, ...
    )
  })
}
