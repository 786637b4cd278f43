# Graph objects, matrices and data frames in the forms that the core takes.

held_object <- function(count, nodes, ends, edges, is_directed, ...) {
  list(
    form = "object", count = as.integer(count), nodes = nodes, ends = as.integer(ends - 1),
    edges = held_frame(edges), is_directed = is_directed, ...
  )
}

from_igraph <- function(graph) {
  held_object(
    igraph::vcount(graph), held_frame(igraph::vertex_attr(graph)),
    igraph::as_edgelist(graph, names = FALSE), igraph::edge_attr(graph), igraph::is_directed(graph)
  )
}

from_network <- function(graph) {
  own <- setdiff(network::list.vertex.attributes(graph), c("na", "vertex.names"))
  of_nodes <- function(name) network::get.vertex.attribute(graph, name, unlist = FALSE)
  edges <- Filter(Negate(is.null), graph$mel)
  of_edges <- function(name) lapply(edges, function(edge) edge$atl[[name]])
  ends <- cbind(vapply(edges, `[[`, 0, "outl"), vapply(edges, `[[`, 0, "inl"))
  is_missing <- vapply(of_edges("na"), isTRUE, TRUE)
  attributes <- setdiff(network::list.edge.attributes(graph), "na")
  held_object(
    network::network.size(graph),
    held_frame(sapply(own, of_nodes, simplify = FALSE), network::network.vertex.names(graph)),
    ends[!is_missing, , drop = FALSE],
    sapply(attributes, function(name) of_edges(name)[!is_missing], simplify = FALSE),
    network::is.directed(graph),
    unobserved = as.integer(ends[is_missing, , drop = FALSE] - 1),
    first_side = if (network::is.bipartite(graph)) as.integer(graph$gal$bipartite)
  )
}

# Each of a named list of graphs, with its name.
named_graphs <- function(graphs) {
  labels <- as.character(names(graphs) %or% seq_along(graphs))
  unname(Map(function(name, graph) c(list(name = name), held_graph(graph)), labels, graphs))
}

is_table <- function(graph) is.data.frame(graph) || (is.matrix(graph) && is.character(graph))

held_graph <- function(graph) {
  if (inherits(graph, "igraph")) {
    from_igraph(graph)
  } else if (inherits(graph, "network")) {
    from_network(graph)
  } else if (is_table(graph)) {
    held_frame(as.data.frame(graph))
  } else if (inherits(graph, "dist")) {
    held_matrix(if (is.null(labels(graph))) unname(as.matrix(graph)) else as.matrix(graph))
  } else if (is_matrix(graph)) {
    held_matrix(graph)
  } else if (is_name(graph)) {
    list(form = "file", path = as_path(graph))
  } else if (is.list(graph) || length(dim(graph)) == 3) {
    list(form = "layers", layers = named_graphs(if (is.list(graph)) graph else asplit(graph, 3)))
  } else {
    fail("`graph` must be an igraph or network object, a matrix, a data frame of edges, or a path")
  }
}

# The graph with one more value for each edge.
with_edge_values <- function(held, name, values) {
  if (identical(held$form, "frame")) {
    held$columns <- c(held$columns, typed_columns(name, values))
  } else if (identical(held$form, "object")) {
    held$edges$columns <- c(held$edges$columns, typed_columns(name, values))
  } else if (name == "(weight)" && length(values) == length(held$x)) {
    held$x[order(held$i, held$j)] <- as.double(values)
  } else {
    fail("give a name, or one value for each row of a data frame of edges")
  }
  held
}

# The vectors in which the user gave the ids. `places` is where the core found them.
id_holders <- function(graph, covariates, places) {
  of_graph <- if (inherits(graph, "igraph")) {
    igraph::vertex_attr(graph)[places$attribute]
  } else if (inherits(graph, "network")) {
    list(network::network.vertex.names(graph))
  } else if (is.data.frame(graph) && length(places$ends)) {
    c(if (!is.null(row_names(graph))) list(row_names(graph)), as.list(graph))[places$ends + 1]
  } else if (!places$is_numbered) {
    list(character())
  }
  of_covariates <- if (is.data.frame(covariates) && length(places$covariates)) {
    list(as.list(covariates)[[places$covariates]] %or% row_names(covariates))
  }
  Filter(Negate(is.null), c(of_graph, of_covariates))
}

# The core knows ids by their text. They go back to numbers if that is how they came.
as_given <- function(texts, holders) {
  is_long <- vapply(holders, inherits, TRUE, "integer64")
  numbers <- suppressWarnings(as.numeric(texts))
  if (anyNA(numbers) || !all(is_long | vapply(holders, is.numeric, TRUE))) {
    texts
  } else if (any(is_long)) {
    if (requireNamespace("bit64", quietly = TRUE)) bit64::as.integer64(texts) else texts
  } else if (all(vapply(holders, is.integer, TRUE))) {
    as.integer(numbers)
  } else {
    numbers
  }
}
