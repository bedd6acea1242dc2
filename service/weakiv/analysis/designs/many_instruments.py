"""Many instruments, as with judges. 2SLS leans towards OLS, so each unit is left out of its own first stage."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from weakiv.analysis.advice import signs, strength
from weakiv.analysis.advice.strength import Trial
from weakiv.analysis.catalogue.estimators import sound_ujive
from weakiv.analysis.catalogue.inference import TESTS
from weakiv.analysis.catalogue.rows import Choice
from weakiv.analysis.catalogue.strength import STRENGTH_TESTS, strength_rows
from weakiv.analysis.designs.one_sample import in_catalogue_order
from weakiv.analysis.designs.ordinary import Ordinary
from weakiv.analysis.problem import Problem
from weakiv.analysis.results.tables import Comparisons, Tables
from weakiv.core.leave_out import are_many
from weakiv.notes import Note, info
from weakiv.schemas.requests import Options

_COSTLY = 200
"""Instruments, past which the searches over k x k matrices take most of the time. They decide nothing here."""


def applies(c: Problem[Options]) -> bool:
    form = c.form
    return c.study.serves_ujive and form.units is not None and are_many(form.k, form.n, form.units.effective)


class ManyInstruments(Ordinary):
    def __init__(self, problem: Problem[Options]) -> None:
        if problem.form.k > _COSTLY and not problem.options.exhaustive:
            problem = Problem(problem.study, problem.options, problem.budget, is_spare=True)
            message = (
                f"With {problem.form.k:,} instruments the AR and CLR sets, J at CUE, the sharp bias bounds and each "
                "instrument's coefficients are slow, and play no part in the advice, so they were left out. "
                "`options.exhaustive` adds them."
            )
            problem.notes.append(info("costly_tests_left_out", message))
        super().__init__(problem)

    def usual_estimator(self) -> str:
        return sound_ujive(self.problem)

    def careful_trials(self) -> list[Trial]:
        return [partial(strength.ujive_test, self.problem)]

    def published_trials(self) -> list[Trial]:
        return [lambda: next(iter(strength_rows(self.problem, "mikusheva_sun")), None)]

    def careful_choices(self, estimator: str) -> list[Choice]:
        return [Choice("ujive_score"), Choice("jackknife_ar")]

    def published_choices(self) -> list[Choice]:
        return [Choice("jackknife_ar")]

    def choice_on_the_moments(self, estimator: str) -> Choice:
        return Choice("conditional_score")

    def comparisons(self) -> Comparisons:
        usual = super().comparisons()
        sound = {"ujive_score", "jackknife_ar", "mikusheva_sun", "plausibly_exogenous"}
        if self.careful.strength.passed:
            sound.add("ujive_wald")
        tests = [name for name in usual.tests if name != "nagar_bias_small_sample"]
        sets = [name for name in usual.sets if name != "wild_ar"]
        return replace(
            usual,
            tests=in_catalogue_order(STRENGTH_TESTS, [*tests, "mikusheva_sun"]),
            sets=in_catalogue_order(TESTS, [*sets, "jackknife_ar", "ujive_wald"]),
            objection="too many instruments",
            sound=frozenset(sound),
        )

    def why_procedures_differ(self) -> str:
        if self.careful.verdict != self.published.verdict:
            return "it needs more instruments and units than there are"
        return "it assumes that every instrument has the same effect"

    def remark_if_procedures_agree(self) -> str:
        return ""

    def sentences(self) -> list[str]:
        return [*super().sentences(), f"With {self.form.k:,} instruments, 2SLS would lean towards OLS."]

    def on_strength(self, tables: Tables) -> Iterator[Note]:
        return iter(())

    def on_validity(self, tables: Tables) -> Iterator[Note]:
        if signs.disagreement(self.problem) is None and all(row.shape != "empty" for row in tables.inference):
            return
        message = (
            "No one coefficient fits every instrument, so sets that assume one can be empty. Effects that differ "
            "between people do that to valid instruments, and the UJIVE score set allows for them."
        )
        if not self.options.heterogeneous_effects:
            message += " Set `options.heterogeneous_effects` for a standard error that does too."
        yield info("effects_may_differ", message)
