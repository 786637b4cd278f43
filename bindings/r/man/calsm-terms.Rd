\name{calsm-terms}
\alias{calsm-terms}
\alias{confint.calsm}
\alias{vcov.calsm}
\alias{tidy.calsm}
\alias{glance.calsm}
\title{Regression terms}
\description{
A formula such as \code{g ~ nodematch("office") + edgecov(distance)} adds terms to the log odds of
each tie. They are \code{nodematch}, \code{absdiff}, \code{nodecov}, \code{nodeocov},
\code{nodeicov}, \code{nodefactor}, \code{nodeofactor}, \code{nodeifactor}, \code{edgecov} and
\code{mutual}, as in \pkg{ergm}, and \code{distance(x, y)} and \code{geodistance(lat, lon)}.
A coefficient is an association given the positions, and not a cause.
}
\usage{
\method{confint}{calsm}(object, parm, level = 0.95, ...)
\method{vcov}{calsm}(object, ...)
\method{tidy}{calsm}(x, conf.int = TRUE, conf.level = 0.9, exponentiate = FALSE, ...)
\method{glance}{calsm}(x, ...)
}
\arguments{
\item{object, x}{What \code{\link{calsm}} returned.}
\item{parm}{Some of the terms, by name or number.}
\item{level, conf.level}{The probability of an interval.}
\item{conf.int}{Whether to give intervals.}
\item{exponentiate}{Whether to give odds ratios.}
\item{...}{Not used.}
}
\value{
\code{confint} and \code{vcov} give matrices, from the draws after MCMC. \code{tidy} gives a data frame
with one row a term, and \code{glance} one row, whose \code{elpd_loo} compares two fits of one network.
}
\examples{
set.seed(1)
people <- data.frame(office = gl(2, 15))
chance <- ifelse(outer(people$office, people$office, "=="), 0.4, 0.1)
upper <- upper.tri(chance) & runif(900) < chance
fit <- calsm((upper | t(upper)) * 1 ~ nodematch("office"), people)
exp(confint(fit))
}
