# The names that a list of expressions takes from outside: `variables` and
# `calls`. Of those, `assigned` are set with `<<-`, and `modified` have a part
# replaced. `strings` may name classes, and `pointers` lie in the code itself.
# In doubt a name is included, as a spare one does little harm.
code_uses <- function(code, locals) {
  uses <- new.env(parent = emptyenv())
  walk_all(code, locals, uses)
  kinds <- c("variables", "calls", "assigned", "modified", "strings")
  names <- lapply(stats::setNames(nm = kinds), function(kind) {
    setdiff(as.character(uses[[kind]]), "")
  })
  c(names, list(pointers = uses$pointers))
}

note_use <- function(uses, kind, name, locals = NULL) {
  uses[[kind]] <- union(uses[[kind]], setdiff(name, locals))
}

# Each walk returns the names that are certain to be local afterwards.
walk_all <- function(code, locals, uses) {
  for (i in seq_along(code)) {
    if (!is.name(code[[i]]) || nzchar(code[[i]])) {
      locals <- walk_code(code[[i]], locals, uses)
    }
  }
  locals
}

walk_code <- function(code, locals, uses) {
  if (is.name(code)) {
    note_use(uses, "variables", as.character(code), locals)
  } else if (is.character(code) && length(code) == 1L) {
    # do.call() and the apply family take a function by its name.
    if (is_plain_name(code)) {
      note_use(uses, "calls", code)
      note_use(uses, "strings", code)
    }
  } else if (typeof(code) == "externalptr") {
    uses$pointers <- c(uses$pointers, list(code))
  } else if (is.call(code)) {
    return(walk_call(code, locals, uses))
  }
  locals
}

# The length is tested apart, as a counted repeat takes 10 ms to compile.
is_plain_name <- function(text) {
  grepl("^[[:alpha:].][[:alnum:]._]*$", text, useBytes = TRUE) &&
    nchar(text, "bytes") <= 100L
}

walk_call <- function(code, locals, uses) {
  parts <- as.list(unclass(code))
  head <- if (is.name(parts[[1L]])) as.character(parts[[1L]]) else ""
  # A local variable does not hide a function of the same name.
  note_use(uses, "calls", head)
  if (nzchar(head)) parts <- parts[-1L]
  if (head %in% c("<-", "=", "<<-") && length(parts) == 2L) {
    return(walk_assignment(head, parts, locals, uses))
  }
  switch(head,
    "{" = return(walk_all(parts, locals, uses)),
    "::" = ,
    ":::" = note_use(
      uses, "calls", intersect(
        as.character(parts[[2L]]),
        c(random_functions, lookup_functions, external_functions)
      )
    ),
    "$" = ,
    "@" = walk_all(parts[1L], locals, uses),
    "function" = walk_all(
      c(as.list(parts[[1L]]), parts[2L]), c(locals, names(parts[[1L]])), uses
    ),
    "for" = {
      walk_all(parts[2L], locals, uses)
      walk_all(parts[3L], c(locals, as.character(parts[[1L]])), uses)
    },
    for (i in seq_along(parts)) walk_all(parts[i], locals, uses)
  )
  if (head %in% c("get", "get0", "mget", "exists")) {
    note_use(uses, "variables", unlist(Filter(is.character, parts)))
  }
  locals
}

walk_assignment <- function(operator, parts, locals, uses) {
  locals <- walk_all(parts[2L], locals, uses)
  target <- parts[[1L]]
  partial <- is.call(target)
  if (partial) walk_code(target, locals, uses)
  while (is.call(target) && length(target) > 1L) {
    note_use(uses, "calls", paste0(deparse(target[[1L]])[1L], "<-"))
    target <- target[[2L]]
  }
  name <- as.character(target)[1L]
  if (partial) note_use(uses, "modified", name, locals)
  if (operator != "<<-") {
    return(c(locals, name))
  }
  note_use(uses, "variables", name, locals)
  note_use(uses, "assigned", name, locals)
  locals
}
