# The sampler of radis_predict(). It runs `f` at a design, and then at the draws
# of its source in their order. So each batch is a fair check of the emulator of
# those before, and if every check fails, the runs are themselves a sample.

predicting <- list(
  # An error of this many standard deviations moves a quantile by less.
  error = 0.05,
  # A check has this many runs, or the least if the budget has no more.
  check = 30L, least_check = 15L,
  # It has this many more from the share of the draws that is least certain.
  uncertain = 6L, uncertain_share = 0.05,
  # An error that falls by more than half in a round may be luck, and is not
  # believed unless it is this many times smaller than it need be.
  fall = 0.5, beyond_luck = 10,
  # A batch adds this share to the runs, so that few are spent beyond the need.
  growth = 0.25,
  # The emulator's cost grows with the cube of its runs.
  most_nodes = 1000L,
  # The 5% point of this many true runs is within 0.1 standard deviations, all
  # but three times in a thousand. The default budget allows for them.
  true_runs = 4000L, max_evals = 5000L,
  # If this many runs have all failed, `f` works for too few draws to matter.
  hopeless = 100L,
  # Draws enough to find the edge of a source, and the spread of an output.
  survey = 2000L
)

predict_sampler <- function(source, noise) {
  structure(
    list(source = source, noise = noise, ran = integer(), outputs = NULL),
    class = "predict_sampler"
  )
}

#' @export
sampler_design.predict_sampler <- function(sampler) 2L

#' @export
sampler_ledger.predict_sampler <- function(sampler) {
  keep_fields(sampler, c("source", "noise", "ran", "outputs", "asked"))
}

# Without its checks, it makes a new one.
#' @export
sampler_rebuild.predict_sampler <- function(sampler, run) sampler

#' @export
sampler_ask.predict_sampler <- function(sampler, control) {
  source <- sampler$source
  left <- control$max_evals - control$n_evals
  n <- length(sampler$ran)
  wanted <- setdiff(source$picks[seq_len(predicting$true_runs)], sampler$ran)
  done <- length(wanted) == 0L || passes_check(sampler, predicting$check) ||
    (n >= predicting$hopeless && length(good_rows(sampler)) == 0L)
  sampler$stop_reason <- if (done) "tol" else "max_evals"
  size <- max(control$batch_size, predicting$check, predicting$growth * n)
  open <- !done && left > 0L
  sampler$uncertain <- if (open && !is.null(sampler$emulator)) {
    utils::head(uncertain_rows(sampler, control$threads), left %/% 4L)
  }
  sampler$asked <- if (open && n == 0L) {
    first_design(source, left)
  } else if (open) {
    fair <- utils::head(wanted, min(size, left - length(sampler$uncertain)))
    sampler$uncertain <- setdiff(sampler$uncertain, fair)
    c(fair, sampler$uncertain)
  }
  sampler$points <- unname(
    source$draws[sampler$asked, source$inputs, drop = FALSE]
  )
  sampler
}

#' @export
sampler_tell.predict_sampler <- function(sampler, points, values, control) {
  test <- function(at, ...) {
    held_out(sampler, sampler$asked[at], values[at, , drop = FALSE], ...)
  }
  fair <- !sampler$asked %in% sampler$uncertain
  sampler$holdout <- test(fair, predicting$check, sampler$holdout)
  sampler$hard_test <- test(!fair)
  # Before the first good run, a failed one has no width.
  earlier <- matrix(
    sampler$outputs %||% NA_real_, length(sampler$ran), ncol(values)
  )
  sampler$outputs <- rbind(earlier, values)
  sampler$ran <- c(sampler$ran, sampler$asked)
  sampler$asked <- NULL
  sampler$emulator <- emulator_of_runs(sampler, control$threads)
  sampler$error <- emulator_errors(sampler)
  sampler$waits_for <- if (is.null(sampler$emulator)) "true draws"
  sampler
}
