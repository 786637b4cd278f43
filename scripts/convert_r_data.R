# Turn the public R data files of Yeast and LastFM100 into data folders. Needs igraph.
#
#   Rscript scripts/convert_r_data.R yeast yeast.rda [FOLDER]
#   Rscript scripts/convert_r_data.R lastfm100 small.RData [FOLDER]
#
# datasets/README.md says where the files are, and whom to credit.
fail <- function(...) stop(..., call. = FALSE)
stop_words <- strsplit(paste(
  "all and are between did during for from has his into its not other she some that the through very which with"
), " ")[[1]]

# 0/1 word columns by the recipe that gives the paper's 1197 of them: it does not state its own.
word_columns <- function(texts) {
  cleaned <- gsub("[[:digit:][:punct:]]", "", tolower(ifelse(is.na(texts), "", texts)))
  words <- lapply(strsplit(cleaned, "[[:space:]]+"), function(own) own[nchar(own) >= 3 & !own %in% stop_words])
  counts <- table(unlist(words))
  kept <- sort(names(counts)[counts >= 2], method = "radix")
  matrix(unlist(lapply(words, function(own) kept %in% own)), ncol = length(kept), byrow = TRUE, dimnames = list(NULL, kept))
}

yeast <- function(objects) {
  if (is.null(objects$yeast)) fail("this file holds no graph called yeast; give data/yeast.rda of igraphdata")
  graph <- igraph::upgrade_graph(objects$yeast)
  nodes <- igraph::vertex_attr(graph)
  list(ids = nodes$name, edges = igraph::as_edgelist(graph), labels = nodes$Class, features = word_columns(nodes$Description))
}

# The three parts are told by their shapes. Of several networks, the smallest is the subset.
lastfm100 <- function(objects) {
  tables <- lapply(Filter(function(x) length(dim(x)) == 2 && (isS4(x) || is.numeric(as.matrix(x))), objects), as.matrix)
  squares <- Filter(function(x) nrow(x) == ncol(x) && nrow(x) > 20 && all(x == t(x)), tables)
  if (!length(squares)) fail("this file holds no adjacency matrix; give LastFM/DataSubsets/small.RData")
  adjacency <- squares[[which.min(sapply(squares, nrow))]]
  n <- nrow(adjacency)
  only <- function(found, what) {
    named <- grep("^(x|label)", names(found), ignore.case = TRUE)
    if (length(found) > 1) found <- found[named]
    if (length(found) != 1) fail("cannot tell which object holds the ", what, " among: ", toString(names(objects)))
    found[[1]]
  }
  features <- only(Filter(function(x) nrow(x) == n && !ncol(x) %in% c(1, n), tables), "covariates")
  labels <- only(Filter(function(x) is.atomic(x) && length(x) == n, objects), "labels")
  edges <- which(adjacency != 0 & upper.tri(adjacency), arr.ind = TRUE)
  list(ids = seq_len(n), edges = edges, labels = as.vector(labels), features = unname(features))
}

arguments <- commandArgs(trailingOnly = TRUE)
if (!length(arguments) %in% 2:3 || !arguments[1] %in% c("yeast", "lastfm100")) {
  fail("usage: Rscript scripts/convert_r_data.R yeast|lastfm100 FILE [FOLDER]; see datasets/README.md")
}
folder <- if (length(arguments) == 3) arguments[3] else file.path("datasets", arguments[1])
if (length(dir(folder))) fail(folder, " is not empty; remove it, or name another folder")
objects <- new.env()
load(arguments[2], envir = objects)
network <- get(arguments[1])(as.list(objects))

dir.create(folder, recursive = TRUE, showWarnings = FALSE)
write.csv(data.frame(source = network$edges[, 1], target = network$edges[, 2]), file.path(folder, "edges.csv"), row.names = FALSE)
write.csv(data.frame(node = network$ids, label = network$labels), file.path(folder, "labels.csv"), row.names = FALSE, na = "")
entries <- which(network$features != 0, arr.ind = TRUE)
writeLines(c(
  "%%MatrixMarket matrix coordinate real general",
  paste(nrow(network$features), ncol(network$features), nrow(entries)),
  paste(entries[, 1], entries[, 2], as.numeric(network$features[entries]))
), file.path(folder, "features.mtx"))
if (!is.null(colnames(network$features))) writeLines(colnames(network$features), file.path(folder, "feature_names.txt"))
cat("Wrote", length(network$ids), "nodes,", nrow(network$edges), "edges and", ncol(network$features), "covariates to", folder, "\n")
