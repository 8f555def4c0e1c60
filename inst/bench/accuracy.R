# radis() beside what R users would pick, on the problems of problems.R.
#
#   Rscript inst/bench/accuracy.R [radis] [peers] [seeds=10] [first=1]
#
# `radis` scores every problem. `peers` runs every sampler, radis() too, on two
# problems of each kind. It needs mcmc and bridgesampling, and takes in ernest
# and iterLap where they are installed.
source("inst/bench/common.R")
source("inst/bench/problems.R")
source("inst/bench/peers.R")

problems <- bench_problems()
truths <- split(
  read.csv("inst/bench/results/reference.csv"),
  ~problem
)

# Every evaluation is counted, whoever makes it. An error counts as a failed
# run.
one_run <- function(sampler, p, truth, seed) {
  calls <- 0
  f <- p$f
  p$f <- function(x) {
    calls <<- calls + nrow(x)
    f(unname(x))
  }
  set.seed(seed)
  found <- tryCatch(sampler(p), error = function(e) list(NA, NA, FALSE))
  c(
    error = found[[1]] - truth$log_z[1],
    se = sqrt(found[[2]]^2 + truth$se[1]^2), reliable = found[[3]],
    calls = calls
  )
}

score <- function(sampler, name, seeds) {
  runs <- as.data.frame(over_seeds(seeds, function(seed) {
    one_run(sampler, problems[[name]], truths[[name]], seed)
  }))
  done <- runs[is.finite(runs$error), ]
  done$miss <- abs(done$error)
  wrong <- done$miss > pmax(0.1, 4 * done$se, na.rm = TRUE)
  data.frame(
    problem = name, kind = problems[[name]]$kind, runs = seeds,
    evaluations = round(median(runs$calls)), rmse = rms(done$miss),
    covered = mean(done$miss <= 2 * done$se),
    mean_z = mean((done$error / done$se)[done$reliable == 1]),
    flagged = sum(!done$reliable),
    silent = sum(done$reliable & wrong), failed = seeds - nrow(done)
  )
}

if (wanted("radis")) {
  save_table(stack_rows(problems, function(name, p) {
    score(by_radis, name, setting("seeds", 10))
  }), "accuracy")
}

if (wanted("peers")) {
  samplers <- list(
    radis = by_radis, optim = by_optim, bridge = by_bridge,
    iterLap = if (requireNamespace("iterLap", quietly = TRUE)) by_iterlap,
    ernest = if (requireNamespace("ernest", quietly = TRUE)) by_ernest
  )
  chosen <- c(
    "dose5", "richards5", "biexp5", "uneven5", "simplex4", "ball3", "student6",
    "funnel5", "logistic10", "kinks5"
  )
  save_table(stack_rows(Filter(length, samplers), function(sampler, run) {
    # A run of ernest takes up to minutes, so it has a number of its own.
    seeds <- setting("seeds", 4)
    if (sampler == "ernest") seeds <- setting("nested", seeds)
    rows <- lapply(chosen, score, sampler = run, seeds = seeds)
    cbind(sampler = sampler, do.call(rbind, rows))
  }), "peers")
}
