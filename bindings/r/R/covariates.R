# Data frames and matrices as covariates.

# The column that holds the nodes' ids: one that is called so, or a first one of text among them.
id_column <- function(table, known) {
  if (!is.data.frame(table) || ncol(table) == 0) {
    return(NULL)
  }
  holds_ids <- function(at) any(as_text(table[[at]]) %in% as_text(known))
  named <- match(c("node", "id", "name", "vertex.names"), tolower(names(table)))
  is_text <- !is.numeric(table[[1]]) && !anyDuplicated(table[[1]])
  Find(holds_ids, c(named[!is.na(named)], if (is_text) 1))
}

# The id of each row, or NULL if the rows are in the nodes' order.
row_ids <- function(table, known) {
  column <- id_column(table, known)
  if (!is.null(column)) {
    as_ids(table[[column]])
  } else if (!is.data.frame(table) || .row_names_info(table) > 0) {
    if (is.data.frame(table)) attr(table, "row.names") else rownames(table)
  }
}

# For each node, its row of the table, or NA.
node_rows <- function(table, ids) {
  listed <- as_text(row_ids(table, ids))
  rows <- match(as_text(ids), listed)
  if (all(is.na(rows))) {
    if (nrow(table) != length(ids) || (length(listed) && is.character(ids))) {
      fail("the covariates need a row for each node: in their order, or named by their ids")
    }
    return(seq_along(ids))
  }
  if (anyDuplicated(listed)) fail("the id '", listed[anyDuplicated(listed)], "' has two rows")
  unused <- nrow(table) - sum(!is.na(rows))
  warn_of(c(
    if (anyNA(rows)) paste("nodes that the covariates lack were kept:", sum(is.na(rows))),
    if (unused > 0) paste("rows of the covariates that are no nodes were not used:", unused)
  ))
  rows
}

typed_column <- function(name, values) {
  column <- function(kind, cells) list(name = enc2utf8(name), kind = kind, cells = cells)
  seconds_a_day <- 86400
  if (inherits(values, "POSIXt")) {
    column("dates", as.double(as.POSIXct(values)) / seconds_a_day)
  } else if (inherits(values, "Date")) {
    column("dates", as.double(values))
  } else if (is.factor(values)) {
    column("categories", as_text(values))
  } else if (is.list(values)) {
    column("text", as_text(vapply(values, paste, "", collapse = ";")))
  } else if (is.character(values)) {
    column("text", as_text(values))
  } else {
    column("numbers", as.double(values))
  }
}

table_input <- function(columns, absent) {
  list(absent = absent, table = unname(Map(typed_column, as.character(names(columns)), columns)))
}

matrix_input <- function(values, rows = seq_len(nrow(values))) {
  found <- cells(values)
  if (!all(is.finite(found$x))) fail("a matrix of covariates must be finite; use a data frame")
  found$i <- match(found$i + 1L, rows)
  found <- found[order(found$i, found$j, na.last = NA), ]
  list(
    absent = is.na(rows),
    names = as_text(colnames(values) %or% seq_len(ncol(values))),
    offsets = c(0L, cumsum(tabulate(found$i, length(rows)))),
    columns = found$j,
    entries = found$x
  )
}

is_matrix <- function(values) is.matrix(values) || inherits(values, "Matrix")

# What is known of the nodes, as the core takes it. `side` and `label` are no covariates.
node_input <- function(graph, covariates, side, label) {
  data <- graph$node_data
  chosen <- if (is.null(covariates)) names(data) else if (is.character(covariates)) covariates
  rows <- if (!is.null(nrow(covariates))) node_rows(covariates, graph$ids) else seq_along(graph$ids)
  if (is.data.frame(covariates)) {
    own <- as.list(covariates)[setdiff(seq_along(covariates), id_column(covariates, graph$ids))]
    data <- c(lapply(own, `[`, rows), data)
    chosen <- names(own)
  } else if (!any(is.null(covariates), is.character(covariates), isFALSE(covariates))) {
    if (!is_matrix(covariates)) fail("`covariates` must be a data frame, a matrix, or names")
  }
  of_nodes <- function(given) if (!is.null(given)) pick(given, data, length(rows), "the nodes")
  labels <- of_nodes(label %or% if ("label" %in% names(data)) "label")
  chosen <- setdiff(chosen, c(label %or% "label", if (length(side) == 1) side))
  c(
    if (is_matrix(covariates)) {
      matrix_input(covariates, rows)
    } else {
      table_input(sapply(chosen, of_nodes, simplify = FALSE), is.na(rows))
    },
    list(
      labels = if (anyDuplicated(labels)) as_text(labels),
      sides = if (length(side) + length(graph$sides)) as_text(of_nodes(side) %or% graph$sides)
    )
  )
}
