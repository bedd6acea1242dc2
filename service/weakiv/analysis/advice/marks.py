"""Marks, in every table, the rows to report and those that are not valid in this sample."""

from weakiv.analysis.advice.rules import Advice, Findings, Regime
from weakiv.analysis.advice.verdict import published
from weakiv.analysis.context import Context
from weakiv.core.leave_out import MANY
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import EstimateRow, InferenceRow

_LEAVE_OUT = ("ujive_score", "jackknife_ar", "ujive_wald")
_OWN_CARE = ("by_group", "plausibly_exogenous")
_NO_AVERAGE = ("liml", "fuller", "cue")
"""When effects differ, these need not estimate any average of them."""


def _set_holds(c: Context[Options], row: InferenceRow, advice: Advice) -> bool:
    if advice.regime is Regime.LONE_UNIT or (advice.disagreement is not None and row.target == "constant_effect"):
        return False
    if c.study.discontinuity:
        return row.method == "bias_corrected"
    if row.method in _LEAVE_OUT:
        is_served = c.study.serves_ujive and (row.method == "ujive_score" or c.form.k >= MANY)
        return is_served and (row.method != "ujive_wald" or advice.passed is not None)
    if row.method in _OWN_CARE or advice.regime is Regime.LARGE_SAMPLE:
        return True
    return row.method == "wild_ar" or (
        row.method == "conditional_score" and c.is_careful and not c.has_many_instruments
    )


def _estimate_holds(c: Context[Options], found: Findings, row: EstimateRow, advice: Advice) -> bool | None:
    """Whether its standard error and Wald interval do. Where no test speaks for an estimator, nothing is said."""
    if advice.regime is Regime.LONE_UNIT or (advice.disagreement is not None and row.estimator in _NO_AVERAGE):
        return False
    if own := [each for each in c.by_term if (each.term, each.estimator) == (row.term, row.estimator)]:
        return own[0].reject_weak or advice.passed is not None
    name = "tsls" if c.form.k == c.form.m and row.estimator in ("liml", "gmmf", "gmm2s", "cue") else row.estimator
    test = next((each for each in advice.deciding if each.estimator == name), None)
    if test is None and (test := published(found.tests, name, c.options.tau, c.options.benchmark)) is not None:
        return test.reject_weak and advice.regime is Regime.LARGE_SAMPLE
    return test.reject_weak if test else None


def mark(c: Context[Options], found: Findings, advice: Advice) -> None:
    for row in found.inference:
        row.recommended = any(row is each for each in advice.sets)
        row.valid = row.recommended or _set_holds(c, row, advice)
    for estimate in found.estimates:
        estimate.valid = _estimate_holds(c, found, estimate, advice)
    for estimate, is_shown in zip(advice.estimates, advice.shown, strict=False):
        estimate.recommended = is_shown
    careful = ("graded", "nagar_bias_small_sample", "mikusheva_sun")
    for test in found.tests:
        test.recommended = test is advice.test
        test.valid = (
            advice.regime is Regime.LARGE_SAMPLE
            or test in c.by_term
            or (test.method in careful and bool(advice.deciding))
        )
