pids_in <- function(folder) as.integer(dir(folder))

test_that("a run that hangs is ended with its children, and named", {
  skip_on_os("windows")
  expected <- plain_fit(bowl, run = plain_run(8, 8))$draws
  cluster <- parallel::makeCluster(1)
  withr::defer(parallel::stopCluster(cluster))
  for (workers in list(NULL, 2, cluster)) {
    folder <- withr::local_tempdir()
    error <- expect_error(
      plain_fit(
        hanging,
        args = list(folder), run = plain_run(8, 8), workers = workers,
        eval_timeout = 0.7
      ),
      "within `eval_timeout`.* at a = 1[.]",
      class = "radis_model_error"
    )
    expect_identical(error$point, expected[expected[, "a"] > 1.5, ])
    expect_length(pids_in(folder), 3)
    expect_true(have_ended(pids_in(folder)))
  }
  # The limit stays with the run, and the user's node has outlived it.
  expect_warning(
    fit <- suppressMessages(
      update(error$run, on_error = "reject", workers = cluster)
    ),
    "1 of 8 .*eval_timeout"
  )
  expect_identical(fit$log_weights == -Inf, expected[, "a"] > 1.5)
})

test_that("a limit works on all the user's own workers, and changes no value", {
  skip_on_os("windows")
  skip_if_not_installed("future")
  skip_if_not_installed("mirai")
  folder <- withr::local_tempdir()
  values <- in_new_session(hanging = hanging, folder = folder, {
    # The first point hangs, so the second needs a new process, with globals.
    edge <- plain_fit(function(x) 0, run = plain_run(2))$draws[1, 1]
    values <- function(workers) {
      suppressWarnings(plain_fit(
        function(x) hanging(x, folder, if (x[1] == edge) -Inf else Inf),
        workers = workers, eval_timeout = 0.7,
        run = plain_run(2, on_error = "reject")
      ))$evaluations
    }
    future::plan("sequential")
    c(list(values("future")), lapply(
      list(parallel::makeCluster, mirai::make_cluster), function(make) {
        cluster <- make(1)
        on.exit(parallel::stopCluster(cluster))
        values(cluster)
      }
    ))
  })
  expected <- plain_fit(bowl, run = plain_run(2))$evaluations
  expected$values[1] <- -Inf
  expect_identical(values, rep(list(expected), 3))
  expect_true(have_ended(pids_in(folder)))
})

test_that("a worker's death is seen though its program lives on", {
  skip_on_os("windows")
  folder <- withr::local_tempdir()
  model <- portable(function(x, folder) {
    script <- 'touch "$0/$$"; kill -9 $1; exec sleep 300'
    system2("sh", shQuote(c("-c", script, folder, Sys.getpid())))
  })
  expect_error(
    plain_fit(model, args = list(folder), workers = 1, eval_timeout = 60),
    "worker died"
  )
  expect_true(have_ended(pids_in(folder)))
})

test_that("workers and their programs end when the session is killed", {
  skip_on_os("windows")
  for (kind in c("fresh", "fork", "cluster")) {
    folder <- withr::local_tempdir()
    own <- withr::local_tempfile()
    start_session(quote({
      writeLines(format(Sys.getpid()), own)
      options(radisr.fork = kind == "fork")
      workers <- if (kind == "cluster") parallel::makeCluster(2) else 2
      plain_fit(hanging, args = list(folder, -Inf), workers = workers)
    }), hanging = hanging, folder = folder, own = own, kind = kind)
    expect_true(eventually(function() length(dir(folder)) == 6L))
    tools::pskill(as.integer(readLines(own)), tools::SIGTERM)
    expect_true(have_ended(pids_in(folder)))
  }
})

test_that("compiled code runs on every worker, and no fork hangs", {
  skip_on_os("windows")
  skip_on_cran()
  seen <- in_new_session(interactive = TRUE, {
    options(error = function() quit("no"))
    Sys.setenv(R_MAKEVARS_USER = tempfile())
    writeLines("CXXFLAGS = -O0", Sys.getenv("R_MAKEVARS_USER"))
    source <- "
      // [[Rcpp::plugins(openmp)]]
      #include <Rcpp/Lightest>
      // [[Rcpp::export]]
      double h(double x) { return x * x / 2; }
      // [[Rcpp::export]]
      int threads(int wanted) {
        int n = 0;
        #pragma omp parallel num_threads(wanted) reduction(+ : n)
        n += 1;
        return n;
      }
      // [[Rcpp::export]]
      int some_threads() {
        int n = 0;
        #pragma omp parallel reduction(+ : n)
        n += 1;
        return n;
      }"
    Rcpp::sourceCpp(code = source)
    log_z <- function(workers, model = function(x) -h(x), ...) {
      suppressMessages(radis(
        model, -8, 8, ...,
        workers = workers, seed = 1, threads = 1, progress = FALSE
      ))$log_z
    }
    on_cluster <- function(cluster, ...) {
      on.exit(parallel::stopCluster(cluster))
      log_z(cluster, ...)
    }
    same <- c(serial = log_z(NULL), fresh = log_z(2))
    threads(2)
    same["cluster"] <- on_cluster(
      parallel::makeForkCluster(2), function(x) -h(x) * min(some_threads(), 1)
    )
    options(radisr.fork = TRUE)
    same["fork"] <- log_z(2, function(x) -h(x) * min(threads(2), 1))
    crash <- function(x) tools::pskill(Sys.getpid(), 11L) + Sys.sleep(5)
    forks <- parallel::makeForkCluster(1)
    crashes <- c(message_of(log_z(1, crash)), message_of(log_z(forks, crash)))
    options(radisr.fork = NULL)
    # Another machine has its own build, and cannot see the session's files.
    built <- dirname(utils::tail(radisr:::own_libraries(), 1)[[1]][["path"]])
    file.rename(built, moved <- tempfile())
    nodes <- parallel::makeCluster(1)
    parallel::clusterCall(nodes, function(folder) {
      loadNamespace("Rcpp")
      library <- dyn.load(dir(folder, "[.]so$", full.names = TRUE))
      symbol <- getNativeSymbolInfo("sourceCpp_1_h", library)$address
      assign("h", function(x) .Call(symbol, x), globalenv())
      NULL
    }, moved)
    same["own build"] <- on_cluster(nodes)
    list(
      same = same, crashes = crashes, interactive = interactive(),
      kept = dir.exists(tempdir())
    )
  })
  expect_lt(abs(seen$same[["serial"]] - log(2 * pi) / 2), 0.06)
  expect_identical(unname(seen$same), rep(seen$same[["serial"]], 5))
  expect_match(seen$crashes, "A worker died")
  expect_true(seen$interactive && seen$kept)
})

test_that("the manual's recipe runs a program in a folder for each point", {
  skip_on_os("windows")
  recipe <- new.env(parent = globalenv())
  sys.source(system.file("recipes", "program.R", package = "radisr"), recipe)
  folder <- withr::local_tempdir()
  # It keeps its state in a file of a fixed name, hangs, and fails.
  program <- withr::local_tempfile(pattern = "my program", lines = c(
    "#!/bin/sh", paste0("touch '", folder, "'/$$"), "cp input.txt state",
    "awk '$1 == \"a\" && $2 > 1.5 { exit 1 }' state || exec sleep 300",
    "awk '$1 == \"a\" && $2 < -1.5 { exit 1 }' state || exit 3", "sleep 0.05",
    "awk '{ s -= $2 * $2 / 2 } END { printf \"%.17g\", s }' state > output.txt"
  ))
  Sys.chmod(program, "700")
  expect_warning(
    fit <- plain_fit(
      recipe$run_program,
      args = list(program = program), workers = 2, eval_timeout = 1.5,
      run = plain_run(8, 8, on_error = "reject")
    ),
    "2 of 8 model runs failed"
  )
  x <- fit$evaluations$x
  expect_equal(
    fit$evaluations$values, ifelse(abs(x[, "a"]) > 1.5, -Inf, -rowSums(x^2) / 2)
  )
  expect_true(have_ended(pids_in(folder)))
})
