set.seed(1)
size <- 90
people <- data.frame(
  id = c("Zo\u00eb", "\u674e", paste0("p", 3:size)),
  team = gl(3, size / 3, labels = c("r\u00f8d", "green", "blue")),
  age = round(runif(size, 20, 60)),
  joined = as.Date("2020-01-01") + sample(1000, size)
)
pairs <- t(combn(size, 2))
alike <- people$team[pairs[, 1]] == people$team[pairs[, 2]]
linked <- pairs[runif(nrow(pairs)) < ifelse(alike, 0.3, 0.02), ]
edges <- data.frame(from = people$id[linked[, 1]], to = people$id[linked[, 2]])
adjacency <- matrix(0, size, size, dimnames = list(people$id, people$id))
adjacency[rbind(linked, linked[, 2:1])] <- 1
fit <- calsm(edges, people)

test_that("the planted teams are found, and only they matter", {
  expect_identical(fit$nodes$node, people$id)
  expect_equal(sum(table(fit$nodes$community, people$team) > 0), 3)
  expect_identical(fit$columns$name[fit$columns$selected], "team")
  expect_true("team=r\u00f8d" %in% rownames(coef(fit)))
  expect_output(print(summary(fit)), "3 communities.*Covariates that matter most")
})

test_that("every form of one network gives the same positions", {
  same <- function(other) expect_identical(other$positions, fit$positions)
  same(calsm(adjacency, people[sample(size), ]))
  same(calsm(adjacency, people[-1], threads = 1))
  skip_if_not_installed("Matrix")
  same(calsm(Matrix::Matrix(adjacency, sparse = TRUE), people))
  skip_if_not_installed("network")
  same(calsm(network::network(adjacency, directed = FALSE), people))
  skip_if_not_installed("igraph")
  graph <- igraph::graph_from_data_frame(edges, directed = FALSE, vertices = people[1:3])
  same(calsm(graph, people))
  expect_identical(calsm(graph)$columns$name, c("team", "age"))
  expect_identical(calsm(graph, "age")$columns$name, "age")
})

test_that("the command gives the same positions, and each opens the other's folder", {
  skip_if(Sys.getenv("CALSM") == "", "CALSM does not name the command")
  files <- tempfile(c("edges", "nodes", "run", "saved"))
  plain <- function(table) replace(table, TRUE, lapply(table, iconv, "UTF-8", "ASCII", "byte"))
  write.csv(plain(edges), files[1], row.names = FALSE)
  write.csv(plain(people), files[2], row.names = FALSE)
  command <- function(...) system2(Sys.getenv("CALSM"), c(...), stdout = TRUE, stderr = FALSE)
  command("fit --edges", files[1], "--nodes", files[2], "--out", files[3])
  expect_identical(read_run(files[3])$positions[-1], fit$positions[-1])
  expect_length(command("predict", write_run(fit, files[4]), "--top 1"), size + 1)
  expect_error(write_run(fit, files[4]), "overwrite")
})

test_that("a fit survives saveRDS, and answers its questions", {
  saveRDS(fit, file <- tempfile())
  asked <- data.frame(source = "Zo\u00eb", target = c("\u674e", "p90"))
  links <- predict(readRDS(file), asked)
  expect_identical(links, predict(fit, newdata = asked))
  expect_gt(links$probability[1], 3 * links$probability[2])
  expect_false(any(missing_links(fit, 2)$observed))
  expect_setequal(communities_at(fit, 2)$community, 1:2)
  placed <- embed_nodes(fit, transform(people[size, ], id = "new"))
  expect_identical(list(placed$node, placed$community), list("new", fit$nodes$community[size]))
  expect_match(readLines(write_report(fit, tempfile()), 1), "doctype")
})

test_that("drawn networks are like the real one, and the plots draw", {
  drawn <- simulate(fit, 3, seed = 1)
  expect_identical(drawn, simulate(fit, 3, seed = 1))
  expect_equal(mean(vapply(drawn, nrow, 0)), nrow(edges), tolerance = 0.15)
  goodness <- goodness_of_fit(fit, 10, seed = 1)
  expect_equal(unname(goodness$degrees$observed["10"]), mean(rowSums(adjacency) == 10))
  expect_output(print(goodness), "shared partners")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_silent(plot(goodness))
  expect_named(plot(fit, "mismatch"), c("node", "x", "y"))
})

test_that("every kind of network is within reach", {
  rich <- transform(edges, calls = 1 + rpois(nrow(edges), 3), how = c("a", "b")[1 + (to > from)])
  layered <- calsm(rich, directed = TRUE, weight = "calls", layer = "how", model.dim = 3)
  links <- predict(layered, transform(rich[1:2, 1:2], layer = "b"))
  expect_true(all(links$expected_weight > 1) && "sender_effect:a" %in% names(layered$nodes))
  expect_error(predict(layered, transform(rich[1, 1:2], layer = "c")), "layer \"c\"")
  incidence <- adjacency[c(TRUE, FALSE, FALSE), c(FALSE, TRUE, TRUE)]
  incidence[1, 1] <- NA
  two_mode <- suppressWarnings(calsm(incidence))
  expect_equal(as.vector(table(two_mode$nodes$side)), c(60, 30))
  expect_equal(two_mode$summary$kind$unobserved, 1)
})

test_that("what is dropped is a warning, and bad input an error in R's terms", {
  expect_warning(calsm(transform(edges, weight = 2)), "`weight`")
  expect_warning(calsm(edges, transform(people, age = replace(age, 2, NA))), "missing cells")
  expect_error(calsm(edges, communities = 1000), "`communities` is 1000")
  expect_error(calsm(edges, model.dimm = 3), "model.dim")
  expect_error(calsm(edges, weight = rep(-1, nrow(edges))), "row 1 of the edges")
  expect_error(calsm(edges, people, side = "team"), "third side")
  expect_error(calsm(adjacency, people[1:5, -1]), "a row for each node")
  expect_error(calsm("edges.csv"), "no such folder or file")
  expect_error(calsm(mean), "must be an igraph")
  expect_error(predict(fit, data.frame("p3", "nobody")), "nobody. is not known")
})

test_that("an interrupt ends a fit that would never end", {
  skip_on_os("windows")
  system(sprintf("(sleep 1; kill -INT %d)", Sys.getpid()), wait = FALSE)
  outcome <- tryCatch(
    calsm(edges, train.patience = 1e9, train.max_epochs = 1e9),
    interrupt = function(condition) "interrupted"
  )
  expect_identical(outcome, "interrupted")
})

test_that("a node in two communities has two memberships", {
  cliques <- rbind(t(utils::combn(15, 2)), t(utils::combn(15, 2)) + 15, cbind(31, 1:30))
  found <- calsm(data.frame(from = cliques[, 1], to = cliques[, 2]))$memberships
  expect_identical(nrow(found), 32L)
  expect_equal(found$share[found$node == 31], c(0.5, 0.5), tolerance = 0.2)
})
