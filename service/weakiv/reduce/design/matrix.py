"""The design matrix, built a block of rows at a time and never whole."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from weakiv.numerics.linalg import Array
from weakiv.reduce.design.layout import Layout, Span, term_cells
from weakiv.reduce.design.sample import Sample

# Narrow blocks stay in the processor's cache; wide ones need this many rows to keep BLAS busy.
_BLOCK_CELLS, _LEAST_ROWS, _SPARSE_CELLS = 60_000, 1024, 2_000_000


@dataclass(frozen=True)
class Block:
    """Some rows of the design, scaled by the root of their weights."""

    matrix: Any
    """One row for each column of the layout: an array, or a sparse array when most are dummies."""
    rows: slice
    copies: Array | None
    """Frequency weights."""

    def transformed(self, transform: Array) -> Array:
        return transform @ self.matrix

    def gram(self, transform: Array | None) -> Array:
        matrix = self.matrix if transform is None else self.transformed(transform)
        gram = matrix @ matrix.T
        return gram if isinstance(gram, np.ndarray) else gram.toarray()


class _Entry(NamedTuple):
    """A term's one non-zero in each row: where it goes (-1 for nowhere), and its value before the shift."""

    column: int | Array
    values: Array | None
    shift: float = 0.0


def _packed(columns: dict[int, Array], rows: int) -> list[_Entry] | None:
    """Columns that are mostly zero, as a few entries: each row's first non-zero, its second, and so on."""
    entries: list[_Entry] = []
    filled = np.zeros(rows, dtype=np.int32)
    for position, values in columns.items():
        at = np.flatnonzero(values)
        slots = filled[at]
        filled[at] += 1
        for slot in np.flatnonzero(np.bincount(slots)).tolist():
            if 8 * slot > len(columns):
                return None
            if slot == len(entries):
                entries.append(_Entry(np.full(rows, -1, dtype=np.int32), np.zeros(rows)))
            column, stored, _ = entries[slot]
            assert isinstance(column, np.ndarray)
            assert stored is not None
            mine = at[slots == slot]
            column[mine], stored[mine] = position, values[mine]
    return entries


class Design:
    def __init__(self, sample: Sample, layout: Layout) -> None:
        self.sample, self.layout = sample, layout
        self.weights = None if sample.weights is None else sample.weights / layout.weight_unit
        self.absorbed: list[tuple[Array, Array]] = []
        """For each effect, the rows' levels and a table of what each level takes from each column."""
        scarce = {span.start: np.asarray(sample.product(span.term)) for span in layout.spans if span.mostly_zero}
        packed = _packed(scarce, len(sample)) if scarce else None
        self._entries = [_Entry(0, None)] * layout.constant + (packed or [])
        self._entries += [self._entry(span) for span in layout.spans if packed is None or not span.mostly_zero]

    def _entry(self, span: Span) -> _Entry:
        column: int | Array = span.start
        if span.cells is not None:
            codes, cells = term_cells(self.sample, span.term)
            column = np.array([span.cells.get(cell, -1) for cell in cells], dtype=np.int32)[codes]
        return _Entry(column, self.sample.product(span.term), span.shift)

    @property
    def is_sparse(self) -> bool:
        return not self.absorbed and len(self.layout) > 8 * len(self._entries) and len(self.sample) > 2000

    @property
    def entries_per_row(self) -> int:
        return len(self._entries)

    def columns(self, shifted: bool = True, first: int = 0) -> Iterator[tuple[int, Array]]:
        """Each column from `first` on, whole and unweighted, with its position."""
        for span in (each for each in self.layout.spans if each.start >= first):
            entry = self._entry(span)
            values = 1.0 if entry.values is None else entry.values - shifted * entry.shift
            if span.cells is None:
                yield span.start, np.asarray(values)
            else:
                yield from ((j, np.where(entry.column == j, values, 0.0)) for j in span.cells.values())

    def squares(self) -> Array:
        """Each column's weighted sum of squares, before any effect is absorbed."""
        totals = np.zeros(len(self.layout) + 1)
        for entry in self._entries:
            values = np.ones(len(self.sample)) if entry.values is None else entry.values - entry.shift
            weighted = values if self.weights is None else values * self.weights
            if isinstance(entry.column, int):
                totals[entry.column + 1] = values @ weighted
            else:
                totals += np.bincount(entry.column + 1, values * weighted, len(totals))
        return totals[1:]

    def level_sums(self, codes: Array) -> Array:
        """The weighted sum of each column in each level, of shape (levels, columns)."""
        levels, width = int(codes.max()) + 1, len(self.layout)
        sums = np.zeros((levels, width))
        for entry in self._entries:
            values = None if entry.values is None else entry.values - entry.shift
            if self.weights is not None:
                values = self.weights if values is None else values * self.weights
            if isinstance(entry.column, int):
                sums[:, entry.column] = np.bincount(codes, values, levels)
            else:
                used = entry.column >= 0
                np.add.at(sums.ravel(), (codes * width + entry.column)[used], 1.0 if values is None else values[used])
        return sums

    def _dense(self, rows: slice, size: int) -> Array:
        plain = len(self._entries) == len(self.layout) and all(isinstance(e.column, int) for e in self._entries)
        matrix = (np.empty if plain else np.zeros)((len(self.layout), size))
        for entry in self._entries:
            if not isinstance(entry.column, int):
                used = np.flatnonzero(entry.column[rows] >= 0)
                matrix[entry.column[rows][used], used] = 1.0 if entry.values is None else entry.values[rows][used]
            elif entry.values is None:
                matrix[entry.column] = 1.0
            else:
                np.subtract(entry.values[rows], entry.shift, out=matrix[entry.column])
        for codes, effects in self.absorbed:
            matrix -= effects.take(codes[rows], axis=0).T
        if self.weights is not None:
            matrix *= np.sqrt(self.weights[rows])
        return matrix

    def _sparse(self, rows: slice, size: int) -> Any:
        from scipy import sparse

        columns, values = np.empty((size, len(self._entries)), dtype=np.int32), np.empty((size, len(self._entries)))
        for i, entry in enumerate(self._entries):
            columns[:, i] = entry.column if isinstance(entry.column, int) else entry.column[rows]
            values[:, i] = 1.0 if entry.values is None else entry.values[rows] - entry.shift
        if self.weights is not None:
            values *= np.sqrt(self.weights[rows])[:, None]
        used = columns >= 0
        starts = np.concatenate(([0], np.cumsum(used.sum(axis=1))))
        return sparse.csc_array((values[used], columns[used], starts), shape=(len(self.layout), size))

    def gram(self, transform: Array | None) -> Array:
        return np.asarray(sum(block.gram(transform) for block in self.blocks()))

    def blocks(self) -> Iterator[Block]:
        sparse = self.is_sparse
        step = max(_LEAST_ROWS, (_SPARSE_CELLS if sparse else _BLOCK_CELLS) // len(self.layout))
        for start in range(0, len(self.sample), step):
            rows = slice(start, min(start + step, len(self.sample)))
            matrix = (self._sparse if sparse else self._dense)(rows, rows.stop - start)
            yield Block(
                matrix, rows, self.weights[rows] if self.weights is not None and self.layout.spec.frequency else None
            )
