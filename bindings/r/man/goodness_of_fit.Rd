\name{goodness_of_fit}
\alias{goodness_of_fit}
\alias{plot.calsm_gof}
\alias{print.calsm_gof}
\title{Goodness of fit}
\description{
Sets the network's degrees, edgewise shared partners and distances beside those of networks drawn
from the fit. Directions, weights and layers are left out of the counts, and distances are from up
to 300 nodes. With a \code{family} of counts, ratings or real values, it adds the quantiles of the
values and of their sums at each node. The draws are of the model alone, which often has too few shared partners; the link
correction of \code{predict} makes up for that.
}
\usage{
goodness_of_fit(fit, nsim = 50, seed = NULL)
\method{plot}{calsm_gof}(x, ...)
}
\arguments{
\item{fit}{What \code{\link{calsm}} returned.}
\item{nsim}{The number of networks. Each takes time in proportion to the pairs of nodes.}
\item{seed}{Fixes the draws. Without it they follow \code{\link{set.seed}}.}
\item{x}{What \code{goodness_of_fit} returned.}
\item{...}{Passed to \code{\link{boxplot}}.}
}
\value{For each statistic, the \code{observed} shares and a matrix of the \code{simulated} ones. The
plot has a line for the first and boxes for the second.}
\examples{
# Two teams of twenty, who mostly link among themselves.
set.seed(1)
people <- data.frame(id = paste0("p", 1:40), team = gl(2, 20), age = round(runif(40, 20, 60)))
pairs <- t(combn(40, 2))
alike <- people$team[pairs[, 1]] == people$team[pairs[, 2]]
linked <- pairs[runif(nrow(pairs)) < ifelse(alike, 0.4, 0.03), ]
edges <- data.frame(from = people$id[linked[, 1]], to = people$id[linked[, 2]])
fit <- calsm(edges, people)
plot(goodness_of_fit(fit, seed = 1))
}
