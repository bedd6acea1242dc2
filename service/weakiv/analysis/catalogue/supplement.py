"""What takes a pass of its own over the rows: the controls' coefficients, and the tests of endogeneity."""

import math
from contextlib import suppress

import numpy as np

from weakiv.analysis.catalogue.estimators import estimate_by
from weakiv.analysis.problem import Problem
from weakiv.core.reduced_form import Estimate, Unavailable
from weakiv.schemas.requests import Options
from weakiv.schemas.statistics import Supplement

_WITH_CONTROLS = ("ols", "tsls", "liml", "fuller", "gmmf", "gmm")
"""Given their own coefficients, these fit the controls by least squares."""


def tabulated_estimates(c: Problem[Options]) -> dict[str, Estimate]:
    """Those whose whole equation is tabulated: 2SLS, and the estimators that the request names."""
    asked, found = (*(c.options.estimators or ()), c.study.member and c.study.member.estimator), {}
    for name in (each for each in _WITH_CONTROLS if each == "tsls" or each in asked):
        with suppress(Unavailable, np.linalg.LinAlgError):  # the `estimates` table gives the reason
            found[name] = estimate_by(c, name)
    return found


def patience(c: Problem[Options]) -> float:
    """As a multiple of what the pass may cost unasked."""
    return math.inf if c.options.coefficients or c.options.exhaustive else 1


def supplement(c: Problem[Options]) -> Supplement | None:
    def compute() -> Supplement | None:
        estimates = None if c.options.coefficients is False else tabulated_estimates(c)
        return c.study.supplement(estimates, patience(c))

    return c.once("supplement", lambda: c.attempt("the controls' coefficients and the endogeneity tests", compute))
