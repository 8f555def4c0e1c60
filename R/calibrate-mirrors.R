# Guesses at a peak's mirror images, at one run each. A guess is a map of the
# parameters: it takes them in another `order`, changes the sign of some
# (`flip`), and moves periodic ones by half a turn (`turn`).

mirror_guesses <- function(target) {
  d <- target$d
  guess <- function(order = seq_len(d), flip = NULL, turn = NULL) {
    list(order = order, flip = flip, turn = turn)
  }
  space <- target$space
  signed <- which((space$user_lower < 0 & space$user_upper > 0)[space$free])
  periodic <- which(space$periodic)
  near <- function(set) {
    pairs <- expand.grid(i = set, j = set)
    pairs <- pairs[pairs$i < pairs$j & pairs$j - pairs$i <= 3L, ]
    c(as.list(set), Map(c, pairs$i, pairs$j), if (length(set) > 2L) list(set))
  }
  turns <- unique(near(periodic))
  c(
    lapply(label_swaps(space$names[space$free]), guess),
    lapply(unique(near(signed)), function(flip) guess(flip = flip)),
    lapply(turns, function(turn) guess(turn = turn)),
    unlist(lapply(periodic, function(turn) {
      lapply(setdiff(signed, turn), guess, order = seq_len(d), turn = turn)
    }), recursive = FALSE)
  )
}

# Orders that exchange two components of a model. A component's parameters stand
# together, or at even strides, or share a number in their names.
label_swaps <- function(names) {
  d <- length(names)
  grid <- expand.grid(
    i = seq_len(d), j = seq_len(d), size = 1:6, stride = 1:4
  )
  span <- (grid$size - 1L) * grid$stride
  apart <- grid$j - grid$i
  grid <- grid[apart > 0L & grid$j + span <= d & ifelse(
    grid$stride == 1L, apart %% grid$size == 0L | apart == grid$size + 1L,
    grid$size > 1L & apart < grid$stride
  ), ]
  swap <- function(first, second) {
    replace(seq_len(d), c(first, second), c(second, first))
  }
  by_place <- Map(function(i, j, size, stride) {
    swap(i + stride * (seq_len(size) - 1L), j + stride * (seq_len(size) - 1L))
  }, grid$i, grid$j, grid$size, grid$stride)
  stem <- gsub("[0-9]+", "", names)
  number <- gsub("[^0-9]+", "", names)
  labels <- setdiff(number, "")
  by_name <- if (length(labels) > 1L && length(unique(stem)) > 1L) {
    utils::combn(labels, 2L, function(pair) {
      first <- which(number == pair[1L])
      second <- match(paste(stem[first], pair[2L]), paste(stem, number))
      swap(first[!is.na(second)], second[!is.na(second)])
    }, simplify = FALSE)
  }
  swaps <- unique(c(by_name, by_place[order(-grid$size)]))
  Filter(function(order) !anyDuplicated(order) && is.unsorted(order), swaps)
}

# The images of rows of `u`, with NA for those outside the bounds.
mirror_image <- function(space, u, guess) {
  x <- space_to_user(space, u)
  free <- which(space$free)
  x[, free] <- x[, free[guess$order]]
  x[, free[guess$flip]] <- -x[, free[guess$flip]]
  half <- (space$user_upper - space$user_lower)[free[guess$turn]] / 2
  x[, free[guess$turn]] <- x[, free[guess$turn]] + rep(half, each = nrow(x))
  image <- space_to_working(space, x)
  image[!within_bounds(space, x) | !is.finite(rowSums(image)), ] <- NA
  image
}

# Does some guess take the peak to one of `others`?
is_mirrored <- function(search, target, peak, others) {
  u <- t(from_chart(target$chart, peak$v))
  any(vapply(search$guesses, function(guess) {
    image <- mirror_image(target$space, u, guess)[1L, ]
    peak$v <- if (!anyNA(image)) to_chart(target$chart, image)
    !anyNA(image) && any(vapply(others, is_beside, NA, peak, target))
  }, NA))
}

# At most this many guesses for each parameter are tried at one peak, and those
# whose prior is this much lower than the peak's are not.
mirroring <- list(each = 4L, prior_drop = 12, most_near = 2L)

# The search with the guesses for a peak that has had none, if there is one.
mirror_ask <- function(search, target, control) {
  if (is_confined(search, control)) {
    return(search)
  }
  search$guesses <- search$guesses %||% mirror_guesses(target)
  room <- searching$last_share * control$max_evals - control$n_evals
  weighty <- utils::head(live_peaks(search, searching$margin / 2), most_regions)
  for (k in setdiff(weighty, search$reflected)) {
    images <- mirror_points(search, target, search$peaks[[k]])
    tried <- utils::head(
      which(!is.na(images[, 1L])), mirroring$each * target$d * effort(control)
    )
    if (length(tried) > max(room, 0)) {
      return(replace(search, "cut_short", TRUE))
    }
    search$reflected <- c(search$reflected, k)
    if (length(tried) > 0L) {
      search$trying <- list(peak = k, guesses = tried)
      return(with_job(search, "mirror", images[tried, , drop = FALSE]))
    }
  }
  search
}

# A row for each guess, or NA where it is not worth a run. Where the image of
# the peak itself is out of bounds, that of a point on its slopes may not be.
mirror_points <- function(search, target, peak) {
  d <- target$d
  nearby <- cbind(0, peak$spread, -peak$spread) %x% t(c(1.5, 3))
  nearby <- nearby[, order(
    colSums((peak$root %*% nearby)^2)
  )[-1L], drop = FALSE]
  u <- from_chart(target$chart, t(peak$v + nearby))
  level <- log_prior_at(target$space, u[1L, , drop = FALSE])
  images <- vapply(search$guesses, function(guess) {
    if (isTRUE(guess$refuted)) {
      return(rep(NA_real_, d))
    }
    image <- mirror_image(target$space, u, guess)
    image[match(FALSE, is.na(image[, 1L])), ]
  }, numeric(d))
  images <- matrix(images, ncol = d, byrow = TRUE)
  for (i in which(!is.na(images[, 1L]))) {
    v <- to_chart(target$chart, images[i, ])
    known <- vapply(search$peaks[search$live], function(other) {
      gap <- chart_gap(target$chart, v, other$v)
      sum((other$root %*% gap)^2) < 9 + 2 * d || (other$kind == peak$kind &&
        !identical(other$v, peak$v) && all(gap^2 < rowSums(other$spread^2)))
    }, NA)
    if (any(known)) images[i, ] <- NA
  }
  open <- which(!is.na(images[, 1L]))
  unlikely <- log_prior_at(target$space, images[open, , drop = FALSE]) <
    level - mirroring$prior_drop
  images[open[unlikely], ] <- NA
  images
}

# An image with the peak's outputs is climbed. So are the best few whose outputs
# differ only in a way that the other parameters can undo, such as by a factor.
mirror_tell <- function(search, target, outputs) {
  peak <- search$peaks[[search$trying$peak]]
  noise <- target$noise
  drop <- peak$log_likelihood - true_log_likelihood(target, outputs, peak$w)
  left <- vapply(seq_along(drop), function(i) {
    if (is.null(peak$geometry) || drop[i] == Inf) {
      return(drop[i])
    }
    undone <- geometry_residual(noise, peak$geometry, outputs[, i])
    drop[i] - sum(undone^2) / 2
  }, 0)
  exact <- drop < searching$margin + target$d
  near <- !exact & abs(left) < searching$margin
  near <- near & rank(ifelse(near, abs(left), Inf)) <= mirroring$most_near
  for (i in seq_along(drop)) {
    if (exact[i] || near[i]) {
      v <- to_chart(target$chart, search$points[i, ])
      climb <- new_climb(target, v, outputs[, i], peak$w)
      climb[c("fresh", "kept", "mirrored")] <- list(FALSE, TRUE, TRUE)
      search$climbs <- c(search$climbs, list(climb))
    }
    if (!exact[i]) search$guesses[[search$trying$guesses[i]]]$refuted <- TRUE
  }
  search
}
