# The table of the regression terms, through R's own generics and broom's.

has_terms <- function(fit) NROW(fit$terms) > 0

# Each term, with its layer and its relation where those are not the usual.
term_labels <- function(fit) {
  if (!has_terms(fit)) fail("this fit has no terms; give some, as in g ~ nodematch(\"office\")")
  fit$term_labels
}

vcov.calsm <- function(object, ...) {
  labels <- term_labels(object)
  matrix(unlist(object$summary$term_covariance), length(labels), dimnames = list(labels, labels))
}

confint.calsm <- function(object, parm, level = 0.95, ...) {
  labels <- term_labels(object)
  if (!is.numeric(level) || !isTRUE(level > 0 & level < 1)) fail("`level` must be between 0 and 1")
  shares <- c(1 - level, 1 + level) / 2
  ends <- if (nrow(object$draws)) {
    t(vapply(object$draws[labels], stats::quantile, shares, shares))
  } else {
    object$terms$estimate + outer(object$terms$sd, stats::qnorm(shares))
  }
  dimnames(ends) <- list(labels, paste(format(100 * shares, trim = TRUE), "%"))
  if (missing(parm)) ends else ends[parm, , drop = FALSE]
}

# broom fixes the names of these two methods and of their arguments.
# nolint start: object_name_linter.
tidy.calsm <- function(x, conf.int = TRUE, conf.level = 0.9, exponentiate = FALSE, ...) {
  ends <- confint(x, level = conf.level)
  scale <- if (exponentiate) exp else identity
  table <- data.frame(
    term = x$terms$term, estimate = scale(x$terms$estimate), std.error = x$terms$sd
  )
  if (conf.int) table[c("conf.low", "conf.high")] <- scale(unname(ends))
  others <- c("relation", "layer", "ess", "rhat", "caution")
  baseline <- vapply(x$summary$terms, function(row) row$baseline %or% NA_character_, "")
  cbind(table, x$terms[intersect(others, names(x$terms))], baseline)
}

glance.calsm <- function(x, ...) {
  summary <- x$summary
  data.frame(
    method = summary$method, nodes = summary$data$nodes, edges = summary$data$edges,
    dim = summary$dim, communities = summary$communities$count,
    elpd_loo = summary$leave_one_out$log_score %or% NA_real_,
    se_elpd_loo = summary$leave_one_out$standard_error %or% NA_real_,
    held_out_auc = summary$held_out$auc %or% NA_real_,
    least_ess = summary$mcmc$least_ess %or% NA_real_,
    worst_rhat = summary$mcmc$worst_rhat %or% NA_real_,
    pairs_loo = summary$leave_one_out$count %or% NA_real_,
    high_pareto_k = summary$leave_one_out$high_pareto_k %or% NA_real_,
    folds = summary$leave_one_out$folds %or% NA_real_
  )
}
# nolint end
