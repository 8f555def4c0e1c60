# Problems of the kinds that defeat samplers. Each `f` maps a matrix, one point
# a row, to log densities, and Z is the integral of exp(f) over the box.
# `log_z` is given where it has a closed form; reference.R finds the rest.

problem <- function(kind, lower, upper, budget, f, log_z = NA) {
  list(
    kind = kind, lower = lower, upper = upper, budget = budget, f = f,
    log_z = log_z
  )
}

log_add <- function(a, b) pmax(a, b) + log1p(exp(-abs(a - b)))

# Least squares under a uniform prior. The last parameter is the log noise.
regression <- function(kind, y, lower, upper, budget, model, log_z = NA) {
  problem(kind, lower, upper, budget, log_z = log_z, function(x) {
    squares <- colSums((t(model(x)) - y)^2)
    log_sd <- x[, ncol(x)]
    value <- -length(y) * (log_sd + log(2 * pi) / 2) -
      squares / (2 * exp(2 * log_sd)) - sum(log(upper - lower))
    ifelse(is.finite(value), value, -Inf)
  })
}

# A fixed rotation, so that no structure lies along the axes.
rotation <- function(d) qr.Q(qr(matrix(sin(seq_len(d * d)^2), d)))

ridge_problems <- function() {
  dnase <- datasets::DNase[datasets::DNase$Run == 1, ]
  orange <- datasets::Orange[datasets::Orange$Tree == 4, ]
  pine <- datasets::Loblolly[datasets::Loblolly$Seed == 329, ]
  drug <- datasets::Puromycin[datasets::Puromycin$state == "treated", ]
  decade <- 0:18
  list(
    dose5 = regression(
      "ridge", dnase$density, c(-1, 0, -5, 0.1, -7), c(1, 10, 8, 5, 1), 2500,
      function(x) {
        rise <- plogis(outer(-x[, 3], log(dnase$conc), "+") / x[, 4])
        x[, 1] + (x[, 2] - x[, 1]) * rise
      }
    ),
    gompertz4 = regression(
      "ridge", orange$circumference, c(50, 0.1, 0, -1), c(1000, 10, 0.01, 5),
      2000,
      function(x) x[, 1] * exp(-x[, 2] * exp(-outer(x[, 3], orange$age)))
    ),
    pine4 = regression(
      "ridge", pine$height, c(0, -50, -7, -3), c(500, 50, 0, 3), 2000,
      function(x) {
        x[, 1] + (x[, 2] - x[, 1]) * exp(-outer(exp(x[, 3]), pine$age))
      }
    ),
    enzyme3 = regression(
      "ridge", drug$rate, c(0, 0, -1), c(1000, 5, 6), 1000,
      function(x) x[, 1] / (1 + outer(x[, 2], 1 / drug$conc))
    ),
    richards5 = regression(
      "ridge", log(as.numeric(datasets::uspop)), c(4, 0, 0.01, -4, -6),
      c(9, 40, 2, 2, 1), 2500,
      function(x) {
        x[, 1] - log1p(exp(x[, 3] * outer(x[, 2] - 20, decade, "-"))) /
          exp(x[, 4])
      },
      # Importance sampling misses its thin end. This is from a grid over three
      # parameters, with the intercept and the noise in closed form.
      log_z = 18.2838
    ),
    power4 = regression(
      "ridge", datasets::cars$dist, c(-50, 0, 0, 0), c(50, 10, 4, 5), 2000,
      function(x) {
        x[, 1] + x[, 2] * exp(outer(x[, 3], log(datasets::cars$speed)))
      }
    ),
    rosenbrock4 = problem(
      "ridge", rep(-10, 4), rep(20, 4), 2000,
      function(x) {
        odd <- x[, c(1, 3), drop = FALSE]
        even <- x[, c(2, 4), drop = FALSE]
        rowSums(
          dnorm(odd, 1, 0.7, log = TRUE) + dnorm(even, odd^2, 0.2, log = TRUE)
        )
      },
      log_z = 0
    )
  )
}

mode_problems <- function() {
  dose <- datasets::Indometh[datasets::Indometh$Subject == 3, ]
  first <- datasets::Indometh[datasets::Indometh$Subject == 1, ]
  oral <- datasets::Theoph[datasets::Theoph$Subject == 5, ]
  eruptions <- datasets::faithful$eruptions[1:100]
  pelts <- log(as.numeric(datasets::lynx))[1:40]
  list(
    biexp5 = regression(
      "modes", log(dose$conc), c(-4, -5, -4, -5, -4), c(3, 3, 3, 3, 1), 2500,
      function(x) {
        log_add(
          x[, 1] - outer(exp(x[, 2]), dose$time),
          x[, 3] - outer(exp(x[, 4]), dose$time)
        )
      }
    ),
    # Linear amplitudes give the posterior four long arms.
    arms5 = regression(
      "modes", first$conc, c(0, -5, 0, -5, -6), c(10, 3, 10, 3, 1), 2500,
      function(x) {
        decay <- function(log_rate) exp(-outer(exp(log_rate), first$time))
        x[, 1] * decay(x[, 2]) + x[, 3] * decay(x[, 4])
      }
    ),
    # The volume differs between the modes, so neither mirrors the other.
    oral4 = regression(
      "modes", oral$conc, c(-4, -5, -6, -3), c(3, 2, 2, 2), 2500,
      function(x) {
        p <- exp(x)
        decay <- function(rate) exp(-outer(rate, oral$Time))
        oral$Dose[1] * p[, 1] / p[, 3] / (p[, 1] - p[, 2]) *
          (decay(p[, 2]) - decay(p[, 1]))
      }
    ),
    geyser5 = problem(
      "modes", c(0, 0, 0, -3, -3), c(1, 7, 7, 1, 1), 2500,
      function(x) {
        part <- function(k, share) {
          z <- outer(x[, 1 + k], eruptions, "-") / exp(x[, 3 + k])
          log(share) - x[, 3 + k] - z^2 / 2 - log(2 * pi) / 2
        }
        rowSums(log_add(part(1, x[, 1]), part(2, 1 - x[, 1]))) - log(784)
      }
    ),
    cycle5 = regression(
      "modes", pelts, c(0, -5, -5, 0.3, -3), c(12, 5, 5, 1.2, 2), 3000,
      function(x) {
        angle <- outer(x[, 4], seq_along(pelts) - 20)
        x[, 1] + x[, 2] * cos(angle) + x[, 3] * sin(angle)
      }
    ),
    uneven5 = problem(
      "modes", rep(-20, 5), rep(20, 5), 2000,
      function(x) {
        hill <- function(centre, sd, share) {
          log(share) + colSums(dt((t(x) - centre) / sd, 20, log = TRUE)) -
            5 * log(sd)
        }
        log_add(
          log_add(hill(c(8, 3, -5, 0, 2), 1, 0.5), hill(-7:-3, 0.6, 0.3)),
          hill(c(-2, 9, 6, -8, 4), 1.4, 0.2)
        )
      },
      log_z = 0
    ),
    crossed10 = problem(
      "modes", rep(-30, 10), rep(30, 10), 3000,
      function(x) {
        skewed <- function(z) z - exp(z)
        normal <- function(z) dnorm(z, log = TRUE)
        pair <- function(shape, z) log_add(shape(z - 10), shape(z + 10))
        pair(skewed, x[, 1]) + pair(normal, x[, 2]) - log(4) +
          rowSums(skewed(x[, 3:6, drop = FALSE] - 10)) +
          rowSums(normal(x[, 7:10, drop = FALSE] - 10))
      },
      log_z = 0
    ),
    eggbox2 = problem("modes", c(0, 0), rep(10 * pi, 2), 4000, function(x) {
      (2 + cos(x[, 1] / 2) * cos(x[, 2] / 2))^5
    })
  )
}

edge_problems <- function() {
  counts <- c(0, 4, 1, 7, 0)
  rain <- as.numeric(datasets::precip)[1:30]
  list(
    simplex4 = problem(
      "edge", rep(0, 4), rep(1, 4), 1500,
      function(x) {
        rest <- 1 - rowSums(x)
        ifelse(rest > 0, drop(log(x) %*% counts[1:4]), -Inf)
      },
      log_z = sum(lgamma(counts + 1)) - lgamma(sum(counts + 1))
    ),
    ordered4 = problem(
      "edge", rep(-10, 4), rep(10, 4), 1500,
      function(x) {
        sorted <- x[, 1] < x[, 2] & x[, 2] < x[, 3] & x[, 3] < x[, 4]
        ifelse(sorted, rowSums(dnorm(x, log = TRUE)), -Inf)
      },
      log_z = -log(24)
    ),
    ball3 = problem(
      "edge", rep(-4, 3), rep(4, 3), 1000,
      function(x) {
        inside <- rowSums(x^2) < 4
        ifelse(inside, colSums(dnorm(t(x), c(2, 1, 0), log = TRUE)), -1e10)
      },
      log_z = pchisq(4, 3, ncp = 5, log.p = TRUE)
    ),
    # Uniform errors about a centre: the mode is a corner of the support.
    range2 = problem("edge", c(0, 0), c(100, 100), 1000, function(x) {
      covers <- x[, 1] - x[, 2] < min(rain) & x[, 1] + x[, 2] > max(rain)
      ifelse(covers, -30 * log(2 * x[, 2]), -Inf) - log(1e4)
    }),
    extreme3 = problem(
      "edge", c(0, 1, -1.5), c(100, 60, 1.5), 1000,
      function(x) {
        base <- 1 - x[, 3] * outer(x[, 1], rain, "-") / x[, 2]
        log_t <- -log(pmax(base, 1e-300)) / x[, 3]
        value <- rowSums((1 + x[, 3]) * log_t - exp(log_t)) - 30 * log(x[, 2])
        ifelse(rowSums(base <= 0) == 0, value, -Inf) - log(17700)
      }
    ),
    # A change point, which makes the density go in steps.
    nile4 = regression(
      "edge", as.numeric(datasets::Nile), c(500, 500, 1, 3),
      c(1500, 1500, 100, 7), 2500,
      function(x) x[, 1] + (x[, 2] - x[, 1]) * outer(x[, 3], 1:100, "<")
    )
  )
}

tail_problems <- function() {
  effect <- c(28, 8, -3, 7, -1, 1, 18, 12)
  error <- c(15, 10, 16, 11, 9, 11, 10, 18)
  list(
    student6 = problem(
      "tails", rep(-1000, 6), rep(1000, 6), 2000,
      function(x) {
        z <- t(t(x %*% rotation(6)) / 1:6)
        lgamma(5) - lgamma(2) - 3 * log(4 * pi) - log(720) -
          5 * log1p(rowSums(z^2) / 4)
      },
      log_z = 0
    ),
    cauchy2 = problem(
      "tails", rep(-100, 2), rep(100, 2), 1000,
      function(x) rowSums(dcauchy(x, log = TRUE)),
      log_z = 2 * log(2 * atan(100) / pi)
    ),
    turned5 = problem(
      "tails", rep(-60, 5), rep(60, 5), 1500,
      function(x) rowSums(dt(x %*% rotation(5), 5, log = TRUE)),
      log_z = 0
    ),
    funnel5 = problem(
      "tails", c(-8, rep(-100, 4)), c(8, rep(100, 4)), 2500,
      function(x) {
        dnorm(x[, 1], 0, 1.5, log = TRUE) +
          rowSums(dnorm(x[, -1, drop = FALSE], 0, exp(x[, 1] / 2), log = TRUE))
      },
      log_z = 0
    ),
    lognormal4 = problem(
      "tails", rep(0, 4), rep(200, 4), 1500,
      function(x) rowSums(dlnorm(x, 0, 0.8, log = TRUE)),
      log_z = 0
    ),
    # Rubin's eight schools, in the non-centred form.
    schools10 = problem(
      "tails", c(-30, 0, rep(-6, 8)), c(30, 50, rep(6, 8)), 3000,
      function(x) {
        z <- x[, -(1:2), drop = FALSE]
        colSums(dnorm(t(x[, 1] + x[, 2] * z), effect, error, log = TRUE)) +
          rowSums(dnorm(z, log = TRUE)) + dnorm(x[, 1], 0, 5, log = TRUE) +
          dcauchy(x[, 2], 0, 5, log = TRUE) + log(2)
      }
    )
  )
}

plain_problems <- function() {
  births <- MASS::birthwt
  births$race <- factor(births$race)
  design <- model.matrix(~ . - low - bwt, births)
  stack <- cbind(1, as.matrix(datasets::stackloss[1:3]))
  list(
    logistic10 = problem(
      "plain", rep(-10, 10), rep(10, 10), 2000,
      function(x) {
        odds <- (2 * births$low - 1) * tcrossprod(design, x)
        colSums(plogis(odds, log.p = TRUE)) - 10 * log(20)
      }
    ),
    # Laplace errors put kinks all over the density.
    kinks5 = problem(
      "plain", c(-200, rep(-5, 3), -3), c(200, rep(5, 3), 4), 2500,
      function(x) {
        fitted <- tcrossprod(stack, x[, 1:4, drop = FALSE])
        -colSums(abs(fitted - datasets::stack.loss)) / exp(x[, 5]) -
          21 * (x[, 5] + log(2)) - log(2.8e6)
      }
    ),
    skew15 = problem(
      "plain", rep(-15, 15), rep(15, 15), 5000,
      function(x) {
        z <- x %*% rotation(15)
        rowSums(8 * z - exp(z + 2)) + 15 * (16 - lgamma(8))
      },
      log_z = 0
    ),
    corner8 = problem(
      "plain", rep(0, 8), rep(50, 8), 1500,
      function(x) rowSums(dexp(x, log = TRUE)),
      log_z = 0
    )
  )
}

bench_problems <- function() {
  c(
    ridge_problems(), mode_problems(), edge_problems(), tail_problems(),
    plain_problems()
  )
}
