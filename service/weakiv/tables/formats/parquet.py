"""Parquet files."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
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


def _conformed(part: pl.LazyFrame, schema: pl.Schema) -> pl.LazyFrame:
    """With the folder's columns, in their order and types."""
    own = part.collect_schema()
    if own == schema:
        return part
    part = part.with_columns(pl.lit(None).alias(name) for name in schema if name not in own)
    position = {name: i for i, name in enumerate(part.collect_schema())}
    return part.select(pl.nth(position[name]).cast(kind) for name, kind in schema.items())


class ParquetReader(ArrowTypes):
    kind = "Parquet"

    def __init__(self, path: Path, options: FileOptions, budget: Budget) -> None:
        super().__init__(path, options, budget)
        self._parts = _parts(path) if path.is_dir() else [path]
        self._open()

    def _scan(self) -> pl.LazyFrame:
        if self._path.is_dir():
            return pl.concat(self._scans_of_parts, how="diagonal_relaxed")
        return pl.scan_parquet(self._path, glob=False, hive_partitioning=False)

    def _metadata(self) -> dict[str, str]:
        return pl.read_parquet_metadata(self._parts[0])

    def _split(self, whole: pl.LazyFrame) -> list[pl.LazyFrame]:
        schema = whole.collect_schema()
        return [_conformed(each, schema) for each in self._scans_of_parts] if self._path.is_dir() else [whole]

    @cached_property
    def _scans_of_parts(self) -> list[pl.LazyFrame]:
        """Folders such as year=1990 give their parts a column."""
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
        return scans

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
