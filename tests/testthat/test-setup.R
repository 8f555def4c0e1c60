test_that("the installer prints a line a package, and a log only on failure", {
  skip_on_cran()
  script <- test_path("..", "..", "tools", "setup.R")
  skip_if_not(file.exists(script), "tools/ is not part of the built package")
  script <- normalizePath(script)
  withr::local_dir(withr::local_tempdir())
  dir.create("src/contrib", recursive = TRUE)
  dir.create("library")
  code <- c(soundone = "x <- 1", brokenone = "stop('the true cause')")
  for (name in names(code)) {
    dir.create(file.path(name, "R"), recursive = TRUE)
    writeLines(code[[name]], file.path(name, "R", "code.R"))
    file.create(file.path(name, "NAMESPACE"))
    fields <- list(Package = name, Version = "1.0")
    write.dcf(fields, file.path(name, "DESCRIPTION"))
    tar(paste0("src/contrib/", name, "_1.0.tar.gz"), name, "gzip")
  }
  tools::write_PACKAGES("src/contrib")
  writeLines(c(
    "source(commandArgs(TRUE))", "use_library(normalizePath('library'))",
    "options(repos = paste0('file://', getwd()), pkgType = 'source')",
    "install_missing(c('stats', 'soundone', 'brokenone'))"
  ), "run.R")
  out <- suppressWarnings(system2(
    file.path(R.home("bin"), "Rscript"), shQuote(c("run.R", script)),
    stdout = TRUE, stderr = TRUE
  ))
  expect_identical(out[1:2], paste("Installing", names(code)))
  expect_match(out, "the true cause", all = FALSE)
  expect_match(out, "Could not install brokenone", all = FALSE)
})
