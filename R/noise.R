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
#' * `noise_binomial()` counts the successes in `size` trials. The output is the
#'   probability of each.
#' * `noise_censored()` is for limits of detection. A value of `y` at or beyond
#'   a limit is known only to be so, and counts by the probability of that. So
#'   record "below 0.5" as 0.5 or anything less, and not as `NA`.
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
#'   column of a matrix, and steps over missing values. For `noise_t()` it is
#'   what is new in each error that has the t distribution.
#' @param group A label for each output, or `"column"` for the columns of a
#'   matrix `y`. Each group gets its own unknown `sd`, `relative`, `sdlog` or
#'   `size`, such as `sigma[prey]`. Such a setting may then also be a list, with
#'   a number or a prior for each group.
#' @param sdlog The standard deviation of `log(y)`.
#' @param df The degrees of freedom.
#' @param scale What multiplies the output, such as an exposure or the share of
#'   cases that are reported.
#' @param size For `noise_negbin()`, the dispersion, as in [stats::dnbinom()].
#'   For `noise_binomial()`, the known number of trials.
#' @param noise The noise before censoring: any built-in model with no `phi`.
#' @param lower,upper The limits, which are known. Like any setting, they may
#'   differ by output.
#' @param log_likelihood `function(y, output, x)`, giving one number. `y` and
#'   `output` have the shape of the data, with any `NA` left in, and `x` holds
#'   the parameters of `prior` by name. `x[["name"]]` and `x[names]` also reach
#'   the forward model's parameters and covariates. It should be quick, as it is
#'   called some hundreds of times for each model run.
#' @param prior From [priors()], for the noise's own parameters, if it has any.
#' @param simulate `function(output, x)`, giving one new data set. Without it
#'   there are no [new data or scaled residuals][fitted.radis_inversion], and no
#'   test for a misfit.
#' @return An object of class `"radis_noise"`.
#' @examples
#' noise_normal(sd = 0.005, relative = 0.02)
#' noise_normal(prior_lognormal(0, 1), phi = prior_uniform(0, 1))
#' noise_negbin(size = prior_loguniform(1, 100))
#' noise_binomial(size = c(20, 20, 18))
#' noise_censored(noise_lognormal(0.2), lower = 0.5)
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
noise_t <- function(sd = 0, df = 4, relative = 0, group = NULL, phi = 0) {
  new_noise("t", list(sd = sd, relative = relative, df = df, phi = phi), group)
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
noise_binomial <- function(size) {
  size <- check_known(if (!missing(size)) size, "size")
  odd <- is.infinite(size) | size < 0 | !is_whole(size)
  if (any(odd, na.rm = TRUE)) {
    abort("`size` must count the trials, not be ", size[which(odd)[1L]], ".")
  }
  noise <- new_noise("binomial", list())
  noise$settings$size <- round(size)
  noise
}

#' @rdname noise_models
#' @export
noise_censored <- function(noise, lower = -Inf, upper = Inf) {
  if (missing(noise)) noise <- NULL
  if (!inherits(noise, "radis_noise")) {
    abort(
      "`noise` must be a noise model, such as noise_normal(0.1), not ",
      describe(noise), "."
    )
  }
  if (noise$family == "censored") {
    abort("`noise` is censored already. Give both limits in one call.")
  }
  phi <- noise$settings$phi %||% 0
  if (noise$family == "custom" || !is.numeric(phi) || !all(phi %in% 0)) {
    abort(
      "Only a built-in `noise` with no `phi` can be censored. For any other, ",
      "write the censoring into noise_custom()."
    )
  }
  noise$settings$lower <- check_known(lower, "lower")
  noise$settings$upper <- check_known(upper, "upper")
  noise[c("family", "inner")] <- list("censored", noise$family)
  noise
}

# The family that makes the values, before any are censored.
inner_family <- function(noise) noise[["inner"]] %||% noise$family

is_whole <- function(x) abs(x - round(x)) <= 1e-7

check_known <- function(x, name) {
  if (is.data.frame(x)) x <- as.matrix(x)
  if (!is.numeric(x) || all(is.na(x))) {
    abort(
      "`", name, "` must be known: a number, or a value for each output, not ",
      describe(x), "."
    )
  }
  x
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

# priors() of one parameter stands for its prior, and a data frame for a matrix.
as_setting <- function(x) {
  if (inherits(x, "radis_priors") && length(x$blocks) == 1L) x <- x$blocks[[1L]]
  if (is.data.frame(x)) as.matrix(x) else x
}

check_setting <- function(x, name) {
  x <- as_setting(x)
  if (is_plain_list(x) && length(x) > 0L) {
    return(lapply(x, check_setting, name))
  }
  if (name == "sd" && is_raster(x)) x else check_setting_range(x, name)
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
    } else if (is_raster(value)) {
      "= a raster"
    } else {
      paste("=", length(value), "values")
    }
  }
  unset <- list(sd = 0, relative = 0, phi = 0, lower = -Inf, upper = Inf)
  used <- vapply(names(x$settings), function(name) {
    !identical(x$settings[[name]], unset[[name]])
  }, NA)
  settings <- x$settings[used]
  parts <- c(
    paste(names(settings), vapply(settings, show, "")), x$prior$names,
    if (!is.null(x$group)) "by group"
  )
  family <- paste(c(x$family, x[["inner"]]), collapse = " ")
  paste0(family, "(", toString(parts), ")")
}

#' @export
print.radis_noise <- function(x, ...) {
  cat("Noise: ", format(x), "\n", sep = "")
  invisible(x)
}
