# The store of a forward model's runs. Thousands of outputs for each of many
# runs would not fit in memory, so a run is kept as its scores on a basis, which
# grows until it gives every run back to within `precision` noise levels.

most_components <- 200L

# Outputs this few need no compression, and are kept whole.
most_whole_bands <- 40L

new_store_of_runs <- function(d, noise) {
  scale <- noise$scale
  list(
    x = matrix(0, 0L, d), failed = logical(), n_design = 0L, scale = scale,
    link = noise$link, centre = NULL, basis = matrix(0, length(scale), 0L),
    chunks = list()
  )
}

add_runs <- function(store, x, outputs, precision) {
  failed <- failed_rows(outputs)
  ran <- t(outputs[!failed, , drop = FALSE])
  z <- to_link(store$link, ran) / store$scale
  scores <- matrix(0, length(failed), 0L)
  if (ncol(z) > 0L) {
    store$extent <- range(store$extent, ran)
    if (is.null(store$centre)) {
      store$centre <- apply(
        z[, seq_len(min(ncol(z), 25L)), drop = FALSE], 1L, stats::median
      )
    }
    z <- z - store$centre
    store$basis <- grow_basis(store$basis, z, precision)
    scores <- matrix(0, length(failed), ncol(store$basis))
    scores[!failed, ] <- crossprod(z, store$basis)
  }
  store$x <- rbind(store$x, x)
  store$failed <- c(store$failed, failed)
  store$chunks[[length(store$chunks) + 1L]] <- scores
  store
}

# Gram-Schmidt on the columns of `z` that the basis gives back worst.
grow_basis <- function(basis, z, precision) {
  if (nrow(z) <= most_whole_bands) {
    return(diag(nrow(z)))
  }
  squares <- colSums(z^2)
  allowed <- pmax(
    min(precision, 1e-4 * stats::median(sqrt(squares)), na.rm = TRUE)^2,
    1e-14 * squares
  )
  left <- squares - colSums(crossprod(basis, z)^2)
  while (ncol(basis) < min(most_components, nrow(z)) &&
    (any(left > allowed) || ncol(basis) == 0L)) {
    worst <- utils::head(order(allowed - left), 8L)
    fresh <- z[, worst, drop = FALSE]
    for (pass in 1:2) fresh <- fresh - basis %*% crossprod(basis, fresh)
    parts <- svd(fresh, nv = 0L)
    wanted <- max(sum(parts$d^2 > min(allowed[worst])), 1L)
    fresh <- parts$u[
      , seq_len(min(wanted, min(most_components, nrow(z)) - ncol(basis))),
      drop = FALSE
    ]
    fresh <- qr.Q(qr(fresh - basis %*% crossprod(basis, fresh)))
    basis <- cbind(basis, fresh)
    left <- left - colSums(crossprod(fresh, z)^2)
  }
  basis
}

# The store as the core reads it. Earlier runs score zero on later directions.
store_scores <- function(store) {
  scores <- matrix(0, nrow(store$x), ncol(store$basis))
  at <- 0L
  for (chunk in store$chunks) {
    scores[at + seq_len(nrow(chunk)), seq_len(ncol(chunk))] <- chunk
    at <- at + nrow(chunk)
  }
  c(store[c("x", "failed", "n_design")], list(scores = scores))
}

store_outputs <- function(store, scores) {
  linked <- (tcrossprod(store$basis, scores) + store$centre) * store$scale
  t(from_link(store$link, linked))
}

# The mean of the outputs, under weights that sum to 1.
mean_outputs <- function(store, scores, w) {
  if (is.null(store$link)) {
    store_outputs(store, w %*% scores)
  } else {
    w %*% store_outputs(store, scores)
  }
}

# A store that starts with the runs of earlier results, which lie in the model's
# `space`, and have the bands of `y`.
inherit_store <- function(init, space, model, data) {
  runs <- lent_runs(init)
  for (run in runs) {
    check_lender(run, space, model)
    if (!identical(run$n_outputs, model$n_outputs)) refuse_init()
    check_inherited_bands(run, data$y)
  }
  needed <- has_data(t(data$y))
  keep_failures <- all(vapply(runs, failures_hold, NA, needed))
  first <- runs[[1L]]$sampler
  if (length(runs) == 1L && inherits(first, "invert_sampler") &&
    identical(first$store$link, data$noise$link)) {
    return(store_within(runs[[1L]], space, keep_failures))
  }
  found <- lapply(runs, forward_runs)
  join <- function(name) do.call(rbind, lapply(found, `[[`, name))
  x <- join("x")
  outputs <- join("outputs")
  outputs[is.na(rowSums(outputs[, needed, drop = FALSE])), ] <- NA
  outputs[is.na(outputs) & !failed_rows(outputs)] <- 0
  # The runs that are spread over the prior come first, as a design.
  design <- unlist(lapply(found, `[[`, "kind")) == "design"
  valid <- keep_failures | !failed_rows(outputs)
  rows <- which(valid & within_bounds(space, x))
  rows <- rows[!duplicated(x[rows, , drop = FALSE])]
  rows <- rows[order(!design[rows])]
  store <- add_runs(
    new_store_of_runs(length(space$lower), data$noise),
    space_to_working(space, x[rows, , drop = FALSE]),
    outputs[rows, , drop = FALSE], store_precision(data)
  )
  store$n_design <- sum(design[rows])
  store
}

store_within <- function(run, space, keep_failures) {
  store <- run$sampler$store
  x <- space_to_user(run$space, store$x)
  inside <- within_bounds(space, x) & (keep_failures | !store$failed)
  store$chunks <- list(store_scores(store)$scores[inside, , drop = FALSE])
  store$n_design <- sum(inside[seq_len(store$n_design)])
  store$x <- space_to_working(space, x[inside, , drop = FALSE])
  store$failed <- store$failed[inside]
  store
}

# Runs are stored in the order of their `y`, and only with the bands that it
# had.
check_inherited_bands <- function(run, y) {
  old <- run$layout$names %||% colnames(run$sampler$data$y)
  at <- band_positions(old, usable_names(colnames(y)))
  if (!is.null(at) && !identical(at, seq_along(old))) {
    abort(
      "`init` was made with the columns of `y` in another order, which began ",
      quote_names(utils::head(old, 3L)), ". Give `y` that order."
    )
  }
  needed <- which(run$layout$unused & colSums(!is.na(y)) > 0L)
  if (length(needed) > 0L) {
    lacking <- needed[run$witnesses$latest$value[needed] %in% c(0, NA)]
    if (length(lacking) > 0L) {
      abort(
        "`init` has no outputs for column ", lacking[1L], ", which ",
        "its `y` lacked and this one has. Leave `init` out."
      )
    }
  }
}

# In noise levels, which an unknown level does not give.
store_precision <- function(data) if (has_known_level(data)) 0.03 else NA
