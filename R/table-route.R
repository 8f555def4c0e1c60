# What `y` is: one observation or a batch, and with which keys. For a table the
# model's first results decide. A *plan* is a run and its model, made with no
# model run. Its run stops at a result that it cannot read, and keeps that as
# `unread`. Those become the first runs of the next plan.

invert <- function(call) {
  call$started <- now()
  check_one_table(call$y, call$keys)
  check_raster_noise(call)
  if (!is.null(call$each)) {
    return(invert_table(call))
  }
  call <- with_own_covariates(call)
  many <- call$approximate || !is.null(call$covariates)
  if (many && !is.null(call$keys)) {
    abort(
      "With `covariates` or `approximate = TRUE`, `keys` needs `each`, to say ",
      "which rows of `y` make one observation."
    )
  }
  if (is_raster(call$y) && is.null(call$keys)) {
    return(invert_raster(call))
  }
  if (many) drive_plan(plan_many(call), call) else invert_by_shape(call)
}

invert_by_shape <- function(call) {
  y <- call$y
  if (is.atomic(y) && length(dim(y)) < 2L) {
    drive_plan(plan_one(call), call)
  } else if (!is.null(call$keys) || is_labelled_row(y)) {
    invert_table(call)
  } else if ((is.matrix(y) || is.data.frame(y)) && nrow(y) > 1L) {
    invert_either(call)
  } else {
    drive_plan(plan_many(call), call)
  }
}

is_labelled_row <- function(y) {
  is.data.frame(y) && nrow(y) == 1L && !is.numeric(as_numbers(y))
}

drive_plan <- function(plan, call, tried = NULL) {
  run <- plan$run
  if (!is_batch(run)) run$batches <- lent_derived(call$init)
  if (!is.null(tried)) run <- adopt_first_runs(run, tried, call$checkpoint)
  left <- check_number(call$max_time, "max_time", min = 0, finite = FALSE)
  drive_run(
    run, plan$model, max(left - (now() - call$started), 0), call$workers,
    call$threads, call$checkpoint, call$progress, call$eval_timeout,
    lent = if (is.null(tried)) lent_witnesses(call$init, run, plan$model)
  )
}

# The plan, or the error that says why there can be none.
try_plan <- function(plan) tryCatch(plan, radis_error = identity)

# The fit, or the error of a run that stopped with unread results.
try_drive <- function(plan, call, tried = NULL) {
  before <- session$last_run
  tryCatch(drive_plan(plan, call, tried), radis_model_error = function(e) {
    if (length(e$run$unread) == 0L) stop(e)
    e$before <- before
    e
  })
}

is_error <- function(x) inherits(x, "error")

# A table is a batch if the model's output is a row of it. The likelier plan
# goes first, since a run that is cut short can go on only as it began.
invert_either <- function(call) {
  saved <- saved_run(call$checkpoint)
  one <- if (is.null(saved)) {
    any(is_time(colnames(call$y))) && !is_error(try_plan(plan_table(call)))
  } else {
    !is_batch(saved)
  }
  if (one) {
    return(invert_table(call))
  }
  batch <- try_plan(plan_many(call))
  if (!is_error(batch)) batch <- try_drive(batch, call)
  if (!is_error(batch)) {
    return(batch)
  }
  if (!is.null(batch$run) && !may_be_one(unread_outputs(batch$run), call$y)) {
    stop(batch)
  }
  invert_table(call, batch)
}

# Any table will do: it may be the first rows from a solver that gave up, and if
# it is wrong, it is best refused as a table.
may_be_one <- function(outputs, y) {
  any(vapply(outputs, function(output) {
    min(NROW(output), NCOL(output)) > 1L || is_table_list(output) ||
      (is.data.frame(output) && any(index_columns(output))) ||
      length(output) == one_length(y)
  }, NA))
}

one_length <- function(y) nrow(y) * sum(!index_columns(y))

# One table, or a fit for `each` part of it. `batch` is the error that says why
# it is no batch of rows.
invert_table <- function(call, batch = NULL) {
  call$found <- earlier_keys(call)
  plan <- first_plan(call, batch)
  plan$run$layout$open <- plan$run$layout$open %||% "keys"
  if (!is.null(batch$run)) session$last_run <- batch$before
  result <- try_drive(plan, call, batch$run)
  if (!is_error(result)) {
    return(result)
  }
  tried <- result$run
  layout <- tried$layout
  if (is.null(first_tables(tried)[[1L]])) {
    return(as_batch_instead(result, batch, call))
  }
  if (length(numeric_keys(first_tables(tried)[[1L]], layout)) > 0L) {
    tried <- with_second_table(tried, plan$model, call)
  }
  call$found <- found_keys(first_tables(tried), layout)
  plan <- plan_table(call)
  session$last_run <- result$before
  drive_plan(plan, call, tried)
}

# A result that is one row of `y`, or of its data, shows that a batch was meant.
as_batch_instead <- function(failure, batch, call) {
  output <- unread_outputs(failure$run)[[1L]]
  width <- if (is.numeric(output)) length(output) else -1L
  by_row <- width %in% c(ncol(call$y), failure$run$layout$dim[2L])
  if (!by_row || !is.null(call$each) || !is.null(call$keys)) stop(failure)
  if (!is.null(batch)) stop(batch)
  if (width != ncol(call$y)) stop(failure)
  session$last_run <- failure$before
  drive_plan(plan_many(call), call, failure$run)
}

# Until the model has run, every column of numbers is taken for data. If the
# noise cannot be laid over that many, their names may say which are keys.
first_plan <- function(call, batch) {
  plan <- try_plan(plan_table(call))
  if (!is_error(plan)) {
    return(plan)
  }
  if (!is_table(call$y)) stop(plan)
  names <- colnames(call$y)
  likely <- grepl(when_pattern, fold_names(names)) |
    grepl("^(id|subject|group|dose)$", fold_names(names))
  call$found <- union(call$found, names[likely])
  again <- try_plan(plan_table(call))
  if (!is_error(again)) {
    return(again)
  }
  labelled <- any(index_columns(call$y), likely)
  stop(if (is.null(batch) || labelled || !is.null(batch$run)) plan else batch)
}

plan_table <- function(call) {
  if (!is.null(call$each)) {
    return(plan_each(call))
  }
  data <- as_observation(call$y, call$keys, call$found)
  plan <- plan_one(with_noise_by_keys(call, data$layout))
  for (lender in lent_runs(call$init)) {
    if (needs_check(lender$layout, data$layout)) {
      plan$run$witnesses <- lender$witnesses
    }
  }
  if (is_serial(call[["noise"]])) {
    plan$run$layout$assumed <- as.character(call$found)
  }
  plan
}

# Only a hint of the route. Resuming says what is wrong with a faulty file.
saved_run <- function(path) {
  if (is.character(path) && length(path) == 1L && file.exists(path)) {
    run <- tryCatch(suppressWarnings(readRDS(path)), error = function(e) NULL)
    if (inherits(run, "radis_run")) run
  }
}

lent_derived <- function(init) {
  batches <- lapply(lent_runs(init), function(run) {
    c(run$batches, if (!is.null(run$pending)) list(pending_evaluations(run)))
  })
  batches <- Reduce(c, batches, list())
  Filter(function(batch) !is.null(batch$derived), batches)
}

# The keys that this model's outputs showed to a checkpoint or to `init`.
earlier_keys <- function(call) {
  saved <- saved_run(call$checkpoint)
  if (!is.null(saved)) {
    return(saved$layout$found)
  }
  pairing <- lent_runs(call$init)[[1L]]$layout$pairing
  at <- match_names(c(pairing$keys, pairing$picker), colnames(call$y))
  columns <- table_columns(call$y, at[!is.na(at)])
  if (!is.null(pairing)) names(Filter(function(x) !all(is.na(x)), columns))
}
