# Working axes that are normal scores of the prior: for constrained vectors, and
# for priors with an end that no linear or log axis covers. The prior is then a
# standard normal there, whatever rounding does to the user's value. A map has a
# `kind`, the `names` of its parameters, and a `block` or a stand-in `law`.

prior_maps <- function(prior, periodic) {
  maps <- list()
  for (block in prior$blocks) {
    if (is_vector_prior(block) && any(block$names %in% periodic)) {
      abort("An element of a constrained vector cannot be `periodic`.")
    }
    maps <- c(maps, block_maps(block))
  }
  Filter(function(map) !any(map$names %in% periodic), maps)
}

block_maps <- function(block) {
  if (is_vector_prior(block) || (has_quantiles(block) && has_hard_end(block))) {
    return(list(block_map(block)))
  }
  if (block$family != "custom" || has_quantiles(block)) {
    return(list())
  }
  maps <- lapply(seq_along(block$names), function(j) {
    list(kind = "pole", names = block$names[j], law = pole_law(block, j))
  })
  Filter(function(map) !is.null(map$law), maps)
}

block_map <- function(block) {
  kind <- if (is_vector_prior(block)) block$family else "score"
  window <- if (kind != "dirichlet") law_window(block[["each"]] %||% block)
  list(kind = kind, names = block$names, block = block, window = window)
}

# The working axes of a map. The last share has none.
map_axes <- function(map, space) {
  axes <- match(map$names, space$names[space$free])
  axes[!is.na(axes)]
}

mapped_axes <- function(space) {
  as.integer(unlist(lapply(space$maps, map_axes, space)))
}

# Which working axes are the normal scores of a log-uniform prior.
scored_axes <- function(space) {
  maps <- Filter(function(map) {
    map$kind == "score" && map$block$family == "loguniform"
  }, space$maps)
  space$names[space$free] %in% unlist(lapply(maps, `[[`, "names"))
}

map_to_user <- function(map, z) {
  z <- pmin(pmax(z, -1e4), 1e4)
  switch(map$kind,
    score = score_to_value(map$block, map$window, c(z)),
    pole = pole_value(map$law, c(z)),
    dirichlet = shares_from_scores(map$block$alpha, z),
    ordered = ordered_from_scores(map$block$each, map$window, z)
  )
}

map_to_working <- function(map, x) {
  switch(map$kind,
    score = do.call(
      tails_to_score, value_to_tails(map$block, map$window, c(x))
    ),
    pole = pole_score(map$law, c(x)),
    dirichlet = shares_to_scores(map$block$alpha, x),
    ordered = ordered_to_scores(map$block$each, map$window, x)
  )
}

# The log density of the law whose scores the map's axes are.
map_log_density <- function(map, x) {
  x <- x[, map$names, drop = FALSE]
  if (map$kind == "pole") {
    pole_log_density(map$law, c(x))
  } else {
    block_log_density(map$block, x)
  }
}

scores_log_density <- function(space, u) {
  axes <- mapped_axes(space)
  -(rowSums(u[, axes, drop = FALSE]^2) + length(axes) * log(2 * pi)) / 2
}

# The log of the prior at `x` over the laws of the maps. A block that is its
# map's own law cancels, and is not evaluated.
log_prior_beyond_maps <- function(space, x) {
  prior <- space$prior
  colnames(x) <- space$names
  total <- 0
  for (map in space$maps) {
    if (map$kind == "pole") {
      x[, map$names] <- pole_held(map$law, x[, map$names])
      total <- total - map_log_density(map, x)
    } else {
      prior$blocks <- Filter(function(block) {
        !identical(block$names, map$names)
      }, prior$blocks)
    }
  }
  total + prior_log_density(prior, x)
}

# `x` with the last of each set of shares as 1 less the others.
complete_shares <- function(space, x) {
  for (block in space$prior$blocks) {
    if (block$family == "dirichlet") {
      at <- match(block$names, space$names)
      x[, at[length(at)]] <- 1 - rowSums(x[, at[-length(at)], drop = FALSE])
    }
  }
  x
}

# Whether each row of `x` has shares that sum to 1 and vectors in order.
within_constraints <- function(space, x) {
  inside <- rep(TRUE, nrow(x))
  for (block in Filter(is_vector_prior, space$prior$blocks)) {
    own <- x[, match(block$names, space$names), drop = FALSE]
    inside <- inside & meets_constraint(block, own)
  }
  inside
}

# An axis with no map, as nn_ais() and stored runs of format 1 have, cannot
# reach the mass that lies within rounding of an end. That matters if the
# likelihood at the nearest run would make it a hundredth of Z.
unreached_mass_doubt <- function(fit) {
  values <- run_likelihoods(fit)
  mapped <- unlist(lapply(fit$space$maps, `[[`, "names"))
  judged <- !is.null(values) && isTRUE(is.finite(fit$log_z))
  for (block in if (judged) fit$prior$blocks) {
    if (!has_quantiles(block) || block$names %in% mapped) next
    x <- fit$evaluations$x[, block$names]
    ends <- c(block$lower, block$upper)
    tails <- value_to_tails(block, law_window(block), ends)
    lost <- c(tails$below[1L], tails$above[2L])
    nearest <- c(max(values[x == min(x)]), max(values[x == max(x)]))
    if (any(lost > log(1e-4) & lost + nearest > fit$log_z + log(0.01))) {
      return(paste0(
        "The prior of `", block$names, "` has mass within rounding of its ",
        "limits, which this run cannot reach. A new run of radis() can."
      ))
    }
  }
}
