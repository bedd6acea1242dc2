"""The `coefficients` table: the structural equation, each first stage, and the reduced form."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from weakiv.analysis.catalogue.estimators import ESTIMATORS
from weakiv.analysis.context import Context
from weakiv.core.reduced_form import Estimate, Unavailable
from weakiv.numerics.distributions import t_quantile, t_tails
from weakiv.numerics.linalg import upper_inverse, variances_of
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import CoefficientRow

_WITH_CONTROLS = ("ols", "tsls", "liml", "fuller", "gmmf", "gmm")
"""Given their own coefficients, these fit the controls by least squares."""
_TESTED = ("std_error", "statistic", "p_value", "conf_low", "conf_high")
_ROWS = TypeAdapter(list[CoefficientRow])
_Terms = tuple[list[str], list[float], list[float]]
"""Names, estimates and variances."""


def tabulated_estimates(c: Context[Options]) -> dict[str, Estimate]:
    """2SLS, and the estimators that the request names."""
    asked, found = (*(c.options.estimators or ()), c.study.member and c.study.member.estimator), {}
    for name in (each for each in _WITH_CONTROLS if each == "tsls" or each in asked):
        with suppress(Unavailable, np.linalg.LinAlgError):  # the `estimates` table gives the reason
            found[name] = ESTIMATORS[name](c)
    return found


def _rows(c: Context[Options], labels: dict[str, Any], parts: list[_Terms], dof: float | None) -> list[CoefficientRow]:
    terms, estimates, variances = (list(chain(*each)) for each in zip(*parts, strict=True))
    errors = np.sqrt(variances)
    statistics, margins = estimates / errors, t_quantile(c.options.alpha, dof) * errors
    columns = np.array((errors, statistics, t_tails(statistics, dof), estimates - margins, estimates + margins))
    return _ROWS.validate_python(
        dict(zip(_TESTED, tested, strict=True) if tested[0] > 0 else (), term=term, estimate=b, **labels)
        for term, b, tested in zip(terms, estimates, columns.T.tolist(), strict=True)
    )


def _tables(c: Context[Options]) -> Iterator[list[CoefficientRow]]:
    form, reduction, supplement = c.form, c.study.reduction, c.supplement
    controls: dict[tuple[str, str | int | None], list[_Terms]] = {
        (each.equation, each.estimator or each.regressor): [(supplement.controls, each.estimates, each.variances)]
        for each in (supplement.coefficients if supplement else ())
        if supplement
    }
    for name, estimate in c.named_estimates.items():
        variances = np.zeros(form.m) if estimate.covariance is None else estimate.covariance.diagonal()
        own = c.terms, estimate.coefficients.tolist(), variances.tolist()
        labels = {"equation": "structural", "outcome": reduction.outcome, "estimator": name}
        yield _rows(c, labels, [own, *controls.get(("structural", name), ())], form.wald_dof)
    if "ztz" in form.missing or (c.spares_large_matrices and not c.options.coefficients):
        return
    influence = upper_inverse(form.basis) / math.sqrt(form.n)
    for j in (*range(1, form.m + 1), *[0] * ("zty" not in form.missing)):
        variances = variances_of(influence, form.w[j, j])
        own = reduction.instruments, (influence @ form.r[j]).tolist(), variances.tolist()
        key, outcome = (("first_stage", j - 1), c.terms[j - 1]) if j else (("reduced_form", None), reduction.outcome)
        labels = {"equation": key[0], "outcome": outcome, "estimator": None}
        yield _rows(c, labels, [own, *controls.get(key, ())], form.sampling.test_dof())


def coefficient_rows(c: Context[Options]) -> list[CoefficientRow]:
    """Without a supplement, only the regressors and the instruments."""
    if c.options.coefficients is False or c.study.is_reported:
        return []
    return c.attempt("the table of coefficients", lambda: [row for table in _tables(c) for row in table]) or []
