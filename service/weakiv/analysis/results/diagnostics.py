"""The `first_stage`, `specification_tests` and `instruments` tables."""

import math
from collections.abc import Iterator
from functools import partial

from weakiv.analysis.advice.value import Advice
from weakiv.analysis.catalogue.method import Method, defaults
from weakiv.analysis.catalogue.statistics import FIRST_STAGE, SPECIFICATION, SpecificationTest, corrected
from weakiv.analysis.problem import Problem
from weakiv.analysis.results.tables import Comparisons
from weakiv.core.estimators.gmm import gmmf_direction, tsls_root
from weakiv.core.reduced_form import Unavailable
from weakiv.core.strength import instruments
from weakiv.labels import finite
from weakiv.numerics.distributions import f_tail
from weakiv.numerics.linalg import cholesky
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import FirstStageRow, InstrumentRow, SpecificationRow

_MISLEADING = 0.05


def _finite(statistic: Method[float], c: Problem[Options], j: int, alone: Problem[Options] | None) -> float:
    try:
        value = statistic(c, j)
    except Unavailable:
        if alone is None:
            raise
        value = FIRST_STAGE["f_robust"](alone, 0)
    if not math.isfinite(value):
        raise FloatingPointError
    return value


def first_stage_row(c: Problem[Options], j: int, alone: Problem[Options] | None = None) -> FirstStageRow:
    """`alone` is the regressor's own problem, if it has no noise in the others' instruments. Its W2 is then singular,
    and that problem has the figure that is meant."""
    values: dict[str, float | None] = dict.fromkeys(FIRST_STAGE)
    for name, statistic in FIRST_STAGE.items():
        if not (c.study.is_reported and name in ("f", "partial_r2")):
            values[name] = c.attempt(f"the {statistic.label}", partial(_finite, statistic, c, j, alone))
    p_value = None
    if (robust := values["f_robust"]) is not None:
        k = alone.form.k if alone is not None and cholesky(c.form.w[j + 1, j + 1]) is None else c.form.k
        if law := c.attempt("the first stage's p-value", partial(c.form.sampling.wald_law, k)):
            p_value = float(f_tail(law[0] * robust, k, law[1]))
    return FirstStageRow(term=c.terms[j], p_value=p_value, **values)


def _specification_row(c: Problem[Options], test: SpecificationTest) -> SpecificationRow:
    statistic, dof = test(c), None if test.dof is None else test.dof(c)
    if isinstance(statistic, tuple):
        decision, dof = statistic
        return SpecificationRow(method=test.name, statistic=decision.statistic or 0, dof=dof, p_value=decision.p_value)
    p_value = None if dof is None else float(f_tail(statistic / dof, dof, None))
    p_value = p_value if test.p_value is None else test.p_value(c, statistic)
    return SpecificationRow(method=test.name, statistic=statistic, dof=dof, p_value=p_value)


def _cautions(c: Problem[Options], row: SpecificationRow, advice: Advice, beside: Comparisons) -> Iterator[str]:
    test, passed = SPECIFICATION[row.method], advice.strength.passed
    if test.if_weak and not (passed and passed.estimator == "tsls"):
        yield test.if_weak
    elif row.p_value is not None and test.dof is not None and beside.objection and test.name not in beside.sound:
        yield f"The p-value is unreliable here: {beside.objection}."
    if test.ignores_dummies and row.dof and (own := corrected(c, row.statistic)) < (1 - _MISLEADING) * row.statistic:
        yield (
            f"This is ivreg2's figure, which does not count the {c.form.sampling.dummies:,} dummies. Counting them "
            f"gives {own:.3f} (p = {float(f_tail(own / row.dof, row.dof, None)):.3g}); use that."
        )


def specification_rows(c: Problem[Options], advice: Advice, beside: Comparisons) -> list[SpecificationRow]:
    tests = [] if c.study.is_reported else [SPECIFICATION[name] for name in defaults(SPECIFICATION, c)]
    if c.is_brief or c.form.has_perfect_first_stage:  # the others are about the first stage's error
        tests = [test for test in tests if test.name in ("hansen_j", "pre_trends")]
    rows = [row for test in tests if (row := c.attempt(test.label, partial(_specification_row, c, test)))]
    for row in rows:
        row.caution = " ".join(_cautions(c, row, advice, beside)) or None
    return rows


def instrument_rows(c: Problem[Options]) -> list[InstrumentRow]:
    form = c.form
    if form.m > 1 or c.is_brief or form.has_perfect_first_stage:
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
