# The text that a plot draws, and the limits of its last panel.
drawn <- function(...) {
  file <- withr::local_tempfile(fileext = ".pdf")
  pdf(file, compress = FALSE, useKerning = FALSE)
  limits <- tryCatch(
    {
      before <- par("mfrow", "mar", "oma", "cex")
      plot(...)
      testthat::expect_equal(par("mfrow", "mar", "oma", "cex"), before)
      par("usr")
    },
    finally = dev.off()
  )
  lines <- grep(" Tj$", readLines(file), value = TRUE, useBytes = TRUE)
  list(text = sub(".*\\((.*)\\) Tj$", "\\1", lines), limits = limits)
}
