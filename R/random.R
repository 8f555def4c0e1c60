# R's random state, kind included, as a function that puts it back.
save_rng <- function() {
  state <- globalenv()$.Random.seed
  kind <- RNGkind()
  function() {
    if (is.null(state)) {
      suppressWarnings(RNGkind(kind[1], kind[2], kind[3]))
      rm(".Random.seed", envir = globalenv())
    } else {
      set_rng(state)
      # R reads the kind from the state only when asked.
      RNGkind()
    }
  }
}

set_rng <- function(state) {
  global <- globalenv()
  global[[".Random.seed"]] <- state
}

# Evaluates `code` under a seed and leaves the caller's random state alone.
# With no seed, it uses the caller's state.
with_seed <- function(seed, code) {
  if (!is.null(seed)) {
    seed <- check_seed(seed)
    restore <- save_rng()
    on.exit(restore())
    set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection")
  }
  code
}

# With no seed, one is drawn, so that set.seed() fixes the run.
check_seed <- function(seed) {
  if (is.null(seed)) {
    return(sample.int(.Machine$integer.max, 1L))
  }
  check_count(seed, "seed", min = -.Machine$integer.max)
}
