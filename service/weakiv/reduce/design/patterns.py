"""The sparse part of some rows: the few entries of each, with the rows that repeat each other held once.

The columns are "lifted": those of the layout, and then the dummies of the absorbed levels. What the effects take from
each column is left in `tables` until a result is small.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np

from weakiv.numerics.linalg import Array, in_batches
from weakiv.tables.table import compact

_TABLE_CELLS = 4_000_000


def lifted(transform: Array, tables: list[Array]) -> Array:
    """The same combinations net of the effects, on a row's columns and then the dummies of its levels."""
    return np.hstack([transform, *(transform @ -table.T for table in tables)]) if tables else transform


def repeated(entries: list[Array]) -> tuple[Array, Array] | None:
    """The distinct patterns of these codes, which start at -1, and each row's. None unless they are few."""
    patterns, of_row = np.empty((0, 1), dtype=np.intp), np.zeros(1, dtype=np.intp)
    for codes in entries:
        span = int(codes.max()) + 2
        if patterns.shape[1] * span > 4 * len(codes):
            return None
        distinct, of_row = compact(codes + (of_row * span + 1))
        if 4 * len(distinct) > len(codes):
            return None
        patterns = np.vstack((patterns[:, distinct // span], distinct % span - 1))
    return (patterns, of_row) if entries else None


@dataclass(frozen=True)
class Patterns:
    width: int
    """Of the layout."""
    columns: Array
    values: Array
    """One row for each entry, and then one for each effect, whose `columns` are its levels."""
    tables: list[Array]

    def __len__(self) -> int:
        return int(self.columns.shape[1])

    @cached_property
    def _starts(self) -> list[int]:
        """Where each entry's columns begin among the lifted ones, and where all end."""
        edges = np.cumsum([self.width, *map(len, self.tables)]).tolist()
        return [0] * (len(self.columns) - len(self.tables)) + edges

    @cached_property
    def _lifted_columns(self) -> Array:
        return self.columns + np.array(self._starts[:-1])[:, None]

    @cached_property
    def matrix(self) -> Any:
        """A sparse array, with a row for each lifted column."""
        from scipy import sparse

        starts = np.arange(len(self) + 1) * len(self.columns)
        parts = self.values.T.ravel(), self._lifted_columns.T.ravel(), starts
        return sparse.csc_array(parts, shape=(self._starts[-1], len(self)))

    def transformed(self, transform: Array) -> Array:
        return lifted(transform, self.tables) @ self.matrix

    @cached_property
    def _pairs(self) -> dict[tuple[int, int], tuple[Array, Array]]:
        """For each two entries, the cells of the lifted Gram matrix that they fill, and each pattern's."""
        at, size = self._lifted_columns, self._starts[-1]
        return {(i, j): compact(at[i] * size + at[j]) for i, j in combinations_with_replacement(range(len(at)), 2)}

    def half_gram(self, weights: Array | float) -> Any:
        """A sparse array that, added to its transpose, is Σ weight a a'."""
        from scipy import sparse

        size, values = self._starts[-1], self.values
        half = sparse.csr_array((size, size))
        for (i, j), (cells, at) in self._pairs.items():
            sums = np.bincount(at, values[i] * values[j] * weights) / (2 if i == j else 1)
            half = half + sparse.csr_array((sums, np.divmod(cells, size)), shape=(size, size))
        return half

    def products(self, transform: Array, columns: list[int]) -> tuple[Array, Array]:
        """For K = T'T and each pattern a: a'Ka, and these entries of Ka."""
        if len(transform) <= 2 * len(self.columns) or len(transform) * len(self) <= _TABLE_CELLS:
            values = self.transformed(transform)
            return np.einsum("ij,ij->j", values, values), transform[:, columns].T @ values
        kernel, own = transform.T @ transform, len(self.columns) - len(self.tables)
        pulls, total = [kernel] * own + [-table @ kernel for table in self.tables], np.zeros(len(self))
        for i, (pull, at, values) in enumerate(zip(pulls, self.columns, self.values, strict=True)):
            with_itself = kernel.diagonal() if i < own else -np.vecdot(pull, self.tables[i - own])
            with_others = sum(
                pull.ravel().take(at * self.width + self.columns[j]) * self.values[j] for j in range(min(i, own))
            )
            total += values * (2 * with_others + with_itself[at] * values)
        for i, j in combinations(range(own, len(pulls)), 2):
            pairs = _row_products(pulls[i], self.tables[j - own], self.columns[i], self.columns[j])
            total -= 2 * pairs * self.values[i] * self.values[j]
        return total, self.transformed(kernel[columns])


def _row_products(first: Array, second: Array, i: Array, j: Array) -> Array:
    """first[i] · second[j], for each pair of indices."""
    if len(first) * len(second) <= min(_TABLE_CELLS, 50 * len(i)):
        return (first @ second.T)[i, j]
    return in_batches(lambda at: np.vecdot(first[i[at]], second[j[at]]), np.arange(len(i)), first.shape[1])
