"""The scores whose covariance is W, and the sums of their outer products that each kind of error needs."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from weakiv.numerics.linalg import Array
from weakiv.reduce.design.matrix import Block, Design


class Scorer(Protocol):
    @property
    def size(self) -> int: ...

    def __call__(self, block: Block) -> Array:
        """One row for each score, one column for each row of the data."""


@dataclass(frozen=True)
class Scores:
    """Three stacks: (reduced-form residuals ⊗ z), ([X, OLS residual] ⊗ z), and (X times the OLS residual).

    Every factor is a combination of the design's columns, and each group of factors is orthonormal.
    """

    instruments: Array
    residuals: Array
    variables: Array
    is_stable: bool
    """Whether the columns are so well conditioned that products of them can be rotated afterwards."""

    @cached_property
    def stacks(self) -> tuple[slice, slice, slice]:
        first = len(self.residuals) * len(self.instruments)
        second = first + len(self.variables) * len(self.instruments)
        return slice(0, first), slice(first, second), slice(second, second + len(self.variables) - 1)

    @cached_property
    def size(self) -> int:
        return self.stacks[2].stop

    def can_stay_sparse(self, design: Design) -> bool:
        return design.is_sparse and self.is_stable

    def __call__(self, block: Block) -> Array:
        k, m = len(self.instruments), len(self.variables) - 1
        factors = block.transformed(np.vstack((self.instruments, self.residuals, self.variables)))
        scores = np.empty((self.size, factors.shape[1]))
        np.multiply(factors[k:, None], factors[:k], out=scores[:-m].reshape(-1, k, factors.shape[1]))
        np.multiply(factors[-m - 1 : -1], factors[-1], out=scores[-m:])
        return scores


def outer_sum(scores: Array, copies: Array | None = None) -> Array:
    """Σ s s' over independent rows. A row that stands for w copies has w times one copy's score."""
    if copies is not None:
        scores = scores / np.sqrt(copies)
    return scores @ scores.T


def _block_meat(scorer: Scorer, block: Block) -> Array:
    """The meat of one block. The stacks of `Scores` are only ever read one by one, so the rest is left zero."""
    scores, meat = scorer(block), np.zeros((scorer.size, scorer.size))
    for stack in scorer.stacks if isinstance(scorer, Scores) else (slice(None),):
        meat[stack, stack] = outer_sum(scores[stack], block.copies)
    return meat


def _sparse_meat(scores: Scores, blocks: Iterable[Block]) -> Array:
    """The same for a design of dummies: weighted Gram matrices of the sparse columns, rotated once at the end."""
    groups, k = (scores.residuals, scores.variables), len(scores.instruments)
    pairs = [(g, a, b) for g, group in enumerate(groups) for a in range(len(group)) for b in range(a + 1)]
    grams: dict[tuple[int, int, int], Any] = dict.fromkeys(pairs, 0)
    meat = np.zeros((scores.size, scores.size))
    for block in blocks:
        factors = [block.transformed(group) for group in groups]
        by_column, counts = block.matrix.tocsr(), 1.0 if block.copies is None else block.copies
        for g, a, b in pairs:
            weighted = by_column.copy()
            weighted.data *= (factors[g][a] * factors[g][b] / counts)[weighted.indices]
            grams[g, a, b] += weighted @ block.matrix.T
        meat[scores.stacks[2], scores.stacks[2]] += outer_sum(factors[1][:-1] * factors[1][-1], block.copies)
    for (g, a, b), gram in grams.items():
        first, second = (slice(start := scores.stacks[g].start + i * k, start + k) for i in (a, b))
        meat[first, second] = meat[second, first] = scores.instruments @ gram @ scores.instruments.T
    return meat


def robust_meat_of(design: Design, scores: Scorer) -> Array:
    if isinstance(scores, Scores) and scores.can_stay_sparse(design):
        return _sparse_meat(scores, design.blocks())
    return np.asarray(sum(_block_meat(scores, block) for block in design.blocks()))


def add_by_group(design: Design, scores: Scorer, targets: list[tuple[Array, Array]]) -> None:
    """In one pass, add each row's scores to its group's column. A target is those sums, and the rows' groups."""
    for block in design.blocks():
        values = scores(block)
        for sums, groups in targets:
            for total, score in zip(sums, values, strict=True):
                np.add.at(total, groups[block.rows], score)


@dataclass(frozen=True)
class Meat:
    matrix: Array
    n_clusters: int | None = None

    def __add__(self, other: "Meat") -> "Meat":
        """Of sets of clusters that do not overlap."""
        return Meat(self.matrix + other.matrix, (self.n_clusters or 0) + (other.n_clusters or 0))
