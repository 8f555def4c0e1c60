# Tells the user how the model's outputs were read, and what the first runs show
# to be wrong with them.

# One line on what was matched to what, or NULL if `y` is no table.
describe_match <- function(layout) {
  pairing <- layout$pairing
  if (is.null(pairing)) {
    return(NULL)
  }
  labels <- names(layout$long$labels %||% layout$labels)
  unused <- setdiff(labels, c(pairing$keys, pairing$picker, layout$each))
  paste(collapse = "; ", c(
    paste("Matched:", describe_columns(layout)), describe_rows(pairing),
    sprintf("a fit for each `%s`", layout$each),
    if (length(unused) > 0L) paste("not used:", quote_names(unused))
  ))
}

# Lists of columns are cut off at this many characters.
most_listed <- 60L

describe_columns <- function(layout) {
  pairing <- layout$pairing
  shown <- has_columns(layout)
  list_of <- function(names) toString(paste0("`", names, "`"), most_listed)
  ours <- layout$columns[shown]
  ours <- if (is.null(ours)) "the data" else list_of(ours)
  theirs <- pairing$columns[shown]
  if (!is.null(pairing$picker)) {
    paste(ours, "to the output's column that", list_of(pairing$picker), "names")
  } else if (!pairing$by_position) {
    paste(ours, "by name")
  } else if (is.null(usable_names(theirs))) {
    paste(ours, "by position")
  } else {
    paste(ours, "to the output's", list_of(theirs), "by position")
  }
}

describe_rows <- function(pairing) {
  if (length(pairing$keys) == 0L) {
    return("rows by position")
  }
  paste0(
    "rows by ", quote_names(pairing$keys),
    if (pairing$in_order) ", and repeats in order",
    if (pairing$zones_differ) ", as instants in two time zones"
  )
}

# The first runs are reviewed once this many have succeeded. An output that the
# noise cannot take, as before a lag has passed, may yet change in a corner of
# the prior. So it brings a warning then, and stops the run after `to_stop`. A
# run that is past `too_late` was reviewed in its time.
reviewing <- list(to_warn = 8L, to_stop = 32L, too_late = 500L)

# Reviews a finished round of a job. Its state is the run's `review`: the number
# `n` of good runs, the `first` one's outputs, which have `changed` since, and
# which have `suited` the noise.
review_round <- function(job) {
  run <- job$run
  if (!is_under_review(run)) {
    return(invisible())
  }
  before <- run$review$n %||% 0L
  review <- add_to_review(run$review, run)
  ripe <- review$n >= reviewing$to_warn
  stuck <- !review$suited & !review$changed
  ended <- ripe && (!any(stuck) || review$n >= reviewing$to_stop)
  job$run$review <- if (ended) list(ended = TRUE) else review
  if (ended && any(stuck)) refuse_outputs(job$run, review, stuck)
  if (ripe && before < reviewing$to_warn) {
    review_columns(job$run, review)
    warn_of_outputs(run, review)
  }
}

is_under_review <- function(run) {
  !is.null(run$n_outputs) && !is_prediction(run) &&
    is.null(run$review$ended) &&
    run$control$n_evals < reviewing$too_late && all(run$pending$done)
}

add_to_review <- function(review, run) {
  values <- pending_values(run)
  outputs <- t(values[!failed_rows(values), , drop = FALSE])
  review <- review %||% list(n = 0L, changed = FALSE, suited = FALSE)
  if (ncol(outputs) > 0L) {
    review$n <- review$n + ncol(outputs)
    review$first <- review$first %||% outputs[, 1L]
    moved <- rowSums(outputs != review$first, na.rm = TRUE) > 0
    review$changed <- review$changed | moved
    review$suited <- review$suited | suit_noise(run, outputs)
  }
  review
}

# The noise of one observation, or as it was given for a batch.
run_noise <- function(run) {
  run$sampler[["noise"]] %||% run$sampler[["data"]]$noise[["given"]]
}

# Does each row of `outputs` give its data some likelihood in any run? A batch
# is judged by a sample of its observations that has one for every band.
suit_noise <- function(run, outputs) {
  data <- run$sampler[["data"]]
  noises <- if (!is_batch(run)) {
    list(run$sampler[["noise"]])
  } else if (has_any_noise(data)) {
    rows <- unique(apply(is.na(data$y), 2L, which.min))
    rows <- rows[has_data(data$y[rows, , drop = FALSE])]
    lapply(rows, function(i) bind_row(data$noise$given, data$y, i))
  }
  suited <- rep(TRUE, nrow(outputs))
  for (noise in Filter(function(noise) noise$family != "custom", noises)) {
    # Which outputs are impossible depends on no unknown, nor on other outputs.
    noise$root <- NULL
    if (!is.null(noise$settings$phi)) {
      noise$settings$phi <- list(fixed = numeric(nrow(outputs)))
    }
    noise <- noise_over(noise)
    x <- matrix(0.5, 1L, length(noise$prior$names))
    terms <- noise_log_terms(noise, outputs, x)
    suited[noise$rows[rowSums(is.finite(terms)) == 0]] <- FALSE
  }
  suited
}

# Such as: `conc` at `time` = 0.
describe_output <- function(layout, at) {
  if (is.null(layout$dim)) {
    name <- layout$names[at]
    return(paste("output", if (is.null(name)) at else quote_names(name)))
  }
  cell <- arrayInd(at, layout$dim)
  labels <- layout_labels(layout)
  paste(
    "output for", describe_column(layout, cell[2L]),
    if (length(labels) > 0L) "at" else "in row",
    if (length(labels) > 0L) show_row(labels, cell[1L]) else cell[1L]
  )
}

describe_column <- function(layout, j) {
  name <- layout$columns[j]
  if (is.null(name)) paste("column", j) else quote_names(name)
}

unsuited_outputs <- function(run, review, which) {
  at <- which(which)
  c(
    "The model's ", describe_output(run$layout, at[1L]), " was ",
    if (review$changed[at[1L]]) "a value such as ",
    format(review$first[at[1L]]), " in all ", review$n, " runs so far, and ",
    "under noise_", inner_family(run_noise(run)), "() that makes its data ",
    "impossible",
    if (length(at) > 1L) c(". So it is with ", length(at) - 1L, " more"),
    ". Set those data to NA, or use a noise that allows them, such as ",
    "noise_normal(sd, relative)."
  )
}

refuse_outputs <- function(run, review, stuck) {
  session$last_run <- run
  abort(
    unsuited_outputs(run, review, stuck), " The runs are kept: give ",
    "`init = radis_last_run()`. If other parameters would change that output, ",
    "update(radis_last_run()) goes on looking for them.",
    class = "radis_no_support", data = list(run = run)
  )
}

warn_of_outputs <- function(run, review) {
  say <- function(...) warn_now(..., class = "radis_outputs")
  if (!all(review$suited)) say(unsuited_outputs(run, review, !review$suited))
  if (is_batch(run) && !is.null(pending_evaluations(run)$derived)) {
    say(
      "A batch cannot keep derived quantities, so it uses only the model's ",
      "`output`. For the others, invert one observation alone, or use ",
      "radis_predict()."
    )
  }
  for (doubt in pairing_doubts(run$layout)) say(doubt)
}

# Where position was all there was to go by, and may well be wrong.
pairing_doubts <- function(layout) {
  pairing <- layout$pairing
  c(
    if (any(pairing$renamed) && length(pairing$renamed) > 1L) {
      paste0(
        "The columns ", quote_names(layout$columns), " of `y` all count as ",
        "data, and go by position with the output's ",
        quote_names(pairing$columns), ". If that is right, give them the same ",
        "names."
      )
    },
    if (length(pairing$unheeded) > 0L && !is.null(layout$labels)) {
      paste0(
        "Rows with the same ", quote_names(pairing$keys), " are paired in ",
        "order. The output tells them apart by ", quote_names(pairing$unheeded),
        ": give `y` that column too, so that they are matched by it."
      )
    }
  )
}

# A column that the parameters do not change is seldom data.
review_columns <- function(run, review) {
  layout <- run$layout
  if (is.null(layout$values) || !any(review$changed)) {
    return(invisible())
  }
  first <- matrix(review$first, layout$dim[1L])
  changed <- colSums(matrix(review$changed, layout$dim[1L])) > 0
  for (j in which(!changed & has_columns(layout))) {
    copied <- has_key_values(layout$values[, j], first[, j])
    said <- c(
      "The model's ", describe_column(layout, j), " is the same whatever the ",
      "parameters, but it counts as data. If it identifies the rows of `y`, "
    )
    varied <- length(unique(first[, j])) > 2L
    # With nothing else to match the rows, it would let them go by position.
    needed <- any(copied, varied & layout$pairing$in_order)
    if (needed && is.null(layout$given)) {
      abort(
        said, "give it the same name and values in both tables, and name it ",
        "in `keys`. If it is data, say so with `keys = character()`.",
        class = "radis_model_error", data = list(run = run)
      )
    }
    if (copied || varied) {
      warn(said, "name it in `keys`.", class = "radis_outputs")
    }
  }
}
