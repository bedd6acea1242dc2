"""The `first_stage`, `specification_tests` and `instruments` tables."""

import math
from collections.abc import Iterator
from functools import partial

from weakiv.analysis.advice.rules import Advice, Regime
from weakiv.analysis.catalogue.method import Method, defaults
from weakiv.analysis.catalogue.statistics import FIRST_STAGE, SPECIFICATION, SpecificationTest, corrected
from weakiv.analysis.context import Context
from weakiv.core.estimators.gmm import gmmf_direction, tsls_root
from weakiv.core.reduced_form import Unavailable
from weakiv.core.strength import instruments
from weakiv.labels import finite
from weakiv.numerics.distributions import f_tail
from weakiv.numerics.linalg import cholesky
from weakiv.reduce.units.sectors import SectorDiagnosis
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import FirstStageRow, InstrumentRow, ShareRow, SpecificationRow

_MISLEADING = 0.05


def _finite(statistic: Method[float], c: Context[Options], j: int) -> float:
    try:
        value = statistic(c, j)
    except Unavailable:
        if not c.is_separable:
            raise
        # Each regressor has no noise in the others' instruments. Its own problem has the figure that is meant.
        value = FIRST_STAGE["f_robust"](c.each_alone[j], 0)
    if not math.isfinite(value):
        raise FloatingPointError
    return value


def first_stage_rows(c: Context[Options]) -> list[FirstStageRow]:
    if c.groups:
        own = (first_stage_rows(group)[0] for group in c.groups)
        return [row.model_copy(update={"term": term}) for row, term in zip(own, c.terms, strict=True)]
    rows, form = [], c.form
    for j, term in enumerate(c.terms):
        values = {
            name: None
            if c.study.is_reported and name in ("f", "partial_r2")
            else c.attempt(f"the {statistic.label}", partial(_finite, statistic, c, j))
            for name, statistic in FIRST_STAGE.items()
        }
        robust = values["f_robust"]
        p_value = None
        if robust is not None:
            k = c.each_alone[j].form.k if c.is_separable and cholesky(form.w[j + 1, j + 1]) is None else form.k
            scale, dof = form.sampling.wald_law(k)
            p_value = float(f_tail(scale * robust, k, dof))
        rows.append(FirstStageRow(term=term, p_value=p_value, **values))
    return rows


def _specification_row(c: Context[Options], test: SpecificationTest) -> SpecificationRow:
    statistic, dof = test(c), None if test.dof is None else test.dof(c)
    if isinstance(statistic, tuple):
        decision, dof = statistic
        return SpecificationRow(method=test.name, statistic=decision.statistic or 0, dof=dof, p_value=decision.p_value)
    p_value = None if dof is None else float(f_tail(statistic / dof, dof, None))
    p_value = p_value if test.p_value is None else test.p_value(c, statistic)
    return SpecificationRow(method=test.name, statistic=statistic, dof=dof, p_value=p_value)


def specification_rows(c: Context[Options]) -> list[SpecificationRow]:
    tests = [] if c.study.is_reported else [SPECIFICATION[name] for name in defaults(SPECIFICATION, c)]
    tests = [test for test in tests if test.name in ("hansen_j", "pre_trends") or not c.is_brief]
    return [row for test in tests if (row := c.attempt(test.label, partial(_specification_row, c, test)))]


def _cautions(c: Context[Options], row: SpecificationRow, advice: Advice) -> Iterator[str]:
    test = SPECIFICATION[row.method]
    if test.if_weak and not (advice.passed and advice.passed.estimator == "tsls"):
        yield test.if_weak
    elif row.p_value is not None and advice.regime is not Regime.LARGE_SAMPLE and test.dof is not None:
        few = c.form.flaw in ("few", None)
        yield f"With {'so few units to an instrument' if few else 'this design'}, the p-value is unreliable."
    if test.ignores_dummies and row.dof and (own := corrected(c, row.statistic)) < (1 - _MISLEADING) * row.statistic:
        yield (
            f"This is ivreg2's figure, which does not count the {c.form.sampling.dummies:,} dummies. Counting them "
            f"gives {own:.3f} (p = {float(f_tail(own / row.dof, row.dof, None)):.3g}); use that."
        )


def add_cautions(c: Context[Options], rows: list[SpecificationRow], advice: Advice) -> None:
    for row in rows:
        row.caution = " ".join(_cautions(c, row, advice)) or None


def instrument_rows(c: Context[Options]) -> list[InstrumentRow]:
    form = c.form
    if form.m > 1 or c.is_brief:
        return []
    columns = (
        instruments.individual_f(form),
        c.attempt("each instrument's estimate", lambda: instruments.individual_estimates(form)),
        c.attempt("the 2SLS weights", lambda: instruments.weights(form, tsls_root(form) @ form.r[1])),
        c.attempt("the GMMf weights", lambda: instruments.weights(form, gmmf_direction(form))),
    )
    cells = [[None] * form.k if column is None else list(map(finite, column.tolist())) for column in columns]
    return [
        InstrumentRow(name=name, f=f, estimate=estimate, weight_tsls=tsls, weight_gmmf=gmmf)
        for name, f, estimate, tsls, gmmf in zip(c.study.reduction.instruments, *cells, strict=True)
    ]


def share_rows(c: Context[Options]) -> list[ShareRow]:
    if c.form.m > 1 or c.is_brief or not isinstance(diagnosis := c.study.diagnosis, SectorDiagnosis):
        return []
    return [
        ShareRow(
            name=each.name,
            rotemberg_weight=finite(each.rotemberg_weight),
            estimate=finite(each.estimate),
            f=finite(each.f),
        )
        for each in diagnosis.shares()
    ]
