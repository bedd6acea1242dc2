"""Fit the model with other outcomes, by its own estimator and test. Those known in the same rows share a pass."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from weakiv.analysis.catalogue.joint_tests import all_are_zero
from weakiv.analysis.catalogue.rows import estimate_rows, with_its_set
from weakiv.analysis.designs.design import Question
from weakiv.analysis.inputs.characteristics import Characteristic
from weakiv.analysis.inputs.study import from_member
from weakiv.analysis.problem import Problem
from weakiv.analysis.record import Record
from weakiv.core.checks.outcomes import all_zero, independent, with_outcomes
from weakiv.core.estimators import ujive
from weakiv.core.inference.confidence_set import Decision
from weakiv.core.inference.jackknife_ar import jackknife_ar
from weakiv.core.inference.ujive_score import ujive_score
from weakiv.core.reduced_form import ReducedForm, Unavailable
from weakiv.errors import InvalidInput, quote
from weakiv.model.expressions import applied, both
from weakiv.model.terms import Atom, Specification, Term
from weakiv.numerics.linalg import Array
from weakiv.reduce.basis import Basis
from weakiv.reduce.reduction import Geometry
from weakiv.reduce.reduction import reduce as reduce_rows
from weakiv.reduce.sources.in_memory import InMemory
from weakiv.reduce.units.jackknife import Rows
from weakiv.reduce.units.pair import Pair
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import InferenceRow

_MOMENTS = 600
"""In one pass, whose covariance grows with their square."""


class Fitted(NamedTuple):
    estimate: float | None
    row: InferenceRow | None


@dataclass(frozen=True)
class _Group:
    question: Question
    members: list[Characteristic]

    @property
    def c(self) -> Problem[Options]:
        return self.question.problem

    @cached_property
    def _spec(self) -> Specification:
        """The model's, in the rows where these are known. Lags that the data chose stay as they were."""
        own = self.c.held
        spec, is_partial = replace(own.layout.spec, covariance=own.covariance), np.isnan(self.members[0].values).any()
        known = (applied("!", applied("is.na", each.expression)) for each in self.members[: int(is_partial)])
        return replace(spec, filter=reduce(both, known, spec.filter))

    @cached_property
    def source(self) -> InMemory:
        guests = (Term((Atom.of(each.expression),)) for each in self.members)
        roles = replace(self._spec.roles, endogenous=(*self._spec.roles.endogenous, *guests))
        assert self.c.study.table is not None
        return InMemory(self.c.study.table, replace(self._spec, roles=roles, guests=len(self.members)), self.c.budget)

    def _position(self, basis: Basis, i: int) -> int:
        """In the layout. It must hold something beyond the controls and the regressor."""
        j = self.source.layout.guests[i]
        own, x = basis.coordinates(np.array([j, basis.columns.variables[1]]))
        squares = self.source.squares_before_absorbing
        whole = (basis.factors.loadings[j] ** 2).sum() if squares is None else squares[j]
        if not ((own - own @ x / (x @ x) * x) ** 2).sum() > 1e-12 * whole:
            raise Unavailable(
                "not_identified", "the controls and the regressor determine it, so there is nothing to test"
            )
        return j


class _OnTheForm(_Group):
    @cached_property
    def _reduced(self) -> tuple[ReducedForm, Geometry]:
        reduction, geometry = reduce_rows(self.source)
        reduction.form.require_no_lone_unit()
        return reduction.form, geometry

    def _mixing(self, i: int) -> Array:
        basis = self._reduced[1].basis
        own, variables = (
            basis.coordinates(np.array([self._position(basis, i)])),
            basis.coordinates(basis.columns.variables),
        )
        scale = np.linalg.norm(variables, axis=1)
        return np.linalg.lstsq(variables.T / scale, own[0])[0] / scale

    def fit(self, i: int) -> Fitted:
        own = self.c.within(with_outcomes(self._reduced[0], self._mixing(i)[None]), [0])
        estimates, found = estimate_rows(own, self.question.estimator), self.question.choice.inferred(own)
        return Fitted(estimates[0].estimate if estimates else None, found.row if found else None)

    def joint(self, tested: list[int]) -> tuple[Decision, int]:
        form, geometry = self._reduced
        outcomes = independent(form, np.array([self._mixing(i) for i in tested]))
        if not len(outcomes):
            raise Unavailable("singular_covariance", "the instruments determine the characteristics exactly")
        stacked = with_outcomes(form, outcomes)
        if stacked.units is not None and stacked.units.flips is None and stacked.needs_unit_sums(stacked.units):
            stacked = with_outcomes(replace(form, units=geometry.diagnosis.units(with_flips=True)), outcomes)
        return all_are_zero(self.c.within(stacked, [0]))


class _LeavingOut(_Group):
    @cached_property
    def _rows(self) -> Rows:
        study = self.c.study
        assert study.table is not None
        assert study.member is not None
        if self._spec.filter != study.member.spec.filter:
            study = from_member(replace(study.member, spec=self._spec), self.c.budget)
        if study.rows is None:
            raise Unavailable("needs_rows", "the method needs each row's leverage")
        return study.rows

    @cached_property
    def _basis(self) -> Basis:
        return Basis.of(self.source, [])

    @cached_property
    def _scores(self) -> dict[int, tuple[float, Array]]:
        """Of those that were fitted: the t statistic, and its scores."""
        return {}

    def fit(self, i: int) -> Fitted:
        c, positions = self.c, np.array([self._position(self._basis, i), self._basis.columns.variables[1]])
        sums, scores = self._rows.sums_of(Pair.of(self.source, self._basis, positions))
        estimate = (ujive.classic if self.question.estimator == "ujive" else ujive.net)(sums, False)
        test = ujive_score(sums, c.options.alpha, self._rows.form.wald_dof)
        self._scores[i] = test.at(0.0).statistic or 0, scores
        if (method := self.question.choice.name) == "jackknife_ar":
            test = jackknife_ar(sums, c.form.k, c.options.alpha)
        return Fitted(float(estimate.coefficients[0]), with_its_set(c, test, 0.0, method=method, term="").row)

    def joint(self, tested: list[int]) -> tuple[Decision, int]:
        statistics, scores = (np.array(each) for each in zip(*(self._scores[i] for i in tested), strict=True))
        assert self._rows.form.units is not None
        return all_zero(
            statistics, self._rows.covariance(scores), self._rows.form.units.effective, self.c.options.alpha
        )


class OtherOutcomes:
    def __init__(self, question: Question, outcomes: list[Characteristic], record: Record) -> None:
        self._record, self._groups = record, list(self._grouped(question, outcomes))
        found = {each.name: self._fit(group, i) for group in self._groups for i, each in enumerate(group.members)}
        self.fitted = {each.name: found[each.name] for each in outcomes}

    @staticmethod
    def _grouped(question: Question, outcomes: list[Characteristic]) -> Iterator[_OnTheForm | _LeavingOut]:
        alike: dict[bytes, list[Characteristic]] = {}
        for each in outcomes:
            alike.setdefault(np.packbits(np.isnan(each.values)).tobytes(), []).append(each)
        leaves_out = question.estimator.startswith("ujive")
        size = len(outcomes) if leaves_out else max(_MOMENTS // question.problem.form.k - 2, 1)
        for members in alike.values():
            for start in range(0, len(members), size):
                yield (_LeavingOut if leaves_out else _OnTheForm)(question, members[start : start + size])

    def _fit(self, group: _OnTheForm | _LeavingOut, i: int) -> Fitted:
        def fit() -> Fitted:
            try:
                return group.fit(i)
            except InvalidInput as error:
                reason = f"the model cannot be fitted in the rows where it is known ({error.detail.split('. ')[0]})"
                raise Unavailable(error.code, reason) from None

        return self._record.attempt(f"the check of {quote(group.members[i].name)}", fit) or Fitted(None, None)

    def joint(self) -> tuple[Decision, int] | None:
        """That all their coefficients are zero, if they share their rows and their test can be made."""
        group, *others = self._groups
        tested = [i for i, each in enumerate(group.members) if self.fitted[each.name].row]
        if len(self.fitted) == 1 and (row := self.fitted[group.members[0].name].row):
            return Decision(row.statistic, row.p_value, row.reject), 1
        try:
            return None if others or not tested else group.joint(tested)
        except (Unavailable, np.linalg.LinAlgError):
            return None
