# One observation, from a vector or a table.

# The observation as a flat vector `y`, with its `shape` as the user sees it and
# the `layout` in which the model's outputs are read.
as_observation <- function(y) {
  times <- NULL
  table <- length(dim(y)) == 2L
  if (table) {
    times <- table_times(y)
    parts <- split_table(y)
    y <- parts$values
  }
  y <- as_numbers(y)
  if (!is.numeric(y) || length(y) == 0L || length(dim(y)) > 2L) {
    abort(
      "`y` must be a numeric vector, or a matrix or data frame of numbers, ",
      "not ", describe(y), "."
    )
  }
  if (any(is.infinite(y))) abort("`y` must be finite. Use NA for a gap.")
  if (all(is.na(y))) abort("`y` has no data: every value is NA.")
  values <- as.double(y)
  layout <- band_layout(if (!table) names(y), is.na(values), NA_real_)
  if (table) {
    shape <- matrix(values, nrow(y), dimnames = dimnames(y))
    layout$dim <- dim(shape)
    layout$columns <- usable_names(colnames(shape))
    layout$times <- times
    layout$labels <- parts$keys
  } else {
    shape <- stats::setNames(values, names(y))
  }
  list(y = values, shape = shape, layout = layout)
}

# Outputs in the order of the earlier `y`, put in that of this one.
lent_outputs <- function(outputs, run, data) {
  layout <- data$layout
  old <- run$layout
  at <- if (!is.null(layout$dim) && !is.null(old$dim)) {
    cells <- matrix(seq_len(ncol(outputs)), old$dim[1L])
    columns <- band_positions(old$columns, layout$columns)
    cells[time_rows(old$times, layout$times, nrow(cells)), columns %||% TRUE]
  } else {
    band_positions(
      old$names %||% colnames(run$sampler[["data"]]$y), layout$names
    )
  }
  if (!is.null(at)) outputs <- outputs[, at, drop = FALSE]
  if (anyNA(at) || ncol(outputs) != length(data$y)) refuse_init()
  if (!is.null(old$fill) && !is.na(old$fill)) {
    filled <- old$unused[at %||% TRUE]
    outputs[, filled][outputs[, filled] == old$fill] <- NA_real_
  }
  # A run that lacks a value which is now needed has failed.
  outputs[is.na(rowSums(outputs[, !layout$unused, drop = FALSE])), ] <- NA_real_
  outputs
}

# What each row of a fit's `y` is, or NULL. Format 2 kept only the times.
layout_keys <- function(layout) {
  layout$labels %||% if (!is.null(layout$times)) data.frame(time = layout$times)
}
