# R's own generics, and the goodness of fit.

print.calsm <- function(x, ...) {
  size <- x$summary$data
  ties <- x$ties %or% sprintf("%.0f edges", size$edges)
  features <- size$features + x$summary$term_features %or% 0
  heading <- sprintf(
    "A CALSM fit to %.0f nodes, %s and %.0f covariates.", size$nodes, ties, features
  )
  writeLines(c(heading, x$sentences, x$term_lines))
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
    terms = object$terms,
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
  if (has_terms(object)) {
    return(stats::setNames(object$terms$estimate, term_labels(object)))
  }
  values <- as.matrix(object$coefficients[-1])
  rownames(values) <- object$coefficients$name
  values
}

predict.calsm <- function(object, pairs = newdata, ..., newdata = NULL) {
  if (is.null(pairs)) fail("give the `pairs` to predict, or see missing_links()")
  asked <- if (is_name(pairs)) list(path = as_path(pairs))
  answer <- ask(object, "predict", asked %or% list(pairs = held_question(object, pairs)))
  warn_of(answer$warnings)
  as_frame(answer$links, object$ids)
}

# A seed for each of `count` networks. Without `seed` they come from R's own generator.
seeds_for <- function(count, seed) {
  count <- as_count(count, "nsim")
  most <- .Machine$integer.max
  if (is.null(seed)) sample.int(most, count) else as.integer((seed * 1e5 + seq_len(count)) %% most)
}

simulate.calsm <- function(object, nsim = 1, seed = NULL, ...) {
  if (is.null(seed) && !exists(".Random.seed", globalenv())) stats::runif(1)
  state <- if (is.null(seed)) get(".Random.seed", globalenv())
  drawn <- ask(object, "simulate", list(seeds = seeds_for(nsim, seed)))
  structure(
    stats::setNames(lapply(drawn, as_frame, object$ids), paste0("sim_", seq_along(drawn))),
    seed = state %or% structure(seed, kind = as.list(RNGkind()))
  )
}

# The column that `colour` names, or else `colour` itself, which has a value for each node.
node_colours <- function(fit, colour) {
  if (is_name(colour)) {
    columns <- c(fit$nodes, fit$hierarchy)
    return(columns[[colour]] %or% fail("the nodes have no column '", colour, "'"))
  }
  if (length(colour) != nrow(fit$nodes)) fail("give a name, or one value for each of the nodes")
  colour
}

# Few groups get a legend. Of many, the largest get their name on the map.
label_groups <- function(map, groups, palette, pch) {
  most_in_legend <- 20
  most_named <- 40
  if (nlevels(groups) <= most_in_legend) {
    graphics::legend("topright", levels(groups), col = palette, pch = pch, bty = "n", cex = 0.8)
  } else {
    largest <- utils::head(order(-table(groups)), most_named)
    middle <- function(values) tapply(values, groups, stats::median)[largest]
    graphics::text(middle(map$x), middle(map$y), levels(groups)[largest], cex = 0.7)
  }
}

plot.calsm <- function(x, colour = "community", edges = TRUE, ...) {
  most_edges <- 50000
  values <- node_colours(x, colour)
  is_community <- is_name(colour) && colour %in% c("community", names(x$hierarchy))
  is_amount <- is.numeric(values) && !is_community
  groups <- if (is_amount) cut(values, 7) else factor(values)
  # Hues a golden angle apart keep communities with near numbers unlike, however many there are.
  hues <- grDevices::hcl(15 + 137.5 * seq_len(nlevels(groups)), 70, c(55, 70))
  palette <- if (is_amount) grDevices::hcl.colors(7) else hues[seq_len(nlevels(groups))]
  drawn <- ask(x, "map")
  map <- drawn$map
  given <- list(...)
  of_points <- names(given) %in% c("pch", "cex", "col", "bg", "lwd")
  frame <- list(x = map$x, y = map$y, type = "n", asp = 1, axes = FALSE, xlab = "", ylab = "")
  do.call(plot, utils::modifyList(frame, given[!of_points]))
if (edges) {
    count <- length(drawn$edges$source)
    kept <- round(seq(1, count, length.out = min(count, most_edges)))
    from <- drawn$edges$source[kept]
    to <- drawn$edges$target[kept]
    graphics::segments(map$x[from], map$y[from], map$x[to], map$y[to], col = "grey88", lwd = 0.5)
  }
  size <- min(1, max(0.2, 20 / sqrt(length(values))))
    points <- list(x = map$x, y = map$y, pch = 16, cex = size, col = palette[groups])
  points <- utils::modifyList(points, given[of_points])
  do.call(graphics::points, points)
  if (is.null(given[["col"]])) label_groups(map, groups, palette, points$pch[1])
invisible(as_frame(map, x$ids))
}

# These are quantiles, and the others are shares.
quantile_statistics <- c("values", "strengths")

goodness_of_fit <- function(fit, nsim = 50, seed = NULL) {
  counted <- ask(fit, "goodness", list(seeds = seeds_for(nsim, seed)))
  statistic <- function(name) {
    shares <- lapply(counted, `[[`, name)
    width <- max(lengths(shares))
    shares <- do.call(rbind, lapply(shares, function(own) c(own, numeric(width - length(own)))))
    colnames(shares) <- (seq_len(width) - 1) / if (name %in% quantile_statistics) width - 1 else 1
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
    heading <- if (name %in% quantile_statistics) "\nQuantiles of " else "\nShares by "
    cat(heading, sub("_", " ", name), ", observed and simulated:\n", sep = "")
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
    distances = c("distance", "share of pairs"),
    values = c("share of edges", "value"),
    strengths = c("share of nodes", "sum of values")
  )
  for (name in names(x)) {
    own <- x[[name]]
        usual <- list(
      x = own$simulated, xlab = labels[[name]][1], ylab = labels[[name]][2], ylim = range(own),
      border = "grey55", outline = FALSE
    )
    do.call(graphics::boxplot, utils::modifyList(usual, list(...)))
graphics::lines(seq_along(own$observed), own$observed, lwd = 2)
  }
  invisible(x)
}
