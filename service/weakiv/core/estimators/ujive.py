"""The unbiased jackknife estimator (Kolesár 2013), in two forms; and JIVE, which is a ratio of the same kind.

The net form is y'Gx / x'Gx with y and x net of the controls. The classic one, for independent rows, divides each
row's instrument by 1 - h0 and meets y and x as they came, so it moves a little with their levels.
"""

import numpy as np

from weakiv.core.leave_out import Instrumented, LeaveOut
from weakiv.core.reduced_form import Estimate


def ratio(sums: Instrumented) -> Estimate:
    return Estimate(np.array([sums.estimate]), np.array([[sums.variance]]))


def net(sums: LeaveOut, heterogeneous: bool) -> Estimate:
    return ratio(sums.net(heterogeneous))


def classic(sums: LeaveOut, heterogeneous: bool) -> Estimate:
    if sums.classic is None:
        return net(sums, heterogeneous)
    return Estimate(sums.classic[:1], sums.classic[None, 1 + heterogeneous, None])


def depends_on_levels(sums: LeaveOut) -> bool:
    """Whether the two forms are over a quarter of a standard error apart."""
    return sums.classic is not None and bool(16 * (sums.classic[0] - sums.net().estimate) ** 2 > sums.net().variance)
