# Regression terms, as ergm and latentnet write them.

# The calls between the plus signs.
term_calls <- function(terms) {
  if (is.call(terms) && identical(terms[[1]], quote(`+`))) {
    unlist(lapply(as.list(terms)[-1], term_calls), recursive = FALSE)
  } else {
    list(terms)
  }
}

is_pair_data <- function(value) {
  is_matrix(value) || inherits(value, c("igraph", "network", "dist", "data.frame"))
}

graph_attribute <- function(graph, name) {
  if (inherits(graph, "network")) {
    graph$gal[[name]]
  } else if (inherits(graph, "igraph")) {
    igraph::graph_attr(graph, name)
  }
}

# What an edgecov term names, as a list of one: an object where the formula was written, or an
# attribute of the graph. Otherwise it is a column of the pair covariates, and the list is empty.
pair_data <- function(call, graph, where) {
  if (!is.call(call) || !identical(call[[1]], quote(edgecov)) || length(call) < 2) {
    return(list())
  }
  given <- call[[2]]
  name <- if (is.call(given)) deparse1(given) else as.character(given)
  value <- if (is.call(given)) eval(given, where) else if (is.name(given)) get0(name, where)
  if (!is_pair_data(value)) value <- graph_attribute(graph, name)
  if (is_pair_data(value)) stats::setNames(list(value), name) else list()
}

# The terms as the core's text, and the matrices that they name.
read_terms <- function(terms, graph) {
  if (!inherits(terms, "formula")) {
    return(list(text = if (length(terms)) paste(terms, collapse = " + ")))
  }
  calls <- term_calls(terms[[length(terms)]])
  list(
    text = paste(vapply(calls, deparse1, ""), collapse = " + "),
    pair_data = unlist(lapply(calls, pair_data, graph, environment(terms)), recursive = FALSE)
  )
}
