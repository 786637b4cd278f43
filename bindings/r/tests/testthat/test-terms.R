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
