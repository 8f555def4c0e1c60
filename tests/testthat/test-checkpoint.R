local_checkpoint <- function(env = parent.frame()) {
  file.path(withr::local_tempdir(.local_envir = env), "run.rds")
}

# Runs `fit(model)` in a fork that kills itself during its `at`th model run.
killed_at <- function(at, model, fit) {
  environment(model)$calls <- 0
  environment(model)$fatal <- at
  on.exit(environment(model)$fatal <- Inf)
  job <- parallel::mcparallel(fit(model), silent = TRUE)
  expect_warning(parallel::mccollect(job), "did not deliver")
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
    expect_identical(outcome(fit(model)), unbroken)
    expect_identical(calls_of(model), 31 - at)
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
    resumed <- fit(model)
    expect_identical(outcome(resumed), outcome(fit(noisy, NULL)))
    expect_identical(calls_of(model), resumed$n_evals - 100)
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
  expect_identical(calls_of(model), 24)
})

test_that("the call may change the budget, or leave the seed to the file", {
  path <- local_checkpoint()
  model <- counting(bowl)
  plain_fit(model, checkpoint = path)
  fit <- plain_fit(model, checkpoint = path, run = plain_run(50, seed = NULL))
  expect_identical(outcome(fit), outcome(plain_fit(bowl, run = plain_run(50))))
  expect_identical(calls_of(model), 50)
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
  expect_warning(fit <- plain_fit(model, checkpoint = path), "goes on")
  expect_identical(fit$n_evals, 30L)
})
