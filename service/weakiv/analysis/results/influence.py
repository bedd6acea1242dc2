"""The `influence` table, and the note on a result that rests on one unit."""

import math

from weakiv.analysis.advice.rules import Advice, Findings, Regime
from weakiv.analysis.context import Context
from weakiv.core.estimators.gmm import tsls
from weakiv.errors import quote
from weakiv.labels import f_figure, finite, number
from weakiv.notes import info, warning
from weakiv.reduce.units.influence import SHOWN, Influence, Omission
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import InfluenceRow

_FEW_ROWS, _MODEST_CELLS = 1000, 200_000


def _is_wanted(c: Context[Options]) -> bool:
    """By default where one unit may matter, and the cost is slight."""
    form = c.form
    if c.options.influence is not None:
        return c.options.influence
    if c.study.rows is None or c.has_many_instruments or not form.identified:
        return False
    most = 2 * _FEW_ROWS if form.is_small_sample else 0 if form.units and form.units.kind == "cluster" else _FEW_ROWS
    is_modest = form.n * len(c.study.rows.source.layout) * form.m < _MODEST_CELLS
    return c.options.exhaustive or (is_modest and form.n <= most)


def _changed_verdict(c: Context[Options], found: Findings, advice: Advice, omissions: list[Omission]) -> None:
    """The critical value is held fixed. In a small sample the jackknife F is taken to move with the effective F."""
    whole = found.first_stage[0].f_effective
    if c.form.m > 1 or not whole or not advice.deciding or advice.passed not in (None, advice.deciding[0]):
        return
    test = advice.deciding[0]
    known = [each for each in omissions if math.isfinite(each.f_effective[0])]
    if test.estimator != "tsls" or not known:
        return
    most = (min if test.reject_weak else max)(known, key=lambda each: each.f_effective[0])
    if (test.statistic * most.f_effective[0] / whole > test.critical_value) != test.reject_weak:
        message = (
            f"Without {quote(most.unit, 120)} the effective F goes from {f_figure(whole)} to "
            f"{f_figure(most.f_effective[0])}, and the verdict to {'weak' if test.reject_weak else 'strong'}. "
            "Check those data, and report the robust set whatever the verdict."
        )
        c.notes.append((warning if test.reject_weak else info)("influential_unit", message))


def _changed_sign(c: Context[Options], omissions: list[Omission]) -> None:
    for j, (term, whole) in enumerate(zip(c.terms, tsls(c.form).coefficients.tolist(), strict=True)):
        if flipped := [each for each in omissions if each.estimate[j] * whole < 0]:
            message = (
                f"Without {quote(flipped[0].unit, 120)} the 2SLS estimate for {quote(term)} changes sign, from "
                f"{number(whole)} to {number(flipped[0].estimate[j])}. Draw no conclusion from its sign."
            )
            c.notes.append(warning("influential_unit", message))
            return


def _rows(c: Context[Options], found: Findings, advice: Advice) -> list[InfluenceRow]:
    omissions = Influence(c.rows).omissions(tsls(c.form).coefficients)
    if advice.regime in (Regime.SMALL_SAMPLE, Regime.LARGE_SAMPLE):
        _changed_verdict(c, found, advice, omissions)
        _changed_sign(c, omissions)
    return [
        InfluenceRow(unit=each.unit, term=term, leverage=each.leverage, estimate=finite(b), f_effective=finite(f))
        for each in omissions[:SHOWN]
        for term, b, f in zip(c.terms, each.estimate, each.f_effective, strict=True)
    ]


def influence_rows(c: Context[Options], found: Findings, advice: Advice) -> list[InfluenceRow]:
    if not _is_wanted(c):
        return []
    return c.attempt("the influence of each unit", lambda: _rows(c, found, advice)) or []
