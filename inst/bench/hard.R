# radis_invert() on the six hardest ODE models of the PEtab collection that we
# have, with 50,000 runs. Their true evidence is not known.
#
#   Rscript inst/bench/hard.R [nominal] [prior] [models=a,b] [seeds=] [first=1]
#     [seconds=Inf]
#
# `nominal` starts from the published parameters. `prior` has no start, and ends
# as soon as a run is within 5 of the best known log likelihood. `seconds` is
# each fit's `max_time`. The rows of other models are kept. It needs the same
# data and packages as wide.R.
source("inst/bench/common.R")
source("inst/bench/wide-petab.R")

best_known <- c(
  Crauste = -191, Sneyd = 319.8, Okuonghae = -377, Elowitz = 63.2,
  Fiedler = 58.6, Zhao = -507
)

# The log likelihood of a solution whose `sd` is for noise levels of 1, at the
# levels that suit it best.
profile_likelihood <- function(p, solution, unit) {
  logged <- p$transformation != "lin"
  errors <- if (logged) log(pmax(solution$f, 0) / p$y) else solution$f - p$y
  sd <- unit * abs(solution$sd)
  for (name in p$noise_names) {
    own <- p$group == name
    level <- log10(mean((errors[own] / sd[own])^2)) / 2
    sd[own] <- sd[own] * 10^min(max(level, p$lower[name]), p$upper[name])
  }
  sum(dnorm(errors, 0, sd, log = TRUE)) - if (logged) sum(log(p$y)) else 0
}

# Fiedler's noise has factors that are parameters of the model. They follow the
# outputs, where the data have gaps.
with_factors <- function(p, sd) {
  n <- length(sd)
  first <- which(!duplicated(sd))
  factor_of <- n + match(sd, sd[first])
  levels <- Map(prior_uniform, p$lower[p$noise_names], p$upper[p$noise_names])
  list(first = first, noise = noise_custom(function(y, output, x) {
    own <- abs(output[factor_of]) * 10^x[p$group]
    sum(dnorm(y[1:n], output[1:n], own, log = TRUE))
  }, priors(levels)))
}

hard_run <- function(name, start, seed) {
  file <- file.path(Sys.getenv("RADISR_DATA"), "petab", name)
  p <- jsonlite::fromJSON(paste0(file, ".json"), simplifyMatrix = FALSE)
  for (field in c("lower", "upper", "nominal")) names(p[[field]]) <- p$names
  p$noise_names <- as.character(p$noise_names)
  free <- setdiff(p$names, p$noise_names)
  unit <- if (p$transformation == "log10") log(10) else 1
  dll <- dlls[[name]]
  solve <- function(x) solve_petab(p, dll, replace(0 * p$nominal, free, x))
  sd <- solve(p$nominal[free])$sd
  own <- if (p$noise_kind == "custom") {
    with_factors(p, sd)
  } else {
    list(noise = petab_noise(p, unit, sd))
  }
  nominal <- pmin(pmax(p$nominal, p$lower), p$upper)[free]
  seen <- list2env(list(evals = 0, below_best = Inf))
  forward <- function(x) {
    solution <- solve(x)
    gap <- best_known[[name]] - profile_likelihood(p, solution, unit)
    seen$evals <- seen$evals + 1
    seen$below_best <- min(seen$below_best, gap, na.rm = TRUE)
    if (start == "prior" && seen$below_best < 5) invokeRestart("found")
    c(solution$f, solution$sd[own$first])
  }
  time <- system.time(fit <- withRestarts(found = \() NULL, radis_invert(
    forward, c(p$y, NA * own$first),
    lower = p$lower[free], upper = p$upper[free], noise = own$noise,
    init = if (start == "nominal") nominal,
    on_error = "reject", max_evals = 50000, max_time = setting("seconds", Inf),
    seed = seed, threads = 1, progress = FALSE
  )))
  if (is.null(fit)) {
    fit <- list(log_z = NA, log_z_se = NA, reliable = NA, stop_reason = "found")
  }
  print(data.frame(
    problem = name, parameters = length(p$names), seed = as.integer(seed),
    evals = as.integer(seen$evals),
    seconds = sum(time[1:2]), stop = fit$stop_reason, reliable = fit$reliable,
    log_z = sprintf("%.2f", fit$log_z), se = fit$log_z_se,
    below_best = round(seen$below_best, 1)
  ))
}

models <- strsplit(setting("models", toString(names(best_known))), ", ?")[[1]]
dlls <- lapply(setNames(nm = models), function(name) {
  compiled(file.path(Sys.getenv("RADISR_DATA"), "petab", paste0(name, ".c")))
})
for (start in Filter(wanted, c("nominal", "prior"))) {
  rows <- do.call(rbind, lapply(models, function(name) {
    over_seeds(setting("seeds", 3), \(seed) hard_run(name, start, seed))
  }))
  path <- paste0("inst/bench/results/hard-", start, ".csv")
  if (file.exists(path)) {
    old <- read.csv(path, colClasses = c(log_z = "character"))
    rows <- rbind(old[!old$problem %in% models, ], rows)
  }
  rows <- rows[order(rows$parameters, rows$problem), ]
  save_table(rows, paste0("hard-", start))
}
