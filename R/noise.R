#' Noise models
#'
#' How the data scatter about a forward model's output, for the `noise` of
#' [radis_invert()].
#'
#' A setting is a number, a value for each output, or a prior. For a matrix `y`
#' it may also be a matrix of the same shape, or a value for each column. Names
#' are matched to those of `y`. A setting with a prior is unknown: it becomes
#' one of the fit's last parameters, which `forward` does not see and which cost
#' no model runs. An unknown `sd` or `sdlog` is named `sigma`, and the others
#' keep their names.
#'
#' * `noise_normal()` has the standard deviation `sd + relative * abs(output)`.
#' * `noise_lognormal()` makes `log(y)` normal about `log(output)`.
#' * `noise_t()` adds `sd + relative * abs(output)` times a Student t.
#' * `noise_poisson()` gives counts with the mean `m = scale * output`.
#' * `noise_negbin()` gives them the variance `m + m^2 / size`.
#' * `noise_custom()` takes any likelihood.
#'
#' Every likelihood is a normalised density of `y` itself, so the evidence of
#' two families for continuous data, or of two for counts, can be compared.
#'
#' @param sd,relative The absolute part of the error's scale, and the part that
#'   is proportional to the output.
#' @param phi The correlation of each standardised error with the one before it,
#'   between -1 and 1. The series is stationary, so `sd` is that of the errors
#'   and not of their innovations. It runs through each group, and down each
#'   column of a matrix, and steps over missing values.
#' @param group A label for each output, or `"column"` for the columns of a
#'   matrix `y`. Each group gets its own unknown `sd`, `relative`, `sdlog` or
#'   `size`, such as `sigma[prey]`. Such a setting may then also be a list, with
#'   a number or a prior for each group.
#' @param sdlog The standard deviation of `log(y)`.
#' @param df The degrees of freedom.
#' @param scale What multiplies the output, such as an exposure or the share of
#'   cases that are reported.
#' @param size The dispersion, as in [stats::dnbinom()].
#' @param log_likelihood `function(y, output, x)`, giving one number. `y` and
#'   `output` have the shape of the data, with any `NA` left in, and `x` holds
#'   the parameters of `prior` by name. It should be quick, as it is called some
#'   hundreds of times for each model run.
#' @param prior From [priors()], for the noise's own parameters, if it has any.
#' @param simulate `function(output, x)`, giving one new data set. Only
#'   [simulate()][fitted.radis_inversion] and predictive bands need it.
#' @return An object of class `"radis_noise"`.
#' @examples
#' noise_normal(sd = 0.005, relative = 0.02)
#' noise_normal(prior_lognormal(0, 1), phi = prior_uniform(0, 1))
#' noise_negbin(size = prior_loguniform(1, 100))
#' noise_custom(
#'   function(y, output, x) sum(dlogis(y, output, x[["b"]], log = TRUE)),
#'   priors(b = prior_exponential(1))
#' )
#' @name noise_models
NULL

#' @rdname noise_models
#' @export
noise_normal <- function(sd = 0, relative = 0, phi = 0, group = NULL) {
  new_noise("normal", list(sd = sd, relative = relative, phi = phi), group)
}

#' @rdname noise_models
#' @export
noise_lognormal <- function(sdlog, phi = 0, group = NULL) {
  if (missing(sdlog)) sdlog <- NULL
  new_noise("lognormal", list(sdlog = sdlog, phi = phi), group)
}

#' @rdname noise_models
#' @export
noise_t <- function(sd = 0, df = 4, relative = 0, group = NULL) {
  new_noise("t", list(sd = sd, relative = relative, df = df), group)
}

#' @rdname noise_models
#' @export
noise_poisson <- function(scale = 1) new_noise("poisson", list(scale = scale))

#' @rdname noise_models
#' @export
noise_negbin <- function(size, scale = 1, group = NULL) {
  if (missing(size)) size <- NULL
  new_noise("negbin", list(size = size, scale = scale), group)
}

#' @rdname noise_models
#' @export
noise_custom <- function(log_likelihood, prior = NULL, simulate = NULL) {
  check_function(log_likelihood, "log_likelihood")
  takes <- names(formals(args(log_likelihood)))
  if (length(takes) < 3L - is.null(prior) && !"..." %in% takes) {
    abort("`log_likelihood` must take three arguments: `y`, `output` and `x`.")
  }
  if (!is.null(simulate)) check_function(simulate, "simulate")
  if (!is.null(prior) && !inherits(prior, "radis_priors")) {
    abort(
      "The `prior` of noise_custom() must come from priors(), as in ",
      "priors(sigma = prior_lognormal(0, 1)), not be ", describe(prior), "."
    )
  }
  noise <- new_noise("custom", list())
  noise$log_likelihood <- log_likelihood
  noise$prior <- prior
  noise$simulate <- simulate
  noise
}

new_noise <- function(family, settings, group = NULL) {
  settings[] <- Map(check_setting, settings, names(settings))
  if (!is.null(group) && (!is.atomic(group) || anyNA(group))) {
    abort(
      "`group` must be a label for each output, with no NA, or \"column\", ",
      "not ", describe(group), "."
    )
  }
  is_zero <- function(x) is.numeric(x) && all(x == 0, na.rm = TRUE)
  if (is_zero(settings[["sd"]]) && is_zero(settings[["relative"]])) {
    abort("Give a positive `sd` or `relative`, or a prior for one of them.")
  }
  structure(
    list(family = family, settings = settings, group = group),
    class = "radis_noise"
  )
}

check_setting <- function(x, name) {
  if (inherits(x, "radis_priors") && length(x$blocks) == 1L) x <- x$blocks[[1L]]
  if (is.data.frame(x)) x <- as.matrix(x)
  if (identical(class(x), "list") && length(x) > 0L) {
    return(lapply(x, check_setting, name))
  }
  check_setting_range(x, name)
}

check_setting_range <- function(x, name) {
  limits <- if (name == "phi") c(-1, 1) else c(0, Inf)
  wanted <- if (name == "phi") "values between -1 and 1" else "positive values"
  if (inherits(x, "radis_prior")) {
    if (is_joint(x) || any(x$lower < limits[1L], x$upper > limits[2L])) {
      abort(
        "A prior for `", name, "` must spread over ", wanted, " only. Give it ",
        "bounds, or use another family."
      )
    }
    return(x)
  }
  if (!is.numeric(x) || all(is.na(x))) {
    abort(
      "`", name, "` must be a number, a value for each output or a prior, ",
      "not ", describe(x), "."
    )
  }
  allowed <- (x > limits[1L] & x < limits[2L]) |
    (x == 0 & name %in% c("sd", "relative"))
  if (!all(allowed, na.rm = TRUE)) {
    abort(
      "`", name, "` must hold finite, ", wanted, ", not ",
      x[which(!allowed)[1L]], "."
    )
  }
  x
}

#' @export
format.radis_noise <- function(x, ...) {
  show <- function(value) {
    if (inherits(value, "radis_prior")) {
      paste("~", format(value))
    } else if (is.numeric(value) && length(value) == 1L) {
      paste("=", format(value, digits = 4))
    } else {
      paste("=", length(value), "values")
    }
  }
  settings <- Filter(function(value) !identical(value, 0), x$settings)
  parts <- c(
    paste(names(settings), vapply(settings, show, "")), x$prior$names,
    if (!is.null(x$group)) "by group"
  )
  paste0(x$family, "(", toString(parts), ")")
}

#' @export
print.radis_noise <- function(x, ...) {
  cat("Noise: ", format(x), "\n", sep = "")
  invisible(x)
}
