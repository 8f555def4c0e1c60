test_that("every kind of worker finds the globals and gives the same fit", {
  skip_if_not_installed("future")
  same <- in_new_session({
    library(splines)
    shift <- 0.5
    offset.toy <- function(object) shift # nolint: object_name_linter.
    offset <- function(object) UseMethod("offset")
    toy <- structure(list(), class = "toy")
    helper <- function(x) x - offset(toy) * is.function(bs)
    one <- function(x) -sum(helper(x)^2) + rnorm(1)
    many <- function(x) -rowSums(helper(x)^2)
    noisy <- function(x) many(x) + stats::rnorm(nrow(x))
    fits <- function(workers, batches = c(1, 3)) {
      lapply(batches, function(batch) {
        Map(function(model, vectorized) {
          plain_fit(
            model,
            vectorized = vectorized, workers = workers,
            run = plain_run(2 * batch, batch)
          )$evaluations
        }, c(one, many, noisy), c(FALSE, TRUE, TRUE))
      })
    }
    cluster <- parallel::makeCluster(2)
    parallel::clusterEvalQ(cluster, shift <- "theirs")
    serial <- fits(NULL, c(1, 3, 8))
    same <- c(
      local = identical(fits(2), serial[1:2]),
      cluster = identical(fits(cluster, c(1, 3, 8)), serial),
      untouched = identical(
        parallel::clusterEvalQ(cluster, mget(ls()))[[1]], list(shift = "theirs")
      )
    )
    future::plan("cluster", workers = cluster)
    same["future"] <- identical(fits("future"), serial[1:2])
    parallel::stopCluster(cluster)
    if (requireNamespace("mirai", quietly = TRUE)) {
      cluster <- mirai::make_cluster(2)
      same["mirai"] <- identical(fits(cluster), serial[1:2])
      parallel::stopCluster(cluster)
    }
    same
  })
  expect_identical(names(which(!same)), character())
})

test_that("a worker's error spares the other runs, and the user's cluster", {
  cluster <- parallel::makeCluster(2)
  withr::defer(parallel::stopCluster(cluster))
  model <- function(x) if (x[1] > 1.5) stop("too far") else -sum(x^2)
  environment(model) <- baseenv()
  error <- expect_error(plain_fit(model, workers = cluster), "too far")
  expect_gt(error$point[["a"]], 1.5)
  expect_identical(parallel::clusterApply(cluster, 1:2, sqrt)[[2]], sqrt(2))
  expect_warning(fit <- update(error$run, on_error = "reject"), "rejected")
  expect_identical(fit$log_weights == -Inf, fit$draws[, 1] > 1.5)
  body(model) <- quote(as.numeric(length(as.numeric("a"))))
  expect_match(capture_warnings(plain_fit(model, workers = cluster)), "NAs")
})

test_that("a worker that is free takes the work that a slow one cannot", {
  folder <- withr::local_tempdir()
  # The first run lasts until all the others are done, so no run can repeat it.
  withr::local_options(radisr.check = FALSE)
  model <- function(x, folder) {
    if (dir.create(file.path(folder, "first"), showWarnings = FALSE)) {
      for (i in 1:2000) if (length(dir(folder)) < 10) Sys.sleep(0.01)
      return(length(dir(folder)))
    }
    file.create(tempfile(tmpdir = folder)) - 1
  }
  environment(model) <- baseenv()
  fit <- plain_fit(model, args = list(folder), workers = 2, run = plain_run(10))
  expect_identical(max(fit$evaluations$values), 10)
})

test_that("a dead worker stops the run, or its point is rejected", {
  model <- function(x) {
    if (x[1] > 1.5) tools::pskill(Sys.getpid(), tools::SIGKILL)
    0
  }
  environment(model) <- baseenv()
  error <- expect_error(
    plain_fit(model, workers = 2, run = plain_run(8, 8)), "worker died"
  )
  expect_gt(max(rbind(error$point)[, "a"]), 1.5)
  expect_warning(fit <- update(error$run, on_error = "reject"), "process died")
  expect_identical(fit$log_weights == -Inf, fit$draws[, 1] > 1.5)
})

test_that("a model with a pointer to compiled code runs on local workers", {
  skip_on_os("windows")
  symbol <- `_radisr_cpp_sobol`
  model <- function(x) sum(do.call(.Call, list(symbol, 1L, 2L, 1)) * x)
  expect_identical(
    outcome(plain_fit(model, workers = 2)), outcome(plain_fit(model))
  )
})

test_that("a fit runs in a fork after its parent has used threads", {
  skip_on_os("windows")
  fit <- function(seed) {
    suppressWarnings(
      radis(bowl, c(-5, -5), 5, max_evals = 150, threads = 2, seed = seed)
    )$log_z
  }
  expected <- lapply(1:2, fit)
  expect_identical(parallel::mclapply(1:2, fit, mc.cores = 2), expected)
})

test_that("the user chooses the kind of local worker, on any free port", {
  skip_on_os("windows")
  seen <- in_new_session({
    # parallel's own port is the one that this session is told to use.
    Sys.setenv(R_PARALLEL_PORT = port <- radisr:::on_free_port(identity))
    busy <- serverSocket(port)
    forked <- function(fork) {
      options(radisr.fork = fork, radisr.check = FALSE)
      model <- function(x) as.numeric(exists(paste0("bu", "sy")))
      plain_fit(model, workers = 1, run = plain_run(1))$evaluations$values
    }
    list(
      blocked = message_of(parallel::makeCluster(1)),
      forked = c(forked(NULL), forked(TRUE))
    )
  })
  expect_match(seen$blocked, "server socket")
  expect_identical(seen$forked, c(0, 1))
})

test_that("a mirai daemon that joins late takes its share", {
  skip_if_not_installed("mirai")
  seen <- in_new_session(folder = withr::local_tempdir(), {
    url <- mirai::local_url()
    cluster <- mirai::make_cluster(2, url = url)
    join <- function() {
      code <- "mirai::daemon(commandArgs(TRUE), FALSE, cleanup = FALSE)"
      rscript <- file.path(R.home("bin"), "Rscript")
      system2(rscript, shQuote(c("-e", code, url)), wait = FALSE)
    }
    session <- Sys.getpid()
    model <- function(x) {
      if (Sys.getpid() != session) {
        if (length(dir(folder)) == 0L) join()
        file.create(file.path(folder, Sys.getpid()))
        if (length(dir(folder)) < 2L) Sys.sleep(0.1)
      }
      -sum(x^2)
    }
    join()
    fit <- plain_fit(model, workers = cluster, run = plain_run(200))
    parallel::stopCluster(cluster)
    list(fit = fit$evaluations, daemons = length(dir(folder)))
  })
  expect_identical(seen$daemons, 2L)
  expected <- plain_fit(function(x) -sum(x^2), run = plain_run(200))
  expect_identical(seen$fit, expected$evaluations)
})

test_that("a mirai pool closes after its replies, but waits for no slow run", {
  skip_if_not_installed("mirai")
  seen <- in_new_session({
    mirai::daemons(1)
    quick <- mirai::mirai(Sys.sleep(0.3))
    radisr:::await_mirais(list(quick), seconds = 60)
    slow <- mirai::mirai(Sys.sleep(60))
    radisr:::await_mirais(list(slow), seconds = 0)
    open <- c(mirai::unresolved(quick), mirai::unresolved(slow))
    mirai::stop_mirai(slow)
    mirai::daemons(0)
    open
  })
  expect_identical(seen, c(FALSE, TRUE))
})

test_that("a task holds few enough runs that a kill loses little", {
  skip_if_not_installed("future")
  model <- survey_model(new_model(portable(bowl)))
  cluster <- parallel::makeCluster(1)
  withr::defer(parallel::stopCluster(cluster))
  held <- function(workers, seconds_each) {
    pool <- open_pool(workers, model)
    withr::defer(pool$close(identity))
    job <- list(
      workers = workers, model = model, pool = pool, seconds_each = seconds_each
    )
    task_size(job, 1000, 1000)
  }
  expect_equal(c(held(cluster, 0.024), held(cluster, 1)), c(4, 1))
  expect_equal(c(held("future", 0.7), held("future", 2)), c(4, 1))
})

test_that("a cluster of an unknown kind is served through parallel", {
  cluster <- parallel::makeCluster(2)
  withr::defer(parallel::stopCluster(cluster))
  pool <- lockstep_pool(cluster, survey_model(new_model(portable(bowl))), NULL)
  for (slot in 1:2) {
    task <- list(x = cbind(slot), seeds = 1L, reject = FALSE, seconds = 0)
    pool$submit(slot, task)
  }
  for (slot in 1:2) {
    reply <- pool$receive()
    expect_identical(reply$report$results, list(-reply$slot^2 / 2))
  }
  pool$close(identity)
  left <- parallel::clusterEvalQ(cluster, getOption("radisr.worker"))
  expect_identical(left, list(NULL, NULL))
})

test_that("idle workers are reported once, with the batch size to set", {
  cluster <- parallel::makeCluster(2)
  withr::defer(parallel::stopCluster(cluster))
  notes <- function(batch) {
    grep("idle", value = TRUE, capture_messages(plain_fit(
      portable(bowl),
      workers = cluster, run = plain_run(12, batch), notes = TRUE
    )))
  }
  expect_length(notes(1), 1)
  expect_match(notes(1), "`batch_size = 2`")
  expect_length(notes(4), 0)
})
