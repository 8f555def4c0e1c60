# A scene is solved a block at a time. With a folder, each block's results are
# written there as they come, under a name that depends on all that made them.
# So a killed job resumes, and a scene too large to hold is read on demand.

# The fields of a batch that have a row or an element for each observation, in
# the order of summary()'s columns, with their value where there is no data.
batch_fields <- list(
  map = NA_real_, mean = NA_real_, sd = NA_real_, log_z = NA_real_,
  log_z_se = NA_real_, reliable = FALSE, approximate = FALSE, misfit = FALSE,
  chi_square = NA_real_, ess = NA_real_, q2.5 = NA_real_, q5 = NA_real_,
  q95 = NA_real_, q97.5 = NA_real_
)

# With 40 effective draws, Monte Carlo error adds about one percent to a mean's
# error. A small scene can afford more.
scene_ess <- function(n) min(max(1e5 / n, 40), 1000)

# The observations in each block, as the first and last of them.
block_ranges <- function(data) {
  n <- n_observations(data)
  last <- data$staged$last %||%
    unique(c(seq_len(n %/% block_size(data$y)) * block_size(data$y), n))
  cbind(c(0, last[-length(last)]) + 1, last)
}

scene_block <- function(sampler, k) {
  data <- sampler$data
  ends <- block_ranges(data)[k, ]
  if (is.null(data$staged)) {
    return(data_rows(data, ends[1L]:ends[2L]))
  }
  block <- read_part(scene_folder(sampler), data$staged$files[k])
  if (is.null(block)) {
    abort(
      "This scene's blocks are no longer in \"", scene_folder(sampler),
      "\", or are damaged. ",
      "Invert it again with this batch as `init`, which repeats no model run, ",
      "and with a `checkpoint`, beside which they will stay."
    )
  }
  block$sd <- block$sd %||% data_rows(data, 1L)$sd
  block$id <- ends[1L]:ends[2L]
  block
}

# A resumed run names the folder that it had, which may since have moved with
# its checkpoint. So the latest call with the same data has the say.
scene_folder <- function(sampler) {
  folder <- sampler$folder
  if (!is.null(folder)) session$folders[[folder$key]] %||% folder$path
}

# NULL for a part that is missing or damaged, either of which is made again.
read_part <- function(folder, name) {
  path <- file.path(folder, name)
  if (length(path) == 1L && file.exists(path)) {
    tryCatch(readRDS(path), error = function(e) NULL)
  }
}

# A kill leaves the whole file or none.
write_part <- function(value, folder, name) {
  dir.create(folder, showWarnings = FALSE)
  partial <- file.path(folder, paste0(name, ".partial"))
  refuse <- function(fault) {
    unlink(partial, expand = FALSE)
    abort(
      "The scene's blocks cannot be written to \"", folder, "\": ",
      conditionMessage(fault), ". Make room, or give another `checkpoint`."
    )
  }
  tryCatch(
    {
      unlink(partial, expand = FALSE)
      append_bytes(partial, serialize(value, NULL, xdr = FALSE), FALSE)
      file.rename(partial, file.path(folder, name))
    },
    error = refuse, warning = refuse
  )
}

# A finished scene opens from a folder that is read-only.
can_keep_parts <- function(folder) {
  !is.null(folder) &&
    is_writable(if (dir.exists(folder)) folder else dirname(folder))
}

tabling <- list(
  # Fewer pixels than this do not repay a table, and this many show its worth.
  least_pixels = 500, trial_pixels = 96L,
  # A pixel that the table cannot serve costs as much as this many more rows.
  rows_per_pixel = 400,
  # A table may lose this much of log Z, about half of the mass, for at most
  # this share of the pixels.
  lost = 0.6, losing_share = 0.05
)

# The engine of a scene, with a table if that saves time. A sample of pixels,
# solved without one, shows how large it should be.
scene_engine <- function(sampler, control, ess, frame) {
  plain <- local_engine(sampler, control, frame = frame)
  data <- sampler$data
  tables <- sampler$prior$tables
  width <- if (by_band(data)) ncol(data$y) else ncol(sampler$store$basis)
  possible <- c(
    sampler$prior$exact, tables$coupling == 0, is.null(data$noise$prior),
    width <= most_whole_bands, n_solvable(sampler) >= tabling$least_pixels
  )
  if (!all(possible)) {
    return(plain)
  }
  rows <- sampler$solvable
  rows <- rows[scattered(length(rows), tabling$trial_pixels)]
  found <- solve_rows(plain, data_rows(data, rows), ess = 30, draws = 16)
  size <- table_rows(found, tables, ess, n_solvable(sampler))
  if (size == 0) {
    return(plain)
  }
  tabled <- local_engine(sampler, control, table_rows = size, frame = frame)
  # Covariates may move a mode out of the table's sight, with its share of Z.
  read <- solve_rows(tabled, data_rows(data, rows), ess = ess)
  losing <- !found$misfit & !(found$log_z - read$log_z < tabling$lost)
  if (mean(losing) <= tabling$losing_share) tabled else plain
}

n_solvable <- function(sampler) {
  sampler$data$staged$n_solvable %||% length(sampler$solvable)
}

# The size of table that costs least for `n` pixels like those `found`. The
# share of its rows that are effective is Z over the posterior's mean
# likelihood.
table_rows <- function(found, tables, ess, n) {
  heights <- vapply(found$draws, function(draws) {
    likelihood <- draws$emulated - cpp_tabulated_prior(tables, draws$points)
    max(likelihood) + log(mean(exp(likelihood - max(likelihood))))
  }, 0)
  needed <- 0.4 * ess * exp(heights - found$log_z)
  needed[is.na(needed)] <- Inf
  sizes <- c(0, cumsum(2^c(13, 15, 17, 19, 19, 19)))
  failed <- vapply(sizes, function(size) mean(1 / (1 + (size / needed)^2)), 0)
  sizes[which.min(sizes + tabling$rows_per_pixel * n * failed)]
}

# A function that gives the fields of a block, which `...` may ask more of. Its
# engine, which is built only if a block needs it, lasts as long as `frame`.
part_solver <- function(sampler, control, ..., frame) {
  force(frame)
  ess <- scene_ess(n_solvable(sampler))
  engine <- NULL
  function(block) {
    rows <- which(has_data(block$y))
    found <- NULL
    if (length(rows) > 0L) {
      engine <<- engine %||% scene_engine(sampler, control, ess, frame)
      found <- solve_rows(engine, block_rows(block, rows), ess = ess, ...)
      found$approximate <- rep(TRUE, length(rows))
    }
    spread_fields(found, rows, nrow(block$y), sampler)
  }
}

# The same for block k, which is solved only if the scene's folder lacks it.
block_solver <- function(sampler, control, ..., frame = parent.frame()) {
  solve <- part_solver(sampler, control, ..., frame = frame)
  folder <- if (...length() == 0L) scene_folder(sampler)
  files <- maps_files(sampler, control)
  function(k) {
    part <- read_part(folder, files[k])
    if (is.null(part)) {
      part <- solve(scene_block(sampler, k))
      if (can_keep_parts(folder)) write_part(part, folder, files[k])
    }
    part
  }
}

maps_files <- function(sampler, control) {
  blocks <- seq_len(nrow(block_ranges(sampler$data)))
  paste0(maps_key(sampler, control), "-", blocks, ".rds")
}

maps_key <- function(sampler, control) {
  paste0("maps-", content_key(list(
    sampler$folder$key, sampler$fitted$model, sampler$prior$tables,
    control[c("seed", "search")], sampler_design(sampler)
  )))
}

# The fields of `n` observations, of which `rows` were solved.
spread_fields <- function(found, rows, n, sampler) {
  by_parameter <- c("map", "mean", "sd", names(stored_probs), "lower", "upper")
  extra <- intersect(c("outputs", "lower", "upper"), names(found))
  lapply(stats::setNames(nm = c(names(batch_fields), extra)), function(name) {
    empty <- batch_fields[[name]] %||% NA_real_
    values <- found[[name]] %||% empty
    names <- if (name %in% by_parameter) sampler$space$names
    if (is.null(names) && !is.matrix(values)) {
      return(replace(rep(empty, n), rows, values))
    }
    out <- matrix(empty, n, max(length(names), ncol(values)))
    out[rows, ] <- values
    colnames(out) <- names
    out
  })
}

# Whole fields, from the parts that `solve` gives. `visit` sees each part.
gather_blocks <- function(data, solve, fields, visit = identity) {
  ranges <- block_ranges(data)
  n <- n_observations(data)
  out <- list()
  for (k in seq_len(nrow(ranges))) {
    part <- solve(k)
    visit(part)
    rows <- ranges[k, 1L]:ranges[k, 2L]
    for (name in intersect(fields, names(part))) {
      values <- part[[name]]
      if (is.matrix(values)) {
        if (is.null(out[[name]])) {
          out[[name]] <- matrix(NA_real_, n, ncol(values))
          colnames(out[[name]]) <- colnames(values)
        }
        out[[name]][rows, ] <- values
      } else {
        if (is.null(out[[name]])) out[[name]] <- rep(values[NA_integer_], n)
        out[[name]][rows] <- values
      }
    }
  }
  out
}

# Solves every block. Gives the fields, unless the scene is too large to hold,
# and the `tally` that print() shows.
solve_scene <- function(sampler, control) {
  data <- sampler$data
  n <- n_observations(data)
  report <- share_reporter(
    "Solved", isTRUE(sampler$progress) && nrow(block_ranges(data)) > 1L
  )
  if (shares_scene(session$workers, sampler, control)) {
    if (is.null(sampler$folder)) {
      sampler$folder <- list(path = tempfile("scene"), key = "temporary")
      on.exit(unlink(sampler$folder$path, recursive = TRUE, expand = FALSE))
    }
    try_sharing(sampler, control, session$workers, report)
  }
  tallies <- list()
  done <- 0
  visit <- function(part) {
    size <- length(part$misfit)
    tally <- batch_tally(part, ceiling(1e4 * size / n))
    tallies[[length(tallies) + 1L]] <<- tally
    done <<- done + size
    report(done / n)
  }
  fields <- gather_blocks(
    data, block_solver(sampler, control),
    if (is.null(data$staged)) names(batch_fields), visit
  )
  # Maps from an earlier emulator of this run can be made again from it.
  files <- dir(
    scene_folder(sampler) %||% character(), "^maps-", full.names = TRUE
  )
  unlink(
    files[!startsWith(basename(files), maps_key(sampler, control))],
    expand = FALSE
  )
  c(fields, list(tally = list(
    counts = Reduce(`+`, lapply(tallies, `[[`, "counts")),
    means = do.call(rbind, lapply(tallies, `[[`, "means")),
    misfits = unlist(lapply(tallies, `[[`, "misfits"))
  )))
}

# Below this many effective draws, a pixel's summaries are rough. More than this
# share of such pixels would show in a map, and brings a warning.
rough_ess <- 10
rough_share <- 0.05

# Counts, and samples of the means that fit and of the statistics that do not.
batch_tally <- function(fields, most = 1e4) {
  solved <- !is.na(fields$mean[, 1L])
  misfit <- fields$misfit %||% logical(length(solved))
  fits <- which(solved & !misfit)
  list(
    counts = c(
      all = length(solved), empty = sum(!solved), misfit = sum(misfit),
      reliable = sum(fields$reliable), approximate = sum(fields$approximate),
      rough = sum(fields$approximate[fits] & fields[["ess"]][fits] < rough_ess)
    ),
    means = fields$mean[fits[evenly(length(fits), most)], , drop = FALSE],
    misfits = fields$chi_square[misfit][evenly(sum(misfit), most)]
  )
}
