"""Some rows of the design, scaled by the root of their weights: as an array, or as the few entries of each row."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np

from weakiv.numerics.linalg import Array, in_batches, used_columns
from weakiv.tables.table import compact

Index = slice | Array
_TABLE_CELLS = 4_000_000


@dataclass(frozen=True)
class DenseBlock:
    rows: Index
    copies: Array | None
    """Frequency weights."""
    matrix: Array
    """One row for each column of the layout."""

    def transformed(self, transform: Array) -> Array:
        return transform @ self.matrix

    def against(self, transform: Array, values: Array) -> Array:
        """The products of these combinations with some vectors, each a row of `values`."""
        return transform @ (self.matrix @ values.T)

    def gram(self, transform: Array | None) -> Array:
        matrix = self.matrix if transform is None else self.transformed(transform)
        return matrix @ matrix.T

    def squared_norms(self, transform: Array) -> Array:
        used = used_columns(transform)  # a triangular transform stops early
        values = transform[:, :used] @ self.matrix[:used]
        return np.einsum("ij,ij->j", values, values)


def lifted(transform: Array, tables: list[Array]) -> Array:
    """The same combinations net of the effects, on a row's columns and then the dummies of its levels."""
    return np.hstack([transform, *(-transform @ table.T for table in tables)]) if tables else transform


@dataclass(frozen=True)
class SparseBlock:
    """Columns that fill every row are `full`, and already net of the effects. The others hold one entry each of
    `columns` and `values`, and what the effects take from them is left in `tables` until a result is small."""

    rows: Index
    copies: Array | None
    width: int
    full_at: list[int]
    full: Array
    columns: Array
    values: Array
    """One row for each entry, and then one for each effect, whose `columns` are its levels."""
    tables: list[Array]

    @cached_property
    def _starts(self) -> list[int]:
        """Where each entry's columns begin among the lifted ones, and where all end."""
        edges = np.cumsum([self.width, *map(len, self.tables)]).tolist()
        return [0] * (len(self.columns) - len(self.tables)) + edges

    @cached_property
    def _lifted_columns(self) -> Array:
        return self.columns + np.array(self._starts[:-1])[:, None]

    @cached_property
    def _entries(self) -> Any:
        from scipy import sparse

        count, size = self.columns.shape
        starts = np.arange(size + 1) * count
        parts = self.values.T.ravel(), self._lifted_columns.T.ravel(), starts
        return sparse.csc_array(parts, shape=(self._starts[-1], size))

    def transformed(self, transform: Array) -> Array:
        return transform[:, self.full_at] @ self.full + lifted(transform, self.tables) @ self._entries

    def against(self, transform: Array, values: Array) -> Array:
        sums = self._entries @ values.T
        own = sums[: self.width] - (np.vstack(self.tables).T @ sums[self.width :] if self.tables else 0)
        own[self.full_at] += self.full @ values.T
        return transform @ own

    @cached_property
    def _pairs(self) -> dict[tuple[int, int], tuple[Array, Array]]:
        """For each two entries, the cells of the lifted Gram matrix that they fill, and each row's."""
        at, size = self._lifted_columns, self._starts[-1]
        return {(i, j): compact(at[i] * size + at[j]) for i, j in combinations_with_replacement(range(len(at)), 2)}

    def lifted_gram(self, weights: Array | float = 1.0) -> Any:
        """Σ weight a a' over the lifted rows, as a sparse array."""
        from scipy import sparse

        size, values = self._starts[-1], self.values
        gram = sparse.csr_array((size, size))
        for (i, j), (cells, at) in self._pairs.items():
            sums = np.bincount(at, values[i] * values[j] * weights) / (2 if i == j else 1)
            gram = gram + sparse.csr_array((sums, np.divmod(cells, size)), shape=(size, size))
        weighted = self.full * weights
        cross = self._entries @ weighted.T
        cross[self.full_at] += self.full @ weighted.T / 2
        gram = gram + sparse.csr_array(cross) @ self._placement.T
        return gram + gram.T

    @cached_property
    def _placement(self) -> Any:
        from scipy import sparse

        count = len(self.full_at)
        return sparse.csr_array((np.ones(count), (self.full_at, range(count))), shape=(self._starts[-1], count))

    def lifted_sums(self, weights: Array, groups: Array, count: int) -> Any:
        """Σ weight a in each group, as the columns of a sparse array."""
        from scipy import sparse

        members = sparse.csr_array((weights, groups, np.arange(len(groups) + 1)), shape=(len(groups), count))
        return self._entries @ members + self._placement @ sparse.csr_array(self.full @ members)

    def gram(self, transform: Array | None) -> Array:
        if transform is not None:
            values = self.transformed(transform)
            return values @ values.T
        gram = self.lifted_gram()
        if not self.tables:
            return gram.toarray()
        tables = np.vstack(self.tables)
        half = gram[:, : self.width].toarray() - gram[:, self.width :] @ tables
        return half[: self.width] - tables.T @ half[self.width :]

    def squared_norms(self, transform: Array) -> Array:
        """a'Ka for K = T'T, by looking up each pair of a row's entries."""
        if len(transform) <= 2 * len(self.columns):
            return (self.transformed(transform) ** 2).sum(axis=0)
        kernel, own = transform.T @ transform, len(self.columns) - len(self.tables)
        pulls = [kernel] * own + [-table @ kernel for table in self.tables]
        total = np.einsum("ij,ij->j", self.full, kernel[np.ix_(self.full_at, self.full_at)] @ self.full)
        for i, (pull, at, values) in enumerate(zip(pulls, self.columns, self.values, strict=True)):
            with_itself = kernel.diagonal() if i < own else -np.vecdot(pull, self.tables[i - own])
            with_others = np.einsum("ji,ij->j", pull[:, self.full_at].take(at, axis=0), self.full)
            for j in range(min(i, own)):
                with_others += pull.ravel().take(at * self.width + self.columns[j]) * self.values[j]
            total += values * (2 * with_others + with_itself[at] * values)
        for i, j in combinations(range(own, len(pulls)), 2):
            pairs = _row_products(pulls[i], self.tables[j - own], self.columns[i], self.columns[j])
            total -= 2 * pairs * self.values[i] * self.values[j]
        return np.maximum(total, 0)


def _row_products(first: Array, second: Array, i: Array, j: Array) -> Array:
    """first[i] · second[j], for each pair of indices."""
    if len(first) * len(second) <= min(_TABLE_CELLS, 50 * len(i)):
        return (first @ second.T)[i, j]
    return in_batches(lambda at: np.vecdot(first[i[at]], second[j[at]]), np.arange(len(i)), first.shape[1])


Block = DenseBlock | SparseBlock
