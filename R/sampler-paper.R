# The sampler of nn_ais() and gp_ais(). A round is the starting nodes, one step
# of a proposal's own preparation, or an iteration.

iteration_stage <- 2

paper_sampler <- function(settings, n_iter, n_per_iter, n_init, alpha, init,
                          max_evals) {
  structure(
    list(
      settings = settings, n_iter = n_iter, n_per_iter = n_per_iter,
      n_init = n_init, alpha = alpha, init = init, planned = max_evals,
      state = list(proposal = settings$proposal), rounds = list(),
      iteration = 0L
    ),
    class = "paper_sampler"
  )
}

# Repeated draws, and draws out of bounds, leave some of the budget unspent. So
# the run ends after its iterations, and a larger budget buys more of them.
#' @export
sampler_ask.paper_sampler <- function(sampler, control) {
  `class<-`(ask_paper(unclass(sampler), control), "paper_sampler")
}

ask_paper <- function(sampler, control) {
  sampler[c("points", "stop_reason")] <- NULL
  extra <- max(control$max_evals - sampler$planned, 0)
  wanted <- sampler$n_iter + ceiling(extra / sampler$n_per_iter)
  repeat {
    left <- control$max_evals - control$n_evals
    sampler$stop_reason <- if (sampler$iteration >= wanted) {
      "n_iter"
    } else if (left <= 0L) {
      "max_evals"
    }
    if (!is.null(sampler$stop_reason)) {
      return(sampler)
    }
    sampler <- ask_round(sampler, control, left)
    if (nrow(sampler$round$x) > 0L) {
      sampler$points <- sampler$round$x
      return(sampler)
    }
    sampler <- tell_paper(sampler, numeric(), control)
  }
}

ask_round <- function(sampler, control, left) {
  control$round <- length(sampler$rounds)
  first <- control$round == 0L
  step <- cpp_paper_ask(
    sampler$settings, sampler$state, if (first) sampler$init,
    min(if (first) sampler$n_init else sampler$n_per_iter, left),
    alpha_at(sampler$alpha, sampler$iteration + 1L), control
  )
  sampler$state$proposal <- step$proposal
  sampler$round <- step$round
  sampler
}

alpha_at <- function(alpha, iteration) {
  if (!is.function(alpha)) {
    return(check_number(alpha, "alpha", min = 0, max = 1))
  }
  check_number(alpha(iteration), paste0("alpha(", iteration, ")"), 0, 1)
}

#' @export
sampler_tell.paper_sampler <- function(sampler, points, values, control) {
  `class<-`(tell_paper(unclass(sampler), values, control), "paper_sampler")
}

tell_paper <- function(sampler, values, control) {
  control$round <- length(sampler$rounds)
  sampler$round$values <- values
  step <- cpp_paper_tell(
    sampler$settings, sampler$state, sampler$round, control
  )
  sampler$state <- step$state
  sampler$rounds[[control$round + 1L]] <- step$round
  sampler$iteration <- sampler$iteration + (step$round$stage == iteration_stage)
  sampler[c("round", "points")] <- NULL
  sampler
}

#' @export
sampler_fit.paper_sampler <- function(sampler, run) {
  rounds <- sampler$rounds
  field <- function(name) lapply(rounds, `[[`, name)
  d <- length(sampler$settings$widths)
  points <- do.call(
    rbind, c(list(matrix(0, 0L, d)), Filter(length, field("x")))
  )
  values <- as.double(unlist(field("values")))
  sizes <- lengths(field("values"))
  nodes <- unlist(Map(`+`, field("kept"), cumsum(sizes) - sizes + 1L))
  iterated <- unlist(field("stage")) == iteration_stage
  outer <- cpp_paper_weigh(
    sampler$settings, rounds, sampler$state$proposal, run$control$threads
  )
  result <- if (any(outer$log_weights > -Inf)) {
    last <- lapply(outer[c("log_z", "log_z_se", "ess")], utils::tail, 1L)
    c(outer[c("draws", "log_weights", "pareto_k")], last)
  } else {
    no_estimate(points, values)
  }
  tested <- lengths(field("emulated")) > 0L
  result <- c(result, list(
    problems = paper_doubts(result, values),
    history = list2DF(list(
      iteration = seq_len(sum(iterated)), n_evals = cumsum(sizes)[iterated],
      n_nodes = cumsum(lengths(field("kept")))[iterated],
      log_z = outer$log_z, log_z_se = outer$log_z_se, ess = outer$ess,
      alpha = as.double(unlist(field("alpha")))[iterated]
    )),
    emulators = Map(function(spec, model) {
      list(
        spec = spec, model = cpp_emulator_snapshot(model),
        nodes = points[nodes, , drop = FALSE], values = values[nodes]
      )
    }, sampler$settings$emulators[seq_along(sampler$state$chain$emulators)],
    sampler$state$chain$emulators),
    points = points, values = values,
    holdout = list2DF(list(
      emulated = as.double(unlist(field("emulated"))),
      actual = as.double(unlist(field("values")[tested]))
    ))
  ))
  new_fit(result, run)
}

paper_doubts <- function(result, values) {
  result$worst_pull <- max(exp(result$log_weights - result$log_z), 0) /
    length(result$log_weights)
  doubts <- if (is.na(result$log_z)) {
    "The density was zero at every draw."
  } else {
    # Resampling can draw one point many times, which tells nothing more of it.
    w <- rowsum(exp(result$log_weights - result$log_z), rowSums(result$draws))
    result$ess <- sum(w)^2 / sum(w^2)
    c(weight_doubts(result), rising_doubt(values))
  }
  with_remedy(doubts, paste(
    "Use radis(), which searches for a posterior that is small within its",
    "bounds, or narrow the bounds, or continue with update(fit, max_evals = )."
  ))
}

#' @export
sampler_design.paper_sampler <- function(sampler) 1L

# The rounds hold every point and value, and the proposal of each draw.
#' @export
sampler_ledger.paper_sampler <- function(sampler) {
  keep_fields(sampler, setdiff(names(sampler), "state"))
}

# The rounds are played again, with their stored points and values.
#' @export
sampler_rebuild.paper_sampler <- function(sampler, run) {
  replay <- unclass(sampler)
  replay[c("state", "rounds", "iteration")] <- list(
    list(proposal = sampler$settings$proposal), list(), 0L
  )
  for (round in c(sampler$rounds, list(sampler[["round"]]))) {
    if (is.null(round)) break
    replay <- ask_round(replay, run$control, max(length(round$draws), 1L))
    if (length(replay$rounds) == length(sampler$rounds)) break
    # A stored round has dropped its parametric draws, which come first.
    own <- round$draws[seq_len(NROW(replay$round$parametric))]
    round$parametric <- replay$round$parametric
    if (any(own >= 0)) {
      round$parametric[which(own >= 0), ] <- round$x[own[own >= 0] + 1, ]
    }
    replay$round <- round
    replay <- tell_paper(replay, round$values, run$control)
  }
  sampler$state <- replay$state
  sampler
}
