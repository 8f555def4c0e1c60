#' Forecasts, scenarios, prior checks and sensitivity
#'
#' Gives the distribution of any slow function of the parameters, under a fit or
#' under a prior, from few runs of it. The model at later times makes a
#' forecast, and with other inputs a scenario. The model under its prior makes a
#' prior predictive check. Each comes with a global sensitivity analysis.
#'
#' # Method
#'
#' `f` is run at some of the draws, and a Gaussian process is fitted to its
#' outputs. That must then predict `f` at 30 or more draws that it has not seen,
#' with an error below 0.05 standard deviations of every output. It is also
#' tried where it is least certain. If it passes, it gives the other draws. If
#' not, it learns from those runs, and is tried again.
#'
#' A threshold, a count or a random `f` fails that check. The draws are then
#' true runs, and are reliable once there are 4,000, or one for each of the
#' fit's own draws. So return the smooth quantity, and apply a threshold to
#' `draws`. An event so rare that no run meets it is missed.
#'
#' A run fails if it gives an error, or a value that is not finite. With
#' `on_error = "reject"`, the draws nearest to a failed run are left out. The
#' result is not reliable if they are more than 1% of all.
#'
#' @param object A fit from any of the package's samplers, one observation of a
#'   batch, or a result of [priors()]. For `summary()` and `update()`, a result
#'   of `radis_predict()`.
#' @param f A function of the parameters, taken [as by a model][radis_models],
#'   with any covariates and without those of the noise. It gives numbers, a
#'   named list of them, or a table, and the same ones at every point.
#' @param ... Further arguments to `f`. For `update()`, the arguments of
#'   [update.radis()].
#' @param noise `TRUE` adds the noise of a fit from [radis_invert()], so that
#'   the draws are new data. In a table, it goes to the columns that `y` has. Or
#'   give a [noise model][noise_models], whose unknowns come from the fit if it
#'   has their names, and otherwise from their priors. Correlated errors start
#'   afresh, and do not follow on from the last residual.
#' @param keys Numeric columns of a table that say which row is which, besides
#'   `time` and the fit's own keys.
#' @param max_evals A cap on the runs of `f`, by default 5,000.
#' @param batch_size The least number of runs in each round after the first.
#' @param vectorized Whether `f` takes a matrix with one point a row. By default
#'   it does if the fit's model did, but not for one observation of a batch.
#' @param on_error `"stop"` at a failed run, or `"reject"` it.
#' @inheritParams radis
#' @return An object of class `"radis_prediction"`, with
#'   [a plot][plot.radis_prediction] and these fields:
#'
#'   * `draws`: a matrix of 4,000 or more equally weighted draws, with a column
#'     for each output. A table runs column by column.
#'   * `parameters`: the parameters of each draw.
#'   * `keys`: the table's keys, such as its times, or `NULL`.
#'   * `sensitivity`: outputs by parameters, with the share of the variance of
#'     the draws that knowing that parameter would remove. This is Sobol's
#'     first-order index. The shares sum to less than 1 if there are
#'     interactions or noise, and may sum to more if parameters are correlated.
#'   * `emulated`, `error`: whether the emulator gave the draws, and each
#'     output's error in its checks, in standard deviations.
#'   * `ess`: how many independent draws they are worth.
#'   * `n_evals`, `n_rejected`, `stop_reason`, `reliable`, `problems`: as for a
#'     fit. An unreliable fit gives no reliable prediction.
#'
#'   `summary()` gives a data frame with a row for each output: its keys, its
#'   name as `output`, and the columns `mean`, `sd` and one for each quantile.
#'   `update()` goes on with a larger `max_evals`, and repeats no run.
#' @examples
#' demand <- function(x, time = BOD$Time) {
#'   data.frame(time, demand = x[["top"]] * (1 - exp(-x[["rate"]] * time)))
#' }
#' prior <- priors(top = prior_uniform(5, 40), rate = prior_lognormal(-1, 0.7))
#' radis_predict(prior, demand, seed = 1)$sensitivity
#'
#' fit <- radis_invert(demand, BOD, 2.5, prior = prior, seed = 1)
#' ahead <- radis_predict(fit, demand, time = 8:12, noise = TRUE, seed = 1)
#' summary(ahead)
#' mean(ahead$draws[, "demand[12]"] > 25)
#' @export
radis_predict <- function(object, f, ..., noise = FALSE, keys = NULL,
                          max_evals = NULL, max_time = Inf, batch_size = NULL,
                          vectorized = NULL, on_error = c("stop", "reject"),
                          workers = NULL, threads = NULL, checkpoint = NULL,
                          seed = NULL, progress = interactive(),
                          eval_timeout = NULL) {
  args <- c(list(...), models_own(f))
  if (!is.null(keys) && !is.character(keys)) {
    abort("`keys` must name columns of a table, not be ", describe(keys), ".")
  }
  stream <- check_seed(seed)
  source <- prediction_source(object, stream)
  model <- new_model(
    f, args, vectorized %||% isTRUE(object[["run"]]$model$vectorized), "f", 1L
  )
  model <- bind_prediction(model, source$inputs)
  sampler <- predict_sampler(source, requested_noise(noise, object))
  open <- stats::setNames(rep(Inf, length(source$inputs)), source$inputs)
  run <- new_run(
    new_space(-open, open, max_free = Inf), sampler,
    max_evals %||% predicting$max_evals, 0, batch_size, on_error, stream,
    settings = list(source$origin, keys, sampler$noise)
  )
  run$seeded <- !is.null(seed)
  run$reading <- list(
    keys = keys, fit_keys = if (!is_prior(object)) names(fit_keys(object)),
    vectorized = model$vectorized
  )
  drive_run(
    run, model, max_time, workers, threads, checkpoint, progress, eval_timeout
  )
}

# The distinct `draws` of a fit or prior, and the `picks` among them that make
# an equally weighted sample, of which any first part is a sample too. `f` gets
# the columns `inputs`. The `parameters` are among those, and the `free` ones
# among them.
prediction_source <- function(object, seed) {
  if (inherits(object, "radis_batch")) {
    abort("`object` must be one observation of the batch, as in `batch[[1]]`.")
  }
  if (is_prior(object)) {
    prior <- as_priors(object)
    space <- new_space(NULL, NULL, prior, max_free = Inf)
    return(list(
      draws = even_prior_draws(prior, seed), picks = seq_len(many_draws),
      inputs = space$names, parameters = space$names,
      free = space$names[space$free], ess = Inf, origin = fingerprint(prior)
    ))
  }
  if (!inherits(object, "radis")) {
    abort(
      "`object` must be a fit, or a prior from priors(), not ",
      describe(object), "."
    )
  }
  from <- weighted_draws(in_detail(check_fit(object)))
  rows <- with_seed(seed, {
    resampled_rows(from$w, many_draws)[sample.int(many_draws)]
  })
  rows <- match_rows(from$x, from$x)[rows]
  # A noise's parameters are in the fit's space, and not in its model's.
  space <- object$run$space %||% object$forward$space %||% object$space
  own <- intersect(space$names %||% colnames(from$x), colnames(from$x))
  list(
    draws = with_covariates(object, from$x[unique(rows), , drop = FALSE]),
    picks = match(rows, unique(rows)),
    inputs = c(own, colnames(object$forward$covariates)), parameters = own,
    free = intersect(own, colnames(from$x)[object$space$free %||% TRUE]),
    ess = equivalent_size(object), unreliable = !isTRUE(object$reliable),
    origin = fingerprint(from)
  )
}
