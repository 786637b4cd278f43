\name{calsm}
\alias{calsm}
\alias{inspect}
\alias{print.calsm_inspection}
\title{Fit a covariate-assisted latent space model}
\description{
Finds a network's communities, each node's position with its uncertainty, the covariates that
matter, and the nodes that disagree with their covariates. It needs no tuning.
\code{inspect} says what would be read, and fits nothing.
}
\usage{
calsm(graph = NULL, covariates = NULL, communities = "auto", seed = 0, ...,
      directed = FALSE, weight = NULL, layer = NULL, sign = NULL, side = NULL,
      unobserved = NULL, label = NULL, terms = NULL, pair_covariates = NULL,
      family = NULL, config = NULL, progress = interactive(),
      offset.coef = NULL)
inspect(graph = NULL, covariates = NULL, ...,
        directed = FALSE, weight = NULL, layer = NULL, sign = NULL, side = NULL,
        unobserved = NULL, label = NULL, pair_covariates = NULL, family = NULL,
        config = NULL)
}
\arguments{
\item{graph}{An \pkg{igraph}, \pkg{tidygraph} or \pkg{network} object, a base or \pkg{Matrix} matrix, a
  \code{table}, or a data frame, which is read as a file would be. A matrix that is not square is
  two-mode, and its \code{NA} cells are unobserved. Or the path of any file or folder that the command
  reads. Or a formula with the graph on its left and
  \link[=calsm-terms]{terms} on its right.}
\item{covariates}{A data frame, a matrix, a path, or the names of some of the graph's vertex attributes.
  \code{NULL} takes them all, and \code{FALSE} none. Rows are matched by a column of ids, or by their
  names, and else are in the nodes' order. The summary says which.
  Numbers, factors, text, dates and \code{NA} may all stand in a data frame.}
\item{terms}{Regression terms, as text or a formula.}
\item{pair_covariates}{For \code{edgecov}: a data frame of sources, targets and values, an array, some
  paths, or a named list of matrices, graphs, data frames or paths. A matrix without names is in the
  order of the nodes.}
\item{offset.coef}{The coefficient of each \code{offset} of the formula. By default it is 1.}
\item{communities}{Their number, or \code{"auto"}.}
\item{seed}{Fixes every random choice. R's own generator is not used.}
\item{...}{Any settings by their keys, as in \code{model.dim = 8} or \code{threads = 2}.}
\item{directed}{Whether an edge runs from its source to its target.}
\item{weight, layer, sign}{The name of an attribute or column of the edges, or a value for each.
  \code{weight = TRUE} takes a matrix's cells.}
\item{family}{How the weights arise. By default a link comes first, and then a log-normal weight.
  \code{"poisson"} and \code{"negbin"} take counts, \code{"normal"} any real numbers, and
  \code{"ordinal"} ratings: numbers, or an ordered factor.}
\item{side}{Each node's side in a two-mode network: a name, or a value for each node.
  \code{TRUE} takes sources and targets, rows and columns, or \pkg{igraph}'s \code{type}.}
\item{unobserved}{A data frame or a file of pairs that are neither edges nor non-edges.}
\item{label}{The name of known classes, which score the communities and never shape them. An
  attribute or column called \code{label} is taken so unasked.}
\item{config}{A list of settings, or the path of a TOML file.}
\item{progress}{Whether to show progress.}
}
\value{
A list of class \code{calsm}, which survives \code{\link{saveRDS}}.
\item{nodes}{Each node's \code{community}, the \code{confidence} in it, its \code{mismatch} with
  its covariates, and its effects.}
\item{positions}{Each node's mean position and its standard deviation.}
\item{covariates, columns}{The importance of each covariate, and of each column of the data frame
  as a whole, and whether it is \code{selected}.}
\item{hierarchy}{Each node's community at every level, from the coarsest.}
\item{memberships}{A row for each community that a node belongs to, with the share of its ties there.}
\item{terms, variances, draws}{The table of the terms, the variances of the positions and the effects,
  and after MCMC the draws.}
\item{summary}{What the fit did and found.}
}
\references{
Peng Zhao and Yabo Niu, Robust High-Dimensional Covariate-Assisted Network Modeling.
\doi{10.48550/arXiv.2505.02986}
}
\seealso{\link{calsm-methods}, \code{\link{missing_links}}, \code{\link{goodness_of_fit}},
\code{\link{write_run}}}
\examples{
# Two teams of twenty, who mostly link among themselves.
set.seed(1)
people <- data.frame(id = paste0("p", 1:40), team = gl(2, 20), age = round(runif(40, 20, 60)))
pairs <- t(combn(40, 2))
alike <- people$team[pairs[, 1]] == people$team[pairs[, 2]]
linked <- pairs[runif(nrow(pairs)) < ifelse(alike, 0.4, 0.03), ]
edges <- data.frame(from = people$id[linked[, 1]], to = people$id[linked[, 2]])
fit <- calsm(edges, people)
fit
head(fit$nodes)
}
