"""Marks, in every table, the rows to report, and those that are set aside with the reason."""

from typing import TypeVar

from weakiv.analysis.advice.signs import disagreement
from weakiv.analysis.advice.strength import published_row
from weakiv.analysis.advice.value import Advice
from weakiv.analysis.problem import Problem
from weakiv.analysis.results.tables import Comparisons
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import EstimateRow, InferenceRow, WeakInstrumentRow

Row = TypeVar("Row", InferenceRow, WeakInstrumentRow)
_NO_AVERAGE = ("liml", "fuller", "cue")
"""When effects differ, these need not estimate any average of them."""
_SAME_WITH_NO_SURPLUS = ("liml", "gmmf", "gmm2s", "cue")
_DISAGREE, _WEAK = "the instruments disagree", "not shown to be strong"


def marked(row: Row, is_recommended: bool, objection: str | None) -> Row:
    """A copy, since the advice may hold the row itself."""
    if is_recommended:
        return row.model_copy(update={"recommended": True})
    return row if objection is None else row.model_copy(update={"valid": False, "caution": objection})


def objection_to(c: Problem[Options], row: InferenceRow, beside: Comparisons) -> str | None:
    if row.method not in beside.sound and beside.objection:
        return beside.objection
    return _DISAGREE if row.target == "constant_effect" and disagreement(c) is not None else None


def sets(c: Problem[Options], rows: list[InferenceRow], advice: Advice, beside: Comparisons) -> list[InferenceRow]:
    return [marked(row, any(row is each for each in advice.sets), objection_to(c, row, beside)) for row in rows]


def tests(rows: list[WeakInstrumentRow], advice: Advice, beside: Comparisons) -> list[WeakInstrumentRow]:
    def objection(row: WeakInstrumentRow) -> str | None:
        is_own = row.method == "graded" or any(row is each for each in beside.own_tests)
        return None if is_own or row.method in beside.sound else beside.objection or beside.untested.get(row.estimator)

    return [marked(row, row is advice.strength.test, objection(row)) for row in rows]


def _wald_holds(
    c: Problem[Options], row: EstimateRow, tested: list[WeakInstrumentRow], advice: Advice, beside: Comparisons
) -> tuple[bool | None, str | None]:
    """Whether its standard error and Wald interval do, and if not, why. Without a test for it, neither is said."""
    if not advice.strength.tried and not advice.sets and beside.objection:
        return False, beside.objection
    if row.estimator in _NO_AVERAGE and disagreement(c) is not None:
        return False, _DISAGREE
    name = "tsls" if c.form.k == c.form.m and row.estimator in _SAME_WITH_NO_SURPLUS else row.estimator
    own = next(each for each in advice.coefficients if each.term == row.term)
    if (own.own is not None or advice.strength.is_perfect) and name == advice.estimator:
        passes = advice.verdict_of(own) == "strong"
    elif test := next((each for each in advice.strength.tried if each.estimator == name), None):
        passes = test.reject_weak
    elif test := published_row(tested, name, c.options.tau, c.options.benchmark):
        if test.reject_weak and (objection := beside.objection or beside.untested.get(name)):
            return False, objection
        passes = test.reject_weak
    else:
        return None, None
    return passes, None if passes else _WEAK


def estimates(
    c: Problem[Options], rows: list[EstimateRow], tested: list[WeakInstrumentRow], advice: Advice, beside: Comparisons
) -> list[EstimateRow]:
    shown, found = list(map(advice.shown, advice.coefficients)), []
    for row in rows:
        valid, caution = _wald_holds(c, row, tested, advice, beside)
        is_recommended = any(row is each for each in shown)
        found.append(row.model_copy(update={"recommended": is_recommended, "valid": valid, "caution": caution}))
    return found
