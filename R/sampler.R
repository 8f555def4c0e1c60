# A sampler is plain data with a class. It chooses points and learns from their
# values, in the working coordinates of a space, and never runs the model.
#
# `control` holds max_evals, n_evals (the points told so far), tol, batch_size,
# threads and seed. Every random choice must derive from that seed and from the
# sampler's own state: a checkpoint relies on it.

# The sampler, with the next batch in `$points`, or with no points and a
# `$stop_reason`. Asking again with a larger budget continues.
sampler_ask <- function(sampler, control) UseMethod("sampler_ask")

# The sampler after a whole batch. `values` is the log target, with the prior
# and the Jacobian; for a forward model, a matrix of outputs with a row of NA
# for a rejected point.
sampler_tell <- function(sampler, points, values, control) {
  UseMethod("sampler_tell")
}

# What the user gets, even with a batch asked and not told: see new_fit().
sampler_fit <- function(sampler, run) UseMethod("sampler_fit")

# The methods below let a stored run outlive its sampler; see R/ledger.R.

# A number to raise whenever the working state changes its layout or meaning.
sampler_design <- function(sampler) UseMethod("sampler_design")

# The sampler with only its part of the ledger.
sampler_ledger <- function(sampler) UseMethod("sampler_ledger")

# The whole sampler, from its ledger. It must accept the values of the run's
# pending batch, though it would not have asked for those points itself.
sampler_rebuild <- function(sampler, run) UseMethod("sampler_rebuild")

# The sampler of a format-1 run, with its ledger in today's fields.
sampler_from_format_1 <- function(sampler, run) {
  UseMethod("sampler_from_format_1")
}

#' @export
sampler_from_format_1.default <- function(sampler, run) sampler
