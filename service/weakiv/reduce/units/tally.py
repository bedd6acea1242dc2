"""Sums of each unit's information, L_g, and which units hold most. Chunks of a table add up."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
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


def _sizes(residuals: Array, copies: Array | None) -> Array:
    """|r|² in each row. Σ |r|² r measures the skewness of orthonormal residuals (Móri, Rohatgi and Székely 1994)."""
    squares = np.einsum("ij,ij->j", residuals, residuals)
    return squares if copies is None else squares / np.sqrt(copies)


@dataclass(frozen=True)
class Tally:
    count: float
    powers: Array
    """Σ L, Σ L^1.5, Σ L² and Σ L³. Weights that are not precisions make each L larger by its weight: a second row."""
    skews: Array
    top: list[tuple[float, object]] = field(default_factory=list)
    """The heaviest groups, with their names."""
    max_leverage: float = 0.0
    lone: str | None = None
    """These two are for rows. A group's come from its own rows."""

    @classmethod
    def of(cls, readings: Array, copies: Array | None = None) -> "Tally":
        each = readings if copies is None else readings * copies
        powers = [each.sum(axis=1), *(np.vecdot(each, other) for other in (np.sqrt(readings), readings, readings**2))]
        return cls(each.shape[1] if copies is None else float(copies.sum()), np.array(powers).T, np.zeros(1))

    @classmethod
    def of_groups(cls, readings: int, names: Callable[[Array], list[object]], sums: Array) -> "Tally":
        """From the groups' sums of `Information`."""
        own, top = cls.of(sums[:readings]), heaviest(sums[0], MOST_EXAMINED)
        listed = list(zip(sums[0, top].tolist(), names(top), strict=True))
        return cls(own.count, own.powers, sums[readings:].sum(axis=1), listed)

    @property
    def effective(self) -> float:
        return min(float((self.powers[:, 0] ** 2 / self.powers[:, 2]).min()), self.count)

    @property
    def jackknife_dof(self) -> float:
        """From the effective count when a unit's variance grows with the root of its L_g. G* itself would call
        instruments with heavy tails strong twice as often as it should."""
        return max(min(float(self.powers[0, 1] ** 2 / self.powers[0, 3]), self.effective) - 1, 1)

    def skewness(self, n: float, residuals: slice = slice(None)) -> float:
        """That of the residuals, less what normal ones would show by chance, times Σ L^1.5 / (Σ L)^1.5."""
        own = self.skews[residuals]
        squared = n * float(own @ own) - 4 * len(own) * (len(self.skews) + 2) / n
        return math.sqrt(max(squared, 0)) * float(self.powers[0, 1] / self.powers[0, 0] ** 1.5)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.count + other.count,
            self.powers + other.powers,
            self.skews + other.skews,
            sorted(self.top + other.top, key=lambda entry: -entry[0])[:MOST_EXAMINED],
            max(self.max_leverage, other.max_leverage),
            self.lone or other.lone,
        )


@dataclass(frozen=True)
class Information(Scorer):
    """Each row's L, in each reading, and its skews, as scores, so that any source can add them up by group."""

    frame: Frame

    @property
    def size(self) -> int:
        return self.frame.readings + len(self.frame.residuals)

    def __call__(self, block: Block) -> Array:
        own = self.frame.read(block.squared_norms(self.frame.instruments), block.root)
        residuals = block.transformed(self.frame.residuals)
        return np.vstack((own, residuals * _sizes(residuals, block.copies)))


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
        self._largest, self._lone, self._skews = 0.0, -1, np.zeros(len(frame.residuals))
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

    def hear(self, block: Block, instruments: Array | None = None, residuals: Array | None = None) -> None:
        assert isinstance(block.rows, slice)
        if block.rows.start != self._heard:
            return
        self._heard, own = block.rows.stop, self._information[block.rows]
        if instruments is None:
            own[:] = block.squared_norms(self._frame.instruments)
        else:
            np.einsum("ij,ij->j", instruments, instruments, out=own)
        residuals = block.transformed(self._frame.residuals) if residuals is None else residuals
        self._skews += np.vecdot(residuals, _sizes(residuals, block.copies))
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
            self._heard, self._skews = 0, 0 * self._skews
            for block in self._design.blocks():
                self.hear(block)
        return self._information

    def _readings(self, rows: slice = slice(None)) -> Array:
        weights = self._design.weights
        return self._frame.read(self.information[rows], None if weights is None else np.sqrt(weights[rows]))

    def tally(self) -> Tally:
        copies = self._design.copies
        parts = (slice(start, start + _CACHED_ROWS) for start in range(0, len(self.information), _CACHED_ROWS))
        own = reduce(add, (Tally.of(self._readings(part), None if copies is None else copies[part]) for part in parts))
        lone = None if self._lone < 0 else _row_name(self._design, self._lone)
        return replace(own, skews=self._skews, max_leverage=1.0 if lone else self._largest, lone=lone)

    def tally_of(self, units: Array) -> Tally:
        sums = np.array([np.bincount(units, each) for each in self._readings()])
        return replace(Tally.of_groups(len(sums), np.ndarray.tolist, sums), skews=self._skews)
