"""The heaviest units' rows, from wherever the rows are."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from weakiv.numerics.linalg import Array
from weakiv.reduce.design.keys import ByKey
from weakiv.reduce.design.matrix import Design
from weakiv.reduce.units.hat import batches, coordinates, residual_power
from weakiv.reduce.units.stacks import Frame, Stack
from weakiv.reduce.units.tally import heaviest

_ROWS_AT_A_TIME = 20_000
_LEVELS = 2**40
"""More than any effect has, so that a unit and a level make one key."""


def _stack(frame: Frame, names: list[object], plain: Array, tilted: Array) -> Stack:
    return Stack(names, plain, tilted, len(frame.instruments), len(frame.variables))


def _row_tilt(design: Design, rows: Array, weights: Array) -> Array:
    """For rows that are units, and so each alone in its cell."""
    hat = design.effects_hat
    return np.ones((len(rows), 1)) if hat is None else residual_power(weights / hat.mass[hat.main[rows]], 0.5)[:, None]


def whole_units(design: Design, frame: Frame, units: Array, rows: Array) -> list[Stack]:
    """Of the units that these rows in memory make up."""
    return [
        _stack(frame, batch.units.tolist(), batch.coordinates, batch.tilted(batch.coordinates))
        for batch in batches(design, units, frame.transform, rows)
    ]


@dataclass(frozen=True)
class HeavyRows:
    """The heaviest of some independent rows, with a copy for each unit of frequency. Chunks add up."""

    most: int
    information: Array
    plain: Array
    tilt: Array

    @classmethod
    def of(cls, design: Design, frame: Frame, information: Array, most: int) -> "HeavyRows":
        rows, copies = heaviest(information, most), design.copies
        if copies is not None:
            rows = np.repeat(rows, np.minimum(copies[rows], most).astype(int))[:most]
        plain = coordinates(design, rows, frame.transform, with_main=False)
        if copies is not None:
            plain = plain / np.sqrt(copies[rows, None])
        return cls(
            most,
            information[rows],
            plain,
            _row_tilt(design, rows, design.weights_of(rows) if copies is None else np.ones(1)),
        )

    def __add__(self, other: "HeavyRows") -> "HeavyRows":
        information = np.concatenate((self.information, other.information))
        top = heaviest(information, self.most)
        plain, tilt = np.vstack((self.plain, other.plain)), np.vstack((self.tilt, other.tilt))
        return HeavyRows(self.most, information[top], plain[top], tilt[top])

    def stacks(self, frame: Frame) -> list[Stack]:
        return [_stack(frame, [None] * len(self.plain), self.plain[:, None], (self.plain * self.tilt)[:, None])]


def _by_unit(units: Array, values: Array) -> Iterator[tuple[int, Array]]:
    """For rows that are sorted by unit."""
    distinct, starts = np.unique(units, return_index=True)
    return zip(distinct.tolist(), np.split(values, starts[1:]), strict=False)


@dataclass(frozen=True)
class UnitGrams:
    """The Gram matrix of each chosen unit's coordinates. Chunks add up.

    Where units split the main effect, the tilt of `hat` moves the mean of each cell, which is a unit's part of a level.
    A cell that is whole goes into two more matrices: what it adds to plain times tilted, and to tilted times tilted.
    """

    grams: dict[int, Array]
    cells: ByKey | None = None
    """Those that may go on in other rows: each one's share of its level, and its sums."""

    @classmethod
    def of(cls, design: Design, frame: Frame, position: Array, is_split: bool, has_whole_levels: bool) -> "UnitGrams":
        """`position` is each row's place among the chosen units, or -1."""
        hat, total, chosen = design.effects_hat, cls({}), np.flatnonzero(position >= 0)
        with_main = is_split and hat is not None and hat.has_few_levels
        tilt = hat if is_split and not with_main else None
        keys = position[chosen] * _LEVELS + (0 if tilt is None else tilt.main[chosen])
        order = np.argsort(keys, kind="stable")
        for part in (order[i : i + _ROWS_AT_A_TIME] for i in range(0, len(order), _ROWS_AT_A_TIME)):
            rows, cells = chosen[part], None
            values = coordinates(design, rows, frame.transform, with_main)
            grams = {unit: (own.T @ own)[None] for unit, own in _by_unit(position[rows], values)}
            if tilt is not None:
                shares = (design.weights_of(rows) / tilt.mass[tilt.main[rows]])[:, None]
                cells = ByKey.of(keys[part], np.hstack((shares, np.sqrt(shares) * values)))
                grams = {unit: gram * [[[1]], [[0]], [[0]]] for unit, gram in grams.items()}
            total += cls(grams, cells)
            total = total._closed(-1) if has_whole_levels else total
        return total._closed() if has_whole_levels else total

    def _closed(self, stop: int | None = None) -> "UnitGrams":
        """With the cells up to `stop` taken as whole."""
        if self.cells is None:
            return self
        keys, values, grams = self.cells.keys, self.cells.values, dict(self.grams)
        for unit, own in _by_unit(keys[:stop] // _LEVELS, values[:stop]):
            means, gain = own[:, 1:] / np.sqrt(own[:, :1]), residual_power(own[:, 0], 0.5) - 1
            grams[unit] = grams[unit] + (means.T * np.array((0 * gain, gain, gain * (gain + 2)))[:, None]) @ means
        return UnitGrams(grams, None if stop is None else ByKey(keys[stop:], values[stop:]))

    def __add__(self, other: "UnitGrams") -> "UnitGrams":
        grams = self.grams | {unit: gram + self.grams.get(unit, 0) for unit, gram in other.grams.items()}
        return UnitGrams(grams, self.cells + other.cells if self.cells and other.cells else self.cells or other.cells)

    def stacks(self, frame: Frame, name: Callable[[int], object]) -> list[Stack]:
        units, grams = zip(*sorted(self._closed().grams.items()), strict=True)
        gram, *added = np.stack(grams, axis=1)
        if added:
            gram = np.block([[gram, gram + added[0]], [gram + added[0], gram + added[1]]])
        values, vectors = np.linalg.eigh(gram)
        rows = (vectors * np.sqrt(np.maximum(values, 0))[:, None]).mT
        plain, tilted = np.split(rows, 2, axis=2) if added else (rows, rows)
        return [_stack(frame, list(map(name, units)), plain, tilted)]
