# Values in the shape of a table's numbers that carry its keys. They stay a
# matrix, or a list of matrices, for code that computes with them.

with_keys <- function(values, keys) {
  if (is.null(keys)) {
    return(values)
  }
  structure(values, keys = keys, class = c("radis_keyed", class(values)))
}

without_keys <- function(x) structure(x, keys = NULL, class = NULL)

#' @export
as.data.frame.radis_keyed <- function(x, ...) {
  parts <- if (is.list(x)) x else list(x)
  columns <- lapply(parts, function(part) {
    part <- without_keys(part)
    if (is.matrix(part)) as.data.frame(part) else data.frame(value = part)
  })
  table <- do.call(cbind, columns)
  if (is.list(x) && ncol(table) == length(x)) names(table) <- names(x)
  if (is.null(dim(parts[[1L]]))) rownames(table) <- NULL
  cbind(attr(x, "keys"), table)
}

#' @export
print.radis_keyed <- function(x, ...) {
  print(as.data.frame(x), ...)
  invisible(x)
}

# Rows of a matrix keep their keys, as for head().
#' @export
`[.radis_keyed` <- function(x, i, ...) {
  part <- NextMethod()
  if (!is.matrix(part)) {
    return(part)
  }
  rows <- stats::setNames(seq_len(nrow(x)), rownames(x))[i]
  with_keys(part, attr(x, "keys")[rows, , drop = FALSE])
}

#' @export
t.radis_keyed <- function(x) t(without_keys(x))
