# The values that have arrived since a checkpoint was last written in full. An
# entry is its length, its checksum and its bytes.

# Waiting for the disk costs milliseconds, so quick runs share a wait.
sync_seconds <- 1

journal_append <- function(checkpoint, run, filed) {
  if (is.null(checkpoint) || length(filed$rows) == 0L) {
    return(invisible())
  }
  filed$told <- run$control$n_evals
  filed$x <- run$pending$x[filed$rows, , drop = FALSE]
  filed$seconds <- run[["seconds"]]
  bytes <- serialize(filed, NULL)
  checkpoint$backlog[[length(checkpoint$backlog) + 1L]] <- c(
    writeBin(as.double(length(bytes)), raw(), endian = "big"),
    charToRaw(cpp_checksum(bytes, 0L)), bytes
  )
  write_backlog(checkpoint)
}

# Entries that find no room wait their turn. A part of one would hide all those
# after it, so it is cut off first.
write_backlog <- function(checkpoint) {
  while (length(checkpoint$backlog) > 0L) {
    entry <- checkpoint$backlog[[1L]]
    sync <- length(checkpoint$backlog) == 1L && now() >= checkpoint$sync_due
    fault <- fault_of({
      if (checkpoint$torn) cut_file(checkpoint$journal, checkpoint$journal_size)
      append_bytes(checkpoint$journal, entry, sync)
    })
    checkpoint$torn <- !is.null(fault)
    if (checkpoint$torn) {
      return(report_unwritten(checkpoint, fault))
    }
    if (checkpoint$journal_size == 0) cpp_sync_folder(dirname(checkpoint$path))
    if (sync) checkpoint$sync_due <- now() + sync_seconds
    checkpoint$journal_size <- checkpoint$journal_size + length(entry)
    checkpoint$backlog[[1L]] <- NULL
  }
}

cut_file <- function(path, size) {
  if (isTRUE(file.size(path) > size)) {
    con <- file(path, "r+b")
    on.exit(close(con))
    seek(con, size, rw = "write")
    truncate(con)
  }
}

clear_journal <- function(checkpoint) {
  unlink(checkpoint$journal, expand = FALSE)
  checkpoint$backlog <- list()
  checkpoint$journal_size <- 0
  checkpoint$torn <- FALSE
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

read_journal <- function(journal) {
  entries <- list()
  if (file.exists(journal)) {
    con <- file(journal, "rb", raw = TRUE)
    on.exit(close(con))
    most <- file.size(journal)
    while (!is.null(entry <- read_entry(con, most))) {
      entries[[length(entries) + 1L]] <- entry
    }
  }
  entries
}

# A run is deterministic, so it asks for the journal's points again, in order.
# Under a sampler of another design, or a processor that rounds otherwise, it
# may not. The rest of the journal is then adopted, if the sampler can.
replay_journal <- function(run, journal) {
  entries <- read_journal(journal)
  last <- entries[length(entries)]
  if (length(last) == 0L || identical(last[[1L]]$x, run[["adopted"]])) {
    return(run)
  }
  for (i in seq_along(entries)) {
    entry <- entries[[i]]
    if (holds(run, entry)) next
    if (!is.null(run$pending) && all(run$pending$done)) {
      run <- `class<-`(run_tell(unclass(run)), "radis_run")
    }
    asked <- run_advance(run)
    if (!awaits(asked, entry)) {
      return(adopt_entries(run, entries[i:length(entries)]))
    }
    run <- run_file(asked, entry)
    run$seconds <- entry[["seconds"]] %||% run[["seconds"]]
  }
  run
}

# A kill just after a full write leaves entries that the run already holds.
holds <- function(run, entry) {
  entry$told < run$control$n_evals ||
    (is_of_batch(run, entry) && all(run$pending$done[entry$rows]))
}

awaits <- function(run, entry) {
  is_of_batch(run, entry) && !any(run$pending$done[entry$rows])
}

is_of_batch <- function(run, entry) {
  entry$told == run$control$n_evals && max(entry$rows) <= NROW(run$pending$x) &&
    identical(run$pending$x[entry$rows, , drop = FALSE], entry$x)
}

# The run with the entries as its pending batch, which a rebuilt sampler must
# accept. Or else the run as it was, with the count and the cause of what is
# `unadopted`.
adopt_entries <- function(run, entries) {
  adopted <- if (inherits(run$sampler, "paper_sampler")) {
    "it weighs each point by how it was drawn"
  } else if (!is.null(run$pending)) {
    "it still waits for other points"
  } else {
    tryCatch(file_as_batch(run, entries), error = conditionMessage)
  }
  if (!is.character(adopted)) {
    return(adopted)
  }
  n <- sum(vapply(entries, function(entry) nrow(entry$x), 1L))
  run$unadopted <- list(n = n, cause = adopted)
  run
}

file_as_batch <- function(run, entries) {
  x <- do.call(rbind, lapply(entries, `[[`, "x"))
  run$pending <- new_pending(run, space_to_working(run$space, x), x)
  run <- rebuild_run(run)
  filed <- 0L
  for (entry in entries) {
    indices <- entry$told + entry$rows
    entry$rows <- filed + seq_along(indices)
    filed <- filed + length(indices)
    before <- run$witnesses
    run <- run_file(run, entry)
    # A witness recalls the random stream of its place in the journal's run.
    for (name in names(run$witnesses)) {
      witness <- run$witnesses[[name]]
      if (!identical(witness, before[[name]])) {
        at <- match(witness$index - run$control$n_evals, entry$rows)
        run$witnesses[[name]]$index <- indices[at]
      }
    }
    run$seconds <- entry[["seconds"]] %||% run[["seconds"]]
  }
  # This marks the journal as read, in case a kill leaves it in place.
  run$adopted <- entry$x
  `class<-`(run_tell(unclass(run)), "radis_run")
}

# Values that the run could not take are still the user's.
set_journal_aside <- function(checkpoint) {
  journal <- checkpoint$journal
  unadopted <- checkpoint$unadopted
  copy <- tempfile(paste0(basename(journal), "-"), dirname(journal))
  kept <- suppressWarnings(file.copy(journal, copy))
  warn(
    "This sampler cannot use ", format_count(unadopted$n), " model runs ",
    "in the checkpoint's journal, which another version or processor wrote (",
    unadopted$cause, ").",
    if (kept) c(" The journal is kept as \"", copy, "\".")
  )
}
