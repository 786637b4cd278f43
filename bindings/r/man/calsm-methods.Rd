\name{calsm-methods}
\alias{calsm-methods}
\alias{print.calsm}
\alias{summary.calsm}
\alias{print.summary.calsm}
\alias{plot.calsm}
\alias{predict.calsm}
\alias{coef.calsm}
\alias{simulate.calsm}
\title{Methods for a fit}
\description{Summarise a fit, draw its map, predict pairs, or draw networks from it.}
\usage{
\method{print}{calsm}(x, ...)
\method{summary}{calsm}(object, ...)
\method{plot}{calsm}(x, colour = "community", edges = TRUE, ...)
\method{predict}{calsm}(object, pairs = newdata, ..., newdata = NULL)
\method{coef}{calsm}(object, ...)
\method{simulate}{calsm}(object, nsim = 1, seed = NULL, ...)
}
\arguments{
\item{x, object}{What \code{\link{calsm}} returned.}
\item{colour}{The name of a column of \code{x$nodes}, or a value for each node.}
\item{edges}{Whether to draw the edges.}
\item{pairs, newdata}{A data frame or matrix of sources and targets, with a \code{layer} column if
  the fit has layers.}
\item{nsim}{The number of networks.}
\item{seed}{Fixes the draws. Without it they follow \code{\link{set.seed}}.}
\item{...}{Passed to \code{plot}, and else not used.}
}
\value{
\code{predict} gives a data frame with each pair's \code{probability}, a 90\% interval, and the
\code{missing_probability} that it is a real link that was not recorded. \code{coef} gives the
estimates of the terms, or without terms the coefficients that carry covariates to positions, which are known only up to a rotation.
\code{simulate} gives a list of data frames of edges. \code{plot} gives the map, invisibly.
}
\examples{
# Two teams of twenty, who mostly link among themselves.
set.seed(1)
people <- data.frame(id = paste0("p", 1:40), team = gl(2, 20), age = round(runif(40, 20, 60)))
pairs <- t(combn(40, 2))
alike <- people$team[pairs[, 1]] == people$team[pairs[, 2]]
linked <- pairs[runif(nrow(pairs)) < ifelse(alike, 0.4, 0.03), ]
edges <- data.frame(from = people$id[linked[, 1]], to = people$id[linked[, 2]])
fit <- calsm(edges, people)
summary(fit)
plot(fit)
predict(fit, data.frame(from = "p1", to = c("p2", "p40")))
coef(fit)
nrow(simulate(fit, seed = 1)[[1]])
}
