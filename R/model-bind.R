# Models whose arguments are the parameters' names, as for stats4::mle().

# The columns of each variable: `b[1]` to `b[n]` make up the vector `b`.
variable_columns <- function(names) {
  stems <- sub("\\[[0-9]+\\]$", "", names)
  stems[stems %in% c(names, "")] <- names[stems %in% c(names, "")]
  columns <- lapply(stats::setNames(nm = unique(stems)), function(stem) {
    own <- which(stems == stem)
    at <- match(element_names(stem, length(own)), names)
    if (anyNA(at)) own else at
  })
  Map(function(at, stem) {
    structure(at, vector = names[at[1L]] != stem)
  }, columns, names(columns))
}

element_names <- function(stem, n) paste0(stem, "[", seq_len(n), "]")

# The model as it is called over this space: always with one vector or matrix.
# `model$columns` names any columns that follow the parameters. Binding twice
# changes nothing.
bind_model <- function(model, space) {
  if (!is.null(model$by_name)) {
    return(model)
  }
  names <- c(space$names, model$columns)
  columns <- variable_columns(names)
  varies <- which(space$user_lower < space$user_upper)
  needed <- names(Filter(function(at) any(at %in% varies), columns))
  open <- open_arguments(model$fn, names(model$args))
  named <- intersect(names(columns), names(open))
  loose <- length(model$args) - sum(nzchar(names(model$args)))
  whole <- length(open) < 2L || length(columns) < 2L ||
    reads_as_vector(model$fn, names(open)[1L], names, columns)
  model$by_name <- !whole && all(needed %in% named) &&
    is_named_call(open, named, loose)
  if (model$by_name) {
    model$fn <- call_by_name(model$fn, columns[named], model$vectorized)
  } else if (!whole && loose == 0L) {
    warn_of_whole_vector(model$arg, open, named, needed)
  }
  model
}

# The arguments of `fn` before any `...` that the names `given` leave open.
open_arguments <- function(fn, given) {
  formals <- as.list(if (!is.primitive(fn)) formals(fn))
  taken <- pmatch(given[nzchar(given)], names(formals))
  formals[setdiff(seq_along(formals), c(taken, which(names(formals) == "...")))]
}

# Whether the call with one vector, and `loose` unnamed arguments after it, is
# not the one meant.
is_named_call <- function(open, named, loose) {
  required <- vapply(open, identical, NA, quote(expr = )) # nolint
  others <- !names(open) %in% named
  length(named) > 1L && loose <= sum(required & others) &&
    (!others[1L] || !required[1L] || loose > 0L && sum(required) > loose + 1L)
}

# Whether the code of `fn` picks parameters out of its argument `first`, as in
# x[["b"]], x[2], x[, 1] or as.list(x).
reads_as_vector <- function(fn, first, names, columns) {
  scalar <- length(columns[[first]]) == 1L
  picks <- function(index) {
    if (is.character(index)) index %in% names else scalar && index > 1
  }
  walk <- function(code) {
    parts <- as.list(code)
    if (length(parts) > 1L && identical(parts[[2L]], as.name(first))) {
      head <- deparse(parts[[1L]])[1L]
      literal <- Filter(function(part) {
        is.atomic(part) && length(part) == 1L
      }, parts[-(1:2)])
      indexed <- any(vapply(literal, picks, NA), scalar && length(parts) > 3L)
      if (head == "as.list" || (head %in% c("[", "[[") && isTRUE(indexed))) {
        return(TRUE)
      }
    }
    any(vapply(Filter(is.call, parts), walk, NA))
  }
  defaults <- Filter(is.call, as.list(formals(fn)))
  # In function(theta, a = theta[1]), `a` is not a parameter of its own.
  unpacks <- defaults[intersect(names(defaults), names(columns))]
  first %in% setdiff(unlist(lapply(unpacks, all.vars)), names(columns)) ||
    any(vapply(c(defaults, Filter(is.call, list(body(fn)))), walk, NA))
}

# The function's frame holds `fn` alone, as workers may lack radisr.
call_by_name <- function(fn, columns, vectorized) {
  arguments <- lapply(columns, function(at) {
    rows <- as.integer(at)
    if (vectorized) {
      bquote(unname(.parameters[, .(rows), drop = .(!attr(at, "vector"))]))
    } else {
      bquote(unname(.parameters[.(rows)]))
    }
  })
  code <- as.call(c(quote(fn), arguments, quote(...)))
  frame <- list2env(list(fn = fn), parent = baseenv())
  as.function(c(formals(function(.parameters, ...) NULL), code), frame)
}

warn_of_whole_vector <- function(arg, open, named, needed) {
  meant <- is.numeric(open[[1L]]) ||
    (length(named) > 1L && names(open)[1L] %in% named)
  if (meant && !all(needed %in% named)) {
    warn(
      "`", arg, "` gets all the parameters as one vector in `", names(open)[1L],
      "`, since it has no argument named ", quote_names(setdiff(needed, named)),
      ". To have it called by name, give its arguments and the parameters ",
      "the same names.",
      class = "radis_whole_vector"
    )
  }
}
