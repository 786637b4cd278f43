# Fitting, and the questions that are not methods of R's own generics.

# A likelihood's name, which may be given as glm() takes it: `poisson`, or `gaussian()`.
likelihood_of <- function(family) {
  if (is.function(family)) family <- family()
  if (inherits(family, "family")) {
    usual_link <- c(poisson = "log", gaussian = "identity")[family$family][[1]]
    is_usual <- identical(family$link, usual_link)
    if (!is_usual) fail("give `family` as \"poisson\", \"negbin\", \"ordinal\" or \"normal\"")
    family <- family$family
  }
  if (is.character(family)) tolower(family) else family
}

calsm <- function(graph = NULL, covariates = NULL, communities = "auto", seed = 0, ...,
                  directed = FALSE, weight = NULL, layer = NULL, sign = NULL, side = NULL,
                  unobserved = NULL, label = NULL, terms = NULL, pair_covariates = NULL,
                  family = NULL, config = NULL, progress = interactive(),
                  offset.coef = NULL) { # nolint: object_name_linter. The name is ergm's.
  if (inherits(graph, "formula")) {
    if (length(graph) < 3) fail("write the graph before the ~, as in g ~ nodematch(\"office\")")
    terms <- graph
    graph <- eval(terms[[2]], environment(terms))
  }
  terms <- read_terms(terms, graph, covariates, offset.coef)
  columns <- list(weight = weight, layer = layer, sign = sign, side = side, label = label)
  held <- held_inputs(graph, terms$covariates, columns, unobserved, pair_covariates)
  is_given <- names(terms$pair_data) %in% names(pair_covariates)
  held$pair_covariates <- c(held$pair_covariates, named_graphs(terms$pair_data[!is_given]))
  if (length(terms$node_values)) {
    held$node_values <- c(held$node_values, list(held_frame(terms$node_values)))
  }
  arguments <- list(
    seed = if (!missing(seed)) seed,
    communities.count = if (!missing(communities)) communities,
    data.directed = if (!missing(directed)) directed,
    model.likelihood = likelihood_of(family),
    model.terms = terms$text
  )
  settings <- settings_input(config, c(list(...), held$settings, arguments))
  answer <- await(.Call(C_start_fit, held, settings), progress)
  ids <- as_given(answer$fit$ids, id_holders(graph, covariates, answer$places))
  fit <- as_fit(c(answer$fit, answer$places["is_numbered"]), ids)
  warn_of(fit$warnings)
  fit
}

inspect <- function(graph = NULL, covariates = NULL, ...,
                    directed = FALSE, weight = NULL, layer = NULL, sign = NULL, side = NULL,
                    unobserved = NULL, label = NULL, pair_covariates = NULL, family = NULL,
                    config = NULL) {
  columns <- list(weight = weight, layer = layer, sign = sign, side = side, label = label)
  held <- held_inputs(graph, covariates, columns, unobserved, pair_covariates)
  arguments <- list(
    data.directed = if (!missing(directed)) directed,
    model.likelihood = likelihood_of(family)
  )
  settings <- settings_input(config, c(list(...), held$settings, arguments))
  answer <- await(.Call(C_start_inspection, held, settings))
  structure(answer$fields, text = answer$text, class = "calsm_inspection")
}

print.calsm_inspection <- function(x, ...) {
  cat(attr(x, "text"))
  invisible(x)
}

# A graph without ids that took them from its table may still be asked about by number.
held_question <- function(fit, pairs) {
  pairs <- as.data.frame(pairs)
  are_numbers <- all(vapply(pairs[1:2], is.numeric, TRUE))
  if (isTRUE(fit$is_numbered) && is.character(fit$ids) && are_numbers) {
    pairs[1:2] <- lapply(pairs[1:2], function(ends) fit$ids[ends])
  }
  held_frame(pairs)
}

missing_links <- function(fit, top = 5, nodes = fit$ids, exact = FALSE) {
  details <- list(count = as_count(top, "top"), nodes = places(nodes, fit$ids), exact = exact)
  as_frame(ask(fit, "missing", details), fit$ids)
}

communities_at <- function(fit, count, basis = c("auto", "links", "covariates", "both")) {
  details <- list(count = as_count(count, "count"), basis = match.arg(basis))
  as_frame(ask(fit, "communities", details), fit$ids)
}

# A data frame of no columns and no names only says how many new nodes there are.
held_newcomers <- function(covariates) {
  is_bare <- is.data.frame(covariates) && ncol(covariates) == 0 && is.null(row_names(covariates))
  held_covariates(if (is_bare) matrix(0, nrow(covariates), 0) else covariates)
}

embed_files <- function(fit, covariates, edges, side) {
  if (!is.null(edges) && !is_name(edges)) fail("give the edges as a path too")
  paths <- list(path = as_path(covariates), edge_path = if (!is.null(edges)) as_path(edges))
  answer <- ask(fit, "embed", c(paths, list(side_column = side)))
  warn_of(answer$warnings)
  as_frame(answer$placed, c(fit$ids, answer$ids))
}

embed_nodes <- function(fit, covariates, edges = NULL, side = NULL) {
  if (is_name(covariates)) {
    return(embed_files(fit, covariates, edges, side))
  }
  if (is.null(nrow(covariates))) fail("give the new nodes as a data frame or a matrix")
  if (fit$has_table && !is.data.frame(covariates)) {
    fail("the fit's covariates were a table, so give a data frame")
  }
  answer <- ask(fit, "embed", list(
    covariates = held_newcomers(covariates),
    edges = if (!is.null(edges)) held_pairs(edges),
    sides = if (is_values(side) || (length(side) && !side %in% names(covariates))) as_text(side),
    side_column = if (is_name(side)) side
  ))
  warn_of(answer$warnings)
  holder <- if (length(answer$id_column)) covariates[[answer$id_column]] else row_names(covariates)
  as_frame(answer$placed, c(fit$ids, as_given(answer$ids, list(holder))))
}

compare_fits <- function(...) {
  fits <- list(...)
  written <- vapply(as.list(substitute(list(...)))[-1], deparse1, "")
  if (length(fits) == 1 && !inherits(fits[[1]], "calsm")) {
    fits <- fits[[1]]
    written <- paste0("fit", seq_along(fits))
  }
  if (!all(vapply(fits, inherits, TRUE, "calsm"))) fail("give what calsm() returned")
  given <- names(fits) %or% character(length(fits))
  named <- function(name, fit) list(name = enc2utf8(name), model = fit$model)
  details <- list(fits = unname(Map(named, ifelse(nzchar(given), given, written), fits)))
  list2DF(await(.Call(C_start_question, "compare", details)))
}

write_run <- function(fit, folder, overwrite = FALSE) {
  seconds <- unlist(fit$summary$seconds)
  ask(fit, "save", list(path = as_path(folder), overwrite = overwrite, seconds = seconds))
  invisible(folder)
}

read_run <- function(folder) {
  answer <- await(.Call(C_start_question, "open", list(path = as_path(folder))))
  as_fit(answer, answer$ids)
}

write_report <- function(fit, file) {
  ask(fit, "report", list(path = as_path(file)))
  invisible(file)
}
