# The pieces are pasted, never used as a format, so a user's text stays text.
abort <- function(..., class = NULL, data = list()) {
  stop(structure(
    c(list(message = paste0(c(...), collapse = ""), call = NULL), data),
    class = c(class, "radis_error", "error", "condition")
  ))
}

warn <- function(..., class = NULL) {
  warning(structure(
    list(message = paste0(c(...), collapse = ""), call = NULL),
    class = c(class, "radis_warning", "warning", "condition")
  ))
}

# A script would hold a warning back until the run had ended.
warn_now <- function(...) {
  old <- options(warn = max(getOption("warn"), 1L))
  on.exit(options(old))
  warn(...)
}

`%||%` <- function(x, otherwise) if (is.null(x)) otherwise else x

# NULL for a matrix that is not positive definite.
try_chol <- function(x) tryCatch(chol(x), error = function(e) NULL)

# `x` in consecutive groups of at most `size`.
in_groups <- function(x, size) unname(split(x, (seq_along(x) - 1L) %/% size))

# What was found, for the second half of an error message.
describe <- function(x) {
  if (is.null(x)) {
    "NULL"
  } else if (is.function(x)) {
    "a function"
  } else if (length(dim(x)) == 2L) {
    paste("a", nrow(x), "by", ncol(x), class(x)[1])
  } else if (is.object(x) || !is.atomic(x)) {
    paste("an object of class", class(x)[1])
  } else if (length(x) != 1L) {
    paste("a", mode(x), "vector of length", length(x))
  } else if (is.character(x) && !is.na(x)) {
    paste0("\"", x, "\"")
  } else {
    format(unname(x))
  }
}

format_count <- function(n) {
  format(n, big.mark = ",", scientific = FALSE, trim = TRUE)
}

quote_names <- function(names) toString(paste0("`", names, "`"))

is_number <- function(x) is.numeric(x) && length(x) == 1L && !is.na(x)

# `min` and `max` are allowed values; `above` is not.
check_number <- function(x, arg, min = -Inf, max = Inf, above = NULL,
                         finite = TRUE) {
  if (!is_number(x) ||
    any(x < min, x > max, x <= above, finite && !is.finite(x))) {
    limits <- c(
      if (!is.null(above)) paste(" above", above),
      if (min > -Inf) paste(" at least", min),
      if (max < Inf) paste(" at most", max)
    )
    abort(
      "`", arg, "` must be one ", if (finite) "finite ", "number",
      if (length(limits) > 0L) ",", paste(limits, collapse = " and"),
      ", not ", describe(x), "."
    )
  }
  invisible(as.double(x))
}

check_count <- function(x, arg, min = 1, max = .Machine$integer.max) {
  if (!is_number(x) || x != round(x) || x < min || x > max) {
    abort(
      "`", arg, "` must be a whole number from ", format_count(min), " to ",
      format_count(max), ", not ", describe(x), "."
    )
  }
  invisible(as.integer(x))
}

check_flag <- function(x, arg) {
  if (!isTRUE(x) && !isFALSE(x)) {
    abort("`", arg, "` must be TRUE or FALSE, not ", describe(x), ".")
  }
  invisible(isTRUE(x))
}

# As with match.arg(), the whole set stands for its first member.
check_choice <- function(x, arg, choices) {
  if (identical(x, choices)) {
    return(choices[1])
  }
  at <- if (is.character(x) && length(x) == 1L) pmatch(x, choices) else NA
  if (is.na(at)) {
    abort(
      "`", arg, "` must be one of ", toString(paste0("\"", choices, "\"")),
      ", not ", describe(x), "."
    )
  }
  choices[at]
}

check_function <- function(x, arg) {
  if (!is.function(x)) {
    abort("`", arg, "` must be a function, not ", describe(x), ".")
  }
  invisible(x)
}

check_format <- function(x, what) {
  format <- if (is.list(x)) .subset2(x, "format")
  if (!is_number(format)) {
    abort("This ", what, " is damaged, or was not made by radisr.")
  }
  if (!format %in% seq_len(stored_format)) {
    abort(
      "This ", what, " is stored in format ", format, ", and this version of ",
      "radisr reads formats up to ", stored_format, ". Update radisr."
    )
  }
  invisible(x)
}

check_threads <- function(threads) {
  if (!is.null(threads)) {
    check_count(threads, "threads", max = 1024)
  }
  # TBB is unsafe after a fork.
  if (Sys.getpid() != session$pid || is_forked()) {
    return(1L)
  }
  as.integer(threads %||% default_threads())
}

default_threads <- function() {
  chosen <- getOption("radisr.threads")
  if (!is.null(chosen)) {
    return(check_count(chosen, "options(radisr.threads)", max = 1024))
  }
  min(2L, RcppParallel::defaultNumThreads())
}

# A fork of the parallel package still has the call that made it on its stack.
is_forked <- function() {
  forks <- function(fn) {
    identical(environment(fn), asNamespace("parallel")) &&
      any(c("mc.set.seed", "nnodes") %in% names(formals(fn)))
  }
  .Platform$OS.type == "unix" && isNamespaceLoaded("parallel") &&
    any(vapply(lapply(seq_len(sys.nframe()), sys.function), forks, NA))
}

session <- new.env(parent = emptyenv())

.onLoad <- function(libname, pkgname) {
  session$pid <- Sys.getpid()
  register_raster_method()
}

# A vector, matrix or data frame as a numeric matrix with the columns `names`.
# Named input is matched by name, and may hold other columns too. A plain
# vector is one point, or several if there is one parameter.
as_points <- function(x, names, arg) {
  d <- length(names)
  if (is.numeric(x) && length(dim(x)) < 2L) x <- vector_as_rows(x, names)
  if (length(dim(x)) != 2L) {
    abort(
      "`", arg, "` must be a numeric vector, matrix or data frame, not ",
      describe(x), "."
    )
  }
  at <- match_parameters(colnames(x), ncol(x), names, arg)
  if (is.data.frame(x)) {
    x <- as.data.frame(x)[at]
  } else if (ncol(x) != d || is.unsorted(at)) {
    x <- x[, at, drop = FALSE]
  }
  if (!all(vapply(if (is.data.frame(x)) x else list(x), is.numeric, NA))) {
    abort("`", arg, "` must hold only numbers.")
  }
  x <- as.double(unlist(x, use.names = FALSE))
  if (!cpp_all_finite(x)) {
    abort("`", arg, "` must hold finite numbers, with no NA, NaN or Inf.")
  }
  dim(x) <- c(length(x) / d, d)
  dimnames(x) <- list(NULL, names)
  x
}

vector_as_rows <- function(x, names) {
  several <- length(names) == 1L && !any(names(x) == names)
  if (several) matrix(x) else t(c(x))
}

default_names <- function(d) paste0("x", seq_len(d))

# Where each of `names` is among `n` values that are labelled `given`. Names
# that nobody chose, such as x1 and V1, do not stand in the way of positions.
match_parameters <- function(given, n, names, arg) {
  d <- length(names)
  at <- match(names, given)
  if (!anyNA(at) && !anyDuplicated(given[given %in% names])) {
    return(at)
  }
  automatic <- identical(names, default_names(d)) && all(is.na(at))
  in_place <- n == d &&
    all(given == names | grepl("^((V|X|Var)[0-9]+)?$", given))
  if (!is.null(given) && !automatic && !in_place) {
    abort(
      "`", arg, "` must name each of the parameters ", quote_names(names),
      " once, or have no names. It has ", quote_names(given), "."
    )
  }
  if (n != d) {
    abort(
      "`", arg, "` must have ", d, " value", if (d > 1L) "s",
      " for each point (", toString(names), "), not ", n, "."
    )
  }
  seq_len(d)
}
