"""The first sentence: what can be concluded."""

from weakiv.analysis.advice.rules import Advice, Regime
from weakiv.analysis.catalogue import NAMES
from weakiv.analysis.context import Context
from weakiv.errors import quote
from weakiv.labels import distinct_digits, finite_ends, holds, listed, number, percent, set_in_words, sign_of
from weakiv.schemas.requests import Options
from weakiv.schemas.responses import RecommendedEstimate
from weakiv.schemas.rows import InferenceRow

_LISTED = 3


def _figure(estimate: float, row: InferenceRow | None) -> str:
    return number(estimate, distinct_digits(finite_ends(row)) if row else 3)


def _of_one(row: InferenceRow, found: RecommendedEstimate, outcome: str | None, level: str) -> str:
    effect = f"effect of {quote(row.term)}" + (f" on {quote(outcome)}" if outcome else "")
    if row.shape == "empty":
        return f"The data leave no single value for the {effect} that fits all the instruments at {level}."
    if row.shape == "real_line":
        return f"The data rule out no value for the {effect} at {level}."
    where, sign = set_in_words(row), sign_of(row)
    if row.shape == "unbounded":
        conclusion = (
            f"it is {sign}"
            if sign
            else "its sign is open"
            if holds(row, 0)
            else "it is not zero, but may have either sign"
        )
        return f"The data cannot bound the {effect}: at {level} it may be {where}, so {conclusion}."
    estimate = ""
    if found.estimate is not None and found.estimator is not None:
        estimate = f", with {'an' if found.estimator == 'ivw' else 'a'} {NAMES[found.estimator]} estimate"
        estimate += f" of {_figure(found.estimate, row)}"
        estimate += " if there is no direct effect" * (row.method == "plausibly_exogenous")
    if sign:
        return f"The data show a {sign} {effect}: {where} at {level}{estimate}."
    return f"The data do not settle the sign of the {effect}: it lies {where} at {level}{estimate}."


def _of_several(sets: list[InferenceRow], found: list[RecommendedEstimate], level: str) -> str:
    if len(sets) > _LISTED:
        signs = [sign_of(row) or "of unsettled sign" for row in sets]
        counts = [
            f"{signs.count(each)} {'is' if signs.count(each) == 1 else 'are'} {each}"
            for each in sorted(set(signs))[::-1]
        ]
        return f"The data show that, at {level}, of the {len(sets)} effects {listed(counts)}."

    def clause(row: InferenceRow, own: RecommendedEstimate) -> str:
        if row.shape in ("real_line", "empty"):
            return f"{quote(row.term)} {'fits no value' if row.shape == 'empty' else 'could be anything'}"
        estimate = "" if own.estimate is None else f" (estimate {_figure(own.estimate, row)})"
        return f"{quote(row.term)} is {sign_of(row) or 'of unsettled sign'}, {set_in_words(row)}{estimate}"

    return f"The data show that, at {level}, the effect of {'; that of '.join(map(clause, sets, found))}."


def conclusion(sets: list[InferenceRow], found: list[RecommendedEstimate], outcome: str | None, alpha: float) -> str:
    level = f"{percent(1 - alpha)} confidence"
    return _of_one(sets[0], found[0], outcome, level) if len(sets) == 1 else _of_several(sets, found, level)


def _without_a_set(c: Context[Options], advice: Advice, found: list[RecommendedEstimate]) -> str:
    if advice.regime is Regime.LONE_UNIT:
        assert c.form.units is not None
        kind, name = c.form.units.kind, quote(c.form.units.lone, 120)
        return f"Nothing can be concluded, because an instrument varies in one {kind} alone, {name}."
    why = "this input does not give a confidence set that holds here"
    if c.options.inference is not None:
        why = "`options.inference` left out the confidence set that holds here"
    elif any(note.code == "costly_tests_left_out" for note in c.notes):
        why = "the confidence sets would be slow, and were left out; `options.exhaustive` computes them"
    known = [f"{number(each.estimate)} for {quote(each.term)}" for each in found[:_LISTED] if each.estimate is not None]
    if known:
        return f"The {NAMES[c.target]} estimate is {listed(known)}, but {why}."
    return f"No conclusion about the effect is given, because {why}."


def headline(c: Context[Options], advice: Advice, found: list[RecommendedEstimate]) -> str:
    if not advice.sets:
        return _without_a_set(c, advice, found)
    return conclusion(advice.sets, found, c.study.reduction.outcome, c.options.alpha)
