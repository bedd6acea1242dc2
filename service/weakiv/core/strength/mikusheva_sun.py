"""The pre-test of Mikusheva and Sun (2022): the jackknife AR statistic with x in place of the residual.

Where its mean is over 2.5, a 5% t test on a jackknife estimate rejects at most 10% of the time.
"""

import math

from scipy import special

from weakiv.core.inference.jackknife_ar import pairs_of
from weakiv.core.leave_out import LeaveOut

TOLERATED_SIZE = 0.1
_BOUNDARY = 2.5


def statistic(sums: LeaveOut) -> float:
    return float(sums.signal[1, 1]) / math.sqrt(2 * max(float(pairs_of(sums)[1, 1, 1, 1]), 0))


def critical_value(alpha: float) -> float:
    """4.14 at the 5% level."""
    return round(_BOUNDARY - float(special.ndtri(alpha)), 2)


def p_value(value: float) -> float:
    return float(special.ndtr(_BOUNDARY - value))
