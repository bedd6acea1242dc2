"""Parquet files."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from weakiv.limits import Budget
from weakiv.schemas.model import FileOptions
from weakiv.tables.formats import parquet_footer
from weakiv.tables.formats.typed import ScanReader


class ParquetReader(ScanReader):
    kind = "Parquet"

    def __init__(self, path: Path, options: FileOptions, budget: Budget) -> None:
        super().__init__(path, options, budget)
        self._scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        self.names = self._scan.collect_schema().names()

    def frames(self, names: list[str]) -> Iterator[pl.DataFrame]:
        self._admit_bytes(parquet_footer.expanded_size(self._path, set(names)))
        return super().frames(names)
