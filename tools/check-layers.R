# Fails if the C++ core breaks its layout: an include that goes up or sideways,
# too many loose files, a name used twice, or a source that is never compiled.
# Usage, from the top folder: Rscript tools/check-layers.R

# A file may include its own folder and those of lower rank. The loose files are
# the bottom, except for the catalogue, which is the top.
ranks <- c(
  "." = 0, kernels = 1, numerics = 2, emulators = 3, noise = 3, rules = 4,
  sampling = 5, search = 6, paper = 6, invert = 6, calibrate = 7, scene = 7,
  catalogue = 8
)
most_loose <- 8L

core <- normalizePath(c(commandArgs(TRUE), "src/core")[1L], "/")
files <- dir(core, "\\.(h|cpp)$", recursive = TRUE)

layer_of <- function(file) {
  if (startsWith(file, "catalogue.")) "catalogue" else dirname(file)
}

include_faults <- function(file) {
  lines <- readLines(file.path(core, file))
  lines <- lines[grepl('^ *# *include +"', lines)]
  named <- sub('[^"]*"([^"]*)".*', "\\1", lines)
  paths <- normalizePath(file.path(core, dirname(file), named), "/", FALSE)
  targets <- substring(paths, nchar(core) + 2L)
  own <- layer_of(file)
  layers <- vapply(targets, layer_of, "")
  allowed <- targets %in% files & (layers == own | ranks[layers] < ranks[own])
  refused <- named[!allowed %in% TRUE]
  sprintf("%s includes %s, which is not below it.", file, refused)
}

makefiles <- c(
  file.path(dirname(core), "Makevars.common"),
  dir(core, "^objects\\.mk$", recursive = TRUE, full.names = TRUE)
)
listed <- unlist(strsplit(unlist(lapply(makefiles, readLines)), " +"))
sources <- grep("\\.cpp$", files, value = TRUE)
faults <- c(
  sprintf(
    "The folder %s has no rank.", setdiff(dirname(files), names(ranks))
  ),
  unlist(lapply(files, include_faults)),
  if (sum(dirname(files) == ".") > most_loose) "Too many files are loose.",
  sprintf("%s has a namesake.", files[duplicated(basename(files))]),
  sprintf(
    "%s is in no objects.mk.",
    sources[!paste0("core/", sub("cpp$", "o", sources)) %in% listed]
  )
)
writeLines(faults)
quit(status = as.integer(length(faults) > 0L))
