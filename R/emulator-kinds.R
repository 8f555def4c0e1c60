#' Choose an emulator
#'
#' An emulator predicts the log density from *nodes*: points where the model
#' has run. Pass one of these to [radis()], [nn_ais()], [gp_ais()] or
#' [fit_emulator()].
#'
#' `emulator_nn()` gives the mean density at the `k` nearest nodes. Distance is
#' measured after scaling the axes: by the box in [nn_ais()], by the posterior's
#' covariance in [radis()], and by the nodes' standard deviations in
#' [fit_emulator()]. It assumes nothing, and takes millions of nodes, but it is
#' crude beyond a few dimensions.
#'
#' `emulator_gp()` is a Gaussian process. On the log scale its covariance adds a
#' quadratic and a smooth curve along each axis to a stationary kernel, whose
#' metric is a full matrix. All are fitted by marginal likelihood. Its noise
#' grows with depth below the best node, a classifier learns where the density
#' is zero, and the prediction falls beyond the nodes, so that its integral is
#' finite. On the density scale it is the paper's zero-mean process, cut off
#' at zero.
#'
#' With `kernel = "auto"`, [radis()] also trains a small neural network wherever
#' the process does poorly, and uses whichever predicts new runs better. Name a
#' kernel to keep to the process.
#'
#' @param k The number of neighbours.
#' @param kernel `"matern52"`, `"gaussian"`, or `"auto"` for whichever has the
#'   higher marginal likelihood.
#' @param scale Whether the process models the `"log"` density or the
#'   `"density"` itself.
#' @param noise The standard deviation of the noise term, or `NULL` to fit it.
#'   On the density scale it is relative to the largest value. Its square is the
#'   paper's \eqn{\zeta}.
#' @param max_nodes The most nodes in one process; past that, half are spread
#'   evenly and half are those it predicts worst. The default is 1,000, or in
#'   [radis()] 400 and 30 more for each parameter, in each region.
#' @return The emulator's settings, of class `"radis_emulator_kind"`.
#' @examples
#' x <- seq(-3, 3, length.out = 12)
#' smooth <- fit_emulator(emulator_gp(), x, dnorm(x, log = TRUE))
#' steps <- fit_emulator(emulator_nn(k = 2), x, dnorm(x, log = TRUE))
#' c(predict(smooth, 0.4), predict(steps, 0.4), dnorm(0.4, log = TRUE))
#' @export
emulator_nn <- function(k = 1) {
  new_part("emulator_kind", "nn", k = check_count(k, "k", max = 1000))
}

#' @rdname emulator_nn
#' @export
emulator_gp <- function(kernel = c("auto", "matern52", "gaussian"),
                        scale = c("log", "density"), noise = NULL,
                        max_nodes = NULL) {
  new_part(
    "emulator_kind", "gp",
    kernel = check_choice(kernel, "kernel", c("auto", "matern52", "gaussian")),
    scale = check_choice(scale, "scale", c("log", "density")),
    noise = if (is.null(noise)) NA else check_number(noise, "noise", min = 0),
    max_nodes = if (is.null(max_nodes)) {
      NA
    } else {
      check_count(max_nodes, "max_nodes", min = 10, max = 10000)
    }
  )
}

check_emulator <- function(emulator) {
  check_part(
    emulator, "emulator", "emulator_kind", "emulator_gp() or emulator_nn()"
  )
}
