"""The recommendation for two samples: debiased IVW with its score set, in the words of Mendelian randomisation."""

import numpy as np

from weakiv.analysis.advice.headline import conclusion
from weakiv.analysis.advice.rules import Findings
from weakiv.analysis.advice.verdict import published
from weakiv.analysis.two_sample.tables import Tables
from weakiv.core.two_sample.estimators import ivw
from weakiv.errors import quote, quote_some
from weakiv.labels import f_figure, holds, listed, number, p_in_words, percent
from weakiv.notes import Note, count, info
from weakiv.schemas.responses import Recommendation, RecommendedEstimate, Verdict
from weakiv.schemas.rows import InferenceRow, WeakInstrumentRow

_SELECTED = 25
"""An F about that of genome-wide significance. If nearly all variants pass it, they were probably chosen to."""


def _test_for(t: Tables, found: Findings, estimator: str) -> WeakInstrumentRow | None:
    """With two or three variants the sharp bound can be near zero, where the approximation behind it fails."""
    benchmark = "simplified" if t.s.k < 4 or t.options.benchmark == "simplified" else "mop"
    return published(found.tests, estimator, t.options.tau, benchmark)


def _deciding(t: Tables, found: Findings) -> list[WeakInstrumentRow]:
    """One for each exposure, or none."""
    if t.estimator == "ivw":
        return list(filter(None, [_test_for(t, found, "ivw")]))
    rows = list({row.term: row for row in found.tests if row.estimator == "divw"}.values())
    return rows if len(rows) == t.s.m else []


def _strength(t: Tables, found: Findings, deciding: list[WeakInstrumentRow]) -> str:
    if not deciding:
        return "How strong the variants are could not be tested."
    row, (first, *_) = min(deciding, key=lambda each: each.statistic), found.first_stage
    if t.s.k == 1:
        figures = f"F {f_figure(row.statistic, 1)}, critical value {f_figure(row.critical_value, 1)}"
        return f"The variant is {'strong' if row.reject_weak else 'not shown to be strong'} ({figures})."
    degree = "strong enough for" if row.reject_weak else "weak, even for"
    figures = f"{'lowest ' * (t.s.m > 1)}condition {number(row.statistic)}, against {row.critical_value:g}"
    if t.s.m > 1:
        each = [f"{f_figure(own.f_conditional or 0, 1)} for {quote(own.term)}" for own in found.first_stage[:4]]
        passed = [str(own.term) for own in deciding if own.reject_weak and not row.reject_weak]
        but = f", except for {quote_some(passed, 3)}" * bool(passed)
        return f"The variants are {degree} debiased IVW ({figures}){but}. The conditional F is {listed(each)}."
    figures = f"mean F {f_figure(first.f_robust or 0, 1)}; {figures}"
    opening = f"The {count(t.s.k, 'variant')} are {degree} debiased IVW ({figures})."
    if (own := _test_for(t, found, "ivw")) is None:
        return opening
    figures = f"effective F {f_figure(own.statistic, 1)}, critical value {f_figure(own.critical_value, 1)}"
    if own.reject_weak:
        return f"{opening} Plain IVW's bias is under {percent(t.options.tau)} too ({figures})."
    towards = "zero and the confounded association" if t.s.overlap[0, 1] else "zero"
    return f"{opening} Weak variants pull plain IVW towards {towards} ({figures})."


def _carrier(t: Tables, sets: list[InferenceRow], estimates: list[RecommendedEstimate]) -> str:
    """A variant whose loss would move the estimate out of its set, or change a sign that the set settles."""
    if t.s.m > 1 or not sets or (b := estimates[0].estimate) is None or t.omissions is None:
        return ""
    without = t.omissions[1][:, 0]
    moves = np.nan_to_num(without - ivw(t.s).coefficients[0])
    i = int(np.abs(moves).argmax())
    if holds(sets[0], b + float(moves[i])):
        return ""
    return f"The result rests on {quote(t.variants.names[i])}: without it plain IVW is {number(float(without[i]))}."


def _mark(t: Tables, found: Findings, deciding: list[WeakInstrumentRow], is_heterogeneous: bool) -> None:
    for row in found.inference:
        row.valid = row.method == "divw_score" or not is_heterogeneous
    for estimate in found.estimates:
        tests = [_test_for(t, found, estimate.estimator)] if estimate.estimator != t.estimator else list(deciding)
        estimate.valid = next((each.reject_weak for each in tests if each and each.term in (None, estimate.term)), None)
        estimate.valid = False if is_heterogeneous and estimate.estimator in ("gmmf", "cue") else estimate.valid
    for test in sorted(deciding, key=lambda each: each.statistic)[:1]:
        test.recommended = True


def _verdict(rows: list[WeakInstrumentRow]) -> Verdict:
    return "undetermined" if not rows else "strong" if all(row.reject_weak for row in rows) else "weak"


def recommend(t: Tables, found: Findings) -> Recommendation:
    """It also marks the rows."""
    deciding, q = _deciding(t, found), next((row.p_value for row in found.specification), None)
    is_heterogeneous = q is not None and q < t.options.alpha
    _mark(t, found, deciding, is_heterogeneous)
    sets = [row for row in found.inference if row.method == t.method]
    points = [row for row in found.estimates if row.estimator == t.estimator] or t.estimates_by(t.estimator)
    estimates = []
    for j, term in enumerate(t.terms):
        verdict, own, point = _verdict(deciding[j : j + 1]), sets[j] if sets else None, points[j] if points else None
        if point is not None:
            point.recommended = verdict == "strong" or (own is not None and own.shape == "bounded")
        if own is not None:
            own.recommended = True
        shown = point if point is not None and point.recommended else None
        estimates.append(
            RecommendedEstimate(
                term=term,
                verdict=verdict,
                estimator=shown and shown.estimator,
                estimate=shown and shown.estimate,
                intervals=own and own.intervals,
            )
        )
    first = "No conclusion about the effect is given, because the set that holds here was not computed."
    first = conclusion(sets, estimates, t.variants.outcome, t.options.alpha) if sets else first
    pleiotropy = (
        f"The variants' estimates differ beyond chance (Cochran's Q, p {p_in_words(q or 0)}). The set allows for "
        "pleiotropy that is balanced, and not for any that is directional."
    )
    sentences = first, _strength(t, found, deciding), _carrier(t, sets, estimates), pleiotropy * is_heterogeneous
    return Recommendation(
        verdict=_verdict(deciding),
        estimator=t.estimator if _verdict(deciding) == "strong" else None,
        inference=t.method if sets else None,
        summary=" ".join(filter(None, (*sentences, _selection(t)))),
        headline=first,
        estimates=estimates,
        max_relative_bias=deciding[0].max_relative_bias if deciding else None,
    )


def _selection(t: Tables) -> str:
    f = ((t.s.effects[1:] / t.s.errors[1:]) ** 2).max(axis=0)
    opening = (
        "These variants seem to have been chosen for their F. If that was"
        if np.quantile(f, 0.1) > _SELECTED
        else "If the variants were chosen"
    )
    return f"{opening} on the same exposure data, their strength is overstated (the winner's curse)."


def cautions(t: Tables) -> list[Note]:
    notes = []
    if t.s.k == t.s.m:
        notes.append(
            info("no_surplus_variant", "With no more variants than exposures, pleiotropy cannot be allowed for.")
        )
    if t.s.k > 1 and t.s.linkage.shape[-1] == 1:
        message = "The variants are taken as independent, as after clumping. If they are not, give `correlation`."
        notes.append(info("variants_independent", message))
    if not t.s.overlap[0, 1:].any():
        message = "The samples are taken not to overlap. If they do, give `overlap_correlation`."
        notes.append(info("samples_separate", message))
    return notes
