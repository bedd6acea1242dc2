"""From Python arguments to the HTTP request that carries them."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic_core import PydanticSerializationError, to_json

from weakiv.client import arguments
from weakiv.client.arguments import Fields, R, Task, existing_file, is_file, opened, refuse_beside_data, request_fields
from weakiv.client.columns import Chosen, with_plain_data
from weakiv.errors import InvalidInput
from weakiv.limits import Budget
from weakiv.schemas.statistics import StatisticsDocument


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


def as_json(path: str, fields: Fields) -> Call:
    return Call(path, _encode(fields))


def with_rows(path: str, data: Any, fields: Fields) -> Call:
    if data is None:
        return as_json(path, fields)
    refuse_beside_data(fields)
    if is_file(data):
        return Call(f"{path}/file", _encode(fields), existing_file(data))
    with opened(data, fields.get("file"), Budget()) as table:
        upload = Chosen(table, [fields], is_batch=False).as_arrow()
    return Call(f"{path}/file", _encode({name: value for name, value in fields.items() if name != "file"}), upload)


def _batch(items: list[dict[str, Any]], data: Any, file: object) -> Call:
    sharing = [item for item in items if not item.keys() & {"data", "statistics", "reported"}]
    items = [with_plain_data(item) for item in items]
    if is_file(data):
        return Call("/v1/batch/file", _encode({"requests": items, "file": file or {}}), existing_file(data))
    if data is None:
        return as_json("/v1/batch", {"requests": items})
    with opened(data, None, Budget()) as table:
        chosen = Chosen(table, sharing, is_batch=True)
        if chosen.categories or chosen.withheld:  # JSON has no factors, and spells out every missing value
            return Call("/v1/batch/file", _encode({"requests": items}), chosen.as_arrow())
        return as_json("/v1/batch", {"requests": items, "data": chosen.as_lists()})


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
