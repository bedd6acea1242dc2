"""Groups as 64-bit keys, which mean the same in every chunk, and values by key, which chunks add up.

A whole number is its own key. Other labels, and combinations, are hashed: among ten million of them, two share a key
about three times in a million.
"""

import hashlib
import re
from dataclasses import dataclass, replace

import numpy as np

from weakiv.model.terms import Grouping
from weakiv.numerics.linalg import Array
from weakiv.reduce.design.sample import Sample
from weakiv.tables.table import Factor, cross

_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")


def _key(label: str) -> int:
    if _WHOLE.fullmatch(label):
        return int(label)
    return int.from_bytes(hashlib.blake2b(label.encode(errors="replace"), digest_size=8).digest(), signed=True)


def _keys(factor: Factor) -> Array:
    if factor.keys is not None:
        return factor.keys
    if factor.levels.dtype.kind in "iu" and np.abs(factor.levels[[0, -1]].astype(float)).max() < 1e17:
        return factor.levels.astype(np.int64, copy=False)
    return np.array(list(map(_key, factor.labels)), dtype=np.int64)


def with_keys(sample: Sample) -> Sample:
    """So that labels are hashed once. It must have rows."""
    return replace(sample, factors={name: replace(each, keys=_keys(each)) for name, each in sample.factors.items()})


def scrambled(keys: Array) -> Array:
    """One to one, and evenly spread: the last step of SplitMix64."""
    bits = keys.astype(np.uint64)
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(multiplier)
    return bits ^ bits >> np.uint64(31)


def keyed(sample: Sample, grouping: Grouping) -> tuple[Array, Array]:
    """Each row's group in this chunk, and each group's key."""
    factors = [sample.factors[name] for name in grouping]
    if len(factors) == 1:
        return factors[0].codes, _keys(factors[0])
    codes, cells = cross(factors)
    keys = _keys(factors[0])[cells[:, 0]]
    for factor, own in zip(factors[1:], cells.T[1:], strict=True):
        keys = scrambled(keys + 0x9E3779B97F4A7C1).view(np.int64) + _keys(factor)[own]
    return codes, keys


@dataclass(frozen=True)
class ByKey:
    """Sorted, distinct keys, with a row of values for each."""

    keys: Array
    values: Array
    combine: np.ufunc = np.add

    @classmethod
    def of(cls, keys: Array, values: Array, combine: np.ufunc = np.add) -> "ByKey":
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1])[: len(keys)])
        values = values[order]
        return cls(keys[starts], values if len(starts) == len(keys) else combine.reduceat(values, starts), combine)

    def __add__(self, other: "ByKey") -> "ByKey":
        at = np.searchsorted(self.keys, other.keys)
        is_new = at == len(self.keys)
        is_new[~is_new] = self.keys[at[~is_new]] != other.keys[~is_new]
        values = self.values.copy()
        values[at[~is_new]] = self.combine(values[at[~is_new]], other.values[~is_new])
        if not is_new.any():
            return ByKey(self.keys, values, self.combine)
        keys = np.insert(self.keys, at[is_new], other.keys[is_new])
        return ByKey(keys, np.insert(values, at[is_new], other.values[is_new], axis=0), self.combine)


@dataclass(frozen=True)
class UnitKeys:
    """Each row's unit: its group's key, or what a table makes of that."""

    grouping: Grouping
    table: ByKey | None = None

    def __call__(self, sample: Sample) -> tuple[Array, Array]:
        """Each row's group in this chunk, and each group's unit."""
        codes, keys = keyed(sample, self.grouping)
        return codes, keys if self.table is None else self.table.values[np.searchsorted(self.table.keys, keys)]
