# Earlier fits as `init`: their model runs are pooled, and the new run starts
# from their modes.

# The fits in `init`, or NULL if it holds points.
as_fits <- function(init) {
  if (inherits(init, "radis")) {
    return(list(init))
  }
  is_fit <- if (is.list(init) && !is.object(init)) {
    vapply(init, inherits, NA, "radis")
  }
  if (!any(is_fit)) {
    return(NULL)
  }
  if (!all(is_fit)) {
    abort(
      "`init` must hold only fits, or only points, but its element ",
      which(!is_fit)[1L], " is ", describe(init[[which(!is_fit)[1L]]]), "."
    )
  }
  unname(init)
}

# The evaluations of earlier fits, if all have this model's code and data, as
# values of this run's target. `witness` is one of them, for verify_model().
inherit_evaluations <- function(init, space, model) {
  fits <- as_fits(init)
  if (is.null(fits) || is.null(model)) {
    return(NULL)
  }
  own <- model_fingerprint(bind_model(model, space))
  same <- vapply(fits, function(fit) {
    run <- check_format(fit, "fit")$run
    !is.null(run$model) && identical(run$space$names, space$names) &&
      identical(run$fingerprint, own)
  }, NA)
  if (!all(same)) {
    if (any(same)) {
      abort(
        "Fit ", which(!same)[1L], " in `init` has another model, other data ",
        "or other parameters than this call, so its runs cannot be pooled. ",
        "Leave it out."
      )
    }
    return(NULL)
  }
  known <- pooled_evaluations(fits, space)
  points <- space_to_working(space, known$x)
  values <- known$values + space_log_offset(space, points, known$x)
  witness <- if (any(values > -Inf)) {
    witness_within(space, fits, known, which.max(values))
  }
  if (is.null(witness)) {
    return(NULL)
  }
  list(
    points = points, values = values, witness = witness,
    leads = rows_of_modes(fits, known$x), differences = known$differences,
    evaluations = known[intersect(c("x", "values", "derived"), names(known))]
  )
}

# Such failures say nothing of their points under another limit or machine, so
# they are not passed on.
may_have_timed_out <- function(run) {
  !is.null(run$eval_timeout) && run$n_rejected > 0L
}

# Fits that went on from one another share runs, which count once.
pooled_evaluations <- function(fits, space) {
  parts <- lapply(fits, function(fit) run_evaluations(fit$run))
  field <- function(name) lapply(parts, `[[`, name)
  x <- do.call(rbind, field("x"))
  values <- unlist(field("values"))
  timed <- vapply(fits, function(fit) may_have_timed_out(fit$run), NA)
  valid <- values > -Inf | !rep(timed, lengths(field("values")))
  keep <- valid & within_bounds(space, x)
  if (length(fits) > 1L) keep <- keep & !duplicated(cbind(x, values))
  derived <- stack_derived(field("derived"), lengths(field("values")))
  known <- list(x = x[keep, , drop = FALSE], values = values[keep])
  known$derived <- derived[keep, , drop = FALSE]
  slopes <- do.call(rbind, lapply(fits, difference_points))
  known$differences <- which(!is.na(match_rows(known$x, slopes)))
  known
}

# The points that only measured a slope, which would crowd an emulator.
difference_points <- function(fit) {
  sampler <- fit$run$sampler
  if (!inherits(sampler, "auto_sampler")) {
    return(fit$draws[0L, fit$run$space$names, drop = FALSE])
  }
  rows <- sampler$seen$roles == roles[["difference"]]
  space_to_user(fit$run$space, sampler$seen$points[rows, , drop = FALSE])
}

# Each fit's best point, and its other modes where it lists them.
rows_of_modes <- function(fits, x) {
  places <- lapply(fits, function(fit) {
    best <- fit$evaluations$x[which.max(fit$evaluations$values), , drop = FALSE]
    modes <- fit[["modes"]]
    if (is.null(modes)) best else as.matrix(modes[seq_len(ncol(x))])
  })
  rows <- match_rows(do.call(rbind, places), x)
  unique(rows[!is.na(rows)])
}

# Only a run's own witnesses recall their random streams. Any other point will
# do for a model that draws no random numbers.
witness_within <- function(space, fits, known, best) {
  witnesses <- do.call(c, lapply(fits, function(fit) fit$run$witnesses))
  Find(function(witness) within_bounds(space, witness$x), witnesses) %||%
    if (!fits[[1L]]$run$model$random) {
      list(
        seed = 0L, index = 0L, value = known$values[best],
        x = known$x[best, , drop = FALSE]
      )
    }
}

# The estimates of several fits of this very problem, to be compared with the
# pooled one.
pooled_estimates <- function(init, space) {
  fits <- as_fits(init)
  problem <- function(space) {
    list(space[c("user_lower", "user_upper")], fingerprint(space$prior))
  }
  same <- vapply(fits, function(fit) {
    identical(problem(fit$run$space), problem(space))
  }, NA)
  if (length(fits) > 1L && all(same)) {
    column <- function(name) {
      unlist(lapply(fits, function(fit) original_fit(fit)[[name]]))
    }
    data.frame(
      log_z = column("log_z"), log_z_se = column("log_z_se"),
      reliable = column("reliable"), n_evals = column("n_evals")
    )
  }
}

# A fit agrees if it is within four standard errors of the pooled estimate, or
# too near it to matter.
with_agreement <- function(pooled, fit) {
  if (!is.null(pooled)) {
    allowed <- pmax(4 * sqrt(pooled$log_z_se^2 + fit$log_z_se^2), 0.05)
    pooled$agrees <- (abs(pooled$log_z - fit$log_z) <= allowed) %in% TRUE
  }
  pooled
}

describe_pooling <- function(pooled) {
  if (is.null(pooled)) {
    return(NULL)
  }
  odd <- which(!pooled$agrees)
  paste0(
    "Pooled from ", nrow(pooled), " fits, which ",
    if (length(odd) == 0L) {
      "agreed."
    } else {
      paste0(
        "did NOT agree: ",
        toString(sprintf("fit %d had log Z %.2f", odd, pooled$log_z[odd])),
        ". A fit with a lower log Z missed part of the posterior, and so may ",
        "all: pool more seeds, or use `search = \"thorough\"`."
      )
    }
  )
}
