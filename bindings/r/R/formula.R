# Regression terms, as ergm and latentnet write them. The core reads the formula's text. What only R
# can know, as the value of a variable, is first put in, or is sent beside it under its own name.

is_pair_data <- function(value) {
  is_matrix(value) || length(dim(value)) == 3 ||
    inherits(value, c("igraph", "network", "dist", "data.frame"))
}

graph_attribute <- function(graph, name) {
  if (inherits(graph, "network")) {
    graph$gal[[name]]
  } else if (inherits(graph, "igraph")) {
    igraph::graph_attr(graph, name)
  }
}

vertex_attributes <- function(graph) {
  if (inherits(graph, "network")) {
    own <- network::list.vertex.attributes(graph)
    sapply(own, function(name) network::get.vertex.attribute(graph, name), simplify = FALSE)
  } else if (inherits(graph, "igraph")) {
    igraph::vertex_attr(graph)
  }
}

# NULL if it cannot be worked out, since it may then name a column that only the core knows.
value_of <- function(expression, where, columns = NULL) {
  tryCatch(suppressWarnings(eval(expression, columns, where)), error = function(error) NULL)
}

is_call_of <- function(call, names) is.call(call) && deparse1(call[[1]]) %in% names

# An option as it was written, unless it needs R to be worked out.
resolved_option <- function(given, scope) {
  is_plain <- all(all.names(given) %in% c("c", "I", "-", ":", "(", "T", "F"))
  value <- if (!is_plain) value_of(given, scope$where)
  if (!is.atomic(value) || !length(value)) {
    return(given)
  }
  plain <- as.vector(if (is.factor(value)) as.character(value) else value)
  if (inherits(value, "AsIs")) call("I", plain) else plain
}

# What edgecov names: an object where the formula was written, or an attribute of the graph.
resolved_pairs <- function(given, scope) {
  value <- value_of(given, scope$where)
  if (is_name(value) && !is.character(given)) {
    return(resolved_pairs(value, scope))
  }
  names <- if (is.character(given)) given else c(deparse1(given), all.vars(given))
  for (name in if (is_pair_data(value)) names[1] else names) {
    own <- if (name == names[1]) value else get0(name, scope$where)
    if (!is_pair_data(own)) own <- graph_attribute(scope$graph, name)
    if (is_pair_data(own)) scope$pair_data[[name]] <- own
  }
  given
}

# What the core works out from these columns, it can also work out for new nodes.
core_can_work_out <- function(expression, columns) {
  details <- list(text = enc2utf8(deparse1(expression)))
  all(all.vars(expression) %in% columns) &&
    (!is.call(expression) || await(.Call(C_start_question, "expression", details))$is_known)
}

# What a term of the nodes names. A variable may hold a name, a formula or a value for each node.
resolved_nodes <- function(given, scope) {
  inner <- if (is_call_of(given, "~")) given[[length(given)]] else given
  of_table <- as.list(if (is.data.frame(scope$covariates)) scope$covariates)
  columns <- c(of_table, vertex_attributes(scope$graph))
  if (core_can_work_out(inner, names(columns))) {
    return(given)
  }
  value <- value_of(inner, scope$where, columns)
  if (inherits(value, "formula")) {
    return(resolved_nodes(as.call(as.list(value)), scope))
  }
  is_names <- is.character(value) && (length(value) == 1 || all(value %in% names(columns)))
  if (is_names) {
    return(unname(value))
  }
  keep_values(value, deparse1(given), inner, scope)
  given
}

# Values that R worked out for the nodes go to the core as a column, under the name of their term.
keep_values <- function(value, name, expression, scope) {
  if (is.matrix(value) && ncol(value) > 1) {
    fail(name, " has several columns; write a term for each, as in ~ age and ~ age^2")
  }
  if (is.atomic(value) && length(value) > 1) {
    place <- if (follows_table(expression, scope)) "covariates" else "node_values"
    scope[[place]][[name]] <- value
  }
}

# Values that come from the table's rows are joined as those are, and any others follow the graph.
follows_table <- function(expression, scope) {
  is_table <- function(name) identical(get0(name, scope$where), scope$covariates)
  names <- all.vars(expression)
  of_graph <- value_of(expression, scope$where, vertex_attributes(scope$graph))
  is.data.frame(scope$covariates) && (is.null(of_graph) || any(vapply(names, is_table, TRUE)))
}

resolved_term <- function(call, scope) {
  keys <- names(call) %or% character(length(call))
  inputs <- if (is_call_of(call, c("distance", "geodistance"))) 2 else 1
  is_input <- keys %in% c("attr", "x", "y", "lat", "lon")
  unnamed <- setdiff(which(keys == ""), 1)
  is_input[utils::head(unnamed, max(0, inputs - sum(is_input)))] <- TRUE
  of_input <- if (is_call_of(call, "edgecov")) resolved_pairs else resolved_nodes
  for (at in seq_along(call)[-1]) {
    call[at] <- list((if (is_input[at]) of_input else resolved_option)(call[[at]], scope))
  }
  call
}

# ergm gives the offsets' coefficients apart, in their order. As in glm, an offset that is no term
# is a matrix.
resolved_offset <- function(call, scope) {
  is_matrix_itself <- is_pair_data(value_of(call[[2]], scope$where)) || is.name(call[[2]])
  call[[2]] <- (if (is_matrix_itself) resolved_pairs else resolved_terms)(call[[2]], scope)
  if (length(call) > 2) {
    call[[3]] <- resolved_option(call[[3]], scope)
  } else if (length(scope$offsets)) {
    call$coef <- scope$offsets[[1]]
    scope$offsets <- scope$offsets[-1]
  }
  call
}

resolved_terms <- function(call, scope) {
  if (is_call_of(call, c("+", "-", ":", "*", "("))) {
    call[-1] <- lapply(as.list(call)[-1], resolved_terms, scope)
    call
  } else if (is_call_of(call, "offset") && length(call) > 1) {
    resolved_offset(call, scope)
  } else if (is.call(call)) {
    resolved_term(call, scope)
  } else {
    call
  }
}

# The calls between the plus signs.
term_calls <- function(terms) {
  if (is_call_of(terms, "+")) {
    unlist(lapply(as.list(terms)[-1], term_calls), recursive = FALSE)
  } else {
    list(terms)
  }
}

# The terms as the core's text, with the pair data and the nodes' values that they name, and the
# covariates with any columns that were worked out from theirs.
read_terms <- function(terms, graph, covariates, offsets) {
  scope <- list2env(list(graph = graph, covariates = covariates, offsets = offsets))
  scope$pair_data <- scope$node_values <- list()
  if (inherits(terms, "formula")) {
    scope$where <- environment(terms)
    terms <- vapply(term_calls(resolved_terms(terms[[length(terms)]], scope)), deparse1, "")
  }
  if (length(scope$offsets)) fail("`offset.coef` has more values than the formula has offsets")
  scope$text <- if (length(terms)) paste(terms, collapse = " + ")
  scope
}
