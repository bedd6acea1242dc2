"""The heaviest units' rows, from wherever the rows are."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from weakiv.numerics.linalg import Array
from weakiv.reduce.design.matrix import Design
from weakiv.reduce.units.hat import batches, coordinates, residual_power
from weakiv.reduce.units.stacks import Frame, Stack
from weakiv.reduce.units.tally import heaviest

_ROWS_AT_A_TIME = 20_000


def _stack(frame: Frame, names: list[object], plain: Array, tilted: Array) -> Stack:
    return Stack(names, plain, tilted, len(frame.instruments), len(frame.variables))


def _row_tilt(design: Design, rows: Array, weights: Array) -> Array:
    """As if each row were alone in its cell."""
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


@dataclass(frozen=True)
class UnitGrams:
    """The Gram matrix of each chosen unit's coordinates, beside the tilted ones if they differ. Chunks add up."""

    grams: dict[int, Array]
    is_tilted: bool

    @classmethod
    def of(cls, design: Design, frame: Frame, position: Array, is_split: bool) -> "UnitGrams":
        """`position` is each row's place among the chosen units, or -1."""
        hat, grams = design.effects_hat, dict[int, Array]()
        with_main = is_split and hat is not None and hat.has_few_levels
        chosen = np.flatnonzero(position >= 0)
        chosen = chosen[np.argsort(position[chosen], kind="stable")]
        for rows in (chosen[i : i + _ROWS_AT_A_TIME] for i in range(0, len(chosen), _ROWS_AT_A_TIME)):
            values = coordinates(design, rows, frame.transform, with_main)
            if is_split and not with_main:
                values = np.hstack((values, values * _row_tilt(design, rows, design.weights_of(rows))))
            units, starts = np.unique(position[rows], return_index=True)
            for unit, part in zip(units.tolist(), np.split(values, starts[1:]), strict=True):
                grams[unit] = grams.get(unit, 0) + part.T @ part
        return cls(grams, is_split and not with_main)

    def __add__(self, other: "UnitGrams") -> "UnitGrams":
        units = self.grams.keys() | other.grams.keys()
        return UnitGrams({g: self.grams.get(g, 0.0) + other.grams.get(g, 0.0) for g in units}, self.is_tilted)  # type: ignore[misc]

    def stacks(self, frame: Frame, name: Callable[[int], object]) -> list[Stack]:
        units = sorted(self.grams)
        values, vectors = np.linalg.eigh(np.array([self.grams[unit] for unit in units]))
        rows = (vectors * np.sqrt(np.maximum(values, 0))[:, None]).mT
        plain, tilted = np.split(rows, 2, axis=2) if self.is_tilted else (rows, rows)
        return [_stack(frame, list(map(name, units)), plain, tilted)]
