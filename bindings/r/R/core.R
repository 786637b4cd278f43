# Running the compiled core, and reading its answers.

fail <- function(...) stop(..., call. = FALSE)

`%or%` <- function(value, otherwise) if (is.null(value)) otherwise else value

warn_of <- function(messages) {
  for (message in messages) warning(message, call. = FALSE)
}

# Polls a task to its end. An interrupt or an error cancels it.
await <- function(task, progress = FALSE) {
  force(task)
  show <- function(line) if (progress) cat(sprintf("\r%-70.70s\r", line), file = stderr())
  on.exit({
    .Call(C_poll_task, task, TRUE)
    show("")
  })
  repeat {
    answer <- .Call(C_poll_task, task, FALSE)
    if (is.list(answer)) {
      return(answer)
    }
    show(answer)
    # R looks for an interrupt here.
    Sys.sleep(0.001)
  }
}

ask <- function(fit, question, details = list()) {
  if (!inherits(fit, "calsm")) fail("`fit` must be what calsm() returned")
  await(.Call(C_start_question, question, c(list(model = fit$model), details)))
}

as_frame <- function(columns, ids) {
  for (name in intersect(c("node", "source", "target"), names(columns))) {
    columns[[name]] <- ids[columns[[name]]]
  }
  if (!is.null(columns[["label"]])) columns$label[columns$label == ""] <- NA
  list2DF(columns)
}

as_fit <- function(answer, ids) {
  tables <- c(
    "nodes", "positions", "covariates", "columns", "coefficients", "hierarchy", "terms",
    "memberships", "variances", "draws"
  )
  answer[tables] <- lapply(answer[tables], as_frame, ids)
  answer$ids <- ids
  structure(answer, class = "calsm")
}

# 100000 stays 100000, where as.character() would make it 1e+05.
as_text <- function(values) {
  text <- as.character(values)
  if (is.numeric(values) && !inherits(values, "integer64")) {
    is_whole <- !is.na(values) & values == round(values) & abs(values) < 2^63
    text <- sprintf(ifelse(is_whole, "%.0f", "%.15g"), as.double(values))
  }
  text[is.na(values)] <- NA
  enc2utf8(text)
}

# Where each stands among the ids, from 0.
places <- function(wanted, ids) {
  found <- match(as_text(wanted), as_text(ids))
  if (anyNA(found)) fail("the node '", as_text(wanted)[is.na(found)][1], "' is not known")
  found - 1L
}

as_count <- function(value, name) {
  is_count <- is.numeric(value) && isTRUE(value >= 1 & value == round(value) & value < 2^31)
  if (!is_count) fail("`", name, "` must be one whole number from 1")
  as.integer(value)
}

as_path <- function(path) {
  if (!is.character(path) || length(path) != 1 || is.na(path)) fail("give one path")
  enc2utf8(path.expand(path))
}
