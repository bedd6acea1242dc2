"""The hat matrix, read off the orthonormal columns and never formed: its diagonal, and its block for each unit.

A unit's block is E + QQ'. E is that of the largest absorbed effect, which is a mean within cells, and Q holds the
unit's rows of the orthonormal columns. With T = (I - E)^-½, I - E - QQ' is T⁻¹ (I - TQ Q'T) T⁻¹, so the rows are
"tilted" by T and the rest is an eigenproblem the size of the unit's rows or columns, whichever are fewer.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from weakiv.core.units import EXACT_FIT
from weakiv.numerics.linalg import Array, stacked
from weakiv.reduce.design.blocks import Block, SparseBlock
from weakiv.reduce.design.effects_hat import EffectsHat
from weakiv.reduce.design.matrix import Design

_BATCH_CELLS, _TABLE_CELLS, _FEW_ROWS = 2_000_000, 25_000_000, 40
_PADDED_CELLS = 10_000
"""With fewer, padding costs less than another batch."""


def residual_power(leverage: Array, power: float) -> Array:
    """(1 - leverage)^-power for a power of ½ or 1, and zero where a direction is fitted exactly and has no residual."""
    gain = np.subtract(1, leverage)
    gain[leverage >= EXACT_FIT] = np.inf
    np.reciprocal(gain, out=gain)
    return gain if power == 1 else np.sqrt(gain, out=gain)


def diagonal(design: Design, block: Block, transform: Array) -> Array:
    """The leverage of one copy of each row, in the absorbed effects and these orthonormal columns."""
    total = block.squared_norms(transform) if len(transform) else np.zeros(1)
    if design.effects_hat is not None:
        effects = design.effects_hat.diagonal(block.rows)
        total = np.add(total, effects if design.weights is None else effects * design.weights[block.rows], out=effects)
    return total if block.copies is None else total / block.copies


def diagonals(design: Design, transform: Array) -> Array:
    parts = [diagonal(design, block, transform) for block in design.blocks()]
    return stacked(parts) if len(transform) or design.absorbed else np.zeros(len(design.sample))


def effect_coordinates(hat: EffectsHat, rows: Array, with_main: bool) -> Array:
    effects = hat.coordinates(rows)
    return np.hstack((np.diag(hat.mass**-0.5)[hat.main[rows]], effects)) if with_main else effects


def coordinates(design: Design, rows: Array, transform: Array, with_main: bool) -> Array:
    """Q for these rows: the main effect's dummies if asked for, the minor effects, and then the combinations."""
    own, hat = design.block(rows).transformed(transform).T, design.effects_hat
    if hat is None:
        return own
    return np.hstack((effect_coordinates(hat, rows, with_main) * np.sqrt(design.weights_of(rows)).reshape(-1, 1), own))


class Projection:
    """QQ' for a stack of units, of shape (units, rows, columns)."""

    def __init__(self, basis: Array, is_gram: bool = False) -> None:
        """From Q, or from QQ' itself."""
        self._basis, self._by_rows, self._is_gram = basis, basis.shape[1] <= basis.shape[2], is_gram

    @cached_property
    def gram(self) -> Array:
        """QQ' or Q'Q, whichever is smaller."""
        if self._is_gram:
            return self._basis
        return self._basis @ self._basis.mT if self._by_rows else self._basis.mT @ self._basis

    def times(self, values: Array) -> Array:
        return self.gram @ values if self._by_rows else self._basis @ (self._basis.mT @ values)

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        return np.linalg.eigh(self.gram)

    def _by_series(self, values: Array, power: float, terms: int) -> Array:
        """The binomial series, which for large units of little leverage is quicker than their eigenvectors."""
        result = values
        for j in range(terms, 0, -1):
            result = values + (j - 1 + power) / j * self.times(result)
        return result

    def residual_power(self, values: Array, power: float) -> Array:
        """(I - QQ')^-power times the values."""
        if self.gram.shape[1] == self._basis.shape[1] == 1:
            return values * residual_power(self.gram, power)
        if power == 1 and self.gram.size and np.linalg.trace(self.gram).max() < 0.99:  # nothing is fitted exactly
            residual = np.eye(self.gram.shape[1]) - self.gram
            if self._by_rows:
                return np.linalg.solve(residual, values)
            return values + self._basis @ np.linalg.solve(residual, self._basis.mT @ values)
        if self.gram.shape[1] > _FEW_ROWS and (bound := float(np.linalg.norm(self.gram, axis=(1, 2)).max())) < 0.25:
            return self._by_series(values, power, terms=math.ceil(math.log(1e-16) / math.log(bound + 1e-16)))
        leverage, vectors = self._spectrum
        gain = residual_power(leverage, power) - 1
        if self._by_rows:
            return values + vectors @ (gain[..., None] * (vectors.mT @ values))
        gain = np.where(leverage > 1e-8, gain / np.maximum(leverage, 1e-8), power)
        return values + self._basis @ (vectors @ (gain[..., None] * (vectors.mT @ (self._basis.mT @ values))))


@dataclass(frozen=True)
class Batch:
    """Units of about one size, padded with rows of zeros."""

    units: Array
    rows: Array
    """Of shape (units, size), with -1 for padding."""
    design: Design
    transform: Array
    with_main: bool
    """Whether the largest effect is among the coordinates, as its dummies would be."""
    cells: tuple[Array, Array, Array] | None
    """Where each cell starts among the rows, each row's part of its cell's unit vector, and each cell's gain."""

    def _padded(self, values: Array) -> Array:
        stack = np.zeros((*self.rows.shape, values.shape[1]))
        stack[self.rows >= 0] = values
        return stack

    @cached_property
    def coordinates(self) -> Array:
        return self._padded(coordinates(self.design, self.rows[self.rows >= 0], self.transform, self.with_main))

    def projections(self, k: int) -> tuple[Projection, Projection]:
        """On all the coordinates, tilted; and on the last k, as they are."""
        if not _pairs_are_cheaper(self.design, self.rows.shape[1], len(self.transform)):
            return Projection(self.tilted(self.coordinates)), Projection(self.coordinates[..., -k:])
        design, real, hat = self.design, self.rows >= 0, self.design.effects_hat
        block, at = design.block(self.rows[real]), np.cumsum(real).reshape(real.shape) - 1
        assert isinstance(block, SparseBlock)
        controls, own = (block.inner_products(each, at) for each in np.split(self.transform, [-k]))
        if hat is not None:
            minor, main = self._padded(hat.coordinates(self.rows[real])), hat.main[self.rows]
            effects = minor @ minor.mT + self.with_main * (main[:, None] == main[..., None]) / hat.mass[main, None]
            root = np.sqrt(np.broadcast_to(design.weights_of(self.rows), real.shape))
            controls += effects * root[:, None] * root[..., None]
        both = real[:, None] & real[..., None]
        whole = self.tilted(self.tilted((controls + own) * both).mT)
        return Projection(whole, is_gram=True), Projection(own * both, is_gram=True)

    def tilted(self, values: Array) -> Array:
        if self.cells is None:
            return values
        (starts, direction, gain), real = self.cells, self.rows >= 0
        means = gain[:, None] * np.add.reduceat(direction[:, None] * values[real], starts)
        result = values.copy()
        result[real] += direction[:, None] * np.repeat(means, np.diff(starts, append=len(direction)), axis=0)
        return result

    def gather(self, values: Array) -> Array:
        """From one row for each variable, to (units, size, variables)."""
        return values.T[self.rows] * (self.rows >= 0)[..., None]

    def scatter(self, values: Array, into: Array) -> None:
        into[:, self.rows[self.rows >= 0]] = values[self.rows >= 0].T

    def adjust(self, basis: Array, values: Array, power: float, into: Array) -> None:
        """Write each unit's values times (I - H_gg)^-power, for the H of these tilted coordinates."""
        solved = Projection(basis).residual_power(self.tilted(self.gather(values)), power)
        self.scatter(self.tilted(solved) if power == 1 else solved, into)


def _pairs_are_cheaper(design: Design, size: int, width: int) -> bool:
    """Small units of a sparse design look their blocks up in a table, pair of rows by pair, and need no coordinates."""
    columns = len(design.layout) + sum(len(table) for _, table in design.absorbed)
    return design.is_sparse and 8 * size < width and columns**2 < _TABLE_CELLS


def _cells(design: Design, rows: Array, unit: Array) -> tuple[Array, Array, Array]:
    assert design.effects_hat is not None
    level, weights = design.effects_hat.main[rows], design.weights_of(rows) * np.ones(len(rows))
    starts = np.flatnonzero((np.diff(unit, prepend=-1) != 0) | (np.diff(level, prepend=-1) != 0))
    mass = np.add.reduceat(weights, starts)
    direction = np.sqrt(weights / np.repeat(mass, np.diff(starts, append=len(rows))))
    return starts, direction, residual_power(mass / design.effects_hat.mass[level[starts]], 0.5) - 1


def batches(
    design: Design, units: Array, transform: Array, chosen: Array | None = None, by_pairs: bool = False
) -> Iterator[Batch]:
    """Every unit, or those whose rows are chosen. With `by_pairs`, only their `projections` will be asked for."""
    hat, order = design.effects_hat, np.arange(len(units)) if chosen is None else chosen
    sizes = np.bincount(units[order])
    order = order[np.argsort(units[order] if hat is None else units[order] * len(hat.mass) + hat.main[order])]
    starts, is_split = np.cumsum(sizes) - sizes, hat is not None and design.splits_main_effect(units, order)
    with_main = is_split and hat is not None and hat.has_few_levels
    width = len(transform) + (0 if hat is None else hat.width + with_main * len(hat.mass))
    per_doubling = 2 if len(order) * width > _PADDED_CELLS else 0.5
    classes = np.floor(per_doubling * np.log2(sizes.max() / np.maximum(sizes, 1))) * (sizes > 0) - (sizes == 0)
    for members in (np.flatnonzero(classes == each) for each in np.unique(classes[classes >= 0])):
        size = int(sizes[members].max())
        held = (
            4 * size + (0 if hat is None else hat.width)
            if by_pairs and _pairs_are_cheaper(design, size, len(transform))
            else width
        )
        step = max(1, _BATCH_CELLS // (size * max(held, 1)))
        for part in (members[i : i + step] for i in range(0, len(members), step)):
            real = np.arange(size) < sizes[part, None]
            rows = np.full(real.shape, -1)
            rows[real] = own = order[(starts[part, None] + np.arange(size))[real]]
            cells = _cells(design, own, units[own]) if is_split and not with_main else None
            yield Batch(part, rows, design, transform, with_main, cells)


def adjusted(design: Design, units: Array | None, transform: Array, values: Array, power: float) -> Array:
    """Each unit's values times (I - H_gg)^-power, for a power of ½ or 1. Without `units`, each row's."""
    if units is None:
        return values * residual_power(diagonals(design, transform), power)
    result = np.empty_like(values)
    for batch in batches(design, units, transform):
        batch.adjust(batch.tilted(batch.coordinates), values, power, result)
    return result
