"""The verdict, and a summary that could go into a reply to a referee."""

from weakiv.analysis.advice.rules import Advice, Findings, Regime, tests_by_term
from weakiv.analysis.catalogue import NAMES, method_name
from weakiv.analysis.context import Context
from weakiv.errors import quote, quote_some
from weakiv.labels import f_figure, listed, number, percent, set_in_words
from weakiv.notes import count
from weakiv.schemas.requests import Options
from weakiv.schemas.responses import Recommendation
from weakiv.schemas.rows import WeakInstrumentRow

_LISTED = 6


def _comparison(row: WeakInstrumentRow) -> str:
    figures = ((f_figure(row.statistic, d), f_figure(row.critical_value, d)) for d in range(2, 16))
    statistic, critical = next((pair for pair in figures if pair[0] != pair[1]), (f_figure(row.statistic),) * 2)
    verb = "exceeds" if row.reject_weak else "is below"
    return f"the {NAMES[row.statistic_name]} of {statistic} {verb} its critical value of {critical}"


def _tolerance(row: WeakInstrumentRow, alpha: float) -> str:
    if row.benchmark == "size":
        return f"a size above {percent(row.tau)} for its 5% t test, at the {percent(alpha)} level"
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
        if row.estimator == passed.estimator and c.form.m <= _LISTED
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


def units_in_words(c: Context[Options]) -> str:
    """Such as "20 clusters, which carry as much as 11 equal ones"."""
    units = c.form.units
    if units is None:
        return count(c.form.sampling.n_clusters or 0, "cluster")
    counted = count(units.count, units.kind).replace("period runs", "runs of periods")
    if units.effective > 0.8 * units.count or c.form.sampling.iid:
        return counted
    return f"in effect {units.effective:,.{int(units.effective < 10)}f} of the {counted}"


def _why_small(c: Context[Options]) -> str:
    instruments = "the instrument's" if c.form.k == 1 else f"the {c.form.k} instruments'"
    return f"Only {units_in_words(c)} carry {instruments} variation, too few for the large-sample tests"


def _undetermined(c: Context[Options], regime: Regime) -> str:
    if regime is Regime.LONE_UNIT:
        assert c.form.units is not None
        return (
            f"An instrument's variation comes from one {c.form.units.kind} alone, {quote(c.form.units.lone, 120)}, so "
            "its noise cannot be measured, and no F statistic, standard error or confidence set here can be trusted. "
            "The notes say what to do."
        )
    if regime is Regime.SMALL_SAMPLE:
        return f"{_why_small(c)}, and the small-sample test could not be run on this input; the notes say why. "
    return f"No weak-instrument test could be run under the {c.options.benchmark} benchmark; the notes say why. "


def _what_to_report(c: Context[Options], advice: Advice) -> str:
    reason, level = "These tests bound bias, not the size of t tests", percent(1 - c.options.alpha)
    if advice.regime is Regime.MANY_INSTRUMENTS:
        reason = "A pre-test does not make t tests exact"
    if not (sets := advice.sets):
        if c.options.inference is not None and not (c.options.inference and advice.regime is Regime.LARGE_SAMPLE):
            return f"{reason}, so report a robust confidence set. `options.inference` left out the one to trust here."
        return f"{reason}, and no robust confidence set can be trusted for this input; the notes say why."
    name = method_name(sets[0].method, sets[0].estimator)
    if c.form.m == 1:
        return f"{reason}, so report the {level} {name} confidence set, which is {set_in_words(sets[0])}." + (
            f" A direct effect of {number(sets[0].breakdown)} would bring zero into it." if sets[0].breakdown else ""
        )
    each = "; ".join(f"for {quote(row.term)}, {set_in_words(row)}" for row in sets)
    caveat = " (conservative)" * (sets[0].method in ("projection_ar", "wild_ar"))
    if c.form.m > _LISTED:
        return f"{reason}, so report the {level} {name} confidence sets{caveat}, which are in `inference`."
    return f"{reason}, so report the {level} {name} confidence sets{caveat}: {each}."


def _one_by_one(c: Context[Options], found: Findings, advice: Advice) -> str:
    if not (tests := tests_by_term(c, found, advice.regime)):
        return ""
    passed, failed = ([str(row.term) for row in tests if row.reject_weak == outcome] for outcome in (True, False))
    which = f"{quote_some(passed)}, and not for {quote_some(failed)}" if passed and failed else "every coefficient"
    return (
        f"{'Group by group' if c.groups else 'Tested one at a time'}, 2SLS can be trusted for "
        f"{which if passed else 'no coefficient'}. "
    )


def _summary(c: Context[Options], found: Findings, advice: Advice) -> str:
    if advice.regime is Regime.LONE_UNIT:
        return _undetermined(c, advice.regime)
    if not advice.deciding:
        return _undetermined(c, advice.regime) + _what_to_report(c, advice)
    switch = ""
    if advice.regime is Regime.SMALL_SAMPLE:
        switch = f"{_why_small(c)}, so small-sample ones decide. "
    elif advice.regime is Regime.MANY_INSTRUMENTS and c.form.units is not None:
        switch = (
            f"With {c.form.k:,} instruments for {count(c.form.units.count, c.form.units.kind)} the usual estimators "
            f"and sets overfit, so methods that leave out each {c.form.units.kind} decide. "
        )
    verdict = _strong(c, found, advice.deciding, advice.passed) if advice.passed else _weak(c, found, advice.deciding)
    return switch + verdict + _one_by_one(c, found, advice) + _what_to_report(c, advice)


def recommend(c: Context[Options], found: Findings, advice: Advice) -> Recommendation:
    return Recommendation(
        verdict=advice.verdict,
        estimator=advice.passed and advice.passed.estimator,
        inference=advice.sets[0].method if advice.sets else None,
        summary=_summary(c, found, advice),
    )
