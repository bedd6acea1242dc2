"""Formats that carry their own types: Parquet, Arrow IPC and Stata."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from weakiv.limits import Budget
from weakiv.schemas.model import FileOptions
from weakiv.tables.cells import CellStyle
from weakiv.tables.formats import arrow_framing, parquet_footer
from weakiv.tables.frame import LOCALLY, Reader
from weakiv.tables.header import column_names

_CHUNK_CELLS = 2_000_000


class _TypedReader(Reader):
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


class _ScanReader(_TypedReader):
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


class ParquetReader(_ScanReader):
    kind = "Parquet"

    def __init__(self, path: Path, options: FileOptions, budget: Budget) -> None:
        super().__init__(path, options, budget)
        self._scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        self.names = self._scan.collect_schema().names()

    def frames(self, names: list[str]) -> Iterator[pl.DataFrame]:
        self._admit_bytes(parquet_footer.expanded_size(self._path, set(names)))
        return super().frames(names)


class ArrowFileReader(_ScanReader):
    kind = "Arrow IPC"

    def __init__(self, path: Path, options: FileOptions, budget: Budget) -> None:
        super().__init__(path, options, budget)
        self._admit_bytes(arrow_framing.expanded_size(path))
        self._scan = pl.scan_ipc(path, glob=False, hive_partitioning=False)
        self.names = self._scan.collect_schema().names()


class ArrowStreamReader(_TypedReader):
    kind = "an Arrow IPC stream"

    def __init__(self, path: Path, options: FileOptions, budget: Budget) -> None:
        super().__init__(path, options, budget)
        self._admit_bytes(arrow_framing.expanded_size(path))
        with path.open("rb") as stream:
            self.names = pl.read_ipc_stream(stream, n_rows=0).columns

    def frames(self, names: list[str]) -> Iterator[pl.DataFrame]:
        most = min(self._budget.limits.max_rows, self._budget.limits.max_expanded_bytes // (8 * len(names)), 2**31)
        with self._path.open("rb") as stream:
            frame = pl.read_ipc_stream(stream, columns=sorted(map(self.names.index, names)), n_rows=most + 1)
        self._admit(frame.height, len(names))
        yield frame


class StataReader(_TypedReader):
    """Labelled values stay numeric, and `.a` to `.z` are missing."""

    kind = "a Stata file"

    def __init__(self, path: Path, options: FileOptions, budget: Budget) -> None:
        import pyreadstat

        super().__init__(path, options, budget)
        _, details = pyreadstat.read_dta(path, metadataonly=True, output_format="dict")
        self.names, self._rows = (
            column_names([name or "" for name in details.column_names]),
            int(details.number_rows or 0),
        )

    def frames(self, names: list[str]) -> Iterator[pl.DataFrame]:
        import pyreadstat

        self._admit(self._rows, 3 * len(names))  # the reader holds Python objects on the way
        yield pyreadstat.read_dta(self._path, usecols=names, output_format="polars")[0]
