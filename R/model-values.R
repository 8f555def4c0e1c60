# Checks what a model returned.

# Models often say "impossible" with a huge negative number.
zero_density_below <- -1e100

# Sorts the results of calls at `n` points into `values`, a matrix with a row
# for each point; `faults`, which says what was wrong with each, or NA; and
# `fatal`, for the faults that cannot be rejected.
read_results <- function(results, n, n_outputs) {
  width <- n_outputs %||% 1L
  each <- n / length(results)
  faults <- rep(NA_character_, n)
  fatal <- logical(n)
  odd <- lengths(results) != each * width | !vapply(results, is.numeric, NA)
  if (width > 1L && each > 1L) odd <- odd | NROW(results[[1L]]) != each
  for (i in which(odd)) {
    rows <- (i - 1L) * each + seq_len(each)
    result <- results[[i]]
    if (is.data.frame(result)) result <- as.matrix(result)
    if (!has_shape(result, each, width)) {
      missing <- is.atomic(result) && identical(unname(is.na(result)), TRUE)
      fatal[rows] <- !missing && !inherits(result, "error")
      faults[rows] <- describe_fault(result, missing, each, n_outputs)
      result <- rep(NA_real_, each * width)
    }
    results[[i]] <- result
  }
  values <- as.double(unlist(results, use.names = FALSE))
  values <- matrix(values, n, width, byrow = each == 1L)
  screen_values(values, faults, fatal, is.null(n_outputs))
}

has_shape <- function(result, n, width) {
  numbers <- is.numeric(result) || (is.logical(result) && all(is.na(result)))
  numbers && length(result) == n * width &&
    (n == 1L || width == 1L || NROW(result) == n)
}

describe_fault <- function(result, missing, n, n_outputs) {
  if (inherits(result, "error")) {
    return(paste0("gave the error \"", conditionMessage(result), "\""))
  }
  if (missing) {
    return(paste("returned", format(result[[1L]])))
  }
  wanted <- if (is.null(n_outputs) && n == 1L) {
    "one number"
  } else if (is.null(n_outputs)) {
    paste(n, "numbers, one for each row")
  } else if (n == 1L) {
    paste("a numeric vector of length", n_outputs, "like one observation")
  } else {
    paste("a", n, "by", n_outputs, "matrix, with a row for each point")
  }
  paste0("must return ", wanted, ", but returned ", describe(result))
}

screen_values <- function(values, faults, fatal, is_density) {
  if (is_density) values[which(values <= zero_density_below)] <- -Inf
  for (i in which(!is.finite(rowSums(values)) & is.na(faults))) {
    row <- values[i, ]
    if (is_density && identical(row, -Inf)) next
    bad <- row[!is.finite(row)][1L]
    fatal[i] <- is_density && identical(bad, Inf)
    faults[i] <- if (fatal[i]) {
      "returned +Inf, which no log density can be,"
    } else {
      paste("returned", bad)
    }
  }
  values[!is.na(faults), ] <- NA_real_
  list(values = values, faults = faults, fatal = fatal)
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
  read <- read_results(results, length(rows), run$n_outputs)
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
  list(
    run = run_file(run, filed),
    filed = filed, failure = if (any(stops)) failure(which(stops)[1L])
  )
}

abort_failure <- function(failure, run, advice = NULL) {
  abort(
    failure$message,
    if (failure$can_reject) {
      " To count such points as zero density, set `on_error = \"reject\"`."
    },
    advice,
    class = "radis_model_error",
    data = list(point = failure$point, parent = failure$parent, run = run)
  )
}
