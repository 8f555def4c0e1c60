# What each mechanism of the method is worth, in model runs and wrong answers.
#
#   Rscript inst/bench/ablation.R [route=radis] [mechanisms=a,b] [seconds=20]
#     [seeds=1] [generated=16] [first=30001] [lib=]
#
# A mechanism is a name that the core gives to `enabled()`. Every problem is
# fitted with all of them. Each is then switched off, and the fits on which it
# acted are repeated in random order, until they have taken `seconds`. With
# `mechanisms`, the table's other rows are kept. `route=invert` scores those of
# radis_invert(). It needs RADISR_DATA, as field.R and wide.R do.
#
# The switches exist only in a copy that is compiled with RADISR_ABLATION. This
# installs one, unless `lib` is a library that has one.
install_switches <- function() {
  lib <- tempfile()
  dir.create(lib)
  makevars <- file.path(lib, "Makevars")
  writeLines("CXX17FLAGS += -DRADISR_ABLATION", makevars)
  Sys.setenv(R_MAKEVARS_USER = makevars)
  install.packages(".", lib, NULL, INSTALL_opts = c("--preclean", "--clean"))
  lib
}

lib <- sub("^lib=", "", grep("^lib=", commandArgs(TRUE), value = TRUE))
.libPaths(c(if (length(lib) > 0) lib else install_switches(), .libPaths()))
source("inst/bench/common.R")
source("inst/bench/ablation-cases.R")

route <- match.arg(setting("route", "radis"), c("radis", "invert"))
table_name <- c(radis = "ablation", invert = "ablation-invert")[[route]]

find_mechanisms <- function() {
  files <- dir("src/core", "[.]cpp$", recursive = TRUE, full.names = TRUE)
  own <- startsWith(files, "src/core/calibrate/") == (route == "invert")
  code <- unlist(lapply(files[own], readLines))
  calls <- unlist(regmatches(code, gregexpr("enabled\\(\"\\w+", code)))
  sort(unique(sub(".*\"", "", calls)))
}

without <- function(mechanism, code) {
  Sys.setenv(RADISR_WITHOUT = mechanism)
  on.exit(Sys.unsetenv("RADISR_WITHOUT"))
  code
}

# A fit that ends in an error is flagged, and has no count of runs.
one_fit <- function(case) {
  asked <- function() grep("^RADISR_ASKED_", names(Sys.getenv()), value = TRUE)
  Sys.unsetenv(asked())
  time <- system.time(fit <- tryCatch(
    suppressWarnings(case$fit(seed = case$seed, threads = 1)),
    error = function(e) list(n_evals = NA, reliable = FALSE)
  ))
  data.frame(
    problem = case$name, seed = case$seed, evals = fit$n_evals,
    flagged = !fit$reliable, silent = fit$reliable && is_wrong(fit, case),
    seconds = sum(time[1:2]),
    acted = I(list(sub("RADISR_ASKED_", "", asked())))
  )
}

repeat_without <- function(mechanism, acted) {
  set.seed(match(mechanism, mechanisms))
  rows <- NULL
  for (k in acted[sample.int(length(acted))]) {
    if (sum(rows$seconds) > setting("seconds", 20)) break
    rows <- rbind(rows, cbind(k, without(mechanism, one_fit(cases[[k]]))))
  }
  rows
}

# The test that follows a comment "# Fails without <mechanism>, ...", and
# whether it does.
own_test <- function(mechanism) {
  files <- dir("tests/testthat", "^test-.*R$", full.names = TRUE)
  for (file in files) {
    line <- grep(
      paste0("^# Fails without.*\\b", mechanism, "\\b"), readLines(file)
    )
    if (length(line) > 0) {
      return(without(mechanism, run_test(file, line[1])))
    }
  }
  data.frame(test = "", test_fails = NA)
}

run_test <- function(file, line) {
  code <- parse(file, keep.source = TRUE)
  is_test <- vapply(code, function(e) identical(e[[1]], quote(test_that)), NA)
  test <- code[[which(vapply(attr(code, "srcref"), `[`, 0L, 1) > line)[1]]]
  library(testthat)
  local_edition(3)
  env <- new.env(parent = asNamespace("radisr"))
  source_test_helpers(dirname(file), env)
  for (e in code[!is_test]) eval(e, env)
  with_reporter("silent", passed <- eval(test, env))
  data.frame(test = test[[2]], test_fails = !passed)
}

# `runs_ratio` is the geometric mean of the runs without it over those with it.
# `silent` and `flagged` are how many more such fits there are without it.
score <- function(mechanism) {
  acted <- which(vapply(base$acted, is.element, NA, el = mechanism))
  off <- repeats[[mechanism]] <<- repeat_without(mechanism, acted)
  on <- base[off$k, ]
  logs <- na.omit(log(off$evals / on$evals))
  message(mechanism)
  data.frame(
    mechanism,
    acted = length(acted), repeated = nrow(on), runs_ratio = exp(mean(logs)),
    ratio_se = exp(mean(logs)) * sd(logs) / sqrt(length(logs)),
    silent = sum(off$silent - on$silent),
    flagged = sum(off$flagged - on$flagged), own_test(mechanism)
  )
}

mechanisms <- find_mechanisms()
chosen <- strsplit(setting("mechanisms", toString(mechanisms)), ", ?")[[1]]
stopifnot(chosen %in% mechanisms)

cases <- if (route == "radis") density_cases() else output_cases()
base <- do.call(rbind, lapply(cases, one_fit))
if (length(unlist(base$acted)) == 0) stop("This copy has no switches.")
cat(nrow(base), "fits:", sum(base$silent), "silent,", sum(base$flagged))
cat(" flagged, and a median of", median(base$evals, na.rm = TRUE), "runs\n")

repeats <- list()
table <- do.call(rbind, lapply(chosen, score))
path <- file.path("inst/bench/results", paste0(table_name, ".csv"))
if (file.exists(path)) {
  old <- read.csv(path, colClasses = c(test = "character"))
  table <- rbind(table, old[old$mechanism %in% setdiff(mechanisms, chosen), ])
}
save_table(table[order(table$mechanism), ], table_name)
