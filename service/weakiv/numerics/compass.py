"""Minimise a function of a direction without derivatives, in each of a stack of spans at once.

The functions here are small only where the moments a'r are, so the search starts at the least |a'r|, and its unit
along each axis is what changes that by one.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from weakiv.numerics.linalg import Array
from weakiv.numerics.sphere import spread

Objective = Callable[[Array, Array], Array]
"""Takes unit vectors of shape (spans, points, size) and the spans, and gives a value for each point."""
_FIRST_RADII, _RADII = np.array([0.5, 1, 1.5, 2.2, 3, 4.5]), np.array([1, 0.35])


@cache
def _bearings(size: int) -> list[Array]:
    """For each round, opposite pairs of orthonormal directions. They turn, so that no ridge stops them for long."""
    rng = np.random.default_rng(0)
    turns = [np.eye(size), *(np.linalg.qr(rng.standard_normal((size, size))).Q for _ in range(min(6 + 4 * size, 24)))]
    return [np.vstack((turn, -turn)) for turn in turns]


def evaluations(size: int) -> int:
    """For each span of `size` rows."""
    return (size - 1) * (12 + 4 * min(2 + 4 * size, 24)) + len(spread(size))


def least(objective: Objective, r: Array, span: Array) -> Array:
    projected, each = span @ r, np.arange(len(span))
    values, vectors = np.linalg.eigh(projected @ projected.mT)
    signs = np.sign(np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1)[:, None], axis=1))
    axes = (vectors * signs).mT @ span
    start, units = axes[:, :1], axes[:, 1:] / np.sqrt(np.maximum(values[:, 1:, None], 0) + 9)

    def best_of(points: Array) -> tuple[Array, Array]:
        points = points / np.linalg.norm(points, axis=2, keepdims=True)
        found = objective(points, span)
        best = np.nan_to_num(found, nan=np.inf).argmin(axis=1)
        return found[each, best], points[each, best]

    first, *later = _bearings(units.shape[1])
    near = start + np.kron(_FIRST_RADII[:, None], first) @ units
    value, a = best_of(np.concatenate((start, near, spread(span.shape[1]) @ span), axis=1))
    # The units are turned with the point: by the reflection that takes the start to it.
    mirror = start + a[:, None] * np.where(start @ a[:, :, None] < 0, -1, 1)
    tangent = units - 2 * (units @ mirror.mT) * mirror / (mirror @ mirror.mT)
    step = np.full(len(span), 0.4)
    for bearings in later:
        reached, points = best_of(a[:, None] + step[:, None, None] * (np.kron(_RADII[:, None], bearings) @ tangent))
        better = reached < value
        a[better], value[better] = points[better], reached[better]
        step *= np.where(better, 0.5 if units.shape[1] == 1 else 0.9, 0.3 if units.shape[1] == 1 else 0.5)
    return value
