# Installs radisr and what it needs. The other scripts here source this file.

declared_packages <- function(root, fields) {
  text <- read.dcf(file.path(root, "DESCRIPTION"), fields)
  names <- trimws(sub("\\(.*", "", unlist(strsplit(text[!is.na(text)], ","))))
  setdiff(names, c("R", ""))
}

missing_packages <- function(packages) {
  Filter(function(name) !nzchar(system.file(package = name)), packages)
}

# R offers to make a personal library only in an interactive session.
writable_library <- function() {
  library <- .libPaths()[1]
  if (file.access(library, 2L) != 0L) {
    library <- strsplit(Sys.getenv("R_LIBS_USER"), .Platform$path.sep)[[1]][1]
    dir.create(library, showWarnings = FALSE, recursive = TRUE)
    if (file.access(library, 2L) != 0L) {
      stop("Set R_LIBS_USER to a folder that you can write to.", call. = FALSE)
    }
  }
  use_library(library)
}

# The variable passes the library on to the R processes that this one starts.
use_library <- function(library) {
  .libPaths(c(library, .libPaths()))
  Sys.setenv(R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep))
  invisible(.libPaths()[1])
}

use_cores <- function() {
  if (!nzchar(Sys.getenv("MAKEFLAGS"))) {
    cores <- min(parallel::detectCores(), 4L, na.rm = TRUE)
    Sys.setenv(MAKEFLAGS = paste0("-j", cores))
  }
}

has_cmake <- function() nzchar(Sys.which(Sys.getenv("CMAKE", "cmake")))

# One line for a package. What R and the compiler say is shown only on failure.
install_quietly <- function(name, library, from = name, ...) {
  message("Installing ", name)
  logs <- tempfile()
  dir.create(logs)
  said <- character()
  withCallingHandlers(
    utils::install.packages(
      from, library, ...,
      quiet = TRUE, keep_outputs = logs
    ),
    condition = function(condition) {
      said <<- c(said, trimws(conditionMessage(condition)))
      tryInvokeRestart("muffleWarning")
      tryInvokeRestart("muffleMessage")
    }
  )
  if (length(missing_packages(name)) > 0L) {
    log <- unlist(lapply(dir(logs, full.names = TRUE), readLines))
    writeLines(c(log, said))
    stop("Could not install ", name, ". The reason is above.", call. = FALSE)
  }
}

# From version 6, RcppParallel needs CMake to build from source.
install_package <- function(name, library) {
  if (name == "RcppParallel" && .Platform$pkgType == "source" && !has_cmake()) {
    sources <- utils::contrib.url(getOption("repos")[1], "source")
    url <- paste0(sources, "/Archive/RcppParallel/RcppParallel_5.1.10.tar.gz")
    install_quietly(name, library, url, repos = NULL, type = "source")
  } else {
    install_quietly(name, library)
  }
}

install_missing <- function(packages) {
  needed <- missing_packages(packages)
  if (length(needed) == 0L) {
    return(invisible())
  }
  if (is.null(getOption("repos")) || "@CRAN@" %in% getOption("repos")) {
    utils::chooseCRANmirror(ind = 1, local.only = TRUE)
  }
  use_cores()
  library <- writable_library()
  # Otherwise fs, which testthat needs, asks for a system library.
  Sys.setenv(USE_BUNDLED_LIBUV = "1")
  # RcppParallel comes first, lest another package bring its newest version.
  for (name in needed[order(needed != "RcppParallel")]) {
    if (length(missing_packages(name)) > 0L) install_package(name, library)
  }
}

# Builds from a copy, so that no object file is left in the sources or reused.
install_radisr <- function(root, library = writable_library()) {
  install_missing(declared_packages(root, c("Imports", "LinkingTo")))
  copy <- file.path(tempfile(), "radisr")
  dir.create(copy, recursive = TRUE)
  parts <- c("DESCRIPTION", "NAMESPACE", "R", "inst", "man", "src")
  file.copy(file.path(root, parts), copy, recursive = TRUE, copy.mode = FALSE)
  unlink(dir(copy, "\\.(o|so|dll)$", full.names = TRUE, recursive = TRUE))
  use_cores()
  message("Compiling radisr, which takes a minute or two")
  log <- tempfile()
  status <- system2(
    file.path(R.home("bin"), "R"),
    c("CMD", "INSTALL", "-l", shQuote(c(use_library(library), copy))),
    stdout = log, stderr = log
  )
  if (status != 0L) {
    writeLines(readLines(log))
    stop("Could not install radisr. The reason is above.", call. = FALSE)
  }
}

temporary_library <- function() {
  library <- tempfile("library")
  dir.create(library)
  library
}
