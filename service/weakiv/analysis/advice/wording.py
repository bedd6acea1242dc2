"""The verdict, and a summary that could go into a reply to a referee."""

from weakiv.analysis.advice.rules import Advice, Findings
from weakiv.analysis.catalogue import NAMES, method_name
from weakiv.analysis.context import Context
from weakiv.errors import quote
from weakiv.labels import f_figure, listed, number, percent, set_in_words
from weakiv.schemas.requests import Options
from weakiv.schemas.responses import (
    InferenceRow,
    Recommendation,
    WeakInstrumentRow,
)


def _comparison(row: WeakInstrumentRow) -> str:
    figures = ((f_figure(row.statistic, d), f_figure(row.critical_value, d)) for d in range(2, 16))
    statistic, critical = next((pair for pair in figures if pair[0] != pair[1]), (f_figure(row.statistic),) * 2)
    verb = "exceeds" if row.reject_weak else "is below"
    return f"the {NAMES[row.statistic_name]} of {statistic} {verb} its critical value of {critical}"


def _tolerance(row: WeakInstrumentRow, alpha: float) -> str:
    benchmark = "the worst-case OLS bias" if row.benchmark == "ols" else "its worst case"
    return f"a bias above {percent(row.tau)} of {benchmark} at the {percent(alpha)} level"


def _strong(c: Context[Options], found: Findings, deciding: list[WeakInstrumentRow], passed: WeakInstrumentRow) -> str:
    name, subject = NAMES[passed.estimator], "The instrument is" if c.form.k == 1 else "The instruments are"
    if passed is deciding[0]:
        text = f"{subject} strong enough for {name}: {_comparison(passed)}"
    else:
        failed = NAMES[deciding[0].estimator]
        text = f"{subject} too weak for {failed} ({_comparison(deciding[0])}) "
        text += f"but strong enough for {name}: {_comparison(passed)}"
    text += f", which rejects {_tolerance(passed, c.options.alpha)}. "
    estimates = [
        number(row.estimate)
        + ("" if row.std_error is None else f" (standard error {number(row.std_error)})")
        + (f" for {quote(row.term)}" if c.form.m > 1 else "")
        for row in found.estimates
        if row.estimator == passed.estimator
    ]
    return text + (f"{name} gives {listed(estimates)}. " if estimates else "")


def _weak(c: Context[Options], found: Findings, deciding: list[WeakInstrumentRow]) -> str:
    first, others = deciding[0], [NAMES[row.estimator] for row in deciding[1:] if c.form.k > 1]
    text = (
        f"{'The instrument is' if c.form.k == 1 else 'The instruments are'} weak: {_comparison(first)}, so for "
        f"{NAMES[first.estimator]} the test cannot reject {_tolerance(first, c.options.alpha)}"
    )
    text += f", nor can it for {' or '.join(others)}. " if others else ". "
    alone = [row.f_effective for row in found.first_stage if row.f_effective is not None]
    if c.form.m > 1 and len(alone) == c.form.m and min(alone) > first.critical_value:
        text += (
            f"Each first stage is strong by itself (effective F {listed([f_figure(f) for f in alone])}), but the "
            "instruments move the regressors together, so they cannot tell their effects apart. "
        )
    return text


def _what_to_report(c: Context[Options], sets: list[InferenceRow], method: str | None) -> str:
    reason, level = "These tests bound bias, not the size of t tests", percent(1 - c.options.alpha)
    if method is None:
        return f"{reason}, and no robust confidence set exists for this input; the notes say why."
    if not sets:
        return f"{reason}, so report the {level} {NAMES[method]} confidence set, which `options.inference` left out."
    name = method_name(method, sets[0].estimator)
    if c.form.m == 1:
        return f"{reason}, so report the {level} {name} confidence set, which is {set_in_words(sets[0])}."
    each = "; ".join(f"for {quote(row.term)}, {set_in_words(row)}" for row in sets)
    caveat = " (conservative)" * (method == "projection_ar")
    return f"{reason}, so report the {level} {name} confidence sets{caveat}: {each}."


def recommend(c: Context[Options], found: Findings, advice: Advice) -> Recommendation:
    if advice.passed is not None:
        opening = _strong(c, found, advice.deciding, advice.passed)
    elif advice.deciding:
        opening = _weak(c, found, advice.deciding)
    else:
        opening = f"No weak-instrument test could be run under the {c.options.benchmark} benchmark; the notes say why. "
    return Recommendation(
        verdict=advice.verdict,
        estimator=advice.passed and advice.passed.estimator,
        inference=advice.method,
        summary=opening + _what_to_report(c, advice.sets, advice.method),
    )
