"""The conditional likelihood ratio test: Moreira's (2003) under iid errors, else Kleibergen's (2005).

LR = ½ [AR - r + sqrt((AR - r)² + 4 K r)], with AR not divided by k, is judged given the rank statistic r.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from weakiv.core.inference.anderson_rubin import anderson_rubin
from weakiv.core.inference.confidence_set import Decision, RobustTest
from weakiv.core.inference.inversion import invert_scores
from weakiv.core.inference.kleibergen import k_statistic
from weakiv.core.reduced_form import ReducedForm
from weakiv.numerics.linalg import Array

_ORDERS = np.arange(48)


@lru_cache(maxsize=256)
def _quadrature(k: int) -> tuple[Array, Array]:
    """sin² t and the weights of cos^(k-2) t on [0, π/2], in panels that halve towards the steep end."""
    edges = math.pi / 2 * np.concatenate(([0], 0.5 ** np.arange(13, 0, -1), [0.75, 1]))
    points, weights = np.polynomial.legendre.leggauss(12 if k < 50 else 32)
    half = np.diff(edges)[:, None] / 2
    t = (edges[:-1, None] + half * (points + 1)).ravel()
    mass = (half * weights).ravel() * np.cos(t) ** (k - 2)
    return np.sin(t) ** 2, mass / mass.sum()


def conditional_tail(lr: Array, rank: Array, k: int) -> Array:
    """P(LR > lr | r), the integral of Andrews, Moreira and Stock (2007)."""
    sin2, mass = _quadrature(k)
    lr, rank = np.maximum(lr, 1e-100)[:, None], rank[:, None]
    return np.minimum(special.chdtrc(k, (rank + lr) / (1 + rank * sin2 / lr)) @ mass, 1)


def _critical_curve(k: int, alpha: float) -> Array:
    """Chebyshev coefficients of the log critical value, as a function of (r - k)/(r + k)."""
    angles = (_ORDERS + 0.5) * math.pi / len(_ORDERS)
    rank = k * (1 + np.cos(angles)) / (1 - np.cos(angles))
    low, high = (np.full(len(rank), special.chdtri(dof, alpha)) for dof in (1, k))
    for _ in range(8):
        middle = np.sqrt(low * high)
        rejects = conditional_tail(middle, rank, k) < alpha
        low, high = np.where(rejects, low, middle), np.where(rejects, middle, high)
    slope_from, miss_from = low, np.log(conditional_tail(low, rank, k) / alpha)
    for _ in range(4):
        miss = np.log(conditional_tail(high, rank, k) / alpha)
        step = np.divide(miss * (high - slope_from), miss - miss_from, where=miss != miss_from, out=np.zeros_like(miss))
        slope_from, miss_from, high = high, miss, high - step
    coefficients = np.cos(np.outer(_ORDERS, angles)) @ np.log(high) * 2 / len(_ORDERS)
    coefficients[0] /= 2
    return coefficients


@lru_cache(maxsize=32)
def _critical_table(k: int, alpha: float) -> tuple[Array, Array]:
    """The curve at so many points that straight lines between them are good to about eight digits."""
    points = -np.cos(np.linspace(0, math.pi, 2**12))
    return points, np.exp(np.polynomial.chebyshev.chebval(points, _critical_curve(k, alpha)))


def likelihood_ratio(excess: Array, product: Array) -> Array:
    """From AR - r and K r. With strong instruments the textbook formula cancels; the roots multiply to -K r."""
    larger = (np.abs(excess) + np.sqrt(excess * excess + 4 * product)) / 2
    return np.where(excess >= 0, larger, product / (larger + 1e-300))


def clr(form: ReducedForm, alpha: float) -> RobustTest:
    if form.k == 1:
        return anderson_rubin(form, alpha)
    circle, total, k = form.circle, form.joint_distance, form.k

    def statistics(theta: Array) -> tuple[Array, Array]:
        scores = circle.scores(theta)
        rank = np.maximum(total - scores[0], 0)
        return likelihood_ratio(scores[0] - rank, k_statistic(scores) * rank), rank

    def at(beta0: float) -> Decision:
        lr, rank = statistics(circle.axis.angle(np.array([beta0])))
        return Decision.by_p_value(lr[0], conditional_tail(lr, rank, k)[0], alpha)

    def margin(scores: Array) -> Array:
        """LR > c is K r > c (c + r - AR). Cleared of K's denominator, it has no narrow spikes."""
        distance, score, information = scores
        rank = np.maximum(total - distance, 0)
        critical = np.interp((rank - k) / (rank + k), *_critical_table(k, alpha))
        room = critical * (critical + rank - distance) * information
        return np.abs(score) * np.sqrt(rank) - np.sign(room) * np.sqrt(np.abs(room))

    return RobustTest(
        at,
        lambda: invert_scores(circle, margin),
        lambda b: conditional_tail(*statistics(circle.axis.angle(b)), k),
    )
