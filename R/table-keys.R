# The values of one key in `y` (`ours`) and in the model's output (`theirs`),
# whose types may differ.

# Two numbers are one key if they differ by no more than this share, as after a
# text file or a running sum. Date-times get this many seconds.
key_slack <- 1e-11
clock_slack <- 1e-4

# Says why an output cannot be read. The words follow the model's name. A run
# that is not `fatal` may be rejected. NA is fatal until some run has succeeded.
mismatch <- function(..., fatal = TRUE) {
  abort(..., class = "radis_mismatch", data = list(fatal = fatal))
}

is_text <- function(x) is.character(x) || is.factor(x)

# An empty cell is missing.
as_cells <- function(x) {
  text <- as_text(x)
  replace(text, !nzchar(text), NA)
}

text_numbers <- function(x) suppressWarnings(as.double(as_cells(x)))

# For each value of `ours` and of `theirs`, the first row of `theirs` that has
# it, or NA. If both have an order, `beyond` marks ours outside their range.
match_key <- function(ours, theirs, name) {
  if (is_text(ours) && is_text(theirs)) {
    return(match_text(ours, theirs))
  }
  both <- list(ours, theirs)
  if (any(vapply(both, is_date, NA)) && !any(vapply(both, is.numeric, NA))) {
    return(match_dates(ours, theirs, name))
  }
  if (all(vapply(both, inherits, NA, "difftime"))) {
    return(match_numbers(as.double(ours, "secs"), as.double(theirs, "secs")))
  }
  check_numbers(ours, name)
  numbers <- function(x) if (is_text(x)) text_numbers(x) else as.double(x)
  codes <- match_numbers(numbers(ours), numbers(theirs))
  if (is_text(theirs)) apart(codes, as_cells(theirs)) else codes
}

# Text is taken as it is spelt, and failing that as numbers or dates.
match_text <- function(ours, theirs) {
  ours <- as_cells(ours)
  theirs <- as_cells(theirs)
  spelt <- list(
    ours = match_labels(ours, theirs), theirs = match(theirs, theirs)
  )
  if (!anyNA(spelt$ours[!is.na(ours)])) {
    return(spelt)
  }
  numbers <- lapply(list(ours, theirs), text_numbers)
  if (identical(is.na(unlist(numbers)), is.na(c(ours, theirs)))) {
    # "1.1" and "1.10" may be two subjects.
    if (length(unique(numbers[[1L]])) == length(unique(ours))) {
      return(apart(match_numbers(numbers[[1L]], numbers[[2L]]), theirs))
    }
  } else if (is.list(read_dates(ours)) && is.list(read_dates(theirs))) {
    return(match_dates(ours, theirs))
  }
  spelt
}

# Letter case matters only if it tells two of the output's labels apart.
match_labels <- function(ours, theirs, fold = tolower) {
  folded <- fold(theirs)
  if (anyDuplicated(folded[!duplicated(theirs)])) {
    return(match_names(ours, theirs, fold))
  }
  replace(match(fold(ours), folded), is.na(ours), match(NA, theirs))
}

# Texts of the output that differ stay apart, so a number that could be either
# matches neither.
apart <- function(codes, theirs) {
  spelt <- match(theirs, theirs)
  merged <- codes$theirs[codes$theirs != spelt]
  codes$ours[codes$ours %in% merged] <- NA
  codes$theirs <- spelt
  codes
}

match_numbers <- function(ours, theirs, slack = NULL) {
  at <- match(ours, theirs)
  grid <- sort(unique(theirs[is.finite(theirs)]))
  open <- which(is.na(at) & is.finite(ours))
  if (length(open) > 0L && length(grid) > 0L) {
    x <- ours[open]
    middles <- (grid[-1L] + grid[-length(grid)]) / 2
    near <- grid[findInterval(x, middles) + 1L]
    # A sum that should be zero is off by a share of its terms. Whole numbers
    # are exact, however long.
    size <- ifelse(x * near == 0 & grid[1L] < 0, -grid[1L], abs(x))
    slack <- slack %||% (key_slack * size * (x %% 1 != 0 | near %% 1 != 0))
    at[open] <- ifelse(abs(x - near) <= slack, match(near, theirs), NA)
  }
  beyond <- ours < min(grid, Inf) | ours > max(grid, -Inf)
  list(ours = at, theirs = match(theirs, theirs), beyond = beyond)
}

# Two times with zones are compared as instants. One with none means what the
# other's clock shows.
match_dates <- function(ours, theirs, name) {
  dates <- lapply(list("`y`" = ours, "the output" = theirs), read_dates)
  for (side in names(Filter(is.character, dates))) {
    mismatch(
      "has dates in ", quote_names(name), " to be matched, but in ", side, " ",
      dates[[side]], " (convert them with as.Date() or as.POSIXct() and a ",
      "`format`)"
    )
  }
  zoned <- !is.null(dates[[1L]]$instant) && !is.null(dates[[2L]]$instant)
  seconds <- lapply(dates, `[[`, if (zoned) "instant" else "clock")
  codes <- match_numbers(seconds[[1L]], seconds[[2L]], clock_slack)
  shift <- dates[[1L]]$clock - dates[[2L]]$clock[codes$ours]
  c(codes, list(zones_differ = any(abs(shift) > clock_slack, na.rm = TRUE)))
}

# The model gives numbers in this column, so text in `y` must be numbers too.
check_numbers <- function(ours, name) {
  if (is_text(ours) && length(odd_cells(ours)) > 0L) {
    mismatch(
      "gave ", quote_names(name), " as numbers, but in `y` it ",
      text_trouble(ours)
    )
  }
}

odd_cells <- function(x) which(is.na(text_numbers(x)) & !is.na(as_cells(x)))

# Why a column is text and not numbers, and what to do.
text_trouble <- function(x) {
  row <- odd_cells(x)[1L]
  if (is.na(row)) {
    return("holds numbers as text (convert it with as.numeric(as.character()))")
  }
  cell <- as_cells(x)[row]
  advice <- if (grepl("^[<>]", cell)) {
    "write the limit as a number, and use noise_censored()"
  } else if (grepl("[;\t|]", cell)) {
    "read the file with its own separator, as `sep`"
  } else if (grepl("^[-+]?[0-9]*,[0-9]+$", cell)) {
    "read the file with `dec = \",\"`, or take out the commas"
  } else {
    "make it numeric, with NA for a gap"
  }
  paste0("holds ", describe(cell), " in row ", row, " (", advice, ")")
}

# The share of a column's cells that were meant as numbers.
numeric_share <- function(x) {
  text <- if (is_text(x)) stats::na.omit(as_cells(x))
  meant <- grepl("^[<>=~ ]*[-+]?[0-9]*[.,]?[0-9]+([eE][-+]?[0-9]+)? ?%?$", text)
  sum(meant) / max(length(text), 1L)
}

show_key <- function(x) {
  if (is_text(x)) describe(as_cells(x)) else format(x, digits = 15L)
}

# Such as: `id` = "B", `time` = 2.
show_row <- function(keys, row) {
  values <- vapply(keys, function(x) show_key(x[row]), "")
  toString(paste0("`", names(keys), "` = ", values))
}

# How many of the distinct values of `ours` are among `theirs`, and how many
# there are.
shared_values <- function(ours, theirs) {
  ours <- unique(ours[!is.na(as_cells(ours))])
  at <- tryCatch(
    match_key(ours, theirs, "")$ours,
    radis_mismatch = function(e) NA
  )
  c(found = sum(!is.na(at)), of = length(ours))
}

# Measurements do not equal a model's values, save by chance for one, such as a
# starting value.
has_key_values <- function(ours, theirs) {
  shared <- shared_values(ours, theirs)
  shared[["found"]] >= max(min(shared[["of"]], 2L), 1L)
}

when_pattern <- "^(t|time|date|datetime|(day|hour|week|month|year)s?)$"

# A column that says when, as numbers in that order, or else NULL.
as_when <- function(x, name) {
  dates <- as_dates(x)
  if (!is.null(dates)) {
    as.double(dates)
  } else if (grepl(when_pattern, fold_names(name))) {
    if (is_text(x)) text_numbers(x) else as.double(x)
  }
}
