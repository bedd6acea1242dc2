"""Many analyses of one table. They share its columns, its lags, its absorbed effects and the budget."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from weakiv.analysis.analyze import analyze
from weakiv.analysis.designs.two_sample.layout import layouts
from weakiv.analysis.designs.two_sample.variants import Variants, read
from weakiv.analysis.inputs import study
from weakiv.analysis.inputs.characteristics import columns_of_checks
from weakiv.analysis.inputs.discontinuity import by_bandwidth
from weakiv.analysis.inputs.roles import horizon_of
from weakiv.analysis.inputs.specification import Family, lines_of, naming
from weakiv.errors import WeakIVError
from weakiv.limits import Budget
from weakiv.model.dialects.line import Line
from weakiv.model.terms import Term
from weakiv.reduce.design.sample import complete_rows
from weakiv.schemas.requests import BatchItem, BatchRequest, Options
from weakiv.schemas.responses import BatchFailure, BatchResult
from weakiv.schemas.validation import parse_python, problem
from weakiv.tables.columns import table_of
from weakiv.tables.table import Table

_BYTES_PER_ROW = 1500
"""Of a result's table, as an object and then as JSON."""


class _Planned(NamedTuple):
    labels: dict[str, Any]
    subject: Callable[[], study.Study | Variants] | WeakIVError
    options: Options = Options()
    read: Callable[[], object] | None = None
    """Reads its columns and no more. What a shared table notes as it is read shows in every later result."""


class Share(NamedTuple):
    """Of a batch that several processes work on: the analyses from `first` on, `step` apart."""

    first: int = 0
    step: int = 1


def _of_member(family: Family, outcome: Term, group: str | None, table: Table, budget: Budget) -> study.Study:
    table.memo = table.memo or {}
    return study.from_member(family.member(outcome, group), budget)


def _read(family: Family, outcome: Term, options: Options) -> None:
    member = family.member(outcome)
    with np.errstate(all="ignore"):
        complete_rows(member.table, member.spec)
    for name, as_numbers in columns_of_checks(options, member.table).items():
        member.table.load([name])
        (member.table.numbers if as_numbers else member.table.factor)(name)


def _plan(raw: object, shared: Table | None, budget: Budget, columns: dict[str, bool]) -> Iterator[_Planned]:
    name = raw.get("id") if isinstance(raw, dict) and isinstance(raw.get("id"), str | int) else None
    try:
        item = parse_python(BatchItem, raw)
        table = shared if item.data is None else table_of(item.data, budget)
        if item.data is not None and table is not None:
            table.declared = item.categories or {}
        if item.statistics or item.reported or table is None:
            yield _Planned({"id": item.id}, partial(study.from_request, item, budget), item.options)
            return
        if item.model is not None and item.model.two_sample is not None:
            for each in layouts(item.model, item.covariance, table, budget):
                labels = {
                    "id": item.id,
                    "outcome": each.labels[0],
                    "group": None if each.rows is None else each.labels[1],
                }
                variants = partial(read, each, table, budget)
                yield _Planned(labels, variants, item.options, variants)
            return
        lines = lines_of(item.model, item.covariance, table, budget)
    except WeakIVError as error:
        if error.code == "max_batch":
            raise
        yield _Planned({"id": name}, error)
        return
    for line in lines:
        for model, label in by_bandwidth(item.model):
            own = item.model_copy(update={"model": model, "id": line.name if item.id is None and line else item.id})
            for plan in _members(own, line, table, budget, columns if table is shared and table.reads_files else None):
                group = ", ".join(filter(None, (plan.labels.get("group"), label))) or None
                yield plan._replace(
                    labels=plan.labels | {"group": group, "line": line and line.source and line.source.number}
                )


def _members(
    item: BatchItem, line: Line | None, table: Table, budget: Budget, columns: dict[str, bool] | None
) -> Iterator[_Planned]:
    """`columns` gathers those that a shared file must load."""
    try:
        with naming(line):
            family = Family(item.model, line, item.covariance, table, budget)
            groups = family.groups()
    except WeakIVError as error:
        yield _Planned({"id": item.id}, error)
        return
    for outcome in family.outcomes:
        names = sorted({column for atom in outcome.atoms for column, _ in atom.source.reads()})
        is_lead = family.has_horizons and len(names) == 1 and outcome.atoms[0].source.operator in ("lag", "column")
        labels = {
            "id": item.id,
            "outcome": names[0] if is_lead else str(outcome),
            "horizon": horizon_of(outcome) if family.has_horizons else None,
        }
        if columns is not None:
            with suppress(WeakIVError):
                columns |= family.member(outcome).sent_columns()
        reading = partial(_read, family, outcome, item.options)
        for i, group in enumerate(groups):
            subject = partial(_of_member, family, outcome, group, table, budget)
            yield _Planned(labels | {"group": group}, subject, item.options, None if i else reading)


def batch_entries(
    request: BatchRequest,
    budget: Budget,
    table: Table | None = None,
    progress: Callable[[int, int], None] | None = None,
    share: Share = Share(),  # noqa: B008 - it cannot change
) -> Iterator[BatchResult | BatchFailure]:
    """One member's failure spoils no other."""
    budget.check("max_batch", len(request.requests), "The number of requests", "Split the batch.", "/requests")
    table = table if request.data is None else table_of(request.data, budget)
    plans, columns = list[_Planned](), dict[str, bool]()
    for plan in (each for raw in request.requests for each in _plan(raw, table, budget, columns)):
        plans.append(plan)
        budget.check("max_batch", len(plans), "The number of analyses", "Split the batch.", "/requests")
    if len(plans) <= share.first:
        return
    if table is not None:
        with suppress(WeakIVError):  # each member that needs the column will say so
            table.load(columns)
    for done, (labels, subject, options, reading) in enumerate(plans, 1):
        if (done - 1) % share.step != share.first:
            if reading is not None:
                with suppress(WeakIVError):
                    reading()
            continue
        try:
            if isinstance(subject, WeakIVError):
                raise subject
            result = analyze(subject(), options, budget)
            budget.hold(
                "the results",
                "Split the batch.",
                _BYTES_PER_ROW * sum(len(t) for _, t in result if isinstance(t, list)),
            )
        except WeakIVError as error:
            yield BatchFailure(**labels, error=problem(error))
        else:
            yield BatchResult(**labels, result=result)
        if progress:
            progress(done, len(plans))
