# A long table as a batch, with an observation for `each` subject. The bands are
# all the rows that any subject has, so that one run of the model serves all.

plan_each <- function(call) {
  long <- long_table(call)
  data <- long$data
  bands <- shared_rows(data$layout, long$subject, long$each, call$found)
  layout <- bands$layout
  spread <- function(values) {
    out <- matrix(values[NA_integer_], nlevels(long$subject), prod(layout$dim))
    at <- bands$row + layout$dim[1L] * (c(col(data$shape)) - 1L)
    known <- !is.na(at)
    out[cbind(as.integer(long$subject), at)[known, , drop = FALSE]] <-
      values[known]
    out
  }
  call <- with_noise_by_bands(
    with_noise_by_keys(call, data$layout), data$shape, spread, layout
  )
  call$y <- spread(data$y)
  dimnames(call$y) <- list(levels(long$subject), cell_names(layout))
  call["covariates"] <- list(long$covariates)
  layout$unused <- unname(colSums(!is.na(call$y)) == 0L)
  for (old in lapply(lent_runs(call$init), `[[`, "layout")) {
    if (!is.null(old$dim)) check_same_cells(old, layout)
  }
  # Whether `phi` suits the rows is known only once the keys are.
  if (is_serial(call[["noise"]]) && is.null(call$found)) layout$open <- "all"
  plan <- plan_many(call)
  layout[c("fill", "n_rows")] <- plan$run$layout[c("fill", "n_rows")]
  plan$run$layout <- layout
  plan
}

# The table as one observation's `data`, with the `subject` of each row, in the
# order in which they appear, and the subjects' `covariates`.
long_table <- function(call) {
  y <- call$y
  if (!is_table(y) || length(call$each) != 1L) {
    abort("`each` must name one column of a data frame `y`.")
  }
  y <- as.data.frame(flat_table(y))
  each <- column_names(call$each, y, "each")
  named <- is.character(call$covariates) && !is.matrix(call$covariates)
  inputs <- if (named) column_names(call$covariates, y, "covariates")
  keys <- if (!is.null(call$keys)) {
    setdiff(column_names(call$keys, y, "keys"), c(each, inputs))
  }
  data <- as_observation(
    y[!names(y) %in% setdiff(inputs, each)], keys, c(each, call$found)
  )
  subject <- subjects_of(y[[each]], each, has_rows(data$layout))
  covariates <- if (named) {
    subject_values(y[inputs], subject, each)
  } else if (!is.null(call$covariates)) {
    covariates_by_name(call$covariates, levels(subject), each)
  }
  list(data = data, subject = subject, each = each, covariates = covariates)
}

subjects_of <- function(x, each, needed) {
  text <- as_cells(if (is.numeric(x)) subject_numbers(x) else x)
  blank <- which(is.na(text) & needed)
  if (length(blank) > 0L) {
    abort(
      "Row ", blank[1L], " of `y` has data but no ", quote_names(each),
      ". Fill it in, or leave the row out."
    )
  }
  names <- unique(text[!is.na(text)])
  twice <- tolower(names) %in% tolower(names)[duplicated(tolower(names))]
  if (any(twice)) {
    abort(
      quote_names(each), " holds ", quote_names(utils::head(names[twice], 4L)),
      ", which differ only in letter case. Give each subject one spelling, ",
      "and two subjects names that differ in more."
    )
  }
  factor(text, names)
}

subject_numbers <- function(x) replace(sprintf("%.15g", x), is.na(x), NA)

# The one value that each column has for each subject. Other rows may be blank.
subject_values <- function(columns, subject, each) {
  list2DF(Map(function(x, name) {
    if (is_text(x)) {
      abort(
        "The covariate ", quote_names(name), " must be numeric, but it ",
        text_trouble(x), ". Code a factor as numbers."
      )
    }
    known <- !is.na(x) & !is.na(subject)
    values <- x[known][match(levels(subject), subject[known])]
    row <- which(x != values[subject])[1L]
    if (!is.na(row)) {
      abort(
        "The covariate ", quote_names(name), " must be constant within each ",
        quote_names(each), ", but for ", describe(as.character(subject[row])),
        " it is both ", values[subject[row]], " and ", x[row], "."
      )
    }
    values
  }, columns, names(columns)))
}

# Covariates in the order of the observations' `names`, if they have those as
# row names or in the column `each`.
covariates_by_name <- function(covariates, names, each = NULL) {
  if (!is.matrix(covariates) && !is.data.frame(covariates)) {
    return(covariates)
  }
  at <- match_names(each, colnames(covariates))
  theirs <- real_names(rownames(covariates))
  if (isTRUE(at > 0L)) {
    theirs <- table_columns(covariates, at)[[1L]]
    covariates <- covariates[, -at, drop = FALSE]
  } else if (is.null(theirs) || !any(names %in% theirs)) {
    return(covariates)
  }
  rows <- match_names(names, as_cells(
    if (is.numeric(theirs)) subject_numbers(theirs) else theirs
  ), tolower)
  if (anyNA(rows) || anyDuplicated(theirs)) {
    abort(
      "`covariates` must have one row for ",
      describe(c(names[is.na(rows)], as_cells(theirs[duplicated(theirs)]))[1L]),
      ", as for each observation of `y`."
    )
  }
  covariates[rows, , drop = FALSE]
}

# With a row of `y` for each observation, covariates may be columns of it too.
with_own_covariates <- function(call) {
  if (is.character(call$covariates) && !is.matrix(call$covariates)) {
    inputs <- column_names(call$covariates, call$y, "covariates")
    y <- flat_table(call$y)
    call$covariates <- y[, inputs, drop = FALSE]
    call$y <- y[, !colnames(y) %in% inputs, drop = FALSE]
  } else if (!is.null(call$covariates) && is.null(image_grid(call$y))) {
    names <- usable_names(real_names(rownames(call$y)))
    call$covariates <- covariates_by_name(call$covariates, names)
  }
  call
}

# The `layout` of the rows that the subjects have among them, and the `row`
# there of each of the table's. They go by the keys that the output has shown,
# and until then by every label. It is `ragged` if position cannot tell the
# rows, and a row is `uneven` if subjects repeat its keys unequally often.
shared_rows <- function(long, subject, each, found) {
  known <- which(!is.na(subject))
  subject <- subject[known]
  labels <- long$labels[known, , drop = FALSE]
  keys <- intersect(names(labels), found %||% setdiff(names(labels), each))
  code <- row_codes(c(labels[keys], list(integer(length(known)))))
  within <- row_codes(list(subject, code))
  turn <- occurrence(within)
  cell <- row_codes(list(code, turn))
  follows <- function(x, by) identical(x, x[match(by, by)])
  kept <- vapply(labels, follows, NA, cell)
  kept[each] <- each %in% keys
  ragged <- length(unique(split(cell, subject))) > 1L ||
    !all(kept | vapply(labels, follows, NA, subject))
  first <- unique(cell)
  if (ragged) {
    by <- lapply(unname(as.list(labels[keys])), function(x) as_dates(x) %||% x)
    sorted <- do.call(order, c(by, list(turn), method = "radix"))
    first <- intersect(sorted, first)
  }
  labels <- labels[first, kept, drop = FALSE]
  rownames(labels) <- NULL
  blank <- matrix(0, length(first), long$dim[2L])
  colnames(blank) <- long$columns
  layout <- table_layout(blank, labels, long$given, found)
  repeats <- tabulate(within, length(within))[within]
  layout[c("each", "ragged", "uneven", "long", "values", "assumed")] <- list(
    each, ragged, which(code[first] %in% code[repeats != repeats[code]]),
    long, long$values, keys
  )
  row <- replace(rep(NA_integer_, long$dim[1L]), known, match(cell, first))
  list(layout = layout, row = row)
}

# A name for each value of a table, such as "conc[A, 0.5]".
cell_names <- function(layout) {
  rows <- lapply(unname(layout_labels(layout)), as_text)
  if (length(rows) == 0L) rows <- list(seq_len(layout$dim[1L]))
  make.unique(paste0(
    rep(layout$columns, each = layout$dim[1L]), "[",
    do.call(paste, c(rows, sep = ", ")), "]"
  ))
}

# A batch stores its runs in the order of its bands.
check_same_cells <- function(old, layout) {
  if (needs_check(old, layout) ||
    !identical(lent_cells(old, layout), lent_cells(old, old))) {
    refuse_init()
  }
}
