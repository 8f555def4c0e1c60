# The blocks of a scene are independent, so a job's workers can share them. They
# need radisr, but no access to the scene's folder. Whatever they fail to solve
# is left to the session.

# A future must build its own engine, so it takes up to this many blocks.
blocks_per_future <- 16L

count_workers <- function(workers) {
  if (identical(workers, "future")) {
    min(future::nbrOfWorkers(), max_futures)
  } else if (is.numeric(workers)) {
    workers
  } else {
    length(workers)
  }
}

# Each worker has one thread, so fewer workers than threads would be slower.
shares_scene <- function(workers, sampler, control) {
  nrow(block_ranges(sampler$data)) > 1L &&
    count_workers(workers) >= max(control$threads, 2L)
}

# On a worker. The engine lasts in `kept` from one task to the next.
solve_blocks <- function(blocks, sampler, control, version, kept) {
  if (!identical(getNamespaceVersion("radisr"), version)) {
    stop("it has another version of radisr", call. = FALSE)
  }
  kept$solve <- kept$solve %||% part_solver(sampler, control, frame = NULL)
  lapply(blocks, kept$solve)
}

blocks_model <- function(sampler, control) {
  control$threads <- 1L
  model <- survey_model(new_model(solve_blocks, list(
    sampler = sampler, control = control,
    version = getNamespaceVersion("radisr"), kept = new.env(parent = emptyenv())
  ), vectorized = TRUE))
  replace(model, "random", FALSE)
}

# Has the workers solve the blocks that the scene's folder lacks.
share_blocks <- function(sampler, control, workers, report) {
  folder <- scene_folder(sampler)
  files <- maps_files(sampler, control)
  todo <- which(!file.exists(file.path(folder, files)))
  if (length(todo) < 2L || !can_keep_parts(folder)) {
    return(invisible())
  }
  pool <- open_pool(workers, blocks_model(sampler, control))
  on.exit(pool$close(identity))
  each <- if (is.character(workers)) {
    min(ceiling(length(todo) / pool$size), blocks_per_future)
  }
  tasks <- in_groups(todo, each %||% 1L)
  busy <- vector("list", pool$size)
  idle <- seq_len(pool$size)
  done <- length(files) - length(todo)
  repeat {
    for (slot in utils::head(idle, length(tasks))) {
      busy[[slot]] <- tasks[[1L]]
      tasks <- tasks[-1L]
      blocks <- lapply(busy[[slot]], scene_block, sampler = sampler)
      task <- list(x = blocks, seeds = 1L, reject = TRUE, seconds = 0)
      pool$submit(slot, task)
    }
    if (all(lengths(busy) == 0L)) break
    reply <- pool$receive()
    parts <- solved_parts(reply)
    Map(write_part, parts, folder, files[busy[[reply$slot]]])
    done <- done + length(parts)
    report(done / length(files))
    busy[reply$slot] <- list(NULL)
    idle <- reply$slot
  }
}

solved_parts <- function(reply) {
  parts <- reply$report$results[[1L]]
  if (inherits(parts, "error")) stop(parts)
  parts %||% stop(reply$died, call. = FALSE)
}

# The model's runs are safe, and the session can do the rest.
try_sharing <- function(...) {
  tryCatch(share_blocks(...), error = function(e) {
    warn(
      "The `workers` could not solve the scene's blocks (", conditionMessage(e),
      "), so this session does. They need this version of radisr."
    )
  })
}
