# Builds radisr in a temporary library and runs its tests.
# Usage: Rscript tools/test.R [--all] [--fma] [pattern of test files]
# Tests that need a suggested package skip without it; --all installs them all.
# On x86-64, --fma fuses multiplications and additions, as compilers for ARM do.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
root <- dirname(dirname(normalizePath(gsub("~+~", " ", script, fixed = TRUE))))
source(file.path(root, "tools", "setup.R"))
words <- commandArgs(trailingOnly = TRUE)
filter <- setdiff(words, c("--all", "--fma"))

if ("--fma" %in% words) {
  writeLines(c(
    unlist(lapply(tools::makevars_user(), readLines)),
    "CXX17FLAGS += -mfma -ffp-contract=fast"
  ), makevars <- tempfile())
  Sys.setenv(R_MAKEVARS_USER = makevars)
}

install_missing(c(
  declared_packages(root, c("Imports", "LinkingTo")), "testthat", "withr",
  if ("--all" %in% words) declared_packages(root, "Suggests")
))
install_radisr(root, temporary_library())

Sys.setenv(NOT_CRAN = "true")
# A second thread only slows these small fits when the other core is busy.
options(radisr.threads = 1)
results <- as.data.frame(testthat::test_dir(
  file.path(root, "tests", "testthat"),
  filter = if (length(filter) > 0L) paste(filter, collapse = "|"),
  package = "radisr", load_package = "installed", reporter = "check",
  stop_on_failure = FALSE
))
failed <- results$failed > 0L | results$error
skipped <- results$skipped & !failed
if (any(skipped)) cat(sum(skipped), "skipped\n")
cat(sum(!failed & !skipped), "passed,", sum(failed), "failed\n")
quit(status = as.integer(any(failed)))
