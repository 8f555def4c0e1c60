# Plain importance sampling from a uniform, so that the tests of the loop need
# no emulator. Each batch depends on the values so far, as a real sampler's do.
# It is quoted, so that another R process can load it too.
plain_sampler_code <- quote({
  plain_ask <- function(sampler, control) {
    n <- min(sampler$batch, control$max_evals - control$n_evals)
    state <- control$n_evals + sum(sampler$values > -2)
    sampler$points <- if (n > 0) {
      radisr:::cpp_sobol(n, sampler$d, control$seed + 1000 * state)
    }
    sampler
  }
  plain_tell <- function(sampler, points, values, control) {
    sampler$draws <- rbind(sampler$draws, points)
    sampler$outputs <- rbind(sampler$outputs, as.matrix(values))
    sampler$values <- sampler$outputs[, 1]
    sampler$values[is.na(sampler$values)] <- -Inf
    sampler
  }
  plain_result <- function(sampler, run) {
    radisr:::new_fit(run = run, list(
      draws = sampler$draws, log_weights = sampler$values,
      log_z = radisr:::weight_diagnostics(sampler$values)$log_mean,
      extra = list(outputs = sampler$outputs)
    ))
  }
  local({
    methods <- list(
      sampler_ask = plain_ask, sampler_tell = plain_tell,
      sampler_fit = plain_result, sampler_design = function(sampler) 1L,
      sampler_ledger = identity,
      sampler_rebuild = function(sampler, run) sampler
    )
    Map(
      registerS3method, names(methods), "plain", methods,
      list(asNamespace("radisr"))
    )
  })
  plain_run <- function(max_evals = 30, batch = 10, upper = c(2, 2), seed = 1,
                        on_error = "stop", prior = NULL) {
    space <- radisr:::new_space(c(a = -2, b = -2), upper, prior, NULL, TRUE)
    sampler <- structure(list(d = 2L, batch = batch), class = "plain")
    radisr:::new_run(space, sampler, max_evals, 0, NULL, on_error, seed)
  }
  plain_fit <- function(fn, ..., run = plain_run(), args = list(),
                        vectorized = FALSE, n_outputs = NULL, notes = FALSE) {
    model <- radisr:::new_model(fn, args, vectorized, n_outputs = n_outputs)
    # The notes on idle workers and on checks have tests of their own.
    if (!notes) {
      return(suppressMessages(radisr:::drive_run(run, model, ...)))
    }
    radisr:::drive_run(run, model, ...)
  }
  message_of <- function(code) {
    tryCatch(list(code, "no error")[[2L]], error = conditionMessage)
  }
})
eval(plain_sampler_code)

bowl <- function(x) -sum(x^2) / 2

outcome <- function(fit) {
  fit[c("draws", "log_weights", "log_z", "n_evals", "evaluations")]
}

# A function that counts its calls in `calls`, which calls_of() reads.
counting <- function(fn) {
  calls <- 0
  function(x) {
    calls <<- calls + 1
    fn(x)
  }
}

calls_of <- function(fn) environment(fn)$calls

local_checkpoint <- function(env = parent.frame()) {
  file.path(withr::local_tempdir(.local_envir = env), "run.rds")
}

# A function that workers can run without this test's environment.
portable <- function(fn) `environment<-`(fn, baseenv())

# Starts a new R process, which evaluates `code` at its top level, where its
# variables are global. `...` are more of them, and `through` is a command that
# starts the process. Gives the file that the value goes to.
start_session <- function(code, ..., wait = FALSE, through = NULL,
                          interactive = FALSE, env = parent.frame()) {
  folder <- withr::local_tempdir(.local_envir = env)
  files <- file.path(folder, c("input", "value", "script"))
  saveRDS(list(call("{", plain_sampler_code, code), list(...)), files[1L])
  writeLines(c(
    "library(radisr)",
    ".input <- readRDS(file.path(Sys.getenv('TEST_FOLDER'), 'input'))",
    "invisible(list2env(.input[[2]], globalenv()))",
    "saveRDS(eval(.input[[1]]), file.path(Sys.getenv('TEST_FOLDER'), 'value'))",
    "quit('no')"
  ), files[3L])
  withr::local_envvar(
    R_LIBS = paste(.libPaths(), collapse = .Platform$path.sep), R_TESTS = "",
    TEST_FOLDER = folder
  )
  command <- c(through, if (interactive) {
    c(file.path(R.home("bin"), "R"), "--interactive", "--no-echo", "--vanilla")
  } else {
    c(file.path(R.home("bin"), "Rscript"), files[3L])
  })
  system2(
    command[1L], shQuote(command[-1L]),
    stdin = if (interactive) files[3L] else "", stdout = FALSE, wait = wait,
    timeout = if (wait) 120 else 0
  )
  files[2L]
}

# The value of `code` in a new R process.
in_new_session <- function(code, ...) {
  file <- start_session(substitute(code), ..., wait = TRUE)
  if (!file.exists(file)) stop("The new session failed.")
  readRDS(file)
}

# Whether `condition()` comes true, given ample time.
eventually <- function(condition) {
  for (i in 1:1500) {
    if (condition()) {
      return(TRUE)
    }
    Sys.sleep(0.02)
  }
  FALSE
}

have_ended <- function(pids) {
  ended <- function(pid) {
    tryCatch(
      ps::ps_status(ps::ps_handle(pid)) == "zombie",
      error = function(e) TRUE
    )
  }
  length(pids) > 0L && eventually(function() all(vapply(pids, ended, NA)))
}

# A model that hangs where `a` is over `edge`, in a program that has a child of
# its own. Both, and the worker, leave a file named by their process.
hanging <- portable(function(x, folder, edge = 1.5) {
  if (x[1] > edge) {
    file.create(file.path(folder, Sys.getpid()))
    script <- 'cd "$0"; (sleep 300 & touch $!); touch $$; exec sleep 300'
    system2("sh", shQuote(c("-c", script, folder)))
  }
  -sum(x^2) / 2
})

# Calls `tracer` whenever the package's function `name` starts.
local_trace <- function(name, tracer, env = parent.frame()) {
  where <- asNamespace("radisr")
  suppressMessages(
    trace(name, as.call(list(tracer)), print = FALSE, where = where)
  )
  withr::defer(suppressMessages(untrace(name, where = where)), env)
}

# A command for `through`, under which the permissions of files bind even root.
unprivileged <- function() {
  testthat::skip_on_os("windows")
  if (Sys.info()[["effective_user"]] == "root") {
    testthat::skip_if(!nzchar(Sys.which("setpriv")), "root may write anywhere")
    c("setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override")
  }
}
