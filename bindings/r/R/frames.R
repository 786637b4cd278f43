# Data frames and matrices as the typed columns and the sparse cells that the core takes. It alone
# reads them.

as_utf8 <- function(text, name) {
  is_marked <- Encoding(text) == "UTF-8" | (Encoding(text) == "unknown" & l10n_info()[["UTF-8"]])
  if (any(is_marked & !validUTF8(text))) {
    fail(
      "the column '", name, "' holds text that is not valid UTF-8; read its file with the right ",
      "encoding, as in read.csv(fileEncoding = \"latin1\"), or convert it with iconv()"
    )
  }
  enc2utf8(text)
}

coded <- function(name, kind, values, levels = unique(values[!is.na(values)])) {
  list(name = name, kind = kind, cells = match(values, levels) - 1L, levels = as_utf8(levels, name))
}

# One column as a list of columns: itself, or one for each of those that it holds.
typed_columns <- function(name, values) {
  name <- as_utf8(as.character(name), name)
  column <- function(kind, cells) list(list(name = name, kind = kind, cells = cells))
  seconds_a_day <- 86400
  if (length(dim(values)) == 2) {
    # A matrix within I() would stay one column for ever.
    inner <- if (is.matrix(values)) unclass(values) else values
    nested_columns(name, as.data.frame(inner, optional = TRUE))
  } else if (inherits(values, "POSIXt")) {
    column("dates", as.double(as.POSIXct(values)) / seconds_a_day)
  } else if (inherits(values, "Date")) {
    column("dates", as.double(values))
  } else if (inherits(values, "integer64")) {
    column("integer64", unclass(values))
  } else if (is.factor(values)) {
    kind <- if (is.ordered(values)) "ordered" else "categories"
    list(coded(name, kind, as.character(values), stats::na.omit(levels(values))))
  } else if (is.character(values)) {
    list(coded(name, "text", as.character(values)))
  } else if (is.list(values)) {
    list_columns(name, values)
  } else {
    column("numbers", as.double(unclass(values)))
  }
}

nested_columns <- function(name, inner) {
  own <- names(inner) %or% character(ncol(inner))
  parts <- ifelse(nzchar(own), paste0(name, ".", own), paste0(name, "[", seq_along(own), "]"))
  unlist(unname(Map(typed_columns, if (length(own) == 1) name else parts, inner)), FALSE)
}

# Single values are one column, vectors of one length are a column an entry, and others are lists.
list_columns <- function(name, cells) {
  cells[lengths(cells) == 0] <- list(NA)
  is_known <- !vapply(cells, function(cell) all(is.na(cell)), TRUE)
  widths <- unique(lengths(cells[is_known]))
  if (all(lengths(cells) == 1) && !is.list(unlist(cells, FALSE))) {
    return(typed_columns(name, do.call(c, unname(cells))))
  }
  if (length(widths) == 1 && all(vapply(cells[is_known], is.numeric, TRUE))) {
    return(typed_columns(name, unname(do.call(rbind, cells))))
  }
  typed_columns(name, ifelse(is_known, vapply(cells, paste, "", collapse = ";"), NA_character_))
}

# The names of a data frame's rows, unless they only count.
row_names <- function(table) {
  if (is.data.frame(table) && .row_names_info(table) > 0) attr(table, "row.names")
}

# A data frame or a list of columns.
held_frame <- function(table, index = row_names(table)) {
  columns <- unname(Map(typed_columns, as.character(names(table)), as.list(table)))
  list(
    form = "frame",
    index = if (!is.null(index)) typed_columns("", index)[[1]],
    columns = unlist(columns, recursive = FALSE)
  )
}

is_matrix <- function(values) is.matrix(values) || inherits(values, "Matrix")

# Its cells that are not zero, with the names of its rows and columns.
held_matrix <- function(values) {
  if (inherits(values, "Matrix")) {
    for (class in c("dMatrix", "generalMatrix", "CsparseMatrix")) {
      values <- methods::as(values, class)
    }
    found <- list(i = values@i, j = rep(seq_len(ncol(values)) - 1L, diff(values@p)), x = values@x)
  } else {
    if (!is.numeric(values) && !is.logical(values)) fail("a matrix must hold numbers")
    values <- unclass(values)
    at <- which(is.na(values) | values != 0, arr.ind = TRUE, useNames = FALSE)
    found <- list(i = at[, 1] - 1L, j = at[, 2] - 1L, x = as.double(values[at]))
  }
  named <- function(names) if (!is.null(names)) typed_columns("", names)[[1]]
  axes <- list(row_names = named(rownames(values)), column_names = named(colnames(values)))
  c(list(form = "matrix", shape = as.integer(dim(values))), found, axes)
}

held_covariates <- function(covariates) {
  if (is.data.frame(covariates)) {
    numbers <- if (!ncol(covariates)) seq_len(nrow(covariates))
    held_frame(covariates, row_names(covariates) %or% numbers)
  } else if (is_matrix(covariates)) {
    held_matrix(covariates)
  } else if (is.character(covariates) || isFALSE(covariates)) {
    list(form = "attributes", names = if (is.character(covariates)) enc2utf8(covariates))
  } else if (!is.null(covariates)) {
    fail("`covariates` must be a data frame, a matrix, or names")
  }
}
