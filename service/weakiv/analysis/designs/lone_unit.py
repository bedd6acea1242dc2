"""An instrument that one unit alone carries. The first stage fits it exactly, so its noise cannot be measured."""

from dataclasses import replace

from weakiv.analysis.advice.value import Advice, Coefficient, Strength
from weakiv.analysis.designs.design import Question
from weakiv.analysis.designs.one_sample import OneSample
from weakiv.analysis.problem import Problem
from weakiv.analysis.results.tables import Comparisons, Tables
from weakiv.core.reduced_form import Unavailable
from weakiv.core.units import Units
from weakiv.errors import quote
from weakiv.notes import Note, warning
from weakiv.schemas.requests import Options

_CURES = {
    "row": "Drop that row or merge its level with another, or use an instrument that moves many rows.",
    "cluster": "Drop that cluster or merge its level with another. If the instruments are dummies for the clusters, as "
    "judges are for cases clustered by judge, cluster by what was assigned, such as the case.",
}
_NO_RESIDUAL = Unavailable("leverage_one", "one unit is fitted exactly, and has no residual")


def applies(c: Problem[Options]) -> bool:
    return c.form.units is not None and c.form.units.lone is not None


class LoneUnit(OneSample):
    """No published test is defined here either."""

    @property
    def _units(self) -> Units:
        assert self.form.units is not None
        return self.form.units

    def decide_carefully(self) -> Advice:
        return Advice(Strength(), "tsls", None, tuple(Coefficient(term, None, None) for term in self.problem.terms))

    def decide_as_published(self) -> Advice:
        return self.careful

    def question(self) -> Question:
        raise Unavailable(_NO_RESIDUAL.code, str(_NO_RESIDUAL))

    def unserved(self) -> dict[str, Unavailable]:
        return super().unserved() | {"direct_effect": _NO_RESIDUAL}

    def comparisons(self) -> Comparisons:
        return replace(self.usual_comparisons([]), objection="one unit carries an instrument", sound=frozenset())

    def headline(self) -> str:
        kind, name = self._units.kind, quote(self._units.lone, 120)
        return f"Nothing can be concluded, because an instrument varies in one {kind} alone, {name}."

    def sentences(self) -> list[str]:
        return ["Its noise cannot be measured, so no F statistic, standard error or confidence set here holds."]

    def cautions(self, tables: Tables) -> list[Note]:
        kind, name = self._units.kind, quote(self._units.lone, 120)
        cure = _CURES.get(kind, f"Use an instrument that varies in more than one {kind}.")
        message = f"The first stage fits {name} exactly, as no other {kind} shares its instrument. {cure}"
        return [warning("leverage_one", message)]
