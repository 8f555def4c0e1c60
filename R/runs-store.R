# The model runs of one observation's sampler. Their outputs are kept whole, so
# that other data and another noise can use them.
#
# A chunk is one batch: its points `u`, the noise's `w` where the run was a
# draw, its `outputs` by column, and the `kind` of each run. `given` lists the
# runs that the search did not ask for. The first `n_inherited` cost this run
# nothing.

new_runs <- function() {
  list(
    chunks = list(), ends = integer(), keys = complex(), given = integer(),
    n_inherited = 0L
  )
}

# Two projections stand for a point, so that none is run twice.
point_keys <- function(u) {
  axes <- seq_len(ncol(u))
  complex(
    real = colSums(t(u) * sqrt(axes + pi)),
    imaginary = colSums(t(u) * sin(axes))
  )
}

find_runs <- function(runs, u) {
  keys <- point_keys(u)
  held <- which(runs$keys %in% keys)
  held[match(keys, runs$keys[held])]
}

store_runs <- function(runs, u, outputs, kind, w = NULL, given = FALSE) {
  if (nrow(u) == 0L) {
    return(runs)
  }
  rows <- length(runs$keys) + seq_len(nrow(u))
  runs$chunks[[length(runs$chunks) + 1L]] <- list(
    u = unname(u), w = w, outputs = unname(t(outputs)),
    kind = rep_len(kind, nrow(u))
  )
  runs$ends <- c(runs$ends, max(rows))
  runs$keys <- c(runs$keys, point_keys(u))
  if (given) runs$given <- c(runs$given, rows)
  runs
}

# A column for each of `rows`, all NA where the row is.
gather_runs <- function(runs, rows, get) {
  out <- matrix(NA_real_, nrow(get(runs$chunks[[1L]], 1L)), length(rows))
  chunk <- findInterval(rows - 1L, runs$ends) + 1L
  for (at in split(seq_along(rows), chunk)) {
    k <- chunk[at[1L]]
    first <- if (k > 1L) runs$ends[k - 1L] else 0L
    out[, at] <- get(runs$chunks[[k]], rows[at] - first)
  }
  out
}

run_outputs <- function(runs, rows) {
  gather_runs(runs, rows, function(chunk, at) chunk$outputs[, at, drop = FALSE])
}

run_points <- function(runs) do.call(rbind, lapply(runs$chunks, `[[`, "u"))

run_kinds <- function(runs) unlist(lapply(runs$chunks, `[[`, "kind"))

# The runs of any inversion, old or new: their points `x` on the user's scale,
# their `outputs` by row with NA for a failure, and the `kind` of each.
forward_runs <- function(run) {
  sampler <- run$sampler
  found <- if (!inherits(sampler, "calibrate_sampler")) {
    unpack_store(sampler$store)
  } else if (length(sampler$runs$keys) > 0L) {
    list(
      u = run_points(sampler$runs), kind = run_kinds(sampler$runs),
      outputs = t(run_outputs(sampler$runs, seq_along(sampler$runs$keys)))
    )
  }
  done <- which(as.logical(run$pending$done))
  waiting <- if (length(done) > 0L) pending_values(run)[done, , drop = FALSE]
  u <- rbind(
    matrix(0, 0L, length(run$space$lower)), found$u,
    run$pending$points[done, , drop = FALSE]
  )
  list(
    u = u, x = space_to_user(run$space, u),
    outputs = rbind(matrix(0, 0L, run$n_outputs), found$outputs, waiting),
    kind = c(
      found$kind, rep(if (is.null(found)) "design" else "search", length(done))
    )
  )
}

# A batch, like every inversion of format 1, keeps scores on a basis.
unpack_store <- function(store) {
  n <- nrow(store$x)
  if (n == 0L) {
    return(NULL)
  }
  outputs <- matrix(NA_real_, n, length(store$scale))
  if (!all(store$failed)) {
    outputs <- store_outputs(store, store_scores(store)$scores)
    outputs[store$failed, ] <- NA_real_
  }
  list(
    u = store$x, outputs = outputs,
    kind = ifelse(seq_len(n) <= store$n_design, "design", "learn")
  )
}

holds_runs <- function(init) {
  inherits(init, c("radis_batch", "radis_inversion", "radis_run")) ||
    (is_plain_list(init) && length(init) > 0L &&
      all(vapply(init, holds_runs, NA)))
}

# The run of each earlier result, or NULL if `init` holds points.
lent_runs <- function(init) {
  if (holds_runs(init)) {
    lapply(if (is.object(init)) list(init) else init, function(earlier) {
      check_format(earlier, "result")
      if (inherits(earlier, "radis_run")) earlier else .subset2(earlier, "run")
    })
  }
}

# The fingerprint shows that an earlier result is of this code and data. That
# leaves open a program or a file that the code uses, and the order of the
# outputs if only one `y` has names. Each result in such doubt gives a witness,
# which says how to read the model's outputs for it.
lent_witnesses <- function(init, run, model) {
  Filter(length, lapply(lent_runs(init), function(lender) {
    layout <- lender$layout
    renamed <- !is.null(layout) && is.null(c(layout$dim, run$layout$dim)) &&
      is.null(layout$names) != is.null(run$layout$names)
    if (renamed) layout$names <- run$layout$names
    witness <- Find(function(w) within_bounds(run$space, w$x), lender$witnesses)
    if (!is.null(witness) && !is.null(lender$fingerprint) &&
      (renamed || explore(model[c("fn", "args")])$external)) {
      witness$read_as <- list(n_outputs = lender$n_outputs, layout = layout)
      witness
    }
  }))
}

# The runs of earlier results, as this problem's.
inherit_runs <- function(init, space, model, data) {
  runs <- new_runs()
  for (run in lent_runs(init)) {
    check_lender(run, space, model)
    found <- forward_runs(run)
    at <- lent_positions(run, data)
    outputs <- lent_outputs(found$outputs, at, run$layout, data$layout)
    valid <- !failed_rows(outputs) | failures_hold(run, at[!data$layout$unused])
    rows <- which(valid & within_bounds(space, found$x))
    u <- space_to_working(space, found$x[rows, , drop = FALSE])
    # Rounding must not make a run look new.
    before <- found$u[rows, , drop = FALSE]
    if (isTRUE(all.equal(u, before, tolerance = 1e-13))) u <- before
    new <- is.na(find_runs(runs, u)) & is.finite(rowSums(u))
    rows <- rows[new]
    runs <- store_runs(
      runs, u[new, , drop = FALSE], outputs[rows, , drop = FALSE],
      found$kind[rows],
      given = TRUE
    )
    runs <- inherit_peaks(runs, run, space, data)
  }
  runs$n_inherited <- length(runs$keys)
  runs
}

# A run fails if it lacks an output for which there are data. So its failure
# holds only if the outputs that are `needed` now are those that were then.
failures_hold <- function(run, needed) {
  cells <- run$layout$pairing$cells %||% seq_len(run$n_outputs)
  !may_have_timed_out(run) &&
    setequal(cells[needed], cells[!(run$layout$unused %||% FALSE)])
}

check_lender <- function(run, space, model) {
  if (is.null(run)) {
    abort("`init` is one observation of a batch. Give the whole batch.")
  }
  # A model that runs outside R has no fingerprint, so the user vouches for it.
  same <- is.null(model) || is.null(run$fingerprint) ||
    identical(run$fingerprint, model_fingerprint(bind_model(model, space)))
  if (is.null(run$n_outputs) || !identical(run$space$names, space$names) ||
    !same) {
    refuse_init()
  }
}

refuse_init <- function() {
  abort(
    "`init` comes from another `forward`, or from other data, outputs or ",
    "parameters, so its model runs cannot serve. Leave it out."
  )
}

# The runs nearest the earlier modes are climbed again. For the same data within
# the same bounds, a search that had settled need not be repeated.
inherit_peaks <- function(runs, run, space, data) {
  sampler <- run$sampler
  if (is.null(sampler$peaks) || length(runs$keys) == 0L) {
    return(runs)
  }
  inside <- within_bounds(space, sampler$peaks)
  u <- space_to_working(space, sampler$peaks[inside, , drop = FALSE])
  runs$peaks <- union(runs$peaks, nearest_rows(u, run_points(runs)))
  covered <- all(
    space$user_lower >= run$space$user_lower,
    space$user_upper <= run$space$user_upper
  )
  runs$settled <- isTRUE(runs$settled) || all(
    isTRUE(sampler$settled), inside, covered,
    identical(sampler$noise$y, data$y),
    identical(fingerprint(space$prior), fingerprint(run$space$prior))
  )
  runs
}
