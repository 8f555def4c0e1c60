# A checkpoint is the run as an RDS file, followed by its checksum, and is
# replaced by renaming. Each value that arrives between two such writes goes at
# once to a journal beside it. A run is deterministic, so replaying the journal
# brings it up to date, and the costly full write can be rare.

checkpoint_mark <- "radisr checksum "

new_store <- function(path) {
  if (is.null(path)) {
    return(NULL)
  }
  if (!is.character(path) || !isTRUE(nzchar(path, keepNA = TRUE))) {
    abort("`checkpoint` must be one file name, not ", describe(path), ".")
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
  list2env(list(path = path, journal = paste0(path, ".journal"), due = -Inf))
}

refuse_checkpoint <- function(store, ...) {
  abort(
    "The checkpoint \"", store$path, "\" ", ..., ". It has been left as it ",
    "is. Give `checkpoint` another file, or remove this one to start again.",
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

write_checkpoint <- function(path, run) {
  # The call that resumes brings the model, and its data may be large.
  run$model <- NULL
  partial <- paste0(path, ".partial")
  on.exit(unlink(partial, expand = FALSE))
  saveRDS(run, partial, compress = FALSE)
  checksum <- file_checksum(partial, file.size(partial))
  con <- file(partial, "ab")
  tryCatch(writeBin(checksum, con), finally = close(con))
  file.rename(partial, path)
}

# A file that cannot be written stops a run at its start. Later, as with a full
# disk, the run is worth more than the checkpoint, and goes on.
save_checkpoint <- function(store, run) {
  if (is.null(store)) {
    return(invisible())
  }
  started <- now()
  problem <- tryCatch(
    {
      if (store$due == -Inf && !isTRUE(store$resumed)) clear_journal(store)
      write_checkpoint(store$path, run)
      clear_journal(store)
    },
    error = conditionMessage, warning = conditionMessage
  )
  if (is.character(problem)) report_unwritten(store, problem)
  # Full writes take at most about a twentieth of the time.
  store$due <- now() + 20 * (now() - started)
}

report_unwritten <- function(store, problem) {
  text <- c(
    "The `checkpoint` \"", store$path, "\" cannot be written: ", problem, "."
  )
  if (store$due == -Inf) abort(text, class = "radis_checkpoint_error")
  if (is.null(store$warned)) warn(text, " The run goes on.")
  store$warned <- TRUE
}

checkpoint_due <- function(store) !is.null(store) && now() >= store$due

close_store <- function(store, run) {
  if (!is.null(store) && store$due > -Inf) save_checkpoint(store, run)
}

clear_journal <- function(store) {
  con <- store$con
  store$con <- NULL
  if (!is.null(con)) close(con)
  unlink(store$journal, expand = FALSE)
}

# An entry is its length, its checksum and its bytes.
journal_append <- function(store, run, filed) {
  if (is.null(store) || length(filed$rows) == 0L) {
    return(invisible())
  }
  filed$told <- run$control$n_evals
  filed$x <- run$pending$x[filed$rows, , drop = FALSE]
  bytes <- serialize(filed, NULL)
  header <- c(
    writeBin(as.double(length(bytes)), raw(), endian = "big"),
    charToRaw(cpp_checksum(bytes, 0L))
  )
  unwritten <- function(e) report_unwritten(store, conditionMessage(e))
  tryCatch(
    {
      if (is.null(store$con)) store$con <- file(store$journal, "ab")
      writeBin(c(header, bytes), store$con)
      flush(store$con)
    },
    error = unwritten, warning = unwritten
  )
}

# NULL at the end, or at an entry that a kill cut short.
read_entry <- function(con, most) {
  size <- readBin(con, "double", endian = "big")
  if (!isTRUE(size > 0 && size <= most)) {
    return(NULL)
  }
  checksum <- readBin(con, "raw", 16L)
  bytes <- readBin(con, "raw", size)
  if (identical(checksum, charToRaw(cpp_checksum(bytes, 0L)))) {
    unserialize(bytes)
  }
}

replay_journal <- function(run, journal) {
  if (!file.exists(journal)) {
    return(run)
  }
  con <- file(journal, "rb", raw = TRUE)
  on.exit(close(con))
  while (!is.null(entry <- read_entry(con, file.size(journal)))) {
    run <- run_advance(run)
    if (awaits(run, entry)) {
      run <- run_file(run, entry)
    }
  }
  run
}

# A kill just after a full write leaves entries that the run already holds.
awaits <- function(run, entry) {
  entry$told == run$control$n_evals && all(entry$rows %in% run_todo(run)) &&
    identical(run$pending$x[entry$rows, , drop = FALSE], entry$x)
}

load_checkpoint <- function(store) {
  intact <- tryCatch(
    is_intact(store$path),
    error = function(e) FALSE, warning = function(w) FALSE
  )
  run <- if (intact) readRDS(store$path)
  if (!inherits(run, "radis_run")) {
    refuse_checkpoint(store, "is damaged, or is not a checkpoint")
  }
  open_run(run, "checkpoint")
}

# The run to go on with: the checkpoint's if there is one, under the limits of
# this call.
resume_run <- function(store, run) {
  if (is.null(store) || !file.exists(store$path)) {
    return(run)
  }
  saved <- load_checkpoint(store)
  differs <- c(
    !mapply(identical, run$problem, saved$problem[names(run$problem)]),
    seed = run$seeded && run$control$seed != saved$control$seed,
    model = !identical(run$n_outputs, saved$n_outputs)
  )
  if (any(differs)) {
    labels <- replace(names(differs), 1L, "parameters or their bounds")
    refuse_checkpoint(
      store, "is from a different problem: it differs in the ",
      labels[differs][1L]
    )
  }
  saved$control$threads <- run$control$threads
  saved <- replay_journal(saved, store$journal)
  if (saved$n_runs < run$n_runs) {
    return(run)
  }
  store$resumed <- TRUE
  saved <- run_goals(saved, run$control$search, run$control$min_ess)
  run_limits(saved, run$control$max_evals, run$control$tol, run$on_error)
}
