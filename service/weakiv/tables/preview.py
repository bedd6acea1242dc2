"""A file's first rows as they were read, so that a person can see a misreading before it matters."""

from contextlib import suppress

import numpy as np
import polars as pl

from weakiv.errors import WeakIVError
from weakiv.schemas.responses import ColumnPreview
from weakiv.tables.frame import FileTable, FrameTable

_COLUMNS, _JUDGED, _SHOWN = 200, 1000, 5


def _column(table: FrameTable, name: str) -> ColumnPreview:
    is_date = table.frame[name].dtype.is_temporal()
    with suppress(WeakIVError):
        if not is_date:
            numbers = table.numbers(name).astype(float)
            first = [None if np.isnan(value) else f"{value:.7g}" for value in numbers[:_SHOWN]]
            return ColumnPreview(name=name, kind="empty" if np.isnan(numbers).all() else "numbers", first=first)
    with suppress(WeakIVError, pl.exceptions.PolarsError):
        factor = table.factor(name)
        first = [None if code < 0 else factor.labels[code][:40] for code in factor.codes[:_SHOWN].tolist()]
        return ColumnPreview(name=name, kind="dates" if is_date else "text", first=first)
    return ColumnPreview(name=name, kind="unusable", first=[])


def preview(table: FileTable) -> list[ColumnPreview]:
    """Empty where the rows cannot be read, which an analysis will explain."""
    names = [name for name in table.names[:_COLUMNS] if table.names.count(name) == 1]
    with suppress(WeakIVError):
        chunk = next(table.reader.chunks(names), None) if names else None
        if isinstance(chunk, FrameTable):
            head = FrameTable(chunk.frame.head(_JUDGED), chunk.style)
            return [_column(head, name) for name in names]
    return []
