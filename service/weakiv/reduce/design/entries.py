"""The sparse part of some rows: the few entries of each that are not zero.

The columns are "lifted": the dummies of the absorbed levels, and then those of the layout. What the effects take from
each column is left in `tables` until a result is small.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, combinations, combinations_with_replacement, product
from typing import Any

import numpy as np

from weakiv.numerics.linalg import Array, in_batches
from weakiv.tables.table import compact

_TABLE_CELLS = 4_000_000


def lifted(transform: Array, tables: list[Array]) -> Array:
    """The same combinations net of the effects, on the lifted columns. A triangular transform stays so."""
    return np.hstack([*(transform @ -table.T for table in tables), transform]) if tables else transform


@dataclass(frozen=True)
class Entries:
    width: int
    """Of the layout."""
    columns: Array
    values: Array
    """One row for each entry, and then one for each effect, whose `columns` are its levels."""
    tables: list[Array]

    def __len__(self) -> int:
        return int(self.columns.shape[1])

    @cached_property
    def levels(self) -> int:
        return sum(map(len, self.tables))

    @property
    def size(self) -> int:
        """The number of lifted columns."""
        return self.levels + self.width

    @cached_property
    def _lifted_columns(self) -> Array:
        starts = list(accumulate(map(len, self.tables), initial=0))[:-1]
        return self.columns + np.array([self.levels] * (len(self.columns) - len(starts)) + starts, dtype=int)[:, None]

    @cached_property
    def matrix(self) -> Any:
        """A sparse array, with a row for each lifted column."""
        from scipy import sparse

        starts = np.arange(len(self) + 1) * len(self.columns)
        parts = self.values.T.ravel(), self._lifted_columns.T.ravel(), starts
        return sparse.csc_array(parts, shape=(self.size, len(self)))

    def transformed(self, transform: Array) -> Array:
        return lifted(transform, self.tables) @ self.matrix

    def lowered(self, sums: Array) -> Array:
        """From sums of the lifted columns, one in each row, to those of the layout's net of the effects."""
        own = sums[self.levels :]
        return own - np.vstack(self.tables).T @ sums[: self.levels] if self.tables else own

    @cached_property
    def _pairs(self) -> dict[tuple[int, int], tuple[Array, Array]]:
        """For each two entries, the cells of the lifted Gram matrix that they fill, and each row's."""
        at = self._lifted_columns
        return {(i, j): compact(at[i] * self.size + at[j]) for i, j in combinations_with_replacement(range(len(at)), 2)}

    def gram(self, weights: Array, columns: Array, border: Array) -> Any:
        """Σ weight a a' as a sparse array, with `border` added to these columns and its transpose to these rows."""
        from scipy import sparse

        cells, sums = [(np.arange(self.size)[:, None] * self.size + columns).ravel()], [border.ravel()]
        for (i, j), (own, at) in self._pairs.items():
            cells.append(own)
            sums.append(np.bincount(at, self.values[i] * self.values[j] * weights) / (2 if i == j else 1))
        half, (first, second) = np.concatenate(sums), np.divmod(np.concatenate(cells), self.size)
        both = np.concatenate((first, second)), np.concatenate((second, first))
        return sparse.csr_array((np.tile(half, 2), both), shape=(self.size, self.size))

    def between(self, kernel: Array, rows: Array) -> Array:
        """a'Kb for every two rows in each line of `rows`, and a K on the lifted columns."""
        at, values = self._lifted_columns[:, rows], self.values[:, rows]
        total = np.zeros((*rows.shape, rows.shape[1]))
        for i, j in product(range(len(at)), repeat=2):
            cells = kernel.ravel().take(at[i, :, :, None] * self.size + at[j, :, None])
            total += cells * values[i, :, :, None] * values[j, :, None]
        return total

    def products(self, transform: Array, columns: list[int]) -> tuple[Array, Array]:
        """For K = T'T and each row a: a'Ka, and these entries of Ka."""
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
