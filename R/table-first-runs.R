# The first results of a model whose `y` is a table: what they show of its keys,
# and how they pass from one plan to the next (R/table-route.R). A layout is
# `open` while its keys may yet change: it then stops at an output that shows
# new "keys", or at "all" outputs.

# What a run learns from reading the results at `rows`. Until one has been read,
# it keeps all that another plan would need of them.
note_reading <- function(run, rows, results, read) {
  run$layout <- read$layout
  if (is.null(run$layout$open) && is.null(run$layout$n_rows)) {
    return(run)
  }
  x <- run$pending$x[rows, , drop = FALSE]
  first <- !has_succeeded(run)
  if (length(run$unread) > 0L || (first && any(read$fatal))) {
    run$unread <- c(run$unread, list(list(x = x, results = results)))
  } else if (anyNA(read$faults)) {
    run$first_failures <- run$layout$open <- NULL
  } else if (first && run$on_error == "reject") {
    run$first_failures <- rbind(run$first_failures, x)
  }
  run
}

# The unread outputs, one for each point, without the failures.
unread_outputs <- function(run) {
  outputs <- lapply(run$unread, function(part) {
    n <- nrow(part$x)
    outputs <- split_derived(part$results, n, run)$outputs
    if (length(outputs) == n) outputs else by_point(outputs[[1L]], n)
  })
  outputs <- Filter(Negate(is_failure), do.call(c, outputs))
  if (length(outputs) == 0L) list(NULL) else lapply(outputs, unwrapped)
}

by_point <- function(result, n) {
  if (is_by_point(result, n)) {
    c(result)
  } else if (is.array(result) && nrow(result) == n) {
    asplit(result, 1L)
  } else {
    list(result)
  }
}

# The unread outputs that are tables, the longest first, or else list(NULL).
first_tables <- function(run) {
  tables <- lapply(unread_outputs(run), output_table, run$layout)
  tables[order(-vapply(tables, function(x) nrow(x) %||% -1L, 0L))]
}

# Stops at an output that may change how `y` is read.
check_settled <- function(table, layout) {
  keys <- found_keys(list(table), layout)
  new <- setdiff(keys, names(layout$labels))
  changed <- length(new) > 0L ||
    (!is.null(layout$assumed) && !setequal(keys, layout$assumed))
  if (changed || layout$open == "all") {
    mismatch(
      "gave a table whose rows may go by ", quote_names(c(keys, "...")[1L]),
      " and not as was assumed (update() cannot change that, so call ",
      "radis_invert() again, or give it `keys`)"
    )
  }
}

# The output's columns of numbers that would pair with those of `y`, under the
# names that they have in `y`.
facing_columns <- function(table, layout) {
  if (is.null(layout$columns) || is.null(colnames(table))) {
    return(list())
  }
  numbers <- table_sides(table, layout)$numbers
  at <- match_names(layout$columns, colnames(table)[numbers])
  if (anyNA(at) && length(numbers) == length(at)) {
    at[is.na(at)] <- setdiff(seq_along(at), at)
  }
  columns <- table_columns(table, numbers[at[!is.na(at)]])
  stats::setNames(as.list(columns), layout$columns[!is.na(at)])
}

# The columns of data in `y` whose values the output has too. They may be keys,
# unless the user has said which are.
numeric_keys <- function(table, layout) {
  theirs <- if (is.null(layout$given)) facing_columns(table, layout)
  Filter(function(name) {
    has_key_values(layout$values[, name], theirs[[name]])
  }, as.character(names(theirs)))
}

# The columns of `y` that these outputs make keys. One of numbers is a key if
# the model gives it as text or dates, or gives its values whatever the
# parameters.
found_keys <- function(tables, layout) {
  layout <- layout$long %||% layout
  table <- tables[[1L]]
  facing <- lapply(Filter(is_table, tables), facing_columns, layout)
  unchanged <- Filter(function(name) {
    first <- facing[[1L]][[name]]
    all(vapply(lapply(facing, `[[`, name), function(x) {
      if (length(x) == length(first)) identical(x, first) else all(x %in% first)
    }, NA))
  }, numeric_keys(table, layout))
  sides <- table_sides(table, layout)
  texts <- !is.na(match_names(layout$columns, names(sides$their_spare)))
  c(names(sides$keys), names(sides$picker), layout$columns[texts], unchanged)
}

# One output cannot show which columns change with the parameters. The run goes
# on, as if its unread results had failed, to one more.
with_second_table <- function(tried, model, call) {
  if (length(Filter(is_table, first_tables(tried))) > 1L) {
    return(tried)
  }
  run <- tried
  run$pending$done[pending_rows(run, tried$unread)] <- TRUE
  run$layout$open <- "all"
  run$layout$pairing <- NULL
  on.exit(session$last_run <- tried)
  more <- tryCatch(
    drive_run(
      run, model,
      workers = call$workers, threads = call$threads,
      eval_timeout = call$eval_timeout
    ),
    # A run that stops at an output, as this one should, comes with its error.
    radis_error = function(e) if (is.null(e[["run"]])) stop(e) else e
  )$run
  tried$unread <- c(tried$unread, more$unread)
  tried$first_failures <- more$first_failures %||% tried$first_failures
  tried$first_rejection <- tried$first_rejection %||% more$first_rejection
  tried$seconds <- more$seconds %||% tried$seconds
  tried
}

pending_rows <- function(run, parts) {
  match_rows(do.call(rbind, lapply(parts, `[[`, "x")), run$pending$x)
}

# The run, with the results that `tried` kept filed in its pending batch.
adopt_first_runs <- function(run, tried, checkpoint) {
  run$control$seed <- tried$control$seed
  run$n_outputs <- length(run$layout$unused)
  run$first_rejection <- tried$first_rejection
  run[c("fingerprint", "seconds")] <- list(tried$fingerprint, tried$seconds)
  parts <- tried$unread
  if (!is.null(tried$first_failures)) {
    x <- tried$first_failures
    parts <- c(parts, list(list(x = x, results = rep(list(NA), nrow(x)))))
  }
  run <- awaiting(run, parts)
  failure <- NULL
  for (part in parts) {
    accepted <- accept_results(
      run, pending_rows(run, list(part)), part$results, "`forward`"
    )
    run <- accepted$run
    failure <- failure %||% accepted$failure
  }
  if (!is.null(failure)) {
    session$last_run <- run
    abort_failure(failure, run)
  }
  # They were made a moment ago, in the random streams of another plan. So they
  # need no check, and could not serve as witnesses.
  run$witnesses <- NULL
  checkpoint <- new_checkpoint(checkpoint)
  if (!is.null(checkpoint)) {
    lock_checkpoint(checkpoint)
    on.exit(unlock_checkpoint(checkpoint))
    write_checkpoint(checkpoint$path, run)
  }
  run
}

# The run, waiting for the points of `parts`. A batch asks for the same design
# as before, which holds them.
awaiting <- function(run, parts) {
  if (is_batch(run)) {
    asked <- run_advance(run)
    if (!is.null(asked$pending) && !anyNA(pending_rows(asked, parts))) {
      return(asked)
    }
  }
  x <- do.call(rbind, lapply(parts, `[[`, "x"))
  run$pending <- new_pending(run, space_to_working(run$space, x), x)
  run
}
