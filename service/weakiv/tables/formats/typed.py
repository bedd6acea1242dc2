"""What the formats that carry their own types share."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from weakiv.limits import Budget
from weakiv.schemas.model import FileOptions
from weakiv.tables.cells import CellStyle
from weakiv.tables.frame import LOCALLY, Reader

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


class ScanReader(TypedReader):
    _scan: pl.LazyFrame
    streams = True

    def frames(self, names: list[str]) -> Iterator[pl.DataFrame]:
        rows = self._scan.select(pl.len()).collect().item()
        self._admit(rows, len(names))
        # By position, since polars reads a name like ^a.*$ as a pattern.
        positions = [self.names.index(name) for name in names]
        schema = self._scan.collect_schema().dtypes()
        chosen = self._scan.select(
            pl.repeat(None, pl.len(), dtype=pl.Binary).alias(self.names[i]) if schema[i].is_nested() else pl.nth(i)
            for i in positions
        )
        step = max(1, _CHUNK_CELLS // len(names))
        for start in range(0, max(rows, 1), step):
            yield chosen.slice(start, step).collect()
