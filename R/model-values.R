# Checks what a model returned.

# Models often say "impossible" with a huge negative number.
zero_density_below <- -1e100

# Sorts the results of calls at `n` points into `values`, a matrix with a row
# for each point; `faults`, which says what was wrong with each, or NA; `fatal`,
# for the faults that cannot be rejected; and any `derived` quantities.
read_results <- function(results, n, n_outputs, run = NULL) {
  if (is.null(n_outputs)) {
    read_densities(results, n, run$space$names)
  } else {
    read_outputs(results, n, n_outputs, run)
  }
}

read_densities <- function(results, n, parameters) {
  each <- n %/% length(results)
  faults <- rep(NA_character_, n)
  fatal <- logical(n)
  derived <- vector("list", length(results))
  odd <- lengths(results) != each | !vapply(results, is.numeric, NA)
  for (i in which(odd)) {
    rows <- (i - 1L) * each + seq_len(each)
    result <- results[[i]]
    if (has_derived(result)) {
      derived[[i]] <- derived_matrix(result, each, parameters)
      result <- result[["log_density"]]
    }
    result <- as_plain(result)
    if (is.character(derived[[i]])) {
      fatal[rows] <- TRUE
      faults[rows] <- derived[[i]]
      derived[i] <- list(NULL)
    } else if (!has_shape(result, each, 1L)) {
      fatal[rows] <- !is_failure(result)
      faults[rows] <- describe_fault(result, wanted_densities(each, result))
    }
    results[[i]] <- if (is.na(faults[rows[1L]])) result else rep(NA_real_, each)
  }
  values <- as.double(unlist(results, use.names = FALSE))
  read <- screen_densities(values, faults, fatal)
  if (any(odd)) read$derived <- stack_derived(derived, rep(each, length(odd)))
  read
}

# A data frame, or an object such as a Matrix, as the numbers that it holds.
as_plain <- function(result) {
  if (!is.data.frame(result) && !isS4(result)) {
    return(result)
  }
  tryCatch(as.matrix(result), error = function(e) result)
}

has_shape <- function(result, n, width) {
  numbers <- is.numeric(result) || (is.logical(result) && all(is.na(result)))
  numbers && length(result) == n * width &&
    (n == 1L || width == 1L || NROW(result) == n)
}

# An error, or a lone NA in place of any result.
is_failure <- function(result) {
  inherits(result, "error") ||
    (is.atomic(result) && identical(unname(is.na(result)), TRUE))
}

describe_fault <- function(result, wanted) {
  if (inherits(result, "error")) {
    paste0("gave the error \"", conditionMessage(result), "\"")
  } else if (is_failure(result)) {
    paste("returned", format(result[[1L]]))
  } else {
    paste0("must return ", wanted, ", but returned ", describe(result))
  }
}

wanted_densities <- function(n, result) {
  paste0(
    if (n == 1L) "one number" else paste(n, "numbers, one for each row"),
    if (is.list(result)) ", or a list with that as `log_density`"
  )
}

screen_densities <- function(values, faults, fatal) {
  values[which(values <= zero_density_below)] <- -Inf
  missing <- is.na(values) & is.na(faults)
  faults[missing] <- paste("returned", values[missing])
  infinite <- which(values == Inf)
  fatal[infinite] <- TRUE
  faults[infinite] <- "returned +Inf, which no log density can be,"
  values[!is.na(faults)] <- NA_real_
  list(values = matrix(values), faults = faults, fatal = fatal)
}

# Which rows of a matrix of values are those of failed runs.
failed_rows <- function(values) {
  failed <- is.na(values[, 1L])
  if (ncol(values) > 1L && any(failed)) {
    failed[failed] <- rowSums(!is.na(values[failed, , drop = FALSE])) == 0
  }
  failed
}

format_point <- function(x) {
  values <- vapply(x[1L, ], format, "", digits = 7)
  paste0(
    if (nrow(x) > 1L) paste("one of", nrow(x), "points, the first being "),
    paste(colnames(x), "=", values, collapse = ", ")
  )
}

as_failed_point <- function(x) {
  if (nrow(x) == 1L) stats::setNames(c(x), colnames(x)) else x
}

# Files what can be filed from the results at `rows` of the pending batch.
# Returns the run, what was filed, and the first failure, if one must stop it.
accept_results <- function(run, rows, results, subject = "The model") {
  learnt <- if (is_prediction(run)) learn_outputs(run, results, length(rows))
  run[names(learnt)] <- learnt
  read <- read_results(results, length(rows), run$n_outputs, run)
  if (!is.null(run$n_outputs)) run <- note_reading(run, rows, results, read)
  faulty <- !is.na(read$faults)
  stops <- faulty & (read$fatal | run$on_error == "stop")
  failure <- function(i) {
    result <- results[[min(i, length(results))]]
    whole <- length(results) == 1L &&
      !has_shape(result, length(rows), ncol(read$values))
    x <- run$pending$x[if (whole) rows else rows[i], , drop = FALSE]
    list(
      message = paste0(
        subject, " ", read$faults[i], " at ", format_point(x), "."
      ),
      point = as_failed_point(x),
      parent = if (inherits(result, "error")) result,
      can_reject = !read$fatal[i]
    )
  }
  rejected <- which(faulty & !stops)
  filed <- list(
    rows = rows[!stops], values = read$values[!stops, , drop = FALSE],
    reason = if (length(rejected) > 0L) failure(rejected[1L])$message
  )
  filed$derived <- read$derived[!stops, , drop = FALSE]
  filed$learnt <- learnt
  list(
    run = run_file(run, filed),
    filed = filed, failure = if (any(stops)) failure(which(stops)[1L])
  )
}

abort_failure <- function(failure, run, advice = NULL) {
  abort(
    failure$message, if (failure$can_reject) failure_advice(failure, run),
    advice,
    class = "radis_model_error",
    data = list(point = failure$point, parent = failure$parent, run = run)
  )
}

# Rejection helps only a model that works somewhere.
failure_advice <- function(failure, run) {
  if (run$n_runs > run$n_rejected || has_succeeded(run)) {
    aim <- "count such points as zero density"
    if (is_prediction(run)) aim <- "leave such draws out"
    return(c(" To ", aim, ", set `on_error = \"reject\"`."))
  }
  hint <- bug_hint(failure$parent, failure$point)
  c(
    " No run of the model has succeeded yet, so look for a bug in it.",
    hint %||% c(
      " If it fails only in places, give `init` a point where it works, or ",
      "see `on_error` in ?radis."
    )
  )
}

# What to say of R's own errors for code that can work nowhere, or else NULL.
bug_hint <- function(error, point) {
  text <- if (!is.null(error)) conditionMessage(error)
  says <- function(...) {
    any(vapply(gettext(c(...), domain = "R"), function(template) {
      pieces <- strsplit(template, "%s", fixed = TRUE)[[1L]]
      all(vapply(pieces, grepl, NA, text[1L], fixed = TRUE))
    }, NA))
  }
  names <- colnames(point) %||% names(point)
  if (is.null(text)) {
    NULL
  } else if (says(
    "$ operator is invalid for atomic vectors", "subscript out of bounds",
    "incorrect number of dimensions",
    "argument \"%s\" is missing, with no default"
  )) {
    c(
      " Its first argument gets the parameters ", quote_names(names),
      " as a named vector (or a matrix, if `vectorized`), to be read as in ",
      "x[[", encodeString(names[1L], quote = "\""), "]]. Or give it one ",
      "argument with the name of each."
    )
  } else if (says("object '%s' not found", "could not find function \"%s\"")) {
    " Check that name's spelling, and that its package is attached."
  }
}
