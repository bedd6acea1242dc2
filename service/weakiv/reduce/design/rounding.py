"""Columns that would be collinear, had they not been rounded when they were stored.

Stata keeps a new variable in four bytes, which hold about seven digits. Shares then miss a sum of one by 1e-8, and to
a regression that error is one more column. Both rules here read the values, so a file and a frame agree.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from weakiv.numerics.linalg import Array
from weakiv.reduce.design.matrix import Design

_LARGEST_EXACT = 2**24
"""Four bytes hold every whole number up to this."""
_LAST_BITS = 0xFF
"""A value that leaves these bits at zero, as 1990.25 does, shows no sign of having been rounded."""
_SUM_TOLERANCE = 1e-5
"""Seven digits leave this share of a column's spread in doubt, if the spread is a hundredth of its size."""
_WHOLE_TOLERANCE = 1e-3
"""How far, as a share of the spread, a combination may be from one with whole coefficients."""


def storage(values: Array, weights: Array, column: int | Array, columns: int) -> Array:
    """What values say of how they were stored. `column` is the one that each belongs to, or -1 for none.

    Each column gets a row of three sums, so chunks of a table add up: how many values need more than four bytes; how
    many use the last bits of four bytes, and are no whole numbers; and the weighted variances of that rounding.
    """
    short = values.astype(np.float32)
    is_whole = (short == np.rint(short)) & (np.abs(short) <= _LARGEST_EXACT)
    uses_last_bits = short.view(np.uint32) & _LAST_BITS != 0
    variances = np.spacing(short).astype(float) ** 2 / 12
    place = np.broadcast_to(column + 1, len(values))
    by_row = short != values, uses_last_bits & ~is_whole, weights * variances
    return np.column_stack([np.bincount(place, each, columns + 1)[1:] for each in by_row])


def storage_of(design: Design) -> Array:
    """The `storage` of all its columns, in one pass for each term."""
    weights, columns = design.weights_of(slice(None)), len(design.layout)
    return np.asarray(sum(storage(values, weights, column, columns) for column, values in design.numeric_terms()))


class Rounding:
    """`squares` are the columns' squared norms, and `is_numeric` is false for the constant and for dummies.
    `read_storage` passes over the rows, so it is called only if a column is nearly collinear."""

    def __init__(self, squares: Array, is_numeric: Array, read_storage: Callable[[], Array]) -> None:
        self._norms, self._read_storage = np.sqrt(squares) * is_numeric, read_storage

    @cached_property
    def _squared_errors(self) -> Array:
        """They are zero for the columns that were not rounded to four bytes."""
        too_long, rounded, squared_error = self._read_storage().T
        return np.where((too_long == 0) & (rounded > 0), squared_error, 0.0)

    def allowance(self, column: int, combination: Array) -> float:
        """The squared norm that rounding could give to this column less its fit by the earlier ones."""
        return max(self._of_a_plain_sum(combination), self._of_four_bytes(column, combination))

    def _of_a_plain_sum(self, combination: Array) -> float:
        """Parts that add up to a total or to a constant are meant to do so exactly. That needs no sign of four bytes,
        which is gone once the parts are written as text, or multiplied by another column."""
        signs = np.clip(np.rint(combination), -1, 1) * (self._norms > 0)
        size = np.abs(signs) @ self._norms
        is_plain = np.abs(combination - signs) @ self._norms < _WHOLE_TOLERANCE * size
        is_a_sum = max(np.sum(signs > 0), np.sum(signs < 0)) > 1  # two columns may truly differ by very little
        return float(_SUM_TOLERANCE * size) ** 2 if is_plain and is_a_sum else 0.0

    def _of_four_bytes(self, column: int, combination: Array) -> float:
        """Up to twice the error that is expected. A column with none of its own, such as the square of a rounded
        one, was computed from the values as they are."""
        if not self._squared_errors[column]:
            return 0.0
        return 2**2 * float(combination**2 @ self._squared_errors)
