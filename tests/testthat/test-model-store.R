stored_size <- function(x) length(serialize(x, NULL))

# Code whose functions have no source text or test's variables behind them.
at_top <- function(code) {
  code <- str2lang(deparse1(substitute(code), "\n"))
  eval(code, new.env(parent = globalenv()))
}

test_that("a large neighbour of the model or the prior is not stored", {
  made <- at_top({
    unrelated <- numeric(5e6)
    centre <- 0.5
    cache <- new.env()
    line <- stats::lm(dist ~ speed, datasets::cars)
    model <- function(x) {
      cache$last <- x
      -sum((x - centre)^2) * line$rank
    }
    list(model, radisr::prior_custom(function(p) stats::qnorm(p, centre)))
  })
  path <- local_checkpoint()
  prior <- priors(a = made[[2]], b = prior_uniform(-2, 2))
  fit <- plain_fit(made[[1]], run = plain_run(prior = prior), checkpoint = path)
  expect_lt(stored_size(fit), 5e5)
  expect_lt(file.size(path), 5e5)
  expect_identical(
    outcome(suppressMessages(update(unserialize(serialize(fit, NULL)), 50))),
    outcome(plain_fit(made[[1]], run = plain_run(50, prior = prior)))
  )
})

test_that("a copy gives the values and the fingerprint of its original", {
  models <- at_top({
    y1 <- 2
    twice <- function(x) 2 * x
    size.bag <- function(x) 3 # nolint: object_name_linter.
    size <- function(x) UseMethod("size")
    even <- function(n) if (n == 0) 1 else odd(n - 1)
    odd <- function(n) if (n == 0) 0 else even(n - 1)
    list(
      function(x) get(paste0("y", 1)) * x,
      function(x) do.call("twice", list(x)),
      function(x) size(structure(x, class = "bag")), function(x) even(4) * x,
      (function(f, ...) function(x) f(x, ...))(round, digits = 1),
      (function(...) function(x) ..2 * x)(1, 2),
      stats::splinefun(1:3, c(1, 4, 9)), stats::ecdf(1:3), Vectorize(twice),
      local({
        makeActiveBinding("live", function() y1, environment())
        function(x) live * x
      })
    )
  })
  for (model in models) {
    copy <- unserialize(serialize(self_contained(list(model)), NULL))[[1]]
    expect_identical(copy(1.26), model(1.26))
    expect_identical(fingerprint(copy), fingerprint(model))
  }
})

test_that("a variable that is mended in this session reaches the run", {
  broken <- TRUE
  model <- function(x) if (broken && x[1] > 1.5) stop("no") else bowl(x)
  error <- expect_error(plain_fit(model), class = "radis_model_error")
  broken <- FALSE
  gc()
  fit <- suppressMessages(update(error$run))
  expect_identical(outcome(fit), outcome(plain_fit(bowl)))
})

test_that("a custom prior keeps its globals, and a model its methods", {
  seen <- in_new_session({
    centre <- 0.5
    shifted <- function(p) stats::qnorm(p, centre)
    library(tools)
    quantile <- function(p) shifted(p) * nchar(file_ext("a.b"))
    prior <- priors(a = prior_custom(quantile), b = prior_t(3))
    length.bag <- function(x) 7L # nolint: object_name_linter.
    setClass("box", list(x = "numeric"))
    setMethod("length", "box", function(x) 5L)
    model <- function(x) {
      -sum(x^2) / length(structure(list(), class = "bag")) / length(new("box"))
    }
    fit <- plain_fit(model, run = plain_run(prior = prior))
    expected <- plain_fit(model, run = plain_run(50, prior = prior))
    centre <- 1
    changed <- suppressMessages(update(fit, 50))
    # Earlier releases stored the prior as it was given.
    old <- fit$run
    old$space$prior <- prior
    list(
      fit = fit, expected = expected, changed = changed,
      old = message_of(update(old, 50))
    )
  })
  expect_identical(outcome(seen$changed), outcome(seen$expected))
  expect_match(seen$old, "custom prior reads has changed")
  gone <- in_new_session(fit = seen$fit, suppressMessages(update(fit, 50)))
  expect_identical(outcome(gone), outcome(seen$expected))
})
