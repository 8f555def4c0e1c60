# What to say of a forward model's result that has the wrong shape.

# A solver that gives up early returns too few values, and that can be rejected.
misshapen <- function(result, width, run) {
  layout <- run$layout
  wanted <- if (is.null(layout$dim)) {
    paste("a numeric vector of length", width, "like one observation")
  } else {
    wanted_table(layout)
  }
  fault <- describe_fault(result, wanted)
  if (is_failure(result)) {
    return(faulty_output(width, fault, FALSE))
  }
  short <- is.numeric(result) && length(result) < width
  fatal <- !(short || is.null(result)) || is_systematic(result, run)
  advice <- if (is_table_list(result)) {
    paste0(" (", stack_advice, " Do likewise for `y`.)")
  } else if (is.matrix(result) && is.character(result)) {
    " (cbind() makes text of every column: use data.frame())"
  } else if (!has_succeeded(run) && is.numeric(result)) {
    shape_advice(length(result), width, layout)
  }
  faulty_output(width, paste0(fault, advice), fatal)
}

# After this many failures of one shape, and no success, the shape is a mistake.
most_short_results <- 20L

is_systematic <- function(result, run) {
  layout <- run$layout
  labelled <- any(grepl(label_pattern, layout$names, ignore.case = TRUE))
  # Too few values that are just a column or a row of `y` are no accident.
  by_row <- if (is.null(layout$dim)) {
    !is.null(layout$n_rows) && (labelled || length(result) == layout$n_rows)
  } else {
    sides <- layout$dim + c(0L, length(layout$labels))
    !is_table(result) && length(result) %in% sides
  }
  !has_succeeded(run) && (by_row ||
    (isTRUE(run$n_rejected >= most_short_results) &&
      grepl(describe(result), run$first_rejection, fixed = TRUE)))
}

label_pattern <- paste0(
  "^(.*[._])?(id|x|y|row|col|cell|pixel|lon|long|longitude|lat|latitude|wl|",
  "wavelength|lambda)$"
)

shape_advice <- function(found, width, layout) {
  if (found == width) {
    NULL
  } else if (!is.null(layout$dim)) {
    if (found == layout$dim[1L]) {
      by_row_advice(layout$columns)
    } else if (found == layout$dim[2L] && length(layout$labels) > 0L) {
      paste0(
        " (if each row of `y` is an observation, make ",
        quote_names(names(layout$labels)[1L]), " the row names, or give it ",
        "as `each`)"
      )
    }
  } else if (!is.null(layout$n_rows)) {
    batch_advice(found, width, layout)
  }
}

# The model gave a value for each row of a table with several numeric columns.
# Transposing it would make data of a column such as `day`.
by_row_advice <- function(names) {
  if (is.null(real_names(names))) {
    return(" (if each column of `y` is one observation, use `t(y)`)")
  }
  paste0(
    " (that is a value for each row of `y`, but ",
    quote_names(utils::head(names, 5L)), if (length(names) > 5L) " and others",
    " all count as data: name those that identify a row in `keys`, as in ",
    "`keys = ", encodeString(names[1L], quote = "\""), "`; if the others are ",
    "separate observations, give them a row each)"
  )
}

batch_advice <- function(found, width, layout) {
  if (found == layout$n_rows) {
    return(by_row_advice(layout$names))
  }
  labels <- grep(label_pattern, layout$names, ignore.case = TRUE, value = TRUE)
  paste0(
    " (`y` has ", width, " columns, and each of its rows must be one ",
    "observation",
    if (found > width + layout$n_rows) {
      "; only radis_invert() itself, not update(), can take all of it as one"
    } else if (found < width) {
      paste0(
        ": drop any id, coordinate or wavelength column",
        if (length(labels) > 0L) paste(", such as", quote_names(labels))
      )
    },
    ")"
  )
}
