# Dates and times of day, as R holds them or as read.csv() leaves them.

is_date <- function(x) inherits(x, c("Date", "POSIXt"))

date_pattern <- paste0(
  "^(?:[[:alpha:]]+,? )??([[:alnum:]]+)[-/., ]+([[:alnum:]]+)[-/., ]+([0-9]+)",
  "(?:[t, ]+([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}(?:[.][0-9]+)?))?",
  " ?([ap]m)? ?(z|utc|gmt|[-+][0-9]{2}:?(?:[0-9]{2})?)?)?$"
)

# Where the year, the month and the day may stand.
date_orders <- list(c(1L, 2L, 3L), c(3L, 2L, 1L), c(3L, 1L, 2L))

# A column of dates as the seconds that a `clock` on the wall shows and, if they
# have a time zone, as `instant`s. Or else a phrase that says what is wrong.
# Text is read in the one order that suits all of it, and never by a guess.
read_dates <- function(x) {
  if (inherits(x, "Date")) {
    return(list(clock = 86400 * as.double(x)))
  }
  if (inherits(x, "POSIXt")) {
    at <- as.POSIXlt(x)
    seconds <- 3600 * at$hour + 60 * at$min + at$sec
    return(list(
      clock = 86400 * as.double(as.Date(at)) + seconds,
      instant = as.double(as.POSIXct(x))
    ))
  }
  text <- as_cells(x)
  parts <- date_parts(text)
  readings <- lapply(date_orders, function(at) {
    days_of(parts[, at[1L]], parts[, at[2L]], parts[, at[3L]])
  })
  seconds <- seconds_of(parts[, 4L], parts[, 5L], parts[, 6L], parts[, 7L])
  unread <- lapply(readings, function(days) {
    which(is.na(days + seconds) & !is.na(text))
  })
  readings <- unique(readings[lengths(unread) == 0L])
  if (length(readings) != 1L) {
    return(date_trouble(text, readings, unread))
  }
  clock <- 86400 * readings[[1L]] + seconds
  zoned <- all(nzchar(parts[!is.na(text), 8L]))
  list(clock = clock, instant = if (zoned) clock - zone_offset(parts[, 8L]))
}

# The groups of `date_pattern`, in a row for each text.
date_parts <- function(text) {
  text <- sub("^([0-9]{4})([0-9]{2})([0-9]{2})$", "\\1-\\2-\\3", tolower(text))
  text <- gsub("(?<=[0-9])(st|nd|rd|th)\\b", "", text, perl = TRUE)
  found <- regexpr(date_pattern, text, perl = TRUE)
  first <- attr(found, "capture.start")
  last <- first + attr(found, "capture.length") - 1L
  matrix(substring(text, first, last), length(text))
}

days_of <- function(year, month, day) {
  named <- pmatch(month, tolower(month.name), duplicates.ok = TRUE)
  month <- ifelse(is.na(named), month, named)
  text <- paste(year, month, day)
  text[!grepl("^[0-9]{4} [0-9]{1,2} [0-9]{1,2}$", text)] <- NA
  as.double(as.Date(text, "%Y %m %d"))
}

seconds_of <- function(hour, minute, second, half) {
  number <- function(text) as.double(ifelse(nzchar(text), text, "0"))
  hour <- number(hour)
  hour <- ifelse(nzchar(half), hour %% 12 + 12 * (half == "pm"), hour)
  3600 * hour + 60 * number(minute) + number(second)
}

zone_offset <- function(zone) {
  digits <- paste0(gsub("[^0-9]", "", zone), "0000")
  size <- 3600 * as.double(substr(digits, 1L, 2L)) +
    60 * as.double(substr(digits, 3L, 4L))
  ifelse(startsWith(zone, "-"), -size, size)
}

date_trouble <- function(text, readings, unread) {
  if (length(readings) > 1L) {
    cell <- text[which(readings[[1L]] != readings[[2L]])[1L]]
    return(paste(describe(cell), "may have the day or the month first"))
  }
  cell <- text[unread[[which.min(lengths(unread))]][1L]]
  paste(
    describe(cell), "is not a date with a year of four digits, in the same",
    "order as the others"
  )
}

# A column as Date or POSIXct, or NULL unless it surely holds dates.
as_dates <- function(x) {
  if (is_date(x)) {
    return(x)
  }
  dates <- if (is.character(x) || is.factor(x)) read_dates(x)
  if (!is.list(dates)) {
    NULL
  } else if (all(dates$clock %% 86400 == 0, na.rm = TRUE)) {
    .Date(dates$clock / 86400)
  } else {
    .POSIXct(dates$instant %||% dates$clock, "UTC")
  }
}
