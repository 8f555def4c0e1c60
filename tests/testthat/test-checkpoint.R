# One thread is compared with the default here.
withr::local_options(radisr.threads = 2)

# Runs `fit(model)` in a fork that kills itself during its `at`th model run.
killed_at <- function(at, model, fit) {
  environment(model)$calls <- 0
  environment(model)$fatal <- at
  on.exit(environment(model)$fatal <- Inf)
  job <- parallel::mcparallel(fit(model), silent = TRUE)
  testthat::expect_warning(parallel::mccollect(job), "did not deliver")
}

mortal <- function(fn) {
  calls <- 0
  fatal <- Inf
  function(x) {
    calls <<- calls + 1
    fatal <<- fatal
    if (calls == fatal) tools::pskill(Sys.getpid(), tools::SIGKILL)
    fn(x)
  }
}

noisy <- function(x) bowl(x) + rnorm(1, sd = 0.01)

test_that("a killed run resumes to the same result and repeats nothing", {
  skip_on_os("windows")
  unbroken <- outcome(plain_fit(noisy))
  for (at in c(1, 6, 11, 24, 30)) {
    path <- local_checkpoint()
    model <- mortal(noisy)
    fit <- function(model) plain_fit(model, checkpoint = path)
    killed_at(at, model, fit)
    resumed <- fit(model)
    expect_identical(outcome(resumed), unbroken)
    expect_identical(calls_of(model), 31 - at + resumed$run$n_checks)
    expect_lte(resumed$run$n_checks, 2)
    expect_identical(dir(dirname(path)), "run.rds")
  }
})

test_that("every sampler resumes from repeated kills", {
  skip_on_os("windows")
  box <- c(a = 4, b = 4)
  entries <- list(
    function(f, ...) radis(f, -box, box, max_evals = 150, tol = 0, ...),
    function(f, ...) nn_ais(f, -box, box, n_iter = 12, n_aux = 500, ...),
    function(f, ...) gp_ais(f, -box, box, n_iter = 12, n_aux = 500, ...),
    function(f, ...) {
      radis_invert(f, -1, 0.5, -box, box, max_evals = 150, tol = 0, ...)
    }
  )
  for (entry in entries) {
    path <- local_checkpoint()
    model <- mortal(noisy)
    fit <- function(model, checkpoint = path) {
      suppressWarnings(entry(model, seed = 1, checkpoint = checkpoint))
    }
    for (at in c(4, 38, 61)) killed_at(at, model, fit)
    stored <- suppressWarnings(radis_result(path))
    expect_gte(stored$n_evals, 96)
    resumed <- fit(model)
    expect_identical(outcome(resumed), outcome(fit(noisy, NULL)))
    checks <- length(unique(stored$run$witnesses))
    expect_equal(calls_of(model), resumed$n_evals - stored$n_evals + checks)
  }
})

test_that("a journal that was cut short loses only its last entry", {
  skip_on_os("windows")
  path <- local_checkpoint()
  model <- mortal(bowl)
  killed_at(8, model, function(model) plain_fit(model, checkpoint = path))
  expect_identical(radis_result(path)$n_evals, 7L)
  journal <- paste0(path, ".journal")
  writeBin(readBin(journal, "raw", file.size(journal) - 9), journal)
  fit <- plain_fit(model, checkpoint = path)
  expect_identical(outcome(fit), outcome(plain_fit(bowl)))
  expect_identical(calls_of(model), 24 + fit$run$n_checks)
})

test_that("the call may change the budget, or leave the seed to the file", {
  path <- local_checkpoint()
  model <- counting(bowl)
  plain_fit(model, checkpoint = path)
  fit <- plain_fit(model, checkpoint = path, run = plain_run(50, seed = NULL))
  expect_identical(outcome(fit), outcome(plain_fit(bowl, run = plain_run(50))))
  expect_identical(calls_of(model), 50 + fit$run$n_checks)
})

test_that("the call may ask for a wider search, and more draws", {
  path <- local_checkpoint()
  call <- function(...) {
    run_auto(two_hills, c(-9, -9), 9, init = c(-5, -3), checkpoint = path, ...)
  }
  first <- call(search = "local")
  wider <- call(search = "standard", min_ess = 200)
  expect_evidence(first, log(0.25))
  expect_evidence(wider, 0)
  expect_gte(wider$ess, 200)
  expect_identical(
    head(wider$evaluations$x, first$n_evals), first$evaluations$x
  )
})

test_that("a killed run with workers resumes under other arguments", {
  skip_on_os("windows")
  path <- local_checkpoint()
  folder <- withr::local_tempdir()
  model <- portable(function(x, folder) {
    file.create(tempfile(tmpdir = folder))
    Sys.sleep(0.11 * dir.exists(file.path(folder, "slow")))
    stats::rnorm(1)
  })
  dir.create(file.path(folder, "slow"))
  job <- parallel::mcparallel(
    plain_fit(model, args = list(folder), workers = 2, checkpoint = path),
    silent = TRUE
  )
  expect_true(eventually(function() length(dir(folder)) > 13))
  tools::pskill(job$pid, tools::SIGKILL)
  suppressWarnings(parallel::mccollect(job))
  # Not stored: "slow", two checks, and a run under way on each worker.
  expect_lte(length(dir(folder)), radis_result(path)$n_evals + 5)
  unlink(file.path(folder, "slow"), recursive = TRUE)
  fit <- plain_fit(
    model,
    args = list(folder), checkpoint = path, threads = 1, max_time = 1e3,
    eval_timeout = 60, run = plain_run(on_error = "reject")
  )
  expect_identical(outcome(fit), outcome(plain_fit(model, args = list(folder))))
})

test_that("another problem's checkpoint is refused and left alone", {
  path <- local_checkpoint()
  plain_fit(bowl, checkpoint = path)
  before <- tools::md5sum(path)
  refused <- function(why, model = bowl, ...) {
    expect_error(
      plain_fit(model, checkpoint = path, run = plain_run(...)),
      paste0("different problem.*", why)
    )
  }
  refused("bounds", upper = c(2, 3))
  refused("seed", seed = 2)
  refused("settings", batch = 5)
  refused("prior", prior = priors(a = prior_t(3), b = prior_t(3)))
  refused("model", function(x) bowl(x) + 1e-3)
  refused("model", function(x) stop("no"))
  expect_identical(tools::md5sum(path), before)
  expect_identical(plain_fit(\(x) bowl(x), checkpoint = path)$n_evals, 30L)
})

test_that("a checkpoint that cannot be opened is not called damaged", {
  store <- new_checkpoint(local_checkpoint())
  expect_error(
    load_checkpoint(store), "cannot be read: .+",
    class = "radis_checkpoint_error"
  )
})

test_that("a damaged checkpoint is refused and left alone", {
  path <- local_checkpoint()
  run <- plain_fit(bowl, checkpoint = path)$run
  bytes <- readBin(path, "raw", file.size(path))
  flipped <- replace(bytes, 900, xor(bytes[900], as.raw(1)))
  for (damaged in list(bytes[1:900], flipped, raw(), serialize(cars, NULL))) {
    writeBin(damaged, path)
    expect_error(plain_fit(bowl, checkpoint = path), "is damaged")
    expect_identical(readBin(path, "raw", 1e6), damaged)
  }
  write_checkpoint(path, replace(run, "format", 99L))
  expect_error(plain_fit(bowl, checkpoint = path), "format 99")
})

test_that("a run outlives the loss of its checkpoint's folder", {
  path <- local_checkpoint()
  model <- function(x) bowl(x) + 0 * unlink(dirname(path), recursive = TRUE)
  warnings <- capture_warnings(fit <- plain_fit(model, checkpoint = path))
  expect_match(warnings[1], "goes on")
  expect_match(warnings[2], "save the result elsewhere")
  expect_identical(fit$n_evals, 30L)
})

test_that("a second job is refused, and a killed one leaves no lock", {
  skip_on_os("windows")
  path <- local_checkpoint()
  started <- file.path(dirname(path), "started")
  job <- parallel::mcparallel(plain_fit(counting(function(x) {
    if (x[1] > 1.5 && file.create(started)) Sys.sleep(60)
    bowl(x)
  }), checkpoint = path), silent = TRUE)
  expect_true(eventually(function() file.exists(started)))
  before <- tools::md5sum(dir(dirname(path), full.names = TRUE))
  expect_error(
    plain_fit(bowl, checkpoint = path), "in use by another job",
    class = "radis_checkpoint_error"
  )
  expect_gt(radis_result(path)$n_evals, 0)
  expect_identical(tools::md5sum(names(before)), before)
  tools::pskill(job$pid, tools::SIGKILL)
  suppressWarnings(parallel::mccollect(job))
  expect_identical(
    outcome(plain_fit(bowl, checkpoint = path)), outcome(plain_fit(bowl))
  )
})

test_that("the time spent is summed over resumes, a killed one included", {
  skip_on_os("windows")
  path <- local_checkpoint()
  model <- mortal(function(x) bowl(x) + length(Sys.sleep(0.01)))
  killed_at(28, model, function(model) plain_fit(model, checkpoint = path))
  seconds <- plain_fit(model, checkpoint = path)$run$seconds
  expect_named(seconds, c("model", "sampler"))
  expect_gte(seconds[["model"]], 0.3)
})

test_that("a journal's points are kept though the sampler wants others", {
  skip_on_os("windows")
  box <- c(a = 4, b = 4)
  entries <- list(
    function(f, ...) radis(f, -box, box, ...),
    function(f, ...) radis_invert(f, -1, 0.5, -box, box, ...)
  )
  # The noise shows whether each point recalls its random stream.
  models <- list(noisy, bowl)
  for (i in seq_along(entries)) {
    entry <- entries[[i]]
    truth <- models[[i]]
    path <- local_checkpoint()
    fit <- function(model, n = 200) {
      suppressMessages(suppressWarnings(
        entry(model, max_evals = n, tol = 0, seed = 1, checkpoint = path)
      ))
    }
    run <- fit(truth, 30)$run
    # Two batches, as a sampler of another design might have asked for them.
    x <- cbind(a = 1:6 / 7, b = 6:1 / 11)
    store <- new_checkpoint(path)
    clear_journal(store)
    for (row in 1:6) {
      run$pending$x <- x[1:3 + 3 * (row > 3), ]
      run$control$n_evals <- 30L + 3L * (row > 3)
      value <- with_seed(evaluation_seeds(1, 30 + row), truth(x[row, ]))
      journal_append(
        store, run, list(rows = (row - 1L) %% 3L + 1L, values = matrix(value))
      )
    }
    journal <- readBin(store$journal, "raw", 1e6)
    model <- counting(truth)
    resumed <- fit(model, 36)
    expect_equal(resumed$evaluations$x[31:36, ], x)
    expect_lte(calls_of(model), 2)
    writeBin(journal, store$journal)
    longer <- fit(truth)
    expect_identical(nrow(longer$evaluations$x), longer$n_evals)
    expect_identical(anyDuplicated(longer$evaluations$x), 0L)
  }
})

test_that("a journal that a sampler cannot take is set aside", {
  path <- local_checkpoint()
  fit <- function() {
    nn_ais(bowl, c(-4, -4), 4, n_iter = 2, seed = 1, checkpoint = path)
  }
  run <- suppressWarnings(fit())$run
  run$pending$x <- cbind(0.1, 0.2)
  store <- new_checkpoint(path)
  clear_journal(store)
  journal_append(store, run, list(rows = 1L, values = matrix(-0.025)))
  warnings <- capture_warnings(suppressMessages(fit()))
  expect_match(warnings, "cannot use 1 model.*how it was drawn", all = FALSE)
  expect_length(read_journal(dir(dirname(path), "journal-", FALSE, TRUE)), 1)
})

# A command that starts a process with a small disk of its own at `folder`.
with_own_disk <- function(folder) {
  mount <- 'mount -t tmpfs -o size=256k tmpfs "$0" && exec "$@"'
  command <- c("unshare", "-rm", "sh", "-c", mount, folder)
  works <- nzchar(Sys.which("unshare")) && system2(
    command[1], shQuote(c(command[-1], "true")),
    stderr = FALSE
  ) == 0L
  testthat::skip_if_not(works, "no private file system can be made")
  command
}

test_that("a full disk loses nothing, and a read-only one opens", {
  path <- local_checkpoint()
  seen <- in_new_session(path = path, through = with_own_disk(dirname(path)), {
    filler <- file.path(dirname(path), "filler")
    calls <- 0
    seen <- list()
    model <- function(x) {
      calls <<- calls + 1
      if (calls == 12) try(suppressWarnings(writeBin(raw(3e5), filler)), TRUE)
      if (calls == 55) {
        seen$full <<- radis_result(path)$n_evals
        unlink(filler)
      }
      if (calls == 57) seen$freed <<- radis_result(path)$n_evals
      -sum(x^2)
    }
    fit <- function(n) plain_fit(model, checkpoint = path, run = plain_run(n))
    first <- withCallingHandlers(fit(60), warning = function(w) {
      seen$warnings <<- c(seen$warnings, conditionMessage(w))
      invokeRestart("muffleWarning")
    })
    system2("mount", c("-o", "remount,ro", shQuote(dirname(path))))
    options(warn = 2)
    seen$same <- identical(fit(60)$evaluations, first$evaluations)
    c(seen, longer = message_of(fit(70)))
  })
  expect_length(seen$warnings, 1)
  expect_match(seen$warnings, "cannot be written: No space")
  expect_true(seen$full >= 11 && seen$full < 54)
  expect_identical(seen$freed, 56L)
  expect_true(seen$same)
  expect_match(seen$longer, "cannot be written: Read-only")
})
