\name{missing_links}
\alias{missing_links}
\alias{communities_at}
\alias{embed_nodes}
\title{More answers without refitting}
\description{Each node's likeliest missing links, another level of communities, or the places of
nodes that the fit never saw.}
\usage{
missing_links(fit, top = 5, nodes = fit$ids, exact = FALSE)
communities_at(fit, count, basis = c("auto", "links", "covariates", "both"))
embed_nodes(fit, covariates, edges = NULL, side = NULL)
}
\arguments{
\item{fit}{What \code{\link{calsm}} returned.}
\item{top}{The links for each node.}
\item{nodes}{The nodes whose links are wanted.}
\item{exact}{Whether to score every pair of a large network, and not a shortlist.}
\item{count}{The number of communities.}
\item{basis}{What they are found from.}
\item{covariates}{One row for each new node, in the form that the fit had, or the path of a file.}
\item{edges}{Their edges, with \code{layer} and \code{weight} columns if the fit has those. With a path, a path too.}
\item{side}{Their sides in a two-mode network. Without it, the edges tell.}
}
\value{A data frame.}
\examples{
# Two teams of twenty, who mostly link among themselves.
set.seed(1)
people <- data.frame(id = paste0("p", 1:40), team = gl(2, 20), age = round(runif(40, 20, 60)))
pairs <- t(combn(40, 2))
alike <- people$team[pairs[, 1]] == people$team[pairs[, 2]]
linked <- pairs[runif(nrow(pairs)) < ifelse(alike, 0.4, 0.03), ]
edges <- data.frame(from = people$id[linked[, 1]], to = people$id[linked[, 2]])
fit <- calsm(edges, people)
missing_links(fit, top = 2, nodes = "p1")
table(communities_at(fit, 3)$community)
embed_nodes(fit, data.frame(id = "newcomer", team = "2", age = 30))
}
