# Finds and picks rows of matrices.

# As match(), for rows.
match_rows <- function(x, table) {
  n <- as.double(nrow(table))
  key <- numeric(nrow(x))
  keys <- numeric(n)
  for (j in seq_len(ncol(x))) {
    keys <- keys * n + match(table[, j], table[, j])
    key <- match(key * n + match(x[, j], table[, j]), keys)
    keys <- match(keys, keys)
  }
  key
}

# The row of `table` that each row of `x` equals but for rounding, or NA.
match_rounded_rows <- function(x, table, size) {
  j <- which.max(apply(table, 2L, function(column) length(unique(column))))
  order <- order(table[, j])
  slack <- 1e-9 * sweep(abs(x), 2L, size, `+`) + 1e-300
  first <- findInterval(x[, j] - slack[, j], table[order, j]) + 1L
  last <- findInterval(x[, j] + slack[, j], table[order, j])
  at <- rep(NA_integer_, nrow(x))
  for (i in which(first <= last)) {
    near <- order[first[i]:last[i]]
    gaps <- abs(t(table[near, , drop = FALSE]) - x[i, ]) / slack[i, ]
    distance <- colSums(gaps)
    if (min(distance) <= 1) at[i] <- near[which.min(distance)]
  }
  at
}

# The row of `table` that is nearest to each row of `x`.
nearest_rows <- function(x, table) {
  table <- t(table)
  vapply(seq_len(NROW(x)), function(i) {
    which.min(colSums((table - x[i, ])^2))
  }, 1L)
}

# Whether each row of `x` lies from `lower` to `upper`.
rows_within <- function(x, lower, upper) {
  colSums(t(x) < lower | t(x) > upper) == 0
}

extreme_rows <- function(x) {
  c(apply(x, 2L, which.min), apply(x, 2L, which.max), use.names = FALSE)
}

# At most `most` of 1 to n, at even steps.
evenly <- function(n, most) {
  if (n <= most) seq_len(n) else round(seq(1, n, length.out = most))
}

# The same by golden steps, which no pattern in an image lines up with. Another
# `turn` gives others.
scattered <- function(n, most, turn = 0) {
  steps <- golden_steps(turn * most + seq_len(most))
  if (n <= most) order(steps[seq_len(n)]) else unique(1 + floor(n * steps))
}

golden_steps <- function(k) (k * (sqrt(5) - 1) / 2) %% 1
