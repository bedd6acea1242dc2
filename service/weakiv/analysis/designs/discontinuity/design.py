"""The advice is about the bias-corrected jumps. The tables show the conventional fit beside it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from weakiv.analysis.advice import cautions, wording
from weakiv.analysis.advice.value import Advice, Coefficient, Strength
from weakiv.analysis.catalogue.rows import Inferred, estimate_rows
from weakiv.analysis.catalogue.statistics import SPECIFICATION
from weakiv.analysis.designs.design import Question
from weakiv.analysis.designs.discontinuity import correction
from weakiv.analysis.designs.discontinuity.bins import bin_rows
from weakiv.analysis.designs.one_regressor import for_one_regressor
from weakiv.analysis.designs.one_sample import OneSample
from weakiv.analysis.designs.ordinary import Ordinary
from weakiv.analysis.results.tables import Comparisons, Tables
from weakiv.core.reduced_form import Unavailable
from weakiv.labels import holds
from weakiv.notes import Note, info, warning
from weakiv.schemas.rows import EstimateRow

_CORRECTED = "tsls_corrected"
_KEPT = ("beta0", "direct_effect", "influence", "pre_periods")
"""The options that bear on the advice, beyond those that every problem keeps."""


class Discontinuity(OneSample):
    @cached_property
    def _conventional(self) -> Ordinary:
        return for_one_regressor(self.problem)

    @cached_property
    def _corrected(self) -> Ordinary | None:
        c, kept = self.problem, {name: getattr(self.options, name) for name in _KEPT}

        def build() -> Ordinary:
            return for_one_regressor(c.beside(correction.corrected(c.study, c.budget), advice="careful", **kept))

        return c.attempt("the bias-corrected jumps", build)

    @cached_property
    def _corrected_estimates(self) -> list[EstimateRow]:
        rows = estimate_rows(self._corrected.problem, "tsls") if self._corrected else []
        return [row.model_copy(update={"estimator": _CORRECTED}) for row in rows]

    @cached_property
    def _without_direct_effects(self) -> list[Inferred]:
        if self._corrected is None:
            return []
        found = self._corrected.careful_choices("tsls")[0].inferred(self._corrected.problem)
        return [] if found is None else [replace(found, row=found.row.model_copy(update={"method": "bias_corrected"}))]

    def decide_carefully(self) -> Advice:
        """As in rdrobust the estimate is the conventional one, unless smoothing bias puts that outside the set."""
        term = self.problem.terms[0]
        if self._corrected is None or not self._without_direct_effects:
            return Advice(Strength(), "tsls", None, (Coefficient(term, None, None),))
        own, (plain,) = self._corrected.careful, self._without_direct_effects
        labels = {"method": "graded", "benchmark": "graded", "estimator": _CORRECTED}
        strength = replace(own.strength, tried=tuple(row.model_copy(update=labels) for row in own.strength.tried))
        conventional = [row for row in estimate_rows(self.problem, "tsls") if holds(plain.row, row.estimate)]
        estimate = next(iter(conventional or self._corrected_estimates), None)
        inferred = own.coefficients[0].inferred if self.options.direct_effect else plain
        estimator, method = estimate.estimator if estimate else "tsls", inferred.row.method if inferred else None
        return Advice(strength, estimator, method, (Coefficient(term, estimate, inferred),), own.noises)

    def decide_as_published(self) -> Advice:
        """Feir, Lemieux and Marmer's (2016): the F and the AR set of the conventional fit."""
        return self._conventional.published

    @property
    def _deciding(self) -> Ordinary | None:
        return self._corrected if self.advice is self.careful else self._conventional

    def question(self) -> Question:
        if self._deciding is None:
            raise Unavailable("too_few_rows", "the bias-corrected jumps could not be estimated")
        return self._deciding.question()

    def unserved(self) -> dict[str, Unavailable]:
        reason = "a discontinuity's controls only sharpen the fit at the cutoff, and have no corrected set"
        return super().unserved() | {"control_sets": Unavailable("option_not_served", reason)}

    def comparisons(self) -> Comparisons:
        usual = self.usual_comparisons(list(self.careful.strength.tried))
        own_sets = {"bias_corrected": self._without_direct_effects.copy}
        if self.options.direct_effect and (inferred := self.advice.coefficients[0].inferred):
            own_sets["plausibly_exogenous"] = [inferred].copy
        return replace(
            usual,
            estimators=[*usual.estimators, _CORRECTED],
            sets=[*usual.sets, "bias_corrected"],
            own_estimates={_CORRECTED: self._corrected_estimates.copy},
            own_sets=own_sets,
            objection="ignores smoothing bias",
            sound=frozenset(("bias_corrected", "plausibly_exogenous", *SPECIFICATION)),
        )

    def tables(self) -> Tables:
        return replace(super().tables(), points=bin_rows(self.problem))

    @property
    def condition(self) -> str:
        return "If nothing but the treatment changes at the cutoff"

    def sentences(self) -> list[str]:
        if self._deciding is None:
            return [wording.on_strength(self.problem, self.advice.strength, "the jump in treatment is")]
        jump = (
            "the jump in treatment is" if self._deciding is self._conventional else "the corrected jump in treatment is"
        )
        return self._deciding.sentences_on(self._deciding.advice, jump)

    def why_procedures_differ(self) -> str:
        return "it uses the conventional jumps, which ignore smoothing bias"

    def remark_if_procedures_agree(self) -> str:
        if self.advice is not self.careful or not self.advice.sets:
            return ""
        return "The verdict and the set allow for smoothing bias, by a polynomial of one more order."

    def on_strength(self, tables: Tables) -> Iterator[Note]:
        if self._deciding is not None:
            yield from cautions.on_a_carrier(self._deciding.problem, self._deciding.advice)
        if self.advice is self.careful and correction.takes_robust_errors(self.problem.study):
            message = (
                "Kernel weights make iid errors uneven, so the verdict and the recommended set use robust errors. The "
                "other rows use iid errors, as asked, and are too short."
            )
            yield info("kernel_weights", message)
        if self.advice.estimator == _CORRECTED:
            message = "Smoothing bias puts the conventional estimate outside the corrected set. Narrow the bandwidth."
            yield warning("smoothing_bias", message)
