#' Invert a costly forward model, for one observation or a whole image
#'
#' Finds the posterior of `x` in `y = forward(x) + noise`, for Gaussian noise.
#' It emulates the forward model itself, so a run made for one observation
#' serves all the others. The weights still come from the true model.
#'
#' The model first runs on a design over the prior. Each problem then finds its
#' modes on the emulator, starting from the runs whose outputs are most like its
#' observation, and has the model run there until the emulator is right. Last,
#' it draws from the emulated posterior and weighs the draws by the true one.
#' Problems that are still poor get the further runs.
#'
#' One observation ends with about 400 effective draws. If its forward model is
#' too rough or too wild to emulate, the sampler of [radis()] takes over, with
#' the runs so far. Each observation of a batch ends with a few dozen draws,
#' whose weights are tilted to use the emulator's knowledge of the means and
#' variances; for fine quantiles, invert it alone with the batch as `init`.
#'
#' Runs are stored as scores on at most 200 orthonormal components, to within
#' 0.03 noise levels or a ten-thousandth of the outputs' spread. The likelihood
#' of a weighted draw is computed from its whole output.
#'
#' @inheritParams radis
#' @param forward `function(x, ...)` of a named numeric vector, giving a vector
#'   as long as one observation. With `vectorized = TRUE` it takes and gives a
#'   matrix, one point a row.
#' @param y A vector, or a matrix or data frame with one observation a row. An
#'   `NA` is a missing band, which is left out of the likelihood. A row with no
#'   data gives `NA`.
#' @param sigma The noise: a standard deviation, one for each band, or a
#'   covariance matrix. Or a prior, such as `prior_lognormal(0, 1)`, for an
#'   unknown standard deviation, which becomes a last parameter named `sigma`.
#' @param noise The general form of `sigma`, from [noise_models]. Give one of
#'   them.
#' @param covariates A data frame with a row for each observation.
#' @param prior From [priors()]. The default is uniform within the bounds.
#' @param init Points to run first. Or an earlier result with the same
#'   `forward`, whose runs are then used again at no cost.
#' @param max_evals A cap on the model runs of all the problems together. The
#'   default is that of [radis()], and 150 more for each row of a matrix.
#' @param tol A problem is finished when it is reliable and the standard error
#'   of its log Z is below this. `0` spends the whole budget.
#' @param emulator From [emulator_gp()], whose `kernel` and `max_nodes` (1,200
#'   by default) apply, or from [emulator_nn()], which suits only broad
#'   posteriors in few dimensions.
#' @param approximate `TRUE` takes the posteriors from the emulator alone, for
#'   an image too large for weights from the model. It then needs only a few
#'   thousand runs. The results are marked `approximate`, have no standard
#'   errors, and are never `reliable`.
#' @return For a vector `y`, a fit as from [radis()], of class
#'   `"radis_inversion"` too. It also has `map`, the posterior mode, and
#'   `cv_error`, the forward emulator's root mean square leave-one-out error
#'   over the design, in the units of `y`.
#'
#'   Otherwise a `"radis_batch"`. It has the matrices `map`, `mean` and `sd`,
#'   the vectors `log_z`, `log_z_se`, `reliable` and `approximate`, the total
#'   `n_evals`, and `cv_error`. `batch[[i]]` is one problem's fit.
#' @seealso [predict.radis_inversion()], [plot.radis_batch()],
#'   `vignette("inversion")`.
#' @examples
#' times <- seq(0, 5, length.out = 30)
#' decay <- function(x) x[["size"]] * exp(-x[["rate"]] * times)
#' set.seed(1)
#' y <- t(sapply(1:6, function(size) {
#'   decay(c(size = size, rate = 0.8)) + rnorm(30, 0, 0.1)
#' }))
#' batch <- radis_invert(decay, y, 0.1, c(size = 0, rate = 0), c(10, 3))
#' batch$map
#' summary(batch[[2]])
#' @export
radis_invert <- function(forward, y, sigma, lower, upper, ..., prior = NULL,
                         max_evals = NULL, init = NULL, periodic = NULL,
                         tol = 0.02, max_time = Inf, batch_size = NULL,
                         emulator = emulator_gp(), approximate = FALSE,
                         vectorized = FALSE, on_error = c("stop", "reject"),
                         workers = NULL, threads = NULL, checkpoint = NULL,
                         seed = NULL, progress = interactive(),
                         search = "standard", min_ess = NULL,
                         eval_timeout = NULL, noise = NULL, covariates = NULL) {
  args <- exact_arguments(c("forward", "y", "sigma", "lower", "upper"))
  args <- c(args, models_own(forward))
  call <- mget(setdiff(names(formals()), "..."))
  call$args <- args
  if (is.null(sigma) == is.null(noise)) {
    abort("Give one of `sigma` and `noise`, such as `sigma = 0.1`.")
  }
  if (!is.null(noise) && !inherits(noise, "radis_noise")) {
    abort(
      "`noise` must be a noise model, such as noise_poisson(), not ",
      describe(noise), "."
    )
  }
  invert_many(call)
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

# The same space, with a last axis for an unknown noise level. That axis is the
# level's log even between finite bounds, which it may fill little of.
with_noise_level <- function(space, noise) {
  if (is.null(noise$prior)) {
    return(space)
  }
  if ("sigma" %in% space$names) {
    abort("A parameter named `sigma` clashes with the noise level. Rename it.")
  }
  level <- new_space(NULL, NULL, priors(sigma = noise$prior), transform = TRUE)
  if (is.finite(level$upper)) {
    top <- log(level$user_upper[[1L]])
    bottom <- log(max(level$user_lower[[1L]], exp(top - 28)))
    level[
      c("centre", "scale", "side", "origin")
    ] <- list(bottom, top - bottom, 1, 0)
  }
  joined <- Map(c, space, level[names(space)])
  joined$prior <- space$prior
  joined$prior[c("names", "blocks")] <- list(
    joined$names, c(space$prior$blocks, level$prior$blocks)
  )
  joined
}
