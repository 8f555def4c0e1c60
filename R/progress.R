# A bar that redraws itself on a console, and plain lines anywhere else.

new_progress <- function(live = is_console()) {
  list2env(list(live = live, started = now(), due = -Inf, width = 0L))
}

is_console <- function() {
  diverted <- sink.number("message") != 2L ||
    isTRUE(getOption("knitr.in.progress"))
  !diverted && (isatty(stderr()) || (interactive() && .Platform$GUI != "X11"))
}

show_progress <- function(progress, run) {
  if (is.null(progress) || now() < progress$due) {
    return(invisible())
  }
  elapsed <- now() - progress$started
  # A log gets a line ever less often, down to one in ten minutes.
  pause <- if (progress$live) 0.2 else min(max(elapsed / 5, 5), 600)
  progress$due <- now() + pause
  draw_progress(progress, run, progress_text(run, elapsed))
}

end_progress <- function(progress, run) {
  if (!is.null(progress)) {
    text <- paste0(
      progress_text(run, now() - progress$started, FALSE), ", ",
      describe_stop(run$stop_reason %||% "unfinished")
    )
    draw_progress(progress, run, text)
    if (progress$live) message()
  }
}

draw_progress <- function(progress, run, text) {
  if (!progress$live) {
    return(message(text))
  }
  filled <- round(10 * min(run$n_runs / run$control$max_evals, 1))
  text <- paste0("[", strrep("=", filled), strrep(" ", 10 - filled), "] ", text)
  text <- substr(text, 1L, getOption("width") - 1L)
  progress$width <- max(progress$width, nchar(text))
  message("\r", formatC(text, width = -progress$width), appendLF = FALSE)
}

progress_text <- function(run, elapsed, with_best = TRUE) {
  paste0(
    format_count(run$n_runs), "/", format_count(run$control$max_evals),
    " runs, ", format_duration(elapsed), progress_estimate(run, with_best),
    if (!is.null(run$sampler[["waits_for"]])) {
      paste(", going on", describe_wants(run$sampler$waits_for))
    }
  )
}

# Log Z once the sampler has it, and the best run of a log density so far.
progress_estimate <- function(run, with_best) {
  status <- run$sampler[["status"]]
  has_z <- isTRUE(is.finite(status$log_z))
  best <- if (with_best && is.null(run$n_outputs)) run$witnesses$best
  paste0(
    if (has_z) sprintf(", log Z %.3f +/- %.3f", status$log_z, status$log_z_se),
    if (!is.null(best)) {
      x <- best$x[1L, run$space$free]
      terms <- paste(run$space$names[run$space$free], "=", signif(x, 3))
      sprintf(", best %.6g at %s", best$value, toString(terms, 80))
    }
  )
}

format_duration <- function(seconds) {
  seconds <- round(seconds)
  sprintf(
    "%d:%02d:%02d", seconds %/% 3600, seconds %/% 60 %% 60, seconds %% 60
  )
}

# A function that says, if `wanted`, each time a scene is a percent further on.
share_reporter <- function(verb, wanted) {
  shown <- -1
  live <- is_console()
  function(share) {
    percent <- floor(100 * share)
    if (wanted && percent > shown) {
      shown <<- percent
      message(
        if (live) "\r", verb, " ", percent, "% of the scene",
        appendLF = !live || percent == 100
      )
    }
  }
}
