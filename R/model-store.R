# A function drags its whole environment into any file that holds it. What a run
# stores is a copy whose environments have only the variables that are read.

# The model as a run stores it. Within this session the original stays at hand,
# since the user may yet mend a variable that it reads.
stored_model <- function(model) {
  parts <- c("fn", "args", "globals")
  stored <- model[setdiff(names(model), c("pointers", "live"))]
  stored[parts] <- pruned(model[parts], explore(model[c("fn", "args")]))
  if (!identical(stored[parts], model[parts])) {
    live <- stored$live <- new.env(parent = emptyenv())
    live$original <- cpp_weak_reference(live, model)
  }
  stored
}

live_model <- function(model) {
  cpp_weak_value(model[["live"]]$original) %||% model
}

# `x` with each of the user's functions given its own copy of the variables that
# it reads, global ones included. The fingerprint stays the same.
self_contained <- function(x) {
  found <- explore(x)
  if (length(found$seen) == 0L) {
    return(x)
  }
  globals <- found$globals[setdiff(names(found$globals), found$state)]
  top <- if (length(globals) > 0L) new.env(parent = globalenv())
  copy <- pruned(list(x, globals), found, top %||% globalenv())
  if (!is.null(top)) list2env(copy[[2L]], top)
  copy[[1L]]
}

# `found` is from explore(). `top` takes the global environment's place. Data
# are shared with the original, not copied.
pruned <- function(x, found, top = globalenv()) {
  found$top <- top
  found$copies <- list()
  prune(x, found)
}

prune <- function(x, found) {
  if (any(isS4(x), is.primitive(x), is.null(x))) {
    return(x)
  }
  if (is.environment(x)) {
    return(if (identical(x, globalenv())) x else prune_environment(x, found))
  }
  if (!is.null(environment(x))) {
    home <- prune_environment(environment(x), found)
    if (!identical(home, environment(x))) environment(x) <- home
  } else if (typeof(x) == "list") {
    parts <- lapply(unclass(x), prune, found)
    attributes(parts) <- attributes(x)
    if (!identical(parts, x)) x <- parts
  }
  # A model frame carries its formula.
  if (!is.null(attr(x, "terms"))) {
    attr(x, "terms") <- prune(attr(x, "terms"), found)
  }
  x
}

prune_environment <- function(env, found) {
  if (identical(env, globalenv())) {
    return(found$top)
  }
  key <- cpp_address(env)
  if (!is.null(found$copies[[key]])) {
    return(found$copies[[key]])
  }
  names <- if (key %in% found$whole) names(env) else found$read[[key]]
  if (!can_copy(env, names, found)) {
    return(env)
  }
  copy <- found$copies[[key]] <- new.env(parent = emptyenv())
  parent.env(copy) <- prune_environment(parent.env(env), found)
  for (name in names) {
    value <- prune(peek(name, env), found)
    assign(name, if (name == "...") as_dots(value) else value, copy)
  }
  copy
}

can_copy <- function(env, names, found) {
  !is_shared(env) && is.null(attributes(env)) && is.null(found$reaches) &&
    !cpp_address(env) %in% found$untouched &&
    !any(vapply(names, bindingIsActive, NA, env))
}

as_dots <- function(values) {
  if (length(values) > 0L) {
    hold <- function(...) {
      list(...)
      environment()[["..."]]
    }
    do.call(hold, values, quote = TRUE, envir = baseenv())
  }
}
