"""Sets for one coefficient among several that hold under any covariance, however weak the others are.

K is built for this coefficient alone, and S is AR not divided by k. At the true coefficients K is χ²(1) and S - K an
independent χ²(k - 1), so any region of (K, S) has a known level. A value is kept if some values of the others put
it in the region. With strong instruments K hardly depends on the others, and the set is nearly Wald's.

Andrews (2018) bounds K + aS. Chaudhuri and Zivot (2011) bound K and S apart, which stays close to the projection of
AR when the others are weak, where Andrews' is far wider. Here S gets half the level, and K exactly the rest.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import special

from weakiv.core.inference import linear_combination
from weakiv.core.inference.confidence_set import Decision, RobustTest
from weakiv.core.inference.subvector import standardised
from weakiv.core.reduced_form import ReducedForm
from weakiv.numerics import compass
from weakiv.numerics.linalg import Array, contract, in_batches, solve_vectors
from weakiv.numerics.roots import find_root

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(64)


def _tail(score_bound: Array, distance_bound: Array, k: int) -> Array:
    """P(K or S is over its bound), by integrating over the root of K."""
    top = np.sqrt(np.minimum(np.minimum(score_bound, distance_bound), 80))[:, None]
    z = top * (_POINTS + 1) / 2
    rest = special.chdtrc(k - 1, distance_bound[:, None] - z**2)
    return special.chdtrc(1, top[:, 0] ** 2) + (top * np.exp(-(z**2) / 2) * rest) @ _WEIGHTS / math.sqrt(2 * math.pi)


@lru_cache(maxsize=64)
def _bounds(k: int, alpha: float) -> tuple[float, float]:
    distance = np.array([special.chdtri(k, alpha / 2)])
    low, high = special.chdtri(1, alpha), special.chdtri(1, alpha / 2)
    return find_root(lambda bound: _tail(np.array([bound]), distance, k)[0] - alpha, low, high, 1e-11), distance[0]


def score_and_distance(r: Array, w: Array, a: Array, span: Array) -> tuple[Array, Array]:
    """K and S at each direction in each span. K's instrument is what the others' purged first stages leave."""
    size, k = r.shape
    g, s1 = a @ r, contract(w, a)
    solved = solve_vectors(s1, g)
    pairs = (a[..., :, None] * solved[..., None, :]).reshape(*a.shape[:2], -1)
    purged = r - (pairs @ w.transpose(1, 3, 0, 2).reshape(size * k, -1)).reshape(*a.shape[:2], size, k)
    own = span[:, -1, -1, None, None] * purged[..., -2, :] - span[:, -1, -2, None, None] * purged[..., -1, :]
    others, null = span[:, None] @ purged, a @ span.mT
    gram = others @ others.mT + null[..., :, None] * null[..., None, :] + 1e-12 * np.eye(size - 1)
    h = own - np.vecmat(solve_vectors(gram, np.matvec(others, own)), others)
    return np.vecdot(h, g) ** 2 / np.maximum(np.vecdot(h, np.matvec(s1, h)), 1e-300), np.abs(np.vecdot(g, solved))


def _profiled(
    form: ReducedForm,
    j: int,
    alpha: float,
    combine: Callable[[Array, Array], Array],
    critical: float,
    tail: Callable[[Array], Array],
) -> RobustTest:
    form.require("ztz")
    profile, w = standardised(form, j)

    def least(theta: Array) -> Array:
        def objective(a: Array, span: Array) -> Array:
            return combine(*score_and_distance(profile.r, w, a, span))

        return compass.least(objective, profile.r, profile.spans(theta))

    def statistics(theta: Array) -> Array:
        return in_batches(least, theta, 150 * form.m * form.k * (form.k + form.m))

    def at(beta0: float) -> Decision:
        statistic = statistics(profile.axis.angle(np.array([beta0])))
        return Decision.by_p_value(statistic[0], tail(statistic)[0], alpha)

    return RobustTest(
        at,
        lambda: profile.confidence_set(lambda theta: np.sqrt(statistics(theta)) - math.sqrt(critical)),
        lambda b: tail(statistics(profile.axis.angle(b))),
    )


def refined_projection(form: ReducedForm, j: int, alpha: float) -> RobustTest:
    """The statistic is the larger of K and S, with S scaled to K's bound."""
    score, distance = _bounds(form.k, alpha)
    ratio = distance / score
    return _profiled(
        form, j, alpha, lambda k, s: np.maximum(k, s / ratio), score, lambda t: _tail(t, t * ratio, form.k)
    )


def profiled_lc(form: ReducedForm, j: int, alpha: float) -> RobustTest:
    a, critical = linear_combination.weight_and_critical_value(form.k, alpha)
    return _profiled(form, j, alpha, lambda k, s: k + a * s, critical, lambda t: linear_combination.tail(t, a, form.k))
