# The fits of ablation.R. A case has a `name`, a `seed`, a function that will
# `fit` it, its `truth`, and a function that puts draws `on_scale` with that.
parts <- c(
  "field-nist", "field-posteriordb", "hills-problem", "problems", "wide-petab",
  "wide-weak"
)
for (part in parts) source(file.path("inst/bench", paste0(part, ".R")))

data_folder <- function(name) file.path(Sys.getenv("RADISR_DATA"), name)

truths_in <- function(file) {
  split(read.csv(file.path("inst/bench", file)), ~problem)
}

# `make` gives the cases of a seed.
for_seeds <- function(n, make) {
  do.call(c, lapply(setting("first", 30001) - 1 + seq_len(n), function(seed) {
    lapply(unname(make(seed)), c, seed = seed)
  }))
}

density_case <- function(name, p, truth) {
  f <- function(x) p$f(unname(x))
  list(name = name, truth = truth, on_scale = identity, fit = function(...) {
    radis(f, p$lower, p$upper, vectorized = TRUE, ...)
  })
}

density_cases <- function() {
  problems <- c(
    nist_problems(data_folder("nist")),
    posteriordb_problems(data_folder("posteriordb")), bench_problems()
  )
  # It takes half as long as all the rest.
  problems$gp_poisson <- NULL
  truths <- c(
    truths_in("field-reference.csv"), truths_in("results/reference.csv")
  )
  c(
    for_seeds(setting("seeds", 1), function(seed) {
      Map(density_case, names(problems), problems, truths[names(problems)])
    }),
    for_seeds(setting("generated", 16), function(seed) {
      p <- hills_problem(seed)
      truth <- data.frame(p[c("log_z", "mean", "sd")], se = 0)
      list(density_case("hills", p, truth), weak_problem(seed, "radis"))
    })
  )
}

# The last of a curve's parameters is the log of its noise.
curve_case <- function(name, p, truth) {
  d <- length(p$lower)
  list(
    name = name, truth = truth,
    on_scale = function(x) cbind(x[, -d], log(x[, d])),
    fit = function(...) {
      radis_invert(
        function(x) p$forward(unname(x)), p$y,
        prior_loguniform(exp(p$lower[d]), exp(p$upper[d])), p$lower[-d],
        p$upper[-d],
        on_error = "reject", ...
      )
    }
  )
}

output_cases <- function() {
  curves <- nist_problems(data_folder("nist"))
  truths <- truths_in("wide-reference.csv")
  fixed <- c(
    Map(
      curve_case, names(curves), curves,
      truths_in("field-reference.csv")[names(curves)]
    ),
    Map(petab_problem, names(truths), data_folder("petab"), truths)
  )
  c(
    for_seeds(setting("seeds", 1), function(seed) fixed),
    for_seeds(setting("generated", 16), function(seed) list(weak_problem(seed)))
  )
}

is_wrong <- function(fit, case) {
  truth <- case$truth
  se <- sqrt(fit$log_z_se^2 + truth$se[1]^2)
  means <- colSums(weights(fit) * case$on_scale(fit$draws))
  ratio <- apply(case$on_scale(equal_draws(fit, 4000)), 2, sd) / truth$sd
  abs(fit$log_z - truth$log_z[1]) > max(0.1, 4 * se) ||
    any(abs(means - truth$mean) > 0.3 * truth$sd, ratio < 0.6, ratio > 2)
}
