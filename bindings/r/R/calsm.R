# Fitting, and the questions that are not methods of R's own generics.

as_toml <- function(value) {
  items <- if (is.logical(value)) tolower(value) else as_text(value)
  if (length(items) == 1) items else paste0("[", toString(encodeString(items, quote = "\"")), "]")
}

settings_input <- function(config, settings) {
  flatten <- function(value, key) {
    if (!is.list(value)) {
      return(if (!is.null(value)) stats::setNames(as_toml(value), key))
    }
    if (length(value) && (is.null(names(value)) || !all(nzchar(names(value))))) {
      fail("each setting needs its name, as in model.dim = 8")
    }
    unlist(unname(Map(flatten, value, paste0(key, if (nzchar(key)) ".", names(value)))))
  }
  values <- c(flatten(if (is.list(config)) config, ""), flatten(settings, ""))
  for_files <- "^data\\.(path|edges|features|nodes|labels|unobserved|two_mode|.*_column)$|^output"
  misplaced <- grep(for_files, names(values), value = TRUE)
  if (length(misplaced)) fail("`", misplaced[1], "` is for the command; see ?calsm for arguments")
  file <- if (is.character(config)) as_path(config)
  list(file = file, keys = names(values), values = unname(values))
}

calsm <- function(graph, covariates = NULL, communities = "auto", seed = 0, ...,
                  directed = FALSE, weight = NULL, layer = NULL, side = NULL, unobserved = NULL,
                  label = NULL, config = NULL, progress = interactive()) {
  arguments <- list(
    seed = if (!missing(seed)) seed,
    communities.count = if (!missing(communities)) communities,
    data.directed = if (!missing(directed)) directed
  )
  settings <- settings_input(config, c(list(...), arguments))
  found <- read_graph(graph, covariates, two_mode = isTRUE(side))
  if (isTRUE(side)) side <- if (is.null(found$sides)) "type"
  found <- with_layers(with_weights(found, weight), layer)
  if (anyNA(found$ids)) fail("a node has no name; give every node one")
  gaps <- rbind(found$unobserved, if (!is.null(unobserved)) pair_places(unobserved, found$ids))
  network <- c(
    list(ids = as_text(found$ids), ends = as.integer(found$ends), unobserved = as.integer(gaps)),
    node_input(found, covariates, side, label),
    found[intersect(names(found), c("weights", "weighted", "layers", "layer_names"))],
    list(has_directions = found$has_directions, is_matrix = found$is_matrix)
  )
  fit <- as_fit(await(.Call(C_start_fit, network, settings), progress), found$ids)
  warn_of(fit$warnings)
  fit
}

# Pairs of nodes with their layers, and with `weights` their weights, as the core takes them.
ties_input <- function(fit, pairs, ids, weights = FALSE) {
  pairs <- as.data.frame(pairs)
  ties <- list(ends = as.integer(pair_places(pairs, ids)))
  layers <- vapply(fit$summary$kind$layers, `[[`, "", 1)
  if (length(layers) > 1) {
    asked <- as_text(pick("layer", pairs, nrow(pairs), "the pairs"))
    ties$layers <- match(asked, layers) - 1L
    ties$layer_names <- layers
    if (anyNA(ties$layers)) fail("the fit has no layer '", asked[is.na(ties$layers)][1], "'")
  }
  if (weights) ties$weights <- as.double(pick("weight", pairs, nrow(pairs), "the edges"))
  ties
}

missing_links <- function(fit, top = 5, nodes = fit$ids, exact = FALSE) {
  details <- list(count = as_count(top, "top"), nodes = places(nodes, fit$ids), exact = exact)
  as_frame(ask(fit, "missing", details), fit$ids)
}

communities_at <- function(fit, count, basis = c("auto", "links", "covariates", "both")) {
  details <- list(count = as_count(count, "count"), basis = match.arg(basis))
  as_frame(ask(fit, "communities", details), fit$ids)
}

# New nodes' ids, and their covariates as the core takes them.
new_nodes <- function(fit, covariates) {
  count <- nrow(covariates) %or% fail("give the new nodes as a data frame or a matrix")
  ids <- row_ids(covariates[, 0, drop = FALSE], NULL) %or% paste0("new", seq_len(count))
  if (!is.data.frame(covariates)) {
    if (fit$has_table) fail("the fit's covariates were a table, so give a data frame")
    return(list(ids = ids, input = matrix_input(covariates)))
  }
  column <- id_column(covariates, unlist(lapply(covariates, as_text)))
  if (length(setdiff(names(covariates)[column], fit$columns$name))) {
    ids <- as_ids(covariates[[column]])
    covariates <- covariates[-column]
  }
  if (fit$has_table || nrow(fit$covariates) == 0) {
    list(ids = ids, input = table_input(covariates, logical(count)))
  } else {
    list(ids = ids, input = matrix_input(as.matrix(covariates)))
  }
}

embed_nodes <- function(fit, covariates, edges = NULL, side = NULL) {
  new <- new_nodes(fit, covariates)
  ids <- c(fit$ids, new$ids)
  if (!is.null(edges) && anyDuplicated(as_text(ids))) fail("new nodes need ids of their own")
  details <- c(
    new$input,
    if (!is.null(edges)) ties_input(fit, edges, ids, fit$summary$kind$weighted),
    if (!is.null(side)) list(sides = as_text(pick(side, covariates, nrow(covariates), "the nodes")))
  )
  answer <- ask(fit, "embed", details)
  warn_of(answer$warnings)
  as_frame(answer$placed, ids)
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
