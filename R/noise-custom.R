# Calls the functions that a user gave to noise_custom().

custom_log_likelihood <- function(noise, outputs, x, real) {
  if (ncol(outputs) < nrow(x)) {
    outputs <- outputs[, rep(1L, nrow(x)), drop = FALSE]
  }
  fn <- noise$log_likelihood
  y <- noise$shape
  shape <- attributes(y)
  takes_x <- ncol(x) > 0L || !identical(length(formals(fn)), 2L)
  own <- stats::setNames(x[1L, ], colnames(x))
  out <- rep(-Inf, ncol(outputs))
  left <- which(!is.na(colSums(observed_rows(noise, outputs))))
  # One handler serves many calls.
  while (length(left) > 0L) {
    failure <- tryCatch(
      for (i in left) {
        output <- outputs[, i]
        attributes(output) <- shape
        if (nrow(x) > 1L) own[] <- x[i, ]
        value <- if (takes_x) fn(y, output, own) else fn(y, output)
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

custom_simulate <- function(noise, outputs, x) {
  y <- vapply(seq_len(ncol(outputs)), function(i) {
    own <- stats::setNames(x[min(i, nrow(x)), ], colnames(x))
    new <- as_numbers(noise$simulate(in_shape(outputs[, i], noise$shape), own))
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
