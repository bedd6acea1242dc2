"""A shift-share instrument, whose independent units are the sectors (Adão, Kolesár and Morales 2019)."""

from dataclasses import replace

from weakiv.analysis.catalogue.inference import TESTS
from weakiv.analysis.catalogue.rows import Choice
from weakiv.analysis.designs.one_sample import in_catalogue_order
from weakiv.analysis.designs.ordinary import Ordinary
from weakiv.analysis.problem import Problem
from weakiv.analysis.results.tables import Comparisons, Tables
from weakiv.labels import finite
from weakiv.reduce.units.sectors import SectorDiagnosis
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import ShareRow


def applies(c: Problem[Options]) -> bool:
    return c.study.covariance is not None and c.study.covariance.type == "shift_share"


class ShiftShare(Ordinary):
    def careful_choices(self, estimator: str) -> list[Choice]:
        """Sectors have no exact leverage. CR2 on an approximate one gives far longer sets than their sign flips do."""
        if self.form.k > 1:
            return super().careful_choices(estimator)
        return [Choice("wild_ar")] if self.problem.has_flips else self.published_choices()

    def published_choices(self) -> list[Choice]:
        return [Choice("akm0"), Choice("ar")]

    def comparisons(self) -> Comparisons:
        usual = super().comparisons()
        return replace(usual, sets=in_catalogue_order(TESTS, [*usual.sets, "akm0"]))

    def _shares(self) -> list[ShareRow]:
        if self.problem.is_brief or not isinstance(diagnosis := self.problem.study.diagnosis, SectorDiagnosis):
            return []
        return [
            ShareRow(name=name, rotemberg_weight=finite(weight), estimate=finite(estimate), f=finite(f))
            for name, weight, estimate, f in diagnosis.shares()
        ]

    def tables(self) -> Tables:
        return replace(super().tables(), shares=self._shares())
