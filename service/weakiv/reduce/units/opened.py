"""The heaviest units, whose rows have been read. In most samples that is all of them."""

import math
from functools import cached_property

import numpy as np

from weakiv.numerics.linalg import Array, to_blocks
from weakiv.reduce.covariance.scores import outer_sum
from weakiv.reduce.units.stacks import Stack
from weakiv.reduce.units.tally import Tally


def outer_blocks(sums: Array) -> Array:
    """Σ ss' over the units, in blocks."""
    return to_blocks(outer_sum(sums.reshape(len(sums), math.prod(sums.shape[1:])).T), sums.shape[2])


def among_heaviest(information: Array, count: int) -> Array:
    """At most `count` units. Equal ones stay together, since only the rows' order could choose between them."""
    if len(information) <= count:
        return np.ones(len(information), dtype=bool)
    return information > (1 + 1e-6) * np.partition(information, -count - 1)[-count - 1]


class Opened:
    def __init__(self, stacks: list[Stack], tally: Tally, k: int) -> None:
        self.stacks, self._tally, self._k = stacks, tally, k
        self.information = np.concatenate([stack.information for stack in stacks])
        self.is_all = len(self.information) >= tally.count
        self.kept = among_heaviest(self.information, len(self.information) - (not self.is_all))
        """Without those that tie with a unit that was not opened."""
        self.light = max(1 - float(self.information[self.kept].sum()) / k, 0)
        """The share of the information that lies in the other units."""

    @cached_property
    def weights(self) -> Array:
        """The mean weight in each."""
        if self.stacks[0].weights is not None:
            return self.stacks[0].weights
        by_name = {each.name: each.weight for each in self._tally.top}
        return np.array([by_name[name] for stack in self.stacks for name in stack.names])

    @cached_property
    def _inflated(self) -> Array:
        return np.concatenate([stack.inflated for stack in self.stacks])

    @cached_property
    def light_inflation(self) -> float:
        """That of the lighter half, which stands for the units that were not opened."""
        lighter = ~among_heaviest(self.information, len(self.information) // 2)
        return max(float(self._inflated[lighter].sum() / (self.information[lighter].sum() + 1e-300)), 1)

    @property
    def inflation(self) -> float:
        rest = 0 if self.is_all else self.light * self.light_inflation
        return max(float(self._inflated[self.kept].sum()) / self._k + rest, 1)
