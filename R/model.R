# The user's model, and which arguments are its own.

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
