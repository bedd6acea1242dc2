"""What the formats that carry their own types share."""

import json
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import polars as pl

from weakiv.errors import UnreadableInput
from weakiv.limits import Budget
from weakiv.schemas.model import FileOptions
from weakiv.tables.cells import CellStyle
from weakiv.tables.frame import LOCALLY, Reader, reading, unusable

_CHUNK_CELLS = 2_000_000


class TypedReader(Reader):
    def __init__(self, path: Path, options: FileOptions, budget: Budget) -> None:
        self.notes = []
        self.style = CellStyle(options.decimal, options.missing, typed=True)
        self._path, self._budget = path, budget

    def _admit_bytes(self, size: int) -> None:
        self._budget.check("max_expanded_bytes", size, "The size of the columns once expanded", LOCALLY, "/file")
        self._budget.spend("expanding the file", LOCALLY, work=5 * size)

    def _admit(self, rows: int, columns: int) -> None:
        """These formats compress well, so the stated size is checked before anything is read."""
        self._budget.check("max_rows", rows, "The number of rows", LOCALLY, "/file")
        self._admit_bytes(8 * rows * columns)
        self._budget.spend("the file's columns", LOCALLY, 100 * rows * columns, 24 * rows * columns)


class ArrowTypes(TypedReader):
    """Polars reads what it can. It stops at some types even in columns that are not asked for, and arrow-rs,
    which is slower and cannot leave columns out, then takes over."""

    streams = True

    @abstractmethod
    def _scan(self) -> pl.LazyFrame: ...

    @abstractmethod
    def _batches(self) -> Any:
        """A reader from arro3, once the whole file has been admitted."""

    def _split(self, whole: pl.LazyFrame) -> list[pl.LazyFrame]:
        """Into parts that can be sliced without reading the rows before the slice."""
        return [whole]

    def _open(self) -> None:
        self._lazy: pl.LazyFrame | None = None
        with _falling_back():
            self.names = (lazy := self._scan()).collect_schema().names()
            self._lazy = lazy
        if self._lazy is None:
            self.names = list(self._batches().schema.names)

    @cached_property
    def _types(self) -> dict[str, pl.DataType]:
        """pandas writes a Categorical of numbers as plain numbers, and says what it was in its own metadata."""
        types = {} if self._lazy is None else dict(self._lazy.collect_schema())
        with _falling_back():
            for column in json.loads(self._metadata().get("pandas", "{}")).get("columns", ()):
                if column["pandas_type"] == "categorical" and not isinstance(types.get(column["name"]), pl.Enum):
                    types[column["name"]] = pl.Categorical()
        return types

    def _metadata(self) -> dict[str, str]:
        return {}

    def declared_type(self, name: str) -> pl.DataType | None:
        return self._types.get(name)

    def _by_polars(self, lazy: pl.LazyFrame, names: list[str]) -> Iterator[pl.DataFrame]:
        parts, kinds = self._split(lazy), lazy.collect_schema().dtypes()
        sizes = [part.select(pl.len()).collect().item() for part in parts]
        self._admit(sum(sizes), len(names))
        positions = [self.names.index(name) for name in names]  # polars would read a name like ^a.*$ as a pattern
        lists = pl.repeat(None, pl.len(), dtype=pl.List(pl.Null))
        chosen = [
            lists.alias(self.names[i]) if isinstance(kinds[i], pl.List | pl.Array) else pl.nth(i) for i in positions
        ]
        step = max(1, _CHUNK_CELLS // len(names))
        for part, rows in zip(parts, sizes, strict=True):
            for start in range(0, max(rows, 1), step):
                yield part.select(chosen).slice(start, step).collect()

    def _by_arrow_rs(self, names: list[str]) -> Iterator[pl.DataFrame]:
        rows = 0
        for batch in self._batches():
            self._admit(rows := rows + batch.num_rows, len(names))
            yield pl.DataFrame([_converted(name, batch.column(self.names.index(name))) for name in names])
        if not rows:
            yield pl.DataFrame(schema=dict.fromkeys(names, pl.Float64))

    def frames(self, names: list[str]) -> Iterator[pl.DataFrame]:
        first = None
        if self._lazy is not None:
            with _falling_back():
                first = next(rest := self._by_polars(self._lazy, names))
        return self._by_arrow_rs(names) if first is None else chain([first], rest)


@contextmanager
def _falling_back() -> Iterator[None]:
    with suppress(UnreadableInput), reading(""):
        yield


def _converted(name: str, array: Any) -> pl.Series:
    from arro3.core import DataType

    if DataType.is_decimal256(array.type):
        array = array.cast(DataType.float64())
    with _falling_back():
        if not DataType.is_union(array.type):
            return pl.Series(name, array)
    return unusable(name, len(array))
