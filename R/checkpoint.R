# A checkpoint is the run as an RDS file, followed by its checksum, and is
# replaced by renaming. Each value that arrives between two such writes goes at
# once to a journal beside it (R/journal.R), so the costly full write can be
# rare.

checkpoint_mark <- "radisr checksum "

new_checkpoint <- function(path) {
  if (is.null(path) || inherits(path, "radis_checkpoint")) {
    return(path)
  }
  if (!is.character(path) || !isTRUE(nzchar(path, keepNA = TRUE))) {
    abort("`checkpoint` must be one file name, not ", describe(path), ".")
  }
  # A locale that lacks the name's letters gets its bytes.
  if (Encoding(path) != "unknown" && is.na(iconv(enc2utf8(path), "UTF-8"))) {
    path <- rawToChar(charToRaw(enc2utf8(path)))
  }
  folder <- dirname(path.expand(path))
  if (dir.exists(path) || !dir.exists(folder)) {
    abort(
      "`checkpoint` must be a file in a folder that exists, which \"", path,
      "\" is not."
    )
  }
  # The model may change the working directory.
  path <- file.path(normalizePath(folder), basename(path))
  if (file.exists(path)) path <- normalizePath(path)
  checkpoint <- list2env(list(
    path = path, journal = paste0(path, ".journal"), due = -Inf,
    sync_due = -Inf
  ))
  structure(checkpoint, class = "radis_checkpoint")
}

refuse_checkpoint <- function(checkpoint, ...) {
  abort(
    "The checkpoint \"", checkpoint$path, "\" ", ..., ". It has been left ",
    "as it is. Give `checkpoint` another file, or remove this one to start ",
    "again.",
    class = "radis_checkpoint_error"
  )
}

file_checksum <- function(path, size) {
  con <- file(path, "rb", raw = TRUE)
  on.exit(close(con))
  sums <- character()
  while (size > 0) {
    block <- min(size, 2^22)
    sums <- c(sums, cpp_checksum(readBin(con, "raw", block), 0L))
    size <- size - block
  }
  total <- cpp_checksum(charToRaw(paste(sums, collapse = "")), 0L)
  charToRaw(paste0(checkpoint_mark, total))
}

is_intact <- function(path) {
  trailer <- nchar(checkpoint_mark) + 16L
  size <- file.size(path) - trailer
  con <- file(path, "rb", raw = TRUE)
  on.exit(close(con))
  size > 0 && {
    seek(con, size)
    identical(readBin(con, "raw", trailer), file_checksum(path, size))
  }
}

# The message of the error or warning that `code` gives, or NULL.
fault_of <- function(code) {
  tryCatch(
    {
      code
      NULL
    },
    error = conditionMessage, warning = conditionMessage
  )
}

append_bytes <- function(path, bytes, sync) {
  fault <- cpp_append(enc2native(path), bytes, sync)
  if (nzchar(fault)) stop(fault, call. = FALSE)
}

# The new file is on the disk, whole, before it replaces the old.
write_checkpoint <- function(path, run) {
  # The call that resumes brings the model, and its data may be large.
  run$model <- NULL
  partial <- paste0(path, ".partial")
  unlink(partial, expand = FALSE)
  on.exit(unlink(partial, expand = FALSE))
  append_bytes(partial, serialize(run, NULL), FALSE)
  append_bytes(partial, file_checksum(partial, file.size(partial)), TRUE)
  if (!file.rename(partial, path)) stop("it cannot be replaced", call. = FALSE)
  cpp_sync_folder(enc2native(dirname(path)))
}

# Gives the fault, or NULL.
save_checkpoint <- function(checkpoint, run) {
  started <- now()
  fault <- fault_of({
    write_checkpoint(checkpoint$path, run)
    clear_journal(checkpoint)
  })
  # Full writes take at most about a twentieth of the time.
  checkpoint$due <- now() + 20 * (now() - started)
  fault
}

# A file that cannot be written stops a run before the model runs. A finished
# run never gets here, so it opens from a folder that is read-only.
start_checkpoint <- function(checkpoint, run) {
  if (!isTRUE(checkpoint$resumed)) clear_journal(checkpoint)
  fault <- save_checkpoint(checkpoint, run)
  if (!is.null(fault)) {
    abort(unwritten(checkpoint, fault), class = "radis_checkpoint_error")
  }
  checkpoint$started <- TRUE
  if (!is.null(checkpoint$unlocked)) {
    warn(
      "The `checkpoint` cannot be locked (", checkpoint$unlocked, "), so make ",
      "sure that no other job uses it."
    )
  }
}

# Later, as with a full disk, the run is worth more than the file, and goes on.
update_checkpoint <- function(checkpoint, run) {
  if (is.null(checkpoint)) {
    return(invisible())
  }
  if (!isTRUE(checkpoint$started)) {
    start_checkpoint(checkpoint, run)
  } else if (now() >= checkpoint$due) {
    fault <- save_checkpoint(checkpoint, run)
    if (!is.null(fault)) report_unwritten(checkpoint, fault)
  }
}

close_checkpoint <- function(checkpoint, run) {
  if (is.null(checkpoint)) {
    return(invisible())
  }
  fault <- save_checkpoint(checkpoint, run)
  if (!is.null(fault) && isTRUE(checkpoint$started)) {
    checkpoint$warned <- TRUE
    write_backlog(checkpoint)
    if (length(checkpoint$backlog) > 0L) {
      warn(
        unwritten(checkpoint, fault), " It lacks the latest model runs, so ",
        "save the result elsewhere."
      )
    }
  }
}

unwritten <- function(checkpoint, fault) {
  path <- checkpoint$path
  c("The `checkpoint` \"", path, "\" cannot be written: ", fault, ".")
}

report_unwritten <- function(checkpoint, fault) {
  if (is.null(checkpoint$warned)) {
    checkpoint$warned <- TRUE
    warn_now(
      unwritten(checkpoint, fault), " The run goes on, and its values will be ",
      "written as soon as they can be."
    )
  }
}

load_checkpoint <- function(checkpoint) {
  fault <- fault_of(intact <- is_intact(checkpoint$path))
  if (!is.null(fault)) refuse_checkpoint(checkpoint, "cannot be read: ", fault)
  run <- if (intact) readRDS(checkpoint$path)
  if (!inherits(run, "radis_run")) {
    refuse_checkpoint(checkpoint, "is damaged, or is not a checkpoint")
  }
  open_run(run, "checkpoint")
}

# The run to go on with: the checkpoint's if there is one, under the limits of
# this call.
resume_run <- function(checkpoint, run) {
  if (is.null(checkpoint) || !file.exists(checkpoint$path)) {
    return(run)
  }
  saved <- load_checkpoint(checkpoint)
  # A prediction has learnt these from its first runs.
  learnt <- if (is_prediction(run)) c("n_outputs", "layout")
  run[learnt] <- saved[learnt]
  differs <- c(
    !mapply(identical, run$problem, saved$problem[names(run$problem)]),
    seed = run$seeded && run$control$seed != saved$control$seed,
    model = !identical(run$n_outputs, saved$n_outputs),
    "keys of `y`" = !same_keys(run$layout, saved$layout)
  )
  if (any(differs)) {
    labels <- replace(names(differs), 1L, "parameters or their bounds")
    refuse_checkpoint(
      checkpoint, "is from a different problem: it differs in the ",
      labels[differs][1L]
    )
  }
  saved$control$threads <- run$control$threads
  # The check of the model then shows whether format 2 misread a table.
  if (is.null(saved$layout$labels)) saved$layout <- run$layout
  saved <- replay_journal(saved, checkpoint$journal)
  if (saved$n_runs < run$n_runs) {
    return(run)
  }
  checkpoint$resumed <- TRUE
  checkpoint$unadopted <- saved[["unadopted"]]
  saved$unadopted <- NULL
  saved <- run_goals(saved, run$control$search, run$control$min_ess)
  run_limits(saved, run$control$max_evals, run$control$tol, run$on_error)
}
