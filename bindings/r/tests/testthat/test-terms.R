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
