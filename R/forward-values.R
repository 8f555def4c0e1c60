# Checks what a forward model returned, and puts it in the order of `y`.
#
# A run's `layout` says how. It has the `names` of the outputs, marks as
# `unused` those for which there are no data, and has the value to `fill` in
# where the model gives none of those. For many observations, `n_rows` is their
# number. If the outputs are a table, it has the `dim` and `columns` of the
# data, the other columns of `y` as `labels`, the keys that were `given` or
# `found`, and the latest `pairing` with an output (R/table-pairing.R).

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
  parts <- split_derived(results, n, run)
  read <- read_values(parts$outputs, n, width, run)
  wrong <- !is.na(parts$faults)
  read$faults[wrong] <- parts$faults[wrong]
  read$fatal[wrong] <- TRUE
  read$values[wrong, ] <- NA_real_
  read$derived <- parts$derived
  read
}

has_output <- function(result) {
  is.list(result) && !is.data.frame(result) &&
    !inherits(result, "condition") && "output" %in% names(result)
}

# The `outputs` of results that may be list(output = , ...), their further parts
# as `derived`, and the `faults` of those.
split_derived <- function(results, n, run) {
  whole <- length(results) < n
  if (whole && is_by_point(results[[1L]], n)) results <- c(results[[1L]])
  each <- n %/% length(results)
  derived <- vector("list", length(results))
  taken <- c(run$space$names, run_noise(run)$prior$names)
  for (i in which(vapply(results, has_output, NA))) {
    derived[[i]] <- derived_matrix(results[[i]], each, taken, "output")
    results[i] <- list(results[[i]][["output"]])
  }
  wrong <- vapply(derived, is.character, NA)
  faults <- replace(rep(NA, length(results)), wrong, unlist(derived[wrong]))
  derived[wrong] <- list(NULL)
  list(
    outputs = results, faults = rep(faults, each = each),
    derived = stack_derived(derived, rep(each, length(results)))
  )
}

is_by_point <- function(result, n) {
  is.list(result) && !is.object(result) && length(result) == n &&
    !has_output(result)
}

read_values <- function(results, n, width, run) {
  layout <- run$layout
  if (length(results) < n) {
    results <- split_outputs(results[[1L]], n, width, run)
  }
  faulty <- list()
  if (is.matrix(results) && is.numeric(results)) {
    values <- results
  } else {
    for (i in seq_len(n)) {
      results[[i]] <- read_output(results[[i]], width, run)
      pairing <- attr(results[[i]], "pairing")
      if (!is.null(pairing)) run$layout$pairing <- pairing
    }
    faulty <- lapply(results, attr, "fault")
    values <- matrix(unlist(results), n, width, byrow = TRUE)
  }
  faults <- rep(NA_character_, n)
  fatal <- logical(n)
  for (i in which(lengths(faulty) > 0L)) {
    faults[i] <- faulty[[i]]
    fatal[i] <- attr(results[[i]], "fatal")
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
  list(values = values, faults = faults, fatal = fatal, layout = run$layout)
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
  if (is_by_point(result, n)) {
    return(c(result))
  }
  result <- as_numbers(result)
  if (all(is.numeric(result), length(dim(result)) == 3L, NROW(result) == n)) {
    return(asplit(result, 1L))
  }
  if (!is.null(run$layout$dim) && has_shape(result, n, width)) {
    dim(result) <- c(n, width)
    return(lapply(seq_len(n), function(i) result[i, ]))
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
  result <- unwrapped(result)
  if (is.null(layout$dim)) {
    return(read_vector(as_numbers(result), width, run))
  }
  table <- output_table(result, layout)
  if (is.null(table)) {
    return(misshapen(result, width, run))
  }
  tryCatch(read_table(table, layout), radis_mismatch = function(e) {
    fatal <- if (is.na(e$fatal)) !has_succeeded(run) else e$fatal
    faulty_output(
      width, conditionMessage(e), fatal || is_systematic(table, run)
    )
  })
}

unwrapped <- function(result) {
  alone <- is_plain_list(result) && length(result) == 1L
  if (alone) result[[1L]] else result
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

# One point's result as a table, or NULL if it can be none. Bare numbers, as
# many as the data, take their shape.
output_table <- function(result, layout) {
  if (length(dim(result)) == 3L && nrow(result) == 1L) {
    result <- asplit(result, 1L)[[1L]]
  }
  if (is_table(result) && !is_bare_row(result, layout)) {
    table <- flat_table(result)
    return(if (is.data.frame(table) || is.numeric(as_numbers(table))) table)
  }
  values <- drop(as_numbers(result))
  if (all(is.numeric(values), length(dim(values)) < 2L, !is_failure(result))) {
    vector_table(values, layout)
  }
}

# As a vectorised model gives for one point.
is_bare_row <- function(result, layout) {
  known <- c(layout$columns, names(layout_labels(layout)), "time")
  identical(dim(result), c(1L, length(layout$unused))) &&
    all(is.na(match_names(known, colnames(result))))
}

# A vector's names may be those of the rows of `y`, or of its columns.
vector_table <- function(values, layout) {
  names <- real_names(names(values))
  labels <- c(Filter(is_text, layout_labels(layout)), layout$row_names)
  are_names <- function(x) length(names) > 0L && has_key_values(x, names)
  if (layout$dim[2L] == 1L && any(vapply(labels, are_names, NA))) {
    matrix(values, dimnames = list(names, NULL))
  } else if (layout$dim[1L] == 1L) {
    t(values)
  } else if (length(values) == length(layout$unused) ||
    (isTRUE(layout$ragged) && length(values) %% layout$dim[2L] == 0L)) {
    matrix(values, ncol = layout$dim[2L])
  }
}

# The values in the order of `y`, with their `pairing` if it is a new one.
read_table <- function(table, layout) {
  if (!is.null(layout$pairing) && still_pairs(layout$pairing, table)) {
    return(paired_values(table, layout$pairing, layout))
  }
  if (!is.null(layout$open)) check_settled(table, layout)
  pairing <- pair_table(table, layout)
  structure(paired_values(table, pairing, layout), pairing = pairing)
}
