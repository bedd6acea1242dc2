"""Parquet files."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl

from weakiv.errors import UnsupportedMedia, quote
from weakiv.limits import Budget
from weakiv.schemas.model import FileOptions
from weakiv.tables.formats import parquet_footer
from weakiv.tables.formats.typed import ArrowTypes

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def _parts(folder: Path) -> list[Path]:
    """Not the marks and checksums that Spark leaves beside them."""
    files = (each for each in folder.rglob("*") if each.is_file())
    parts = sorted(
        each for each in files if not any(name.startswith(("_", ".")) for name in each.relative_to(folder).parts)
    )
    for part in parts or [folder]:
        with suppress(OSError), part.open("rb") as file:
            if file.read(4) == b"PAR1":
                continue
        detail = f"A folder must hold Parquet parts only, and {quote(part, 200)} is none. Name one file."
        raise UnsupportedMedia("unsupported_file", detail, "/file")
    return parts


class ParquetReader(ArrowTypes):
    kind = "Parquet"

    def __init__(self, path: Path, options: FileOptions, budget: Budget) -> None:
        super().__init__(path, options, budget)
        self._parts = _parts(path) if path.is_dir() else [path]
        self._open()

    def _scan(self) -> pl.LazyFrame:
        """Folders such as year=1990 give their parts a column."""
        if not self._path.is_dir():
            return pl.scan_parquet(self._path, glob=False, hive_partitioning=False)
        scans = []
        for part in self._parts:
            scan = pl.scan_parquet(part, glob=False, hive_partitioning=False)
            pairs = dict(
                unquote(name).split("=", 1) for name in part.relative_to(self._path).parent.parts if "=" in name
            )
            values = {
                name: None if value == _NO_VALUE else value
                for name, value in pairs.items()
                if name not in scan.collect_schema()
            }
            scans.append(scan.with_columns(pl.lit(value, pl.String).alias(name) for name, value in values.items()))
        return pl.concat(scans, how="diagonal_relaxed")

    def stated_rows(self) -> int | None:
        with suppress(pl.exceptions.PolarsError, pl.exceptions.PanicException):
            return int(self._scan().select(pl.len()).collect().item())
        return None

    def _batches(self) -> Any:
        from arro3.io import read_parquet

        self._admit_bytes(parquet_footer.expanded_size(self._path, None))
        return read_parquet(self._path, batch_size=65_536)

    def frames(self, names: list[str]) -> Iterator[pl.DataFrame]:
        self._admit_bytes(sum(parquet_footer.expanded_size(part, set(names)) for part in self._parts))
        return super().frames(names)
