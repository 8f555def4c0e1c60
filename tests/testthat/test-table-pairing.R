test_that("long data pick from a solver's wide table", {
  solver <- function(x) cbind(time = 0:3, S = x[[1]] * 0:3, I = -x[[1]] * 0:3)
  y <- data.frame(time = c(3, 1, 1, 2), state = c("I", "s", "I", "I"), n = 0.5)
  expect_equal(read_slope(solver, y), c(-6, 2, -2, -4))
  expect_error(read_slope(solver, cbind(y, sd = 1)), "`state` names.*`n`, `sd`")
  y$state[2] <- "R"
  expect_error(read_slope(solver, y), "no column for `state` = \"R\"")
})

test_that("repeated keys are replicates, pair in order, or are refused", {
  dosed <- function(x) cbind(time = c(1, 1, 2, 2), v = x[[1]] * c(1, 1, 2, 7))
  at <- function(...) read_slope(dosed, data.frame(time = c(...), v = 0.5))
  expect_equal(at(1, 1, 1), c(2, 2, 2))
  expect_equal(at(2, 1, 2), c(4, 2, 14))
  expect_error(at(1, 2), "different values in its rows for `time` = 2")
  expect_error(read_slope(long_forward, long_y[1:3, -1]), "output has `id`")
})

test_that("position is not used where both tables say otherwise", {
  renamed <- stats::setNames(long_y[6:1, ], c("subject", "time", "v"))
  expect_error(read_slope(long_forward, renamed), "`id` contradicts `subject`")
  y <- data.frame(date = as.Date("2024-03-05") - 0:4, v = 0.5)
  stepped <- function(x) cbind(time = 1:5, v = x[[1]] * 1:5)
  expect_error(read_slope(stepped, y), "`time` contradicts `date`")
  expect_equal(read_slope(stepped, y[5:1, ]), 2 * 1:5)

  named <- function(x) x[[1]] * c(oak = 1, ash = 2, elm = 3)
  trees <- data.frame(tree = c("elm", "oak"), v = 0.5)
  expect_equal(read_slope(named, trees), c(6, 2))
  by_row <- cbind(u = c(elm = 0.5, oak = 0.5, ash = 0.5), v = 0.5)
  two <- function(x) cbind(u = named(x), v = 0)
  expect_equal(read_slope(two, by_row)[, 1], c(6, 2, 4))
})

test_that("given keys are the keys, unless they leave rows alike", {
  forward <- function(x) cbind(long_forward(x), kind = "simulated")
  y <- cbind(long_y, kind = "observed")
  expect_error(read_slope(forward, y), "`kind` = \"observed\"")
  expect_equal(read_slope(forward, y, c("ID", "time")), 2 * long_shape)
  reversed <- read_slope(long_forward, long_y[6:1, ], "time")
  expect_equal(reversed, 2 * rev(long_shape))
  lone <- function(x) long_forward(x)[1:4, -1]
  expect_error(read_slope(lone, long_y, c("id", "time")), "lacks the key `id`")
})

test_that("empty rows and columns need nothing of the model", {
  y <- rbind(long_y, list("", NA, NA), list("C", 9, NA))
  expect_equal(read_slope(long_forward, y), c(2 * long_shape, NA, NA))
  padded <- read_slope(long_forward, cbind(long_y, X = NA))
  expect_equal(padded, cbind(2 * long_shape, NA))
  y$v[7] <- 1
  expect_error(read_slope(long_forward, y[-8, ]), "no row for `id` = NA")
})

test_that("keys are equal up to rounding, and never just near", {
  at <- function(ours, theirs) match_key(ours, theirs, "k")$ours
  expect_identical(at(c(0.3, 0), cumsum(c(-0.3, rep(0.1, 6)))), c(7L, 4L))
  expect_identical(at(c(1e13 + 1, 2e-12), c(1e13, 1e-12)), rep(NA_integer_, 2))
  expect_identical(at(c(" a", "B"), factor(c("b", "A"))), 2:1)
  expect_identical(at(c("oak", "OAK"), "Oak"), c(1L, 1L))
  expect_identical(at(c("Aa", "AA"), c("aa", "AA")), c(NA, 2L))
  expect_identical(at(1:2, c("02", "1", "01")), c(NA, 1L))
  hours <- as.difftime(1:2, units = "hours")
  expect_identical(at(hours, as.difftime(c(120, 60), units = "mins")), 2:1)
})

test_that("dates are read where they have one meaning", {
  days <- as.Date(c("2024-03-14", "2024-03-02"))
  for (text in list(
    c("2024/3/14", "2024/3/2"), c("14.03.2024", "02.03.2024"),
    c("3/14/2024", "3/2/2024"), c("14 March 2024", "2-MAR-2024"),
    c("Thu, Mar 14th, 2024", "March 2, 2024"), c("20240314", "20240302"),
    c("2024-03-14 00:00:00", "2024-03-02T00:00")
  )) {
    expect_identical(as_dates(text), days)
  }
  at <- function(ours, theirs = days) match_key(ours, theirs, "date")$ours
  expect_error(at("02/03/2024"), "`date`.*\"02/03/2024\" may have the day or")
  expect_error(at("14/03/24"), "\"14/03/24\".*four digits")
  expect_error(at(c("14/03/2024", "03/14/2024")), "same order")

  hours <- as.POSIXct("2024-03-14 12:00", "Asia/Tokyo") + 3600 * 0:12
  expect_identical(at(c("2024-03-14 13:00", "2024-03-14 2:00 PM"), hours), 2:3)
  zoned <- c("2024-03-14T04:00Z", "2024-03-14 06:00+01")
  expect_identical(at(zoned, hours), 2:3)
  expect_identical(at(as.POSIXct("2024-03-14 04:00", "UTC"), hours), 2L)
  expect_identical(at(days[1] + 1, hours), 13L)
})

test_that("a shuffled, renamed or retyped table is read right, or refused", {
  withr::local_seed(1)
  pick <- function(x) x[[sample.int(length(x), 1)]]
  day <- function(x) as.Date("2024-03-10") + x
  types <- list(
    id = list(identity, as.character, factor, function(x) sprintf("%02d", x)),
    id = list(
      function(x) LETTERS[x], function(x) factor(letters[x], rev(letters))
    ),
    when = list(
      function(x) x / 10, function(x) x * 0.1, function(x) paste(x / 10)
    ),
    when = list(
      day, function(x) format(day(x), "%d/%m/%Y"), function(x) factor(day(x)),
      function(x) as.POSIXct(format(day(x)), "America/Lima")
    )
  )
  names <- list(id = c("id", "site"), when = c("time", "t", "date", "stamp"))
  grid <- expand.grid(when = 0:4, id = 1:3)
  n_read <- 0
  for (case in 1:150) {
    kinds <- list(id = pick(types[1:2]), when = pick(types[3:4]))
    usual <- vapply(names, pick, "")
    disguised <- function(rows, v) {
      keys <- Map(function(x, kind) pick(kind)(x), grid[rows, 2:1], kinds)
      odd <- runif(2) < 0.1
      own <- ifelse(odd, vapply(names, pick, ""), usual)
      names(keys) <- pick(list(identity, toupper))(own)
      data.frame(keys, v)[sample(3)]
    }
    rows <- sample(15, pick(c(15, 9)), replace = runif(1) < 0.2)
    y <- disguised(rows, rnorm(length(rows)))
    order <- sample(15)
    output <- disguised(order, sqrt(order + 0.5))
    forward <- function(x) replace(output, "v", x[[1]] * output$v)
    read <- tryCatch(read_slope(forward, y), error = conditionMessage)
    if (is.character(read)) {
      keys <- setdiff(names(y), "v")
      expect_match(read, paste0("`", keys, "`", collapse = "|"))
      expect_false(setequal(tolower(names(y)), tolower(names(output))))
    } else {
      expect_equal(read, 2 * sqrt(rows + 0.5))
      n_read <- n_read + 1
    }
  }
  expect_gt(n_read, 100)
})

test_that("a file as people save it is read right, or refused with the cause", {
  sites <- c("Z\u00fcrich", "Bern")
  grid <- expand.grid(date = as.Date("2024-01-01") + 0:120, site = sites)
  forward <- function(x) cbind(grid, level = x[[1]] * sqrt(seq_len(242)))
  clean <- c(
    "site,date,level", "Z\u00fcrich,2024-03-02,1.1", "Bern,2024-03-14,2.5"
  )
  read <- function(lines, encoding = "UTF-8") {
    path <- withr::local_tempfile()
    writeLines(iconv(lines, "UTF-8", encoding), path, useBytes = TRUE)
    y <- utils::read.csv(path, encoding = "UTF-8")
    as.matrix(read_slope(forward, y))[1:2, 1]
  }
  dated <- function(as) sub("(....)-(..)-(..)", as, clean)
  for (lines in list(
    clean, c(clean, ",,"), paste0(clean, ","), gsub(",", ", ", clean),
    chartr("sitedalvB", "SITEDALVb", clean), dated("\\3.\\2.\\1"),
    dated("\\2/\\3/\\1"), dated("\\1-\\2-\\3 00:00")
  )) {
    expect_equal(read(lines), 2 * sqrt(c(62, 195)))
  }
  expect_error(read(gsub(",", ";", clean)), "separator")
  expect_error(read(chartr(",.", ";,", clean)), "read.csv2")
  expect_error(read(sub("(.)[.](.)", "\"\\1,\\2\"", clean)), "`level`.*dec")
  expect_error(read(dated("\\3/\\2/\\1")[1:2]), "day or the month first")
  expect_error(read(clean, "latin1"), "`site`.*encoding")
})
