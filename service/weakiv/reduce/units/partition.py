"""How a covariance divides the rows into independent units, and a census of those units from any source."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from weakiv.core.units import UnitKind
from weakiv.model.terms import Grouping
from weakiv.numerics.linalg import Array
from weakiv.reduce.design.blocks import Block
from weakiv.reduce.design.matrix import Design
from weakiv.reduce.design.sample import Sample
from weakiv.reduce.units.gathering import HeavyRows, UnitGrams, whole_units
from weakiv.reduce.units.stacks import Frame, Stack
from weakiv.reduce.units.tally import Gauge, Tally

_HELD_CELLS = 400_000


@dataclass(frozen=True)
class Partition:
    kind: UnitKind
    grouping: Grouping = ()
    """The columns that name a group. With none, each row is a unit."""
    of_group: Array | None = None
    """Each group's unit, where several make one; groups are numbered as `Source.groups` numbers them."""
    power: float = 0.5
    """Of the adjustment for leverage: ½ for CR2, or 1 for units that are far from independent."""
    of_row: Array | None = None
    """Each row's unit, where no column names it."""
    shortfall: float = 0.0
    """Of a series, as in `Units`."""

    @property
    def is_by_row(self) -> bool:
        return self.kind == "row"

    def name_at(self, sample: Sample, row: Array) -> str:
        """Of the unit that holds this one row."""
        (labels,) = sample.labels(self.grouping, row)
        first = ", ".join(f"{column}={level}" for column, level in zip(self.grouping, labels, strict=True))
        return first if self.of_group is None else f"the {self.kind} that holds {first}"


ROWS = Partition("row")


class Census(ABC):
    def __init__(self, frame: Frame) -> None:
        self.frame = frame

    @abstractmethod
    def tally(self, partition: Partition) -> Tally: ...

    @abstractmethod
    def stacks(self, partition: Partition, tally: Tally, count: int, with_minor: bool) -> list[Stack]:
        """Of the `count` heaviest units. `with_minor` is whether groups get coordinates in all the absorbed effects."""

    @abstractmethod
    def name(self, partition: Partition, key: object) -> str: ...


class HeldCensus(Census):
    """Of one design in memory. Units are known by number."""

    def __init__(self, frame: Frame, design: Design, units: Callable[[Partition], Array], by_row: bool) -> None:
        super().__init__(frame)
        self.units = units
        self._design, self._gauge = design, Gauge(design, frame, by_row)

    def hear(self, block: Block, instruments: Array, residuals: Array) -> None:
        """A block that the covariance is reading anyway."""
        self._gauge.hear(block, instruments, residuals)

    @property
    def row_information(self) -> Array:
        """Each row's L, for one copy of it."""
        copies = None if self._gauge.by_row else self._design.copies
        return self._gauge.information if copies is None else self._gauge.information / copies

    @property
    def control_leverage(self) -> Array | None:
        return self._gauge.control_leverage

    def tally(self, partition: Partition) -> Tally:
        if partition.is_by_row:
            return self._gauge.tally()
        return self._gauge.tally_of(self.units(partition))

    def stacks(self, partition: Partition, tally: Tally, count: int, with_minor: bool) -> list[Stack]:
        design, frame = self._design, self.frame
        if partition.is_by_row:
            return HeavyRows.of(design, frame, self._gauge.information, count).stacks(frame)
        if not with_minor:
            design = design.without_minor_leverage()
        units, chosen = self.units(partition), np.array([each.name for each in tally.top[:count]])
        position = np.full(int(tally.count), -1)
        position[chosen] = np.arange(len(chosen))
        rows, hat = np.flatnonzero((position >= 0).take(units)), design.effects_hat
        width = len(frame.transform) + (0 if hat is None else hat.width)
        if len(rows) * width <= _HELD_CELLS or len(rows) < max(2 * width, 100) * len(chosen):
            return whole_units(design, frame, units, rows)
        is_split = hat is not None and design.splits_main_effect(units, rows)
        grams = UnitGrams.of(design, frame, position[units], is_split, has_whole_levels=True)
        return grams.stacks(frame, chosen.item)

    def name(self, partition: Partition, key: object) -> str:
        row = np.flatnonzero(self.units(partition) == key)[:1]
        if not partition.grouping:
            return (
                f"the {'area around' if partition.kind == 'area' else 'run of periods from'} "
                f"{self._design.sample.row_name(int(row[0]))}"
            )
        return partition.name_at(self._design.sample, row)
