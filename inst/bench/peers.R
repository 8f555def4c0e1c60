# Samplers for accuracy.R. Each takes a problem, and gives log Z, its standard
# error, and whether it calls the result reliable. Those with no verdict of
# their own count as reliable.

by_radis <- function(p) {
  fit <- radis(p$f, p$lower, p$upper, vectorized = TRUE, threads = 1)
  list(fit$log_z, fit$log_z_se, fit$reliable)
}

# The problem on the whole line, through logits, at the rows of `u`.
unbounded <- function(p) {
  width <- p$upper - p$lower
  function(u) {
    u <- matrix(u, ncol = length(width))
    value <- p$f(t(p$lower + width * t(plogis(u)))) +
      rowSums(dlogis(u, log = TRUE)) + sum(log(width))
    pmax(value, -1e10, na.rm = TRUE)
  }
}

best_starts <- function(f, d, n = 1) {
  u <- matrix(rlogis(20 * d * d), ncol = d)
  u[order(-f(u))[seq_len(n)], , drop = FALSE]
}

laplace <- function(f, d) {
  found <- optim(
    best_starts(f, d), function(u) -f(u),
    method = "BFGS", hessian = TRUE,
    control = list(ndeps = rep(1e-4, d), maxit = 300)
  )
  list(mode = c(found$par), root = chol(solve(found$hessian)))
}

from_weights <- function(log_w) {
  w <- exp(log_w - max(log_w))
  list(max(log_w) + log(mean(w)), sd(w) / mean(w) / sqrt(length(w)), TRUE)
}

# optim(), and then the whole budget again in draws from a Student-t at the
# mode.
by_optim <- function(p) {
  f <- unbounded(p)
  d <- length(p$lower)
  at <- laplace(f, d)
  z <- matrix(rnorm(p$budget * d), ncol = d) / sqrt(rchisq(p$budget, 4) / 4)
  log_q <- lgamma(2 + d / 2) - d / 2 * log(4 * pi) - sum(log(diag(at$root))) -
    (2 + d / 2) * log1p(rowSums(z^2) / 4)
  from_weights(f(t(at$mode + t(z %*% at$root))) - log_q)
}

# Random-walk Metropolis, tuned in four stages, and bridge sampling: about ten
# times the budget in all.
by_bridge <- function(p) {
  f <- unbounded(p)
  d <- length(p$lower)
  at <- tryCatch(laplace(f, d), error = function(e) {
    list(mode = c(best_starts(f, d)), root = diag(0.1, d))
  })
  chain <- list(final = at$mode)
  root <- at$root
  for (stage in 1:5) {
    steps <- if (stage < 5) p$budget / 2 else 6 * p$budget
    chain <- mcmc::metrop(
      f, chain$final, steps, scale = 2.4 / sqrt(d) * t(root)
    )
    root <- if (chain$accept > 0.03) chol(cov(chain$batch)) else root / 4
  }
  names <- paste0("u", seq_len(d))
  draws <- chain$batch[c(TRUE, FALSE), ]
  colnames(draws) <- names
  open <- setNames(rep(Inf, d), names)
  bridge <- bridgesampling::bridge_sampler(
    draws,
    log_posterior = function(u, data) f(u), data = NULL, lb = -open, ub = open,
    silent = TRUE
  )
  list(bridge$logml, bridgesampling::error_measures(bridge)$cv, TRUE)
}

# Iterated Laplace approximations from five starts, and the budget in draws.
by_iterlap <- function(p) {
  f <- unbounded(p)
  starts <- best_starts(f, length(p$lower), 5)
  mixture <- iterLap::iterLap(f, startVals = starts, vectorized = TRUE)
  drawn <- iterLap::IS(mixture, p$budget, post = f, vectorized = TRUE)
  list(log(drawn$normconst), sqrt(1 / drawn$ESS - 1 / p$budget), TRUE)
}

# Nested sampling at its defaults.
by_ernest <- function(p) {
  d <- length(p$lower)
  sampler <- ernest::ernest_sampler(
    ernest::create_likelihood(
      vectorized_fn = function(x) p$f(matrix(x, ncol = d)),
      on_nonfinite = "quiet"
    ),
    ernest::create_uniform_prior(paste0("x", seq_len(d)), p$lower, p$upper),
    seed = sample.int(1e6, 1)
  )
  run <- ernest::generate(sampler, show_progress = FALSE)
  list(
    run$log_evidence + sum(log(p$upper - p$lower)), run$log_evidence_err, TRUE
  )
}
