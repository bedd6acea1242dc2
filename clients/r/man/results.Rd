\name{tidy.weakiv}
\alias{tidy.weakiv}
\alias{glance.weakiv}
\alias{confint.weakiv}
\alias{print.weakiv}
\alias{tidy}
\alias{glance}
\title{Read a Result}
\description{
\code{confint} gives the recommended set, with a row for each piece; an empty set is a row of \code{NA}.
\code{tidy} and \code{glance} serve modelsummary. In \code{tidy}, an endogenous regressor's interval is the shortest that
holds that set, while its standard error and p-value are Wald's.
}
\usage{
\method{print}{weakiv}(x, format = c("text", "markdown", "latex", "html"), \dots)
\method{confint}{weakiv}(object, parm, level = 1 - object$settings$alpha,
  method = object$recommendation$inference, \dots)
\method{tidy}{weakiv}(x, conf.int = TRUE, conf.level = 1 - x$settings$alpha,
  equation = "structural", estimator = chosen(x), \dots)
\method{glance}{weakiv}(x, \dots)
}
\arguments{
  \item{x, object}{A result of \code{\link{weakiv}}.}
  \item{format}{Of the report.}
  \item{parm}{Regressors, by name or number.}
  \item{level, conf.level}{Must be the level of the analysis.}
  \item{method}{Any in the \code{inference} table.}
  \item{conf.int}{Whether to add intervals.}
  \item{equation}{\code{"structural"}, \code{"first_stage"} or \code{"reduced_form"}; or a check:
    \code{"balance"}, \code{"compliers"} or \code{"sensitivity"}.}
  \item{estimator}{By default the recommended one, or else 2SLS.}
  \item{\dots}{Ignored.}
}
