# The noise of a table `y`, where it is given in the table's terms.

# The call, with `change(value, name)` made to each known setting.
change_settings <- function(call, change) {
  for (name in names(call[["noise"]]$settings)) {
    value <- call$noise$settings[[name]]
    if (is.numeric(value)) call$noise$settings[[name]] <- change(value, name)
  }
  if (is.numeric(call[["sigma"]]) || is.data.frame(call[["sigma"]])) {
    call$sigma <- change(call$sigma, "sigma")
  }
  call
}

# A setting that has keys of its own is matched by them, `group` may name a
# column, and errors are correlated only within one series of rows.
with_noise_by_keys <- function(call, layout) {
  call <- change_settings(call, function(value, name) {
    keyed <- is_table(value) &&
      !all(is.na(match_names(names(layout$labels), colnames(value))))
    if (keyed) setting_by_keys(flat_table(value), name, layout) else value
  })
  group <- call[["noise"]]$group
  if (is.character(group) && length(group) == 1L && group != "column") {
    at <- match_names(group, names(layout$labels))
    if (!is.na(at)) {
      labels <- as_cells(layout$labels[[at]])
      labels[is.na(labels)] <- labels[!is.na(labels)][1L]
      call$noise$group <- rep(labels, layout$dim[2L])
    }
  }
  if (is_serial(call[["noise"]]) && is.null(call$each)) {
    call$noise$series <- row_series(layout$labels, call$found)
  }
  call
}

setting_by_keys <- function(table, name, layout) {
  layout$given <- NULL
  values <- tryCatch(read_table(table, layout), radis_mismatch = function(e) {
    abort(
      quote_names(name), " is a table that must match `y`, but it ",
      conditionMessage(e), "."
    )
  })
  matrix(values, layout$dim[1L])
}

is_serial <- function(noise) !identical(noise$settings$phi %||% 0, 0)

# Rows are one series if they differ only in the key that they run along: the
# one that says when, or else the one with most values. NULL if all are.
row_series <- function(labels, keys) {
  keys <- labels[intersect(names(labels), keys)]
  if (length(keys) == 0L) {
    return(NULL)
  }
  when <- Map(as_when, keys, names(keys))
  sizes <- vapply(keys, function(x) length(unique(x)), 0L)
  along <- order(lengths(when) == 0L, -sizes)[1L]
  if (is.null(when[[along]]) && !is.numeric(keys[[along]])) along <- 0L
  others <- keys[seq_along(keys) != along]
  series <- row_codes(c(others, list(integer(nrow(keys)))))
  if (along > 0L) {
    check_in_order(when[[along]] %||% keys[[along]], series, names(keys)[along])
  }
  # Labels that never repeat are no series of their own.
  if (length(others) > 0L && anyDuplicated(series)) series
}

check_in_order <- function(when, series, name) {
  jumbled <- vapply(split(when, series), function(x) {
    is.unsorted(x, TRUE) && is.unsorted(rev(x), TRUE)
  }, NA)
  if (any(jumbled)) {
    abort(
      "`phi` links each row of `y` to the one before it, but the rows are not ",
      "in the order of ", quote_names(name), ". Sort them."
    )
  }
}

# For `each`: settings and groups over the rows of the long table, of `shape`,
# are `spread` over subjects and bands as the data are.
with_noise_by_bands <- function(call, shape, spread, layout) {
  noise <- call[["noise"]]
  if (is_serial(noise) && !is.null(layout$found)) check_one_series(layout)
  groups <- output_groups(noise$group, shape)
  if (!is.null(groups)) {
    labels <- spread(as.character(groups))
    call$noise$group <- factor(band_groups(labels, layout), levels(groups))
  }
  call <- change_settings(call, function(value, name) {
    by_group <- !is.null(groups) && setequal(names(value), levels(groups))
    if (by_group || is_number(value)) {
      return(value)
    }
    if (is.data.frame(value)) value <- as.matrix(value)
    values <- spread(for_outputs(value, shape, name))
    agreed_values(values) %||% values
  })
  # A square `sigma` would be taken for a covariance.
  if (is.matrix(call[["sigma"]])) {
    call[c("noise", "sigma")] <- list(noise_normal(call$sigma), NULL)
  }
  call
}

# Each band's value, if all subjects that have one agree on it.
agreed_values <- function(values) {
  first <- apply(values, 2L, function(x) x[!is.na(x)][1L])
  if (all(t(values) == first, na.rm = TRUE)) first
}

band_groups <- function(labels, layout) {
  labels <- agreed_values(labels)
  if (is.null(labels)) {
    abort(
      "With `each`, a row's `group` must not depend on its ",
      quote_names(layout$each), ", since each has its own noise already."
    )
  }
  labels
}

# A batch has one series, which runs through its bands.
check_one_series <- function(layout) {
  keys <- layout$labels[intersect(names(layout$labels), layout$found)]
  if (layout$ragged || length(keys) > 1L || layout$dim[2L] > 1L) {
    abort(
      "With `each`, `phi` needs one column of data, at the same times for ",
      "every ", quote_names(layout$each), ". Otherwise invert them one by one."
    )
  }
  row_series(keys, names(keys))
}
