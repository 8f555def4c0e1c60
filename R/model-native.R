# Compiled code that was loaded by hand, as by Rcpp::sourceCpp(). A pointer to
# it means nothing in another process, but its file and its name do.

own_libraries <- function() {
  Filter(function(library) {
    path <- library[["path"]]
    file.exists(path) && !is_installed_library(normalizePath(path, "/"))
  }, unclass(getLoadedDLLs()))
}

# Whether a library is one of R's modules, or in an installed package's `libs`.
# TBB is RcppParallel's to load, wherever it lies: it needs its symbols global.
is_installed_library <- function(path) {
  package <- sub("/libs/([^/]+/)?[^/]+$", "", path)
  startsWith(path, normalizePath(R.home("modules"), "/", mustWork = FALSE)) ||
    file.exists(file.path(package, "Meta", "package.rds")) ||
    grepl("^(lib)?tbb", basename(path))
}

# The `path` and `name` of each pointer that leads to a function in one of those
# libraries, by address. Any other pointer, as to data, cannot travel.
name_pointers <- function(pointers) {
  wanted <- vapply(pointers, cpp_address, "")
  symbols <- list()
  for (library in rev(own_libraries())) {
    if (all(wanted %in% names(symbols))) break
    for (name in library_names(library)) {
      symbol <- tryCatch(
        getNativeSymbolInfo(name, library)$address,
        error = function(e) NULL
      )
      if (cpp_address(symbol) %in% wanted) {
        symbols[[cpp_address(symbol)]] <- c(
          path = library[["path"]], name = name
        )
      }
    }
  }
  symbols
}

# R cannot list a library's functions, but every format of library keeps their
# names as strings that end in a zero byte.
library_names <- function(library) {
  path <- library[["path"]]
  bytes <- readBin(path, "raw", file.size(path))
  ends <- which(bytes == as.raw(0L))
  starts <- c(0L, ends[-length(ends)]) + 1L
  fitting <- which((ends - starts) %in% 1:200)
  words <- suppressWarnings(readBin(
    bytes[sequence(ends[fitting] - starts[fitting] + 1L, starts[fitting])],
    "character", length(fitting)
  ))
  words <- words[grepl("^[A-Za-z_][A-Za-z0-9_]*$", words, useBytes = TRUE)]
  # macOS adds an underscore, and _Z starts the names that C++ keeps to itself.
  words <- unique(sub("^_", "", words))
  words <- words[!grepl("^_?Z[A-Z0-9]", words)]
  Filter(is.loaded, words)
}

# On a worker: the pointer for a symbol, from the session's file or else from a
# library of the worker's own. NULL if there is neither.
find_symbol <- function(symbol) {
  same <- function(library) identical(library[["path"]], symbol[["path"]])
  library <- Find(same, unclass(getLoadedDLLs()))
  tryCatch(
    getNativeSymbolInfo(
      symbol[["name"]], if (is.null(library)) "" else library
    )$address,
    error = function(e) NULL
  )
}
