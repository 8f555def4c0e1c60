# The emulator of radis_predict(): where it learns, and how it is checked.

survey_rows <- function(source) source$picks[seq_len(predicting$survey)]

# Half are the first draws. Each of the rest is the farthest from all before it,
# which finds the tails, and any threshold in them.
first_design <- function(source, budget) {
  n <- min(
    10L + 8L * length(source$free), nrow(source$draws),
    max(budget - predicting$check, ceiling(budget / 2))
  )
  rows <- unique(c(survey_rows(source), seq_len(n)))
  u <- t(emulator_inputs(source)[rows, , drop = FALSE])
  distance <- rep(Inf, length(rows))
  chosen <- integer(n)
  for (i in seq_len(n)) {
    chosen[i] <- if (i <= n / 2) i else which.max(distance)
    distance <- pmin(distance, colSums((u - u[, chosen[i]])^2))
    distance[chosen[i]] <- -1
  }
  rows[chosen]
}

# The draws in coordinates that make them roughly round. A parameter of one sign
# is taken in logs if that makes it less skew, and far tails are drawn in.
emulator_inputs <- function(source) {
  survey <- survey_rows(source)
  skew <- function(v) abs(mean(scale(v[survey])^3))
  u <- source$draws[, source$free, drop = FALSE]
  for (j in seq_len(ncol(u))) {
    v <- u[, j]
    one_sign <- all(v > 0) || all(v < 0)
    if (one_sign && !isTRUE(skew(v) < skew(log(abs(v))))) v <- log(abs(v))
    middle <- stats::quantile(v[survey], c(0.05, 0.5, 0.95), names = FALSE)
    u[, j] <- asinh((v - middle[2L]) / max(middle[3L] - middle[1L], 1e-300) / 2)
  }
  parts <- eigen(stats::cov(u[survey, , drop = FALSE]), symmetric = TRUE)
  sizes <- sqrt(pmax(parts$values, 1e-12 * parts$values[1L], 1e-300))
  unname(u %*% parts$vectors %*% (t(parts$vectors) / sizes))
}

good_rows <- function(sampler) sampler$ran[!failed_rows(sampler$outputs)]

good_outputs <- function(sampler) {
  sampler$outputs[!failed_rows(sampler$outputs), , drop = FALSE]
}

# An emulator of the runs so far, or NULL where none could pass. If every output
# has stayed the same, they may be rare events that have yet to happen.
emulator_of_runs <- function(sampler, threads) {
  outputs <- good_outputs(sampler)
  d <- length(sampler$source$free)
  hopeless <- nrow(outputs) < d + 4L || nrow(outputs) > predicting$most_nodes ||
    all(t(outputs) == outputs[1L, ]) ||
    any(step_errors(outputs) > predicting$error)
  if (!hopeless) {
    u <- emulator_inputs(sampler$source)[good_rows(sampler), , drop = FALSE]
    fit_outputs(u, outputs, threads)
  }
}

# Steps of the search for the emulator's lengths.
tuning_steps <- 40L

# The emulator of inversions, for outputs that have no noise to scale them. They
# have a row for each row of `u`, which is from emulator_inputs() and so has no
# bounds. The result's `left_out` is what the other rows predict at each.
fit_outputs <- function(u, outputs, threads) {
  cpp_outputs_fit(
    auto_domain(new_space(rep(-Inf, ncol(u)), Inf)),
    apply(u, 2L, stats::median), logical(ncol(u)), u, t(outputs), tuning_steps,
    threads
  )
}

# A row for each row of `u`.
predict_outputs <- function(model, u) cpp_outputs_predict(model$emulator, u)

# An output that repeats its values moves in steps, which a smooth emulator
# cannot follow. This is the least error from them, in standard deviations.
step_errors <- function(outputs) {
  sd <- apply(outputs, 2L, stats::sd)
  step <- apply(outputs, 2L, function(values) {
    gaps <- diff(sort(values))
    if (any(gaps == 0) && any(gaps > 0)) min(gaps[gaps > 0]) else 0
  })
  step / sqrt(12) / pmax(sd, least_spread(outputs), na.rm = TRUE)
}

# An error is small against this spread if it is only a solver's rounding.
least_spread <- function(outputs) {
  apply(abs(outputs), 2L, max) * output_slack / predicting$error + 1e-300
}

# The emulated outputs at some `rows` of the source.
emulate_rows <- function(sampler, rows) {
  u <- emulator_inputs(sampler$source)[rows, , drop = FALSE]
  within_rests(predict_outputs(sampler$emulator, u), good_outputs(sampler))
}

# An output that has come to rest at its least or greatest value in the `runs`,
# as at zero, goes no further.
within_rests <- function(outputs, runs) {
  clamp_columns(outputs, apply(runs, 2L, function(values) {
    ends <- range(values)
    rests <- c(sum(values == ends[1L]), sum(values == ends[2L])) > 1L
    ifelse(rests, ends, c(-Inf, Inf))
  }))
}

clamp_columns <- function(x, ends) {
  for (j in which(colSums(is.finite(ends)) > 0L)) {
    x[, j] <- pmin(pmax(x[, j], ends[1L, j]), ends[2L, j])
  }
  x
}

# Some draws from the share of all where the emulator is least certain: where it
# differs most from one that has only every second run.
uncertain_rows <- function(sampler, threads) {
  half <- sampler
  kept <- seq(1L, length(sampler$ran), by = 2L)
  half$ran <- sampler$ran[kept]
  half$outputs <- sampler$outputs[kept, , drop = FALSE]
  half$emulator <- emulator_of_runs(half, threads)
  if (is.null(half$emulator)) {
    return(integer())
  }
  survey <- survey_rows(sampler$source)
  draws <- emulate_rows(sampler, survey)
  spread <- apply(draws, 2L, stats::sd) + least_spread(draws)
  gaps <- colSums((t(draws - emulate_rows(half, survey)) / spread)^2)
  worst <- rank(-gaps, ties.method = "first") <=
    predicting$uncertain_share * length(survey)
  utils::head(setdiff(rev(survey[worst]), sampler$ran), predicting$uncertain)
}

# What the emulator predicted of the runs just made at `rows`, beside their
# `values`. Fewer than `least` are pooled with those `before`.
held_out <- function(sampler, rows, values, least = 0L, before = NULL) {
  good <- !failed_rows(values)
  if (is.null(sampler$emulator) || !any(good)) {
    return(before)
  }
  last <- function(old, new) utils::tail(rbind(old, new), max(nrow(new), least))
  list(
    emulated = last(before$emulated, emulate_rows(sampler, rows[good])),
    actual = last(before$actual, values[good, , drop = FALSE])
  )
}

# Each output's error, as the worse of two tests. The holdout is unbiased, but a
# few dozen runs can miss the edge of a jump. The uncertain runs seek it out,
# and count for their share of the draws.
emulator_errors <- function(sampler) {
  if (is.null(sampler$emulator) || is.null(sampler$holdout)) {
    return(NULL)
  }
  draws <- emulate_rows(sampler, survey_rows(sampler$source))
  least <- least_spread(good_outputs(sampler))
  errors <- relative_errors(sampler$holdout, draws, least)
  if (!is.null(sampler$hard_test)) {
    worst <- relative_errors(sampler$hard_test, draws, least)
    errors <- pmax(errors, worst * sqrt(predicting$uncertain_share))
  }
  before <- pmin(sampler$error %||% 0, 1)
  pmax(errors, pmin(before * predicting$fall, errors * predicting$beyond_luck))
}

# The root mean square error of each output, for the spread of its `draws`. A
# long tail could swell that and hide errors in the bulk, so the central 90% is
# also judged alone, against the standard deviation that its width suggests.
relative_errors <- function(test, draws, least) {
  emulated <- test$emulated
  actual <- test$actual
  size <- function(gaps, spread) sqrt(colMeans(gaps^2)) / pmax(spread, least)
  ends <- t(row_limits(t(draws), 0.9))
  errors <- pmax(
    size(emulated - actual, apply(draws, 2L, stats::sd)),
    size(
      clamp_columns(emulated, ends) - clamp_columns(actual, ends),
      (ends[2L, ] - ends[1L, ]) / (2 * stats::qnorm(0.95))
    )
  )
  replace(errors, is.na(errors), Inf)
}

passes_check <- function(sampler, least) {
  !is.null(sampler$error) && nrow(sampler$holdout$actual) >= least &&
    all(sampler$error <= predicting$error)
}
