read_as <- function(layout, ..., n = ...length(), started = TRUE) {
  run <- list(layout = layout, witnesses = if (started) list(), n_rejected = 0L)
  read_outputs(list(...), n, length(layout$unused), run)
}
bands <- band_layout(c("B2", "B3", "B11"), c(FALSE, FALSE, TRUE))

test_that("outputs are matched by name, or else by position", {
  read <- read_as(
    bands, c(B11 = 3, B2 = 1, B3 = 2), c(a = 1, b = 2, a = 3), 1:3,
    c(B1 = 9, B3 = 2, B2 = 1, B11 = 3), data.frame(B3 = 2, B11 = 3, B2 = 1)
  )
  expect_equal(read$values, matrix(1:3, 5, 3, byrow = TRUE))
  whole <- read_as(bands, cbind(B3 = 3:4, B11 = 5:6, B2 = 1:2), n = 2)
  expect_equal(whole$values, matrix(1:6, 2))
  clash <- read_as(bands, c(B3 = 1, B2 = 2, B12 = 3))
  expect_true(clash$fatal)
  expect_match(clash$faults, "lacks `B11`")
  expect_equal(match_bands(c(b = 2, a = 1), c("a", "b"), "s"), c(a = 1, b = 2))
  expect_error(match_bands(c(b = 2, c = 1), c("a", "b"), "s"), "`s`.*`a`")
})

test_that("too few values can be rejected, and NA where unused is no fault", {
  read <- read_as(bands, 1:2, c(1, 2, NA), c(NA, 2, 3), 1:4, NULL)
  expect_identical(is.na(read$faults), c(FALSE, TRUE, FALSE, FALSE, FALSE))
  expect_identical(read$fatal, c(FALSE, FALSE, FALSE, TRUE, FALSE))
  expect_equal(read$values[2, ], c(1, 2, 0))
  ragged <- read_as(bands, t(list(1:3, 1:2)), n = 2)
  expect_identical(is.na(ragged$faults), c(TRUE, FALSE))
  expect_false(any(ragged$fatal))
})

test_that("a batch whose columns are not all bands is refused at once", {
  layout <- c(band_layout(c("id", "B2", "B3"), logical(3)), n_rows = 5L)
  read <- read_as(layout, 1:2, 1:5, started = FALSE)
  expect_true(all(read$fatal))
  expect_match(read$faults[1], "`y` has 3 columns.*such as `id`")
  expect_match(read$faults[2], "`keys = \"id\"`")
  layout$names <- NULL
  read <- read_as(layout, 1:5, started = FALSE)
  expect_match(read$faults, "t(y)", fixed = TRUE)
})

test_that("a table is matched by its columns' names and its times", {
  layout <- c(
    band_layout(NULL, logical(4)),
    list(dim = c(2L, 2L), columns = c("u", "v"), times = c(0.3, 1))
  )
  solved <- cbind(time = c(0, 0.1 * 3, 1), v = c(9, 3, 4), w = 0, u = 0:2)
  read <- read_as(
    layout, solved, as.data.frame(solved), matrix(1:4, 2), 1:4, solved[1:2, ]
  )
  expect_equal(read$values[1:4, ], matrix(1:4, 4, 4, byrow = TRUE))
  expect_match(read$faults[5], "no row for `time` = 1")
  expect_false(any(read$fatal))
})
