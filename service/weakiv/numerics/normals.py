"""Standard normal points that are spread more evenly than random ones."""

from functools import lru_cache

import numpy as np
from scipy import special

from weakiv.numerics.linalg import Array, whitener

_STEPS = np.sqrt([5 / 4, 2, 3, 7, 13, 11, 19]) + np.array([0.5, 0, 0, 0, 0, 0, 0])
_NODES = np.linspace(0.1, 4.8, 48)


@lru_cache(maxsize=8)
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


def even_t_points(size: int, count: int, seed: int, dof: float | None) -> Array:
    """The same for the multivariate t distribution.

    The first coordinate runs through t's quantiles. Given it, the others are normal ones over the root of a
    chi-squared with one more degree of freedom. Both quantile functions are smooth, and slow, so they are interpolated.
    """
    normals = even_normals(size + 1, count, seed)
    if dof is None:
        return normals[:size]
    stretch = np.log(special.stdtrit(dof, special.ndtr(-_NODES)) / -_NODES)
    first = normals[0] * np.exp(np.interp(normals[0] ** 2, _NODES**2, stretch))
    both_sides = np.concatenate((-_NODES[::-2], _NODES[1::2]))
    log_chi_squared = np.interp(normals[size], both_sides, np.log(special.chdtri(dof + 1, special.ndtr(-both_sides))))
    return np.vstack((first, normals[1:size] * np.sqrt((dof + first**2) / np.exp(log_chi_squared))))
