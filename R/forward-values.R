# Checks what a forward model returned, and puts it in the order of `y`.
#
# A run's `layout` says how. It has the `names` of the outputs, marks as
# `unused` those for which there are no data, and has the value to `fill` in
# where the model gives none of those. If one observation is a table, it has the
# table's `dim`, its `columns` and perhaps its `times`. For many observations,
# `n_rows` is their number.

band_layout <- function(names, unused, fill = 0) {
  list(names = usable_names(names), unused = unname(unused), fill = fill)
}

usable_names <- function(names) {
  if (!anyDuplicated(names) && !anyNA(names) && all(nzchar(names))) names
}

# Where each of `names` is among `given`, NULL to go by position, or NA if they
# clash. Arithmetic leaves stray names on outputs, such as the parameters' or
# row numbers, so names that have nothing in common do not clash.
band_positions <- function(given, names) {
  if (is.null(usable_names(given)) || is.null(names)) {
    return(NULL)
  }
  at <- match(names, given)
  if (!anyNA(at)) {
    return(at)
  }
  moved <- any(at != seq_along(at), na.rm = TRUE)
  if (moved && !all(grepl("^[0-9]+$", given))) NA
}

# A vector, or the columns of a matrix, in the order of `names`.
match_bands <- function(x, names, arg) {
  given <- if (is.matrix(x)) colnames(x) else names(x)
  at <- band_positions(given, usable_names(names))
  if (anyNA(at)) abort("`", arg, "` ", name_clash(given, names), ".")
  if (is.null(at)) x else if (is.matrix(x)) x[, at, drop = FALSE] else x[at]
}

name_clash <- function(given, names) {
  paste0(
    "has some of the names of `y`, but lacks ",
    quote_names(utils::head(setdiff(names, given), 5L))
  )
}

# As read_results(), for the `width` outputs of a forward model in `run`. A
# failed point has a whole row of NA.
read_outputs <- function(results, n, width, run) {
  layout <- run$layout
  if (length(results) < n) {
    results <- split_outputs(results[[1L]], n, width, run)
  }
  if (is.matrix(results) && is.numeric(results)) {
    values <- results
    faulty <- list()
  } else {
    results <- lapply(results, read_output, width, run)
    faulty <- lapply(results, attributes)
    values <- matrix(unlist(results), n, width, byrow = TRUE)
  }
  faults <- rep(NA_character_, n)
  fatal <- logical(n)
  for (i in which(lengths(faulty) > 0L)) {
    faults[i] <- faulty[[i]]$fault
    fatal[i] <- faulty[[i]]$fatal
  }
  for (i in which(!is.finite(rowSums(values)) & is.na(faults))) {
    bad <- !is.finite(values[i, ])
    if (all(!bad | (layout$unused %||% FALSE))) {
      values[i, bad] <- layout$fill %||% 0
    } else {
      faults[i] <- paste("returned", values[i, bad][1L])
    }
  }
  values[!is.na(faults), ] <- NA_real_
  list(values = values, faults = faults, fatal = fatal)
}

faulty_output <- function(width, fault, fatal) {
  structure(rep(NA_real_, width), fault = fault, fatal = fatal)
}

as_numbers <- function(result) {
  if (is.data.frame(result)) result <- as.matrix(result)
  if (is.logical(result) && all(is.na(result))) result[] <- NA_real_
  result
}

# One vectorised call's result, as a numeric matrix or a list by point.
split_outputs <- function(result, n, width, run) {
  if (all(is.list(result), !is.object(result), length(result) == n)) {
    return(c(result))
  }
  result <- as_numbers(result)
  if (all(is.numeric(result), length(dim(result)) == 3L, NROW(result) == n)) {
    return(asplit(result, 1L))
  }
  read_matrix(result, n, width, run)
}

read_matrix <- function(result, n, width, run) {
  at <- if (is.matrix(result)) {
    band_positions(colnames(result), run$layout$names)
  }
  if (!is.null(at) && !anyNA(at)) result <- result[, at, drop = FALSE]
  if (!anyNA(at) && has_shape(result, n, width)) {
    return(matrix(as.double(result), n, width))
  }
  fault <- if (anyNA(at)) {
    paste("gave an output that", name_clash(colnames(result), run$layout$names))
  } else {
    paste0(
      describe_fault(result, paste(
        "a", n, "by", width, "matrix, with a row for each point"
      )),
      if (is.matrix(result)) shape_advice(ncol(result), width, run$layout)
    )
  }
  rep(list(faulty_output(width, fault, !is_failure(result))), n)
}

# One point's outputs, or faulty_output().
read_output <- function(result, width, run) {
  layout <- run$layout
  if (!is.null(attr(result, "fault"))) {
    return(result)
  }
  if (identical(class(result), "list") && length(result) == 1L) {
    result <- result[[1L]]
  }
  if (!is.null(layout$dim) && length(dim(result)) >= 2L &&
    !identical(dim(result), c(1L, width))) {
    return(read_table(result, width, run))
  }
  read_vector(as_numbers(result), width, run)
}

read_vector <- function(result, width, run) {
  layout <- run$layout
  if (!is.numeric(result)) {
    return(misshapen(result, width, run))
  }
  given <- if (!is.null(layout$names)) names(drop(result))
  at <- band_positions(given, layout$names)
  if (anyNA(at)) {
    return(faulty_output(
      width, paste("gave an output that", name_clash(given, layout$names)),
      length(result) >= width || is_systematic(result, run)
    ))
  }
  if (!is.null(at)) result <- result[at]
  if (length(result) == width) {
    as.double(result)
  } else {
    misshapen(result, width, run)
  }
}

# Columns are matched by name, and rows by their times.
read_table <- function(result, width, run) {
  layout <- run$layout
  if (length(dim(result)) == 3L && nrow(result) == 1L) {
    result <- asplit(result, 1L)[[1L]]
  }
  if (length(dim(result)) != 2L) {
    return(misshapen(result, width, run))
  }
  index <- index_columns(result)
  rows <- time_rows(table_times(result), layout$times, nrow(result))
  states <- as_numbers(result[rows, !index, drop = FALSE])
  at <- band_positions(colnames(states), layout$columns)
  if (anyNA(at)) {
    fault <- name_clash(colnames(states), layout$columns)
    return(faulty_output(width, paste("gave a table that", fault), TRUE))
  }
  if (!is.null(at)) states <- states[, at, drop = FALSE]
  if (is.numeric(states) && all(dim(states) == layout$dim)) {
    return(as.double(states))
  }
  short <- ncol(states) == layout$dim[2L] && nrow(states) < layout$dim[1L]
  misshapen(result, width, run, short)
}

table_times <- function(table) {
  at <- match(TRUE, tolower(colnames(table)) %in% c("time", "times"))
  times <- if (is.data.frame(table)) table[[at]] else table[, at]
  if (!is.na(at) && is.numeric(unclass(times))) as.double(times)
}

# The rows of the output at the data's times. Those that it lacks are left out.
time_rows <- function(found, wanted, n) {
  if (is.null(found) || is.null(wanted) || identical(found, wanted)) {
    return(seq_len(n))
  }
  rows <- match(signif(wanted, 12L), signif(found, 12L))
  rows[!is.na(rows)]
}

# A solver that gives up early returns too few values, and that can be rejected.
misshapen <- function(result, width, run,
                      short = is.numeric(result) && length(result) < width) {
  layout <- run$layout
  wanted <- if (is.null(layout$dim)) {
    paste("a numeric vector of length", width, "like one observation")
  } else {
    paste0(
      "a table of ", layout$dim[1L], " rows by ", layout$dim[2L],
      " columns of data, like `y`",
      if (!is.null(layout$times)) " and at its times"
    )
  }
  fault <- describe_fault(result, wanted)
  if (is_failure(result)) {
    return(faulty_output(width, fault, FALSE))
  }
  fatal <- !(short || is.null(result)) || is_systematic(result, run)
  advice <- if (is.null(run$witnesses) && is.numeric(result)) {
    shape_advice(length(result), width, layout)
  }
  faulty_output(width, paste0(fault, advice), fatal)
}

# After this many failures of one shape, and no success, the shape is a mistake.
most_short_results <- 20L

is_systematic <- function(result, run) {
  layout <- run$layout
  labelled <- any(grepl(label_pattern, layout$names, ignore.case = TRUE))
  is.null(run$witnesses) && (
    (!is.null(
      layout$n_rows
    ) && (labelled || length(result) == layout$n_rows)) ||
      (isTRUE(run$n_rejected >= most_short_results) &&
        grepl(describe(result), run$first_rejection, fixed = TRUE)))
}

label_pattern <- paste0(
  "^(.*[._])?(id|x|y|row|col|cell|pixel|lon|long|longitude|lat|latitude|wl|",
  "wavelength|lambda)$"
)

shape_advice <- function(found, width, layout) {
  if (identical(found, layout$dim[2L])) {
    return(
      " (a batch of observations takes only normal noise, with no `group`)"
    )
  }
  if (is.null(layout$n_rows) || found == width) {
    return(NULL)
  }
  labels <- grep(label_pattern, layout$names, ignore.case = TRUE, value = TRUE)
  paste0(
    " (`y` has ", width, " columns, and each of its rows must be one ",
    "observation",
    if (found == layout$n_rows) {
      ": use `t(y)`"
    } else if (found > width + layout$n_rows) {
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

# Results that stop a run before it has any good one are kept, since a matrix
# `y` may prove to be one observation, and they its first runs.
keep_strays <- function(run, rows, results, read) {
  if (is.null(run$witnesses) && any(read$fatal)) {
    stray <- list(x = run$pending$x[rows, , drop = FALSE], results = results)
    run$strays <- c(run$strays, list(stray))
  }
  run
}
