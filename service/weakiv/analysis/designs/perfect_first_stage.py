"""Instruments that fit every regressor exactly, as under perfect compliance. 2SLS is OLS, and F is infinite."""

from dataclasses import replace

from weakiv.analysis.advice.value import Advice, Coefficient, Strength
from weakiv.analysis.catalogue.cases import each_or_the_one
from weakiv.analysis.catalogue.rows import Choice, estimate_rows
from weakiv.analysis.designs.design import Question
from weakiv.analysis.designs.one_sample import FOR_SMALL_SAMPLES, OneSample
from weakiv.analysis.problem import Problem
from weakiv.analysis.results.tables import Comparisons, Tables
from weakiv.core.reduced_form import FITS_EXACTLY, Unavailable
from weakiv.errors import quote_some
from weakiv.notes import Note, warning
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import FirstStageRow

_UNSERVED = ("direct_effect", "control_sets", "balance", "compliers", "sensitivity", "first_stage_sign")


def applies(c: Problem[Options]) -> bool:
    return c.form.has_perfect_first_stage


class PerfectFirstStage(OneSample):
    def decide_carefully(self) -> Advice:
        c = self.problem
        estimates = {row.term: row for row in estimate_rows(c, "tsls")}
        choices = [Choice("ols_wald", case) for case in each_or_the_one(c)]
        coefficients = tuple(
            Coefficient(term, estimates.get(term), choice.inferred(c))
            for term, choice in zip(c.terms, choices, strict=True)
        )
        noises = tuple(noise for choice in choices if (noise := choice.noise(c)))
        return Advice(Strength(is_perfect=True), "tsls", "ols_wald", coefficients, noises)

    def decide_as_published(self) -> Advice:
        return self.careful

    def question(self) -> Question:
        raise Unavailable(*FITS_EXACTLY)

    def unserved(self) -> dict[str, Unavailable]:
        return super().unserved() | dict.fromkeys(_UNSERVED, Unavailable(*FITS_EXACTLY))

    def comparisons(self) -> Comparisons:
        usual = self.usual_comparisons([])
        return replace(usual, estimators=["ols", "tsls"], tests=[], sets=[], sound=FOR_SMALL_SAMPLES | {"ols_wald"})

    def first_stage(self) -> list[FirstStageRow]:
        infinite = dict.fromkeys(("f", "f_robust", "f_effective", "f_conditional"))
        return [FirstStageRow(term=term, partial_r2=1.0, p_value=0.0, **infinite) for term in self.problem.terms]

    def tables(self) -> Tables:
        tables = super().tables()
        return replace(tables, influence=[row.model_copy(update={"f_effective": None}) for row in tables.influence])

    def sentences(self) -> list[str]:
        return [f"The first stage is perfect, so {self.subject} strong and 2SLS is OLS."]

    def remark_if_procedures_agree(self) -> str:
        return ""

    def cautions(self, tables: Tables) -> list[Note]:
        message = (
            f"The instruments and controls fit {quote_some(self.problem.terms)} exactly, so 2SLS is OLS and F is "
            "infinite. That is right under perfect compliance. Otherwise an instrument repeats a regressor: remove it."
        )
        return [warning("perfect_first_stage", message)]
