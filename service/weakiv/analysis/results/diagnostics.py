"""The `first_stage`, `specification_tests` and `instruments` tables."""

import math
from collections.abc import Callable
from functools import partial

from weakiv.analysis.context import Context
from weakiv.core.estimators.gmm import gmmf_root, hansen_j, tsls_root
from weakiv.core.reduced_form import ReducedForm
from weakiv.core.specification import rank
from weakiv.core.strength import first_stage, instruments
from weakiv.labels import NAMES
from weakiv.numerics.distributions import f_tail
from weakiv.schemas.requests import Options
from weakiv.schemas.responses import FirstStageRow, InstrumentRow, SpecificationRow

_FIRST_STAGE = {
    "f": first_stage.non_robust_f,
    "f_robust": first_stage.robust_f,
    "f_effective": first_stage.effective_f,
    "f_conditional": first_stage.conditional_f,
    "partial_r2": first_stage.partial_r2,
}
# Each statistic, and its degrees of freedom beyond k - m; None where it has no null distribution.
_SPECIFICATION: dict[str, tuple[Callable[[ReducedForm], float], int | None]] = {
    "hansen_j": (hansen_j, 0),
    "underidentification_lm": (rank.underidentification_lm, 1),
    "cragg_donald_f": (rank.cragg_donald_f, None),
    "kleibergen_paap_f": (rank.kleibergen_paap_f, None),
}


def _finite(statistic: Callable[[ReducedForm, int], float], form: ReducedForm, j: int) -> float:
    if not math.isfinite(value := statistic(form, j)):
        raise FloatingPointError
    return value


def first_stage_rows(c: Context[Options]) -> list[FirstStageRow]:
    rows, form = [], c.form
    for j, term in enumerate(c.terms):
        values = {
            name: None
            if c.study.is_reported and name in ("f", "partial_r2")
            else c.attempt(f"the {NAMES[name]}", partial(_finite, statistic, form, j))
            for name, statistic in _FIRST_STAGE.items()
        }
        robust = values["f_robust"]
        p_value = None if robust is None else float(f_tail(robust, form.k, form.sampling.test_dof()))
        rows.append(FirstStageRow(term=term, p_value=p_value, **values))
    return rows


def _specification_row(form: ReducedForm, method: str) -> SpecificationRow:
    compute, extra = _SPECIFICATION[method]
    statistic, dof = compute(form), None if extra is None else form.k - form.m + extra
    p_value = None if dof is None else float(f_tail(statistic / dof, dof, None))
    return SpecificationRow.model_validate({"method": method, "statistic": statistic, "dof": dof, "p_value": p_value})


def specification_rows(c: Context[Options]) -> list[SpecificationRow]:
    if c.study.is_reported:
        return []
    methods = [method for method in _SPECIFICATION if method != "hansen_j" or c.form.k > c.form.m]
    return [row for method in methods if (row := c.attempt(NAMES[method], partial(_specification_row, c.form, method)))]


def instrument_rows(c: Context[Options]) -> list[InstrumentRow]:
    form = c.form
    if form.m > 1:
        return []
    columns = (
        instruments.individual_f(form),
        c.attempt("each instrument's estimate", lambda: instruments.individual_estimates(form)),
        c.attempt("the 2SLS weights", lambda: instruments.weights(form, tsls_root(form))),
        c.attempt("the GMMf weights", lambda: instruments.weights(form, gmmf_root(form))),
    )
    cells = [
        [None] * form.k if column is None else [v if math.isfinite(v) else None for v in column.tolist()]
        for column in columns
    ]
    return [
        InstrumentRow(name=name, f=f, estimate=estimate, weight_tsls=tsls, weight_gmmf=gmmf)
        for name, f, estimate, tsls, gmmf in zip(c.study.reduction.instruments, *cells, strict=True)
    ]
