"""The design matrix, built a block of rows at a time, and whole only where it is small."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property, reduce
from operator import iadd
from typing import NamedTuple

import numpy as np

from weakiv.numerics.linalg import Array, stacked
from weakiv.reduce.design.blocks import Block, DenseBlock, Index, SparseBlock
from weakiv.reduce.design.effects_hat import EffectsHat, Layer
from weakiv.reduce.design.entries import Entries
from weakiv.reduce.design.layout import Layout, Span, term_cells
from weakiv.reduce.design.sample import Sample
from weakiv.tables.table import is_nested

# Narrow blocks stay in the processor's cache, and smaller than a column, so that the allocator reuses their pages.
# Wide ones need this many rows to keep BLAS busy.
_LEAST_CELLS, _MOST_CELLS, _LEAST_ROWS, _SPARSE_CELLS = 80_000, 360_000, 1024, 16_000_000
_SUMMED_ROWS, _HELD_CELLS = 32_768, 1_500_000


class _Entry(NamedTuple):
    """A term's one non-zero in each row: where it goes (-1 for nowhere), and its value before the shift."""

    column: int | Array
    values: Array | None
    shift: float = 0.0


def _is_dummy(entry: _Entry) -> bool:
    return entry.values is not None and np.array_equal(entry.values, np.greater_equal(entry.column, 0))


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
    return [each._replace(values=None) if _is_dummy(each) else each for each in entries]


class Design:
    def __init__(self, sample: Sample, layout: Layout) -> None:
        self.sample, self.layout = sample, layout
        self.weights = None if sample.weights is None else sample.weights / layout.weight_unit
        self.absorbed: list[tuple[Layer, Array]] = []
        """For each effect, a table of what each level takes from each column."""
        self.effects_hat: EffectsHat | None = None
        self._kept: dict[tuple[int, int], Block] = {}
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

    @cached_property
    def is_sparse(self) -> bool:
        return len(self.layout) > 8 * len(self._entries) and len(self.sample) > 2000

    @property
    def is_long(self) -> bool:
        """Whether it is dense, and so large that each pass builds it again."""
        return not self.is_sparse and len(self.sample) * len(self.layout) > _HELD_CELLS

    @property
    def entries_per_row(self) -> int:
        return len(self._entries)

    def numeric_terms(self) -> Iterator[tuple[int | Array, Array]]:
        """For each term that is no set of dummies: each row's column, or -1, and its value before any shift."""
        for column, values, _ in (self._entry(span) for span in self.layout.spans if span.term.numerics):
            assert values is not None
            yield column, values

    def columns(self, shifted: bool = True, first: int = 0) -> Iterator[tuple[int, Array]]:
        """Each column from `first` on, whole and unweighted, with its position."""
        for span in (each for each in self.layout.spans if each.start >= first):
            entry = self._entry(span)
            values = 1.0 if entry.values is None else entry.values - entry.shift if shifted else entry.values
            if span.cells is None:
                yield span.start, np.asarray(values)
            else:
                yield from ((j, np.where(entry.column == j, values, 0.0)) for j in span.cells.values())

    def _runs_of_entries(self) -> Iterator[tuple[slice, _Entry, Array, Array]]:
        """Some rows of each entry at a time: their values, and those times the weights."""
        n = len(self.sample)
        for rows in (slice(start, min(start + _SUMMED_ROWS, n)) for start in range(0, n, _SUMMED_ROWS)):
            for entry in self._entries:
                values = np.ones(rows.stop - rows.start) if entry.values is None else entry.values[rows] - entry.shift
                yield rows, entry, values, values if self.weights is None else values * self.weights[rows]

    def squares(self) -> Array:
        """Each column's weighted sum of squares, before any effect is absorbed."""
        totals = np.zeros(len(self.layout) + 1)
        for rows, entry, values, weighted in self._runs_of_entries():
            if isinstance(entry.column, int):
                totals[entry.column + 1] += values @ weighted
            else:
                totals += np.bincount(entry.column[rows] + 1, values * weighted, len(totals))
        return totals[1:]

    def level_sums(self, layers: list[Layer]) -> list[Array]:
        """For each effect, the weighted sum of each column in each level, of shape (levels, columns)."""
        totals = [np.zeros((len(self.layout) + 1, layer.levels)) for layer in layers]
        for rows, entry, _, weighted in self._runs_of_entries():
            for layer, total in zip(layers, totals, strict=True):
                own = weighted if layer.values is None else weighted * layer.values[rows]
                if isinstance(entry.column, int):
                    np.add.at(total[entry.column + 1], layer.codes[rows], own)
                else:  # the first row of the totals takes the rows that have no column
                    at = (entry.column[rows].astype(np.intp) + 1) * total.shape[1] + layer.codes[rows]
                    np.add.at(total.ravel(), at, own)
        return [np.ascontiguousarray(total[1:].T) for total in totals]

    def _dense(self, rows: Index, size: int) -> Array:
        matrix = (np.empty if len(self._full) == len(self.layout) else np.zeros)((len(self.layout), size))
        for entry in self._entries:
            if not isinstance(entry.column, int):
                used = np.flatnonzero(entry.column[rows] >= 0)
                matrix[entry.column[rows][used], used] = 1.0 if entry.values is None else entry.values[rows][used]
            elif entry.values is None:
                matrix[entry.column] = 1.0
            else:
                np.subtract(entry.values[rows], entry.shift, out=matrix[entry.column])
        if self.absorbed:
            matrix -= reduce(iadd, (layer.taken(table, rows) for layer, table in self.absorbed)).T
        if self.weights is not None:
            matrix *= np.sqrt(self.weights[rows])
        return matrix

    @cached_property
    def _full(self) -> list[_Entry]:
        return [entry for entry in self._entries if isinstance(entry.column, int)]

    @cached_property
    def sparse_tables(self) -> list[Array]:
        """What the effects take from the columns that a sparse block does not hold net of them."""
        is_entry = np.ones(len(self.layout))
        is_entry[[int(entry.column) for entry in self._full]] = 0
        return [table * is_entry for _, table in self.absorbed]

    def _sparse(self, rows: Index, size: int, copies: Array | None) -> SparseBlock:
        full_at, full = [int(entry.column) for entry in self._full], np.empty((len(self._full), size))
        for entry, out in zip(self._full, full, strict=True):
            np.subtract(1.0 if entry.values is None else entry.values[rows], entry.shift, out=out)
            for layer, table in self.absorbed:
                np.subtract(out, layer.taken(table[:, entry.column].copy(), rows), out=out)
        entries = [(e.column[rows], e.values) for e in self._entries if not isinstance(e.column, int)]
        entries += [(layer.codes[rows], layer.values) for layer, _ in self.absorbed]
        columns = np.array([at for at, _ in entries], dtype=np.intp).reshape(-1, size)
        values = (columns >= 0).astype(float)
        for i, (_, given) in enumerate(entries):
            if given is not None:
                values[i] *= given[rows]
        root = None if self.weights is None else np.sqrt(self.weights[rows])
        if root is not None:
            values, full = values * root, full * root
        own = Entries(len(self.layout), np.maximum(columns, 0), values, self.sparse_tables)
        return SparseBlock(rows, copies, full_at, full, own, root)

    @property
    def copies(self) -> Array | None:
        return self.weights if self.layout.spec.frequency else None

    def weights_of(self, rows: Index) -> Array:
        return np.ones(1) if self.weights is None else self.weights[rows]

    def without_minor_leverage(self) -> "Design":
        """The same columns, with a hat matrix that holds the largest effect and no other."""
        design, hat = copy(self), self.effects_hat
        if hat is not None:
            design.effects_hat = EffectsHat(hat.main, hat.mass, is_complete=False, is_local=hat.is_local)
        return design

    def splits_main_effect(self, units: Array, rows: Array) -> bool:
        """Whether, in these whole units, any level of the largest effect also has rows in another unit."""
        assert self.effects_hat is not None
        if self.effects_hat.main is units:
            return False
        main = self.effects_hat.main[rows]
        held = np.bincount(main, None if self.weights is None else self.weights[rows])[main]
        return not is_nested(main, units[rows]) or bool((held < (1 - 1e-9) * self.effects_hat.mass[main]).any())

    def block(self, rows: Index) -> Block:
        size = rows.stop - rows.start if isinstance(rows, slice) else len(rows)
        copies = None if self.copies is None else self.copies[rows]
        if self.is_sparse:
            return self._sparse(rows, size, copies)
        if self.is_long:
            matrix = self._dense(rows, size)
        else:
            matrix = self._held[:, rows] if isinstance(rows, slice) else self._held.take(rows, 1)
        return DenseBlock(rows, copies, matrix, None if self.weights is None else self.weights[rows])

    @cached_property
    def _held(self) -> Array:
        """A matrix that fits in the processor's cache is built once."""
        return self._dense(slice(None), len(self.sample))

    def _step(self, outputs: int) -> int:
        n = len(self.sample)
        if self.is_sparse:
            entries = len(self._entries) - len(self._full) + len(self.absorbed)
            return max(_LEAST_ROWS, _SPARSE_CELLS // max(outputs, len(self._full) + entries * (entries + 7) // 2))
        if n * len(self.layout) <= _LEAST_CELLS:
            return n
        return max(_LEAST_ROWS, min(max(n // 4, _LEAST_CELLS), _MOST_CELLS) // (len(self.layout) + outputs))

    def blocks(self, outputs: int = 0) -> Iterator[Block]:
        """`outputs` is how many combinations of the columns will be formed from each.

        A sparse block is kept for the next pass if it is the only one.
        """
        n, step = len(self.sample), self._step(outputs)
        for rows in ((start, min(start + step, n)) for start in range(0, n, step)):
            block = self._kept.get(rows) or self.block(slice(*rows))
            if isinstance(block, SparseBlock) and step >= n:
                self._kept[rows] = block
            yield block

    def gram(self, transform: Array | None) -> Array:
        blocks = self.blocks(0 if transform is None else len(transform))
        return np.asarray(sum(block.gram(transform) for block in blocks))

    def transformed(self, transform: Array) -> Array:
        """A few combinations of the columns, whole."""
        return stacked([block.transformed(transform) for block in self.blocks(len(transform))], axis=1)

    def against(self, values: Array) -> Array:
        return np.asarray(sum(block.against(values[:, block.rows]) for block in self.blocks()))

    def add_effects_fit(self, values: Array, totals: Array) -> None:
        """Of vectors that are scaled as the rows are. The effects' hat matrix must be complete."""
        if self.effects_hat is not None:
            root = None if self.weights is None else np.sqrt(self.weights)
            for i, each in enumerate(values):
                totals[i] += self.effects_hat.fit(each) if root is None else root * self.effects_hat.fit(root * each)
