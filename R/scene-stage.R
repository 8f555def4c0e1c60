# A raster's job. A large raster is copied block by block to the scene's folder.
# A job with a checkpoint goes on with that one's data, if the raster has them.

# A scene's `home` has its `checkpoint`, its `folder`, and the blocks that this
# call has `written` there.
scene_home <- function(call) {
  checkpoint <- new_checkpoint(call$checkpoint)
  list2env(list(
    checkpoint = checkpoint, progress = isTRUE(call$progress),
    written = character(),
    folder = paste0(checkpoint$path %||% tempfile("scene"), ".blocks")
  ))
}

# The lock comes before the copy, which goes again if no run came to need it.
invert_raster <- function(call) {
  home <- call$home <- scene_home(call)
  call["checkpoint"] <- list(home$checkpoint)
  plan <- fit <- NULL
  on.exit({
    if (is.null(fit) && !is_last_run(plan$run)) remove_written(home)
    unlock_checkpoint(home$checkpoint)
  })
  lock_checkpoint(home$checkpoint)
  plan <- plan_many(call)
  fit <- drive_plan(plan, call)
  fit
}

is_last_run <- function(run) {
  key <- run$sampler$folder$key
  !is.null(key) && identical(session$last_run$sampler$folder$key, key)
}

remove_written <- function(home) {
  if (length(home$written) > 0L) {
    unlink(file.path(home$folder, home$written), expand = FALSE)
    empty <- length(dir(home$folder, all.files = TRUE, no.. = TRUE)) == 0L
    if (empty) unlink(home$folder, recursive = TRUE, expand = FALSE)
  }
}

# The data of a raster's batch, or NULL if they are to be read like any image.
raster_data <- function(y, request, covariates, home) {
  if (!is.null(home$checkpoint) && file.exists(home$checkpoint$path)) {
    resumed_data(y, request, covariates, home)
  } else if (is_large_raster(y)) {
    stage_raster(y, request, covariates, home)
  }
}

block_file <- function(block) {
  sums <- lapply(Filter(length, block), cpp_numbers_checksum)
  paste0("data-", content_key(list(sums, lapply(block, colnames))), ".rds")
}

# Format 2 named a block by its bytes, which may have been those of integers.
format_2_block_files <- function(block) {
  whole <- block
  suppressWarnings(storage.mode(whole$y) <- "integer")
  paste0("data-", c(content_key(block), content_key(whole)), ".rds")
}

copy_block <- function(block, file, home) {
  if (!file.exists(file.path(home$folder, file))) {
    home$written <- c(home$written, file)
  }
  write_part(block, home$folder, file)
}

# The model's runs are chosen for a sample of about this many pixels, of which a
# block gives at most the second number.
sample_pixels <- 4096
block_sample_pixels <- 512

stage_raster <- function(y, request, covariates, home) {
  grid <- raster_grid(y)
  width <- grid$dim[2L]
  height <- max(block_size(matrix(0, 0L, dim(y)[3L])) %/% width, 1)
  firsts <- seq(1, grid$dim[1L], by = height)
  lasts <- pmin(firsts + height - 1, grid$dim[1L])
  read <- block_reader(y, request, covariates)
  report <- share_reporter("Read", home$progress)
  # Each block gives in proportion to its pixels, beside those that it must.
  total <- 0
  share <- function(n) {
    min(ceiling(sample_pixels * n / max(total, 1)), block_sample_pixels)
  }
  parts <- Map(function(first, last) {
    block <- read(first, last - first + 1)
    file <- block_file(block)
    copy_block(block, file, home)
    rows <- which(has_data(block$y))
    total <<- total + length(rows)
    report(last / grid$dim[1L])
    c(
      list(file = file, n = length(rows)),
      block_sample(block, rows, share(length(rows)))
    )
  }, firsts, lasts)
  fields <- c(y = "y", sd = "sd", covariates = "covariates")
  block <- lapply(fields, function(name) {
    do.call(rbind, lapply(parts, function(part) {
      values <- part$sample[[name]]
      kept <- seq_len(min(part$n_needed + share(part$n), NROW(values)))
      values[kept, , drop = FALSE]
    }))
  })
  data <- with_block(list(single = FALSE), block, request, grid)
  data$staged <- list(
    files = vapply(parts, `[[`, "", "file"), n_solvable = total,
    last = lasts * width
  )
  data
}

# `n` scattered pixels of the `rows` with data. Before them come those that hold
# the extremes of the covariates, and one for each band that has any value.
block_sample <- function(block, rows, n) {
  needed <- NULL
  if (length(rows) > 0L) {
    lacking <- is.na(block$y[rows[1L], ])
    seen <- !is.na(block$y[rows, lacking, drop = FALSE])
    needed <- c(1L, apply(seen, 2L, which.max))
    if (!is.null(block$covariates)) {
      needed <- c(needed, extreme_rows(block$covariates[rows, , drop = FALSE]))
    }
  }
  rows <- rows[unique(c(needed, scattered(length(rows), n)))]
  list(
    sample = lapply(block, function(values) values[rows, , drop = FALSE]),
    n_needed = length(unique(needed))
  )
}

# The checkpoint's data under this call's noise, which resume_run() compares.
# What terra says of one raster varies with the process and its free memory, so
# the two are compared by value. A block that the folder has lost is copied.
resumed_data <- function(y, request, covariates, home) {
  saved <- load_checkpoint(home$checkpoint)$sampler$data
  grid <- raster_grid(y)
  refuse <- function(what) {
    refuse_checkpoint(
      home$checkpoint, "is from a different problem: it differs in the ",
      "settings, namely ", what
    )
  }
  if (!same_cells(grid, saved$grid) || !same_crs(grid, saved$grid)) {
    refuse("the grid of `y`")
  }
  held <- list(
    y = saved$y, sd = if (varies_by_row(request, y)) saved$noise[["sd"]],
    covariates = saved$covariates
  )
  lasts <- (saved$staged$last %||% prod(grid$dim)) / grid$dim[2L]
  heights <- diff(c(0, lasts))
  read <- block_reader(y, request, covariates)
  report <- share_reporter("Read", home$progress && length(lasts) > 1L)
  for (k in seq_along(lasts)) {
    block <- read(lasts[k] - heights[k] + 1, heights[k])
    file <- saved$staged$files[k]
    same <- if (is.null(file)) {
      same_block(block, held)
    } else {
      is_staged_block(block, file, home)
    }
    if (!same) refuse("the values of `y`, of its noise or of `covariates`")
    report(k / length(lasts))
  }
  with_block(saved, held, request, saved$grid)
}

is_staged_block <- function(block, file, home) {
  copy <- read_part(home$folder, file)
  if (!is.null(copy)) {
    return(same_block(block, copy))
  }
  same <- file == block_file(block) || file %in% format_2_block_files(block)
  if (same) copy_block(block, file, home)
  same
}

# terra's temporary files round each step of a calculation to single precision.
single_rounding <- 2^-21

same_block <- function(block, other) {
  same <- function(a, b) {
    identical(a, b) || identical(is.na(a), is.na(b)) && {
      size <- abs(b) + rep(colMeans(abs(b), na.rm = TRUE), each = nrow(b))
      all(abs(a - b) <= single_rounding * size, na.rm = TRUE)
    }
  }
  all(vapply(names(block), function(name) {
    same(block[[name]], other[[name]])
  }, NA))
}
