"""The sentences of a two-sample summary, in the words of Mendelian randomisation."""

import numpy as np

from weakiv.analysis.advice.headline import LISTED
from weakiv.analysis.advice.value import Advice
from weakiv.analysis.designs.two_sample import linkage
from weakiv.analysis.designs.two_sample.methods import Methods
from weakiv.core.two_sample.estimators import ivw
from weakiv.core.two_sample.score import are_identified, measures_pleiotropy
from weakiv.errors import quote, quote_some
from weakiv.labels import f_figure, holds, listed, number, p_in_words, percent
from weakiv.notes import count
from weakiv.schemas.rows import WeakInstrumentRow

_SELECTED = 25
"""An F about that of genome-wide significance. If nearly all variants pass it, they were probably chosen to."""
_NO_NAME = ("", "nr", "na", "exposure", "outcome", "beta.exposure", "beta.outcome", "bx", "by")
"""What packages write for a trait that was given no name, and the usual names of the columns."""


def trait(label: str, role: str) -> str:
    return f"the {role}" if label.strip().lower() in _NO_NAME else quote(label.split(" || id:")[0] or label)


def on_strength(t: Methods, advice: Advice, of_ivw: WeakInstrumentRow | None) -> str:
    if (row := advice.strength.test) is None:
        return "How strong the variants are could not be tested."
    if t.s.k == 1:
        figures = f"F {f_figure(row.statistic, 1)}, critical value {f_figure(row.critical_value, 1)}"
        return f"The variant is {'strong' if row.reject_weak else 'not shown to be strong'} ({figures})."
    degree = "strong enough for" if row.reject_weak else "weak, even for"
    figures = f"strength condition {number(row.statistic)}, against {row.critical_value:g}"
    if t.s.m > 1:
        each = [f"{f_figure(own.f_conditional or 0, 1)} for {quote(own.term)}" for own in t.first_stage[:4]]
        passed = [own.term for own in advice.coefficients if advice.verdict_of(own) == "strong"]
        but = f", except for {quote_some(passed, LISTED)}" if passed and not row.reject_weak else ""
        return f"The variants are {degree} debiased IVW (lowest {figures}){but}. The conditional F is {listed(each)}."
    mean = f_figure(t.first_stage[0].f_robust or 0, 1)
    opening = f"The {count(t.s.k, 'variant')} are {degree} debiased IVW (mean F {mean}; {figures})."
    if of_ivw is None:
        return opening
    figures = (
        f"generalized effective F {f_figure(of_ivw.statistic, 1)}, critical value {f_figure(of_ivw.critical_value, 1)}"
    )
    if of_ivw.reject_weak:
        return f"{opening} Plain IVW's bias is under {percent(t.options.tau)} too ({figures})."
    towards = "zero and the confounded association" if t.s.overlap[0, 1] else "zero"
    return f"{opening} Weak variants pull plain IVW towards {towards} ({figures})."


def on_unidentified(t: Methods, advice: Advice) -> str:
    """An exposure that the variants do not move leaves the others' effects without bounds too."""
    every = range(1, t.s.m + 1)
    unbounded = [
        each.term
        for j, each in enumerate(advice.coefficients, 1)
        if t.s.m > 1
        and each.set
        and each.set.shape == "real_line"
        and not are_identified(t.s, [i for i in every if i != j])
    ]
    if not unbounded:
        return ""
    weakest = min(t.first_stage, key=lambda row: row.f_conditional or 0).term
    if not (others := [term for term in unbounded if term != weakest]):
        return ""
    return (
        f"The variants do not identify {quote(weakest)}, and that is why {quote_some(others, LISTED)} cannot be "
        f"bounded either. Drop {quote(weakest)}, or add variants that move it."
    )


def on_a_carrier(t: Methods, advice: Advice) -> str:
    """A variant whose loss would move the estimate out of its set."""
    only = advice.coefficients[0]
    if t.s.m > 1 or only.set is None or (shown := advice.shown(only)) is None or t.omissions is None:
        return ""
    without = t.omissions[1][:, 0]
    moves = np.nan_to_num(without - ivw(t.s).coefficients[0])
    i = int(np.abs(moves).argmax())
    if holds(only.set, shown.estimate + float(moves[i])):
        return ""
    scale = " on the log scale" if t.options.exponentiate else ""
    return f"The result rests on {quote(t.variants.names[i])}: without it plain IVW is {number(without[i])}{scale}."


def on_pleiotropy(t: Methods, p_value: float | None) -> str:
    """`p_value` is that of Cochran's Q, if it rejects."""
    differ = f"The variants' estimates differ beyond chance (Cochran's Q, p {p_in_words(p_value or 0)})."
    if not measures_pleiotropy(t.s):
        assumed = f"With {count(t.s.k, 'variant')} pleiotropy cannot be measured, so the set assumes none."
        return assumed if p_value is None else f"{assumed} {differ} The set is therefore too short."
    if p_value is None:
        return ""
    return (
        f"{differ} The set allows for balanced pleiotropy; for directional pleiotropy see "
        "`TwoSampleMR::mr_egger_regression()`."
    )


def on_neighbours(t: Methods) -> str:
    if not (close := int(np.count_nonzero(linkage.neighbours(t)))):
        return ""
    return f"{close:,} of the variants lie within a megabase of another, so the set holds only if they were clumped."


def on_selection(t: Methods) -> str:
    f = ((t.s.effects[1:] / t.s.errors[1:]) ** 2).max(axis=0)
    opening = "If the variants were chosen"
    if np.quantile(f, 0.1) > _SELECTED:
        opening = "These variants seem to have been chosen for their F. If that was"
    return f"{opening} on the same exposure data, their strength is overstated (the winner's curse)."
