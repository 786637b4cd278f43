# R's own generics, and the goodness of fit.

print.calsm <- function(x, ...) {
  size <- x$summary$data
  heading <- "A CALSM fit to %.0f nodes, %.0f edges and %.0f covariates."
  writeLines(c(sprintf(heading, size$nodes, size$edges, size$features), x$sentences))
  invisible(x)
}

summary.calsm <- function(object, ...) {
  shown <- 10
  highest <- function(table, score) utils::head(table[order(-table[[score]]), ], shown)
  nodes <- object$nodes
  selected <- object$covariates[object$covariates$selected, c("name", "importance", "association")]
  tables <- list(
    communities = data.frame(
      community = sort(unique(nodes$community)),
      nodes = as.vector(table(nodes$community)),
      confidence = as.vector(tapply(nodes$confidence, nodes$community, mean))
    ),
    covariates = highest(selected, "importance"),
    mismatch = highest(nodes[nodes$mismatch > 0, c("node", "community", "mismatch")], "mismatch")
  )
  structure(c(list(fit = object), tables), class = "summary.calsm")
}

print.summary.calsm <- function(x, digits = 3, ...) {
  print(x$fit)
  titles <- c(
    communities = "Communities",
    covariates = "Covariates that matter most",
    mismatch = "Nodes that disagree most with their covariates"
  )
  for (name in Filter(function(name) nrow(x[[name]]) > 0, names(titles))) {
    cat("\n", titles[[name]], ":\n", sep = "")
    print(x[[name]], digits = digits, row.names = FALSE)
  }
  invisible(x)
}

coef.calsm <- function(object, ...) {
  values <- as.matrix(object$coefficients[-1])
  rownames(values) <- object$coefficients$name
  values
}

predict.calsm <- function(object, pairs = newdata, ..., newdata = NULL) {
  if (is.null(pairs)) fail("give the `pairs` to predict, or see missing_links()")
  as_frame(ask(object, "predict", ties_input(object, pairs, object$ids)), object$ids)
}

# A seed for each of `count` networks. Without `seed` they come from R's own generator.
seeds_for <- function(count, seed) {
  count <- as_count(count, "nsim")
  most <- .Machine$integer.max
  if (is.null(seed)) sample.int(most, count) else as.integer((seed * 1e5 + seq_len(count)) %% most)
}

simulate.calsm <- function(object, nsim = 1, seed = NULL, ...) {
  drawn <- ask(object, "simulate", list(seeds = seeds_for(nsim, seed)))
  stats::setNames(lapply(drawn, as_frame, object$ids), paste0("sim_", seq_along(drawn)))
}

plot.calsm <- function(x, colour = "community", edges = TRUE, ...) {
  most_edges <- 50000
  values <- pick(colour, x$nodes, nrow(x$nodes), "the nodes")
  is_amount <- is.numeric(values) && !identical(colour, "community")
  groups <- if (is_amount) cut(values, 7) else factor(values)
  palette <- grDevices::hcl.colors(nlevels(groups), if (is_amount) "viridis" else "Dark 3")
  drawn <- ask(x, "map")
  map <- drawn$map
  plot(map$x, map$y, type = "n", asp = 1, axes = FALSE, xlab = "", ylab = "", ...)
  if (edges) {
    count <- length(drawn$edges$source)
    kept <- round(seq(1, count, length.out = min(count, most_edges)))
    from <- drawn$edges$source[kept]
    to <- drawn$edges$target[kept]
    graphics::segments(map$x[from], map$y[from], map$x[to], map$y[to], col = "grey88", lwd = 0.5)
  }
  size <- min(1, max(0.2, 20 / sqrt(length(values))))
  graphics::points(map$x, map$y, pch = 16, cex = size, col = palette[groups])
  if (nlevels(groups) <= 20) {
    graphics::legend("topright", levels(groups), col = palette, pch = 16, bty = "n", cex = 0.8)
  }
  invisible(as_frame(map, x$ids))
}

goodness_of_fit <- function(fit, nsim = 50, seed = NULL) {
  counted <- ask(fit, "goodness", list(seeds = seeds_for(nsim, seed)))
  statistic <- function(name) {
    shares <- lapply(counted, `[[`, name)
    width <- max(lengths(shares))
    shares <- do.call(rbind, lapply(shares, function(own) c(own, numeric(width - length(own)))))
    colnames(shares) <- seq_len(width) - 1
    if (name == "distances") {
      # The core keeps the pairs that no path joins at distance 0.
      colnames(shares)[1] <- "Inf"
      shares <- shares[, c(seq_len(width)[-1], 1), drop = FALSE]
    }
    list(observed = shares[1, ], simulated = shares[-1, , drop = FALSE])
  }
  structure(sapply(names(counted$observed), statistic, simplify = FALSE), class = "calsm_gof")
}

print.calsm_gof <- function(x, digits = 3, ...) {
  for (name in names(x)) {
    own <- x[[name]]
    bands <- t(apply(own$simulated, 2, stats::quantile, c(0.025, 0.5, 0.975)))
    cat("\nShares by ", sub("_", " ", name), ", observed and simulated:\n", sep = "")
    print(round(cbind(observed = own$observed, bands), digits))
  }
  invisible(x)
}

plot.calsm_gof <- function(x, ...) {
  before <- graphics::par(mfrow = c(1, length(x)))
  on.exit(graphics::par(before))
  labels <- list(
    degrees = c("degree", "share of nodes"),
    shared_partners = c("shared partners", "share of edges"),
    distances = c("distance", "share of pairs")
  )
  for (name in names(x)) {
    own <- x[[name]]
    graphics::boxplot(
      own$simulated,
      xlab = labels[[name]][1], ylab = labels[[name]][2], ylim = range(own),
      border = "grey55", outline = FALSE, ...
    )
    graphics::lines(seq_along(own$observed), own$observed, lwd = 2)
  }
  invisible(x)
}
