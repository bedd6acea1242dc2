"""Andrews' (2018) two-step sets, from K + aS.

S is AR not divided by k, and K is the score statistic with 2SLS's weight. However weak the instruments, K + aS is
distributed as (1 + a) χ²(1) + a χ²(k - 1); when they are strong, K is the Wald statistic.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import special

from weakiv.core.estimators.gmm import tsls
from weakiv.core.inference.anderson_rubin import null_distance
from weakiv.core.inference.confidence_set import Decision, RobustTest
from weakiv.core.inference.inversion import around, invert, with_ends
from weakiv.core.reduced_form import ReducedForm, Unavailable
from weakiv.numerics.circle import wrap
from weakiv.numerics.distributions import normal_quantile
from weakiv.numerics.linalg import Array, in_batches, solve_vectors
from weakiv.numerics.roots import find_root

LEAST_DISTORTION = 0.05
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(96)


def tail(value: Array | float, a: float, k: int) -> Array:
    """P((1 + a) χ²(1) + a χ²(k - 1) > value), by integrating over the root of the second, where it has mass."""
    value = np.atleast_1d(np.maximum(value, 1e-300))[:, None]
    if k == 1:
        return special.chdtrc(1, value[:, 0] / (1 + a))
    top = np.minimum(value / a, special.chdtri(k - 1, 1e-17))
    angle = (_POINTS + 1) * math.pi / 4
    rest = top * np.sin(angle) ** 2
    density = np.exp(special.xlogy((k - 1) / 2, rest / 2) - rest / 2 - special.gammaln((k - 1) / 2)) / np.tan(angle)
    inner = (density * special.chdtrc(1, (value - a * rest) / (1 + a))) @ _WEIGHTS * math.pi / 2
    return np.minimum(inner + special.chdtrc(k - 1, top[:, 0]), 1)


@lru_cache(maxsize=64)
def weight_and_critical_value(k: int, alpha: float) -> tuple[float, float]:
    """The a at which the Wald test's critical value would lose `LEAST_DISTORTION` of coverage."""
    q = normal_quantile(alpha) ** 2
    a = find_root(lambda a: tail(q, a, k)[0] - alpha - LEAST_DISTORTION, 1e-9, 50.0, 1e-12)
    return a, find_root(lambda value: tail(value, a, k)[0] - alpha, q, (1 + a) * special.chdtri(k, alpha) + 1, 1e-11)


def linear_combination(form: ReducedForm, alpha: float) -> RobustTest:
    if form.k > 1:
        form.require("ztz")
    circle, k = form.circle, form.k
    a, critical = weight_and_critical_value(k, alpha)

    def evaluate(theta: Array) -> Array:
        g, s1, across, cross = circle.split(theta)
        solved = solve_vectors(s1, g)
        h, s = across - np.matvec(cross, solved), np.abs(np.vecdot(g, solved))
        score = np.vecdot(h, g) ** 2 / np.maximum(np.vecdot(h, np.matvec(s1, h)), 1e-300)
        return np.array((s if k == 1 else score, s))

    def parts(theta: Array) -> Array:
        return in_batches(evaluate, theta, 2 * k**2)

    def statistics(theta: Array) -> Array:
        return np.array((1, a)) @ parts(theta)

    try:
        wald = tsls(form)
        centre, reach = wald.coefficients, normal_quantile(alpha) * np.asarray(wald.std_errors)
    except Unavailable:
        centre = reach = np.empty(0)
    nodes = np.append(circle.nodes(96), around(circle.axis.angle(centre), 0.1 / max(10, np.abs(circle.r).max())))

    def cutoff() -> float | None:
        """The loss of coverage at the least weight whose set, on Wald's critical value, lies inside Wald's interval."""
        if not len(centre):
            return None
        q, (low, high) = normal_quantile(alpha) ** 2, circle.axis.angle(np.append(centre - reach, centre + reach))
        theta = np.concatenate(([high, low + math.pi], (nodes - high) % math.pi + high))
        theta = np.unique(theta[theta <= low + math.pi])
        for _ in range(6):
            score, s = parts(wrap(theta))
            best = int((ratios := (q - score) / s).argmax())
            theta = np.linspace(theta[max(best - 1, 0)], theta[min(best + 1, len(theta) - 1)], 17)
        return LEAST_DISTORTION if ratios[best] <= a else float(tail(q, ratios[best], k)[0]) - alpha

    def at(beta0: float) -> Decision:
        null_distance(form, np.array([beta0]))
        statistic = statistics(circle.axis.angle(np.array([beta0])))[0]
        decision = Decision.by_p_value(statistic, tail(statistic, a, k)[0], alpha)
        return replace(decision, critical_value=critical, distortion_cutoff=cutoff())

    return RobustTest(
        at,
        lambda: invert(lambda theta: np.sqrt(statistics(theta)) - math.sqrt(critical), circle.axis, with_ends(nodes)),
        lambda b: tail(statistics(circle.axis.angle(b)), a, k),
    )
