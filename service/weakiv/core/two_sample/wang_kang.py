"""AR, K and CLR for one exposure (Wang and Kang 2022). They assume that no variant has a direct effect.

S is Γ - bγ, and R is the part of the effects that is independent of it. Each is scaled to a covariance of I.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from weakiv.core.inference.clr import conditional_tail, likelihood_ratio
from weakiv.core.inference.confidence_set import Decision, RobustTest
from weakiv.core.inference.inversion import around, invert, with_ends
from weakiv.core.reduced_form import require_resolvable
from weakiv.core.two_sample.summary import Summary, power, times
from weakiv.numerics.circle import even_angles
from weakiv.numerics.distributions import f_quantile, f_tail, normal_quantile
from weakiv.numerics.linalg import Array


class WangKang:
    def __init__(self, s: Summary, alpha: float) -> None:
        self._s, self._alpha, self._at = s, alpha, cache(self._products_at)

    def _products_at(self, theta: float) -> tuple[float, float, float]:
        s, (cos, sin) = self._s, (math.cos(theta), math.sin(theta))
        a, across = np.array(((cos, -sin), (sin, cos))) @ s.axis.standardiser
        white = power(s.covariance(a, a), -0.5)
        shared, own = s.covariance(across, a) @ white, times(white, s.combined(a))
        rest = s.combined(across) - times(shared, own)
        rest = times(power(s.covariance(across, across) - shared @ shared.mT, -0.5), rest)
        return float(np.vdot(own, own)), float(np.vdot(own, rest)), float(np.vdot(rest, rest))

    def _products(self, theta: Array) -> Array:
        """S'S, S'R and R'R."""
        return np.array([self._at(each) for each in theta.tolist()]).reshape(-1, 3).T

    def least_on_a_grid(self) -> float:
        """The coefficient at which AR is."""
        theta = even_angles(48)[1:-1]
        return self._s.axis.coefficient(float(theta[self._products(theta)[0].argmin()]))

    def _test(
        self, figures: Callable[[Array], tuple[Array, Array]], margin: Callable[[Array], Array], best: float
    ) -> RobustTest:
        """`figures` are the statistic and its p-value, and `best` is where AR is least."""
        s = self._s
        require_resolvable(size := np.sqrt(s.k * s.gram.diagonal() / s.noise.diagonal()))
        width = 1 / max(float(size.max()), 10)
        nodes = with_ends(np.concatenate((even_angles(48), around(s.axis.angle(np.array([best])), width)[::2])))

        def at(beta0: float) -> Decision:
            (statistic,), (p_value,) = figures(self._products(s.axis.angle(np.array([beta0]))))
            return Decision.by_p_value(statistic, p_value, self._alpha)

        return RobustTest(
            at,
            lambda: invert(
                lambda theta: margin(self._products(theta)),
                s.axis,
                with_ends([*nodes, float(s.axis.angle(best))]),
                1e-5 * width,
            ),
            lambda b: figures(self._products(s.axis.angle(b)))[1],
        )

    def ar(self, best: float) -> RobustTest:
        k = self._s.k
        critical = math.sqrt(k * f_quantile(self._alpha, k, None))
        return self._test(lambda q: (q[0] / k, f_tail(q[0] / k, k, None)), lambda q: np.sqrt(q[0]) - critical, best)

    def k(self, best: float) -> RobustTest:
        def figures(q: Array) -> tuple[Array, Array]:
            statistic = q[1] ** 2 / np.maximum(q[2], 1e-300)
            return statistic, f_tail(statistic, 1, None)

        return self._test(figures, lambda q: np.abs(q[1]) - normal_quantile(self._alpha) * np.sqrt(q[2]), best)

    def clr(self, best: float) -> RobustTest:
        if self._s.k == 1:
            return self.ar(best)

        def figures(q: Array) -> tuple[Array, Array]:
            statistic = likelihood_ratio(q[0] - q[2], q[1] ** 2)
            return statistic, conditional_tail(statistic, q[2], self._s.k)

        def margin(q: Array) -> Array:
            statistic, p_value = figures(q)
            scores = np.where(p_value > 1e-200, -special.ndtri(p_value / 2), 30 + np.log1p(statistic))
            return scores - normal_quantile(self._alpha)

        return self._test(figures, margin, best)
