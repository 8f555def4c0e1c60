# What a batch gives member by member: intervals, residuals, new data and tidy
# tables. The help page is in R/batch-methods.R.

#' @rdname radis_batch
#' @importFrom stats fitted
#' @export
fitted.radis_batch <- function(object, ...,
                               interval = c("none", "credible", "prediction"),
                               level = 0.95) {
  check_format(object, "batch")
  warn_unused("fitted", ...)
  interval <- check_interval(interval)
  mean <- all_fields(object, "outputs", outputs = TRUE)$outputs
  dimnames(mean) <- dimnames(object$run$sampler$data$y)
  if (interval == "none" || !is_few(object, "`interval`", warn)) {
    return(mean)
  }
  level <- check_number(level, "level", above = 0, max = 1)
  limits <- by_member(object, 2L, function(fit) {
    noise <- if (interval == "prediction") noise_of_fit(fit, TRUE)
    output_bands(fit, level, noise)[[interval]]
  })
  list(fit = mean, lower = limits[[1L]], upper = limits[[2L]])
}

#' @rdname radis_batch
#' @importFrom stats residuals
#' @export
residuals.radis_batch <- function(object, ...,
                                  type = c("response", "pearson", "quantile")) {
  type <- residual_type(type, ...)
  if (type != "response" && is_few(object, "`type`", warn)) {
    return(by_member(object, 1L, function(fit) {
      standard_residuals(fit, type)
    })[[1L]])
  }
  mean <- fitted(object)
  given <- object$run$sampler$data$noise[["given"]]
  if (!is.null(given$settings[[count_factor(given)]])) {
    mean <- by_member(object, 1L, function(fit) {
      mean_output(fit, as_data(fit))
    })[[1L]]
  }
  -mean + observed(object, "y")
}

#' @rdname radis_batch
#' @export
simulate.radis_batch <- function(object, nsim = 1, seed = NULL, ...) {
  check_format(object, "batch")
  warn_unused("simulate", ...)
  nsim <- check_count(nsim, "nsim")
  is_few(object, "simulate()", abort)
  made <- with_seed(seed, by_member(object, nsim, function(fit) {
    as.matrix(stats::simulate(fit, nsim))
  }))
  structure(
    made,
    names = paste0("sim_", seq_len(nsim)), class = "data.frame",
    row.names = usable_names(rownames(made[[1L]])) %||%
      seq_len(nrow(made[[1L]]))
  )
}

# Opening a member takes about 0.01 seconds, so this many take minutes.
most_opened <- 1e4

is_few <- function(batch, what, complain) {
  few <- n_observations(batch$run$sampler$data) <= most_opened
  if (!few) {
    complain(
      what, " works on a batch of at most ", format_count(most_opened),
      " observations. Use it on one of them, such as `batch[[1]]`."
    )
  }
  few
}

# `get` gives `n` columns with a value for each output of one member's fit.
# Each becomes a matrix like `y`.
by_member <- function(batch, n, get) {
  y <- observed(batch, "y")
  values <- array(NA_real_, c(dim(y), n))
  for (i in which(has_data(y))) values[i, , ] <- get(batch[[i]])
  lapply(seq_len(n), function(k) array(values[, , k], dim(y), dimnames(y)))
}

# The name of each member, or else its number.
member_names <- function(batch) {
  data <- batch$run$sampler$data
  rownames(data$y) %||% seq_len(n_observations(data))
}

# nolint start: object_name_linter. Another package names these.

#' @exportS3Method generics::tidy
tidy.radis_batch <- function(x, conf.int = FALSE, conf.level = 0.95, ...) {
  check_flag(conf.int, "conf.int")
  check_level(conf.level, "conf.level")
  mean <- stats::coef(x)
  out <- data.frame(
    observation = rep(member_names(x), each = ncol(mean)),
    term = colnames(mean), estimate = c(t(mean)), std.error = c(t(x$sd))
  )
  if (conf.int) {
    limits <- aperm(confint(x, level = conf.level), c(2L, 1L, 3L))
    out[c("conf.low", "conf.high")] <- matrix(limits, ncol = 2L)
  }
  out
}

#' @exportS3Method generics::glance
glance.radis_batch <- function(x, ...) {
  fields <- c("log_z", "log_z_se", "ess", "reliable", "misfit", "chi_square")
  data.frame(
    observation = member_names(check_format(x, "batch")),
    field_table(all_fields(x, fields))
  )
}

# nolint end
