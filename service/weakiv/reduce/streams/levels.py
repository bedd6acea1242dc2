"""The levels of absorbed effects in a stream: which effect is the largest, which rows are singletons, what is nested.

A large main effect is `local`: the rows are regrouped so that each of its levels lies in one chunk, and no table of its
levels is ever held. The other effects' levels are known by key.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from weakiv.model.terms import Grouping
from weakiv.numerics.linalg import Array
from weakiv.reduce.design.keys import ByKey, UnitKeys, keyed, scrambled
from weakiv.reduce.design.sample import Sample
from weakiv.reduce.streams.chunks import Chunks, Each
from weakiv.tables.table import is_nested

_SKETCHED = 2048
HELD_LEVELS, _HELD_LINKS = 20_000, 5_000_000


@dataclass(frozen=True)
class Sketch:
    """The least of the scrambled keys, whose spacing tells how many there are to a few percent."""

    least: Array

    @classmethod
    def of(cls, sample: Sample, grouping: Grouping) -> "Sketch":
        keys = scrambled(keyed(sample, grouping)[1])
        return cls(np.sort(keys if len(keys) <= _SKETCHED else np.partition(keys, _SKETCHED)[:_SKETCHED]))

    def __add__(self, other: "Sketch") -> "Sketch":
        return Sketch(np.union1d(self.least, other.least)[:_SKETCHED])

    @property
    def size(self) -> float:
        return len(self.least) if len(self.least) < _SKETCHED else (_SKETCHED - 1) * 2.0**64 / float(self.least[-1])


@dataclass(frozen=True)
class Levels:
    groupings: tuple[Grouping, ...]
    main: int
    is_local: bool
    keys: dict[int, Array]
    """Sorted, for each effect but a local one."""

    @property
    def minor(self) -> list[int]:
        return [i for i in range(len(self.groupings)) if i != self.main]

    def positions(self, sample: Sample, i: int) -> tuple[Array, Array]:
        """Each row's level in this chunk, and each of those levels' place among all."""
        codes, keys = keyed(sample, self.groupings[i])
        return codes, np.searchsorted(self.keys[i], keys) if i in self.keys else np.arange(len(keys))

    def homes(self, sample: Sample, i: int, units: UnitKeys) -> "Homes":
        (codes, keys), (groups, unit) = keyed(sample, self.groupings[i]), units(sample)
        if not is_nested(codes, unit[groups]):
            return Homes(False)
        home = np.empty(len(keys), dtype=np.int64)
        home[codes] = unit[groups]
        return Homes(True, ByKey.of(keys, np.column_stack((home, ~home)), np.minimum) if i in self.keys else None)


@dataclass(frozen=True)
class Homes:
    """Whether each level of an effect lies in one unit. Chunks add up."""

    is_nested: bool
    bounds: ByKey | None = None
    """The least unit of each level, and the complement of the greatest."""

    def __add__(self, other: "Homes") -> "Homes":
        if not (self.is_nested and other.is_nested) or self.bounds is None or other.bounds is None:
            return Homes(self.is_nested and other.is_nested)
        bounds = self.bounds + other.bounds
        return Homes(True, bounds) if (bounds.values[:, 0] == ~bounds.values[:, 1]).all() else Homes(False)


def _copies(sample: Sample) -> Array | None:
    return sample.weights if sample.spec.frequency else None


def _remaining(levels: Levels, gone: dict[int, Array], sample: Sample) -> Array:
    """The rows outside levels that are gone, and not then alone in a local level."""
    keep = np.ones(len(sample), dtype=bool)
    for i, lost in gone.items():
        if len(lost):
            codes, keys = keyed(sample, levels.groupings[i])
            keep &= ~np.isin(keys, lost)[codes]
    if levels.is_local and sample.spec.drop_singletons:
        codes, copies = sample.groups(levels.groupings[levels.main]), _copies(sample)
        keep &= (np.bincount(codes, keep if copies is None else keep * copies) > 1)[codes]
    return keep


def _sizes(levels: Levels, gone: dict[int, Array], sample: Sample) -> Each | None:
    """The rows that remain, and then their count in each level."""
    if not len(sample):
        return None
    keep, copies = _remaining(levels, gone, sample), _copies(sample)
    groups = (keyed(sample, levels.groupings[i]) for i in gone)
    weights = keep if copies is None else keep * copies
    return Each((int(keep.sum()), *(ByKey.of(keys, np.bincount(codes, weights)) for codes, keys in groups)))


def _kept(levels: Levels, gone: dict[int, Array], sample: Sample) -> Sample:
    if not len(sample) or (keep := _remaining(levels, gone, sample)).all():
        return sample
    return sample.take(keep, replace(sample.losses, singletons=int((~keep).sum())))


def settle(
    chunks: Chunks, groupings: tuple[Grouping, ...], sketches: list[Sketch], rows: int, drops: bool
) -> tuple[Chunks, Levels, int]:
    """The chunks without singletons, their levels, and their rows. Each round of singletons takes a pass."""
    sizes = [each.size for each in sketches]
    main = int(np.argmax(sizes))
    is_local = sizes[main] > HELD_LEVELS or sizes[main] * (sum(sizes) - sizes[main]) > _HELD_LINKS
    levels = Levels(groupings, main, is_local, {})
    chunks = chunks.regrouped(groupings[main], rows) if is_local else chunks
    gone = {i: np.empty(0, dtype=np.int64) for i in range(len(groupings)) if not (is_local and i == main)}
    while True:
        left, *counts = chunks.total(partial(_sizes, levels, gone)) or Each()
        if not (drops and any((each.values == 1).any() for each in counts)):
            break
        gone = {i: each.keys[each.values <= 1] for i, each in zip(gone, counts, strict=True)}
    keys = {i: each.keys[each.values > 0] for i, each in zip(gone, counts, strict=True)}
    return chunks if left == rows else chunks.filtered(partial(_kept, levels, gone)), replace(levels, keys=keys), left
