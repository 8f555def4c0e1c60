# Pairs each value of a table `y` with a cell of the model's output. Nothing is
# paired by position if both tables carry something that says otherwise.
#
# A pairing has the output's `cells` in the order of `y`, and `repeats`, pairs
# of cells that must be equal. The rest says how they were found: the `keys`,
# any `picker`, the output's `columns`, and whether rows went `in_order`. Its
# `skeleton` is the output without its data, and `fixed` marks what is left.

pair_table <- function(table, layout) {
  sides <- table_sides(table, layout)
  columns <- pair_columns(sides, layout)
  rows <- pair_rows(sides, layout, columns$picked %||% 1L)
  if (rows$in_order) check_position(sides, rows$at)
  check_namesakes(sides, rows$at)
  offsets <- nrow(table) * (matrix(
    columns$picked %||% rep(columns$at, each = layout$dim[1L]),
    layout$dim[1L], layout$dim[2L]
  ) - 1L)
  if (!is.null(columns$picked)) offsets[, !has_columns(layout)] <- NA
  repeats <- offsets[rows$repeats$row, , drop = FALSE]
  fixed <- !seq_len(ncol(table)) %in% sides$numbers
  skeleton <- table
  skeleton[, !fixed] <- NA_real_
  list(
    cells = c(rows$at + offsets), in_order = rows$in_order,
    repeats = cbind(
      first = c(rows$at[rows$repeats$row] + repeats),
      other = c(rows$repeats$other + repeats),
      row = rep(rows$repeats$row, ncol(repeats))
    ),
    keys = names(sides$keys), picker = names(sides$picker),
    columns = colnames(table)[columns$at], renamed = columns$renamed,
    by_position = isTRUE(columns$by_position),
    unheeded = unheeded_labels(sides, rows),
    zones_differ = rows$zones_differ, skeleton = skeleton, fixed = fixed
  )
}

# The output's spare labels that differ among repeats that went in order.
unheeded_labels <- function(sides, rows) {
  if (rows$in_order && length(sides$keys) > 0L) {
    first <- row_codes(sides$their_keys)
    names(Filter(function(x) !identical(x, x[first]), sides$their_spare))
  }
}

# Can the pairing of an earlier output serve for this one?
still_pairs <- function(pairing, table) {
  frame <- function(table) {
    # dimnames() would spell out a data frame's row numbers.
    names <- if (is.data.frame(table)) {
      list(names(table), attr(table, "row.names"))
    }
    list(names %||% dimnames(table), table_columns(table, which(pairing$fixed)))
  }
  identical(dim(pairing$skeleton), dim(table)) &&
    identical(frame(pairing$skeleton), frame(table))
}

paired_values <- function(table, pairing, layout) {
  numbers <- if (is.data.frame(table)) {
    unlist(use.names = FALSE, lapply(table, function(x) {
      if (is.numeric(x)) as.double(x) else rep(NA_real_, length(x))
    }))
  } else {
    as.double(table)
  }
  first <- numbers[pairing$repeats[, "first"]]
  gaps <- abs(numbers[pairing$repeats[, "other"]] - first)
  differ <- which(gaps > output_slack * abs(first))
  if (length(differ) > 0L) {
    row <- pairing$repeats[differ[1L], "row"]
    refuse_repeats(table_sides(table, layout), row)
  }
  numbers[pairing$cells]
}

has_rows <- function(layout) rowSums(!matrix(layout$unused, layout$dim[1L])) > 0

has_columns <- function(layout) {
  colSums(!matrix(layout$unused, layout$dim[1L])) > 0
}

# Sorts the columns of both tables. `keys` are those of `y` that identify a row,
# and `their_keys` the same in the output. A `picker` names columns of the
# output. `numbers` are the positions of the output's data. `spare` and
# `their_spare` are the columns that neither hold data nor were matched.
table_sides <- function(table, layout) {
  labels <- as.list(layout_labels(layout))
  theirs <- as.list(table_columns(table, seq_len(ncol(table))))
  at <- match_names(names(labels), colnames(table))
  index <- replace(index_columns(table), at, TRUE)
  used <- used_keys(names(labels), at, theirs, layout$given)
  numeric <- vapply(theirs, is.numeric, NA)[at] %in% TRUE
  for (name in names(labels)[numeric & !used & !is_time(names(labels))]) {
    check_numbers(labels[[name]], name)
  }
  sides <- list(
    keys = labels[used], their_keys = theirs[at[used]], numbers = which(!index),
    spare = labels[is.na(at)], their_spare = theirs[setdiff(which(index), at)],
    theirs = theirs, found = describe(table), names = colnames(table),
    n = nrow(table)
  )
  with_row_names(with_picker(sides, layout), rownames(table), layout)
}

# Keys that were given are the keys, as long as they tell the output's rows
# apart.
used_keys <- function(names, at, theirs, given) {
  chosen <- !is.na(at) & names %in% given
  enough <- any(chosen) && !anyDuplicated(row_codes(theirs[at[chosen]]))
  if (enough) chosen else !is.na(at)
}

# A number for each row of some columns, which equal rows share.
row_codes <- function(columns) {
  codes <- do.call(cbind, lapply(unname(columns), function(x) match(x, x)))
  match_rows(codes, codes)
}

# A column of a long `y` picks from the output's columns if it names them all,
# or names some when nothing else would pair its data.
with_picker <- function(sides, layout) {
  names <- sides$names[sides$numbers]
  data <- layout$columns[has_columns(layout)]
  if (is.null(names)) {
    return(sides)
  }
  shares <- vapply(sides$spare, function(x) {
    cells <- as_cells(x[has_rows(layout)])
    mean(!is.na(match_labels(cells, names, fold_names)))
  }, 0)
  named <- any(!is.na(match_names(data, names)))
  best <- which.max(shares)
  if (sum(has_columns(layout)) > 1L) {
    if (!named && any(shares == 1)) refuse_picker(names(best), data)
  } else if (any(shares == 1 | (shares > 0 & !named))) {
    sides$picker <- sides$spare[best]
    sides$spare <- sides$spare[-best]
  }
  sides
}

# The output's row names are a key where they are the values of a spare column
# of `y`, or its row names. Row numbers are not.
with_row_names <- function(sides, names, layout) {
  if (is.null(real_names(names))) {
    return(sides)
  }
  ours <- c(Filter(is_text, sides$spare), layout$row_names)
  shared <- vapply(ours, shared_values, c(found = 0, of = 0), names)
  best <- utils::head(which(shared["found", ] > shared["of", ] / 2), 1L)
  sides$keys <- c(sides$keys, ours[best])
  sides$their_keys <- c(sides$their_keys, rep(list(names), length(best)))
  sides$spare[names(ours)[best]] <- NULL
  sides
}

real_names <- function(names) if (!all(grepl("^[0-9.]*$", names))) names

# The output's column `at` each of the data's, or the one `picked` for each row.
pair_columns <- function(sides, layout) {
  check_given_keys(sides, layout)
  if (!is.null(sides$picker)) {
    return(list(picked = picked_columns(sides, layout)))
  }
  names <- sides$names[sides$numbers]
  at <- match_names(layout$columns, names)
  if (length(at) > 0L && !anyNA(at)) {
    return(list(at = sides$numbers[at]))
  }
  check_text_keys(sides, layout)
  # Names in other places say that position is wrong, unless they are numbers.
  named <- !is.null(real_names(names))
  moved <- named & at != seq_along(at)
  if (length(sides$numbers) == layout$dim[2L] && !any(moved, na.rm = TRUE)) {
    check_lost_data(sides)
    renamed <- named & is.na(at) & nzchar(names)
    return(list(at = sides$numbers, by_position = TRUE, renamed = renamed))
  }
  lacking <- is.na(at) & has_columns(layout)
  if (length(at) == 0L || any(lacking)) refuse_columns(sides, layout, lacking)
  list(at = sides$numbers[at])
}

picked_columns <- function(sides, layout) {
  names <- sides$names[sides$numbers]
  at <- match_labels(as_cells(sides$picker[[1L]]), names, fold_names)
  row <- which(is.na(at) & has_rows(layout))[1L]
  if (!is.na(row)) {
    mismatch(
      "gave no column for ", show_row(sides$picker, row), " (it has ",
      quote_names(utils::head(names, 8L)), ")"
    )
  }
  sides$numbers[at]
}

# The output's row `at` each of `y`. Rows with the same keys, and the same
# `picked` column, pair in order if the output has as many. Otherwise they are
# replicates of its first, whose `repeats` must not differ from it.
pair_rows <- function(sides, layout, picked) {
  n <- layout$dim[1L]
  if (length(sides$keys) == 0L) {
    return(pair_by_position(sides, layout, picked))
  }
  codes <- Map(match_key, sides$keys, sides$their_keys, names(sides$keys))
  side <- function(name) do.call(cbind, lapply(unname(codes), `[[`, name))
  first <- match_rows(side("ours"), side("theirs"))
  lacking <- which(is.na(first) & has_rows(layout))
  if (length(lacking) > 0L) refuse_rows(sides, codes, lacking)
  theirs <- split(seq_len(sides$n), match_rows(side("theirs"), side("theirs")))
  theirs <- unname(theirs[as.character(first)])
  ours <- row_codes(list(first, rep_len(picked, n)))
  paired <- lengths(theirs) == tabulate(ours, n)[ours] &
    !ours %in% ours[layout$uneven]
  repeated <- lengths(theirs) > 1L
  turn <- occurrence(ours)
  at <- first
  for (i in which(paired & repeated)) at[i] <- theirs[[i]][turn[i]]
  alike <- which(!paired & repeated & has_rows(layout))
  alike <- alike[!duplicated(ours[alike])]
  list(
    at = at, in_order = any(paired & repeated),
    repeats = list(
      row = rep(alike, lengths(theirs[alike])),
      other = as.integer(unlist(theirs[alike]))
    ),
    zones_differ = any(unlist(lapply(codes, `[[`, "zones_differ")))
  )
}

# With no keys, the rows of `y` for each picked column are the output's rows.
pair_by_position <- function(sides, layout, picked) {
  picked <- rep_len(picked, layout$dim[1L])
  counts <- table(picked)
  if (isTRUE(layout$ragged)) refuse_ragged(layout)
  if (sides$n == 1L && !is.null(sides$picker)) {
    at <- rep(1L, length(picked))
  } else if (all(counts == sides$n)) {
    at <- replace(occurrence(match(picked, picked)), is.na(picked), NA)
  } else {
    refuse_shape(sides, layout, fatal = sides$n > max(counts))
  }
  none <- integer()
  list(at = at, in_order = TRUE, repeats = list(row = none, other = none))
}

# 1 for the first of each value, 2 for the second, and so on.
occurrence <- function(x) stats::ave(seq_along(x), x, FUN = seq_along)
