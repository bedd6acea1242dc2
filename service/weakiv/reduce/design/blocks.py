"""Some rows of the design, scaled by the root of their weights: as an array, or as the few entries of each row."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from weakiv.numerics.linalg import Array, gram_of_rows, used_columns
from weakiv.reduce.design.entries import Entries, lifted

Index = slice | Array


@dataclass(frozen=True)
class DenseBlock:
    rows: Index
    copies: Array | None
    """Frequency weights."""
    matrix: Array
    """One row for each column of the layout."""
    weights: Array | None

    @property
    def root(self) -> Array | None:
        return None if self.weights is None else np.sqrt(self.weights)

    def transformed(self, transform: Array) -> Array:
        return transform @ self.matrix

    def against(self, values: Array) -> Array:
        """The products of the columns with some vectors, each a row of `values`."""
        return self.matrix @ values.T

    def gram(self, transform: Array | None) -> Array:
        matrix = self.matrix if transform is None else self.transformed(transform)
        return gram_of_rows(matrix)

    def squared_norms(self, transform: Array) -> Array:
        used = used_columns(transform)  # a triangular transform stops early
        values = transform[:, :used] @ self.matrix[:used]
        return np.einsum("ij,ij->j", values, values)


@dataclass(frozen=True)
class SparseBlock:
    """Each row is its `full` columns, which are already net of the effects, plus its few other entries."""

    rows: Index
    copies: Array | None
    full_at: list[int]
    full: Array
    entries: Entries
    root: Array | None
    """Of the weights, which both parts hold already."""

    def only(self, transform: Array) -> "SparseBlock":
        """Without the last full columns, if these combinations do not use them."""
        count = int(np.flatnonzero(transform[:, self.full_at].any(axis=0)).max(initial=-1)) + 1
        return replace(self, full_at=self.full_at[:count], full=self.full[:count])

    def transformed(self, transform: Array) -> Array:
        values = transform[:, self.full_at] @ self.full
        return np.add(values, self.entries.transformed(transform), out=values)

    def against(self, values: Array) -> Array:
        own = self.entries.lowered(self.entries.matrix @ values.T)
        own[self.full_at] += self.full @ values.T
        return own

    @property
    def _lifted_at(self) -> Array:
        return self.entries.levels + np.array(self.full_at, dtype=int)

    def lifted_gram(self, *factors: Array) -> Any:
        """Σ a a' over the lifted rows, as a sparse array. With two factors, Σ s t' for their scores, as in a meat."""
        weights = factors[0] * factors[1] if factors else np.ones(self.full.shape[1])
        if factors and self.copies is not None:
            weights /= self.copies
        weighted = self.full * weights
        border = self.entries.matrix @ weighted.T
        border[self._lifted_at] += self.full @ weighted.T / 2
        return self.entries.gram(weights, self._lifted_at, border)

    def lifted_rows(self) -> Any:
        """As a sparse array, with a row for each."""
        from scipy import sparse

        count, size = self.full.shape
        parts = self.full.T.ravel(), np.tile(self._lifted_at, size), np.arange(size + 1) * count
        return self.entries.matrix.T + sparse.csr_array(parts, shape=(size, self.entries.size))

    def gram(self, transform: Array | None) -> Array:
        if transform is not None:
            values = self.transformed(transform)
            return values @ values.T
        gram, levels, tables = self.lifted_gram(), self.entries.levels, self.entries.tables
        half = gram[:, levels:].toarray()
        return self.entries.lowered(half - gram[:, :levels] @ np.vstack(tables) if tables else half)

    def squared_norms(self, transform: Array) -> Array:
        """a'Ka for K = T'T, with no product of T and a row."""
        used = self.only(transform)
        on_full, (squares, cross) = transform[:, used.full_at], self.entries.products(transform, used.full_at)
        return np.maximum(squares + np.einsum("ij,ij->j", used.full, on_full.T @ on_full @ used.full + 2 * cross), 0)

    def inner_products(self, transform: Array, rows: Array) -> Array:
        """The same for a'Kb, between every two rows in each line of `rows`."""
        used, turn = self.only(transform), lifted(transform, self.entries.tables)
        kernel, at = turn.T @ turn, used._lifted_at
        pulled = kernel[np.ix_(at, at)] / 2 @ used.full + kernel[at] @ self.entries.matrix
        cross = pulled.T[rows] @ used.full.T[rows].mT
        return self.entries.between(kernel, rows) + cross + cross.mT


Block = DenseBlock | SparseBlock
