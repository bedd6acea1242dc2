"""The jackknife AR test of Mikusheva and Sun (2022), with the cross-fit variance, for many instruments.

With e = y - xb, P the projection on the instruments and M = I - P, the statistic is

    Σ_{i≠j} P_ij e_i e_j / sqrt(2 Σ_{i≠j} P_ij² / (M_ii M_jj + M_ij²) e_i (Me)_i e_j (Me)_j),

standard normal under the null, and large values reject.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special

from weakiv.core.inference.confidence_set import ConfidenceSet, Decision, RobustTest
from weakiv.core.inference.inversion import invert, with_ends
from weakiv.core.reduced_form import Unavailable
from weakiv.numerics.circle import Axis, directions, even_angles
from weakiv.numerics.linalg import Array

_TILE = 256


@dataclass(frozen=True)
class JackknifeMoments:
    """The numerator as a form in a = (cos θ, -sin θ), and the variance as one in (a0², a0 a1, a1²)."""

    axis: Axis
    numerator: Array
    variance: Array


def jackknife_moments(instruments: Array, variables: Array) -> JackknifeMoments:
    """From orthonormal instruments (n x k) and [y, x] (n x 2), both net of the controls.

    P is visited in tiles, so the time is n²k and no n x n matrix is formed.
    """
    axis = Axis.of(variables.T @ variables)
    variables = variables @ axis.standardiser.T
    variables = variables / np.linalg.norm(variables[:, 1])
    leverage = (instruments**2).sum(axis=1)
    if leverage.max() > 1 - 1e-8:
        raise Unavailable("leverage_one", "a row is fitted exactly by the instruments; drop groups of one row")
    projected = instruments.T @ variables
    (y, x), (my, mx) = variables.T, (variables - instruments @ projected).T
    products, rest = np.column_stack((y * my, y * mx + x * my, x * mx)), 1 - leverage
    variance = np.zeros((3, 3))
    for i in range(0, len(rest), _TILE):
        rows = slice(i, i + _TILE)
        for j in range(0, i + 1, _TILE):
            columns = slice(j, j + _TILE)
            weights = np.square(instruments[rows] @ instruments[columns].T)
            weights /= np.outer(rest[rows], rest[columns]) + weights
            if i == j:
                weights = np.tril(weights, -1)
            variance += products[rows].T @ weights @ products[columns]
    numerator = projected.T @ projected - variables.T @ (leverage[:, None] * variables)
    return JackknifeMoments(axis, numerator, 2 * (variance + variance.T))


def jackknife_ar(moments: JackknifeMoments, alpha: float) -> RobustTest:
    """The cross-fit variance can be negative. It then counts as zero, and there is no statistic."""
    z = -float(special.ndtri(alpha))

    def parts(theta: Array) -> tuple[Array, Array]:
        a = directions(theta)
        powers = np.column_stack((a[:, 0] ** 2, a[:, 0] * a[:, 1], a[:, 1] ** 2))
        variance = ((powers @ moments.variance) * powers).sum(axis=1)
        return ((a @ moments.numerator) * a).sum(axis=1), np.sqrt(np.maximum(variance, 0))

    def margin(theta: Array) -> Array:
        numerator, deviation = parts(theta)
        return numerator - z * deviation

    def p_values(b: Array) -> Array:
        numerator, deviation = parts(moments.axis.angle(b))
        return special.ndtr(-numerator / np.maximum(deviation, 1e-150))

    def at(beta0: float) -> Decision:
        (numerator,), (deviation,) = parts(moments.axis.angle(np.array([beta0])))
        if deviation == 0:
            raise Unavailable("negative_variance", "the cross-fit variance is not positive at beta0")
        return Decision.by_p_value(numerator / deviation, special.ndtr(-numerator / deviation), alpha)

    def confidence_set() -> ConfidenceSet:
        """The ends are roots of a quadratic and a quartic in -tan θ."""
        top = Polynomial(moments.numerator[[0, 0, 1], [0, 1, 1]] * (1, 2, 1))
        bottom = Polynomial([np.fliplr(moments.variance).trace(2 - power) for power in range(5)])
        ends = np.sort(-np.arctan(np.concatenate((top.roots(), (top**2 - z * z * bottom).roots())).real))
        between = (ends + np.append(ends[1:], ends[:1] + math.pi)) / 2
        return invert(margin, moments.axis, with_ends(np.concatenate((even_angles(16), between))))

    return RobustTest(at, confidence_set, p_values)
