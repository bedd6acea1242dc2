"""Whatever the caller sent, reduced: the starting point of an analysis, a simulation or a document."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from pydantic import ValidationError

from weakiv.analysis.inputs import documents, reported
from weakiv.analysis.inputs.covariance import resolved
from weakiv.analysis.inputs.specification import Member, specify
from weakiv.core.estimators.gmm import tsls
from weakiv.core.leave_out import LeaveOut, are_many
from weakiv.core.reduced_form import Estimate, Unavailable
from weakiv.errors import InvalidInput
from weakiv.limits import Budget
from weakiv.numerics.linalg import Array
from weakiv.reduce.reduction import Reduction, reduce
from weakiv.reduce.sources.in_memory import InMemory
from weakiv.reduce.sources.source import Source
from weakiv.reduce.supplement import Equations
from weakiv.reduce.units.diagnosis import Diagnosis
from weakiv.reduce.units.jackknife import Rows
from weakiv.schemas.model import Covariance, Model
from weakiv.schemas.requests import Inputs
from weakiv.schemas.statistics import StatisticsDocument, Supplement
from weakiv.tables.columns import table_of
from weakiv.tables.table import Table

_CHEAP_CONTROLS, _CHEAP_TESTS = 5.5e7, 3e8


@dataclass(frozen=True)
class Study:
    reduction: Reduction
    covariance: Covariance | None
    rows: Rows | None = None
    is_reported: bool = False
    diagnosis: Diagnosis | None = None
    member: Member | None = None
    equations: Equations | None = None
    groups: Sequence[Callable[[], "Study"]] = ()
    """Where samples are stacked, as in `x:C(g) ~ z:C(g)`: the study of each regressor's own rows."""

    def has_many_instruments(self, heterogeneous: bool = False) -> bool:
        """Whether the design calls for the leave-out methods, and the input serves them."""
        form, units, covariance = self.reduction.form, self.reduction.form.units, self.covariance or Covariance()
        if units is None or units.lone or form.m > 1 or not (self.rows or self.reduction.leave_out):
            return False
        is_independent = units.kind in ("row", "cluster") and len(covariance.by or ()) < 2
        return is_independent and are_many(form.k, form.n, units.effective, form.is_small_sample or heterogeneous)

    def _pass_cost(self, controls: int) -> float:
        """Under iid errors the supplement takes no pass."""
        form = self.reduction.form
        size = form.k + 2 * form.m + controls * (form.m + 2)
        return (size if form.sampling.iid else form.n) * (size + 30) ** 2

    def _affords_tests(self, patience: float) -> bool:
        return self._pass_cost(0) < max(patience * _CHEAP_CONTROLS, _CHEAP_TESTS)

    def affords_controls(self, patience: float) -> bool:
        """Where they are cheap, or add little to the pass that the tests take anyway."""
        if self.equations is None:
            return True
        cost = self._pass_cost(self.equations.controls)
        return cost < patience * _CHEAP_CONTROLS or (self._affords_tests(patience) and cost < 1.1 * self._pass_cost(0))

    def supplement(self, estimates: dict[str, Estimate] | None, patience: float) -> Supplement | None:
        """As much of it as adds about a tenth to the time, or a multiple of that."""
        if self.equations is None:
            return self.reduction.supplement
        if self.affords_controls(patience):
            return self.equations.supplement(estimates)
        return self.equations.supplement(None) if self._affords_tests(patience) else None

    @cached_property
    def dependent_sigma(self) -> Array | None:
        return self.reduction.dependent_sigma if self.equations is None else self.equations.dependent_sigma()

    @property
    def leave_out(self) -> LeaveOut:
        if self.rows is not None:
            return self.rows.leave_out
        if self.reduction.leave_out is None:
            raise Unavailable("needs_rows", "the method needs each row's leverage, so the data themselves")
        return self.reduction.leave_out

    @property
    def whole_leave_out(self) -> LeaveOut:
        return self.leave_out if self.rows is None else self.rows.whole_leave_out

    def document(self) -> StatisticsDocument:
        reduction = self.reduction
        if self.has_many_instruments(heterogeneous=True):
            with np.errstate(all="ignore"), suppress(Unavailable):
                reduction = replace(reduction, leave_out=self.whole_leave_out)
        with np.errstate(all="ignore"), suppress(Unavailable, ValidationError):
            reduction = replace(reduction, supplement=self.supplement({"tsls": tsls(reduction.form)}, patience=6))
        if reduction.form.m > 1 or reduction.supplement:  # with one regressor it seldom repays a long pass
            reduction = replace(reduction, dependent_sigma=self.dependent_sigma)
        return StatisticsDocument(statistics=documents.write(reduction, self.covariance))


def from_source(source: Source, member: Member) -> Study:
    with np.errstate(all="ignore"):
        reduction, geometry = reduce(source)
    rows = (
        Rows(source, geometry, reduction.form)
        if isinstance(source, InMemory) and not source.covariance.shares
        else None
    )
    reduction = replace(reduction, notes=member.notes + reduction.notes, model=member.model)
    return Study(
        reduction,
        resolved(source.covariance),
        rows,
        diagnosis=geometry.diagnosis,
        member=member,
        equations=Equations(source, geometry, reduction.form),
    )


def from_member(table: Table, member: Member, budget: Budget) -> Study:
    with np.errstate(all="ignore"):  # overflow is looked for, and refused by name
        budget.admit_table(table.stated_rows or 0, len(member.spec.columns))
        whole = from_source(source := InMemory(table, member.spec, budget), member)
    parts = [replace(member, spec=replace(member.spec, stack=each)) for each in source.layout.stacked_groups()]
    return replace(whole, groups=[partial(from_member, table, each, budget) for each in parts]) if parts else whole


def from_table(table: Table, model: Model | None, covariance: Covariance | None, budget: Budget) -> Study:
    return from_member(table, specify(model, covariance, table, budget), budget)


def from_request(request: Inputs, budget: Budget, shared: Table | None = None) -> Study:
    """`shared` is the table of a batch or of a call in process, for a request with no input of its own."""
    given = [name for name in ("data", "statistics", "reported") if getattr(request, name) is not None]
    if len(given) > 1 or (not given and shared is None):
        detail = f"Give exactly one of `data`, `statistics` and `reported`; this has {' and '.join(given) or 'none'}."
        raise InvalidInput(
            "conflicting_fields" if given else "missing_field", detail, f"/{given[-1] if given else 'data'}"
        )
    if request.statistics is None and request.reported is None:
        table = shared if request.data is None and shared is not None else table_of(request.data, budget)
        return from_table(table, request.model, request.covariance, budget)
    for name in ("model", "covariance") if request.reported else ("model",):
        if getattr(request, name) is not None:
            raise InvalidInput(
                "conflicting_fields", f"`{name}` applies to data, not to `{given[0]}`. Remove it.", f"/{name}"
            )
    if request.reported is not None:
        return Study(reported.read(request.reported), None, is_reported=True)
    assert request.statistics is not None
    with np.errstate(all="ignore"):
        return Study(*documents.read(request.statistics, request.covariance, budget))
