# Checks what a forward model returned.

# As read_results(), for the `width` outputs of a forward model in `run`. A
# failed point has a whole row of NA.
read_outputs <- function(results, n, width, run) {
  each <- n / length(results)
  faults <- rep(NA_character_, n)
  fatal <- logical(n)
  odd <- lengths(results) != each * width | !vapply(results, is.numeric, NA)
  if (width > 1L && each > 1L) odd <- odd | NROW(results[[1L]]) != each
  for (i in which(odd)) {
    rows <- (i - 1L) * each + seq_len(each)
    result <- results[[i]]
    if (is.data.frame(result)) result <- as.matrix(result)
    if (!has_shape(result, each, width)) {
      fatal[rows] <- !is_failure(result)
      faults[rows] <- describe_fault(result, wanted_outputs(each, width))
      result <- rep(NA_real_, each * width)
    }
    results[[i]] <- result
  }
  values <- as.double(unlist(results, use.names = FALSE))
  values <- matrix(values, n, width, byrow = each == 1L)
  for (i in which(!is.finite(rowSums(values)) & is.na(faults))) {
    faults[i] <- paste("returned", values[i, !is.finite(values[i, ])][1L])
  }
  values[!is.na(faults), ] <- NA_real_
  list(values = values, faults = faults, fatal = fatal)
}

wanted_outputs <- function(n, width) {
  if (n == 1L) {
    paste("a numeric vector of length", width, "like one observation")
  } else {
    paste("a", n, "by", width, "matrix, with a row for each point")
  }
}
