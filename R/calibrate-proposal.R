# The proposal of one region, over the model's and the noise's parameters.
#
# It is a mixture of layers. A layer whitens a chart, with the noise's axes
# first and then the model's from the widest to the thinnest. Its `bend` takes
# from each axis a polynomial in those before it, and scales it by another,
# which straightens a curved ridge and a funnel. What is left is a mixture of
# Student-t densities.

proposing <- list(
  # Of each block of draws: the bent layer; one that is fitted to the tails, so
  # that a thin ridge is followed to its end; an unbent one in case the
  # polynomials mislead; and the peak's own, to find the way back.
  shares = c(bent = 168L, tails = 64L, plain = 16L, peak = 8L),
  # The tails are followed until this share of the mass lies beyond.
  least_tail = 0.003,
  # Of the bent layer, the share that reaches further.
  wide = 0.1,
  # Polynomials are held constant beyond this many standard deviations.
  reach = 10,
  # A term enters if it would be this many standard errors squared from zero.
  evidence = 12
)

draws_per_block <- sum(proposing$shares)

student <- function(spread, degrees, weight = 1) {
  d <- length(spread)
  list(
    weight = weight, degrees = degrees, centre = numeric(d),
    root = diag(spread, d)
  )
}

# `colour` takes rows from standard axes to the chart, and `whiten` back.
new_layer <- function(chart, centre, colour, whiten, mixture) {
  list(
    chart = chart, centre = centre, colour = colour, whiten = whiten,
    log_volume = c(determinant(colour)$modulus), mixture = mixture
  )
}

# Puts the matrices for the noise's and the model's axes together.
join_axes <- function(noise, model) {
  q <- nrow(noise)
  d <- nrow(model)
  out <- matrix(0, q + d, d + q)
  out[seq_len(q), d + seq_len(q)] <- noise
  out[q + seq_len(d), seq_len(d)] <- model
  out
}

peak_proposal <- function(target, peak) {
  chart <- join_charts(target$chart, target$noise_chart)
  chart$centre <- c(from_chart(target$chart, peak$v), peak$w)
  centre <- to_chart(chart, chart$centre)
  root <- if (target$q > 0L) {
    chol(peak$noise_curvature)
  } else {
    peak$noise_curvature
  }
  spread <- if (target$q > 0L) t(backsolve(root, diag(target$q))) else root
  layer <- function(width, degrees) {
    new_layer(
      chart, centre, join_axes(spread, t(peak$spread)),
      t(join_axes(root, peak$root)),
      list(student(rep(width, length(centre)), degrees))
    )
  }
  list(
    bent = layer(1, 8L), tails = layer(1.3, 8L), plain = layer(1.5, 4L),
    peak = layer(0.7, 4L)
  )
}

# Blocks of draws, as rows. Those beyond a periodic axis's window are NA.
proposal_draw <- function(proposal, n_blocks) {
  parts <- Map(function(layer, size) {
    seed <- sample.int(.Machine$integer.max, 1L)
    z <- bend_axes(
      layer$bend, cpp_mixture_draw(layer$mixture, size, n_blocks, seed)
    )
    chart <- layer$chart
    u <- from_chart(chart, t(t(z %*% layer$colour) + layer$centre))
    u[colSums(abs(t(u) - chart$centre) * chart$periodic > 0.5) > 0, ] <- NA
    u
  }, proposal, proposing$shares)
  list(
    points = do.call(rbind, parts),
    block = unlist(lapply(proposing$shares, function(size) {
      rep(seq_len(n_blocks), each = size)
    }), use.names = FALSE)
  )
}

layer_axes <- function(layer, v) t(t(v) - layer$centre) %*% layer$whiten

proposal_log_density <- function(proposal, points) {
  log_sum_columns(Map(function(layer, size) {
    v <- to_chart(layer$chart, points)
    z <- layer_axes(layer, v)
    log_scale <- 0
    if (!is.null(layer$bend)) {
      terms <- cpp_monomials(z, layer$bend$powers, proposing$reach)
      scales <- held_scale(terms %*% layer$bend$scale)
      z <- (z - terms %*% layer$bend$shift) /
        (exp(scales) * rep(layer$bend$size, each = nrow(z)))
      log_scale <- rowSums(scales) + sum(log(layer$bend$size))
    }
    cpp_mixture_density(layer$mixture, z) - log_scale - layer$log_volume -
      chart_log_jacobian(layer$chart, v) + log(size / draws_per_block)
  }, proposal, proposing$shares))
}

log_sum_columns <- function(columns) {
  if (length(columns) == 1L) {
    return(columns[[1L]])
  }
  top <- do.call(pmax, c(unname(columns), -1e300))
  top + log(Reduce(`+`, lapply(columns, function(x) exp(x - top))))
}

held_scale <- function(log_scale) {
  log_scale[log_scale > 2.5] <- 2.5
  log_scale[log_scale < -2] <- -2
  log_scale
}

bend_axes <- function(bend, z) {
  for (j in seq_along(bend$size)) {
    used <- bend$shift[, j] != 0 | bend$scale[, j] != 0
    terms <- cpp_monomials(
      z, bend$powers[used, , drop = FALSE], proposing$reach
    )
    z[, j] <- terms %*% bend$shift[used, j] +
      bend$size[j] * exp(held_scale(terms %*% bend$scale[used, j])) * z[, j]
  }
  z
}

# Factors that give each tenfold of tail probability the same weight.
tail_boost <- function(layer, points, w) {
  far <- rowSums(layer_axes(layer, to_chart(layer$chart, points))^2)
  inward <- order(-far)
  replace(w, inward, 1 / (cumsum(w[inward]) + proposing$least_tail))
}

# A bent layer for points whose weights `w` sum to 1.
fit_layer <- function(target, points, w) {
  kept <- w > 0.01 * sum(w^2)
  points <- points[kept, , drop = FALSE]
  w <- w[kept] / sum(w[kept])
  ess <- 1 / sum(w^2)
  size <- ncol(points)
  chart <- straightest_chart(target, points, w)
  v <- to_chart(chart, points)
  centre <- colSums(w * v)
  spread <- function(axes) {
    if (length(axes) == 0L) {
      return(rep(list(matrix(0, 0L, 0L)), 2L))
    }
    parts <- La.svd(
      sqrt(w) * t(t(v[, axes, drop = FALSE]) - centre[axes]), nu = 0L
    )
    sd <- pmax(parts$d, 1e-15)
    list(sd * parts$vt, parts$vt / sd)
  }
  noise <- spread(target$d + seq_len(target$q))
  model <- spread(seq_len(target$d))
  layer <- new_layer(
    chart, centre, join_axes(noise[[1L]], model[[1L]]),
    t(join_axes(noise[[2L]], model[[2L]])), NULL
  )
  straight <- fit_bend(layer_axes(layer, v), w, bend_powers(target$d, target$q))
  layer$bend <- straight$bend
  n_parts <- min(max(ess %/% (30 + 3 * size * (size + 2)), 1), 5)
  # A last part reaches further along the widest axes, where a ridge goes on.
  wide <- ifelse(seq_len(size) <= target$q + ceiling(target$d / 3), 1.8, 1)
  layer$mixture <- c(
    lapply(cpp_mixture_fit(straight$z, w, n_parts), function(part) {
      replace(part, "weight", part$weight * (1 - proposing$wide))
    }),
    list(student(wide, 6L, proposing$wide))
  )
  layer
}

# The chart in which a normal density fits the points best.
straightest_chart <- function(target, points, w) {
  chart <- target$wide_chart
  angle <- 2 * pi * points
  chart$centre <- ifelse(
    chart$periodic,
    Arg(colSums(w * exp(1i * angle * is.finite(angle)))) / (2 * pi), 0
  )
  plain <- replace(chart, "logs", list(chart$logs & FALSE))
  both <- cbind(to_chart(plain, points), to_chart(chart, points))
  means <- colSums(w * both)
  root <- qr(sqrt(w) * t(t(both) - means), LAPACK = TRUE)
  root <- qr.R(root)[, order(root$pivot), drop = FALSE]
  size <- ncol(points)
  entropy <- function(logs) {
    axes <- seq_len(size) + size * logs
    chart$logs <- logs
    sum(log(La.svd(root[, axes, drop = FALSE], 0L, 0L)$d + 1e-300)) +
      chart_log_jacobian(chart, t(means[axes]))
  }
  # Logs straighten a product only together, so both ends are starts.
  found <- lapply(list(chart$logs, plain$logs), function(logs) {
    least <- entropy(logs)
    for (j in which(chart$sign != 0)) {
      other <- replace(logs, j, !logs[j])
      tried <- entropy(other)
      if (tried < least) {
        logs <- other
        least <- tried
      }
    }
    list(logs = logs, entropy = least)
  })
  chart$logs <- found[[1L + (found[[2L]]$entropy < found[[1L]]$entropy)]]$logs
  chart
}

# The exponents of the terms that a bend may use. The higher the degree, the
# fewer of the widest axes take part.
bend_powers <- function(d, q) {
  size <- d + q
  widest <- c(q + seq_len(d - 1L), seq_len(q))
  of_degree <- function(degree, n) {
    axes <- utils::head(widest, n)
    if (length(axes) == 0L) {
      return(NULL)
    }
    picks <- utils::combn(length(axes) + degree - 1L, degree) -
      seq_len(degree) + 1L
    matrix(apply(picks, 2L, function(at) tabulate(axes[at], size)), size)
  }
  t(do.call(cbind, c(
    list(numeric(size)), Map(of_degree, 1:6, c(size, 10L, 5L, 3L, 2L, 1L))
  )))
}

fit_bend <- function(z, w, powers) {
  terms <- cpp_monomials(z, powers, proposing$reach)
  means <- colSums(w * terms)
  centred <- sqrt(w) * (terms - rep(means, each = nrow(z)))
  gram <- crossprod(centred)
  share <- proposing$evidence * sum(w^2)
  last <- max.col(cbind(TRUE, powers > 0), "last") - 1L
  regress <- function(y, allowed) {
    level <- sum(w * y)
    y <- sqrt(w) * (y - level)
    out <- numeric(nrow(powers))
    if (any(allowed)) {
      out[allowed] <- cpp_select_terms(
        gram[allowed, allowed, drop = FALSE], crossprod(centred, y)[allowed],
        sum(y^2), share
      )
    }
    replace(out, 1L, level - sum(out * means))
  }
  shift <- scale <- matrix(0, nrow(powers), ncol(z))
  size <- numeric(ncol(z))
  for (j in seq_len(ncol(z))) {
    earlier <- last > 0L & last < j
    shift[, j] <- regress(z[, j], earlier)
    left <- z[, j] - drop(terms %*% shift[, j])
    log_size <- log(abs(left) / sqrt(sum(w * left^2) + 1e-300) + 0.03)
    scale[, j] <- regress(
      log_size - sum(w * log_size), earlier & rowSums(powers) == 1
    )
    left <- left / exp(held_scale(drop(terms %*% scale[, j])))
    size[j] <- sqrt(sum(w * left^2)) + 1e-12
    z[, j] <- left / size[j]
  }
  used <- rowSums(shift != 0 | scale != 0) > 0
  list(z = z, bend = list(
    powers = powers[used, , drop = FALSE], shift = shift[used, , drop = FALSE],
    scale = scale[used, , drop = FALSE], size = size
  ))
}

relative_weights <- function(log_weights) {
  w <- exp(log_weights - max(log_weights, -1e300))
  w / max(sum(w), 1e-300)
}

# Weights raised to the largest power, up to 1, that leaves `least` effective
# points. Fitting to them anneals a proposal that is still far off.
tempered_weights <- function(log_weights, least) {
  power <- 1
  repeat {
    w <- relative_weights(power * log_weights)
    if (sum(w^2) * least <= 1 || power < 1e-12) {
      return(w)
    }
    power <- power * if (power > 0.05) 0.8 else 0.5
  }
}

# Indices in proportion to `w`, at even steps through it.
systematic_picks <- function(w, n) {
  total <- cumsum(w)
  steps <- (seq_len(n) - stats::runif(1L)) / n * total[length(total)]
  findInterval(steps, total, left.open = TRUE) + 1L
}
