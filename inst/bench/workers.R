# Wall time of radis() on a slow model, with no workers and with two of each
# kind. Each time covers the whole call, so it includes the start of local
# workers and the runs that check them. It takes about six minutes.
# Usage, from the top folder on an idle machine: Rscript inst/bench/workers.R

library(radisr)

# A busy loop of uneven length, `seconds` of processor time on average. The
# system's share counts, as it differs from one process to another.
slow_model <- function(x, seconds) {
  used <- function() sum(proc.time()[c("user.self", "sys.self")])
  until <- used() + seconds * stats::runif(1, 0.5, 1.5)
  while (used() < until) sum(sqrt(1:10000))
  -sum(x^2) / 2
}

compare <- function(kinds, seconds, max_evals) {
  results <- do.call(rbind, lapply(kinds, function(workers) {
    elapsed <- system.time(fit <- suppressMessages(suppressWarnings(radis(
      slow_model, c(-5, -5), 5,
      seconds = seconds, max_evals = max_evals, tol = 0, batch_size = 16,
      workers = workers, threads = 1, seed = 1
    ))))[["elapsed"]]
    data.frame(elapsed = elapsed, total = sum(fit$evaluations$values))
  }))
  data.frame(
    workers = names(kinds), model_seconds = seconds, n_evals = max_evals,
    seconds = round(results$elapsed, 1),
    speed_up = round(results$elapsed[1] / results$elapsed, 2),
    same_result = results$total == results$total[1]
  )
}

cluster <- parallel::makeCluster(2)
future::plan("cluster", workers = cluster)
results <- rbind(
  compare(
    list(none = NULL, local = 2, cluster = cluster, future = "future"), 0.1, 240
  ),
  compare(list(none = NULL, future = "future"), 1, 160)
)
parallel::stopCluster(cluster)

names(results) <- c(
  "Workers", "Seconds a run", "Model runs", "Seconds", "Speed-up", "Same result"
)
print(results)
write.csv(results, "inst/bench/results/workers.csv", row.names = FALSE)
