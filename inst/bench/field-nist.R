# Ten of NIST's Statistical Reference Datasets for nonlinear regression, as
# posteriors: a uniform prior on a box, and the log of the noise level last.

read_nist <- function(file) {
  lines <- readLines(file)
  rows <- grep("^ *b[0-9]+ *=.*[0-9]E[-+]", lines, value = TRUE)
  table <- read.table(text = sub(".*=", "", rows))
  data <- read.table(text = lines[-(1:60)])
  sigma <- grep("^Residual Standard", lines, value = TRUE)
  list(
    start = table[[2]], certified = table[[3]], y = data[[1]], x = data[[2]],
    sigma = as.numeric(sub(".*:", "", sigma))
  )
}

# The box reaches a factor of four past NIST's second start and its certified
# value. The parameters `within` have the range of the data instead.
nist_problem <- function(file, curve, within = integer(), range = 0:1) {
  set <- read_nist(file)
  ends <- cbind(set$start, set$certified) %x% t(c(1 / 4, 4))
  lower <- c(replace(apply(ends, 1, min), within, range[1]), log(set$sigma) - 4)
  upper <- c(replace(apply(ends, 1, max), within, range[2]), log(sd(set$y)) + 1)
  forward <- function(b) suppressWarnings(curve(b, set$x))
  log_volume <- sum(log(upper - lower))
  f <- function(points) {
    apply(points, 1, function(b) {
      value <- sum(dnorm(set$y, forward(b), exp(b[length(b)]), log = TRUE))
      if (is.finite(value)) value - log_volume else -Inf
    })
  }
  list(lower = lower, upper = upper, f = f, y = set$y, forward = forward)
}

rational <- function(degree) {
  function(b, x) {
    drop(outer(x, 0:degree, "^") %*% b[1:(degree + 1)]) /
      (1 + drop(outer(x, 1:degree, "^") %*% b[degree + 1 + 1:degree]))
  }
}

nist_problems <- function(folder) {
  make <- function(name, ...) {
    nist_problem(file.path(folder, paste0(name, ".dat")), ...)
  }
  list(
    misra1a = make("Misra1a", \(b, x) b[1] * (1 - exp(-b[2] * x))),
    chwirut2 = make("Chwirut2", \(b, x) exp(-b[1] * x) / (b[2] + b[3] * x)),
    mgh10 = make("MGH10", \(b, x) b[1] * exp(b[2] / (x + b[3]))),
    eckerle4 = make("Eckerle4", function(b, x) {
      b[1] / b[2] * exp(-0.5 * ((x - b[3]) / b[2])^2)
    }, 3, c(400, 500)),
    rat43 = make("Ratkowsky3", function(b, x) {
      b[1] / (1 + exp(b[2] - b[3] * x))^(1 / b[4])
    }),
    mgh17 = make("MGH17", function(b, x) {
      b[1] + b[2] * exp(-x * b[4]) + b[3] * exp(-x * b[5])
    }),
    kirby2 = make("Kirby2", rational(2)),
    lanczos3 = make("Lanczos3", function(b, x) {
      b[1] * exp(-b[2] * x) + b[3] * exp(-b[4] * x) + b[5] * exp(-b[6] * x)
    }),
    thurber = make("Thurber", rational(3)),
    gauss1 = make("Gauss1", function(b, x) {
      b[1] * exp(-b[2] * x) + b[3] * exp(-((x - b[4]) / b[5])^2) +
        b[6] * exp(-((x - b[7]) / b[8])^2)
    }, c(4, 7), c(1, 250))
  )
}
