# Noise that no seed fixes.
own_noise <- portable(function(x, shift = 0) {
  set.seed(NULL)
  shift - sum(x^2) / 2 + stats::rnorm(1, sd = 0.1)
})

test_that("workers get options and methods, or are refused by name", {
  seen <- in_new_session(path = local_checkpoint(), {
    options(contrasts = c("contr.sum", "contr.poly"))
    design <- function(x) -sum(stats::model.matrix(~ gl(2, 1)) %*% x)^2
    length.bag <- function(x) 7L # nolint: object_name_linter.
    s3 <- function(x) -sum(x^2) * length(structure(list(), class = "bag"))
    weight <- 3
    setClass("box", list(x = "numeric"))
    setGeneric("size", function(box) standardGeneric("size"))
    setMethod("size", "box", function(box) weight * sum(box@x^2))
    setMethod("length", "box", function(x) 5L)
    s4 <- function(x) -size(new("box", x = x)) * length(new("box"))
    cluster <- parallel::makeCluster(2)
    same <- vapply(c(design, s3, s4), function(model) {
      identical(
        plain_fit(model, workers = cluster)$evaluations,
        plain_fit(model)$evaluations
      )
    }, NA)
    left <- parallel::clusterEvalQ(cluster, list(
      ls(all.names = TRUE), getOption("contrasts")[[1]]
    ))[[1]]
    .S3method("length", "crate", function(x) 9L)
    hidden <- function(x) -sum(x^2) * length(structure(1, class = "crate"))
    unseen <- function(x) -sum(x^2) * get(paste0("wei", "ght"))
    silent <- function(x) tryCatch(unseen(x), error = function(e) -Inf)
    refusals <- vapply(c(hidden, unseen, silent), function(model) {
      unlink(path)
      message_of(plain_fit(
        model,
        workers = cluster, checkpoint = path,
        run = plain_run(on_error = "reject")
      ))
    }, "")
    stored <- readRDS(path)$n_runs
    parallel::clusterEvalQ(cluster, theirs <- 2)
    only_there <- plain_fit(function(x) theirs, workers = cluster)
    only_there <- suppressMessages(update(only_there, 40, workers = cluster))
    parallel::stopCluster(cluster)
    list(
      same = same, left = left, refusals = refusals, stored = stored,
      only_there = only_there$evaluations$values
    )
  })
  expect_identical(seen$same, rep(TRUE, 3))
  expect_identical(seen$left, list(character(), "contr.treatment"))
  expect_match(seen$refusals, "workers do not run the session's model")
  expect_match(seen$refusals[1], "registered methods length.crate")
  expect_match(seen$refusals[2], "object 'weight' not found")
  expect_match(seen$refusals[3], "gives -Inf")
  expect_identical(seen$stored, 0L)
  expect_identical(seen$only_there, rep(2, 40))
})

test_that("workers that share a file are caught, at the start or later", {
  cluster <- parallel::makeCluster(2)
  withr::defer(parallel::stopCluster(cluster))
  # Each run waits for another to overwrite its input, once `from` have begun.
  model <- portable(function(x, folder, from) {
    file.create(tempfile("run", folder))
    input <- file.path(folder, "input")
    saveRDS(x, own <- tempfile("own", folder))
    if (length(dir(folder, "^run")) < from) input <- own
    file.rename(own, input)
    Sys.sleep(0.11)
    -sum(readRDS(input)^2)
  })
  for (from in c(0, 7)) {
    expect_error(
      plain_fit(
        model,
        args = list(withr::local_tempdir(), from), workers = cluster,
        run = plain_run(12, 4)
      ),
      "disturb each other.*folder of its own",
      class = "radis_workers_error"
    )
    expect_identical(radis_last_run()$n_runs, 0L)
  }
})

test_that("noisy models pass, and every model pays a few runs at most", {
  cluster <- parallel::makeCluster(2)
  withr::defer(parallel::stopCluster(cluster))
  checks <- function(model, ...) {
    path <- local_checkpoint()
    fit <- function(n) {
      plain_fit(model, ..., checkpoint = path, run = plain_run(n))$run$n_checks
    }
    diff(c(0L, fit(20), fit(40)))
  }
  expect_identical(plain_fit(bowl)$run$n_checks, 0L)
  expect_identical(checks(bowl), c(0L, 2L))
  seeded <- portable(function(x) stats::rnorm(1))
  expect_identical(checks(seeded, workers = cluster), c(2L, 4L))
  expect_true(all(checks(own_noise, workers = cluster) <= most_repeats))
  hidden <- function(x) get(paste0("r", "norm"))(nrow(x))
  expect_gt(checks(hidden, vectorized = TRUE)[2], 2)
  expect_warning(
    plain_fit(portable(function(x) {
      getExportedValue("stats", paste0("r", "norm"))(nrow(x))
    }), vectorized = TRUE, workers = cluster),
    "depend on how the workers share"
  )
  expect_error(
    update(plain_fit(own_noise), 40, model = function(x) own_noise(x, 50)),
    "have changed"
  )
  expect_warning(
    update(plain_fit(own_noise), 40, model = function(x) own_noise(x)),
    "within its own noise"
  )
})

test_that("noise is seldom mistaken for a change, nor a change for noise", {
  withr::local_seed(1)
  repeats_needed <- function(shift) {
    values <- matrix(rnorm(most_repeats))
    stored <- rnorm(1, shift)
    Position(function(n) {
      passed <- judge_repeats(values[1:n, , drop = FALSE], stored, TRUE)
      identical(passed, "noisy")
    }, seq_len(most_repeats))
  }
  sound <- replicate(2000, repeats_needed(0))
  expect_lte(sum(is.na(sound)), 2)
  expect_lt(mean(sound, na.rm = TRUE), 2.3)
  expect_true(all(is.na(replicate(50, repeats_needed(30)))))
})

test_that("checks beyond the budget are reported, and can be turned off", {
  fit <- plain_fit(bowl)
  expect_identical(suppressMessages(update(fit, 40))$n_evals, 40L)
  expect_message(update(fit, 40), "2 more runs than `max_evals`")
  withr::local_options(radisr.check = FALSE)
  expect_identical(expect_silent(update(fit, 40))$run$n_checks, 0L)
  expect_error(update(fit, 40, model = function(x) 1), "have changed")
})

test_that("a changed method, package or file is refused on resuming", {
  seen <- in_new_session(path = local_checkpoint(), {
    input <- tempfile()
    writeLines("1", input)
    length.bag <- function(x) 1L # nolint: object_name_linter.
    setClass("box", list(x = "numeric"))
    setMethod("length", "box", function(x) 1L)
    model <- function(x) {
      -sum(x^2) * length(structure(list(), class = "bag")) *
        length(new("box")) * scan(input, quiet = TRUE) *
        nchar(tools::file_ext("a.b"))
    }
    fit <- plain_fit(model, checkpoint = path)
    before <- tools::md5sum(path)
    resume <- function(change, undo) {
      force(change)
      on.exit(undo)
      c(
        message_of(plain_fit(model, checkpoint = path)),
        message_of(plain_fit(model, checkpoint = path, run = plain_run(40))),
        message_of(update(fit, 40))
      )
    }
    file_ext <- tools::file_ext
    upgrade <- function(to) {
      unlockBinding("file_ext", asNamespace("tools"))
      assign("file_ext", to, asNamespace("tools"))
    }
    set_s3 <- function(n) assign("length.bag", function(x) n, globalenv())
    set_s4 <- function(n) setMethod("length", "box", function(x) n)
    list(
      refusals = c(
        resume(set_s3(2L), set_s3(1L)), resume(set_s4(2L), set_s4(1L)),
        resume(upgrade(identity), upgrade(file_ext)),
        resume(writeLines("2", input), writeLines("1", input))
      ),
      untouched = tools::md5sum(path) == before,
      restored = message_of(plain_fit(model, checkpoint = path))
    )
  })
  expect_match(seen$refusals, "method, package or file.*and now gives")
  expect_true(seen$untouched)
  expect_identical(seen$restored, "no error")
})

test_that("a model that has lost its file stores no failures", {
  path <- local_checkpoint()
  input <- withr::local_tempfile()
  lost_at <- Inf
  model <- counting(function(x) {
    lost_at <<- lost_at - 1
    if (lost_at == 0) unlink(input)
    bowl(x) * suppressWarnings(readRDS(input))
  })
  fit <- function(n) {
    plain_fit(model, checkpoint = path, run = plain_run(n, on_error = "reject"))
  }
  saveRDS(1, input)
  fit(30)
  before <- tools::md5sum(path)
  unlink(input)
  expect_error(fit(1000), "no longer works.*cannot open")
  expect_identical(calls_of(model), 33)
  expect_identical(tools::md5sum(path), before)
  # It goes in mid-run, and then just before the end.
  for (budget in c(1000, 46)) {
    saveRDS(1, input)
    lost_at <- 8
    expect_error(fit(budget), "stopped working.*cannot open")
    expect_identical(radis_result(path)$n_rejected, 0L)
  }
  expect_lt(calls_of(model), 100)
  saveRDS(1, input)
  expected <- plain_fit(bowl, run = plain_run(46))
  expect_identical(outcome(fit(46)), outcome(expected))
})

test_that("a wide region of failures is no broken model", {
  model <- function(x) if (x[1] > -1.9) stop("no") else 0
  fit <- function(...) {
    run <- plain_run(300, on_error = "reject")
    suppressWarnings(plain_fit(model, run = run, ...))
  }
  checked <- fit(checkpoint = local_checkpoint())
  expect_identical(outcome(checked), outcome(fit()))
  expect_true(checked$run$n_checks %in% 1:3)
})
