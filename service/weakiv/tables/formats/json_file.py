"""JSON files: columns, records, a request body's `data`, or one record to a line."""

import json
import re
from collections.abc import Iterator
from typing import Any

import polars as pl

from weakiv.errors import UnreadableInput
from weakiv.limits import Budget
from weakiv.notes import Note
from weakiv.schemas.model import FileOptions
from weakiv.schemas.validation import check_json, refuse_repeated_keys
from weakiv.tables import text
from weakiv.tables.cells import CellStyle
from weakiv.tables.columns import ColumnsTable, table_of
from weakiv.tables.frame import Reader, unusable
from weakiv.tables.table import label

_AROUND = re.compile(rb"\A\s*(?:(?:```|//)[^\n]*\n\s*){1,5}")


def _documents(content: str) -> list[Any]:
    decoder, found, position = json.JSONDecoder(object_pairs_hook=refuse_repeated_keys), [], 0
    while position < len(content):
        if content[position].isspace():
            position += 1
        else:
            value, position = decoder.raw_decode(content, position)
            found.append(value)
    return found


def _as_data(documents: list[Any]) -> Any:
    data = documents if len(documents) > 1 else documents[0]
    if isinstance(data, dict) and isinstance(inner := data.get("data"), dict | list):
        if isinstance(data.get("columns"), list) and all(isinstance(row, list) for row in inner):  # pandas' "split"
            return [refuse_repeated_keys(list(zip(map(str, data["columns"]), row, strict=True))) for row in inner]
        data = inner if isinstance(inner, dict) or (inner and isinstance(inner[0], dict)) else data
    if isinstance(data, dict) and data and all(isinstance(column, dict) for column in data.values()):  # pandas' default
        index = list(next(iter(data.values())))
        if all(len(column) == len(index) for column in data.values()):
            return {name: [column[key] for key in index] for name, column in data.items()}
    if isinstance(data, dict) and all(isinstance(column, list) for column in data.values()):
        return data
    if isinstance(data, list) and all(isinstance(record, dict) for record in data):
        return data
    detail = "The JSON file holds no table. Send an object of columns, a list of records, or one record to a line."
    raise UnreadableInput("unreadable_file", detail, "/file")


def _read(opener: text.Opener, options: FileOptions, budget: Budget, notes: list[Note]) -> ColumnsTable:
    parts, size = [], 0
    for piece in text.pieces(opener, options.encoding, notes):
        parts.append(piece)
        size += len(piece)
        budget.spend("the JSON file", "Use CSV or Parquet.", work=300 * len(piece), memory=8 * size)
    content = b"".join(parts)
    content = _AROUND.sub(lambda found: b"\n" * found[0].count(b"\n"), content[:2000]) + content[2000:]
    content = content.rstrip().removesuffix(b"```")
    check_json(content, budget)
    try:
        documents = _documents(content.decode())
        if b"\\ud" in content or b"\\uD" in content:  # the standard parser lets half a surrogate pair through
            json.dumps(documents, ensure_ascii=False).encode()
    except UnicodeEncodeError:
        raise UnreadableInput(
            "invalid_json", "The file has a \\u escape that is no character. Correct it.", "/file"
        ) from None
    except json.JSONDecodeError as error:
        detail = f"The file is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}. Correct it."
        raise UnreadableInput("invalid_json", detail, "/file") from None
    table = table_of(_as_data(documents), budget)
    assert isinstance(table, ColumnsTable)
    return table


def _series(name: str, cells: list[Any]) -> pl.Series:
    kinds = set(map(type, cells)) - {type(None)}
    if kinds & {list, dict}:
        return unusable(name, len(cells))
    if kinds <= {float, int, bool} and all(abs(cell) < 2**53 for cell in cells if type(cell) is int):
        return pl.Series(name, [None if cell is None else float(cell) for cell in cells], pl.Float64)
    return pl.Series(
        name, [cell if cell is None or isinstance(cell, str) else label(cell) for cell in cells], pl.String
    )


class JsonReader(Reader):
    kind = "JSON"

    def __init__(self, opener: text.Opener, options: FileOptions, budget: Budget) -> None:
        self.notes, self._budget = [], budget
        self._table = _read(opener, options, budget, self.notes)
        self.names, self.style = self._table.names, CellStyle(options.decimal, options.missing, typed=True)

    def declared_type(self, name: str) -> pl.DataType | None:
        if self._table.is_logical(name):
            return pl.Boolean()
        return pl.String() if self._table.is_text(name) else None

    def frames(self, names: list[str]) -> Iterator[pl.DataFrame]:
        self._budget.spend("the records", "Send columns.", memory=16 * len(self._table) * len(names))
        yield pl.DataFrame([_series(name, list(self._table.column(name))) for name in names])
