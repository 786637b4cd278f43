# Graphs, matrices and data frames as one list of edges. Each reader gives the nodes' `ids`, the
# edges' `ends` from 0, and lists of the `node_data` and `edge_data` that came with them.

end_columns <- function(edges) {
  if (ncol(edges) < 2) fail("edges need two columns, for their sources and their targets")
  usual <- lapply(list(c("source", "target"), c("from", "to")), match, tolower(names(edges)))
  Find(Negate(anyNA), usual, nomatch = 1:2)
}

as_ids <- function(values) if (is.factor(values)) as.character(values) else values

pair_places <- function(pairs, ids) {
  pairs <- as.data.frame(pairs)
  ends <- end_columns(pairs)
  cbind(places(pairs[[ends[1]]], ids), places(pairs[[ends[2]]], ids))
}

from_igraph <- function(graph) {
  node_data <- igraph::vertex_attr(graph)
  list(
    ids = node_data[["name"]] %or% seq_len(igraph::vcount(graph)),
    ends = igraph::as_edgelist(graph, names = FALSE) - 1,
    node_data = node_data[names(node_data) != "name"],
    edge_data = igraph::edge_attr(graph),
    has_directions = igraph::is_directed(graph)
  )
}

from_network <- function(graph) {
  own <- setdiff(network::list.vertex.attributes(graph), c("na", "vertex.names"))
  edges <- Filter(Negate(is.null), graph$mel)
  of_edges <- function(name) unlist(lapply(edges, function(edge) edge$atl[[name]] %or% NA))
  ends <- cbind(vapply(edges, `[[`, 0, "outl"), vapply(edges, `[[`, 0, "inl")) - 1
  is_missing <- of_edges("na") %in% TRUE
  attributes <- setdiff(network::list.edge.attributes(graph), "na")
  first <- network::get.network.attribute(graph, "bipartite")
  sizes <- c(first, network::network.size(graph) - first)
  list(
    ids = network::network.vertex.names(graph),
    ends = ends[!is_missing, , drop = FALSE],
    unobserved = ends[is_missing, , drop = FALSE],
    node_data = sapply(own, network::get.vertex.attribute, x = graph, simplify = FALSE),
    edge_data = sapply(attributes, function(name) of_edges(name)[!is_missing], simplify = FALSE),
    sides = if (network::is.bipartite(graph)) rep(c("first", "second"), sizes),
    has_directions = network::is.directed(graph)
  )
}

# The cells that are not zero, row by row.
cells <- function(values) {
  if (inherits(values, "Matrix")) {
    for (class in c("dMatrix", "generalMatrix", "CsparseMatrix")) {
      values <- methods::as(values, class)
    }
    found <- data.frame(i = values@i, j = rep(seq_len(ncol(values)) - 1L, diff(values@p)))
    found$x <- values@x
  } else {
    if (!is.numeric(values) && !is.logical(values)) fail("a matrix must hold numbers")
    at <- which(is.na(values) | values != 0, arr.ind = TRUE, useNames = FALSE)
    found <- data.frame(i = at[, 1] - 1L, j = at[, 2] - 1L, x = as.double(values[at]))
  }
  found <- found[is.na(found$x) | found$x != 0, ]
  found[order(found$i, found$j), ]
}

# A matrix that is not square is two-mode: its rows are the first nodes, and its columns the rest.
from_matrix <- function(graph, two_mode) {
  found <- cells(graph)
  if (ncol(graph) == 2 && nrow(graph) > 2 && !two_mode && any(found$x > 1, na.rm = TRUE)) {
    fail("this matrix has two columns; give a list of edges as a data frame, or pass side = TRUE")
  }
  two_mode <- two_mode || nrow(graph) != ncol(graph)
  ids <- if (two_mode) c(rownames(graph), colnames(graph)) else rownames(graph) %or% colnames(graph)
  size <- nrow(graph) + two_mode * ncol(graph)
  list(
    ids = if (length(ids) == size) ids else seq_len(size),
    ends = cbind(found$i, found$j + two_mode * nrow(graph)),
    edge_data = list(weight = found$x),
    sides = if (two_mode) rep(c("rows", "columns"), dim(graph)),
    is_matrix = TRUE
  )
}

# Nodes are in the order of the covariates, and then of their first mention, as for the command.
from_edges <- function(edges, covariates, two_mode) {
  columns <- end_columns(edges)
  ends <- lapply(edges[columns], as_ids)
  incomplete <- which(is.na(ends[[1]]) | is.na(ends[[2]]))
  if (length(incomplete)) fail("row ", incomplete[1], " of the edges lacks an end; drop that row")
  mentioned <- unique(c(rbind(ends[[1]], ends[[2]])))
  listed <- row_ids(covariates, mentioned)
  if (is.null(listed) && !is.null(nrow(covariates))) {
    if (!all(mentioned %in% seq_len(nrow(covariates)))) {
      fail("the covariates need the nodes' ids: as row names, or in a column called id")
    }
    listed <- seq_len(nrow(covariates))
  }
  ids <- c(listed, mentioned[!as_text(mentioned) %in% as_text(listed)])
  is_target <- as_text(ids) %in% as_text(ends[[2]])
  list(
    ids = ids,
    ends = pair_places(edges, ids),
    edge_data = as.list(edges)[-columns],
    sides = if (two_mode) ifelse(is_target, "targets", "sources")
  )
}

read_graph <- function(graph, covariates, two_mode) {
  if (inherits(graph, "igraph")) {
    from_igraph(graph)
  } else if (inherits(graph, "network")) {
    from_network(graph)
  } else if (is.data.frame(graph)) {
    from_edges(graph, covariates, two_mode)
  } else if (is.matrix(graph) || inherits(graph, "Matrix")) {
    from_matrix(graph, two_mode)
  } else {
    fail("`graph` must be an igraph or network object, a matrix, or a data frame of edges")
  }
}

# The attribute that `given` names, or else `given` itself, which has a value for each of `count`.
pick <- function(given, data, count, what) {
  if (is.character(given) && length(given) == 1) {
    return(data[[given]] %or% fail(what, " have no attribute or column '", given, "'"))
  }
  if (length(given) != count) fail("give a name, or one value for each of ", what)
  given
}

with_weights <- function(graph, weight) {
  graph$weighted <- !is.null(weight) && !isFALSE(weight)
  weights <- graph$edge_data[["weight"]]
  if (graph$weighted) {
    asked <- if (isTRUE(weight)) "weight" else weight
    weights <- pick(asked, graph$edge_data, nrow(graph$ends), "the edges")
    if (!is.numeric(weights)) fail("the weights must be numbers")
  } else if (is.numeric(weights) && !isTRUE(graph$is_matrix)) {
    # Unasked for, an edge without a weight is still an edge, while a matrix's NA is unobserved.
    weights[is.na(weights)] <- 1
  }
  graph$weights <- if (is.numeric(weights)) as.double(weights)
  graph
}

with_layers <- function(graph, layer) {
  if (!is.null(layer)) {
    layers <- as_text(pick(layer, graph$edge_data, nrow(graph$ends), "the edges"))
    if (anyNA(layers)) fail("row ", which(is.na(layers))[1], " of the edges has no layer")
    graph$layer_names <- unique(layers)
    graph$layers <- match(layers, graph$layer_names) - 1L
  }
  graph
}
