"""The sentences that follow the headline: the instruments' strength, and whatever else would change the conclusion."""

import math

from weakiv.analysis.advice.signs import carrier, disagreement
from weakiv.analysis.advice.value import Advice, Strength
from weakiv.analysis.catalogue import NAMES
from weakiv.analysis.catalogue.joint_tests import before_treatment
from weakiv.analysis.catalogue.statistics import SPECIFICATION
from weakiv.analysis.problem import Problem
from weakiv.core.strength.first_stage import effective_f
from weakiv.errors import quote
from weakiv.labels import f_figure, number, p_in_words, percent, set_in_words, sign_of
from weakiv.notes import count
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import InferenceRow, WeakInstrumentRow

_NEARLY_ALL = 0.8
_UNIT_NAMES = {"row": "observation", "period run": "stretch"}


def units_in_words(c: Problem[Options]) -> str:
    """Such as "12 clusters", or "48 clusters, which count as about 5 equal ones"."""
    units, sampling = c.form.units, c.form.sampling
    if units is None:
        return count(sampling.n_clusters, "cluster") if sampling.n_clusters else count(c.form.n, "observation")
    counted = count(units.count, _UNIT_NAMES.get(units.kind, units.kind)).replace("stretchs", "stretches of time")
    if units.effective > _NEARLY_ALL * units.count or sampling.iid:
        return counted
    equal = max(round(units.effective), 1)
    return f"{counted}, which count as about {'one' if equal == 1 else f'{equal:,} equal ones'}"


def figures(row: WeakInstrumentRow) -> str:
    """With as many decimals as tell the statistic from its critical value."""
    pairs = ((f_figure(row.statistic, d), f_figure(row.critical_value, d)) for d in range(1, 16))
    statistic, critical = next((pair for pair in pairs if pair[0] != pair[1]), (f_figure(row.statistic),) * 2)
    name = NAMES[row.statistic_name] if row.term is None else f"lowest {NAMES[row.statistic_name]}"
    return f"{name} {statistic}, critical value {critical}"


def _bias(c: Problem[Options], relative: float, size: str) -> str:
    """Rounded up, so that it stays a bound."""
    share = max(math.ceil(100 * relative - 1e-9) / 100, 0.01)
    benchmark = "the worst that OLS could have" if c.options.benchmark == "ols" else "the worst case"
    return f"{'median bias' if c.form.k == c.form.m else 'bias'} {size} {percent(share)} of {benchmark}"


def on_strength(c: Problem[Options], strength: Strength, subject: str) -> str:
    """`subject` is such as "the instruments are"."""
    if (row := strength.test) is None:
        return f"How strong {subject} could not be tested on this input."
    if strength.is_inconclusive:
        return f"There are {units_in_words(c)}: too few to tell how strong {subject} ({figures(row)})."
    name, opening, bias = NAMES[row.estimator], subject.capitalize(), row.max_relative_bias
    if row.statistic_name == "f_tilde":
        degree = "strong enough for" if row.reject_weak else "not shown to be strong enough, even for"
        unit = c.form.units and c.form.units.kind
        return f"{opening} {degree} {name}, which leaves each {unit} out of its own first stage ({figures(row)})."
    if bias is None:
        return f"{opening} weak ({figures(row)}): {name} may be as biased as OLS."
    if row.reject_weak and row.estimator == "gmmf":
        return (
            f"{opening} too weak for 2SLS, but strong enough for GMMf, which gives the less noisy ones more weight "
            f"({figures(row)}): its {_bias(c, bias, 'is at most')}."
        )
    if row.reject_weak:
        return f"{opening} strong ({figures(row)}): {name}'s {_bias(c, bias, 'is at most')}."
    return f"{opening} weak ({figures(row)}): a {_bias(c, bias, 'of up to')} cannot be ruled out."


def on_pre_trends(c: Problem[Options]) -> str:
    test = SPECIFICATION["pre_trends"]
    found = c.attempt(test.label, lambda: test(c)) if before_treatment(c) else None
    if not isinstance(found, tuple) or (p_value := found[0].p_value) is None:
        return ""
    finding = "are not all zero, which puts the design in doubt" if p_value < c.options.alpha else "may all be zero"
    return f"The effects before treatment {finding} (p {p_in_words(p_value)})."


def on_a_carrier(c: Problem[Options], advice: Advice) -> str:
    if (found := carrier(c, advice)) is None:
        return ""
    unit, (b,), (f,) = quote(found.unit, 120), found.estimate, found.f_effective
    if not math.isfinite(b):
        return f"The result rests on {unit}: without it there is no estimate."
    whole, strength = effective_f(c.form, 0), ""
    if math.isfinite(f):
        change = f"falls from {f_figure(whole, 1)} to" if f < whole / 2 else "is"
        strength = f" and the effective F {change} {f_figure(f, 1)}"
    return f"The result rests on {unit}: without it the estimate is {number(b)}{strength}."


def on_disagreement(c: Problem[Options], advice: Advice) -> str:
    if disagreement(c) is None:
        return ""
    name = NAMES[advice.estimator]
    return f"The instruments disagree: either {name} averages effects that differ, or one of them is invalid."


def large_sample_flaw(c: Problem[Options]) -> str:
    """A clause on what the large-sample formulas overlook here."""
    causes = {
        "leverage": "the controls or fixed effects absorb much of the noise",
        "tails": "the noise has heavy tails",
        "persistence": "the series are persistent",
    }
    return causes.get(str(c.form.flaw), f"there are {units_in_words(c)}")


def on_a_small_sample(c: Problem[Options], advice: Advice) -> str:
    is_said = advice.strength.is_inconclusive or all(row.shape == "real_line" for row in advice.sets)
    if is_said or not c.form.is_small_sample:
        return ""
    return f"We use small-sample methods, because {large_sample_flaw(c)}."


def _conclusion(advice: Advice) -> tuple[object, ...]:
    """What a reader would take from the set of one coefficient."""
    return tuple((row.shape == "bounded", sign_of(row)) for row in advice.sets)


def _set_of(row: InferenceRow) -> str:
    words = {"empty": "is empty", "real_line": "rules out no value"}.get(str(row.shape))
    return f"{NAMES[row.method]} set {words or f'is {set_in_words(row)}'}"


def difference(own: Advice, other: Advice) -> str | None:
    """What the other procedure concludes, as a predicate, if that is something else."""
    theirs, is_comparable = other.strength.test, len(own.sets) == len(other.sets) == 1
    if theirs is not None and other.verdict != own.verdict:
        words = {"strong": "passes", "weak": "fails", "undetermined": "cannot tell"}[other.verdict]
        for_whom = f" for {NAMES[theirs.estimator]}" if theirs.estimator in ("gmmf", "ujive", "ujive_net") else ""
        return f"test {words}{for_whom} ({figures(theirs)})"
    if theirs is not None and other.verdict == "strong" and other.estimator != own.estimator:
        return f"test chooses {NAMES[other.estimator]} ({figures(theirs)})"
    if is_comparable and _conclusion(own) != _conclusion(other):
        return _set_of(other.sets[0])
    return None
