#' Data in tables
#'
#' [radis_invert()] takes `y` as a data frame or matrix, long or wide, and pairs
#' it with the table that the model returns. The printed fit says what was
#' matched to what, and which columns were not used.
#'
#' # Rows
#'
#' Rows are matched on their *keys*, in any order. Unless you give `keys`, these
#' are the columns that both tables have and that are
#'
#' * named `time`;
#' * text, a factor, a date or a date-time in either table; or
#' * numbers that the model gives alike in its first two runs, and that `y`
#'   repeats.
#'
#' The output may have more rows than `y`. Rows of `y` with the same keys are
#' replicates. If the output has as many, as before and after a dose, they pair
#' in order. If it has another number, their values must agree. Several
#' experiments that share parameters are one table, with a column that says
#' which is which.
#'
#' With no keys, rows go by their names or else by position. That is refused if
#' two columns with different names show that it is wrong.
#'
#' Letter case and surrounding spaces do not matter, unless they tell two of
#' the output's labels apart. Numbers may be held as text, and may differ in the
#' twelfth digit. Dates may be text in any common spelling with a year of
#' four digits, but a column that could have either the day or the month first
#' is refused. Date-times are compared as instants if both have a time zone, and
#' otherwise by the clock. `readr::read_csv()` takes them to be in UTC unless
#' its `locale` says otherwise.
#'
#' # Columns
#'
#' Every other numeric column of `y` is data, and meets the output's column of
#' its name. If there is none, and the tables have equally many, they go by
#' position. In a long table, a column whose values are names of the output's
#' columns picks from those.
#'
#' A column that the model gives as numbers must hold only numbers. For a value
#' such as `"<1.5"`, write the limit and use [noise_censored()].
#'
#' # The noise
#'
#' A setting may have a value for each row of a long `y`, or be a table with the
#' same keys. `group` may name a column of text. `phi` links the rows that
#' differ only in their time, which must be in order.
#'
#' # A fit for each subject
#'
#' `each` splits a long table into a [batch][radis_batches], in the order in
#' which the subjects appear. `covariates` may name columns that are constant
#' within a subject. One run serves all, so the model returns a table with a row
#' for every time that any subject has. Those rows are the batch's outputs.
#'
#' @seealso `vignette("ode-models")`.
#' @examples
#' # Two experiments, with their own top rates and a shared constant.
#' rates <- function(x) {
#'   rows <- expand.grid(conc = unique(Puromycin$conc), state = names(x)[1:2])
#'   top <- x[as.character(rows$state)]
#'   data.frame(rows, rate = top * rows$conc / (x[["half"]] + rows$conc))
#' }
#' lower <- c(treated = 0, untreated = 0, half = 0)
#' radis_invert(rates, Puromycin, 10, lower, c(500, 500, 1), seed = 1)
#'
#' # A fit for each subject, at its own times and dose.
#' time <- sort(unique(Theoph$Time))
#' level <- function(x) {
#'   shape <- exp(-x[["k"]] * time) - exp(-1.5 * time)
#'   cbind(time, conc = x[["Dose"]] / x[["volume"]] * shape)
#' }
#' radis_invert(
#'   level, Theoph[c("Subject", "Dose", "Time", "conc")], 1.5,
#'   lower = c(k = 0.02, volume = 0.2), upper = c(0.2, 0.9),
#'   each = "Subject", covariates = "Dose", seed = 1
#' )
#' @name radis_tables
NULL
