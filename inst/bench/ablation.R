# What each mechanism of the method is worth, in model runs and wrong answers.
#
#   Rscript inst/bench/ablation.R [route=radis] [mechanisms=a,b+c] [seconds=60]
#     [problems=pattern] [seeds=1] [first=30001] [lib=] [cache=]
#
# A mechanism is a name that the core gives to `enabled()`. Each is switched off
# in turn, and `b+c` are switched off together. If its own test then fails, that
# is its evidence. Otherwise the problems on which it acted, in the first
# `seeds`, are fitted with it and without it on seed after seed: until it shows
# a gain, or the fits without it have taken `seconds`.
#
# With `mechanisms`, the table's other rows are kept. `problems` keeps to those
# whose names match. `cache` is a folder that saves the fits for a later call.
# `route=invert` scores the mechanisms of radis_invert(). It needs RADISR_DATA,
# as field.R and wide.R do.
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

first <- setting("first", 30001)
build <- tools::md5sum(getLoadedDLLs()$radisr[["path"]])
cache <- setting("cache", tempfile())
dir.create(cache, showWarnings = FALSE)

# Fewer pairs than this do not show their own spread.
least_pairs <- 8
most_seeds <- 50

remember <- function(key, code) {
  file <- file.path(cache, paste(key, collapse = "-"))
  if (!file.exists(file)) saveRDS(code, file, compress = FALSE)
  readRDS(file)
}

find_mechanisms <- function() {
  files <- dir("src/core", "[.]cpp$", recursive = TRUE, full.names = TRUE)
  own <- startsWith(files, "src/core/calibrate/") == (route == "invert")
  code <- unlist(lapply(files[own], readLines))
  calls <- unlist(regmatches(code, gregexpr("enabled\\(\"\\w+", code)))
  sort(unique(sub(".*\"", "", calls)))
}

without <- function(mechanism, code) {
  Sys.setenv(RADISR_WITHOUT = chartr("+", ",", mechanism))
  on.exit(Sys.unsetenv("RADISR_WITHOUT"))
  code
}

# A fit that ends in an error is flagged, and has no count of runs.
one_fit <- function(problem, seed) {
  case <- problems[[problem]](seed)
  asked <- function() grep("^RADISR_ASKED_", names(Sys.getenv()), value = TRUE)
  Sys.unsetenv(asked())
  time <- system.time(fit <- tryCatch(
    suppressWarnings(case$fit(seed = seed, threads = 1)),
    error = function(e) list(n_evals = NA, reliable = FALSE)
  ))
  data.frame(
    problem, seed,
    evals = fit$n_evals,
    flagged = !fit$reliable, silent = fit$reliable && is_wrong(fit, case),
    seconds = sum(time[1:2]),
    acted = I(list(sub("RADISR_ASKED_", "", asked())))
  )
}

fit_without <- function(problem, seed, mechanism = "") {
  # A long list of mechanisms would be too long for a file's name.
  off <- match(strsplit(mechanism, "+", fixed = TRUE)[[1]], mechanisms)
  remember(
    c(route, build, problem, seed, off),
    without(mechanism, one_fit(problem, seed))
  )
}

acts <- function(mechanism, fits) {
  parts <- strsplit(mechanism, "+", fixed = TRUE)[[1]]
  vapply(fits$acted, \(acted) any(parts %in% acted), NA)
}

# A problem's repeats fall as the root of its cost, which tells most in a time.
order_of_repeats <- function(fits) {
  cost <- vapply(split(fits$evals, fits$problem), mean, 0, na.rm = TRUE)
  all <- expand.grid(
    problem = names(cost), k = seq_len(most_seeds), stringsAsFactors = FALSE
  )
  all[order(all$k * sqrt(cost[all$problem])), ]
}

# What the fits without a mechanism have more of, by two standard errors.
gain <- function(on, off) {
  clearly <- function(x) {
    length(x) >= least_pairs && mean(x) > 2 * sd(x) / sqrt(length(x))
  }
  if (clearly(off$silent + off$flagged - on$silent - on$flagged)) {
    return("answers")
  }
  if (clearly(na.omit(log(off$evals / on$evals)))) "runs" else "none"
}

repeat_without <- function(mechanism, acted) {
  on <- off <- acted[0, ]
  repeats <- order_of_repeats(acted)
  for (i in seq_len(nrow(repeats))) {
    fit <- fit_without(repeats$problem[i], first - 1 + repeats$k[i])
    if (!acts(mechanism, fit)) next
    on <- rbind(on, fit)
    off <- rbind(off, fit_without(fit$problem, fit$seed, mechanism))
    if (gain(on, off) != "none") break
    if (sum(off$seconds) > setting("seconds", 60)) break
  }
  list(on = on, off = off)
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
  message(mechanism)
  acted <- base[acts(mechanism, base), ]
  test <- own_test(mechanism)
  tested <- isTRUE(test$test_fails)
  fits <- repeat_without(mechanism, if (tested) acted[0, ] else acted)
  on <- fits$on
  off <- fits$off
  logs <- na.omit(log(off$evals / on$evals))
  data.frame(
    mechanism,
    evidence = if (tested) "test" else gain(on, off), acted = nrow(acted),
    repeated = nrow(on), runs_ratio = exp(mean(logs)),
    ratio_se = exp(mean(logs)) * sd(logs) / sqrt(length(logs)),
    silent = sum(off$silent - on$silent),
    flagged = sum(off$flagged - on$flagged), test
  )
}

mechanisms <- find_mechanisms()
chosen <- strsplit(setting("mechanisms", toString(mechanisms)), ", ?")[[1]]
stopifnot(unlist(strsplit(chosen, "+", fixed = TRUE)) %in% mechanisms)

problems <- if (route == "radis") density_problems() else output_problems()
problems <- problems[grep(setting("problems", "."), names(problems))]
seeds <- rep(first - 1 + seq_len(setting("seeds", 1)), each = length(problems))
base <- do.call(rbind, Map(fit_without, names(problems), seeds))
if (length(unlist(base$acted)) == 0) stop("This copy has no switches.")
cat(nrow(base), "fits:", sum(base$silent), "silent,", sum(base$flagged))
cat(" flagged, and a median of", median(base$evals, na.rm = TRUE), "runs\n")

table <- do.call(rbind, lapply(chosen, score))
path <- file.path("inst/bench/results", paste0(table_name, ".csv"))
if (file.exists(path)) {
  old <- read.csv(path, colClasses = c(test = "character"))
  table <- rbind(table, old[old$mechanism %in% setdiff(mechanisms, chosen), ])
}
save_table(table[order(table$mechanism), ], table_name)
