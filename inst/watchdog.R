# Ends a job's workers, and what they started, if the job's own process is
# killed. The arguments are the library that holds ps, the job's process, and a
# file that lists the workers. The job removes that file when it ends in order.
arguments <- commandArgs(trailingOnly = TRUE)
.libPaths(c(arguments[1L], .libPaths()))
quietly <- function(code) tryCatch(code, error = function(e) NULL)
job <- quietly(ps::ps_handle(as.integer(arguments[2L])))
alive <- function() {
  isTRUE(quietly(ps::ps_is_running(job) && ps::ps_status(job) != "zombie"))
}
while (file.exists(arguments[3L]) && alive()) Sys.sleep(0.2)
if (file.exists(arguments[3L])) {
  watched <- readRDS(arguments[3L])
  for (worker in watched$workers) {
    watched$end(watched$find(worker), worker$marker)
  }
}
