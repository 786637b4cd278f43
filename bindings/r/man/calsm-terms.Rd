\name{calsm-terms}
\alias{calsm-terms}
\alias{confint.calsm}
\alias{vcov.calsm}
\alias{tidy.calsm}
\alias{glance.calsm}
\alias{compare_fits}
\title{Regression terms}
\description{
A formula such as \code{g ~ nodematch("office") + edgecov(distance)} adds terms to the log odds of
each tie. They are \code{edges}, \code{mutual}, \code{nodematch}, \code{nodemix}, \code{absdiff},
\code{diff}, \code{nodecov}, \code{nodeocov}, \code{nodeicov}, \code{b1cov}, \code{b2cov}, the same five
with \code{factor} for \code{cov}, \code{edgecov} and \code{offset}, with the options and the
interactions of \pkg{ergm}; and \code{distance(x, y)} and \code{geodistance(lat, lon)}. A term takes a
name, a variable that holds one, or an expression such as \code{~log(income)}. \code{edgecov} takes
anything that gives a matrix or a graph. A factor's first level is the baseline.
A coefficient is an association given the positions, and not a cause.
}
\usage{
\method{confint}{calsm}(object, parm, level = 0.95, ...)
\method{vcov}{calsm}(object, ...)
\method{tidy}{calsm}(x, conf.int = TRUE, conf.level = 0.9, exponentiate = FALSE, ...)
\method{glance}{calsm}(x, ...)
compare_fits(...)
}
\arguments{
\item{object, x}{What \code{\link{calsm}} returned.}
\item{parm}{Some of the terms, by name or number.}
\item{level, conf.level}{The probability of an interval.}
\item{conf.int}{Whether to give intervals.}
\item{exponentiate}{Whether to give odds ratios.}
\item{...}{For \code{compare_fits}, fits of one network, or a list of them. Else not used.}
}
\value{
\code{confint} and \code{vcov} give matrices, from the draws after MCMC. \code{tidy} gives a data frame
with one row a term, with its \code{baseline} and its \code{caution}, and \code{glance} one row.
\code{compare_fits} gives one row a fit, the best first, with its log score on pairs that are left out,
its \code{difference} from the best, and the standard error of that. It refuses fits over different pairs.
}
\examples{
set.seed(1)
people <- data.frame(office = gl(2, 15))
chance <- ifelse(outer(people$office, people$office, "=="), 0.4, 0.1)
upper <- upper.tri(chance) & runif(900) < chance
fit <- calsm((upper | t(upper)) * 1 ~ nodematch("office"), people)
exp(confint(fit))
}
