fit <- invert_line(sigma = 2)
exact <- unname(residuals(lm(line_y ~ line_design - 1)))

test_that("residuals of normal noise are lm()'s, scaled and decorrelated", {
  # The fitted values are means of a few thousand draws.
  expect_equal(residuals(fit), exact, tolerance = 0.05)
  expect_equal(residuals(fit, type = "pearson"), residuals(fit) / 2)
  expect_equal(residuals(fit, "quantile"), residuals(fit) / 2)
  z <- residuals(fit) / 2
  fit$noise <- noise_normal(2, phi = 0.6)
  news <- c(z[1], (z[-1] - 0.6 * z[-12]) / 0.8)
  expect_equal(residuals(fit, "quantile"), news)
  fit$noise <- noise_t(2, df = 3)
  expect_equal(residuals(fit, "quantile"), qnorm(pt(z, 3)))
})

test_that("residuals of counts are glm()'s, in the units of the data", {
  exposure <- rep(c(5, 20), 15)
  dose <- seq(-2, 2, length.out = 30)
  y <- withr::with_seed(1, rbinom(30, exposure, plogis(dose)))
  invert <- function(link, noise) {
    radis_invert(
      function(x) link(x[1] + x[2] * dose), y,
      lower = c(-3, -3), upper = 3, noise = noise, seed = 1
    )
  }
  fits <- list(
    invert(exp, noise_poisson(exposure)),
    invert(plogis, noise_binomial(exposure))
  )
  glms <- list(
    glm(y ~ dose + offset(log(exposure)), poisson),
    glm(cbind(y, exposure - y) ~ dose, binomial)
  )
  for (i in 1:2) {
    gaps <- residuals(fits[[i]], "pearson") - residuals(glms[[i]], "pearson")
    expect_lt(max(abs(gaps)), 0.06)
    expect_equal(residuals(fits[[i]]), y - exposure * fitted(fits[[i]]))
  }
  p <- fitted(fits[[2]])
  found <- pnorm(residuals(fits[[2]], "quantile"))
  expect_true(all(found > pbinom(y - 1, exposure, p) - 0.04))
  expect_true(all(found < pbinom(y, exposure, p) + 0.04))
})

test_that("every family's moments are those of its new data", {
  withr::local_seed(1)
  for (noise in list(
    noise_normal(0.1, 0.2), noise_lognormal(0.4), noise_poisson(9),
    noise_negbin(2, 9), noise_binomial(7)
  )) {
    noise <- noise_over(bind_noise(noise, c(1, 1)))
    x <- matrix(0, 1, 0)
    made <- noise_simulate(noise, matrix(c(0.3, 0.8), 2, 2e4), x)
    expect_equal(
      noise_moments(noise$family, noise_settings(noise, x), c(0.3, 0.8)),
      row_moments(made),
      tolerance = 0.03
    )
  }
})

test_that("an argument that is not honoured draws a warning", {
  expect_warning(fitted(fit, newdata = cars), "`newdata`.*radis_predict")
  expect_warning(fitted(fit, "credible"), "unnamed")
  expect_warning(simulate(fit, size = 3), "`size`")
  expect_warning(residuals(fit, type = "deviance"), "response residuals")
})

test_that("the mean of a long-tailed forecast is that of many draws", {
  y <- replace(line_y, 5:12, NA)
  slope <- coef(lm(y ~ line_design - 1))[[2]]
  invert <- function(ahead, seed) {
    forward <- function(x) c(line_design[-12, ] %*% x, ahead(x[2]))
    radis_invert(forward, y, 1, c(-20, -20), 20, seed = seed)
  }
  for (seed in 1:2) {
    mean <- fitted(invert(function(b) exp(2 * b), seed))[12]
    expect_equal(mean, exp(2 * slope + 2 / 5), tolerance = 0.05)
  }
  rough <- invert(function(b) sin(1e3 * b), 1)
  expect_warning(fitted(rough), "approximated poorly")
})

test_that("a table keeps its keys in tables and plots", {
  y <- data.frame(date = as.Date("2020-01-01") + 30 * 0:11, flow = line_y)
  fit <- invert_line(y, sigma = 2)
  table <- as.data.frame(fitted(fit, interval = "credible"))
  expect_named(table, c("date", "fit", "lower", "upper"))
  expect_identical(table$date, y$date)
  expect_equal(table$fit, fitted(fit)[, "flow"])
  expect_true(is.matrix(fitted(fit)))
  expect_identical(data.frame(tail(residuals(fit), 2))$date, y$date[11:12])
  expect_output(print(fitted(fit)), "2020-01-31")
  withr::local_locale(c(LC_TIME = "C"))
  text <- trimws(drawn(fit, "fit", level = 0.8)$text)
  expect_true(all(c("date", "flow", "Jul", "80% credible") %in% text))
  text <- drawn(fit, "residuals")$text
  expect_true(all(c("date", "Autocorrelation", "Normal quantile") %in% text))
})

test_that("each series of a long table has its panel, in the order of time", {
  keys <- data.frame(id = c("b", "a"), time = rep(3:1, each = 2), flag = "ok")
  series <- output_series(cbind(u = 1:6, v = 1:6), keys)
  expect_length(series, 4L)
  expect_equal(
    series[[4]][c("cells", "at", "label", "main", "column")],
    list(cells = c(12, 10, 8), at = 1:3, label = "time", main = "a, ok",
      column = "v")
  )
  expect_length(output_series(1:3, keys[c(1, 4, 5), ]), 1L)
  expect_identical(output_series(c(`700` = 1, `400` = 2), NULL)[[1]]$cells, 2:1)
  expect_identical(output_series(c(u = 1, v = 2), NULL)[[1]]$names, c("u", "v"))
})

test_that("the autocorrelation is acf()'s, and never spans two series", {
  found <- pooled_correlations(list(line_y))
  expect_equal(found$correlation, c(acf(line_y, plot = FALSE)$acf)[-1])
  expect_equal(pooled_correlations(list(c(1, 1), -c(1, 1)))$correlation, 0.5)
})
