#' A batch of inversions
#'
#' What [radis_invert()] gives for [many observations][radis_batches], or for
#' [an image][radis_scenes]. None of these methods runs the model, except
#' `update()`, which continues the run as [update.radis()] does.
#'
#' These fields have a row or an element for each observation, which is `NA` or
#' `FALSE` where it has no data.
#'
#' * `mean`: the posterior mean, which is the estimate to map.
#' * `sd`, `q2.5`, `q5`, `q95`, `q97.5`: the standard deviation and quantiles,
#'   as the observation's own fit shows them.
#' * `map`: the posterior mode. On a broad posterior it is one of many points
#'   that fit about as well, and a large scene finds it only roughly.
#' * `log_z`, `log_z_se`, `ess`: the evidence, its standard error, and the
#'   effective number of draws.
#' * `reliable`, `approximate`: whether runs of the model bear the result out,
#'   and whether it had none.
#' * `misfit`, `chi_square`: whether no parameters explain the observation, and
#'   its squared residuals at the mode, in units of the noise.
#'
#' A batch also has `n_evals`, `stop_reason`, the emulator's leave-one-out
#' `cv_error` in the units of `y`, and for a scene its `check`.
#'
#' @param x,object A `"radis_batch"`.
#' @param i A row of `y` or a cell of an image, by number or name. The name of a
#'   field gives that field.
#' @param name The name of a field.
#' @param parm Names or positions of parameters.
#' @param level The intervals' probability. Levels other than 0.9 and 0.95 are
#'   not stored, so the emulated posteriors are solved again, as they are for
#'   `fitted()` and `residuals()`.
#' @param interval,type,nsim,seed As for [one fit][fitted.radis_inversion].
#'   These open each observation in turn, and so take at most 10,000.
#' @param ... For `update()`, the arguments of [update.radis()].
#' @return `[[` gives one observation's fit, a `"radis_inversion"`, or `NA` for
#'   a row with no data. `summary()` and `as.data.frame()` give a data frame of
#'   the fields above, and `coef()` gives `mean`. `confint()` gives an array of
#'   observations by parameters by the two limits. `fitted()` gives the
#'   posterior means of the outputs, one observation a row, and `residuals()`
#'   gives `y` less those. With an `interval`, `fitted()` gives a list of three
#'   such matrices: `fit`, `lower` and `upper`. `simulate()` gives a data frame
#'   in which each column is a matrix like `y`. `generics::tidy()` has a row for
#'   each observation and parameter, and `generics::glance()` one for each
#'   observation. [compare_models()] also takes batches.
#' @examples
#' line <- function(x) x[1] + x[2] * 1:10
#' y <- rbind(line(c(1, 0.5)), line(c(-1, 0.2)))
#' batch <- radis_invert(line, y, 0.3, c(a = -5, b = -2), c(5, 2), seed = 1)
#' summary(batch)
#' confint(batch)[2, , ]
#' batch[[2]]
#' @name radis_batch
#' @export
`[[.radis_batch` <- function(x, i) {
  if (is.character(i) && i[1L] %in% c(names(x), names(batch_fields))) {
    return(batch_field(x, i))
  }
  check_format(x, "batch")
  sampler <- batch_sampler(x)
  labels <- rownames(sampler$data$y)
  if (is.character(i) && i[1L] %in% labels) i <- match(i, labels)
  i <- check_count(i, "i", max = n_observations(sampler$data))
  if (!has_data(observation_at(sampler, i)$y)) {
    return(NA)
  }
  fit <- member_fit(x$run, sampler, x$forward, x$solutions[[i]], i)
  # The run belongs to the whole batch.
  fit$run <- NULL
  fit$n_evals <- length(sampler$problems[[i]]$own)
  fit$keys <- layout_keys(x$run$layout)
  fit
}

#' @rdname radis_batch
#' @export
`$.radis_batch` <- function(x, name) batch_field(x, name)

is_staged <- function(batch) {
  !is.null(.subset2(batch, "run")$sampler$data$staged)
}

# A scene too large to hold reads a field from its blocks.
batch_field <- function(batch, name) {
  if (name %in% names(batch_fields) && is_staged(batch)) {
    all_fields(batch, name)[[name]]
  } else {
    .subset2(batch, name, exact = FALSE)
  }
}

# `...` asks the solver for what is not stored.
all_fields <- function(batch, fields = names(batch_fields), ...) {
  if (!is_staged(batch) && ...length() == 0L) {
    return(unclass(batch)[intersect(fields, names(batch))])
  }
  sampler <- batch_sampler(batch)
  control <- batch$run$control
  if (sampler$approximate) {
    solve <- block_solver(sampler, control, ...)
    return(gather_blocks(sampler$data, solve, fields))
  }
  if (!identical(fields, "outputs")) {
    return(solve_members(sampler, batch$run, ...)[fields])
  }
  found <- member_outputs(sampler, control)
  spread_fields(found, sampler$solvable, nrow(sampler$data$y), sampler)[fields]
}

# All of `y`, or of the covariates.
observed <- function(batch, name) {
  sampler <- batch$run$sampler
  if (!is_staged(batch)) {
    return(sampler$data[[name]])
  }
  gather_blocks(sampler$data, function(k) scene_block(sampler, k), name)[[name]]
}

# Base R walks a list by `[[`, which here gives members and not fields.
#' @export
as.list.radis_batch <- function(x, ...) unclass(x)

#' @method str radis_batch
#' @importFrom utils str
#' @export
str.radis_batch <- function(object, ...) utils::str(unclass(object), ...)

#' @export
all.equal.radis_batch <- function(target, current, ...) {
  all.equal(unclass(target), unclass(current), ...)
}

#' @rdname radis_batch
#' @export
summary.radis_batch <- function(object, ...) {
  check_format(object, "batch")
  table <- field_table(all_fields(object))
  labels <- rownames(object$run$sampler$data$y)
  if (!anyDuplicated(labels)) rownames(table) <- labels
  table
}

field_table <- function(fields) {
  present <- intersect(names(batch_fields), names(fields))
  columns <- lapply(present, function(name) {
    values <- fields[[name]]
    if (!is.matrix(values)) {
      return(stats::setNames(list(unname(values)), name))
    }
    stats::setNames(
      lapply(seq_len(ncol(values)), function(j) unname(values[, j])),
      paste0(name, "_", colnames(values))
    )
  })
  list2DF(do.call(c, columns))
}

#' @rdname radis_batch
#' @export
as.data.frame.radis_batch <- function(x, ...) summary(x)

#' @rdname radis_batch
#' @export
coef.radis_batch <- function(object, ...) check_format(object, "batch")$mean

#' @rdname radis_batch
#' @export
confint.radis_batch <- function(object, parm, level = 0.95, ...) {
  check_format(object, "batch")
  check_level(level, "level")
  sampler <- object$run$sampler
  names <- sampler$space$names
  at <- if (missing(parm)) seq_along(names) else pick_parameters(
    parm, names, "parm"
  )
  probs <- c(lower = 1 - level, upper = 1 + level) / 2
  stored <- names(stored_probs)[match(signif(probs, 10), stored_probs)]
  limits <- if (anyNA(stored) || object$format == 1L) {
    all_fields(object, names(probs), probs = probs)
  } else {
    all_fields(object, stored)
  }
  array(
    c(limits[[1L]][, at], limits[[2L]][, at]),
    c(nrow(limits[[1L]]), length(at), 2L),
    list(rownames(sampler$data$y), names[at], paste(percent(probs), "%"))
  )
}

#' @rdname radis_batch
#' @export
update.radis_batch <- function(object, ...) update.radis(object, ...)

#' @export
print.radis_batch <- function(x, ...) {
  check_format(x, "batch")
  tally <- x$tally %||% batch_tally(unclass(x))
  counts <- lapply(tally$counts, function(n) if (n > 0) format_count(n))
  count <- function(label, n) if (!is.null(n)) paste0(label, ": ", n)
  scene <- x$run$sampler$approximate
  writeLines(c(
    paste0(
      counts$all, " inversions from ", format_count(x$n_evals),
      " model runs (", describe_stop(x$stop_reason), ")"
    ),
    describe_match(x$run$layout),
    strwrap(exdent = 2L, c(
      paste(collapse = "; ", c(
        count("Reliable", counts$reliable %||% 0),
        count("with no data", counts$empty),
        count("approximate, with no runs of their own", counts$approximate),
        count("roughly sampled", counts$rough)
      )),
      if (scene) describe_check(x$check),
      if (x$format > 1L) describe_misfits(tally, length(x$forward$centre)),
      if (mostly_misfits(tally)) misfit_alarm(tally),
      paste(
        "Typical error of the model's approximation, in the units of `y`:",
        format(x$cv_error, digits = 2)
      )
    ))
  ))
  if (nrow(tally$means) > 0L) {
    writeLines(c("", "Posterior means across the observations that fit:"))
    spread <- apply(tally$means, 2L, stats::quantile, c(0.05, 0.5, 0.95))
    rownames(spread)[2L] <- "median"
    print(t(spread), digits = 3)
  }
  invisible(x)
}

describe_misfits <- function(tally, n_bands) {
  n <- tally$counts[["misfit"]]
  paste0("Misfits: ", format_count(n), if (n > 0) {
    paste0(
      ", with a median chi-square of ",
      format(stats::median(tally$misfits), digits = 3), " on ",
      format_count(n_bands), " values (no parameters explain them)"
    )
  })
}
