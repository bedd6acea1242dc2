"""Stretches of a delimited file in which every line is regular, and which polars can therefore be trusted with."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from weakiv.tables.cells import CellStyle

_CACHED_BYTES = 2**18


def count(piece: bytes, mark: str) -> int:
    """Quicker than `bytes.count`."""
    data = np.frombuffer(piece, dtype=np.uint8)
    parts = (data[start : start + _CACHED_BYTES] for start in range(0, len(data), _CACHED_BYTES))
    return sum(int(np.count_nonzero(part == ord(mark))) for part in parts)


def _is_tidy(piece: bytes, delimiter: str, width: int) -> bool:
    """Whether every line has `width` fields and some content, and quotes stand only around whole fields."""
    data = np.frombuffer(piece, dtype=np.uint8)
    marks = np.flatnonzero((data == ord("\n")) | (data == ord(delimiter)))
    if b'"' in piece:
        quotes = np.flatnonzero(data == ord('"'))
        beside = np.concatenate((data[quotes[::2] - 1], data[quotes[1::2] + 1]))
        if len(quotes) % 2 or not np.isin(beside, (ord(delimiter), ord("\n"), ord('"'))).all():
            return False
        marks = marks[np.searchsorted(quotes, marks) % 2 == 0]
    is_end, last = data.take(marks) == ord("\n"), slice(width - 1, None, width)
    return bool(
        np.count_nonzero(is_end) * width == len(marks)
        and is_end[last].all()
        and (np.diff(marks[last], prepend=-1) > width).all()
    )


def _holds(cells: pl.Series, kind: pl.DataType) -> bool:
    return bool((cells.cast(kind, strict=False).is_not_null() | (cells == "NA")).all())


class TidyParser:
    """Cells come as text. Those of `numbers` come as numbers, once their column has shown how it writes them."""

    def __init__(
        self, delimiter: str, width: int, positions: dict[str, int], style: CellStyle, numbers: Iterable[str]
    ) -> None:
        self._delimiter, self._width, self._style, self._numbers = delimiter, width, style, list(numbers)
        self._keys = {name: str(position) for name, position in positions.items()}
        self._read = sorted({*positions.values(), width - 1})
        self._failed: set[tuple[str, pl.DataType]] = set()

    def _parsed(self, piece: bytes, types: dict[str, pl.DataType]) -> pl.DataFrame | None:
        """With the last column too. None if a cell is not of its type, or a line is too long."""
        schema = {key: types.get(key, pl.String) for key in map(str, range(self._width))}
        try:
            return pl.read_csv(
                piece,
                has_header=False,
                separator=self._delimiter,
                columns=self._read,
                schema=schema,
                null_values=dict.fromkeys(types, "NA") or None,
            )
        except pl.exceptions.PolarsError:
            return None

    def _typed(self, piece: bytes) -> pl.DataFrame | None:
        known = ((self._keys[name], self._style.plain_type(name)) for name in self._numbers)
        types = {key: kind for key, kind in known if kind and (key, kind) not in self._failed}
        frame = self._parsed(piece, types)
        if frame is None and types and (frame := self._parsed(piece, {})) is not None:
            self._failed |= {each for each in types.items() if not _holds(frame[each[0]], each[1])} or types.items()
        return frame

    def frame(self, piece: bytes, lines: int) -> pl.DataFrame | None:
        """None unless the piece is tidy.

        Without quotes, and with the right number of delimiters in all, no line is long unless another is short. That
        one would end in a null, so the lines need no closer look if there is none.
        """
        is_plain = b'"' not in piece and count(piece, self._delimiter) == lines * (self._width - 1)
        if not (is_plain or _is_tidy(piece, self._delimiter, self._width)) or (frame := self._typed(piece)) is None:
            return None
        is_doubtful = is_plain and (frame.height != lines or frame[str(self._width - 1)].has_nulls())
        if is_doubtful and not _is_tidy(piece, self._delimiter, self._width):
            return None
        return pl.DataFrame({name: frame[key] for name, key in self._keys.items()})
