# Calls the functions that a user gave to noise_custom().

# A function that gives the `x` of point i. Its elements are only the noise's
# own parameters, as a function may use all of `x` for them. The forward model's
# go with it, and are found when they are asked for by name.
custom_unknowns <- function(x, parameters) {
  # A row of a matrix with one column would lose its name to a row name.
  rownames(x) <- NULL
  if (!is.null(parameters)) rownames(parameters) <- NULL
  n_own <- nrow(x)
  n_parameters <- NROW(parameters)
  function(i) {
    own <- x[min(i, n_own), ]
    if (n_parameters > 0L) {
      attr(own, "parameters") <- parameters[min(i, n_parameters), ]
      oldClass(own) <- c("radis_unknowns", "numeric")
    }
    own
  }
}

#' @export
`[[.radis_unknowns` <- function(x, i, ...) {
  if (is.character(i)) c(x, attr(x, "parameters"))[[i]] else c(x)[[i]]
}

#' @export
`[.radis_unknowns` <- function(x, i, ...) {
  by_name <- !missing(i) && is.character(i)
  if (by_name) c(x, attr(x, "parameters"))[i] else c(x)[i]
}

custom_log_likelihood <- function(noise, outputs, x, real, parameters) {
  n <- max(nrow(x), nrow(parameters))
  if (ncol(outputs) == 1L) outputs <- outputs[, rep(1L, n), drop = FALSE]
  fn <- noise$log_likelihood
  y <- noise$shape
  shape <- attributes(y)
  takes_x <- ncol(x) > 0L || !identical(length(formals(fn)), 2L)
  unknowns <- custom_unknowns(x, parameters)
  out <- rep(-Inf, ncol(outputs))
  left <- which(!is.na(colSums(observed_rows(noise, outputs))))
  # One handler serves many calls.
  while (length(left) > 0L) {
    failure <- tryCatch(
      for (i in left) {
        output <- outputs[, i]
        attributes(output) <- shape
        value <- if (takes_x) fn(y, output, unknowns(i)) else fn(y, output)
        out[i] <- one_number(value)
      },
      error = identity
    )
    if (is.null(failure)) break
    if (real) abort_custom(failure)
    left <- left[left > i]
  }
  out
}

one_number <- function(value) {
  if (length(value) != 1L || !(is.numeric(value) || is.na(value))) {
    stop("it must give one number, not ", describe(value))
  }
  value
}

abort_custom <- function(failure) {
  abort(
    "The `log_likelihood` of noise_custom() failed: ",
    conditionMessage(failure), ". Mend it, and pass `init = radis_last_run()` ",
    "to keep the model runs so far.",
    data = list(parent = failure)
  )
}

custom_simulate <- function(noise, outputs, x, parameters) {
  unknowns <- custom_unknowns(x, parameters)
  y <- vapply(seq_len(ncol(outputs)), function(i) {
    output <- in_shape(outputs[, i], noise$shape)
    new <- as_numbers(noise$simulate(output, unknowns(i)))
    if (!is.numeric(new) || length(new) != nrow(outputs)) {
      abort(
        "The `simulate` of noise_custom() must give ", nrow(outputs),
        " numbers, like `y`, not ", describe(new), "."
      )
    }
    as.double(new)
  }, numeric(nrow(outputs)))
  matrix(y, nrow(outputs))[noise$rows, , drop = FALSE]
}
