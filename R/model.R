# The user's model, and which arguments are its own.

#' Writing a model
#'
#' How a model may take its parameters, what it may return, and the notes that
#' point out its likely slips. This holds for every sampler in the package.
#'
#' @section Arguments:
#' A model takes one named vector, as in `function(x) ... x[["sd"]] ...`, or has
#' an argument for each parameter, as for [stats4::mle()]. It is then called by
#' name, and may leave out fixed parameters. Its data can follow through `...`.
#'
#' A vector parameter comes from [priors()], or from bounds such as
#' `lower = list(b = c(0, 0, 0), sd = 0)`. By name it arrives as one vector, and
#' otherwise as the elements `b[1]`, `b[2]` and so on. With `vectorized = TRUE`,
#' a named argument is a vector with a value for each point, or for a vector
#' parameter a matrix with a row for each.
#'
#' A model gets one vector whatever its arguments are called if there is only
#' one parameter or vector, or if its code picks parameters out of its first
#' argument, as in `x[2]`.
#'
#' @section Derived quantities:
#' In place of its log density, a model may return `list(log_density = , ...)`
#' with further named numbers, vectors or matrices. A vectorised model gives
#' each with a value or a row for each point. `fit$derived` then has a row for
#' each row of `fit$draws`, with `NA` where the model left a quantity out or
#' did not run. They cost no further run, and appear in `summary()`, `plot()`,
#' `confint()` and the [draws for other packages][radis_interop].
#'
#' @section Notes:
#' `fit$notes` holds signs that the fit may not be the one you meant.
#' They come from the runs already made, are printed with the fit, and do not
#' change `fit$reliable`.
#'
#' | Sign | Likely slip |
#' |---|---|
#' | The posterior sits in a corner | A negative log likelihood, or a loss |
#' | The values are never low, and have no peak | The same |
#' | The posterior is the prior | No log; `na.rm = TRUE` hides a misspelt name |
#' | The values level off at 0 | No log |
#' | A parameter has no effect | It is misspelt or unused |
#' | The data fix only a combination, such as `a * b` | Too many parameters |
#' | Mass is piled at a bound | The bound cuts the posterior off |
#' | No parameters explain the data | Other units; too small a noise |
#'
#' No note is no proof. Mass at 0, at an upper bound of 1 or at a lower bound of
#' -1 gets none, as these are often natural limits. A parameter with no effect
#' is found only if the runs pin down the effect of all the others, which takes
#' few parameters or a nearly normal likelihood. A combination is found if it is
#' a sum or a product of powers.
#'
#' @examples
#' line <- function(b, sd) {
#'   mean <- b[1] + b[2] * cars$speed
#'   list(
#'     log_density = sum(dnorm(cars$dist, mean, sd, log = TRUE)),
#'     at_30 = b[1] + b[2] * 30
#'   )
#' }
#' # The upper bound on sd is too low, and a note says so
#' prior <- priors(
#'   b = rep(list(prior_normal(0, 20)), 2), sd = prior_uniform(1, 14)
#' )
#' radis(line, prior = prior, seed = 1)
#' @name radis_models
NULL

# `n_outputs` is the length of a forward model's result, or NULL for a log
# density.
new_model <- function(fn, args = list(), vectorized = FALSE,
                      arg = "log_density", n_outputs = NULL) {
  check_function(fn, arg)
  check_model_arguments(fn, names(args), arg)
  list(
    fn = fn, args = args, vectorized = check_flag(vectorized, "vectorized"),
    arg = arg, n_outputs = n_outputs
  )
}

# A misspelt option lands in `...`, and would fail every model run.
check_model_arguments <- function(fn, given, arg) {
  accepted <- names(formals(fn))
  if (is.primitive(fn) || "..." %in% accepted) {
    return(invisible())
  }
  if (length(accepted) == 0L) {
    abort("`", arg, "` must take the parameters as its first argument.")
  }
  given <- given[nzchar(given)]
  unknown <- given[is.na(pmatch(given, accepted))]
  if (length(unknown) > 0L) {
    abort(
      "`", unknown[1], "` is neither an option of the sampler nor an argument ",
      "of `", arg, "`. Check its spelling."
    )
  }
}

# R gives a model's argument such as `u` or `log` to the caller's `upper` or
# `log_density`, because those come before `...`. This matches the caller's
# `leading` arguments again by their full names, resets them in its frame (to
# NULL where omitted), and returns the arguments for the model.
exact_arguments <- function(leading) {
  frame <- parent.frame()
  call <- match.call(
    function(...) NULL, sys.call(sys.parent()),
    envir = parent.frame(2L)
  )
  given <- setdiff(names(call), "")
  supplied <- function(name) !eval(call("missing", as.name(name)), frame)
  values <- lapply(stats::setNames(nm = leading), function(name) {
    if (supplied(name)) frame[[name]]
  })
  dots <- eval(quote(list(...)), frame)
  tags <- names(dots) %||% character(length(dots))
  open <- setdiff(leading, given)
  short <- setdiff(given, c(tags, names(formals(sys.function(sys.parent())))))
  taken <- open[pmatch(short, open)]
  loose <- unname(c(values[setdiff(open, taken)], dots[tags == ""]))
  model <- Find(is.function, c(values[intersect(leading[1], given)], loose))
  mine <- short %in% names(if (!is.null(model)) formals(model))
  mine <- mine | length(loose) >= length(open)
  if (any(mine)) {
    returned <- stats::setNames(values[taken[mine]], short[mine])
    open <- setdiff(open, taken[!mine])
    values[open] <- loose[seq_along(open)]
    dots <- c(loose[-seq_along(open)], returned, dots[tags != ""])
  }
  list2env(values, frame)
  dots
}

# Options that are newer than the first release. A program may have passed such
# a name through `...` to its model.
later_options <- c(
  "search", "min_ess", "eval_timeout", "noise", "covariates", "keys", "each"
)

# Those of the caller's later options that were given and are also arguments of
# the model. They go to the model, and the caller's own return to their
# defaults.
models_own <- function(fn) {
  frame <- parent.frame()
  defaults <- formals(sys.function(sys.parent()))
  shared <- intersect(later_options, names(defaults))
  shared <- intersect(shared, if (is.function(fn)) names(formals(fn))[-1L])
  given <- Filter(function(name) {
    !eval(call("missing", as.name(name)), frame)
  }, shared)
  values <- mget(as.character(given), frame)
  list2env(lapply(defaults[given], eval, frame), frame)
  values
}
