# Two or three bent and skewed hills in 2 to 8 dimensions. Each has a fifth of
# the mass or more, and is the highest of them on at least 15% of the box.
# Problem `id` is the same on every machine.
hills_problem <- function(id) {
  set.seed(id)
  d <- sample(2:8, 1)
  mass <- prop.table(runif(sample(2:3, 1), 1, 2))
  anywhere <- matrix(runif(1000 * d, -12, 12), ncol = d)
  repeat {
    hills <- lapply(mass, function(share) new_hill(d))
    highest <- max.col(sapply(hills, hill_density, anywhere), "first")
    if (min(tabulate(highest, length(mass))) >= 150) break
  }
  x <- do.call(rbind, Map(hill_draws, hills, round(1e5 * mass)))
  inside <- rowSums(abs(x) < 12) == d
  list(
    hills = hills, lower = rep(-12, d), upper = rep(12, d),
    f = function(x) {
      each <- Map(\(hill, p) log(p) + hill_density(hill, x), hills, mass)
      top <- do.call(pmax, each)
      top + log(Reduce(`+`, lapply(each, function(value) exp(value - top))))
    },
    log_z = log(mean(inside)), mean = colMeans(x[inside, ]),
    sd = apply(x[inside, ], 2, sd)
  )
}

new_hill <- function(d) {
  list(
    centre = runif(d, -6, 6),
    size = exp(runif(1, log(0.1), log(0.6)) + runif(d, -1, 0)),
    turn = qr.Q(qr(matrix(rnorm(d * d), d))),
    bend = rnorm(d - 1, 0, 0.3) * (runif(d - 1) < 0.4), skew = rnorm(d, 0, 0.2)
  )
}

hill_draws <- function(hill, n) {
  d <- length(hill$centre)
  z <- sinh(asinh(matrix(rnorm(n * d), d)) + hill$skew)
  z[-1, ] <- z[-1, ] + hill$bend * (rep(z[1, ], each = d - 1)^2 - 1)
  t(hill$centre + hill$turn %*% (hill$size * z))
}

hill_density <- function(hill, x) {
  z <- crossprod(hill$turn, t(x) - hill$centre) / hill$size
  z[-1, ] <- z[-1, ] - hill$bend * (rep(z[1, ], each = ncol(x) - 1)^2 - 1)
  a <- asinh(z) - hill$skew
  colSums(dnorm(sinh(a), log = TRUE) + log(cosh(a)) - log1p(z^2) / 2) -
    sum(log(hill$size))
}
