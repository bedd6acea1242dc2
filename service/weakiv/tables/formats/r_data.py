"""Data frames in R's .rds and .RData files."""

import mmap
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import polars as pl

from weakiv.errors import UnsupportedMedia
from weakiv.limits import Budget
from weakiv.schemas.model import FileOptions
from weakiv.tables.formats import r_serial
from weakiv.tables.formats.archive import one_member
from weakiv.tables.formats.r_serial import INTEGER, LIST, LOGICAL, REAL, STRINGS, Value
from weakiv.tables.formats.typed import TypedReader
from weakiv.tables.frame import LOCALLY, unusable
from weakiv.tables.header import column_names

_INTEGER_NA = -(2**31)


def _frames_in(value: Value, name: str, depth: int = 0) -> Iterator[tuple[str, Value]]:
    """Also those in a list, as `study$rows`, and matrices with column names."""
    if "data.frame" in value.strings("class") or (value.kind in (INTEGER, REAL) and _matrix_names(value)):
        yield name, value
    elif value.kind == LIST and depth < 2 and not value.strings("class"):
        for own, item in zip(value.strings("names"), value.read(), strict=False):
            yield from _frames_in(item, f"{name}${own}".lstrip("$"), depth + 1)


def _matrix_names(value: Value) -> list[str | None]:
    names = value.attributes.get("dimnames")
    return (
        names.read()[1].read()
        if names and names.kind == LIST and names.length == 2 and names.read()[1].kind == STRINGS
        else []
    )


def _levels(factor: Value) -> list[str]:
    """In R a blank label is a level like any other, and so is one that is NA."""
    return ["<NA>" if each is None else each if each.strip() else f'"{each}"' for each in factor.strings("levels")]


def _in_its_zone(moments: pl.Series, zone: str | None) -> pl.Series:
    """So that midnight there is the same day here. Without a zone R uses the machine's, which the file does not say."""
    with suppress(pl.exceptions.ComputeError):
        return moments.dt.replace_time_zone("UTC").dt.convert_time_zone(zone) if zone and zone != "UTC" else moments
    return moments


def _series(name: str, value: Value) -> pl.Series:
    classes, values = value.strings("class"), value.read()
    if value.kind == STRINGS:
        return pl.Series(name, values, pl.String)
    if "integer64" in classes:
        return pl.Series(name, values.view(np.int64)).replace(-(2**63), None)
    column = (
        pl.Series(name, values, nan_to_null=True)
        if value.kind == REAL
        else pl.Series(name, values).replace(_INTEGER_NA, None)
    )
    if "factor" in classes:
        return pl.Series(name, _levels(value), pl.String).gather(column.cast(pl.Int64) - 1)
    if "Date" in classes:
        return column.cast(pl.Int32, strict=False).cast(pl.Date)
    if "POSIXct" in classes:
        moments = (column.cast(pl.Float64) * 1000).cast(pl.Int64, strict=False).cast(pl.Datetime("ms"))
        return _in_its_zone(moments, next(iter(value.strings("tzone")), None))
    return column.cast(pl.Boolean) if value.kind == LOGICAL else column


class RReader(TypedReader):
    kind = "an R data file"

    def __init__(self, path: Path, options: FileOptions, budget: Budget) -> None:
        super().__init__(path, options, budget)
        with path.open("rb") as file:
            data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        is_workspace = data[:2] == b"RD"
        if data[5 * is_workspace : 5 * is_workspace + 2] != b"X\n":
            detail = "The R file was saved as text or in a machine's own byte order. Save it with the default settings."
            raise UnsupportedMedia("unsupported_file", detail, "/file")
        budget.spend("the R file", LOCALLY, memory=min(len(data) * 40, 2**28))
        top = r_serial.Unserialiser(
            data, 2 + 5 * is_workspace, lambda items: budget.spend("the R file", LOCALLY, 5000 * items)
        ).value()
        objects = (top.read() or []) if is_workspace else [("", top)]
        found = dict(each for name, value in objects for each in _frames_in(value, name))
        frame = found[one_member(list(found), options.member, "data frame", self.notes)]
        self._frame, self._is_matrix = frame, frame.kind != LIST
        self.names = column_names(
            [name or "" for name in (_matrix_names(frame) if self._is_matrix else frame.strings("names"))]
        )

    def declared_type(self, name: str) -> pl.DataType | None:
        if self._is_matrix:
            return None
        column = self._frame.read()[self.names.index(name)]
        if "factor" in column.strings("class"):
            return pl.Enum(list(dict.fromkeys(_levels(column))))
        return {STRINGS: pl.String(), LOGICAL: pl.Boolean()}.get(column.kind)

    def frames(self, names: list[str]) -> Iterator[pl.DataFrame]:
        positions = {name: self.names.index(name) for name in names}
        if self._is_matrix:
            self._admit(self._frame.length // len(self.names), len(self.names))
            whole = _series("", self._frame).reshape((len(self.names), -1))
            yield pl.DataFrame([whole[j].alias(name) for name, j in positions.items()])
            return
        columns = self._frame.read()
        rows = min(each.length for each in columns if each.kind != LIST or "names" not in each.attributes)
        self._admit(rows, len(names))
        yield pl.DataFrame(
            [
                _series(name, columns[j])
                if columns[j].kind in (LOGICAL, INTEGER, REAL, STRINGS) and columns[j].length == rows
                else unusable(name, rows)
                for name, j in positions.items()
            ]
        )
