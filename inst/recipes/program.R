run_program <- function(x, program) {
  folder <- tempfile("run")
  dir.create(folder)
  home <- setwd(folder)
  on.exit({
    setwd(home)
    unlink(folder, recursive = TRUE)
  })
  writeLines(sprintf("%s %.17g", names(x), x), "input.txt")
  status <- system2(program, stdout = "log.txt", stderr = "log.txt")
  if (status != 0) {
    stop("status ", status, ": ", toString(utils::tail(readLines("log.txt"))))
  }
  scan("output.txt", quiet = TRUE)
}
