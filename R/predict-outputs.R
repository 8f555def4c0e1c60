# What `f` of radis_predict() returns. No data say what shape that has, so its
# first good result does.

# `f` may leave out any parameter, and even take just one by its name.
bind_prediction <- function(model, names) {
  columns <- variable_columns(names)
  first <- names(open_arguments(model$fn, names(model$args)))[1L]
  model <- bind_model(model, list(names = names))
  named <- length(columns) > 1L && isTRUE(first %in% names(columns))
  if (!model$by_name && named &&
    !reads_as_vector(model$fn, first, names, columns)) {
    model$fn <- call_by_name(model$fn, columns[first], model$vectorized)
  }
  model$fn <- giving_numbers(model$fn, model$vectorized)
  model
}

# `fn`, with a list of numbers as a vector, and TRUE and FALSE as 1 and 0. The
# new function uses base R only, as workers may lack radisr.
# nolint start: cyclocomp_linter. It cannot call helpers.
giving_numbers <- function(fn, vectorized) {
  code <- quote(function(.point, ...) {
    out <- fn(.point, ...)
    if (identical(class(out), "list") && "output" %in% names(out)) {
      out <- out[["output"]]
    }
    plain <- function(x) is.null(dim(x)) && (is.numeric(x) || is.logical(x))
    if (identical(class(out), "list") && !is.null(names(out)) &&
      all(vapply(out, plain, NA))) {
      out <- lapply(out, function(x) if (length(x) == 1L) unname(x) else x)
      out <- if (vectorized) do.call(cbind, out) else unlist(out)
    }
    if (!vectorized && length(dim(out)) != 2L && is.array(out)) out <- c(out)
    count <- function(x) if (is.logical(x)) x + 0 else x
    if (is.data.frame(out)) out[] <- lapply(out, count)
    count(out)
  })
  eval(code, list(fn = fn, vectorized = vectorized), baseenv())
}
# nolint end

# The fields of a run that the `results` at `n` points settle, or NULL. The
# longest result has the shape, as a solver that gives up has fewer rows.
learn_outputs <- function(run, results, n) {
  reading <- run$reading
  if (reading$vectorized) results <- do.call(c, lapply(results, by_row, n))
  results <- Filter(function(x) !is_failure(x) && holds_numbers(x), results)
  rows <- vapply(results, NROW, 0L)
  if (all(rows <= NROW(reading$shape))) {
    return(NULL)
  }
  learnt <- if (!is.null(reading$shape)) without_short_runs(run, max(rows))
  first <- results[[which.max(rows)]]
  keys <- output_keys(first, reading)
  # Only its shape matters, and its values may be those of a failure.
  if (is_table(first)) {
    first[, setdiff(seq_len(ncol(first)), match(keys, colnames(first)))] <- 0
  } else {
    first[] <- 0
  }
  data <- as_observation(first, keys)
  reading$shape <- data$shape
  # A noise that does not suit the outputs should cost one run, and not all.
  noise_for_outputs(run$sampler$noise, data$shape, layout_keys(data$layout))
  c(learnt, list(
    n_outputs = length(data$y), layout = data$layout, reading = reading
  ))
}

# What a vectorised call gave for each point, or for the first if all are alike.
by_row <- function(result, n) {
  if (is_plain_list(result)) {
    result
  } else if (is_failure(result)) {
    list()
  } else if (length(dim(result)) == 3L) {
    asplit(result, 1L)[1L]
  } else if (is_table(result)) {
    list(stats::setNames(as.matrix(result)[1L, ], colnames(result)))
  } else {
    list(if (n > 1L && is.numeric(result)) 0 else result)
  }
}

holds_numbers <- function(x) {
  if (is.data.frame(x)) any(vapply(x, is.numeric, NA)) else is.numeric(x)
}

output_keys <- function(output, reading) {
  lacking <- is.na(match_names(reading$keys, colnames(output)))
  if (any(lacking)) {
    abort(
      "`keys` names ", quote_names(reading$keys[lacking]), ", but `f` gives ",
      "no such column."
    )
  }
  if (is_table(output)) {
    names(split_table(output, c(reading$keys, reading$fit_keys))$keys)
  }
}

# The runs so far have proved to be short, and so to have failed.
without_short_runs <- function(run, n_rows) {
  if (run$on_error == "stop" || run$control$n_evals > 0L) {
    abort(
      "`f` gave ", NROW(run$reading$shape), " rows or values at first, and ",
      "now ", n_rows, ". It must give the same outputs at every point. Where ",
      "a solver gives up early, have it return NA."
    )
  }
  run$pending$parts <- list()
  list(
    pending = run$pending, n_rejected = run$n_runs, witnesses = NULL,
    first_rejection = run$first_rejection %||% "`f` gave too few outputs."
  )
}

# Such as `cases[14]`, by the keys where they tell the rows apart.
prediction_labels <- function(shape, keys) {
  if (!is.matrix(shape)) {
    return(usable_names(names(shape)) %||% element_names("f", length(shape)))
  }
  rows <- usable_names(row_tags(keys)) %||% seq_len(nrow(shape))
  paste0(column_labels(shape)[col(shape)], "[", rows, "]")
}

column_labels <- function(shape) {
  usable_names(colnames(shape)) %||% paste0("f", seq_len(ncol(shape)))
}
