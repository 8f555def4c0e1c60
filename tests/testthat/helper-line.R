# A line with a known noise under a flat prior, so that lm() has the answers.
line_design <- cbind(1, 1:12)
line_y <- withr::with_seed(2, drop(line_design %*% c(1, 0.5)) + rnorm(12))

invert_line <- function(y = line_y, ...) {
  radis_invert(
    function(x) drop(line_design %*% x), y,
    lower = c(a = -20, b = -20), upper = 20, ..., seed = 1
  )
}
