"""An orthonormal basis for the columns, in their order, from Gram matrices alone.

One Gram matrix squares the condition number. So a column that nearly repeats earlier ones is put
aside, what is left of it is measured on the rows, and if that is real the Gram matrix is taken again
in the improved basis. The result is as accurate as a QR decomposition, and the rows can be anywhere.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from weakiv.numerics.linalg import Array, upper_inverse

COLLINEAR = 1e-7
"""A column is dropped when the earlier ones leave less than this share of its norm, as in R's lm."""
_DOUBTFUL, _PANEL = 1e-4, 48
_MANY_COLUMNS = 500
"""So many are dummies, of which some are usually redundant, so a plain factorisation is not worth trying."""
_RESOLVED = 1e-11
"""A Gram matrix alone can tell that less than this share of a squared norm is left."""


@dataclass(frozen=True)
class Factorisation:
    kept: Array
    """Which columns add a direction."""
    transform: Array
    """Takes the columns to orthonormal ones. The rows of columns that are not kept are zero."""
    loadings: Array
    """Column j is the sum over i of loadings[j, i] times orthonormal column i."""
    refined: bool
    rounding: Array
    """For a column that differs from earlier ones only by rounding in the stored values, the allowance for that."""


def _eliminate(gram: Array, live: Array, floor: Array) -> tuple[Array, Array]:
    """Cholesky's factor with the doubtful columns skipped: their diagonal is one, and nothing loads on them.

    A column that is plainly redundant is struck from `live`.
    """
    least = np.maximum(_DOUBTFUL * gram.diagonal(), floor)
    if live.all() and len(gram) < _MANY_COLUMNS:
        upper, failed = lapack.dpotrf(gram.T)
        if not failed and (upper.diagonal() ** 2 > least).all():
            return upper.T, ~live
    lower, doubtful = np.zeros_like(gram), np.zeros_like(live)
    for start in range(0, len(gram), _PANEL):
        own = slice(start, start + _PANEL)
        panel = gram[own, start:] - lower[own, :start] @ lower[start:, :start].T
        for i, j in enumerate(range(len(gram))[own]):
            rest = panel[i, i:] - panel[:i, i] @ panel[:i, i:]
            panel[i] = 0.0
            if live[j] and rest[0] > least[j]:
                panel[i, i:] = rest / math.sqrt(rest[0])
            else:
                live[j] &= not (floor[j] >= max(rest[0], _RESOLVED * gram[j, j]))
                panel[i, i], doubtful[j] = 1.0, live[j]
        lower[start:, own] = panel.T
    return lower, doubtful


def factorise(
    gram: Array, floor: Array, gram_of: Callable[[Array], Array], allowance: Callable[[int, Array], float]
) -> Factorisation:
    """`floor` is the squared norm under which a residual is rounding in our own arithmetic, and `allowance` gives that
    for rounding in the stored values, as in `Rounding`. `gram_of` passes over the rows."""
    kept, refined, rounding = gram.diagonal() > floor, False, np.zeros(len(gram))
    loadings, doubtful = _eliminate(gram, kept, floor)
    transform = upper_inverse(loadings.T).T
    suspects = np.flatnonzero(doubtful).tolist()

    def is_rounding(j: int, left: float) -> bool:
        allowed = allowance(j, transform[j] / transform[j, j])
        rounding[j] = allowed if left <= allowed else 0
        return left <= allowed

    while doubtful.any():
        left = gram_of(transform[doubtful]).diagonal() / transform.diagonal()[doubtful] ** 2
        for j, own in zip(np.flatnonzero(doubtful).tolist(), left.tolist(), strict=True):
            kept[j] = own > 2 * floor[j] and not is_rounding(j, own)
        if not (doubtful & kept).any():
            break
        lower, doubtful = _eliminate(gram_of(transform), kept, floor * transform.diagonal() ** 2)
        transform, loadings, refined = lapack.dtrtrs(lower, transform, lower=1)[0], loadings @ lower, True
    # Each was judged without the other doubtful columns. If one is rounding beside those, start again without it.
    for j in suspects:
        if kept[j] and is_rounding(j, transform[j, j] ** -2):
            raised = floor.copy()
            raised[j] = np.inf
            again = factorise(gram, raised, gram_of, allowance)
            again.rounding[j] = rounding[j]
            return again
    transform[~kept], loadings[:, ~kept] = 0, 0
    return Factorisation(kept, transform, loadings, refined, rounding)
