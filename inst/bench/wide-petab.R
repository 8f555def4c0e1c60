# Published ODE models of the PEtab benchmark collection (Schmiester and others,
# 2021). Each is a file of C for deSolve, and one of JSON with its data and
# bounds. Parameters are on PEtab's scale, where the prior is uniform.

compiled <- function(source) {
  copy <- file.path(tempdir(), basename(source))
  file.copy(source, copy, copy.mode = FALSE)
  program <- file.path(R.home("bin"), "R")
  system2(program, c("CMD SHLIB", shQuote(copy)), stdout = FALSE)
  dyn.load(sub("[.]c$", .Platform$dynlib.ext, copy))[["name"]]
}

# The outputs `f` and their noise `sd`, which are NA if the solver fails.
solve_petab <- function(p, dll, x) {
  x <- ifelse(p$log10, 10^x, x)
  failed <- out <- list(f = NA * p$y, sd = NA * p$y)
  sink(nullfile())
  on.exit(sink())
  for (i in seq_along(p$times)) {
    times <- p$times[[i]]
    start <- .C(
      "setup", i - 1L, x,
      u = numeric(p$n_states), NAOK = TRUE, PACKAGE = dll
    )$u
    path <- tryCatch(suppressWarnings(deSolve::lsoda(
      start, times, "derivs", NULL, 1e-8, 1e-12,
      tcrit = max(times), hmax = 0, maxsteps = 20000, dllname = dll,
      initfunc = NULL, ynames = FALSE
    )), error = function(e) NULL)
    if (is.null(path) || attr(path, "istate")[1] < 0) {
      return(failed)
    }
    out <- .C(
      "observe", i - 1L, t(path[, -1]),
      f = out$f, sd = out$sd, NAOK = TRUE, PACKAGE = dll
    )[3:4]
  }
  if (all(is.finite(out$f))) out else failed
}

petab_noise <- function(p, unit, known_sd) {
  if (p$noise_kind == "known") {
    return(noise_normal(known_sd))
  }
  ends <- lapply(p[c("lower", "upper")], function(x) unit * 10^x[p$noise_names])
  sd <- Map(prior_loguniform, ends$lower, ends$upper)
  group <- if (length(sd) > 1) p$group
  if (length(sd) == 1) sd <- sd[[1]]
  if (p$transformation != "lin") {
    noise_lognormal(sd, group = group)
  } else if (p$noise_kind == "relative") {
    noise_normal(relative = sd, group = group)
  } else {
    noise_normal(sd, group = group)
  }
}

petab_problem <- function(name, folder, truth) {
  file <- file.path(folder, paste0(name, c(".json", ".c")))
  p <- jsonlite::fromJSON(file[1], simplifyMatrix = FALSE)
  for (field in c("lower", "upper", "nominal")) names(p[[field]]) <- p$names
  p$noise_names <- as.character(p$noise_names)
  free <- setdiff(p$names, p$noise_names)
  unit <- if (p$transformation == "log10") log(10) else 1
  dll <- compiled(file[2])
  forward <- function(x) solve_petab(p, dll, replace(0 * p$nominal, free, x))$f
  noise <- petab_noise(p, unit, solve_petab(p, dll, p$nominal)$sd)
  on_scale <- function(draws) {
    own <- !colnames(draws) %in% free
    draws[, own] <- log10(draws[, own] / unit)
    colnames(draws)[own] <- if (sum(own) == 1) {
      p$noise_names
    } else {
      gsub(".*\\[|\\]", "", colnames(draws)[own])
    }
    draws[, p$names, drop = FALSE]
  }
  list(name = name, truth = truth, on_scale = on_scale, fit = function(...) {
    radis_invert(
      forward, p$y,
      lower = p$lower[free], upper = p$upper[free], noise = noise,
      on_error = "reject", ...
    )
  })
}
