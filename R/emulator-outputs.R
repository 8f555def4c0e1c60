# The emulator of inversions, for outputs that have no noise to scale them.

# Steps of the search for its lengths.
tuning_steps <- 40L

# `u` is in the working coordinates of `space`, and `outputs` has a row for each
# of its rows. `left_out` is what the others foretell at each.
fit_outputs <- function(u, outputs, space, threads = 1L) {
  cpp_outputs_fit(
    auto_domain(space), apply(u, 2L, stats::median), scored_axes(space), u,
    t(outputs), tuning_steps, threads
  )
}

# Which working axes are the normal scores of a log-uniform prior.
scored_axes <- function(space) {
  maps <- Filter(function(map) {
    map$kind == "score" && map$block$family == "loguniform"
  }, space$maps)
  space$names[space$free] %in% unlist(lapply(maps, `[[`, "names"))
}

# A row for each row of `u`.
predict_outputs <- function(model, u) cpp_outputs_predict(model$emulator, u)
