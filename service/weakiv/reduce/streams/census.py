"""The census of a stream's independent units, which are known by their keys."""

from collections.abc import Callable
from functools import partial

import numpy as np

from weakiv.numerics.linalg import Array
from weakiv.reduce.design.keys import UnitKeys
from weakiv.reduce.design.matrix import Design
from weakiv.reduce.sources.source import Source
from weakiv.reduce.units.gathering import HeavyRows, UnitGrams
from weakiv.reduce.units.partition import Census, Partition
from weakiv.reduce.units.stacks import Frame, Stack
from weakiv.reduce.units.tally import Gauge, Information, Tally


def _row_tally(frame: Frame, design: Design) -> Tally:
    return Gauge(design, frame, by_row=True).tally()


def _heavy_rows(frame: Frame, count: int, design: Design) -> HeavyRows:
    return HeavyRows.of(design, frame, Gauge(design, frame, by_row=True).information, count)


def _grams(frame: Frame, units: UnitKeys, chosen: Array, is_split: bool, with_minor: bool, design: Design) -> UnitGrams:
    if not with_minor:
        design = design.without_minor_leverage()
    (codes, keys), order = units(design.sample), np.argsort(chosen)
    nearest = order[np.minimum(np.searchsorted(chosen[order], keys), len(order) - 1)]
    position, hat = np.where(chosen[nearest] == keys, nearest, -1)[codes], design.effects_hat
    return UnitGrams.of(design, frame, position, is_split, has_whole_levels=hat is not None and hat.is_local)


def _names(partition: Partition, units: UnitKeys, key: object, design: Design) -> list[str]:
    codes, keys = units(design.sample)
    row = np.flatnonzero((keys == key)[codes])[:1]
    return [partition.name_at(design.sample, row)] if len(row) else []


class StreamedCensus(Census):
    def __init__(
        self,
        frame: Frame,
        source: Source,
        keys: Callable[[Partition], UnitKeys],
        splits_main_effect: Callable[[UnitKeys], bool],
    ) -> None:
        super().__init__(frame)
        self._source, self._keys, self._splits_main_effect = source, keys, splits_main_effect

    def tally(self, partition: Partition) -> Tally:
        if partition.is_by_row:
            return self._source.total(partial(_row_tally, self.frame))
        information, of_groups = Information(self.frame), partial(Tally.of_groups, self.frame.readings)
        if partition.of_group is None:
            return self._source.over_groups(information, [partition.grouping], of_groups)[0]
        sums = [np.bincount(partition.of_group, each) for each in self._source.period_sums(information)]
        return of_groups(np.ndarray.tolist, np.array(sums))

    def stacks(self, partition: Partition, tally: Tally, count: int, with_minor: bool) -> list[Stack]:
        if partition.is_by_row:
            return self._source.total(partial(_heavy_rows, self.frame, count)).stacks(self.frame)
        units, chosen = self._keys(partition), np.array([each.name for each in tally.top[:count]])
        grams = self._source.total(
            partial(_grams, self.frame, units, chosen, self._splits_main_effect(units), with_minor)
        )
        return grams.stacks(self.frame, chosen.item)

    def name(self, partition: Partition, key: object) -> str:
        return min(self._source.total(partial(_names, partition, self._keys(partition), key)))
