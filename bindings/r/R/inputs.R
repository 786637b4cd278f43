# The arguments of a fit, as data in memory and the settings that name the rest.

as_toml <- function(value) {
  if (is.character(value)) {
    items <- encodeString(enc2utf8(value), quote = "\"")
    return(if (length(items) == 1) enc2utf8(value) else paste0("[", toString(items), "]"))
  }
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
  misplaced <- grep("^output", names(values), value = TRUE)
  if (length(misplaced)) fail("`", misplaced[1], "` is for the command; see ?write_run")
  file <- if (is.character(config)) as_path(config)
  list(file = file, keys = names(values), values = unname(values))
}

is_name <- function(given) is.character(given) && length(given) == 1 && !is.matrix(given)

# The column that an argument names: its own, the usual one for TRUE, or one made of its values.
column_name <- function(kind, given) {
  if (is_name(given)) {
    given
  } else if (isTRUE(given)) {
    kind
  } else if (!is.null(given) && !isFALSE(given)) {
    paste0("(", kind, ")")
  }
}

is_values <- function(given) length(given) > 1

held_pair_covariates <- function(given) {
  if (is_pair_data(given)) given <- list(pair_covariates = given)
  # A file without a name of ours has its own.
  if (length(given) && is.null(names(given))) {
    names(given) <- ifelse(vapply(given, is_name, TRUE), "", seq_along(given))
  }
  named_graphs(as.list(given))
}

# Beside a graph in memory, a string is an attribute's name unless it is only a file's.
is_covariate_file <- function(covariates, graph) {
  if (!is_name(covariates) || is.null(graph) || is_name(graph)) {
    return(is_name(covariates))
  }
  file.exists(covariates) && !covariates %in% names(vertex_attributes(graph))
}

# `columns` has the arguments that name a column, or give its values.
held_inputs <- function(graph, covariates, columns, unobserved, pair_covariates) {
  held <- if (!is.null(graph) && !is_name(graph)) held_graph(graph)
  for (kind in names(Filter(is_values, columns[c("weight", "layer", "sign")]))) {
    held <- with_edge_values(held, column_name(kind, columns[[kind]]), columns[[kind]])
  }
  of_nodes <- Filter(is_values, columns[c("side", "label")])
  node_values <- function(kind, values) {
    held_frame(stats::setNames(list(as_text(values)), column_name(kind, values)))
  }
  is_two_mode <- isTRUE(columns$side)
  if (is_two_mode) columns$side <- NULL
  if (isTRUE(columns$sign)) columns$sign <- column_name("weight", columns$weight) %or% TRUE
  path <- function(given) if (is_name(given)) as_path(given)
  data <- list(
    path = path(graph), unobserved = path(unobserved), two_mode = if (is_two_mode) TRUE,
    features = if (is_covariate_file(covariates, graph)) path(covariates)
  )
  data[paste0(names(columns), "_column")] <- Map(column_name, names(columns), columns)
  list(
    graph = held,
    covariates = if (is.null(data$features)) held_covariates(covariates),
    node_values = unname(Map(node_values, names(of_nodes), of_nodes)),
    unobserved = if (length(unobserved) && !is_name(unobserved)) held_pairs(unobserved),
    pair_covariates = held_pair_covariates(pair_covariates),
    settings = list(data = data)
  )
}

held_pairs <- function(pairs) held_frame(as.data.frame(pairs))
