"""The first sentence: what can be concluded. Nothing here can show that an instrument is valid, so it says "if"."""

import math
from dataclasses import dataclass

from weakiv.analysis.advice.value import Advice, Coefficient
from weakiv.analysis.catalogue import NAMES
from weakiv.errors import quote
from weakiv.labels import (
    as_ratios,
    distinct_digits,
    finite_ends,
    holds,
    listed,
    number,
    percent,
    set_in_words,
    sign_of,
)
from weakiv.schemas.rows import InferenceRow

LISTED = 3
"""The most coefficients that a sentence goes through one by one."""


@dataclass(frozen=True)
class Voice:
    """How a design speaks of its parts."""

    condition: str
    """Such as "If the instrument is valid"."""
    outcome: str | None
    alpha: float
    treatment: str | None = None
    """In place of the one regressor's name."""
    in_odds_ratios: bool = False

    @property
    def level(self) -> str:
        return f"{percent(1 - self.alpha)} confidence"

    def scaled(self, row: InferenceRow) -> InferenceRow:
        return row.model_copy(update={"intervals": as_ratios(row.intervals)}) if self.in_odds_ratios else row

    def figure(self, estimate: float, row: InferenceRow | None) -> str:
        digits = distinct_digits(finite_ends(self.scaled(row))) if row else 3
        return number(math.exp(min(estimate, 700)) if self.in_odds_ratios else estimate, digits)


def _estimate_in_words(advice: Advice, only: Coefficient, voice: Voice) -> str:
    if (shown := advice.shown(only)) is None:
        return ""
    article = "an" if shown.estimator == "ivw" else "a"
    words = f", with {article} {NAMES[shown.estimator]} estimate of {voice.figure(shown.estimate, only.set)}"
    return f"{words} if there is no direct effect" if advice.inference == "plausibly_exogenous" else words


def _of_one(advice: Advice, voice: Voice) -> str:
    (only,), (row,) = advice.coefficients, advice.sets
    effect = f"effect of {voice.treatment or quote(row.term)}" + (f" on {voice.outcome}" if voice.outcome else "")
    if row.shape == "empty":
        return f"No single value for the {effect} fits all the instruments at {voice.level}."
    if row.shape == "real_line":
        return f"The data rule out no value for the {effect} at {voice.level}."
    where, sign = set_in_words(voice.scaled(row)), sign_of(row)
    if row.shape == "unbounded":
        conclusion = "its sign is open" if holds(row, 0) else "it is not zero, but may have either sign"
        conclusion = f"it is {sign}" if sign else conclusion
        subject = "its odds ratio" if voice.in_odds_ratios else "it"
        return (
            f"{voice.condition}, the data cannot bound the {effect}: at {voice.level} {subject} may be {where}, "
            f"so {conclusion}."
        )
    where = f"an odds ratio {where}" if voice.in_odds_ratios else where
    finding = f"the {effect} is {sign}" if sign else f"the sign of the {effect} is not settled"
    return f"{voice.condition}, {finding}: {where} at {voice.level}{_estimate_in_words(advice, only, voice)}."


def _of_several(advice: Advice, voice: Voice) -> str:
    opening = f"{voice.condition}, then at {voice.level}"
    if len(advice.sets) > LISTED:
        signs = [sign_of(row) or "of unsettled sign" for row in advice.sets]
        counts = [
            f"{signs.count(each)} {'is' if signs.count(each) == 1 else 'are'} {each}"
            for each in sorted(set(signs), reverse=True)
        ]
        return f"{opening}, of the {len(signs)} effects {listed(counts)}."

    def clause(own: Coefficient, row: InferenceRow) -> str:
        if row.shape in ("real_line", "empty"):
            return f"{quote(row.term)} {'fits no value' if row.shape == 'empty' else 'could be anything'}"
        shown, where = advice.shown(own), set_in_words(voice.scaled(row))
        where = f"with an odds ratio {where}" if voice.in_odds_ratios else where
        estimate = "" if shown is None else f" (estimate {voice.figure(shown.estimate, row)})"
        return f"{quote(row.term)} is {sign_of(row) or 'of unsettled sign'}, {where}{estimate}"

    return f"{opening} the effect of {'; that of '.join(map(clause, advice.coefficients, advice.sets))}."


def _without_a_set(advice: Advice, voice: Voice) -> str:
    why = "this input does not give a confidence set that holds here"
    shown = [row for row in map(advice.shown, advice.coefficients[:LISTED]) if row is not None]
    if not shown:
        return f"No conclusion about the effect is given, because {why}."
    known = [f"{voice.figure(row.estimate, None)} for {quote(row.term)}" for row in shown]
    return f"The {NAMES[advice.estimator]} estimate is {listed(known)}, but {why}."


def headline(advice: Advice, voice: Voice) -> str:
    if not advice.sets:
        return _without_a_set(advice, voice)
    return _of_one(advice, voice) if len(advice.sets) == 1 else _of_several(advice, voice)
