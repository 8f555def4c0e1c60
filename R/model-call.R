# One call of the model, in this session or on a worker.

# A seed for each evaluation, from its place in the run. Cubing modulo this
# prime is one to one, so no two evaluations of a run share a stream.
evaluation_seeds <- function(seed, index) {
  prime <- 2147483579
  times <- function(a, b) {
    ((a * (b %/% 65536)) %% prime * 65536 + a * (b %% 65536)) %% prime
  }
  cube <- function(a) times(times(a, a), a)
  start <- cube((seed + 1234567891) %% prime)
  as.integer(cube((start + index) %% prime))
}

# Runs the model at the rows of `x`, and returns its raw result for each call.
# It stops early at an error, unless rejecting, and once `seconds` have passed.
# `deliver` gets the finished calls however it ends, even by Ctrl-C. Workers run
# this without radisr, so it may use base R only.
# nolint start: cyclocomp_linter. It cannot call helpers.
call_model <- function(model, x, seeds, reject, seconds, deliver = identity) {
  bound <- do.call(
    function(...) function(point) model$fn(point, ...), model$args,
    quote = TRUE
  )
  whole <- model$vectorized && !model$random
  n <- if (whole) 1L else nrow(x)
  results <- vector("list", n)
  done <- 0L
  started <- unclass(Sys.time())
  report <- function() {
    list(
      results = results[seq_len(done)], whole = whole,
      seconds = unclass(Sys.time()) - started,
      drew = whole && !identical(stream, globalenv()$.Random.seed)
    )
  }
  set.seed(seeds[1L], "Mersenne-Twister", "Inversion", "Rejection")
  stream <- globalenv()$.Random.seed
  on.exit(deliver(report()))
  # One handler serves many calls, as setting it up costs more than a cheap one.
  while (done < n) {
    failure <- tryCatch(
      for (i in (done + 1L):n) {
        if (i > 1L) set.seed(seeds[i])
        point <- if (whole) x else x[i, , drop = !model$vectorized]
        if (!model$vectorized) names(point) <- dimnames(x)[[2L]]
        value <- bound(point)
        results[i] <- list(value)
        done <- i
        if (is.list(value)) value <- value[["log_density"]]
        suspect <- !reject && is.atomic(value) && anyNA(value)
        if (suspect || unclass(Sys.time()) - started > seconds) break
      },
      error = identity
    )
    if (is.null(failure)) break
    done <- done + 1L
    results[[done]] <- failure
    if (!reject) break
  }
  report()
}
# nolint end
