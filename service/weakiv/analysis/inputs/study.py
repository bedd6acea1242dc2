"""Whatever the caller sent, reduced: the starting point of an analysis, a simulation or a document."""

from dataclasses import dataclass, replace

import numpy as np

from weakiv.analysis.inputs import documents, reported
from weakiv.analysis.inputs.specification import resolved, specify
from weakiv.errors import InvalidInput
from weakiv.limits import Budget
from weakiv.notes import Note
from weakiv.reduce.reduction import Reduction, reduce
from weakiv.reduce.sources.in_memory import InMemory
from weakiv.reduce.sources.source import Source
from weakiv.reduce.units.jackknife import Rows
from weakiv.schemas.model import Covariance, Model
from weakiv.schemas.requests import Inputs
from weakiv.schemas.statistics import StatisticsDocument
from weakiv.tables.columns import table_of
from weakiv.tables.table import Table


@dataclass(frozen=True)
class Study:
    reduction: Reduction
    covariance: Covariance | None
    rows: Rows | None = None
    is_reported: bool = False

    def document(self) -> StatisticsDocument:
        return StatisticsDocument(statistics=documents.write(self.reduction, self.covariance))


def from_source(source: Source, notes: list[Note]) -> Study:
    with np.errstate(all="ignore"):
        reduction, geometry = reduce(source)
    rows = Rows(source, geometry, reduction.form) if isinstance(source, InMemory) else None
    return Study(replace(reduction, notes=notes + reduction.notes), resolved(source.layout.spec.covariance), rows)


def from_table(table: Table, model: Model | None, covariance: Covariance | None, budget: Budget) -> Study:
    notes: list[Note] = []
    with np.errstate(all="ignore"):  # overflow is looked for, and refused by name
        return from_source(InMemory(table, specify(model, covariance, table, notes, budget), budget), notes)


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
