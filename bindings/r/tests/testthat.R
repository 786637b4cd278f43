library(testthat)
library(calsm)

test_check("calsm")
