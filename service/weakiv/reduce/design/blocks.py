"""Some rows of the design, scaled by the root of their weights: as an array, or as the few entries of each row."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from weakiv.numerics.linalg import Array, gram_of_rows, runs, used_columns
from weakiv.reduce.design.patterns import Patterns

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
    """Each row is its `full` columns, which are already net of the effects, plus a multiple of one of the patterns."""

    rows: Index
    copies: Array | None
    full_at: list[int]
    full: Array
    patterns: Patterns
    pattern_of: Array | None
    """None where each row has its own."""
    root: Array | None
    """The multiple, unless it is one."""

    def _runs(self, width: int) -> list[slice]:
        return runs(self.full.shape[1], min(width, 12))

    def _spread(self, values: Array, part: slice) -> Array:
        """From the patterns to some rows."""
        own = values[..., part] if self.pattern_of is None else values.take(self.pattern_of[part], axis=-1)
        return own if self.root is None else own * self.root[part]

    def _collect(self, values: Array, part: slice, sums: Array) -> None:
        """From some rows to the patterns."""
        values = values if self.root is None else values * self.root[part]
        if self.pattern_of is None:
            sums[:, part] = values
            return
        for total, each in zip(sums, values, strict=True):
            np.add.at(total, self.pattern_of[part], each)

    def only(self, transform: Array) -> "SparseBlock":
        """Without the last full columns, if these combinations do not use them."""
        count = int(np.flatnonzero(transform[:, self.full_at].any(axis=0)).max(initial=-1)) + 1
        return replace(self, full_at=self.full_at[:count], full=self.full[:count])

    def transformed(self, transform: Array) -> Array:
        on_full, table = transform[:, self.full_at], self.patterns.transformed(transform)
        table = table if self.pattern_of is None else np.ascontiguousarray(table)
        values = np.empty((len(transform), self.full.shape[1]))
        for part in self._runs(len(transform)):
            np.matmul(on_full, self.full[:, part], out=values[:, part])
            values[:, part] += self._spread(table, part)
        return values

    def against(self, values: Array) -> Array:
        by_pattern, on_full = np.zeros((len(values), len(self.patterns))), np.zeros((len(self.full), len(values)))
        for part in self._runs(len(self.full)):
            self._collect(values[:, part], part, by_pattern)
            on_full += np.vecdot(self.full[:, None, part], values[:, part])
        own = self.patterns.lowered(self.patterns.matrix @ by_pattern.T)
        own[self.full_at] += on_full
        return own

    def lifted_gram(self, *factors: Array) -> Any:
        """Σ a a' over the lifted rows, as a sparse array. With two factors, Σ s t' for their scores, as in a meat."""
        count = len(self.full)
        sums, inner = np.zeros((count + 1, len(self.patterns))), np.zeros((count, count))
        for part in self._runs(count + 1):
            full = self.full[:, part]
            weights = factors[0][part] * factors[1][part] if factors else np.ones(full.shape[1])
            if factors and self.copies is not None:
                weights /= self.copies[part]
            weighted = full * weights
            inner += np.vecdot(full[:, None], weighted) if count < 6 else full @ weighted.T
            self._collect(weighted, part, sums[:-1])
            self._collect((weights if self.root is None else weights * self.root[part])[None], part, sums[-1:])
        border = self.patterns.matrix @ sums[:-1].T
        border[self._lifted_at] += inner / 2
        return self.patterns.gram(sums[-1], self._lifted_at, border)

    @property
    def _lifted_at(self) -> Array:
        return self.patterns.levels + np.array(self.full_at, dtype=int)

    def lifted_sums(self, weights: Array, groups: Array, count: int) -> Any:
        """Σ weight a in each group, as the columns of a sparse array."""
        from scipy import sparse

        starts, own = np.arange(len(groups) + 1), weights if self.root is None else weights * self.root
        members = sparse.csr_array((weights, groups, starts), shape=(len(groups), count))
        cells = (groups, starts) if self.pattern_of is None else ((self.pattern_of, groups),)
        by_pattern = sparse.csr_array((own, *cells), shape=(len(self.patterns), count))
        at = self._lifted_at, np.arange(len(self.full))
        placement = sparse.csr_array((np.ones(len(self.full)), at), shape=(self.patterns.size, len(self.full)))
        return self.patterns.matrix @ by_pattern + placement @ sparse.csr_array(self.full @ members)

    def gram(self, transform: Array | None) -> Array:
        if transform is not None:
            values = self.transformed(transform)
            return values @ values.T
        gram, levels, tables = self.lifted_gram(), self.patterns.levels, self.patterns.tables
        half = gram[:, levels:].toarray()
        return self.patterns.lowered(half - gram[:, :levels] @ np.vstack(tables) if tables else half)

    def squared_norms(self, transform: Array) -> Array:
        """a'Ka for K = T'T, with each pattern's part worked out once."""
        used, total = self.only(transform), np.empty(self.full.shape[1])
        on_full = transform[:, used.full_at]
        kernel, (squares, cross) = on_full.T @ on_full, self.patterns.products(transform, used.full_at)
        cross = np.ascontiguousarray(2 * cross)
        for part in self._runs(len(kernel) + 1):
            full, own = used.full[:, part], self._spread(squares, part)
            own = own if self.root is None else own * self.root[part]
            mixed = np.einsum("ij,ij->j", full, np.dot(kernel, full) + self._spread(cross, part))
            np.maximum(own + mixed, 0, out=total[part])
        return total


Block = DenseBlock | SparseBlock
