"""The VtF procedure of Lee, McCrary, Moreira, Porter and Yap (2023), for one instrument.

It rejects when t² > c(ρ, F), where 1/c(ρ, F) = (1 - ρ²)/F + 1/c1(F/ρ²) and ρ is the endogeneity that
the null implies. One curve c1 serves every ρ: it gives size alpha at every strength when |ρ| = 1.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from weakiv.core.estimators.gmm import require_identified
from weakiv.core.inference.confidence_set import ConfidenceSet, Decision, RobustTest
from weakiv.core.inference.inversion import around, invert, with_ends
from weakiv.core.inference.tf import Reciprocal, trace
from weakiv.core.reduced_form import ReducedForm, Unavailable
from weakiv.numerics.circle import HALF_PI, directions, even_angles
from weakiv.numerics.distributions import normal_quantile
from weakiv.numerics.linalg import Array

LEVELS = (0.001, 0.2)
EXACT_UP_TO = 0.1
_END = 200.0
_STEP = 0.02


@lru_cache(maxsize=32)
def curve(alpha: float) -> Reciprocal:
    """1 / c1, traced as points (s, r) = (sqrt F, sqrt c1).

    For f ~ N(Q, 1), f = -s is rejected when e(s) = (r - s)/s² < 1/Q, and f = s < Q when e(s) < -1/Q.
    The tF curve holds until the second kind appears. From there, march in Q: the mass that the curve
    so far rejects left of Q fixes the point right of Q from which the rest is rejected.
    """
    s, r = trace(alpha)
    excess = (r - s) / s**2
    lowest = int(excess.argmin())
    reached, tail = -1 / excess[lowest], (excess[:lowest][::-1], s[:lowest][::-1])
    valid = s * s / (s + r) <= reached
    s, r = s[valid], r[valid]
    while reached < _END:
        means = np.arange(reached + _STEP, s[-1], _STEP)
        near = s > means[0] - 9
        f = s[near]
        gap = (r[near] - f) / f**2 + 1 / means[:, None]
        row, cell = np.nonzero((gap[:, 1:] < 0) != (gap[:, :-1] < 0))
        before, after = gap[row, cell], gap[row, cell + 1]
        crossing = f[cell] + before / (before - after) * (f[cell + 1] - f[cell])
        mass = np.bincount(row, -np.sign(before) * special.ndtr(crossing - means[row]), len(means))
        mass += special.ndtr(-np.interp(1 / means, *tail) - means)
        further = np.maximum.accumulate(np.maximum(means - special.ndtri(alpha - mass), s[-1]))
        s, r, reached = np.append(s, further), np.append(r, further * (further - means) / means), means[-1]
    # The curve oscillates for ever, so the last stretch is faded to its limit. Up to EXACT_UP_TO the swings
    # have died down by then. At higher levels they have not, and fading them costs a little size.
    z = normal_quantile(alpha)
    return Reciprocal(s, z + (r - z) * np.clip(2 - 2 * s / _END, 0, 1), alpha)


def critical_value(rho: float, f: float, alpha: float) -> float:
    """The critical value for |t|."""
    inverse = float(curve(alpha)(f / max(rho * rho, 1e-30)))
    total = (1 - rho * rho) / f + max(inverse, 0)
    return total**-0.5 if total > 0 else math.inf


def one_instrument_nodes(r: Array) -> Array:
    """Angles that resolve a Wald-type test: finest at the estimate, opposite it, and at infinity."""
    estimate = math.atan2(r[0], r[1])
    centres = np.array((estimate, estimate + HALF_PI, HALF_PI))
    return np.concatenate((even_angles(256), around(centres, 0.01 / max(1.0, math.hypot(*r)))))


def wald_ratio(form: ReducedForm, beta0: float) -> float:
    """The t ratio of the one-instrument estimate, with its variance from W."""
    require_identified(form)
    (y, x), axis = form.circle.r[:, 0], form.circle.axis
    return float((y / x - (beta0 - axis.centre) / axis.scale) * x * x / math.hypot(y, x))


def vtf(form: ReducedForm, alpha: float) -> RobustTest:
    form.require_one_instrument()
    if not LEVELS[0] <= alpha <= LEVELS[1]:
        raise Unavailable("level_not_served", f"VtF is served for alpha from {LEVELS[0]} to {LEVELS[1]}")
    circle = form.circle
    require_identified(form)
    r = circle.r[:, 0]  # on the circle W = I, ρ = -sin θ and F = r[1]²
    f = float(r[1] ** 2)

    def at(beta0: float) -> Decision:
        t, critical = wald_ratio(form, beta0), critical_value(math.sin(circle.axis.angle(beta0)), f, alpha)
        return Decision(t, None, abs(t) > critical, critical if math.isfinite(critical) else None)

    def margin(theta: Array) -> Array:
        """t² > c, cleared of the factor cos² θ that makes both sides infinite at infinity."""
        a = directions(theta)
        inverse = curve(alpha)(f / np.maximum(a[:, 1] ** 2, 1e-30))
        across = a[:, 0] * r[1] - a[:, 1] * r[0]
        return np.sign(inverse) * np.sqrt(f * np.abs(inverse)) * np.abs(a @ r) - np.abs(a[:, 0] * across)

    def confidence_set() -> ConfidenceSet:
        # c1 oscillates evenly in sqrt(F)/|ρ|, which is ever faster in θ as ρ nears zero.
        ripples = np.arcsin(abs(r[1]) / np.arange(abs(r[1]), _END, 0.25))
        return invert(margin, circle.axis, with_ends(np.concatenate((one_instrument_nodes(r), ripples, -ripples))))

    return RobustTest(at, confidence_set)
