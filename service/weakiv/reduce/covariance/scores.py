"""The scores whose covariance is W, and the sums of their outer products that each kind of error needs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate, pairwise
from operator import iadd

import numpy as np

from weakiv.numerics.linalg import Array, gram_of_rows, stacked
from weakiv.reduce.design.blocks import Block
from weakiv.reduce.design.matrix import Design


def spans_of(sizes: Iterable[int]) -> list[slice]:
    """One after another."""
    return [slice(a, b) for a, b in pairwise(accumulate(sizes, initial=0))]


class Scorer(ABC):
    @property
    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def __call__(self, block: Block) -> Array:
        """One row for each score, one column for each row of the data."""

    def block_meat(self, block: Block) -> Array:
        """Of independent rows. Covariances that are never read may be left zero."""
        return outer_sum(self(block), block.copies)

    def row_meat(self, design: Design) -> Array:
        return reduce(iadd, map(self.block_meat, design.blocks(self.size)))


@dataclass(frozen=True)
class Known(Scorer):
    """Scores that are already at hand, for rows in memory."""

    values: Array

    @property
    def size(self) -> int:
        return len(self.values)

    def __call__(self, block: Block) -> Array:
        return self.values[:, block.rows]

    def row_meat(self, design: Design) -> Array:
        return outer_sum(self.values, design.copies)


@dataclass(frozen=True)
class Combinations(Scorer):
    """Some combinations of the columns themselves."""

    transform: Array

    @property
    def size(self) -> int:
        return len(self.transform)

    def __call__(self, block: Block) -> Array:
        return block.transformed(self.transform) * (1 if block.copies is None else np.sqrt(block.copies))


class Products(Scorer):
    """Stacks of scores: each of some `factors` times each instrument, and then a few plain ones.

    The stacks are only ever read one by one, so a meat may be `narrow`: their blocks alone, one below the other.
    """

    instruments: Array
    """Combinations of the design's columns."""
    is_stable: bool
    """Whether the columns are so well conditioned that products of them can be rotated afterwards."""

    @property
    @abstractmethod
    def counts(self) -> tuple[int, ...]:
        """The factors in each stack; the last is the number of plain scores."""

    @abstractmethod
    def factors(self, block: Block) -> Array:
        """Those of every stack, and the plain scores."""

    def both(self, block: Block) -> tuple[Array, Array]:
        return block.transformed(self.instruments), self.factors(block)

    @cached_property
    def stacks(self) -> list[slice]:
        return spans_of([count * len(self.instruments) for count in self.counts[:-1]] + [self.counts[-1]])

    @property
    def size(self) -> int:
        return self.stacks[-1].stop

    def __call__(self, block: Block) -> Array:
        (z, factors), count, plain = self.both(block), sum(self.counts[:-1]), self.stacks[-1]
        scores = np.empty((self.size, z.shape[1]))
        np.multiply(factors[:count, None], z, out=scores[: plain.start].reshape(count, *z.shape))
        scores[plain] = factors[count:]
        return scores

    def block_meat(self, block: Block) -> Array:
        scores, meat = self(block), self.narrow()
        for stack, own in zip(self.stacks, self.blocks_of(meat), strict=True):
            own[:] = outer_sum(scores[stack], block.copies)
        return meat

    def narrow(self) -> Array:
        return np.zeros((self.size, max(stack.stop - stack.start for stack in self.stacks)))

    def blocks_of(self, meat: Array) -> list[Array]:
        """Each stack's own covariance, from a meat of either shape."""
        is_whole = meat.shape[1] == self.size
        return [meat[stack, stack if is_whole else slice(stack.stop - stack.start)] for stack in self.stacks]


@dataclass
class Scores(Products):
    """Three stacks: (reduced-form residuals ⊗ z), ([X, OLS residual] ⊗ z), and the plain scores of OLS and of 2SLS.

    Every factor is a combination of the design's columns, and each group of factors is orthonormal.
    """

    instruments: Array
    residuals: Array
    variables: Array
    lee: Array
    """X's fit, X's residuals, the 2SLS residual u and u's fit, for the scores fit u + residuals (u's fit). Or none."""
    is_stable: bool
    listener: Callable[[Block, Array, Array], None] | None = None
    """Is shown each block, its instruments and its residuals, which saves the diagnosis a pass of its own."""

    @property
    def counts(self) -> tuple[int, ...]:
        return len(self.residuals), len(self.variables), (len(self.variables) - 1) * (2 if len(self.lee) else 1)

    @cached_property
    def _transform(self) -> Array:
        return np.concatenate((self.instruments, self.residuals, self.variables, self.variables[:-1], self.lee))

    def _finished(self, values: Array) -> Array:
        m, first = len(self.variables) - 1, sum(self.counts[:-1])
        values[first : first + m] *= values[first - 1]
        if len(self.lee):
            fit, residuals = values[first + m : first + 2 * m], values[first + 2 * m : -2]
            fit *= values[-2]
            fit += np.multiply(residuals, values[-1], out=residuals)
        return values[: sum(self.counts)]

    def factors(self, block: Block) -> Array:
        return self._finished(block.transformed(self._transform[len(self.instruments) :]))

    def both(self, block: Block) -> tuple[Array, Array]:
        values, k = block.transformed(self._transform), len(self.instruments)
        if self.listener is not None:
            self.listener(block, values[:k], values[k : k + len(self.residuals)])
        return values[:k], self._finished(values[k:])


@dataclass
class KnownProducts(Products):
    """Factors that are already at hand, such as residuals that were adjusted for leverage."""

    instruments: Array
    groups: list[Array]
    """One array for each stack, and the plain scores last."""
    is_stable: bool

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(map(len, self.groups))

    def factors(self, block: Block) -> Array:
        return stacked([group[:, block.rows] for group in self.groups if len(group)])


def outer_sum(scores: Array, copies: Array | None = None) -> Array:
    """Σ s s' over independent rows. A row that stands for w copies has w times one copy's score."""
    if copies is not None:
        scores = scores / np.sqrt(copies)
    return gram_of_rows(scores)


def add_by_group(design: Design, scores: Scorer, targets: list[tuple[Array, Array]]) -> None:
    """In one pass, add each row's scores to its group's column. A target is those sums, and the rows' groups."""
    for block in design.blocks(scores.size):
        values = scores(block)
        for sums, groups in targets:
            own = groups[block.rows]
            if own[-1] - own[0] == len(own) - 1 and (own[1:] > own[:-1]).all():  # as the periods of a series are
                sums[:, own[0] : own[-1] + 1] += values
                continue
            for total, score in zip(sums, values, strict=True):
                np.add.at(total, own, score)


@dataclass(frozen=True)
class Meat:
    matrix: Array
    n_clusters: int | None = None

    def __add__(self, other: "Meat") -> "Meat":
        """Of sets of clusters that do not overlap."""
        return Meat(self.matrix + other.matrix, (self.n_clusters or 0) + (other.n_clusters or 0))
