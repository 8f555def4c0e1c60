# The columns of a table: which hold numbers, which say what a row is, and
# which of another table's they are.

is_table <- function(x) length(dim(x)) == 2L

# A table as its `keys`, a data frame in the table's own types or NULL, and its
# `values`, a numeric matrix. The keys are `time`, each column that does not
# hold numbers, and those named in `keys`. A vector is one column of values.
split_table <- function(table, keys = NULL) {
  table <- flat_table(if (is_table(table)) table else as.matrix(table))
  index <- index_columns(table)
  index[match_names(keys, colnames(table))] <- TRUE
  values <- as_numbers(table[, !index, drop = FALSE])
  if (is.numeric(values) || ncol(values) == 0L) {
    values <- array(as.double(values), dim(values), dimnames(values))
  }
  keys <- if (any(index)) table_columns(table, which(index))
  list(keys = keys, values = values)
}

# A plain matrix or data frame, with no matrix among its columns.
flat_table <- function(table) {
  if (!is.data.frame(table)) {
    return(array(as.matrix(table), dim(table), dimnames(table)))
  }
  table <- as.data.frame(table)
  if (any(vapply(table, is.array, NA))) {
    table <- do.call(data.frame, c(table, check.names = FALSE))
  }
  table
}

table_columns <- function(table, at) {
  columns <- lapply(at, function(j) {
    if (is.data.frame(table)) table[[j]] else as.vector(table[, j])
  })
  names(columns) <- colnames(table)[at] %||% character(length(at))
  list2DF(columns, nrow(table))
}

index_columns <- function(table) {
  index <- logical(ncol(table))
  if (is.data.frame(table)) {
    index <- !vapply(table, function(x) is.numeric(as_numbers(x)), NA)
  }
  index[is_time(colnames(table))] <- TRUE
  unname(index)
}

is_time <- function(names) fold_names(names) == "time"

# Text that a file's encoding has spoilt can still be compared and shown.
as_text <- function(x) {
  text <- enc2utf8(as.character(x))
  spoilt <- !validUTF8(text)
  text[spoilt] <- iconv(text[spoilt], "UTF-8", "UTF-8", sub = "byte")
  trimws(text, whitespace = "[\\h\\v]")
}

# Names without what letter case and read.csv() make of them.
fold_names <- function(names) {
  sub("^times$", "time", tolower(make.names(as_text(names))))
}

# As match(). A name that is not there as it is spelt is sought by `fold`, where
# that confuses it with no other.
match_names <- function(names, among, fold = fold_names) {
  at <- match(names, among)
  if (anyNA(at)) {
    alone <- function(x) {
      folded <- fold(x)
      distinct <- folded[!duplicated(x)]
      replace(folded, folded %in% distinct[duplicated(distinct)], NA)
    }
    loose <- match(alone(names), alone(among), incomparables = NA)
    at[is.na(at)] <- loose[is.na(at)]
  }
  at
}
