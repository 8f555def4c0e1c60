# The true draws, and the estimate that they give.
#
# A batch is picked from a large sample of the proposals, nearly in proportion
# to the emulated posterior, and is then run. Its true weights have the mean Z
# whatever the emulator. Its emulated weights have the mean 1, and the estimate
# is the ratio of the two sums, which takes out the noise of the picking. Every
# draw has an equal share, and batches are only ever dropped all together,
# before the next is drawn.

drawing <- list(
  # Of the allowed standard error, the large sample may take this share, and the
  # true draws the rest.
  inner = 0.55,
  # Blocks give the sample's error, so there must be enough of them.
  least_blocks = 12L, most_blocks = 400L, most_costly_blocks = 120L,
  # This share of the picks, or more for a poor emulator, ignores the emulator.
  defence = 0.05,
  # A point with this share of the emulated mass shows a tail that was missed.
  heaviest = 0.01,
  # Starting afresh at will would favour the batches that look best.
  most_restarts = 3L,
  # Draws for the means, which the emulator sharpens, and to confirm it.
  min_ess = 40
)

# Large samples of all the regions, which together give the emulated evidence to
# within `wanted`. One that falls short refits the proposals, and is drawn anew.
large_sample <- function(regions, target, pilots, wanted) {
  cheap <- length(target$noise$y) < quadratic_limits$least_outputs ||
    all(vapply(regions, is_cheap, NA, quadratic_limits$draws))
  most <- if (cheap) drawing$most_blocks else drawing$most_costly_blocks
  for (attempt in 1:3) {
    share <- exp(log_shares(regions))
    spread <- share *
      sqrt(1 / pmax(vapply(pilots, `[[`, 0, "efficiency"), 1e-3) - 0.99)
    total <- min(
      sum(spread)^2 / wanted^2 / draws_per_block, most * (attempt / 3)^2
    )
    least <- ifelse(share > 0.05, drawing$least_blocks, 3L)
    n_blocks <- pmax(ceiling(total * spread / sum(spread)), least)
    samples <- lapply(seq_along(regions), function(k) {
      sample_region(regions, k, target, n_blocks[k], quadratic_limits$draws)
    })
    pooled <- pool_samples(samples)
    enough <- pooled$variance < (1.3 * wanted)^2 &&
      max(pooled$w, 0) < drawing$heaviest / 2
    if (attempt == 3L || pooled$log_z == -Inf || enough) break
    regions <- Map(follow_sample, regions, list(target), samples)
    pilots <- samples
  }
  list(regions = regions, sample = pooled)
}

pool_samples <- function(samples) {
  field <- function(name) unlist(lapply(samples, `[[`, name))
  region <- rep(seq_along(samples), lengths(lapply(samples, `[[`, "block")))
  log_factor <- field("log_factor") - log(field("n"))[region]
  log_weights <- field("log_weights") - log(field("n"))[region]
  w <- relative_weights(log_weights)
  variance <- vapply(seq_along(samples), function(k) {
    n <- samples[[k]]$n_blocks
    n * stats::var(
      c(
        rowsum(c(w[region == k], numeric(n)), c(samples[[k]]$block, seq_len(n)))
      )
    )
  }, 0)
  list(
    points = do.call(rbind, lapply(samples, `[[`, "points")), region = region,
    log_prior = field("log_prior"), emulated = field("emulated"),
    log_factor = log_factor, w = w, log_z = log_total(log_weights),
    fenced = any(field("log_chance") < 0),
    variance = sum(variance), sizes = field("n")
  )
}

# A batch of `n` draws that wait for the model.
pick_batch <- function(sample, target, n, error) {
  w <- sample$w
  share <- c(rowsum(w, sample$region))[match(
    sample$region, unique(sample$region)
  )]
  # Solvers break at absurd values, where the prior is nothing anyway.
  sane <- sample$log_prior > sum(w * sample$log_prior) - 25
  blind <- sane * share / sample$sizes[sample$region]
  defence <- min(drawing$defence + error / 4, 0.5)
  chance <- (1 - defence) * w + defence * blind / sum(blind)
  # Picks at even steps through each region's levels of density.
  order <- order(sample$region, sample$emulated)
  picks <- order[systematic_picks(chance[order], n)]
  picks <- picks[sample.int(n)]
  list(
    points = sample$points[picks, , drop = FALSE],
    region = sample$region[picks],
    log_prior = sample$log_prior[picks], emulated = sample$emulated[picks],
    log_density = log(chance[picks]) - sample$log_factor[picks],
    control = w[picks] / chance[picks], inner_variance = sample$variance,
    heaviest = max(w), log_z_emulated = sample$log_z, predicted = error,
    fenced = sample$fenced, means = colSums(w * balanced(target, sample$points))
  )
}

# What the draws' weighted means should get right.
balanced <- function(target, points) {
  periodic <- target$joint$periodic
  angles <- 2 * pi * points[, periodic, drop = FALSE]
  cbind(points[, !periodic, drop = FALSE], sin(angles), cos(angles))
}

# Some thousands of draws from the emulator, for quantiles and plots.
fine_draws <- function(sample, n = 4000L) {
  order <- order(sample$region, sample$points[, 1L])
  picks <- order[systematic_picks(sample$w[order], n)]
  rows <- unique(picks)
  list(
    points = sample$points[rows, , drop = FALSE], region = sample$region[rows],
    log_weights = log(tabulate(match(picks, rows)))
  )
}

live_batches <- function(batches) {
  Filter(function(batch) !batch$retired, batches)
}

draws_field <- function(batches, name) {
  parts <- lapply(batches, `[[`, name)
  if (is.matrix(parts[[1L]])) do.call(rbind, parts) else unlist(parts)
}

draws_estimate <- function(batches, target) {
  batches <- live_batches(batches)
  if (length(batches) == 0L) {
    return(NULL)
  }
  field <- function(name) draws_field(batches, name)
  log_weights <- field("values") - field("log_density")
  if (!any(log_weights > -Inf)) {
    return(NULL)
  }
  n <- length(log_weights)
  shares <- lengths(lapply(batches, `[[`, "values")) / n
  control <- field("control") / max(sum(field("control")), 1e-300)
  w <- relative_weights(log_weights)
  pulls <- w - control
  estimate <- list(
    log_z = log_total(log_weights) - log(max(sum(field("control")), 1)),
    outer_variance = if (n > 1L) sum(pulls^2) * n / (n - 1) else Inf,
    inner_variance = sum(shares^2 * field("inner_variance")),
    worst_pull = max(abs(pulls)), heaviest = max(shares * field("heaviest")),
    log_z_emulated = sum(shares * field("log_z_emulated")),
    n = n, draws = field("points"), rows = field("rows"),
    region = field("region"),
    # The variance of one draw, without the two worst.
    usual = n * sum(sort(pulls^2)[seq_len(max(n - 2L, 0L))])
  )
  # A few dozen draws seldom show all of the variance that was foreseen.
  foreseen <- sum(shares * pmin(field("predicted"), 0.1)) / n
  estimate$outer_variance <- max(estimate$outer_variance, foreseen / 2)
  # At a hard edge, one draw more or less could have fallen beyond it.
  if (any(field("fenced"), log_weights == -Inf)) {
    estimate$outer_variance <- estimate$outer_variance + 1 / n^2
  }
  estimate$log_z_se <- sqrt(estimate$outer_variance + estimate$inner_variance)
  estimate$error <- sqrt(n * estimate$outer_variance)
  if (estimate$error < confirming_error) {
    means <- drop(do.call(cbind, lapply(batches, `[[`, "means")) %*% shares)
    w <- w * balancing(balanced(target, estimate$draws), control, means)
  }
  estimate$log_weights <- log(w / mean(w)) + estimate$log_z
  c(estimate, weight_diagnostics(estimate$log_weights)[c("ess", "pareto_k")])
}

# An emulator whose weights err by less than this is confirmed by the draws.
confirming_error <- 0.35

# Factors that give the emulated weights `w` the emulator's own means, and so
# take the luck of the picking out of the true ones. They are 1 where there are
# too few draws to do that gently.
balancing <- function(values, w, means) {
  none <- rep(1, length(w))
  if (length(w) < 4L * ncol(values) + 8L) {
    return(none)
  }
  gaps <- t(t(values) - means)
  parts <- La.svd(sqrt(w) * t(t(gaps) / (sqrt(colSums(w * gaps^2)) + 1e-300)))
  gaps <- t(t(gaps) / (sqrt(colSums(w * gaps^2)) + 1e-300)) %*%
    t(parts$vt / pmax(parts$d, 0.05))
  tilt <- numeric(ncol(gaps))
  for (iteration in 1:8) {
    factor <- exp(pmin(pmax(drop(gaps %*% tilt), -1.5), 1))
    now <- w * factor / sum(w * factor)
    tilt <- tilt - solve(
      crossprod(sqrt(now) * gaps) + diag(0.05, ncol(gaps)), colSums(now * gaps)
    )
  }
  if (sum(now^2) < 1.6 * sum(w^2)) factor else none
}

# How many more draws bring the variance of log Z down to `allowed`, if each new
# one has the variance `goal$each`.
draws_needed <- function(estimate, goal, allowed) {
  each <- goal$each
  min_ess <- goal$min_ess
  if (is.null(estimate)) {
    return(max(each / allowed, goal$least))
  }
  n <- estimate$n
  had <- min(estimate$outer_variance, 1) * n^2
  total <- (each + sqrt(max(each^2 + 4 * allowed * (had - each * n), 0))) /
    (2 * allowed)
  max(1.1 * total - n, 1.2 * (min_ess / estimate$ess - 1) * n, n / 8, 8)
}

# A sentence for each reason to doubt the draws.
estimate_problems <- function(estimate) {
  c(
    weight_problems(estimate, least_ess = 20),
    if (estimate$heaviest > drawing$heaviest) {
      "The emulator still finds mass beyond the proposal."
    },
    # Few draws would not show the rare large weights of a poor emulator.
    if (estimate$ess < 150 * min(estimate$error, 2)) {
      "The emulator still errs where the posterior lies."
    }
  )
}
