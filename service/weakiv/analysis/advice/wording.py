"""The recommendation in words: the conclusion, then the instruments' strength, then whatever else would change it."""

import math

from weakiv.analysis.advice.headline import headline
from weakiv.analysis.advice.rules import Advice, Findings, Regime
from weakiv.analysis.advice.verdict import published
from weakiv.analysis.catalogue import NAMES
from weakiv.analysis.context import Context
from weakiv.errors import quote, quote_some
from weakiv.labels import f_figure, number, p_in_words, percent
from weakiv.notes import count
from weakiv.schemas.requests import Options
from weakiv.schemas.responses import Recommendation, RecommendedEstimate, Verdict
from weakiv.schemas.rows import WeakInstrumentRow

_LARGE_BIAS = 0.3
_TOO_NOISY = 3
"""A critical value this many times the papers' says more about the units than about the instruments."""
_STATISTICS = {"f_adjusted": "small-sample F", "g_min": "joint F"}


def units_in_words(c: Context[Options]) -> str:
    """Such as "about 11 of the 20 clusters"."""
    units = c.form.units
    if units is None:
        return count(c.form.sampling.n_clusters or 0, "cluster")
    counted = count(units.count, units.kind).replace("period runs", "stretches of time")
    if units.effective > 0.8 * units.count or c.form.sampling.iid:
        return counted
    return f"about {max(round(units.effective), 1):,} of the {counted}"


def few_units(c: Context[Options]) -> str:
    counted = units_in_words(c)
    return f"only {counted} {'carries' if counted.startswith('about 1 ') else 'carry'} the information"


def _figures(row: WeakInstrumentRow) -> str:
    pairs = ((f_figure(row.statistic, d), f_figure(row.critical_value, d)) for d in range(1, 16))
    statistic, critical = next((pair for pair in pairs if pair[0] != pair[1]), (f_figure(row.statistic),) * 2)
    name = "lowest " * (row.term is not None) + (_STATISTICS.get(row.statistic_name) or NAMES[row.statistic_name])
    return f"{name} {statistic}, critical value {critical}"


def _bias(c: Context[Options], row: WeakInstrumentRow, size: str) -> str:
    """Rounded up, so that it stays a bound."""
    assert row.max_relative_bias is not None
    share = math.ceil(100 * row.max_relative_bias - 1e-9) / 100
    benchmark = "the worst that OLS could have" if c.options.benchmark == "ols" else "the worst case"
    return f"{'median ' * (c.form.k == c.form.m)}bias {size} {percent(max(share, 0.01))} of {benchmark}"


def _are_too_few(c: Context[Options], found: Findings, row: WeakInstrumentRow) -> bool:
    usual = published(found.tests, row.estimator, c.options.tau, c.options.benchmark) if row.term is None else None
    return not row.reject_weak and usual is not None and row.critical_value > _TOO_NOISY * max(usual.critical_value, 20)


def _strength(c: Context[Options], found: Findings, advice: Advice) -> str:
    subject = (
        "The jump in treatment is"
        if c.study.discontinuity
        else "The instrument is"
        if c.form.k == 1
        else "The instruments are"
    )
    if (row := advice.test) is None:
        return f"How strong {subject.lower()} could not be tested on this input."
    name = NAMES[row.estimator]
    if _are_too_few(c, found, row):
        return f"{few_units(c).capitalize()}, too few to tell how strong {subject.lower()}."
    if row.statistic_name == "f_tilde":
        degree = "strong enough for" if row.reject_weak else "not shown to be strong enough, even for"
        unit = c.form.units and c.form.units.kind
        return f"{subject} {degree} {name}, which leaves each {unit} out of its own first stage ({_figures(row)})."
    if row.reject_weak and row.estimator == "gmmf":
        return (
            f"{subject} too weak for 2SLS, but strong enough for GMMf, which gives the less noisy ones more weight "
            f"({_figures(row)}): its {_bias(c, row, 'is at most')}."
        )
    if row.reject_weak and row.max_relative_bias is not None:
        return f"{subject} strong ({_figures(row)}): {name}'s {_bias(c, row, 'is at most')}."
    alone = [each.f_effective or 0 for each in found.first_stage]
    if c.form.m > 1 and row.term is None and min(alone) > row.critical_value:
        return f"{subject} strong for each regressor alone, but can hardly tell them apart ({_figures(row)})."
    if row.max_relative_bias is None:
        return f"{subject} weak ({_figures(row)}): {name} may be as biased as OLS."
    degree = "weak" if row.max_relative_bias > _LARGE_BIAS else "of moderate strength"
    return f"{subject} {degree} ({_figures(row)}): a {_bias(c, row, 'of up to')} cannot be ruled out."


def _one_by_one(c: Context[Options], advice: Advice) -> str:
    tests = c.by_term
    passed, failed = ([str(row.term) for row in tests if row.reject_weak == outcome] for outcome in (True, False))
    if not passed or advice.passed:
        return ""
    which = (
        quote_some(passed, 3)
        if len(passed) <= len(failed)
        else f"all but {quote_some(failed, 3)}"
        if failed
        else "each"
    )
    return f"Taken one at a time, they are strong for {which}."


def _before_treatment(found: Findings) -> str:
    row = next((each for each in found.specification if each.method == "pre_trends"), None)
    if row is None or row.p_value is None:
        return ""
    finding = "are not all zero, which puts the design in doubt" if row.p_value < 0.05 else "may all be zero"
    return f"The effects before treatment {finding} (p {p_in_words(row.p_value)})."


def _carrier(found: Findings, advice: Advice) -> str:
    if advice.carrier is None:
        return ""
    unit, (b,), (f,) = quote(advice.carrier.unit, 120), advice.carrier.estimate, advice.carrier.f_effective
    if not math.isfinite(b):
        return f"The result rests on {unit}: without it there is no estimate."
    whole, strength = found.first_stage[0].f_effective or 0, ""
    if math.isfinite(f):
        change = f"falls from {f_figure(whole, 1)} to" if f < whole / 2 else "is"
        strength = f" and the effective F {change} {f_figure(f, 1)}"
    return f"The result rests on {unit}: without it the estimate is {number(b)}{strength}."


def _disagreement(c: Context[Options], advice: Advice) -> str:
    if advice.disagreement is None:
        return ""
    return (
        f"The instruments disagree: either {NAMES[c.target]} averages effects that differ, or one of them is invalid."
    )


def _why_careful(c: Context[Options], found: Findings, advice: Advice) -> str:
    """Only where nothing else has said so."""
    if not advice.sets or advice.carrier or (advice.test and _are_too_few(c, found, advice.test)):
        return ""
    if advice.sets[0].method == "bias_corrected":
        return "The set allows for smoothing bias, by a polynomial of one more order."
    if advice.regime is Regime.MANY_INSTRUMENTS:
        return f"With {c.form.k:,} instruments, 2SLS would lean towards OLS."
    if not advice.needs_care or all(row.shape == "real_line" for row in advice.sets):
        return ""
    cause = {
        "leverage": "the controls or fixed effects absorb much of the noise",
        "skewness": "the data are skewed, or events are rare",
        "persistence": "the series are persistent",
    }.get(str(c.form.flaw), few_units(c))
    return f"The usual intervals are unreliable here, since {cause}."


def _summary(c: Context[Options], found: Findings, advice: Advice, first: str) -> str:
    if advice.regime is Regime.LONE_UNIT:
        return f"{first} Its noise cannot be measured, so no F statistic, standard error or confidence set here holds."
    breakdown = advice.sets[0].breakdown if advice.sets else None
    sentences = (
        first,
        f"A direct effect of {number(breakdown)} would make zero plausible." if breakdown else "",
        _strength(c, found, advice),
        _one_by_one(c, advice),
        _before_treatment(found),
        _carrier(found, advice),
        _disagreement(c, advice),
        _why_careful(c, found, advice),
    )
    return " ".join(filter(None, sentences))


def recommend(c: Context[Options], found: Findings, advice: Advice, checks: list[str]) -> Recommendation:
    """`checks` are sentences on what else was asked for."""
    shown = {row.term: row for row, is_shown in zip(advice.estimates, advice.shown, strict=False) if is_shown}
    sets = {row.term: row.intervals for row in advice.sets}
    verdicts: dict[str | None, Verdict] = {
        row.term: "strong" if row.reject_weak or advice.passed else "weak" for row in c.by_term
    }
    estimates = [
        RecommendedEstimate(
            term=term,
            verdict=verdicts.get(term, advice.verdict),
            estimator=shown[term].estimator if term in shown else None,
            estimate=shown[term].estimate if term in shown else None,
            intervals=sets.get(term),
        )
        for term in c.terms
    ]
    first = headline(c, advice, estimates)
    return Recommendation(
        verdict=advice.verdict,
        estimator=advice.passed and advice.passed.estimator,
        inference=advice.sets[0].method if advice.sets else None,
        summary=" ".join((_summary(c, found, advice, first), *checks)),
        headline=first,
        estimates=estimates,
        max_relative_bias=advice.test and advice.test.max_relative_bias,
    )
