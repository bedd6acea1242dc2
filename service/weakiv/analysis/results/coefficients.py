"""The `coefficients` table: the structural equation, each first stage, and the reduced form."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter

from weakiv.analysis.catalogue.supplement import patience, supplement, tabulated_estimates
from weakiv.analysis.problem import Problem
from weakiv.notes import info
from weakiv.numerics.distributions import t_quantile, t_tails
from weakiv.numerics.linalg import upper_inverse, variances_of
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import CoefficientRow

_ROWS = TypeAdapter(list[CoefficientRow])
_Terms = tuple[list[str], list[float], list[float]]
"""Names, estimates and variances."""


class _Equation(NamedTuple):
    labels: dict[str, Any]
    parts: list[_Terms]


def _rows(c: Problem[Options], equations: list[_Equation], dof: float | None) -> list[dict[str, Any]]:
    labels = [(each.labels, term) for each in equations for terms, _, _ in each.parts for term in terms]
    estimates, variances = ([v for each in equations for part in each.parts for v in part[i]] for i in (1, 2))
    errors, critical = np.sqrt(variances), t_quantile(c.options.alpha, dof)
    statistics = estimates / errors
    figures = errors.tolist(), statistics.tolist(), t_tails(statistics, dof).tolist()
    return [
        {**own, "term": term, "estimate": b, "std_error": error, "statistic": t, "p_value": p_value}
        | {"conf_low": b - critical * error, "conf_high": b + critical * error}
        if error > 0
        else {**own, "term": term, "estimate": b}
        for (own, term), b, error, t, p_value in zip(labels, estimates, *figures, strict=True)
    ]


def _controls(c: Problem[Options], equation: str, which: str | int | None) -> list[_Terms]:
    """`which` is an estimator, or a regressor's position."""
    if (found := supplement(c)) is None:
        return []
    return [
        (found.controls, each.estimates, each.variances)
        for each in found.coefficients
        if (each.equation, each.estimator or each.regressor) == (equation, which)
    ]


def _structural(c: Problem[Options]) -> Iterator[_Equation]:
    for name, estimate in tabulated_estimates(c).items():
        variances = np.zeros(c.form.m) if estimate.covariance is None else estimate.covariance.diagonal()
        own = c.terms, estimate.coefficients.tolist(), variances.tolist()
        labels = {"equation": "structural", "outcome": c.study.reduction.outcome, "estimator": name}
        yield _Equation(labels, [own, *_controls(c, "structural", name)])


def _reduced(c: Problem[Options]) -> Iterator[_Equation]:
    form, reduction = c.form, c.study.reduction
    if "ztz" in form.missing or (c.is_spare and not c.options.coefficients):
        return
    influence = upper_inverse(form.basis) / math.sqrt(form.n)
    regressors = list(range(1, form.m + 1))
    for j in regressors if "zty" in form.missing else [*regressors, 0]:
        own = reduction.instruments, (influence @ form.r[j]).tolist(), variances_of(influence, form.w[j, j]).tolist()
        key, outcome = (("first_stage", j - 1), c.terms[j - 1]) if j else (("reduced_form", None), reduction.outcome)
        yield _Equation({"equation": key[0], "outcome": outcome, "estimator": None}, [own, *_controls(c, *key)])


def _table(c: Problem[Options]) -> list[CoefficientRow]:
    structural = _rows(c, list(_structural(c)), c.form.wald_dof)
    return _ROWS.validate_python(structural + _rows(c, list(_reduced(c)), c.form.sampling.test_dof()))


def _note_controls_left_out(c: Problem[Options]) -> None:
    has_controls = c.study.member is not None and c.study.member.spec.roles.controls
    if has_controls and not c.study.affords_controls(patience(c)):
        message = (
            "At this size the controls' coefficients would add a second or more. `options.coefficients` adds them."
        )
        c.notes.append(info("controls_left_out", message))


def coefficient_rows(c: Problem[Options]) -> list[CoefficientRow]:
    """Without a supplement, only the regressors and the instruments."""
    is_wanted = not c.is_brief if c.options.coefficients is None else c.options.coefficients
    if not is_wanted or c.study.is_reported:
        return []
    _note_controls_left_out(c)
    return c.attempt("the table of coefficients", partial(_table, c)) or []
