# One job at a time writes to a checkpoint. The system holds the lock, and frees
# it when its process ends in any way. The file itself means nothing.

# A job that is just ending may remove the file that the next has locked.
lock_attempts <- 20L

lock_checkpoint <- function(checkpoint) {
  if (is.null(checkpoint) || !is.null(checkpoint$lock)) {
    return(invisible())
  }
  path <- paste0(checkpoint$path, ".lock")
  for (attempt in seq_len(lock_attempts)) {
    checkpoint$unlocked <- fault_of(lock <- lock_file(path))
    if (!is.null(checkpoint$unlocked)) {
      return(refuse_foreign_lock(checkpoint, path))
    }
    if (is.null(lock)) refuse_busy(checkpoint)
    if (file.exists(path)) {
      checkpoint$lock <- lock
      # Other users must be able to ask for it, and to take it after a kill.
      return(Sys.chmod(path, "666", use_umask = FALSE))
    }
    filelock::unlock(lock)
  }
  checkpoint$unlocked <- "its lock file does not stay"
}

# filelock opens a name's UTF-8 form, which in another locale is another file.
# It follows a link.
lock_file <- function(path) {
  if (.Platform$OS.type == "unix" &&
    !identical(charToRaw(enc2utf8(path)), charToRaw(path))) {
    link <- tempfile("lock")
    on.exit(unlink(link, expand = FALSE))
    file.symlink(path, link)
    path <- link
  }
  filelock::lock(path, timeout = 0)
}

# A lock file that cannot be opened may be held. That is harmless only where
# nothing can be written.
refuse_foreign_lock <- function(checkpoint, path) {
  if (file.exists(path) && !is_writable(path) && is_writable(dirname(path))) {
    refuse_busy(
      checkpoint, " If that job, which is another user's, has ended, remove \"",
      path, "\"."
    )
  }
}

is_writable <- function(path) file.access(path, 2L) == 0L

refuse_busy <- function(checkpoint, ...) {
  abort(
    "The checkpoint \"", checkpoint$path, "\" is in use by another job. ",
    "Wait for that one to end, or give `checkpoint` another file.", ...,
    class = "radis_checkpoint_error"
  )
}

unlock_checkpoint <- function(checkpoint) {
  if (!is.null(checkpoint$lock)) {
    path <- paste0(checkpoint$path, ".lock")
    # Windows removes no file that is open.
    kept <- unlink(path, expand = FALSE) != 0L
    filelock::unlock(checkpoint$lock)
    checkpoint$lock <- NULL
    if (kept) unlink(path, expand = FALSE)
  }
}
