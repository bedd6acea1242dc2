"""The tF procedure of Lee, McCrary, Moreira and Porter (2022): a t test whose critical value depends on F."""

import math
from functools import cache

import numpy as np
from scipy import special

from weakiv.core.estimators.gmm import tsls
from weakiv.core.inference.confidence_set import REAL_LINE, ConfidenceSet, Decision, RobustTest
from weakiv.core.reduced_form import ReducedForm, Unavailable
from weakiv.core.strength.first_stage import robust_f
from weakiv.numerics.distributions import normal_quantile
from weakiv.numerics.linalg import Array

# The F from which the published critical value is flat, at each of the two published levels.
PLATEAU = {0.05: 104.67, 0.01: 252.34}


def _mirror(s: Array, r: Array, alpha: float) -> tuple[Array, Array]:
    """If f ~ N(Q, 1) is rejected left of -s, the point right of Q from which the rest of alpha is rejected."""
    q = s * s / (r - s)
    further = q - special.ndtri(alpha - special.ndtr(-s - q))
    return further, further * (further - q) / q


def trace(alpha: float) -> tuple[Array, Array]:
    """Points (sqrt F, sqrt c) of the curve that gives size alpha when the errors are perfectly correlated.

    A series gives c just above F = q, and `_mirror` carries that stretch outwards.
    """
    q = normal_quantile(alpha) ** 2

    def series(s: Array) -> Array:
        return np.sqrt(q**3 / (s * s - q) - (3 * q - q * q / 2 + q**3 / 6))

    first = np.array([math.sqrt(q + 1e-3)])
    s = np.linspace(first[0], _mirror(first, series(first), alpha)[0][0], 2000, endpoint=False)
    r = series(s)
    pieces = []
    while len(s):
        # The early stretches are short, so a few of their points suffice.
        stride = max(1, int(len(s) * 2e-4 / (s[-1] - s[0] + 1e-12)))
        pieces.append((s[::stride], r[::stride]))
        s, r = _mirror(s[r > s], r[r > s], alpha)
    return np.concatenate([s for s, _ in pieces]), np.concatenate([r for _, r in pieces])


class Reciprocal:
    """1 / c(F) on a traced curve. The series continues it through zero at F = q, where c is infinite."""

    def __init__(self, s: Array, r: Array, alpha: float) -> None:
        self._s, self._values, self._q = s, r**-2.0, normal_quantile(alpha) ** 2

    def __call__(self, f: Array | float) -> Array:
        first = self._s[0] ** 2
        series = (f - self._q) / (first - self._q) * self._values[0]
        return np.where(f < first, series, np.interp(np.sqrt(f), self._s, self._values))


@cache
def _curve(alpha: float) -> Reciprocal:
    return Reciprocal(*trace(alpha), alpha)


def critical_value(f: float, alpha: float) -> float:
    """The critical value for |t|."""
    inverse = float(_curve(alpha)(min(f, PLATEAU[alpha])))
    return max(inverse**-0.5, normal_quantile(alpha)) if inverse > 0 else math.inf


def tf(form: ReducedForm, alpha: float) -> RobustTest:
    form.require_one_instrument()
    if alpha not in PLATEAU:
        raise Unavailable(
            "level_not_served", "tF is published for alpha 0.05 and 0.01 only (`vtf` serves other levels)"
        )
    estimate = tsls(form)
    if estimate.std_errors is None:
        form.require("w.w1", "w.w12")
    assert estimate.std_errors is not None
    b, error = float(estimate.coefficients[0]), float(estimate.std_errors[0])
    critical = critical_value(robust_f(form, 0), alpha)

    def at(beta0: float) -> Decision:
        t = (b - beta0) / error
        return Decision(t, None, abs(t) > critical, critical if math.isfinite(critical) else None)

    def confidence_set() -> ConfidenceSet:
        return REAL_LINE if math.isinf(critical) else ConfidenceSet(((b - critical * error, b + critical * error),))

    return RobustTest(at, confidence_set)
