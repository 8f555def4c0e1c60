# The ways in which a table `y` and the model's output can disagree, each with
# its cause. `sides` is from table_sides().

refuse_shape <- function(sides, layout, fatal = TRUE) {
  mismatch(
    "must return ", wanted_table(layout), ", but returned ", sides$found,
    spare_advice(sides),
    fatal = fatal
  )
}

wanted_table <- function(layout) {
  paste0(
    "a table of ", layout$dim[1L], " rows by ", layout$dim[2L],
    " columns of data, like `y`"
  )
}

spare_advice <- function(sides) {
  theirs <- names(sides$their_spare)
  if (length(theirs) == 0L && length(sides$spare) > 0L) {
    theirs <- real_names(utils::head(sides$names[sides$numbers], 8L))
  }
  only <- c(
    if (length(sides$spare) > 0L) {
      paste("only `y` has", quote_names(names(sides$spare)))
    },
    if (length(theirs) > 0L) paste("the output has", quote_names(theirs))
  )
  if (length(only) > 0L) {
    c(
      " (rows are matched by the keys that both tables have under one name: ",
      paste(only, collapse = ", and "), ")"
    )
  }
}

refuse_columns <- function(sides, layout, lacking) {
  if (!any(lacking)) refuse_shape(sides, layout)
  has <- real_names(utils::head(sides$names, 8L))
  mismatch(
    "gave ", sides$found, if (!is.null(has)) c(" of ", quote_names(has)),
    ", which lacks ", quote_names(utils::head(layout$columns[lacking], 5L)),
    " (each numeric column of `y` counts as data: give the model's the same ",
    "name, name it in `keys` if it identifies the rows, or leave it out)"
  )
}

refuse_picker <- function(picker, columns) {
  mismatch(
    "gave the columns that ", quote_names(picker), " names, so `y` needs one ",
    "column of data, but it has ", quote_names(columns), " (name the others ",
    "in `keys` if they identify the rows, or leave them out)"
  )
}

# A solver that gives up lacks the last rows, and that run can be rejected. A
# value amid those of the output is one that the model never gives.
refuse_rows <- function(sides, codes, lacking) {
  absent <- vapply(codes, function(code) {
    lacking[is.na(code$ours[lacking]) & code$beyond[lacking] %in% FALSE][1L]
  }, 0L)
  key <- which(!is.na(absent))[1L]
  row <- if (is.na(key)) lacking[1L] else absent[[key]]
  never <- which(vapply(codes, function(code) is.na(code$ours[row]), NA))
  shown <- if (length(never) > 0L) never else seq_along(codes)
  ours <- sides$keys[[shown[1L]]][row]
  mismatch(
    "gave ", sides$found, " with no row for ", show_row(sides$keys[shown], row),
    if (length(lacking) > 1L) {
      c(", and so lacks ", format_count(length(lacking)), " rows of `y`")
    },
    " (", key_advice(ours, sides$their_keys[[shown[1L]]]), ")",
    fatal = if (is.na(key)) FALSE else NA
  )
}

key_advice <- function(ours, theirs) {
  values <- unique(theirs)
  shown <- vapply(seq_len(min(length(values), 3L)), function(i) {
    show_key(values[i])
  }, "")
  if (length(values) > 3L) {
    shown <- c(shown, "...", show_key(values[length(values)]))
  }
  c(
    "it gave ", if (length(shown) == 0L) "none" else toString(shown),
    "; ", key_remedy(ours, theirs)
  )
}

key_remedy <- function(ours, theirs) {
  if (is.numeric(theirs) && (is_text(ours) || is.logical(ours))) {
    "if that column of `y` is data, make it numeric"
  } else if (is_date(ours) != is_date(theirs) &&
    (is.numeric(ours) || is.numeric(theirs))) {
    "make both of them dates, or both numbers"
  } else if (grepl("[^ -~]|<[0-9a-f]{2}>", as_text(ours), perl = TRUE)) {
    "check that the file was read in its own encoding"
  } else {
    "it must give a row for each of `y`"
  }
}

refuse_repeats <- function(sides, row) {
  mismatch(
    "gave different values in its rows for ", show_row(sides$keys, row),
    ", and `y` has another number of those, so they cannot pair in order (add ",
    "a key that tells them apart, or give `y` a row for each, with NA for no ",
    "data)", spare_advice(sides)
  )
}

refuse_ragged <- function(layout) {
  mismatch(
    "must say which rows it gives, since they differ from one ",
    quote_names(layout$each), " to another (return a table with the keys of ",
    "`y`, such as `time`, and a row for each value that they take)"
  )
}

# An output that has no keys at all goes by position, but not one with others.
check_given_keys <- function(sides, layout) {
  lacking <- intersect(layout$given, names(sides$spare))
  if (length(lacking) > 0L && length(c(sides$keys, sides$their_spare)) > 0L) {
    mismatch(
      "gave ", sides$found, " of ", quote_names(utils::head(sides$names, 8L)),
      ", which lacks the key ", quote_names(lacking), " (give it that column, ",
      "under the same name)"
    )
  }
}

check_text_keys <- function(sides, layout) {
  at <- match_names(layout$columns, names(sides$their_spare))
  if (!all(is.na(at))) {
    mismatch(
      "did not give ", quote_names(layout$columns[!is.na(at)]), " as numbers, ",
      "as `y` does (if it identifies the rows, name it in `keys`)"
    )
  }
}

# One bad cell makes a column text. If columns then went by position, another
# could take its place.
check_lost_data <- function(sides) {
  for (name in names(sides$spare)) {
    x <- sides$spare[[name]]
    if (numeric_share(x) > 0.5 && !all(grepl("^[0-9]*$", as_text(x))) &&
      is.null(as_when(x, name))) {
      mismatch(
        "gave no column of the name of the data, and ", quote_names(name),
        " of `y`, which may be the data, ", text_trouble(x)
      )
    }
  }
}

refuse_disagreement <- function(ours, theirs) {
  mismatch(
    "gave its rows in an order in which its ", quote_names(theirs),
    " contradicts ", quote_names(ours), " of `y` (give those two one name and ",
    "the same values, so that rows are matched by them)"
  )
}

# Spare columns that have labels in common are one key under two names.
check_namesakes <- function(sides, at) {
  for (ours in names(sides$spare)) {
    for (theirs in names(Filter(Negate(is.numeric), sides$their_spare))) {
      paired <- sides$their_spare[[theirs]][at]
      if (contradicts(sides$spare[[ours]], paired, 0)) {
        refuse_disagreement(ours, theirs)
      }
    }
  }
}

# Do two columns of paired rows differ, though they have more than a `share` of
# their values in common?
contradicts <- function(ours, theirs, share) {
  shared <- shared_values(ours, theirs)
  shared[["found"]] > share * max(shared[["of"]], length(unique(theirs))) && {
    codes <- match_key(ours, theirs, "")
    known <- !is.na(theirs) & !is.na(as_cells(ours))
    !identical(codes$ours[known], codes$theirs[known])
  }
}

# Where rows go by position, a column of numbers may say otherwise too, and so
# may two columns of times that run in opposite ways.
check_position <- function(sides, at) {
  others <- lapply(c(sides$their_spare, sides$theirs[sides$numbers]), `[`, at)
  for (ours in names(sides$spare)) {
    x <- sides$spare[[ours]]
    when <- as_when(x, ours)
    for (j in which(nzchar(names(others)))) {
      their_when <- as_when(others[[j]], names(others)[j])
      against <- any(diff(their_when) > 0 & diff(when) < 0, na.rm = TRUE)
      if (against || contradicts(x, others[[j]], 0.5)) {
        refuse_disagreement(ours, names(others)[j])
      }
    }
  }
}
