"""An orthonormal basis for the columns, in their order, from Gram matrices alone.

One Gram matrix squares the condition number. So a column that nearly repeats earlier ones is put
aside, what is left of it is measured on the rows, and if that is real the Gram matrix is taken again
in the improved basis. The result is as accurate as a QR decomposition, and the rows can be anywhere.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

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
    """For a column that nearly repeats earlier ones, how much of the squared difference may be due to storage."""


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


def _carried_rounding(combinations: Array, errors: Array) -> Array:
    """The largest squared norm that the columns' errors can give to each combination of them."""
    return np.asarray((np.abs(combinations) @ errors) ** 2)


def factorise(
    gram: Array, floor: Array, gram_of: Callable[[Array], Array], storage_errors: Callable[[], Array]
) -> Factorisation:
    """`floor` is the squared norm under which a residual is rounding in our own arithmetic. `storage_errors` bounds
    the norm of the error that each column came with. It passes over the rows, as `gram_of` does."""
    kept, refined = gram.diagonal() > floor, False
    loadings, doubtful = _eliminate(gram, kept, floor)
    transform = upper_inverse(loadings.T).T
    rounding, storage_errors = np.zeros(len(gram)), cache(storage_errors)
    while doubtful.any():
        scale = transform.diagonal()[doubtful]
        left = gram_of(transform[doubtful]).diagonal() / scale**2
        if (left > 2 * floor[doubtful]).any():
            errors = storage_errors()
            # A column with no error of its own, such as the square of a rounded one, was computed from what is here.
            carried = _carried_rounding(transform[doubtful], errors) / scale**2
            rounding[doubtful] = np.where(errors[doubtful] > 0, carried, 0)
        kept[doubtful] = left > 2 * (floor + rounding)[doubtful]
        if not (doubtful & kept).any():
            break
        lower, doubtful = _eliminate(gram_of(transform), kept, floor * transform.diagonal() ** 2)
        transform, loadings, refined = lapack.dtrtrs(lower, transform, lower=1)[0], loadings @ lower, True
    transform[~kept], loadings[:, ~kept] = 0, 0
    return Factorisation(kept, transform, loadings, refined, rounding)
