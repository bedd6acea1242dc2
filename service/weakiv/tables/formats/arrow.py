"""Arrow IPC files and streams."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import polars as pl

from weakiv.errors import UnsupportedMedia
from weakiv.limits import Budget
from weakiv.schemas.model import FileOptions
from weakiv.tables.formats import arrow_framing
from weakiv.tables.formats.typed import ArrowTypes


class ArrowFileReader(ArrowTypes):
    kind = "Arrow IPC"

    def __init__(self, path: Path, options: FileOptions, budget: Budget) -> None:
        super().__init__(path, options, budget)
        self._admit_bytes(arrow_framing.expanded_size(path))
        self._open()

    def _scan(self) -> pl.LazyFrame:
        return pl.scan_ipc(self._path, glob=False, hive_partitioning=False)

    def _batches(self) -> Any:
        from arro3 import io

        if arrow_framing.is_big_endian(self._path):
            detail = "The file is big-endian and holds a rare type of column. Save it on a little-endian machine."
            raise UnsupportedMedia("unsupported_file", detail, "/file")
        return (io.read_ipc if self.streams else io.read_ipc_stream)(self._path)


class ArrowStreamReader(ArrowFileReader):
    kind, streams = "an Arrow IPC stream", False

    def _scan(self) -> pl.LazyFrame:
        with self._path.open("rb") as stream:
            return pl.read_ipc_stream(stream, n_rows=0).lazy()

    def _by_polars(self, lazy: pl.LazyFrame, names: list[str]) -> Iterator[pl.DataFrame]:
        most = min(self._budget.limits.max_rows, self._budget.limits.max_expanded_bytes // (8 * len(names)), 2**31)
        with self._path.open("rb") as stream:
            frame = pl.read_ipc_stream(stream, columns=sorted(map(self.names.index, names)), n_rows=most + 1)
        self._admit(frame.height, len(names))
        yield frame
