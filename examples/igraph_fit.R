# Fit an igraph graph and a data frame, and read the results back. `calsm` must be on the PATH.
suppressMessages(library(igraph))

set.seed(1)
graph <- sample_sbm(150, pref.matrix = 0.01 + diag(0.19, 3), block.sizes = rep(50, 3))
V(graph)$name <- paste0("n", 1:150)
block <- rep(1:3, each = 50)
people <- data.frame(node = V(graph)$name, age = 20 + 10 * block + rnorm(150, sd = 3), hand = sample(c("left", "right"), 150, TRUE))

folder <- tempfile()
dir.create(folder)
setwd(folder)
write.csv(as_data_frame(graph, "edges"), "edges.csv")
write.csv(people, "nodes.csv")
stopifnot(system2("calsm", "fit --quiet --edges edges.csv --nodes nodes.csv --out run") == 0)
stopifnot(system2("calsm", "export run --graphml fitted.graphml") == 0)

nodes <- read.csv("run/nodes.csv", colClasses = c(node = "character"))
V(graph)$community <- nodes$community[match(V(graph)$name, nodes$node)]
covariates <- read.csv("run/covariates.csv")
fitted <- read_graph("fitted.graphml", format = "graphml")

print(table(block, community = V(graph)$community))
print(covariates)
stopifnot(compare(block, V(graph)$community, "nmi") > 0.9, which.max(covariates$importance) == 1)
stopifnot(all(V(fitted)$community == V(graph)$community), ecount(fitted) == ecount(graph))
