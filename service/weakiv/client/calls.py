"""From Python arguments to the HTTP request that carries them."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel
from pydantic_core import PydanticSerializationError, to_json

from weakiv.analysis.designs.two_sample.layout import layouts
from weakiv.analysis.inputs.characteristics import holds_words, named_terms
from weakiv.analysis.inputs.specification import Family, lines_of
from weakiv.client import arguments
from weakiv.client.arguments import Fields, R, Task, existing_file, is_file, opened, refuse_beside_data, request_fields
from weakiv.errors import InvalidInput, WeakIVError
from weakiv.limits import Budget
from weakiv.schemas.requests import FileRequest
from weakiv.schemas.statistics import StatisticsDocument
from weakiv.schemas.validation import parse_python
from weakiv.tables.table import Table


@dataclass(frozen=True)
class Call:
    path: str
    body: bytes | None = None
    upload: Path | bytes | None = None

    @contextmanager
    def arguments(self) -> Iterator[dict[str, Any]]:
        """For httpx. Each attempt reads the upload afresh."""
        if self.upload is None:
            method, headers = "POST" if self.body else "GET", {"Content-Type": "application/json"}
            yield {"method": method, "url": self.path, "content": self.body, "headers": headers}
            return
        with self.upload.open("rb") if isinstance(self.upload, Path) else io.BytesIO(self.upload) as file:
            yield {"method": "POST", "url": self.path, "files": {"request": (None, self.body), "file": ("data", file)}}


def _encode(fields: Fields) -> bytes:
    """A field that was not set is not sent, so that an older server is not shown a field it lacks."""

    def given(value: Any) -> Any:
        return value.model_dump(exclude_unset=True) if isinstance(value, BaseModel) else value

    body = {name: given(value) for name, value in fields.items()}
    if "requests" in body:
        body["requests"] = [{name: given(value) for name, value in item.items()} for item in body["requests"]]
    try:
        return to_json(body, fallback=lambda value: value.tolist())
    except PydanticSerializationError:
        raise InvalidInput(
            "invalid_request", "The request holds a value that is not JSON. Use plain numbers and text."
        ) from None


def _reads(table: Table, fields: Fields) -> list[dict[str, bool]]:
    """The columns of each analysis, and whether each must hold numbers."""
    own = {name: fields[name] for name in ("model", "covariance", "options") if name in fields}
    request, found = parse_python(FileRequest, own), list[dict[str, bool]]()
    if request.model is not None and request.model.two_sample is not None:
        traits = {name: False for name in table.names if name.lower().removeprefix("id.") in ("exposure", "outcome")}
        return [traits, *(each.columns for each in layouts(request.model, request.covariance, table, Budget()))]
    lines = lines_of(request.model, request.covariance, table, Budget())
    for line in lines:
        with suppress(*[WeakIVError] * (len(lines) > 1)):  # the server fails that one line
            family = Family(request.model, line, request.covariance, table, Budget())
            found += [each.columns for each in family.specifications()]
    for field in ("balance", "compliers"):
        for term in named_terms(getattr(request.options, field), f"/options/{field}", table, []):
            uses = (use for atom in term.atoms for use in atom.source.uses(as_numbers=not atom.categorical))
            found.append({name: as_numbers and not holds_words(table, name) for name, as_numbers in uses})
    order = (request.model.time, request.model.panel) if request.model else ()
    return [*found, {table.resolve(name, "/model", []): False for name in order if name and table.has(name)}]


def _column(table: Table, name: str, numeric: bool) -> Any:
    """Read here as the server would read it: floats, or labels with None for missing."""
    if numeric:
        return table.numbers(name)
    factor = table.factor(name)
    return np.array([*factor.labels, None], dtype=object)[factor.codes]


def _used_columns(table: Table, reads: Sequence[dict[str, bool]]) -> dict[str, bool]:
    """Loads them, and says whether each is used as numbers. The others, which may be confidential, stay here."""
    numeric = {name for each in reads for name, as_numbers in each.items() if as_numbers}
    used = {name: name in numeric for each in reads for name in each}
    table.load(used)
    return used


def as_json(path: str, fields: Fields) -> Call:
    return Call(path, _encode(fields))


def with_rows(path: str, data: Any, fields: Fields) -> Call:
    if data is None:
        return as_json(path, fields)
    refuse_beside_data(fields)
    if is_file(data):
        return Call(f"{path}/file", _encode(fields), existing_file(data))
    with opened(data, fields.get("file"), Budget()) as table:
        upload = _packed(table, _used_columns(table, _reads(table, fields)))
    return Call(f"{path}/file", _encode({name: value for name, value in fields.items() if name != "file"}), upload)


def _packed(table: Table, used: dict[str, bool]) -> bytes:
    """As Arrow, in which a factor stays one, and so does a logical."""
    import polars as pl

    def series(name: str, numeric: bool) -> pl.Series:
        levels = table.levels(name)
        values = _column(table, name, numeric and levels is None)
        if values.dtype != object:
            is_logical = table.is_logical(name)
            return pl.Series(name, values, nan_to_null=is_logical).cast(pl.Boolean if is_logical else pl.Float64)
        kind = pl.String if levels is None else pl.Enum(list(dict.fromkeys([*levels, *table.factor(name).labels])))
        return pl.Series(name, values.tolist(), dtype=kind)

    return pl.DataFrame([series(*each) for each in used.items()]).write_ipc(None, compression="lz4").getvalue()


def json_columns(data: Any, items: Sequence[Fields]) -> dict[str, list[Any]]:
    """A column or a model that is wrong is passed on, so that the server fails that one request."""
    columns: dict[str, list[Any]] = {}
    with opened(data, None, Budget()) as table:
        reads, understood = list[dict[str, bool]](), 0
        for item in items:
            with suppress(WeakIVError):
                reads, understood = reads + _reads(table, item), understood + 1
        for name, numeric in _used_columns(table, reads).items():
            try:
                values = _column(table, name, numeric)
            except InvalidInput:
                values = _column(table, name, numeric=False)
            columns[name] = [None if value != value else value for value in values.tolist()]  # noqa: PLR0124 - NaN
        # The names of the rest, so that the server can tell a misspelt column from one that was not sent.
        if understood < len(items):
            columns |= {name: [None] * len(table) for name in table.names if name not in columns}
    return columns


def _batch(items: list[dict[str, Any]], data: Any, file: object) -> Call:
    sharing = [item for item in items if not item.keys() & {"data", "statistics", "reported"}]
    for item in items:
        if "data" in item:
            item["data"] = json_columns(item["data"], [item])
    if is_file(data):
        return Call("/v1/batch/file", _encode({"requests": items, "file": file or {}}), existing_file(data))
    if data is None:
        return as_json("/v1/batch", {"requests": items})
    columns = json_columns(data, sharing)
    with opened(data, None, Budget()) as table:
        if any(table.levels(name) is not None for name in columns):  # JSON has no factors
            used = {
                name: isinstance(next(filter(None, cells), 0), int | float)
                for name, cells in columns.items()
                if any(cell is not None for cell in cells)
            }
            return Call("/v1/batch/file", _encode({"requests": items}), _packed(table, used))
    return as_json("/v1/batch", {"requests": items, "data": columns})


def call_for(task: Task[Any]) -> Call:
    if task.operation == "health":
        return Call("/healthz")
    if task.operation == "batch":
        return _batch(task.fields["requests"], task.data, task.file)
    fields = task.fields if task.file is None else task.fields | {"file": task.file}
    return with_rows(f"/v1/{task.operation}", task.data, fields)


def reduction_for(task: Task[Any]) -> Task[StatisticsDocument] | None:
    """A simulation's rows are reduced first, so that it takes all the data that `analyze` does."""
    if task.operation != "simulate" or task.data is None:
        return None
    refuse_beside_data(task.fields)
    return arguments.statistics(task.data, task.fields.get("model"), task.fields.get("covariance"), file=task.file)


def on_document(task: Task[R], document: StatisticsDocument) -> Task[R]:
    fields = request_fields(None, None, document, options=task.fields.get("options"))
    return replace(task, data=None, fields=fields, file=None)


def retry_after(header: str) -> float | None:
    """Seconds, from either form of the header."""
    if header.strip().isdecimal():
        return float(header)
    try:
        return max(0.0, (parsedate_to_datetime(header) - datetime.now(UTC)).total_seconds())
    except (TypeError, ValueError):
        return None
