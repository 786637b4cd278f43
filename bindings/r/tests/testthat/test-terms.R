set.seed(3)
size <- 40
people <- data.frame(office = sample(c("a", "b", "c"), size, TRUE))
distance <- as.matrix(dist(runif(size, 0, 3)))
odds <- 1.5 * outer(people$office, people$office, "==") - distance - 0.5
upper <- upper.tri(odds) & runif(size^2) < plogis(odds)
ties <- unname(upper | t(upper)) * 1
fit <- suppressWarnings(calsm(ties ~ nodematch("office") + edgecov(distance), people))
planted <- c("nodematch(\"office\")" = 1.5, "edgecov(distance)" = -1)

test_that("a formula gives the planted effects, by each of R's generics", {
  sds <- sqrt(diag(vcov(fit)))[names(planted)]
  expect_true(all(abs(coef(fit)[names(planted)] - planted) < 3 * sds))
  widths <- apply(confint(fit)[names(planted), ], 1, diff)
  expect_equal(widths, 2 * qnorm(0.975) * sds, tolerance = 0.15)
  expect_output(print(summary(fit)), names(planted)[1], fixed = TRUE)
  skip_if_not_installed("generics")
  expect_equal(generics::tidy(fit)$estimate, unname(coef(fit)))
  expect_identical(generics::glance(fit)$method, "mcmc")
})

test_that("a term that cannot be fitted is named", {
  expect_error(calsm(ties ~ nodematch("floor"), people), "term nodematch.*floor")
  expect_error(calsm(ties ~ mutual, people), "mutual")
})

test_that("counts and ordered factors are fitted as what they are", {
  set.seed(1)
  people <- data.frame(id = 1:30, office = gl(2, 1, 30, c("a", "b")))
  ties <- stats::setNames(as.data.frame(t(utils::combn(30, 2))), c("from", "to"))
  ties$count <- stats::rpois(nrow(ties), exp(0.8 * (ties$from %% 2 == ties$to %% 2)))
  fit <- calsm(ties ~ nodematch("office"), people, weight = "count", family = stats::poisson)
  expect_lt(abs(coef(fit)[["nodematch(\"office\")"]] - 0.8), 3 * fit$terms$sd)
  expect_true("caution" %in% names(fit$terms))
  checked <- goodness_of_fit(fit, nsim = 20, seed = 1)
  values <- checked$values
  expect_equal(mean(values$simulated[, "0.5"]), values$observed[["0.5"]], tolerance = 0.3)

  words <- c("never", "seldom", "often")
  ties$count <- ordered(words[pmin(ties$count, 2) + 1], words)
  fit <- suppressWarnings(calsm(ties, weight = "count", family = "ordinal"))
  chances <- colMeans(predict(fit, ties[1:2])[paste0("probability:", words)])
  expect_equal(unname(chances), as.vector(prop.table(table(ties$count))), tolerance = 0.1)
  expect_error(calsm(ties, weight = "count", family = stats::binomial), "family")
})

quick <- function(...) suppressWarnings(calsm(..., method = "svi", model.covariates = "never"))

test_that("a variable may hold what a term names, and any expression may give a matrix", {
  wanted <- unname(coef(quick(ties ~ nodematch("office") + edgecov(distance), people)))
  name <- "office"
  dyads <- array(c(distance, distance^2), c(size, size, 2), list(NULL, NULL, c("far", "square")))
  held <- list(of = unname(distance))
  for (formula in list(
    ties ~ nodematch(name) + edgecov(dyads[, , "far"]),
    ties ~ nodematch(~office) + edgecov(held$of),
    ties ~ nodematch(people$office) + edgecov(as.dist(distance)),
    ties ~ nodematch(~ toupper(office)) + edgecov(sqrt(distance^2))
  )) {
    expect_equal(unname(coef(quick(formula, people))), wanted, tolerance = 1e-3)
  }
})

test_that("a factor keeps its own order, and the table names its baseline", {
  people$office <- relevel(factor(people$office), "c")
  people$grade <- factor(rep(8:11, size / 4))
  found <- quick(ties ~ edges + nodefactor("office") + nodefactor("grade", levels = -2), people)
  expect_identical(sub(".*:", "", names(coef(found))), c("edges", "a", "b", "8", "10", "11"))
  expect_output(print(summary(found)), "Baseline: c")
  expect_identical(found$variances$name, c("positions", "effects"))
})

test_that("offsets take their coefficients as in ergm", {
  found <- quick(ties ~ nodematch("office") + offset(edgecov(distance)), people, offset.coef = -1)
  expect_lt(abs(coef(found) - planted[[1]]), 2 * found$terms$sd)
  written <- quick(ties ~ nodematch("office") + offset(edgecov(-distance)), people)
  expect_equal(coef(written), coef(found), tolerance = 1e-3)
})

test_that("fits are compared over the same pairs, and no others", {
  bare <- suppressWarnings(calsm(ties ~ edges, mcmc.ess = 200))
  table <- compare_fits(bare, full = fit)
  expect_identical(table$fit, c("full", "bare"))
  expect_lt(table$difference[2], -2 * table$difference_error[2])
  ties[1, 2] <- ties[2, 1] <- NA
  expect_error(compare_fits(fit, quick(ties ~ edges)), "different pairs")
})

test_that("paths are taken wherever the command takes them", {
  paths <- tempfile(c("edges", "people", "far"), fileext = ".csv")
  ends <- which(upper, arr.ind = TRUE)
  write.csv(data.frame(source = ends[, 1], target = ends[, 2]), paths[1], row.names = FALSE)
  write.csv(cbind(id = seq_len(size), people), paths[2], row.names = FALSE)
  write.csv(distance, paths[3])
  terms <- "nodematch(office) + edgecov(far)"
  found <- quick(paths[1], paths[2], terms = terms, pair_covariates = list(far = paths[3]))
  expect_equal(unname(coef(found)), unname(coef(fit)), tolerance = 0.2)
  expect_identical(nrow(predict(found, paths[1])), nrow(ends))
})

test_that("a matrix within I() gives a covariate for each of its columns", {
  people$scores <- I(matrix(rnorm(3 * size), size))
  expect_identical(suppressWarnings(inspect(ties, people["scores"]))$features, 3)
})

test_that("values from the graph follow the graph, and those from the table the table", {
  skip_if_not_installed("igraph")
  graph <- igraph::graph_from_adjacency_matrix(ties, "undirected")
  people$id <- igraph::V(graph)$name <- paste0("p", seq_len(size))
  igraph::V(graph)$office <- people$office
  turned <- people[rev(seq_len(size)), ]
  wanted <- unname(coef(quick(graph ~ nodematch("office"), people)))
  for (formula in c(graph ~ nodematch(igraph::V(graph)$office), graph ~ nodematch(turned$office))) {
    expect_equal(unname(coef(quick(formula, turned))), wanted, tolerance = 0.05)
  }
  expect_match(inspect(ties, data.frame(id = size:1, age = 1:size))$warnings[[1]], "row k")
})
