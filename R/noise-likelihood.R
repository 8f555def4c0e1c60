# What a noise model from noise_over() computes. `outputs` has a column for each
# point, and `x` has the noise's parameters: one row, or a row for each point.

# What the core's class Noise reads. Only built-in families have this form.
noise_for_core <- function(noise) {
  settings <- noise$settings
  names(settings)[names(settings) == "sdlog"] <- "sd"
  linked <- in_series(noise)
  list(
    family = inner_family(noise), y = noise$y, settings = settings,
    root = if (!is.null(noise$root)) t(noise$root),
    before = if (linked) noise$before - 1L, gap = if (linked) noise$gap
  )
}

in_series <- function(noise) !all(noise$settings$phi$fixed %in% 0)

observed_rows <- function(noise, outputs) {
  if (length(noise$rows) == nrow(outputs)) {
    outputs
  } else {
    outputs[noise$rows, , drop = FALSE]
  }
}

# Long outputs are worked through in pieces of about this many numbers.
numbers_at_once <- 2.5e5

in_pieces <- function(n, each, compute) {
  size <- max(numbers_at_once %/% each, 1)
  if (n <= size) {
    return(compute(seq_len(n)))
  }
  unlist(lapply(seq(0, n - 1, size), function(first) {
    compute((first + 1):min(first + size, n))
  }))
}

# The log likelihood of each column. One column may serve many rows of `x`. An
# error in a custom function is passed on only at the model's `real` outputs.
# Such a function may also ask for the forward model's `parameters`, which have
# a row for each point.
noise_log_likelihood <- function(noise, outputs, x, real = FALSE,
                                 parameters = NULL) {
  out <- if (noise$family == "custom") {
    suppressWarnings(custom_log_likelihood(noise, outputs, x, real, parameters))
  } else {
    cpp_noise_log_likelihood(
      noise_for_core(noise), observed_rows(noise, outputs), x
    )
  }
  replace(out, !is.finite(out) | out <= zero_density_below, -Inf)
}

# The log likelihood of each value, in a row for each of `noise$rows`. If errors
# are correlated, a term is conditional on the values before it.
noise_log_terms <- function(noise, outputs, x) {
  if (noise$family == "custom") {
    abort(
      "noise_custom() gives one log likelihood for all the data, but this ",
      "needs one for each value. Use a built-in noise model."
    )
  }
  cpp_noise_log_terms(noise_for_core(noise), observed_rows(noise, outputs), x)
}
