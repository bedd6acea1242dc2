"""How far each column may be from its true values, because it was once stored in four bytes.

That is Stata's default for a new variable. The values tell, whatever type they have now, so the answer is the same for
a .dta file and for a frame that was read from it.
"""

import numpy as np

from weakiv.numerics.linalg import Array
from weakiv.reduce.design.matrix import Design

_PRECISION = 24
"""The binary digits of a four-byte float. It holds every whole number up to 2²⁴ exactly."""
_LAST_DIGITS = 0xFF
"""A value that leaves these digits at zero, as 1990.25 does, shows no sign of having been rounded."""


def evidence_in(values: Array, weights: Array) -> Array:
    """Their weighted sum of squares, how many need more than four bytes, and how many fill four."""
    short = values.astype(np.float32)
    is_exact = (short == np.rint(short)) & (np.abs(short) <= 2**_PRECISION)
    is_filled = (short.view(np.uint32) & _LAST_DIGITS != 0) & ~is_exact
    squares = np.sum(weights * np.square(values, dtype=float))
    return np.array((squares, np.count_nonzero(short != values), np.count_nonzero(is_filled)))


def evidence_of_rounding(design: Design) -> Array:
    """With a row for each of its columns. Chunks of a table add up."""
    found = np.zeros((len(design.layout), 3))
    for j, values in design.columns(shifted=False, numeric_only=True):
        found[j] = evidence_in(values, design.weights_of(slice(None)))
    return found


def rounding_errors(evidence: Array) -> Array:
    """A bound on the norm of each column's error. It is zero for a column that was not rounded."""
    squares, too_long, filled = evidence.T
    return np.where((too_long == 0) & (filled > 0), np.sqrt(squares) * 2.0**-_PRECISION, 0.0)
