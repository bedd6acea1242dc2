"""Arrow IPC files and streams."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from weakiv.limits import Budget
from weakiv.schemas.model import FileOptions
from weakiv.tables.formats import arrow_framing
from weakiv.tables.formats.typed import ScanReader, TypedReader


class ArrowFileReader(ScanReader):
    kind = "Arrow IPC"

    def __init__(self, path: Path, options: FileOptions, budget: Budget) -> None:
        super().__init__(path, options, budget)
        self._admit_bytes(arrow_framing.expanded_size(path))
        self._scan = pl.scan_ipc(path, glob=False, hive_partitioning=False)
        self.names = self._scan.collect_schema().names()


class ArrowStreamReader(TypedReader):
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
