"""Regressors that are one treatment in each period: the `event_study` table, and the headline."""

from weakiv.analysis.advice.headline import Voice
from weakiv.analysis.advice.value import Advice
from weakiv.analysis.catalogue.joint_tests import before_treatment
from weakiv.analysis.problem import Problem
from weakiv.labels import listed, number, set_in_words, sign_of
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import PeriodRow


def period_rows(c: Problem[Options], advice: Advice) -> list[PeriodRow]:
    if (periods := c.study.reduction.periods) is None:
        return []
    estimates = {each.term: each.estimate.estimate for each in advice.coefficients if each.estimate}
    sets = {row.term: row.intervals for row in advice.sets}
    before = before_treatment(c)
    rows = [
        PeriodRow(
            period=period, term=term, is_before=j in before, estimate=estimates.get(term), intervals=sets.get(term)
        )
        for j, (period, term) in enumerate(zip(periods, c.terms, strict=False))
    ]
    rows.append(PeriodRow(period=periods[-1], term=None, is_before=False, estimate=0, intervals=None))
    return sorted(rows, key=lambda row: row.period)


def _spans(periods: list[float], among: list[float]) -> str:
    """Such as "2005 and 2007 to 2010"."""
    runs: list[list[float]] = []
    for period in periods:
        if runs and among.index(period) == among.index(runs[-1][-1]) + 1:
            runs[-1].append(period)
        else:
            runs.append([period])
    names = [f"{run[0]:g} to {run[-1]:g}" if len(run) > 2 else listed([f"{each:g}" for each in run]) for run in runs]
    return f"period{'s' if len(periods) > 1 else ''} {listed(names)}"


def headline(c: Problem[Options], advice: Advice, voice: Voice) -> str | None:
    """The sizes and the periods of the effects after treatment, if there are such, and each has an estimate."""
    periods, before = c.study.reduction.periods, before_treatment(c)
    if periods is None:
        return None
    after = [
        (period, shown.estimate, each.set)
        for j, (period, each) in enumerate(zip(periods, advice.coefficients, strict=False))
        if j not in before and each.set is not None and (shown := advice.shown(each))
    ]
    if len(after) < max(c.form.m - len(before), 2):
        return None
    after.sort(key=lambda each: each[0])
    ends = [
        f"{number(estimate)} in period {period:g} ({set_in_words(row)})"
        for period, estimate, row in (after[0], after[-1])
    ]
    every, signs = [period for period, _, _ in after], []
    for sign in ("positive", "negative"):
        if own := [period for period, _, row in after if sign_of(row) == sign]:
            signs.append(f"{sign} in {_spans(own, every)}")
    finding = f"it is {listed(signs)}" if signs else "its sign is not settled in any of these periods"
    return (
        f"{voice.condition}, the effect on {voice.outcome or 'the outcome'}, relative to period {periods[-1]:g}, goes "
        f"from {ends[0]} to {ends[1]}, and at {voice.level} {finding}."
    )
