"""The degrees of freedom that absorbed effects use."""

from abc import ABC, abstractmethod
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from weakiv.numerics.linalg import Array
from weakiv.reduce.design.layout import Effect


class Counted(NamedTuple):
    effects: list[Effect]
    rank: int
    slopes_in_clusters: int
    is_exact: bool


def inverse_root(reduced: Array, diagonal: Array) -> Array:
    """R with RR' a generalised inverse of dummies' Gram matrix net of others, and as many columns as it has rank."""
    scale = np.where(diagonal > 0, diagonal, 1) ** -0.5
    values, vectors = np.linalg.eigh(reduced * scale * scale[:, None])
    real = values > 1e-11
    return vectors[:, real] * scale[:, None] / np.sqrt(values[real])


def linked_components(links: Any) -> int:
    """Of two effects, from the table of their levels that meet."""
    return int(connected_components(sparse.block_array([[None, links], [links.T, None]]), directed=False)[0])


class Overlap(ABC):
    """How the effects overlap. They are known by position."""

    levels: list[int]
    slopes: dict[int, int]
    """Those that are slopes, with how many of their levels have no variation."""

    @abstractmethod
    def components(self, first: int, second: int) -> int: ...

    @abstractmethod
    def rank(self, chosen: list[int]) -> int: ...

    @abstractmethod
    def is_direct(self, chosen: list[int]) -> bool:
        """Whether `rank` is affordable."""

    def _redundant(self, chosen: list[int]) -> tuple[list[int], bool]:
        """Each effect's levels that those before it imply, and whether the count is exact.

        Two effects have one redundant level for each connected component. For a third, or a slope, the rank is
        exact where the levels are few enough, and otherwise bounded pair by pair, which is conservative.
        """
        redundant = [self.slopes.get(i, 0) for i in chosen]
        plain = [at for at, i in enumerate(chosen) if i not in self.slopes]
        for first, second in combinations(plain, 2):
            redundant[second] = max(redundant[second], self.components(chosen[first], chosen[second]))
        known = max(min(len(plain), 2), 1)
        exact = len(chosen) <= known or (bool(plain) and self.is_direct(chosen))
        for last in range(known, len(chosen)) if exact else ():
            so_far = chosen[: last + 1]
            redundant[last] = sum(self.levels[i] for i in so_far) - sum(redundant[:last]) - self.rank(so_far)
        return redundant, exact

    def count(self, names: list[str], inside: list[bool], rank: int | None) -> Counted:
        """As in reghdfe, an effect `inside` a cluster variable counts no levels, but its slopes do."""
        levels, every = self.levels, list(range(len(names)))
        nested = [each and i not in self.slopes for i, each in enumerate(inside)]
        counted = [i for i in every if not nested[i]]
        lost, is_exact = self._redundant(counted)
        redundant = dict(enumerate(levels)) | dict(zip(counted, lost, strict=True))
        return Counted(
            [Effect(name, levels[i], redundant[i], nested[i]) for i, name in enumerate(names)],
            rank or sum(levels) - sum(self._redundant(every)[0] if any(nested) else lost),
            sum(levels[i] - redundant[i] for i in counted if inside[i]),
            is_exact or self.is_direct(every),
        )
