# What a model depends on, found by reading its code: the global variables and
# packages that a worker or a later session needs, and a fingerprint that
# changes with its code and data.

fingerprint <- function(x) survey(x)$fingerprint

model_fingerprint <- function(model) fingerprint(model[c("fn", "args")])

survey_model <- function(model) {
  needs <- survey(model[c("fn", "args")])
  model[names(needs)] <- needs
  model
}

survey <- function(x) {
  found <- explore(x)
  list(
    fingerprint = content_key(found$content), globals = found$globals,
    namespaces = found$namespaces, packages = found$packages,
    random = found$random, pointers = found$pointers,
    pointing = found$pointing
  )
}

# The header names the version of R, and version 2 has no compact forms.
content_key <- function(value) {
  cpp_checksum(serialize(value, NULL, version = 2L), 14L)
}

# Besides what survey() gives, it finds which variables of each environment are
# `read`, and the environments that must stay `whole` or even `untouched`.
# `pointing` names the globals that hold pointers. `external` code reads a file
# or starts a program.
explore <- function(x) {
  found <- list2env(list(
    globals = list(), seen = list(), pointers = list(), read = list(),
    packages = character(), random = FALSE, external = FALSE, s4 = FALSE
  ))
  found$content <- plain_content(x, found)
  if (found$s4) find_s4_methods(found)
  found
}

# A library's own handles are not needed to call it.
note_pointer <- function(pointer, found) {
  if (nzchar(cpp_address(pointer)) &&
    !inherits(pointer, c("DLLHandle", "DLLInfoReference"))) {
    found$pointers <- c(found$pointers, list(pointer))
  }
}

# `x` with functions and environments replaced by what they hold, so that it is
# the same in any session.
plain_content <- function(x, found) {
  if (typeof(x) == "externalptr") {
    note_pointer(x, found)
    return("pointer")
  }
  found$s4 <- any(found$s4, isS4(x))
  if (is.function(x) || is.environment(x)) {
    return(reference_content(x, found))
  }
  if (is.language(x)) {
    home <- environment(x) %||% globalenv()
    return(list(code_text(x), code_content(list(x), NULL, home, found)))
  }
  if (is.object(x)) find_methods(class(x), found)
  extras <- attributes(x)
  extras <- lapply(extras[sort(as.character(names(extras)))], function(a) {
    if (is.atomic(a)) as.vector(a) else plain_content(a, found)
  })
  if (typeof(x) == "S4") {
    return(extras)
  }
  attributes(x) <- NULL
  if (is.character(x)) x <- enc2utf8(x)
  list(if (is.list(x)) lapply(x, plain_content, found) else x, extras)
}

code_text <- function(code) {
  control <- c("keepNA", "keepInteger", "niceNames", "digits17")
  # Rcpp writes an address into its functions, which differs between sessions.
  gsub("<pointer: [^>]*>", "<pointer>", deparse(code, control = control))
}

is_shared <- function(env) {
  isNamespace(env) || identical(env, baseenv()) ||
    identical(env, emptyenv()) || startsWith(environmentName(env), "package:")
}

reference_content <- function(x, found) {
  home <- if (is.function(x)) environment(x) %||% baseenv() else x
  if (is_shared(home) || identical(x, globalenv())) {
    return(c(environmentName(home), if (is.function(x)) deparse(x)))
  }
  before <- Position(function(seen) identical(seen, x), found$seen)
  if (!is.na(before)) {
    return(before)
  }
  found$seen <- c(found$seen, x)
  if (is.environment(x) || is.object(x)) {
    found$whole <- c(found$whole, cpp_address(home))
  }
  if (is.environment(x)) {
    names <- sort(names(x), method = "radix")
    return(lapply(stats::setNames(nm = names), function(name) {
      plain_content(peek(name, x), found)
    }))
  }
  code <- c(as.list(formals(x)), list(body(x)))
  list(code_text(x), code_content(code, names(formals(x)), home, found))
}

# An argument that was left out, or that fails, is nothing the model can use.
peek <- function(name, env) {
  tryCatch(
    if (name == "...") eval(quote(list(...)), env) else get(name, env),
    error = function(e) NULL
  )
}

# The variables that `code` reads from `env`. Those that it also changes, such
# as a counter or a cache, are needed, but are no part of the fingerprint.
code_content <- function(code, locals, env, found) {
  uses <- code_uses(code, locals)
  found$random <- found$random || any(uses$calls %in% random_functions)
  found$external <- found$external || any(uses$calls %in% external_functions)
  found$s4 <- found$s4 || "new" %in% uses$calls
  lapply(uses$pointers, note_pointer, found)
  note_lookups(uses, env, found)
  names <- c(uses$variables, uses$calls)
  modes <- rep(c("any", "function"), lengths(uses[c("variables", "calls")]))
  content <- Map(function(name, mode) {
    home <- find_home(name, env, mode)
    if (is.null(home) || is_shared(home)) {
      return(note_package(home, found))
    }
    value <- peek(name, home)
    n_pointers <- length(found$pointers)
    content <- plain_content(value, found)
    is_state <- name %in% uses$assigned ||
      (is.environment(value) && name %in% uses$modified)
    if (is_on_search_path(home)) {
      found$globals[name] <- list(value)
      found$state <- c(found$state, name[is_state])
      found$pointing <- c(
        found$pointing, name[length(found$pointers) > n_pointers]
      )
    } else {
      key <- cpp_address(home)
      found$read[[key]] <- union(found$read[[key]], name)
    }
    if (!is_state) content
  }, names, modes)
  find_named_methods(uses, env, found)
  content[!vapply(content, is.null, NA)]
}

# Code that calls these may read variables that it does not name.
lookup_functions <- c(
  "get", "get0", "mget", "exists", "dynGet", "eval", "evalq", "eval.parent",
  "parse", "str2lang", "str2expression", "source", "as.name", "as.symbol",
  "as.formula", "formula", "reformulate", "update", "glue", "environment",
  "parent.env", "parent.frame", "sys.function", "match.fun"
)

note_lookups <- function(uses, env, found) {
  if (any(uses$calls %in% lookup_functions) ||
    any(grepl("^[.][.][0-9]", uses$variables))) {
    found$untouched <- c(
      found$untouched, vapply(own_frames(env), cpp_address, "")
    )
  }
  # This one reaches into the frames of other functions too.
  if ("environment" %in% uses$calls) found$reaches <- TRUE
}

# `env` and its ancestors, as far as they belong to no session or package.
own_frames <- function(env) {
  if (!is_shared(env) && !is_on_search_path(env)) {
    c(env, own_frames(parent.env(env)))
  }
}

find_home <- function(name, env, mode) {
  while (!identical(env, emptyenv())) {
    if (exists(name, env, inherits = FALSE) &&
      (mode == "any" || is.function(peek(name, env)))) {
      return(env)
    }
    env <- parent.env(env)
  }
  NULL
}

is_on_search_path <- function(env) {
  identical(env, globalenv()) || isTRUE(attr(env, "name") %in% search())
}

note_package <- function(home, found) {
  name <- if (!is.null(home)) environmentName(home) else ""
  if (startsWith(name, "package:")) {
    found$packages <- union(found$packages, substring(name, 9L))
  }
  NULL
}

# What a session happens to define is needed, but no part of the fingerprint.
find_aside <- function(names, env, found) {
  keys <- paste(cpp_address(env), names, recycle0 = TRUE)
  names <- names[!keys %in% found$aside]
  if (length(names) > 0L) {
    found$aside <- c(found$aside, keys)
    seen <- found$seen
    code_content(lapply(names, as.name), NULL, env, found)
    found$seen <- seen
  }
}

# No code names the S3 methods that it reaches, so a class brings its own: the
# global ones, and the packages that register some.
find_methods <- function(classes, found) {
  for (class in setdiff(classes, found$classes)) {
    found$classes <- c(found$classes, class)
    names <- names(globalenv())
    find_aside(names[endsWith(names, paste0(".", class))], globalenv(), found)
    found$namespaces <- union(found$namespaces, class_packages(class))
  }
}

# An object that is made while the model runs has no class to see. Its methods
# are guessed from the strings in the code, and from the functions that it
# calls.
find_named_methods <- function(uses, env, found) {
  random <- found$random
  for (home in c(own_frames(env), globalenv())) {
    names <- grep(".", names(home), fixed = TRUE, value = TRUE)
    names <- Filter(function(name) {
      (any(endsWith(name, paste0(".", uses$strings, recycle0 = TRUE))) ||
        any(startsWith(name, paste0(uses$calls, ".", recycle0 = TRUE)))) &&
        is.function(peek(name, home))
    }, names)
    find_aside(names, home, found)
  }
  # A guess must not change how the model is called.
  found$random <- random
}

# The classes and the method tables that setClass() and setMethod() have left.
find_s4_methods <- function(found) {
  names <- names(globalenv())
  classes <- names[startsWith(names, ".__C__")]
  found$globals[classes] <- mget(classes, globalenv())
  tables <- names[startsWith(names, ".__T__")]
  generics <- sub("^[.]__T__(.*):[^:]*$", "\\1", tables)
  random <- found$random
  find_aside(c(tables, intersect(generics, names)), globalenv(), found)
  found$random <- random
}

class_packages <- function(class) {
  packages <- setdiff(loadedNamespaces(), c("base", "radisr"))
  owns <- vapply(packages, function(package) {
    methods <- getNamespaceInfo(package, "S3methods")
    sum(unlist(methods[, 2L]) == class)
  }, 0)
  # Many packages extend a class, and the one with most methods defines it.
  common <- class %in% c("data.frame", "factor", "Date", "POSIXct", "POSIXt")
  if (!common && any(owns > 0)) packages[which.max(owns)]
}

random_functions <- c(
  "sample", "sample.int", "simulate", "jitter", "arima.sim", "mvrnorm",
  paste0("r", c(
    "beta", "binom", "cauchy", "chisq", "exp", "f", "gamma", "geom", "hyper",
    "lnorm", "logis", "multinom", "mvnorm", "nbinom", "norm", "pois", "t",
    "unif", "weibull", "Wishart"
  ))
)

# Code that calls these depends on a program or a file.
external_functions <- c(
  "system", "system2", "shell", "pipe", "source", "sys.source", "load", "scan",
  "readRDS", "readLines", "readBin", "read.table", "read.csv", "read.csv2",
  "read.delim", "read_csv", "fread"
)

# Gives this session the globals and packages that it lacks while `code` runs,
# so that a stored fit can be continued anywhere.
with_needs <- function(model, code) {
  attach_missing <- function(package) {
    if (!paste0("package:", package) %in% search()) attachNamespace(package)
  }
  lapply(model$packages, attach_missing)
  lapply(model$namespaces, requireNamespace, quietly = TRUE)
  lost <- model$globals[!names(model$globals) %in% names(globalenv())]
  take_back <- lend_globals(lost)
  on.exit(take_back())
  code
}

# Defines global variables, and returns a function that undoes that. Attaching
# them would not do, as R looks for no method on the search path. Workers run
# this without radisr.
lend_globals <- function(globals) {
  global <- globalenv()
  names <- as.character(names(globals))
  before <- mget(intersect(names, names(global)), global)
  s4 <- any(startsWith(names, ".__"))
  register <- function(attach) {
    if (s4) try(methods::cacheMetaData(global, attach), silent = TRUE)
  }
  list2env(as.list(globals), global)
  register(TRUE)
  function() {
    register(FALSE)
    rm(list = intersect(names, names(global)), envir = global)
    list2env(before, global)
    register(TRUE)
  }
}
