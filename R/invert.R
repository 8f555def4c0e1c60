#' Calibrate or invert a costly forward model
#'
#' Finds the posterior of `x` and the evidence for data `y` that scatter about
#' `forward(x)`, for one observation or for [many][radis_batches]. It works from
#' the model's outputs, which are far smoother than their likelihood, so it
#' needs far fewer runs than [radis()]. The weights still come from the true
#' model.
#'
#' # One observation
#'
#' `y` is a vector, or a [table][radis_tables]: an ODE's times by states, or a
#' long table of several experiments. A matrix or data frame is one observation
#' if the model's output is a table too, or has as many values, and otherwise a
#' batch; the model's first runs decide, and are kept. Outputs and `sigma` are
#' matched to `y` by name and by keys, and outputs that `y` lacks are dropped.
#' So the result of `deSolve::ode()` can be returned as it is.
#'
#' The model may also return `list(output = , ...)`. The further elements are
#' derived quantities, as for [radis()]. A batch warns that it cannot keep them.
#'
#' A run fails if it gives an error, too few values, or a value that is not
#' finite where `y` has data. See `on_error`. An output that makes its data
#' impossible in all the first runs, as 0 does under [noise_lognormal()], is
#' named in a warning. If it has not changed after 32 runs or so, the fit stops,
#' with the runs kept.
#'
#' # Method
#'
#' Least-squares searches find the modes. An emulator of the outputs then
#' learns the whole posterior around them, with any ridges and plateaus that run
#' to the bounds. Draws from it are run, and weighed by the true model. They
#' give log Z, its standard error and the verdict, by the same rules as for
#' [radis()]. See `vignette("method")`.
#'
#' The method needs outputs that vary smoothly with the parameters, apart from
#' kinks and a solver's rounding. For a stochastic simulator use [radis()]. No
#' search can rule out a narrow mode that no start leads to; `search =
#' "thorough"` demands four times as many starts. At most 24 modes are followed.
#' Every output of every run is kept in the fit, at 8 bytes each. For a model
#' that runs outside R, see [radis_start()].
#'
#' @inheritParams radis
#' @param forward `function(x, ...)` of a named numeric vector, giving one
#'   observation's outputs. With `vectorized = TRUE` it takes a matrix with one
#'   point a row, and gives a matrix with one a row, or a list of their outputs.
#' @param y One observation: a vector, matrix or data frame, with `NA` for a
#'   gap. For [many observations][radis_batches]: a matrix or data frame with
#'   one a row. For [an image][radis_scenes]: an array of rows by columns by
#'   bands, or a terra `SpatRaster`.
#' @param sigma Normal noise: a standard deviation, one for each output, or a
#'   covariance matrix. Or a prior, such as `prior_lognormal(0, 1)`, for an
#'   unknown standard deviation, which becomes a last parameter named `sigma`.
#' @param noise The general form of `sigma`, from [noise_models], for counts,
#'   relative errors, autocorrelation or any likelihood. Give one of the two.
#' @param prior From [priors()]. The default is uniform within the bounds.
#' @param init Points to start from. Or earlier results with the same `forward`:
#'   a fit, a batch, [radis_last_run()], or a list of them. Their runs are used
#'   again under any data, noise or prior. If the model's code reads a file or
#'   starts a program, one run is repeated to show that it has not changed.
#' @param max_evals A cap on the model runs. The default is that of [radis()],
#'   with 150 more for each observation of a batch, and at most 3,000 for a
#'   scene.
#' @param tol An observation is finished when it is reliable and the standard
#'   error of its log Z is below this. `0` spends the whole budget.
#' @param emulator For many observations: from [emulator_gp()], whose `kernel`
#'   and `max_nodes` (1,200 by default) apply, or from [emulator_nn()], which
#'   suits only broad posteriors in few dimensions. For one observation only
#'   `max_nodes` applies, to each Gaussian process, and is 500 by default.
#' @param approximate `TRUE` is for a *scene*, an image too large for runs at
#'   each pixel: the posteriors come from the emulator alone, which a sample of
#'   pixels checks. See [radis_scenes].
#' @param covariates Known inputs that differ by observation: a data frame with
#'   a row for each, a raster, or names of columns of `y`. They follow the
#'   parameters in the `x` that `forward` gets.
#' @param keys The columns that identify a row of `y`, such as `c("id", "day")`.
#'   By default they are found; see [radis_tables].
#' @param each A column of a long `y`. Each of its values gets its own fit, in a
#'   batch named by them.
#' @return For one observation, a fit as from [radis()], of the classes
#'   `"radis_calibration"` and `"radis_inversion"` too. It also has:
#'
#'   * `map`, the posterior mode;
#'   * `chi_square`, the sum of the squared residuals there in units of the
#'     noise. For noise that is not normal, it is the log likelihood put on that
#'     scale by simulation;
#'   * `misfit`, which is `TRUE` if the noise gives so large a `chi_square` less
#'     than once in a thousand times, so that no parameters explain the data. It
#'     adds a note, and does not change `reliable`. It is `NA` for a custom
#'     noise with no `simulate`, or before any mode is found;
#'   * `keys`, the columns of a table `y` that are not data, and `matched`, the
#'     printed line that says how it was paired with the output;
#'   * `cv_error`, the forward emulator's typical error at unseen runs around
#'     the posterior, in the units of `y`. Far from there it is only rough.
#'
#'   Its `stop_reason` is `"stalled"` if more runs could not help, as when data
#'   with no noise are fitted exactly.
#'
#'   Many observations give a [`"radis_batch"`][radis_batch].
#' @seealso [fitted.radis_inversion()], [plot.radis_inversion()],
#'   [predict.radis_inversion()], `vignette("ode-models")`,
#'   `vignette("inversion")`.
#' @examples
#' treated <- subset(Puromycin, state == "treated")
#' rate <- function(x) x[["top"]] * treated$conc / (x[["half"]] + treated$conc)
#' prior <- priors(top = prior_uniform(0, 500), half = prior_uniform(0, 1))
#' fit <- radis_invert(
#'   rate, treated$rate, prior_lognormal(log(10), 1),
#'   prior = prior, seed = 1
#' )
#' fit
#'
#' # Another noise model uses the same runs.
#' relative <- radis_invert(
#'   rate, treated$rate,
#'   noise = noise_lognormal(prior_lognormal(log(0.1), 1)),
#'   prior = prior, init = fit, seed = 1
#' )
#' relative$log_z - fit$log_z
#' @export
radis_invert <- function(forward, y, sigma, lower, upper, ..., prior = NULL,
                         max_evals = NULL, init = NULL, periodic = NULL,
                         tol = 0.02, max_time = Inf, batch_size = NULL,
                         emulator = emulator_gp(), approximate = FALSE,
                         vectorized = FALSE, on_error = c("stop", "reject"),
                         workers = NULL, threads = NULL, checkpoint = NULL,
                         seed = NULL, progress = interactive(),
                         search = "standard", min_ess = NULL,
                         eval_timeout = NULL, noise = NULL, covariates = NULL,
                         keys = NULL, each = NULL) {
  args <- exact_arguments(c("forward", "y", "sigma", "lower", "upper"))
  args <- c(args, models_own(forward))
  call <- mget(setdiff(names(formals()), "..."))
  call$args <- args
  check_noise_given(sigma, noise)
  check_flag(approximate, "approximate")
  invert(call)
}

check_noise_given <- function(sigma, noise) {
  if (is.null(sigma) == is.null(noise)) {
    abort("Give one of `sigma` and `noise`, such as `sigma = 0.1`.")
  }
  if (!is.null(noise) && !inherits(noise, "radis_noise")) {
    abort(
      "`noise` must be a noise model, such as noise_poisson(), not ",
      describe(noise), "."
    )
  }
}

inversion_space <- function(lower, upper, prior, periodic) {
  if (is.null(prior)) {
    box <- check_box(lower, upper, NULL)
    if (!all(is.finite(unlist(box)))) {
      abort("A uniform prior needs finite `lower` and `upper`. Give a `prior`.")
    }
    prior <- priors(Map(function(lower, upper) {
      if (lower == upper) lower else prior_uniform(lower, upper)
    }, box$lower, box$upper))
    lower <- upper <- NULL
  }
  new_space(lower, upper, prior, periodic, transform = TRUE)
}
