# Sixteen posteriors of posteriordb, on their natural scales and with the bounds
# that their models declare.

by_row <- function(lower, upper, log_density) {
  list(lower = lower, upper = upper, f = function(points) {
    value <- apply(points, 1, log_density)
    ifelse(is.finite(value), value, -Inf)
  })
}

free <- function(n) rep(Inf, n)
ln <- function(x, mean = 0, sd = 1) sum(dnorm(x, mean, sd, log = TRUE))
lc <- function(x, scale) sum(dcauchy(x, 0, scale, log = TRUE))

# From sufficient statistics. The last parameter is the noise level.
linear_model <- function(design, y, log_prior = function(b, sigma) 0) {
  p <- ncol(design)
  parts <- qr(design)
  root <- qr.R(parts)
  rotated <- qr.qty(parts, y)
  rest <- sum(rotated[-(1:p)]^2)
  by_row(c(-free(p), 0), free(p + 1), function(x) {
    squares <- rest + sum((rotated[1:p] - root %*% x[1:p])^2)
    -length(y) * log(sqrt(2 * pi) * x[p + 1]) - squares / (2 * x[p + 1]^2) +
      log_prior(x[1:p], x[p + 1])
  })
}

regressions <- function(read) {
  on <- function(name, columns, response, ...) {
    d <- read(name)
    linear_model(columns(d), d[[response]], ...)
  }
  plain <- function(...) function(d) cbind(1, do.call(cbind, d[c(...)]))
  lake <- read("kilpisjarvi_mod")
  series <- embed(read("arK")$y, 6)
  list(
    kilpisjarvi = on("kilpisjarvi_mod", plain("x"), "y", function(b, s) {
      ln(b, c(lake$pmualpha, lake$pmubeta), c(lake$psalpha, lake$psbeta))
    }),
    earnings = on("earnings", plain("height"), "earn"),
    kidiq = on("kidiq", function(d) {
      cbind(1, d$mom_hs, d$mom_iq, d$mom_hs * d$mom_iq)
    }, "kid_score", \(b, s) lc(s, 2.5)),
    sblrc = on("sblrc", \(d) d$X, "y", \(b, s) ln(c(b, s), 0, 10)),
    mesquite = on("mesquite", plain(
      "diam1", "diam2", "canopy_height", "total_height", "density", "group"
    ), "weight"),
    nes = on("nes1972", function(d) {
      cbind(
        1, d$real_ideo, d$race_adj, outer(d$age_discrete, 2:4, "=="), d$educ1,
        d$gender, d$income
      )
    }, "partyid7"),
    diamonds = on(
      "diamonds", \(d) cbind(scale(d$X[, -1], scale = FALSE), 1), "Y",
      \(b, s) ln(b[1:24]) + sum(dt(c(b[25] - 8, s) / 10, 3, log = TRUE))
    ),
    ar5 = linear_model(cbind(1, series[, -1]), series[, 1], function(b, s) {
      ln(b, 0, 10) + lc(s, 2.5)
    })
  )
}

arma11 <- function(d) {
  by_row(c(-free(3), 0), free(4), function(p) {
    before <- c(p[1], d$y[-length(d$y)])
    errors <- stats::filter(d$y - p[1] - p[2] * before, -p[3], "recursive")
    ln(errors, 0, p[4]) + ln(p[1:3], 0, c(10, 2, 2)) + lc(p[4], 2.5)
  })
}

garch11 <- function(d) {
  by_row(c(-Inf, 0, 0, 0), c(Inf, Inf, 1, 1), function(p) {
    shocks <- c(d$sigma1^2, p[2] + p[3] * (d$y[-length(d$y)] - p[1])^2)
    variance <- stats::filter(shocks, p[4], "recursive")
    if (p[3] + p[4] > 1) -Inf else ln(d$y, p[1], sqrt(variance))
  })
}

schools <- function(d) {
  by_row(c(-free(9), 0), free(10), function(p) {
    ln(p[1:8]) + ln(d$y, p[9] + p[10] * p[1:8], d$sigma) + ln(p[9], 0, 5) +
      lc(p[10], 5)
  })
}

# `given(p, root)` has the Cholesky factor of a Gaussian process's covariance.
process <- function(d, lower, nugget, given) {
  by_row(lower, free(length(lower)), function(p) {
    smooth <- p[2]^2 * exp(-outer(d$x, d$x, "-")^2 / (2 * p[1]^2))
    root <- tryCatch(chol(smooth + diag(nugget(p), d$N)), error = \(e) NULL)
    if (is.null(root)) -Inf else given(p, root) + dgamma(p[1], 25, 4, log = 1)
  })
}

mixture <- function(d) {
  by_row(c(-Inf, -Inf, 0, 0, 0), c(free(4), 1), function(p) {
    if (p[1] > p[2]) {
      return(-Inf)
    }
    one <- log(p[5]) + dnorm(d$y, p[1], p[3], log = TRUE)
    two <- log1p(-p[5]) + dnorm(d$y, p[2], p[4], log = TRUE)
    sum(pmax(one, two) + log1p(exp(-abs(one - two)))) + ln(p[1:4], 0, 2) +
      dbeta(p[5], 5, 5, log = TRUE)
  })
}

# Two states; `emitted` has a row of log densities for each time.
hidden_markov <- function(emitted, stay, enter) {
  top <- pmax(emitted[, 1], emitted[, 2])
  e1 <- exp(emitted[, 1] - top)
  e2 <- exp(emitted[, 2] - top)
  a <- e1[1]
  b <- e2[1]
  total <- sum(top)
  for (t in seq_along(top)[-1]) {
    first <- (a * stay + b * enter) * e1[t]
    b <- (a * (1 - stay) + b * (1 - enter)) * e2[t]
    total <- total + log(first + b)
    a <- first / (first + b)
    b <- 1 - a
  }
  total
}

hmm <- function(d) {
  by_row(rep(0, 4), c(1, 1, Inf, Inf), function(p) {
    if (p[3] > p[4]) {
      return(-Inf)
    }
    hidden_markov(dnorm(outer(d$y, p[3:4], "-"), log = TRUE), p[1], p[2]) +
      ln(p[3:4], c(3, 10))
  })
}

hmm_drive <- function(d) {
  by_row(rep(0, 6), c(1, 1, free(4)), function(p) {
    if (p[3] > p[4] || p[5] > p[6]) {
      return(-Inf)
    }
    emitted <- sapply(1:2, function(k) {
      dexp(d$u, p[2 + k], log = TRUE) + dexp(d$v, p[4 + k], log = TRUE)
    })
    hidden_markov(emitted, p[1], p[2]) +
      sum(dbeta(p[1:2], d$alpha[, 1], d$alpha[, 2], log = TRUE)) +
      ln(p[3:6], c(0, 3, 0, 3))
  })
}

posteriordb_problems <- function(folder) {
  read <- function(name) {
    jsonlite::fromJSON(file.path(folder, paste0(name, ".json")))
  }
  counts <- read("gp_pois_regr")
  c(regressions(read), list(
    arma11 = arma11(read("arma")), garch11 = garch11(read("garch")),
    schools = schools(read("eight_schools")),
    gp_regr = process(counts, rep(0, 3), \(p) p[3], function(p, root) {
      ln(backsolve(root, counts$y, transpose = TRUE)) - sum(log(diag(root))) +
        ln(p[2:3], 0, 2:1)
    }),
    gp_poisson = process(counts, c(0, 0, -free(11)), \(p) 1e-10, \(p, root) {
      sum(dpois(counts$k, exp(crossprod(root, p[-(1:2)])), log = TRUE)) +
        ln(p[2], 0, 2) + ln(p[-(1:2)])
    }),
    mixture = mixture(read("low_dim_gauss_mix")),
    hmm = hmm(read("hmm_example")),
    hmm_drive = hmm_drive(read("bball_drive_event_0"))
  ))
}
