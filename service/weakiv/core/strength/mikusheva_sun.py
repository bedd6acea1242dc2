"""The pre-test of Mikusheva and Sun (2022): the jackknife AR statistic with x in place of the residual.

Where its mean is over 2.5, a 5% t test on a jackknife estimate rejects at most 10% of the time. Their cross-fit
variance keeps the first stage's signal out of the denominator. Ours does so by using its residuals alone.
"""

import math

from scipy import special

from weakiv.core.inference.jackknife_ar import noise_of
from weakiv.core.leave_out import ENOUGH_UNITS, FEWEST_UNITS, LeaveOut

TOLERATED_SIZE = 0.1
_BOUNDARY = 2.5
_LEAST_SIGNAL = 40
"""k(F - 1), about what 2SLS needs with two to four instruments."""


def statistic(sums: LeaveOut) -> float:
    return float(sums.signal[1, 1]) / math.sqrt(2 * max(float(noise_of(sums)[1, 1, 1, 1]), 0))


def critical_value(alpha: float) -> float:
    """4.14 at the 5% level."""
    return round(_BOUNDARY - float(special.ndtri(alpha)), 2)


def graded_critical_value(alpha: float, k: int, effective: float) -> float:
    """Ours. Their normal limit needs many instruments and units. With fewer, UJIVE must show the signal that 2SLS
    would need of a few instruments, so that adding useless ones never makes it easier to pass."""
    own = critical_value(alpha)
    least = _LEAST_SIGNAL * own / critical_value(0.05) / math.sqrt(2 * k)
    return max(own, least) / min((effective - FEWEST_UNITS) / (2 * ENOUGH_UNITS - FEWEST_UNITS), 1)


def p_value(value: float) -> float:
    return float(special.ndtr(_BOUNDARY - value))
