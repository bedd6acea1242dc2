"""The Python arguments that the in-process functions, the clients and Spark share."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from weakiv.errors import InvalidInput, quote
from weakiv.limits import Budget
from weakiv.schemas.model import Covariance, FileOptions, Model
from weakiv.schemas.requests import FileRequest
from weakiv.schemas.statistics import Statistics, StatisticsDocument
from weakiv.schemas.validation import parse_python
from weakiv.tables.columns import table_of
from weakiv.tables.table import Table

Fields = Mapping[str, Any]
ModelLike = Model | Fields | str | None
CovarianceLike = Covariance | Fields | str | None
StatisticsLike = Statistics | StatisticsDocument | Fields | None


def request_fields(
    model: ModelLike, covariance: CovarianceLike, statistics: StatisticsLike = None, **rest: object
) -> dict[str, Any]:
    """A request from Python's shorthands: a formula for the model, a type for the covariance, a whole document."""
    if isinstance(statistics, StatisticsDocument):
        statistics = statistics.statistics
    elif isinstance(statistics, Mapping):
        statistics = statistics.get("statistics", statistics)
    fields = {
        "model": {"formula": model} if isinstance(model, str) else model,
        "covariance": {"type": covariance} if isinstance(covariance, str) else covariance,
        "statistics": statistics,
        **rest,
    }
    return {name: value for name, value in fields.items() if value is not None}


def is_path(data: object) -> bool:
    return isinstance(data, str | os.PathLike)


def existing_file(data: Any) -> Path:
    if not (path := Path(data)).is_file() or not os.access(path, os.R_OK):
        raise InvalidInput("no_such_file", f"There is no readable file {quote(path, 200)}. Check the path.", "/file")
    return path


@contextmanager
def opened(data: Any, file: FileOptions | Fields | None, budget: Budget) -> Iterator[Table]:
    if is_path(data):
        from weakiv.tables.files import open_table

        with open_table(existing_file(data), parse_python(FileRequest, {"file": file or {}}).file, budget) as table:
            yield table
    elif file:
        raise InvalidInput("conflicting_fields", "`file` options apply to a path, not to data in memory.", "/file")
    elif (polars := sys.modules.get("polars")) and isinstance(data, polars.DataFrame | polars.LazyFrame):
        from weakiv.tables.frame import FrameTable

        yield FrameTable(data.collect() if isinstance(data, polars.LazyFrame) else data)
    elif hasattr(data, "keys") or (isinstance(data, list) and all(isinstance(row, Mapping) for row in data)):
        yield table_of(data, budget)
    else:
        raise InvalidInput(
            "invalid_request", "Give data as a polars or pandas frame, a dict, records or a path.", "/data"
        )


def refuse_beside_data(fields: Fields) -> None:
    if other := next((name for name in ("statistics", "reported", "design") if name in fields), None):
        raise InvalidInput("conflicting_fields", f"Give data or `{other}`, not both.", f"/{other}")
