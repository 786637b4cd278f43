# Twenty nodes in two teams, and a score that tells the teams apart.
set.seed(2)
pairs <- t(combn(20, 2))
linked <- pairs[runif(190) < ifelse((pairs[, 1] > 10) == (pairs[, 2] > 10), 0.7, 0.03), ]
edges <- data.frame(from = linked[, 1], to = linked[, 2])
adjacency <- matrix(0, 20, 20)
adjacency[rbind(linked, linked[, 2:1])] <- 1
people <- data.frame(id = 1:20, score = rep(c(0, 3), each = 10) + round(rnorm(20, sd = 0.3), 2))
whole <- c(20, nrow(edges))

size_of <- function(...) unlist(inspect(...)[c("nodes", "edges")], use.names = FALSE)
selected <- function(...) with(suppressWarnings(calsm(...))$covariates, name[selected])

test_that("a data frame is read as its file would be", {
  expect_equal(size_of(cbind(X = seq_len(nrow(edges)), edges)), whole)
  expect_equal(size_of(transform(edges, from = paste0("n", from), to = paste0(" n", to))), whole)
  dyads <- data.frame(from = pairs[, 1], to = pairs[, 2], friend = adjacency[pairs])
  expect_equal(size_of(dyads), whole)
  named <- structure(adjacency, dimnames = rep(list(letters[1:20]), 2))
  expect_equal(size_of(as.data.frame(named)), whole)
  expect_equal(size_of(named[sample(20), ]), whole)
  expect_equal(size_of(table(edges$from, edges$to))[2], whole[2])
  expect_equal(size_of(edges, side = TRUE)[1], sum(lengths(lapply(edges, unique))))
  expect_error(inspect(cbind(linked, 1)), "edge")
  expect_output(print(inspect(edges, people)), "nodes +20")
})

test_that("covariates reach their own nodes", {
  expect_identical(selected(edges, people[sample(20), ]), "score")
  expect_identical(selected(edges, setNames(people, c("pupil", "score"))[sample(20), ]), "score")
  nested <- people["id"]
  nested$scaled <- scale(cbind(noise = runif(20), score = people$score))
  expect_match(selected(edges, nested), "score")
  order <- sample(20)
  expect_warning(calsm(adjacency[order, order], people[order, "score", drop = FALSE]), "row")
})

test_that("tibbles, data tables and tidy graphs are read as plain ones are", {
  skip_if_not_installed("data.table")
  skip_if_not_installed("tidygraph")
  positions <- function(...) suppressWarnings(calsm(...))$positions
  shuffled <- people[sample(20), ]
  for (convert in list(tibble::as_tibble, data.table::as.data.table)) {
    expect_equal(positions(convert(edges), convert(shuffled)), positions(edges, shuffled))
  }
  tidy <- tidygraph::tbl_graph(people["score"], edges, directed = FALSE)
  expect_equal(size_of(tidy), whole)
  expect_identical(selected(tidy), "score")
})

test_that("long numbers are ids with all their digits", {
  expect_equal(size_of(edges + 1e15), whole)
  skip_if_not_installed("igraph")
  graph <- igraph::graph_from_data_frame(edges * 1e5, directed = FALSE)
  expect_identical(selected(graph, transform(people, id = id * 1e5)), "score")
  skip_if_not_installed("bit64")
  long <- lapply(edges, function(ends) bit64::as.integer64("9007199254740993") + ends)
  expect_equal(size_of(as.data.frame(long)), whole)
})

test_that("text that is not valid is refused", {
  town <- rep(c("Z\xfcrich", "Bern"), 10)
  Encoding(town) <- "UTF-8"
  expect_error(calsm(edges, cbind(people, town)), "UTF-8")
})

test_that("an undirected object with directions has each edge both ways", {
  skip_if_not_installed("igraph")
  skip_if_not_installed("network")
  statnet <- network::network(adjacency, directed = FALSE)
  for (graph in list(igraph::graph_from_adjacency_matrix(adjacency, "undirected"), statnet)) {
    fit <- suppressWarnings(calsm(graph, directed = TRUE))
    expect_equal(sum(fit$nodes$out_degree), 2 * nrow(edges))
  }
  network::set.vertex.attribute(statnet, "skills", rep(list(c("R", "Go"), "C"), 10))
  expect_equal(inspect(statnet)$features, 3)
})

test_that("plot passes on its arguments, and simulate keeps its seed", {
  fit <- suppressWarnings(calsm(edges))
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_silent(plot(fit, xlab = "x", main = "map", pch = 2))
  expect_equal(attr(simulate(fit, seed = 4), "seed"), 4, ignore_attr = TRUE)
})
