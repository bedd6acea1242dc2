"""The hat matrix of the absorbed effects, never formed: the largest effect's, plus that of the others net of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from weakiv.numerics.linalg import Array, dense, in_batches
from weakiv.reduce.design.blocks import Index

FEW_LEVELS = 128
"""An effect with no more levels than this is treated as its dummies would be."""
DIRECT_LEVELS = 1000
"""Up to this many levels outside the largest effect, a direct solve is quicker than iteration, and exact."""
_TABLE_CELLS = 20_000_000


class Layer(NamedTuple):
    """One absorbed effect: each row's level, and for a slope the value that it multiplies."""

    codes: Array
    values: Array | None = None

    @property
    def levels(self) -> int:
        return int(self.codes.max()) + 1

    def times(self, other: Array | None, rows: Index = slice(None)) -> Array | None:
        if self.values is None or other is None:
            return other if self.values is None else self.values[rows]
        return other * self.values[rows]

    def taken(self, table: Array, rows: Index = slice(None)) -> Array:
        """Each row's part of a table that has one row for each level."""
        own = table.take(self.codes[rows], axis=0)
        return own if self.values is None else (own.T * self.values[rows]).T


@dataclass(frozen=True)
class MinorEffects:
    """Every effect but the largest, with their levels numbered in one run."""

    means: Any
    """Each minor level's share of each level of the main effect: an array, which may be sparse."""
    root: Array
    """Takes a row's dummies, less those means, to orthonormal coordinates."""

    @cached_property
    def tables(self) -> tuple[Array, Array, Array] | None:
        """With S = root root': S, means S, and the diagonal of means S means'."""
        if self.means.shape[0] * self.means.shape[1] > _TABLE_CELLS:
            return None
        inverse, means = self.root @ self.root.T, dense(self.means)
        pulled = means @ inverse
        return inverse, pulled, np.vecdot(pulled, means)


@dataclass(frozen=True)
class EffectsHat:
    """Results are for a row of weight one."""

    main: Array
    mass: Array
    """Each row's level of the largest effect, and each level's weight."""
    minor: MinorEffects | None = None
    others: tuple[Layer, ...] = ()
    is_complete: bool = True
    """False if the other effects have so many levels that they were left out."""
    is_local: bool = False
    """Whether the levels are numbered within one chunk only."""

    @property
    def has_few_levels(self) -> bool:
        return len(self.mass) <= FEW_LEVELS and not self.is_local

    @property
    def width(self) -> int:
        return 0 if self.minor is None else self.minor.root.shape[1]

    def coordinates(self, rows: Index) -> Array:
        """In the span of the minor effects: one row for each row."""
        if self.minor is None:
            return np.empty((len(self.main[rows]), 0))
        levels, at = np.unique(self.main[rows], return_inverse=True)
        own = sum(layer.taken(self.minor.root, rows) for layer in self.others)
        return own - (self.minor.means[levels] @ self.minor.root)[at]

    def fit(self, weighted: Array) -> Array:
        """The effects' fit of a column, from its values times the weights."""
        sums = np.zeros(len(self.mass))
        np.add.at(sums, self.main, weighted)
        if self.minor is None:
            return (sums / self.mass).take(self.main)
        means, root = self.minor.means, self.minor.root
        others = sum(np.bincount(each.codes, each.times(weighted), len(root)) for each in self.others) - means.T @ sums
        others = root @ (root.T @ others)
        return (sums / self.mass - means @ others)[self.main] + sum(layer.taken(others) for layer in self.others)

    def diagonal(self, rows: Index) -> Array:
        main = self.main[rows]
        total = (1 / self.mass).take(main)
        if self.minor is None:
            return total
        if self.minor.tables is None:
            positions = np.arange(len(self.main))[rows]
            return total + in_batches(lambda at: (self.coordinates(at) ** 2).sum(axis=1), positions, self.width)
        inverse, pulled, squares = self.minor.tables
        total = total + squares[main]
        for first in self.others:
            levels = first.codes[rows]
            pairs = sum(np.asarray(each.times(inverse[levels, each.codes[rows]], rows)) for each in self.others)
            total += np.asarray(first.times(pairs - 2 * pulled[main, levels], rows))
        return total
