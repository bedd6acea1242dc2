"""Sums of each unit's information, L_g, and which units hold most. Chunks of a table add up."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, reduce
from operator import add

import numpy as np

from weakiv.core.units import EXACT_FIT
from weakiv.numerics.linalg import Array, used_columns
from weakiv.reduce.covariance.scores import Scorer
from weakiv.reduce.design.blocks import Block, DenseBlock
from weakiv.reduce.design.layout import cell_name
from weakiv.reduce.design.matrix import Design
from weakiv.reduce.units.hat import diagonal
from weakiv.reduce.units.stacks import Frame

MOST_EXAMINED = 4096
_CACHED_ROWS = 32_768


def heaviest(information: Array, count: int) -> Array:
    """Positions, heaviest first."""
    top = (-information).argpartition(count)[:count] if len(information) > count else np.arange(len(information))
    return top[(-information[top]).argsort(kind="stable")]


@dataclass(frozen=True)
class Tally:
    count: float
    squares: float
    others: Array
    """Σ L^1.5 and Σ L³."""
    top: list[tuple[float, object]] = field(default_factory=list)
    """The heaviest groups, with their names."""
    max_leverage: float = 0.0
    lone: str | None = None
    """These two are for rows. A group's come from its own rows."""

    @classmethod
    def of(cls, information: Array, copies: Array | None = None) -> "Tally":
        each, skewed = information if copies is None else information * copies, np.sqrt(information)
        others = np.array((each @ skewed, (each * information) @ information))
        return cls(len(each) if copies is None else float(copies.sum()), float(each @ information), others)

    @classmethod
    def of_groups(cls, names: Callable[[Array], list[object]], sums: Array) -> "Tally":
        own, top = cls.of(sums[0]), heaviest(sums[0], MOST_EXAMINED)
        return cls(own.count, own.squares, own.others, list(zip(sums[0, top].tolist(), names(top), strict=True)))

    def effective(self, k: int) -> float:
        return min(k**2 / self.squares, self.count)

    def jackknife_dof(self, k: int) -> float:
        """From the effective count when a unit's variance grows with the root of its L_g. G* itself would call
        instruments with heavy tails strong twice as often as it should."""
        skewed, cubes = self.others
        return float(max(min(skewed**2 / cubes, self.effective(k)) - 1, 1))

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.count + other.count,
            self.squares + other.squares,
            self.others + other.others,
            sorted(self.top + other.top, key=lambda entry: -entry[0])[:MOST_EXAMINED],
            max(self.max_leverage, other.max_leverage),
            self.lone or other.lone,
        )


@dataclass(frozen=True)
class Information(Scorer):
    """Each row's L as a score, so that any source can add it up by group."""

    instruments: Array

    @property
    def size(self) -> int:
        return 1

    def __call__(self, block: Block) -> Array:
        return block.squared_norms(self.instruments)[None]


def _row_name(design: Design, row: int) -> str:
    sample, levels = design.sample, []
    for term in (each for each in sample.spec.roles.instruments if each.categories):
        (cell,) = sample.labels(tuple(atom.column for atom in term.categories), np.array([row]))
        levels.append(cell_name(term, cell))
    return sample.row_name(row) + (f" ({', '.join(levels)})" if levels else "")


class Gauge:
    """Each row's L in one design, and for independent rows their largest leverage, gathered block by block."""

    def __init__(self, design: Design, frame: Frame, by_row: bool) -> None:
        self._design, self._frame, self.by_row = design, frame, by_row
        self._information, self._heard = np.empty(len(design.sample)), 0
        self._largest, self._lone = 0.0, -1
        self.control_leverage: Array | None = None
        """Each row's, if they came in one block and are exact."""

    @cached_property
    def _ceiling(self) -> Array:
        """Weights on the squares of a row w whose sum is at least w'Kw, its leverage in the controls.

        2 |w_i w_j| is at most w_i² s_i/s_j + w_j² s_j/s_i. With s² = diag K, that is exact for unrelated columns.
        """
        controls = self._frame.controls[:, : used_columns(self._frame.controls)]
        kernel = np.abs(controls.T @ controls)
        scale = np.sqrt(kernel.diagonal())
        return scale * (kernel @ (1 / np.where(scale > 0, scale, 1)))

    def _may_hold_the_largest(self, block: Block, information: Array) -> bool:
        if not self._largest or self._design.absorbed or not isinstance(block, DenseBlock):
            return True
        ceiling = self._ceiling @ np.square(block.matrix[: len(self._ceiling)])
        return bool((information + ceiling).max() > self._largest)

    def hear(self, block: Block, instruments: Array | None = None) -> None:
        assert isinstance(block.rows, slice)
        if block.rows.start != self._heard:
            return
        self._heard, own = block.rows.stop, self._information[block.rows]
        if instruments is None:
            own[:] = block.squared_norms(self._frame.instruments)
        else:
            np.einsum("ij,ij->j", instruments, instruments, out=own)
        if self.by_row and block.copies is not None:
            own /= block.copies
        if self.by_row and self._may_hold_the_largest(block, own):
            controls = diagonal(self._design, block, self._frame.controls)
            hat = self._design.effects_hat
            if len(controls) == len(self._information) and (hat is None or hat.is_complete):
                self.control_leverage = controls
            leverage = own + controls
            if leverage.max() > self._largest:
                leverage *= controls < EXACT_FIT
                row = int(leverage.argmax())
                self._largest = max(self._largest, min(float(leverage[row]), 1.0))
                self._lone = block.rows.start + row if leverage[row] > EXACT_FIT and self._lone < 0 else self._lone

    @property
    def information(self) -> Array:
        """For independent rows, of one copy."""
        if self._heard < len(self._information):
            self._heard = 0
            for block in self._design.blocks():
                self.hear(block)
        return self._information

    def tally(self) -> Tally:
        information, copies = self.information, self._design.copies
        parts = (slice(start, start + _CACHED_ROWS) for start in range(0, len(information), _CACHED_ROWS))
        own = reduce(add, (Tally.of(information[part], None if copies is None else copies[part]) for part in parts))
        lone = None if self._lone < 0 else _row_name(self._design, self._lone)
        return Tally(own.count, own.squares, own.others, [], 1.0 if lone else self._largest, lone)
