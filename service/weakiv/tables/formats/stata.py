"""Stata's .dta files."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from weakiv.limits import Budget
from weakiv.schemas.model import FileOptions
from weakiv.tables.formats.typed import TypedReader
from weakiv.tables.header import column_names


class StataReader(TypedReader):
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
