\name{write_run}
\alias{write_run}
\alias{read_run}
\alias{write_report}
\title{Run folders and the report}
\description{A run folder is what the \command{calsm} command and the Python package write and
open. The report is one page of HTML.}
\usage{
write_run(fit, folder, overwrite = FALSE)
read_run(folder)
write_report(fit, file)
}
\arguments{
\item{fit}{What \code{\link{calsm}} returned.}
\item{folder, file}{A path.}
\item{overwrite}{Whether to replace a run that the folder holds.}
}
\value{\code{read_run} gives a fit, whose ids are text. The others give their path, invisibly.}
\examples{
# Two teams of twenty, who mostly link among themselves.
set.seed(1)
people <- data.frame(id = paste0("p", 1:40), team = gl(2, 20), age = round(runif(40, 20, 60)))
pairs <- t(combn(40, 2))
alike <- people$team[pairs[, 1]] == people$team[pairs[, 2]]
linked <- pairs[runif(nrow(pairs)) < ifelse(alike, 0.4, 0.03), ]
edges <- data.frame(from = people$id[linked[, 1]], to = people$id[linked[, 2]])
fit <- calsm(edges, people)
folder <- write_run(fit, tempfile())
read_run(folder)
write_report(fit, tempfile(fileext = ".html"))
}
