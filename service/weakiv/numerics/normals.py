"""Standard normal points that are spread more evenly than random ones."""

from functools import lru_cache

import numpy as np
from scipy import special

from weakiv.numerics.linalg import Array, whitener

_STEPS = np.sqrt([5 / 4, 2, 3, 7, 13, 11, 19]) + np.array([0.5, 0, 0, 0, 0, 0, 0])


@lru_cache(maxsize=4)
def even_normals(size: int, count: int, seed: int) -> Array:
    """Of shape (size, count), for a count that four divides, with a covariance of exactly I.

    The first coordinate runs through the quantiles. The next few are dealt by irrational steps, and the rest at random.
    The points are unchanged by negating them, or their second coordinate.
    """
    rng, base = np.random.default_rng(seed), count // 4
    keys = rng.random((size, base))
    stepped = keys[1 : 1 + len(_STEPS)]
    stepped[:] = (stepped[:, :1] + _STEPS[: len(stepped), None] * np.arange(base)) % 1
    keys[0] = np.arange(base)
    shares = (keys.argsort(axis=1).argsort(axis=1) + 0.5) / base
    shares[:2] = (1 + shares[:2]) / 2
    points = special.ndtri(shares)
    points = np.hstack((points, points * np.where(np.arange(size) == 1, -1, 1)[:, None]))
    points = whitener(points @ points.T / (2 * base)) @ points
    points = np.hstack((points, -points))
    points.flags.writeable = False
    return points
