"""Tables that are already in memory: JSON columns or records, numpy arrays, a pandas frame."""

import math
from array import array
from collections.abc import Mapping, Sequence
from datetime import date
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from weakiv.errors import InvalidInput, pointer, quote
from weakiv.limits import Budget
from weakiv.notes import Note
from weakiv.numerics.linalg import Array
from weakiv.tables.arrays import aligned, array_columns, split_matrices
from weakiv.tables.table import Factor, Spellings, StoredTable, Table, label, label_order

_CURE = 'Send numbers unquoted, and null for missing (in R, toJSON with na = "null").'


def plain_column(column: Any) -> Array | list[Any]:
    """Numbers as an array, and anything else as a list with None for missing."""
    if isinstance(column, list):
        return column
    if hasattr(column, "isna"):  # pandas
        if isinstance(values := getattr(column, "values", None), np.ndarray) and values.dtype.kind in "biuf":
            return values
        return list(column.astype(object).where(~column.isna(), None))
    if isinstance(column, np.ndarray) and column.ndim == 1 and column.dtype.kind in "biuf":
        return np.ma.filled(column.astype(float), np.nan) if isinstance(column, np.ma.MaskedArray) else column
    if isinstance(column, np.ndarray) and column.dtype.kind == "M":
        return [None if text == "NaT" else text for text in column.astype(str).tolist()]
    return column.tolist() if isinstance(column, np.ndarray) else list(column)


def _categories(dtype: Any) -> list[str] | None:
    """Of a pandas Categorical."""
    return list(map(label, dtype.categories.tolist())) if getattr(dtype, "name", "") == "category" else None


def _fits_a_float(value: Any) -> bool:
    try:
        array("d", [] if value is None else [value])
    except (TypeError, OverflowError):
        return False
    return True


class ColumnsTable(StoredTable):
    """Each column is an array of numbers, or a list of anything."""

    def __init__(self, names: Sequence[str], length: int, budget: Budget) -> None:
        super().__init__(names)
        budget.check("max_rows", length, "The number of rows", "Reduce them locally with `weakiv statistics`.", "/data")
        self._length = length

    def __len__(self) -> int:
        return self._length

    def column(self, name: str) -> Array | list[Any]:
        raise NotImplementedError

    def is_logical(self, name: str) -> bool:
        values = self.column(name)
        if isinstance(values, list):
            return isinstance(next((each for each in values if each is not None), None), bool | np.bool_)
        return values.dtype.kind == "b"

    def is_text(self, name: str) -> bool:
        values = self.column(name)
        first = next((each for each in values if each is not None), None) if isinstance(values, list) else None
        return isinstance(first, str) and label_order(first)[0] == math.inf

    def text_or_dates(self, name: str) -> list[Any] | None:
        """Only text is given. A dict or a pandas frame has its dates read by their labels."""
        values = self.column(name)
        if not isinstance(values, list):
            return None
        kinds = {type(each) for each in values} - {type(None)}
        return values if kinds == {str} else None

    def _as_numbers(self, name: str) -> tuple[Array, list[Note]]:
        values = self.column(name)
        if isinstance(values, list):
            values = self._parse(name, values)
        return values.astype(float, copy=False) if values.dtype.kind == "f" else values, []

    def _parse(self, name: str, values: list[Any]) -> Array:
        try:
            return np.frombuffer(array("d", values))
        except (TypeError, OverflowError):
            pass
        try:
            return np.frombuffer(array("d", [math.nan if value is None else value for value in values]))
        except (TypeError, OverflowError):
            row = next(i for i, value in enumerate(values) if not _fits_a_float(value))
        if isinstance(values[row], Real):
            raise self.bad_value("value_out_of_range", name, row, "the number is too large. Rescale the column.")
        if isinstance(values[row], date):
            raise self.not_a_number(name, row, values[row], "For a trend, convert the dates to numbers.")
        raise self.not_a_number(name, row, "[...]" if isinstance(values[row], list | dict) else values[row], _CURE)

    def _as_factor(self, name: str) -> tuple[Factor, list[Note]]:
        values = self.column(name)
        if not isinstance(values, list):
            return Factor.of_numbers(values), []
        seen: dict[Any, int] = {}
        try:
            positions = np.array([seen.setdefault(value, len(seen)) for value in values], dtype=np.intp)
        except TypeError:
            row = next(i for i, value in enumerate(values) if isinstance(value, list | dict))
            raise self.bad_value(
                "nested_value", name, row, "a cell holds a list or an object. Send flat columns."
            ) from None
        cells = [None if v is None or v != v else (v.strip() if isinstance(v, str) else label(v)) or None for v in seen]  # noqa: PLR0124 - NaN
        labels, notes = Spellings().labels(cells, name)
        return Factor.of_labels(labels, positions), notes


class MappingTable(ColumnsTable):
    """A dict of columns."""

    def __init__(self, columns: Mapping[Any, Any], budget: Budget) -> None:
        notes: list[Note] = []
        self._columns, matrices = split_matrices(aligned(columns, notes))
        self._keys = {str(key): key for key in self._columns}
        super().__init__([str(key) for key in self._columns], self._common_length(self._columns), budget)
        self.notes, self.matrices = notes, matrices

    @staticmethod
    def _common_length(columns: Mapping[Any, Any]) -> int:
        lengths = {}
        for name, column in columns.items():
            if isinstance(column, str) or not hasattr(column, "__len__"):
                raise InvalidInput(
                    "invalid_request", f"Column {quote(name)} must be a list.", pointer("data", str(name))
                )
            lengths[name] = len(column)
        first = next(iter(lengths), None)
        for name, length in lengths.items():
            if length != lengths[first]:
                detail = (
                    f"Column {quote(name)} has {length:,} values and {quote(first)} has {lengths[first]:,}. "
                    "Give every column one value for each row, with null for missing."
                )
                raise InvalidInput("ragged_columns", detail, pointer("data", str(name)))
        return lengths.get(first, 0)

    def column(self, name: str) -> Array | list[Any]:
        return plain_column(self._columns[self._keys[name]])

    def levels(self, name: str) -> list[str] | None:
        return self.declared.get(name, _categories(getattr(self._columns[self._keys[name]], "dtype", None)))


class PandasTable(ColumnsTable):
    def __init__(self, frame: Any, budget: Budget) -> None:
        names = [str(name) for name in frame.columns.tolist()]
        self._levels = {
            str(name): i for i, name in enumerate(frame.index.names) if name is not None and str(name) not in names
        }
        super().__init__([*names, *self._levels], len(frame), budget)
        self._frame = frame

    @cached_property
    def _types(self) -> dict[str, Any]:
        return dict(zip(self.names, self._frame.dtypes.tolist(), strict=False))

    def levels(self, name: str) -> list[str] | None:
        return self.declared.get(name, _categories(self._types.get(name)))

    def column(self, name: str) -> Array | list[Any]:
        if name in self._levels:
            return plain_column(self._frame.index.get_level_values(self._levels[name]).to_series())
        position = self.names.index(name)
        # Wrapping each column in a Series would be a tenth of a small analysis, so skip it where pandas allows.
        bare = getattr(self._frame, "_get_column_array", lambda _: None)(position)
        is_numeric = isinstance(bare, np.ndarray) and bare.dtype.kind in "biuf"
        return plain_column(bare if is_numeric else self._frame.iloc[:, position])


class RecordsTable(ColumnsTable):
    """One dict for each row. An absent key is a missing value, as R's jsonlite writes it."""

    def __init__(self, records: Sequence[Mapping[str, Any]], budget: Budget) -> None:
        names: dict[str, Any] = {}
        for record in records:
            names.update(record)
        super().__init__(list(names), len(records), budget)
        self._records, self._budget = records, budget

    def column(self, name: str) -> list[Any]:
        # Sparse records can imply far more cells than they hold.
        cells = len(self) * (1 + len(self._numbers) + len(self._factors))
        self._budget.spend("the records", "Send columns or a file.", 500 * len(self), 8 * cells)
        return [record.get(name) for record in self._records]

    def bad_value(self, code: str, name: str, row: int, problem: str) -> InvalidInput:
        return InvalidInput(code, super().bad_value(code, name, row, problem).detail, pointer("data", row, name))


def table_of(data: Any, budget: Budget) -> Table:
    if isinstance(data, np.ndarray):
        return MappingTable(array_columns(data), budget)
    if isinstance(data, list):
        return RecordsTable(data, budget)
    return (
        PandasTable(data, budget) if hasattr(data, "iloc") and hasattr(data, "columns") else MappingTable(data, budget)
    )
