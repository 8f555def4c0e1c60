# The emulators that a fit of one observation keeps. Each region's serves the
# points in its reach, and a rough one through runs from all over serves the
# rest.

most_rough_nodes <- 150L

forward_of <- function(target, regions, runs, heights) {
  parts <- lapply(regions, function(region) {
    part <- whole_outputs(region$local, run_outputs(runs, region$nodes), target)
    part$region <- region[c("proposal", "w")]
    part$region$proposal <- lapply(
      region$proposal[c("bent", "tails")], `[`, c("chart", "centre", "whiten")
    )
    part$region$fence <- region$fence
    part
  })
  rough <- rough_emulator(target, runs, heights)
  share <- if (length(parts) > 0L) exp(log_shares(regions))
  errors <- vapply(parts, `[[`, 0, "cv_error")
  list(
    parts = parts, rough = rough, space = target$space, d = target$d,
    q = target$q,
    cv_error = if (length(parts) > 0L) sqrt(
      sum(share * errors^2)
    ) else rough$cv_error
  )
}

# The likelihood needed only the outputs that have data. The user may want all.
whole_outputs <- function(local, outputs, target) {
  scale <- output_scale(outputs, local$scale$logs)
  if (is_least_squares(target$noise)) scale$least[] <- -Inf
  changes <- scale$changes
  size <- sqrt(rowMeans(changes^2))
  size <- size + 1e-3 * mean(size, na.rm = TRUE) + 1e-300
  axes <- principal_scores(changes / size, 1e-6)$axes
  scale$changes <- NULL
  scale$loadings <- changes %*% axes
  spline <- local$spline
  weights <- spline_weights(spline, axes)
  precision <- diag(chol2inv(spline$root)) -
    rowSums(spline$plane^2) / (spline$size + spline$nugget)
  errors <- tcrossprod(scale$loadings, weights$kernel / pmax(precision, 1e-300))
  errors[scale$logs, ] <- (errors * outputs)[scale$logs, ]
  c(local[c("chart", "centre", "to_plane", "theta")], list(
    spline = spline["z"], scale = scale,
    weights = weights[c("kernel", "plane")],
    cv_error = sqrt(stats::median(colMeans(errors^2, na.rm = TRUE)))
  ))
}

rough_emulator <- function(target, runs, heights) {
  chart <- target$chart
  u <- run_points(runs)
  rows <- utils::head(order(run_kinds(runs) != "design", -heights), 2000L)
  rows <- union(which.max(heights), rows)
  outputs <- run_outputs(runs, rows)
  size <- colSums(abs(observed_rows(target$noise, outputs - outputs[, 1L])))
  tame <- which(size <= 100 * stats::quantile(size, 0.9, na.rm = TRUE))
  v <- to_chart(chart, u[rows[tame], , drop = FALSE])
  kept <- tame[union(1L, farthest_rows(t(t(v) - v[1L, ]), most_rough_nodes))]
  u <- u[rows[kept], , drop = FALSE]
  outputs <- outputs[, kept, drop = FALSE]
  parts <- principal_scores(outputs - rowMeans(outputs), 0)
  y <- t(t(parts$axes) * parts$sizes) / (parts$sizes[1L] + 1e-300)
  tuning <- first_tuning(chart)
  if (nrow(u) > target$d + 3L) tuning <- tune_spline(u, y, tuning, 4L)
  frame <- spline_frame(u, tuning$chart)
  local <- c(frame, list(
    theta = tuning$theta, spline = spline_solve(frame, y, tuning$theta),
    scale = list(logs = FALSE)
  ))
  whole_outputs(local, outputs, target)
}

# Which part serves each row of `u`, or 0 for the rough one.
serving_part <- function(forward, u) {
  far <- vapply(forward$parts, function(part) {
    region_distance(part$region, forward, u)
  }, numeric(nrow(u)))
  max.col(-cbind(2, matrix(far, nrow(u))), "first") - 1L
}

# A column for each row of `u`.
forward_outputs <- function(forward, u) {
  serving <- serving_part(forward, u)
  out <- matrix(NA_real_, length(forward$rough$scale$centre), nrow(u))
  for (at in split(
    seq_len(nrow(u)), list(serving, seq_len(nrow(u)) %/% 2000L), TRUE
  )) {
    k <- serving[at[1L]]
    part <- if (k > 0L) forward$parts[[k]] else forward$rough
    out[, at] <- local_outputs(part, u[at, , drop = FALSE])
  }
  out
}

induced_emulator <- function(forward, target, points, heights) {
  model <- list(
    kind = "calibrated", forward = forward,
    target = target[c("noise", "noise_space", "constants", "d", "q")]
  )
  emulator <- new_emulator(emulator_gp(), model, points, heights, target$joint)
  class(emulator) <- c("radis_induced", class(emulator))
  emulator
}

#' @export
predict.radis_induced <- function(object, newdata, type = c("log", "density"),
                                  se.fit = FALSE, # nolint: object_name_linter.
                                  ...) {
  check_format(object, "emulator")
  if (identical(type, "log_density")) type <- "log"
  type <- check_choice(type, "type", c("log", "density"))
  if (check_flag(se.fit, "se.fit")) {
    abort("`se.fit` needs an emulator_gp() of the log density itself.")
  }
  at <- working_points(
    object$space, if (missing(newdata)) object$nodes else newdata
  )
  target <- object$model$target
  forward <- object$model$forward
  size <- length(target$noise$shape) + emulating$most_nodes
  out <- in_pieces(nrow(at$u), size, function(rows) {
    points <- at$u[rows, , drop = FALSE]
    u <- model_part(target, points)
    values <- noise_log_likelihood(
      target$noise, forward_outputs(forward, u),
      noise_values(target, noise_part(target, points))
    )
    serving <- serving_part(forward, u)
    for (k in setdiff(serving, 0L)) {
      values[serving == k] <- values[serving == k] + log_chance_to_run(
        forward$parts[[k]]$region, target, u[serving == k, , drop = FALSE]
      )
    }
    values + log_prior_at(object$space, points)
  }) - at$log_jacobian
  out[at$outside] <- -Inf
  if (type == "density") exp(out) else out
}

#' @export
predict.radis_calibration <- function(object, newdata,
                                      type = c("log", "density", "forward"),
                                      threads = NULL, ...) {
  check_format(object, "fit")
  type <- check_choice(type, "type", c("log", "density", "forward"))
  if (missing(newdata)) newdata <- object$draws
  if (type != "forward") {
    return(predict.radis(object, newdata, type = type, threads = threads, ...))
  }
  space <- object$forward$space
  # The noise's parameters come last, and mean nothing to the model.
  d <- length(space$names)
  if (is.null(dim(newdata))) {
    if (d > 1L && is.null(names(newdata)) &&
      length(newdata) == ncol(object$draws)) {
      newdata <- newdata[seq_len(d)]
    }
  } else if (is.null(colnames(newdata)) &&
    ncol(newdata) == ncol(object$draws)) {
    newdata <- newdata[, seq_len(d), drop = FALSE]
  }
  at <- working_points(space, newdata)
  out <- t(forward_outputs(object$forward, at$u))
  out[at$outside, ] <- NA_real_
  colnames(out) <- output_labels(object$y)
  out
}

output_labels <- function(y) {
  if (!is.matrix(y)) {
    return(names(y))
  }
  paste0((colnames(y) %||% seq_len(ncol(y)))[col(y)], "[", row(y), "]")
}
