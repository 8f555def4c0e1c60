# The problems of ablation.R. Each is a function that gives the case of a seed.
# A case has a function that will `fit` it, its `truth`, and a function that
# puts draws `on_scale` with that.
parts <- c(
  "field-nist", "field-posteriordb", "hills-problem", "problems", "wide-petab",
  "wide-weak"
)
for (part in parts) source(file.path("inst/bench", paste0(part, ".R")))

data_folder <- function(name) file.path(Sys.getenv("RADISR_DATA"), name)

truths_in <- function(file) {
  split(read.csv(file.path("inst/bench", file)), ~problem)
}

# The same case for every seed.
fixed_problems <- function(cases) lapply(cases, \(case) \(seed) case)

# Each seed is another case of these n problems. They are slow to make.
generated_problems <- function(name, n, make) {
  problems <- lapply(seq_len(n), function(k) {
    \(seed) remember(c(name, route, n * seed + k), make(n * seed + k))
  })
  setNames(problems, paste0(name, seq_len(n)))
}

density_case <- function(p, truth) {
  f <- function(x) p$f(unname(x))
  list(truth = truth, on_scale = identity, fit = function(...) {
    radis(f, p$lower, p$upper, vectorized = TRUE, ...)
  })
}

density_problems <- function() {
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
    fixed_problems(Map(density_case, problems, truths[names(problems)])),
    generated_problems("hills", 4, function(id) {
      p <- hills_problem(id)
      density_case(p, data.frame(p[c("log_z", "mean", "sd")], se = 0))
    }),
    generated_problems("weak", 8, \(id) weak_problem(id, "radis"))
  )
}

# The last of a curve's parameters is the log of its noise.
curve_case <- function(p, truth) {
  d <- length(p$lower)
  list(
    truth = truth,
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

output_problems <- function() {
  curves <- nist_problems(data_folder("nist"))
  truths <- truths_in("wide-reference.csv")
  fixed <- c(
    Map(curve_case, curves, truths_in("field-reference.csv")[names(curves)]),
    Map(petab_problem, names(truths), data_folder("petab"), truths)
  )
  c(fixed_problems(fixed), generated_problems("weak", 8, weak_problem))
}

is_wrong <- function(fit, case) {
  truth <- case$truth
  se <- sqrt(fit$log_z_se^2 + truth$se[1]^2)
  means <- colSums(weights(fit) * case$on_scale(fit$draws))
  ratio <- apply(case$on_scale(equal_draws(fit, 4000)), 2, sd) / truth$sd
  abs(fit$log_z - truth$log_z[1]) > max(0.1, 4 * se) ||
    any(abs(means - truth$mean) > 0.3 * truth$sd, ratio < 0.6, ratio > 2)
}
