# Quantities that a model returns beside its log density, as
# list(log_density = , ...). They are kept with the runs that gave them.

has_derived <- function(result) {
  is.list(result) && !inherits(result, "condition") &&
    "log_density" %in% names(result)
}

# The further parts of a result for `n` points as a matrix with a row for each,
# or else a sentence that says what is wrong with them.
derived_matrix <- function(result, n, parameters, main = "log_density") {
  parts <- as.list(result)[names(result) != main]
  parts <- lapply(parts[lengths(parts) > 0L], as_plain)
  if (!all(nzchar(names(parts)))) {
    return("must name each part of the list that it returned")
  }
  for (name in names(parts)) {
    part <- parts[[name]]
    if (!is_derived_part(part, n)) {
      return(paste0(
        "must return numbers", if (n > 1L) " for each row", " as `", name,
        "`, but returned ", describe(part)
      ))
    }
  }
  names <- unlist(Map(derived_names, parts, names(parts), n), use.names = FALSE)
  twice <- c(parameters, names)[duplicated(c(parameters, names))]
  if (length(twice) > 0L) {
    return(paste0(
      "must give a derived quantity a name of its own, but returned `",
      twice[1L], "`, which is taken,"
    ))
  }
  values <- as.double(unlist(parts, use.names = FALSE))
  matrix(values, n, length(names), dimnames = list(NULL, names))
}

is_derived_part <- function(part, n) {
  (is.numeric(part) || is.logical(part)) && (n == 1L || NROW(part) == n)
}

derived_names <- function(part, name, n) {
  shape <- dim(part)
  if (n > 1L) shape <- shape[-1L]
  if (length(part) == n) {
    name
  } else if (sum(shape > 1L) > 1L) {
    cells <- arrayInd(seq_len(prod(shape)), shape)
    paste0(name, "[", apply(cells, 1L, paste, collapse = ","), "]")
  } else {
    element_names(name, length(part) / n)
  }
}

# Stacks matrices of `sizes` rows by their column names. A model may leave a
# quantity out, as where it returns early, so a part may be NULL.
stack_derived <- function(parts, sizes) {
  names <- unique(unlist(unique(lapply(parts, colnames))))
  if (length(names) == 0L) {
    return(NULL)
  }
  out <- matrix(NA_real_, sum(sizes), length(names))
  colnames(out) <- names
  before <- cumsum(sizes) - sizes
  for (i in which(lengths(parts) > 0L)) {
    out[before[i] + seq_len(sizes[i]), colnames(parts[[i]])] <- parts[[i]]
  }
  out
}

# The derived quantities of the `rows` of a pending batch.
pending_derived <- function(pending, rows) {
  filed <- lapply(pending$parts, `[[`, 1L)
  derived <- stack_derived(
    lapply(pending$parts, `[[`, "derived"), lengths(filed)
  )
  derived[match(rows, unlist(filed)), , drop = FALSE]
}

# A row of derived quantities for each draw: NA if the model did not run there.
derived_at <- function(draws, evaluations) {
  if (is.null(evaluations[["derived"]])) {
    return(NULL)
  }
  x <- evaluations$x
  at <- match_rows(draws, x)
  # A run taken over from another fit has been to working coordinates and back.
  lost <- which(is.na(at) & is.finite(rowSums(draws * 0)))
  if (length(lost) > 0L) {
    size <- apply(abs(x), 2L, stats::median)
    at[lost] <- match_rounded_rows(draws[lost, , drop = FALSE], x, size)
  }
  evaluations$derived[at, , drop = FALSE]
}

# The fit with its derived quantities as further, unbounded columns of the
# draws, for the methods that show both.
with_derived <- function(fit) {
  derived <- fit[["derived"]]
  if (is.null(derived)) {
    return(fit)
  }
  if (has_weight(fit)) {
    # An overflow in a far tail must not spoil a whole column.
    w <- stats::weights(fit)
    idle <- which(!is.finite(derived) & w < 1e-12, arr.ind = TRUE)
    derived[idle] <- derived[which.max(w), idle[, 2L]]
  }
  fit$draws <- cbind(fit$draws, derived)
  fit$derived <- NULL
  fit
}
