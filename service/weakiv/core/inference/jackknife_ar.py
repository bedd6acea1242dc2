"""The jackknife AR test, for many instruments (Mikusheva and Sun 2022; for clusters, Ligtenberg 2023).

With u = y - xb net of the controls, the statistic is u'Gu / sqrt(2 Σ_{g≠h} (s_g · s_h)²), and large values reject.
The reference is a standardised chi-squared with k degrees of freedom, which tends to the normal.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special

from weakiv.core.inference.confidence_set import ConfidenceSet, Decision, RobustTest
from weakiv.core.inference.inversion import invert, with_ends
from weakiv.core.leave_out import LeaveOut
from weakiv.core.reduced_form import Unavailable
from weakiv.numerics.circle import directions, even_angles
from weakiv.numerics.linalg import Array


def pairs_of(sums: LeaveOut) -> Array:
    if sums.pairs is None:
        raise Unavailable("needs_independent_rows", "it needs independent rows, or clusters in one dimension")
    return sums.pairs


def noise_of(sums: LeaveOut) -> Array:
    """Documents of format 2 lack it, and the larger `pairs` stand in."""
    return pairs_of(sums) if sums.noise is None else sums.noise


def jackknife_ar(sums: LeaveOut, k: int, alpha: float) -> RobustTest:
    z, pairs = (float(special.chdtri(k, alpha)) - k) / math.sqrt(2 * k), pairs_of(sums)

    def parts(theta: Array) -> tuple[Array, Array]:
        a = directions(theta)
        variance = 2 * np.einsum("ijkl,ni,nj,nk,nl->n", pairs, a, a, a, a)
        return np.vecdot(a @ sums.signal, a), np.sqrt(np.maximum(variance, 0))

    def tail(statistic: Array) -> Array:
        return special.chdtrc(k, np.maximum(k + statistic * math.sqrt(2 * k), 0))

    def margin(theta: Array) -> Array:
        numerator, deviation = parts(theta)
        return numerator - z * deviation

    def p_values(b: Array) -> Array:
        numerator, deviation = parts(sums.axis.angle(b))
        return tail(numerator / np.maximum(deviation, 1e-150))

    def at(beta0: float) -> Decision:
        (numerator,), (deviation,) = parts(sums.axis.angle(np.array([beta0])))
        if deviation == 0:
            raise Unavailable("negative_variance", "the variance is not positive at beta0")
        return Decision.by_p_value(numerator / deviation, float(tail(numerator / deviation)), alpha)

    def confidence_set() -> ConfidenceSet:
        """The ends are roots of a quadratic and a quartic in -tan θ."""
        top = Polynomial(np.bincount(np.indices((2, 2)).sum(axis=0).ravel(), sums.signal.ravel()))
        bottom = Polynomial(np.bincount(np.indices(pairs.shape).sum(axis=0).ravel(), 2 * pairs.ravel()))
        ends = np.sort(-np.arctan(np.concatenate((top.roots(), (top**2 - z * z * bottom).roots())).real))
        between = (ends + np.append(ends[1:], ends[:1] + math.pi)) / 2
        return invert(margin, sums.axis, with_ends(np.concatenate((even_angles(16), between))))

    return RobustTest(at, confidence_set, p_values)
