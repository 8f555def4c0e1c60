# One observation, from a vector or a table.

# The observation as a flat vector `y`, with its `shape` as the user sees it and
# the `layout` in which the model's outputs are read. `keys` are the user's, and
# `found` are those that the model's output has shown.
as_observation <- function(y, keys = NULL, found = NULL) {
  check_one_table(y, keys)
  parts <- if (is_table(y)) split_data(y, keys, found)
  y <- parts$values %||% as_numbers(y)
  if (!is.numeric(y) || length(y) == 0L || length(dim(y)) > 2L) {
    abort(
      "`y` must be a numeric vector, or a matrix or data frame of numbers, ",
      "not ", describe(y), "."
    )
  }
  if (any(is.infinite(y))) abort("`y` must be finite. Use NA for a gap.")
  if (all(is.na(y))) abort("`y` has no data: every value is NA.")
  values <- as.double(y)
  if (is.null(parts)) {
    layout <- band_layout(names(y), is.na(values), NA_real_)
    y <- stats::setNames(values, names(y))
  } else {
    layout <- table_layout(y, parts$keys, parts$given, found)
  }
  list(y = values, shape = y, layout = layout)
}

table_layout <- function(values, labels, given, found) {
  layout <- band_layout(NULL, is.na(c(values)), NA_real_)
  layout$dim <- dim(values)
  layout$columns <- usable_names(colnames(values))
  layout$labels <- labels %||% list2DF(list(), nrow(values))
  times <- labels[is_time(names(labels))]
  times <- Find(function(x) !is_text(x) && is.numeric(unclass(x)), times)
  layout$times <- if (!is.null(times)) as.double(times)
  names <- real_names(rownames(values))
  layout$row_names <- if (!is.null(names)) list("row names" = names)
  layout$values <- values
  layout$given <- given
  layout$found <- found
  layout
}

check_one_table <- function(y, keys) {
  if (is_table_list(y)) {
    abort(
      "`y` is a list of tables. ", stack_advice, " Do the same in the model, ",
      "or give `each = \"id\"` for a separate fit to each."
    )
  }
  # read.csv() splits such a file at its decimal commas, and so finds numbers.
  names <- if (is.data.frame(y) && .row_names_info(y) > 0L) as_text(rownames(y))
  if (length(names) > 0L && all(grepl("[;\t].*[0-9]$", names))) {
    abort(
      "The row names of `y`, such as ", describe(names[1L]), ", hold the ",
      "columns of a file. Read it with its own `sep` and `dec`, as ",
      "read.csv2() does."
    )
  }
  if (!is.null(keys) && !is_table(y)) {
    abort("`keys` names columns, so `y` must be a data frame or a matrix.")
  }
}

is_table_list <- function(x) {
  is.list(x) && !is.data.frame(x) && length(x) > 1L &&
    all(vapply(x, is_table, NA))
}

stack_advice <- paste(
  "Stack them into one with rbind(), each with a column `id` that says which",
  "it is."
)

# The columns of `y` that the argument `arg` names, as `y` spells them.
column_names <- function(names, y, arg) {
  if (!is.character(names) || anyNA(names)) {
    abort(
      "`", arg, "` must name columns of `y`, and not be ", describe(names), "."
    )
  }
  at <- match_names(names, colnames(y))
  if (anyNA(at)) {
    abort(
      "`", arg, "` names ", quote_names(names[is.na(at)]), ", but `y` has ",
      if (is.null(colnames(y))) "no column names" else "only the columns ",
      if (!is.null(colnames(y))) quote_names(utils::head(colnames(y), 12L)), "."
    )
  }
  unique(as.character(colnames(y)[at]))
}

# As split_table(), with the keys that were `given`, for a table that has data.
split_data <- function(y, keys, found) {
  given <- if (!is.null(keys)) column_names(keys, y, "keys")
  twice <- colnames(y)[duplicated(colnames(y)) & nzchar(colnames(y))]
  parts <- split_table(y, c(given, found))
  if (any(twice %in% names(parts$keys))) {
    abort("`y` has two columns named ", quote_names(twice[1L]), ". Keep one.")
  }
  if (all(is.na(parts$values)) && length(parts$keys) > 0L) {
    refuse_no_numbers(parts$keys, c(given, found), ncol(parts$values) == 0L)
  }
  c(parts, list(given = given))
}

refuse_no_numbers <- function(labels, keys, no_columns) {
  texts <- Filter(is_text, labels[!names(labels) %in% keys])
  if (length(texts) > 1L) texts <- texts[!is_time(names(texts))]
  shares <- vapply(texts, numeric_share, 0)
  # Data stand to the right of their keys more often than not.
  best <- rev(seq_along(texts))[which.max(rev(shares))]
  if (no_columns || any(shares > 0)) {
    abort(
      "`y` has no column of numbers to be the data",
      if (length(best) == 0L) {
        c(", besides ", quote_names(names(labels)))
      } else {
        c(": `", names(texts)[best], "` ", text_trouble(texts[[best]]))
      },
      "."
    )
  }
}

# The columns of a table `y` that are not data. Format 2 kept only the times.
layout_labels <- function(layout) {
  layout$labels %||% if (!is.null(layout$times)) data.frame(time = layout$times)
}

# What each row of a fit's `y` is, or NULL. With `each`, that `y` is a vector.
layout_keys <- function(layout) {
  keys <- layout_labels(layout)
  if (!is.null(layout$each) && layout$dim[2L] > 1L) {
    keys <- keys[rep(seq_len(nrow(keys)), layout$dim[2L]), , drop = FALSE]
    keys$output <- rep(layout$columns, each = layout$dim[1L])
    rownames(keys) <- NULL
  }
  if (length(keys) > 0L) keys
}

# Where each value of this `y` is among the outputs of an earlier `run`.
lent_positions <- function(run, data) {
  layout <- data$layout
  old <- run$layout
  at <- if (!is.null(layout$dim) && !is.null(old$dim)) {
    lent_cells(old, layout)
  } else {
    band_positions(
      old$names %||% colnames(run$sampler[["data"]]$y), layout$names
    )
  }
  at <- at %||% seq_len(run$n_outputs)
  if (length(at) != length(data$y) || anyNA(at[!layout$unused])) refuse_init()
  at
}

# Those outputs, from the earlier run's layout `old` to this `layout`.
lent_outputs <- function(outputs, at, old, layout) {
  outputs <- outputs[, at, drop = FALSE]
  if (!is.null(old$fill) && !is.na(old$fill)) {
    filled <- old$unused[at] %in% TRUE
    outputs[, filled][outputs[, filled] == old$fill] <- NA_real_
  }
  # A run that lacks a value which is now needed has failed.
  outputs[is.na(rowSums(outputs[, !layout$unused, drop = FALSE])), ] <- NA_real_
  outputs
}

# Both tables are paired with the same output, and meet in its cells.
lent_cells <- function(old, layout) {
  if (needs_check(old, layout)) {
    same <- identical(old[c("dim", "columns")], layout[c("dim", "columns")])
    if (!same) refuse_init()
    return(seq_along(layout$unused))
  }
  earlier <- old$pairing %||% assumed_pairing(old)
  pairing <- tryCatch(
    pair_table(earlier$skeleton, layout),
    radis_mismatch = function(e) refuse_init()
  )
  # Cells that are now taken to be equal must have been checked then.
  fresh <- setdiff(pairing$repeats[, "other"], earlier$repeats[, "other"])
  if (length(fresh) > 0L) refuse_init()
  match(pairing$cells, earlier$cells, incomparables = NA)
}

# A run of format 2 kept no output, and knew of no key but the time. If a table
# has others, or repeats, that run may have misread it. Its outputs then serve
# only the same table, and only if the model gives them again.
needs_check <- function(old, layout) {
  labels <- layout_labels(old)
  is.null(old$pairing) && !is.null(old$dim) &&
    (!setequal(fold_names(names(labels)), fold_names(names(layout$labels))) ||
      (length(labels) > 0L && anyDuplicated(row_codes(labels)) > 0L))
}

# Otherwise its output is taken to have been like its `y`.
assumed_pairing <- function(old) {
  blank <- rep(list(rep(NA_real_, old$dim[1L])), old$dim[2L])
  names(blank) <- old$columns %||% character(length(blank))
  pair_table(list2DF(c(layout_labels(old), blank)), old)
}

# Are the rows of two tables the same, so that a checkpoint of one serves both?
same_keys <- function(layout, saved) {
  keys <- c(saved$pairing$keys, saved$pairing$picker)
  keys <- intersect(keys, names(saved$labels))
  identical(as.list(layout$labels)[keys], as.list(saved$labels)[keys]) ||
    length(keys) == 0L
}
