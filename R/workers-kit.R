# What a worker is sent, and what it does with it. Workers may lack radisr, so
# whatever runs there uses base R only, unless the run needs more.

# A function that a process without radisr can run.
standalone <- function(fn) {
  # This would also drop the byte code, which a worker takes long to remake.
  if (!is.null(attr(fn, "srcref"))) fn <- utils::removeSource(fn)
  environment(fn) <- baseenv()
  fn
}

# A name that no other job on this machine has.
unique_id <- function() {
  session$n_ids <- (session$n_ids %||% 0L) + 1L
  sprintf("RADISR%dx%.0fx%dx", Sys.getpid(), 1e3 * now(), session$n_ids)
}

# The model travels as bytes, because unpacking it may load packages, which the
# worker can find only once it has the library paths. A fork `inherits` it.
worker_kit <- function(model, limit = NULL, inherits = FALSE,
                       symbols = name_pointers(model$pointers)) {
  kit <- list(
    id = unique_id(), limit = limit, session = Sys.getpid(),
    code = lapply(list(
      enter = worker_enter, unpack = worker_unpack, call_model = call_model,
      find_symbol = find_symbol, lend_globals = lend_globals,
      facts = session_facts
    ), standalone),
    paths = .libPaths()
  )
  if (!is.null(limit)) kit$supervise <- serialize(supervise, NULL)
  if (inherits) {
    return(kit)
  }
  by_name <- function(x) {
    if (typeof(x) == "externalptr" && cpp_address(x) %in% names(symbols)) {
      cpp_address(x)
    }
  }
  packed <- model[c("fn", "args", "vectorized", "random", "globals")]
  c(kit, list(
    packages = rev(intersect(.packages(), model$packages)),
    namespaces = c(model$namespaces, if (length(symbols) > 0L) "Rcpp"),
    libraries = vapply(own_libraries(), `[[`, "", "path"),
    options = portable_options(), symbols = symbols,
    pointing = model$pointing, linked = all_named(model$pointers, symbols),
    bytes = serialize(packed, NULL, refhook = by_name)
  ))
}

all_named <- function(pointers, symbols) {
  all(vapply(pointers, cpp_address, "") %in% names(symbols))
}

# The kit for a process that is a fork of this one. Where OpenMP's threads could
# not be released first, the fork must not ask for them.
for_forks <- function(kit, released = FALSE) {
  c(kit, list(tame = serialize(cpp_tame_fork, NULL), one_thread = !released))
}

# The options that are plain data, less those that describe this process.
portable_options <- function() {
  own <- paste0(
    "^(radisr|future|parallelly|mirai|testthat|knitr|rlang|cli|callr)[._]|",
    "^(mc[.]cores|Ncpus|socketOptions|timeout|echo|device|warn|width|",
    "defaultPackages|keep[.]source.*|showErrorCalls|show[.]error.*)$"
  )
  plain <- function(x) {
    is.atomic(x) || (is.list(x) && !is.object(x) && all(vapply(x, plain, NA)))
  }
  options <- Filter(plain, options())
  options[!grepl(own, names(options))]
}

# What may explain why two processes give different values.
session_facts <- function() {
  versions <- vapply(loadedNamespaces(), function(name) {
    as.character(getNamespaceVersion(name))
  }, "")
  list(
    R = list(
      version = R.version.string, `working directory` = getwd(),
      locale = Sys.getlocale(), `time zone` = Sys.getenv("TZ")
    ),
    packages = as.list(versions), attached = .packages(),
    globals = names(globalenv()),
    methods = names(baseenv()[[".__S3MethodsTable__."]])
  )
}

# On a worker: the model, with its packages and compiled code loaded.
worker_unpack <- function(kit) {
  for (package in kit$packages) library(package, character.only = TRUE)
  for (name in kit$namespaces) requireNamespace(name, quietly = TRUE)
  loaded <- vapply(getLoadedDLLs(), `[[`, "", "path")
  for (path in setdiff(kit$libraries, loaded)) {
    if (file.exists(path)) try(dyn.load(path), silent = TRUE)
  }
  model <- unserialize(kit$bytes, refhook = function(address) {
    pointer <- kit$code$find_symbol(kit$symbols[[address]])
    if (is.null(pointer)) methods::new("externalptr") else pointer
  })
  # What cannot travel, the worker may have compiled or built for itself.
  files <- vapply(kit$symbols, `[[`, "", "path")
  if (!kit$linked || !all(file.exists(files))) {
    model$globals[intersect(kit$pointing, names(globalenv()))] <- NULL
  }
  model
}

# On a worker: sets it up for the model. Returns `run`, which does a task, and
# `leave`, which gives the worker back as it was.
worker_enter <- function(kit, model = NULL) {
  paths <- .libPaths()
  .libPaths(c(kit$paths, paths))
  if (!is.null(kit$tame) && Sys.getpid() != kit$session) {
    unserialize(kit$tame)(kit$one_thread)
  }
  if (!is.null(kit$limit) && !requireNamespace("radisr", quietly = TRUE)) {
    stop("`eval_timeout` needs radisr on each worker", call. = FALSE)
  }
  if (!is.null(kit$lead)) unserialize(kit$lead)()
  inherited <- !is.null(model)
  if (!inherited) model <- kit$code$unpack(kit)
  old_options <- options(as.list(kit$options))
  take_back <- kit$code$lend_globals(c(
    if (!inherited) model$globals,
    list(.Random.seed = c(10403L, 624L, seq_len(624L)))
  ))
  run <- function(task) {
    warnings <- character()
    report <- withCallingHandlers(
      kit$code$call_model(model, task$x, task$seeds, task$reject, task$seconds),
      warning = function(w) {
        warnings <<- union(warnings, conditionMessage(w))
        tryInvokeRestart("muffleWarning")
      }
    )
    facts <- if (isTRUE(task$facts)) kit$code$facts()
    c(report, list(warnings = warnings, facts = facts))
  }
  child <- if (!is.null(kit$limit)) {
    unserialize(kit$supervise)(model, kit$limit)
  }
  list(
    run = if (is.null(child)) run else child$run,
    leave = function() {
      if (!is.null(child)) child$leave()
      take_back()
      options(old_options[names(kit$options)])
      .libPaths(paths)
    }
  )
}

# On a lasting worker: the steps of a job, whose state lives in an option
# between them. A task that finds no state, and brings no kit, gets NULL.
worker_step <- function(id, task = NULL, kit = NULL, marker = NULL) {
  worker <- getOption("radisr.worker")
  if (!is.null(worker) && any(worker$id != id, is.null(task))) {
    options(radisr.worker = NULL)
    Sys.unsetenv(as.character(worker$marker))
    worker$leave()
    worker <- NULL
  }
  if (all(is.null(worker), !is.null(kit))) {
    # Every process that the model starts inherits the marker.
    for (name in marker) do.call(Sys.setenv, structure(list(1), names = name))
    inherited <- if (is.null(kit$bytes)) getOption("radisr.model")
    worker <- c(kit$code$enter(kit, inherited), list(id = id, marker = marker))
    options(radisr.worker = worker)
  }
  if (!is.null(task)) {
    return(if (!is.null(worker)) worker$run(task))
  }
  list(
    pid = Sys.getpid(), marker = marker, folder = tempdir(),
    host = Sys.info()[["nodename"]],
    born = if (!is.null(marker)) {
      tryCatch(ps::ps_create_time(ps::ps_handle()), error = function(e) NULL)
    }
  )
}
