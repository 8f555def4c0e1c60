test_that("a checkpoint may have any name in the C locale", {
  skip_on_os("windows")
  folder <- withr::local_tempdir()
  withr::local_envvar(LC_ALL = "C")
  seen <- in_new_session(folder = folder, {
    name <- rawToChar(as.raw(c(0x4b, 0xc3, 0xb6, 0x6c, 0x6e)))
    dir.create(file.path(folder, name))
    path <- file.path(folder, name, paste0(name, ".rds"))
    refusal <- NULL
    model <- function(x) {
      if (is.null(refusal)) {
        second <- parallel::mcparallel(
          message_of(plain_fit(function(x) 0, checkpoint = path))
        )
        refusal <<- parallel::mccollect(second)[[1]]
      }
      0
    }
    plain_fit(model, checkpoint = path)
    marked <- `Encoding<-`(path, "UTF-8")
    list(
      refused = grepl("in use", refusal), n = radis_result(marked)$n_evals,
      n_files = length(dir(folder, recursive = TRUE))
    )
  })
  expect_identical(seen, list(refused = TRUE, n = 30L, n_files = 1L))
})

test_that("a lock that is another user's refuses a job", {
  through <- unprivileged()
  path <- local_checkpoint()
  lock <- paste0(path, ".lock")
  mode <- NULL
  plain_fit(function(x) length(mode <<- file.mode(lock)), checkpoint = path)
  expect_identical(format(mode), "666")
  unlink(path)
  file.create(lock)
  Sys.chmod(lock, "000")
  refusal <- in_new_session(through = through, path = path, {
    message_of(plain_fit(function(x) 0, checkpoint = path))
  })
  expect_match(refusal, "in use by another job.*another user's")
  expect_false(file.exists(path))
})

test_that("workers that cannot start say why", {
  profile <- withr::local_tempfile(lines = "stop('no renv here')")
  withr::local_envvar(R_PROFILE_USER = profile)
  expect_error(
    plain_fit(portable(bowl), workers = 2), "[.]Rprofile.*no renv here",
    class = "radis_workers_error"
  )
})

test_that("workers load a library from a folder named libs", {
  skip_on_cran()
  folder <- file.path(withr::local_tempdir(), "libs")
  dir.create(folder)
  withr::local_dir(folder)
  writeLines("void halve(double *x) { *x /= 2; }", "halve.c")
  system2(file.path(R.home("bin"), "R"), "CMD SHLIB halve.c", stdout = FALSE)
  library <- file.path(folder, paste0("halve", .Platform$dynlib.ext))
  dyn.load(library)
  withr::defer(dyn.unload(library))
  model <- portable(function(x) .C("halve", -sum(x^2))[[1]])
  expect_identical(
    outcome(plain_fit(model, workers = 1)), outcome(plain_fit(bowl))
  )
  expect_false("stats" %in% names(own_libraries()))
})

test_that("workers are named when a model fails only there", {
  withr::local_options(radisr.fork = FALSE)
  buggy <- portable(function(x) stop("a true bug"))
  expect_error(plain_fit(buggy, workers = 1), "a true bug.*look for a bug")
  skip_if_not_installed("terra")
  model <- portable(function(x, image) image[1][[1]] * x[[1]])
  image <- terra::rast(matrix(1))
  expect_error(
    plain_fit(model, args = list(image), workers = 1),
    "workers do not run.*pointer.*SpatRaster", class = "radis_workers_error"
  )
})

test_that("a limit ends a program that has lost its parent and its marker", {
  skip_on_os("windows")
  folder <- withr::local_tempdir()
  # So it is on macOS, which hides the environment of a system program.
  model <- portable(function(x, folder) {
    script <- '(env -i /bin/sleep 300 & touch "$0/$!"); exec sleep 300'
    system2("sh", shQuote(c("-c", script, folder)))
  })
  for (workers in list(NULL, 1)) {
    expect_error(
      plain_fit(
        model,
        args = list(folder), workers = workers, eval_timeout = 1
      ),
      "within `eval_timeout`"
    )
  }
  expect_length(dir(folder), 2)
  expect_true(have_ended(as.integer(dir(folder))))
})

test_that("a scheduler is seldom asked, and its jobs are cancelled", {
  skip_on_cran()
  skip_if_not_installed("future.batchtools")
  seen <- in_new_session(folder = withr::local_tempdir(), {
    options(future.cache.path = folder)
    # Its jobs wait for ever.
    queued <- character()
    asked <- numeric()
    scheduler <- batchtools::makeClusterFunctions(
      "mock",
      submitJob = function(reg, jc) {
        queued <<- c(queued, jc$job.hash)
        batchtools::makeSubmitJobResult(0L, jc$job.hash)
      },
      killJob = function(reg, batch.id) { # nolint: object_name_linter.
        queued <<- setdiff(queued, batch.id)
      },
      listJobsQueued = function(reg) queued,
      listJobsRunning = function(reg) character(), store.job.collection = TRUE
    )
    future::plan(
      future.batchtools::batchtools_custom,
      cluster.functions = scheduler, workers = 2
    )
    tracer <- quote({
      asked <<- c(asked, Sys.time())
      if (length(asked) == 3) {
        waiting <<- length(queued)
        signalCondition(structure(list(), class = c("interrupt", "condition")))
      }
    })
    suppressMessages(trace(
      "future_reply", tracer, print = FALSE, where = asNamespace("radisr")
    ))
    tryCatch(
      plain_fit(function(x) 0, workers = "future"),
      interrupt = function(e) NULL
    )
    list(pause = asked[3] - asked[2], before = waiting, after = length(queued))
  })
  expect_gte(seen$pause, scheduler_pause[1])
  expect_identical(seen[-1], list(before = 2L, after = 0L))
})

test_that("the task of a mirai daemon that is ended goes to another", {
  skip_on_os("windows")
  skip_if_not_installed("mirai")
  values <- in_new_session(folder = withr::local_tempdir(), {
    cluster <- mirai::make_cluster(2)
    model <- function(x) {
      if (dir.create(file.path(folder, "first"), showWarnings = FALSE)) {
        tools::pskill(Sys.getpid(), tools::SIGKILL)
      }
      -sum(x^2) / 2
    }
    fit <- plain_fit(model, workers = cluster)
    parallel::stopCluster(cluster)
    fit$evaluations
  })
  expect_identical(values, plain_fit(bowl)$evaluations)
})

test_that("the package links with TBB under a path with a space", {
  skip_on_cran()
  skip_on_os("windows")
  makevars <- test_path("..", "..", "src", "Makevars")
  skip_if_not(file.exists(makevars), "src/ is not part of the built package")
  flags <- grep("^PKG_LIBS", readLines(makevars), value = TRUE)
  withr::local_dir(withr::local_tempdir())
  writeLines(flags, "Makevars")
  dir.create("my libraries")
  # The linker takes an empty archive for a library.
  for (name in c("tbb", "tbb12", "tbbmalloc")) {
    writeLines("!<arch>", paste0("my libraries/lib", name, ".a"))
  }
  writeLines("int one(void) { return 1; }", "one.c")
  withr::local_envvar(TBB_LINK_LIB = normalizePath("my libraries"))
  # An older RcppParallel has only this name, and also loads TBB by it.
  withr::local_envvar(TBB_LIB = normalizePath("my libraries"))
  system2(
    file.path(R.home("bin"), "R"), "CMD SHLIB one.c",
    stdout = FALSE, stderr = FALSE
  )
  expect_match(readLines("link-flags", warn = FALSE), "my libraries")
  expect_true(file.exists(paste0("one", .Platform$dynlib.ext)))
})
