rows <- linear_rows[1:4, ]
rownames(rows) <- c("ann", "bob", "cy", "di")
rows["cy", ] <- NA
batch <- invert_linear(rows)
truth <- linear_posterior(rows["di", ])
spread <- sqrt(rowSums((linear_design %*% truth$cov) * linear_design))

test_that("a batch has tidy tables, by observation", {
  skip_if_not_installed("generics")
  table <- generics::tidy(batch, conf.int = TRUE)
  expect_identical(nrow(table), 12L)
  own <- table[table$observation == "di", ]
  expect_identical(own$term, c("a", "b", "c"))
  expect_within(own$estimate, truth$mean, truth$sd, 0.2)
  expect_within(own$conf.high, truth$mean + 1.96 * truth$sd, truth$sd, 0.3)
  expect_equal(generics::glance(batch)$log_z, unname(batch$log_z))
})

test_that("a batch has intervals, scaled residuals and new data", {
  mean <- linear_forward(truth$mean)
  limits <- fitted(batch, interval = "credible", level = 0.9)
  expect_within(limits$upper["di", ], mean + 1.645 * spread, spread, 0.2)
  expect_true(all(is.na(limits$lower["cy", ])))
  limits <- fitted(batch, interval = "prediction")
  expect_within(limits$lower["di", ], mean - 1.96 * 0.307, 0.3, 0.25)
  expect_equal(
    residuals(batch, type = "pearson"), residuals(batch) / 0.3,
    tolerance = 0.02
  )
  made <- simulate(batch, 400, seed = 1)
  expect_identical(dimnames(made$sim_2), dimnames(rows))
  own <- vapply(made, function(y) y["di", ], numeric(60))
  expect_within(rowMeans(own), mean, 0.31 / 20)
  expect_within(apply(own, 1, sd), sqrt(0.09 + spread^2), 0.31 / sqrt(800))
  expect_warning(fitted(batch, newdata = rows), "`newdata`")
})

test_that("batches are compared by observation, and matched by name", {
  other <- invert_linear(rows[4:1, ], 0.32, init = batch)
  table <- compare_models(tight = batch, loose = other)
  own <- table[table$observation == "di", ]
  alone <- compare_models(tight = batch[["di"]], loose = other[["di"]])
  expect_equal(own[-1], alone, ignore_attr = TRUE)
  gap <- truth$log_z - linear_posterior(rows["di", ], diag(0.32^2, 60))$log_z
  expect_within(own$probability[1], plogis(gap), own$probability_se[1] + 0.002)
  expect_true(all(is.na(table$probability[table$observation == "cy"])))
  fewer <- rows[4:1, ]
  fewer["bob", 1] <- NA
  other <- invert_linear(fewer, 0.32, init = other)
  expect_warning(compare_models(batch, other), "`batch\\[\\[2\\]\\]` has 60")
  expect_error(compare_models(batch, batch[[1]]), "only with other batches")
})

test_that("a batch that is no image is drawn by name", {
  expect_true(all(c(rownames(rows), "b") %in% drawn(batch)$text))
  expect_false("ann" %in% drawn(batch, dim = c(2, 2))$text)
  expect_identical(
    intersect(drawn(batch, "fit")$text, rownames(rows)), c("ann", "bob", "di")
  )
  expect_false("ann" %in% drawn(batch, "fit", which = "di")$text)
  expect_error(plot(batch, "fit", which = "cy"), "`which`")
})

test_that("the residuals of a batch of counts are in counts", {
  y <- rbind(c(2, 9, 15), c(1, 4, 11))
  counts <- radis_invert(
    function(x) plogis(x + -1:1), y,
    lower = -5, upper = 5, noise = noise_binomial(20), seed = 1
  )
  expect_equal(residuals(counts), y - 20 * fitted(counts), tolerance = 0.05)
})
