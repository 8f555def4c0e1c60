# Checks that workers, side by side, give the values that the session gives
# alone. Their first runs are real ones, of which the session repeats two. If
# two runs overwrite one file, at most one of them is right.

# What is yet to be checked: the `start`, one run that gave no density, and one
# pair of equal values.
workers_checks <- function(job) {
  apart <- !is.null(job$workers) || (!is.null(job$limit) && !can_stand_in())
  if (apart && checks_wanted()) c("start", "void", "tie")
}

# `filings` has the `rows`, `values` and `slot` of each reply, and whether it
# was `lost`.
verify_workers <- function(job, filings) {
  runs <- workers_runs(job, filings)
  checked <- NULL
  if ("start" %in% job$unchecked) {
    wanted <- min(job$pool$size, 2L)
    checked <- utils::head(which(runs$finite), wanted)
    if (length(checked) == wanted) mark_checked(job, "start")
    void <- utils::head(which(!runs$finite & !runs$lost), 1L)
    if (length(void) > 0L && "void" %in% job$unchecked) {
      mark_checked(job, "void")
      checked <- c(checked, void)
    }
    # Runs that come one at a time show nothing of what others do to them.
    if (isTRUE(job$compared) && sum(runs$finite) < wanted) {
      checked <- intersect(checked, void)
    }
  } else if (job$pool$size > 1L) {
    checked <- first_tie(runs)
    if (length(checked) > 0L) mark_checked(job, "tie")
  }
  if (length(checked) > 0L) {
    with_reference(job, function(pool) {
      for (i in checked) compare_run(job, pool, runs, i)
    })
  }
}

# An error from workers that have yet to give any value may be their own.
verify_failure <- function(job) {
  if ("start" %in% job$unchecked && !is.null(job$failure$parent) &&
    !inherits(job$failure$parent, "radis_lost_run") &&
    job$run$n_runs == job$start$n_runs) {
    runs <- c(job$failed, list(
      x = job$run$pending$x[job$failed$rows, , drop = FALSE],
      values = matrix(NA_real_)
    ))
    with_reference(job, function(pool) compare_run(job, pool, runs, 1L))
  }
}

mark_checked <- function(job, check) {
  job$unchecked <- setdiff(job$unchecked, check)
}

workers_runs <- function(job, filings) {
  each <- function(name) {
    unlist(lapply(filings, function(filing) {
      rep_len(filing[[name]], length(filing$rows))
    }))
  }
  order <- order(each("rows"))
  values <- do.call(rbind, lapply(filings, function(filing) {
    matrix(filing$values, length(filing$rows), job$run$n_outputs %||% 1L)
  }))
  values <- values[order, , drop = FALSE]
  list(
    rows = each("rows")[order], slots = each("slot")[order],
    lost = each("lost")[order], values = values,
    x = job$run$pending$x[each("rows")[order], , drop = FALSE],
    finite = rowSums(is.finite(values)) > 0L
  )
}

# A run that read another's input or output has that one's value. A value that
# many share is a plateau.
first_tie <- function(runs) {
  keys <- rowSums(runs$values, na.rm = TRUE)
  keys[!runs$finite | duplicated(rowSums(runs$x))] <- NA
  first <- match(keys, keys, incomparables = NA)
  which(first == match(2L, tabulate(first)))
}

compare_run <- function(job, pool, runs, i) {
  if (isTRUE(job$noisy)) {
    return(invisible())
  }
  witness <- list(
    seed = job$run$control$seed, index = job$run$control$n_evals + runs$rows[i],
    value = runs$values[i, ], x = runs$x[i, , drop = FALSE]
  )
  on_worker <- function(value) {
    witness$value <- value
    try_witness(job, job$pool, witness, runs$slots[i])
  }
  if (failed_rows(runs$values[i, , drop = FALSE])) {
    here <- run_again(job, pool, witness, 1L, 1L)
    there <- if (is.na(here$fault)) on_worker(here$value)
    if (identical(there$outcome, "fails")) {
      refuse_workers(job, witness, here, there$last)
    }
    return(invisible())
  }
  job$compared <- job$compared %||% if (runs$finite[i]) TRUE
  here <- if (!isTRUE(job$only_workers)) try_witness(job, pool, witness)
  # A model may need what only its workers have. One of them is the reference.
  job$only_workers <- is.null(here) || here$outcome == "fails"
  if (job$only_workers) {
    alone <- on_worker(witness$value)
    if (alone$outcome == "differs") refuse_sharing(job, witness, alone)
  } else if (here$outcome == "differs") {
    there <- on_worker(here$last$value)
    if (there$outcome == "same") refuse_sharing(job, witness, there)
    refuse_workers(job, witness, here$last, there$last)
  }
}

refuse_sharing <- function(job, witness, alone) {
  abort_workers(
    job, "Model runs disturb each other: ",
    describe_trial(c(alone, list(witness = witness))), " alone. Workers may ",
    "be writing to one file. Give each run a folder of its own, as in ",
    "vignette(\"slow-models\", package = \"radisr\")."
  )
}

refuse_workers <- function(job, witness, here, there) {
  at <- c(which.max(abs(here$value - there$value)), 1L)[1L]
  differences <- if (!is.null(there$facts)) {
    fact_differences(session_facts(), there$facts)
  }
  abort_workers(
    job, "The workers do not run the session's model: at ",
    format_point(witness$x), " it gives ", format(here$value[at], digits = 10),
    " here, but on a worker it ",
    if (is.na(there$fault)) {
      c("gives ", format(there$value[at], digits = 10))
    } else {
      there$fault
    },
    ". ",
    if (!all_named(job$model$pointers, name_pointers(job$model$pointers))) {
      c(
        "It holds a pointer to this session's memory, as a SpatRaster or a ",
        "connection does, and that cannot be sent. Make the object inside the ",
        "model, as with terra::rast(file) or terra::unwrap(), or pass its ",
        "values. "
      )
    },
    differences, "Pass the model what it needs through `...`, or set up ",
    "your own cluster with it, or fork with options(radisr.fork = TRUE)."
  )
}

fact_differences <- function(here, there) {
  unequal <- function(part) {
    shared <- intersect(names(here[[part]]), names(there[[part]]))
    shared[!mapply(identical, here[[part]][shared], there[[part]][shared])]
  }
  lacking <- function(part) setdiff(here[[part]], there[[part]])
  # Methods that a package registers are explained by the package.
  own_methods <- Filter(function(name) {
    method <- baseenv()[[".__S3MethodsTable__."]][[name]]
    !is_shared(topenv(environment(method) %||% baseenv()))
  }, lacking("methods"))
  kinds <- list(
    "differs in its" = unequal("R"),
    "has other versions of" = unequal("packages"),
    "has not attached" = setdiff(lacking("attached"), "radisr"),
    "lacks the registered methods" = own_methods,
    "lacks the globals" = lacking("globals")
  )
  kinds <- kinds[lengths(kinds) > 0L]
  listed <- vapply(kinds, function(names) {
    toString(c(utils::head(names, 12L), if (length(names) > 12L) "and more"))
  }, "")
  paste0("The worker ", names(kinds), " ", listed, ". ", recycle0 = TRUE)
}

# None of the workers' values can be trusted, but the error holds them.
abort_workers <- function(job, ...) {
  distrusted <- job$run
  rewind(job, job$start)
  abort(
    ..., " The workers' values have not been stored.",
    class = "radis_workers_error", data = list(run = distrusted)
  )
}
