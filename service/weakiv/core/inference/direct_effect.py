"""Sets that allow the instruments a direct effect γ on the outcome, anywhere in a box (Conley, Hansen and Rossi 2012).

The set is the union of the AR sets for y - Zγ. W does not change with γ and the moments are linear in it, so a value
is kept if the nearest moments that the box can reach pass the test: a bounded least-squares problem. In a small sample
the critical value is the wild bootstrap's, from the sums as they are; a true direct effect only widens those.
"""

import math
from collections.abc import Callable

import numpy as np

from weakiv.core.inference.confidence_set import Decision, RobustTest
from weakiv.core.inference.inversion import around, invert, with_ends
from weakiv.core.inference.wild_ar import Patterns
from weakiv.core.reduced_form import ReducedForm
from weakiv.numerics.circle import Axis, directions, even_angles
from weakiv.numerics.distributions import f_quantile, f_tail
from weakiv.numerics.linalg import Array, block_traces, contract, whitener
from weakiv.numerics.roots import find_root

_Problem = Callable[[Array], tuple[Array, Array, float]]
"""For a combination of (y, x): its moments, what γ takes from them, and the most that their squares may add to."""


def _nearest(moments: Array, effect: Array, low: Array, high: Array) -> float:
    """The least |moments - effect γ| over the box."""
    from scipy.optimize import lsq_linear

    moments, reach = moments - effect @ (low + high) / 2, (effect * (high - low) / 2)[:, high > low]
    if reach.shape[1] == 1:
        moments = moments - reach[:, 0] * np.clip(moments @ reach / ((reach**2).sum() + 1e-300), -1, 1)
    elif reach.shape[1]:
        size = np.abs(reach).max() + 1e-300
        moments = moments - reach @ lsq_linear(reach / size, moments / size, (-1, 1), "bvls", tol=1e-14).x
    return float(np.linalg.norm(moments))


def _breakdown(problem: _Problem) -> float:
    moments, effect, critical = problem(np.array([1.0, 0.0]))
    if not moments @ moments > critical:
        return 0.0
    most, ones = float(np.abs(np.linalg.solve(effect, moments)).max()), np.ones(len(moments))
    return find_root(
        lambda t: _nearest(moments, effect, -t * ones, t * ones) - math.sqrt(critical), 0, most, 1e-11 * most
    )


def plausibly_exogenous(form: ReducedForm, low: Array, high: Array, alpha: float, wild: Patterns | None) -> RobustTest:
    form.require("zty", "ztz", "w.w1", "w.w12")
    effect, k = form.basis * math.sqrt(form.n), form.k
    scale, dof = (1.0, None) if wild else form.sampling.wald_law(k)
    axis = Axis.of(form.r @ form.r.T + block_traces(form.w))

    def problem(a: Array) -> tuple[Array, Array, float]:
        if wild is None:
            white = whitener(contract(form.w, a))
            return white @ (a @ form.r), a[0] * white @ effect, k * f_quantile(alpha, k, dof) / scale
        own = np.linalg.solve(wild.white.T, (a[0], a[1] + a[0] * wild.centre[0]))
        return own @ wild.moments, a[0] * effect, min(float(wild.critical_values(own[None], alpha)[0]), 1e300)

    def distances(theta: Array) -> Array:
        problems = map(problem, directions(theta) @ axis.standardiser)
        return np.array([(_nearest(g, pull, low, high), math.sqrt(most)) for g, pull, most in problems]).T

    def p_values(b: Array) -> Array:
        return f_tail(scale * distances(axis.angle(b))[0] ** 2 / k, k, dof)

    def at(beta0: float) -> Decision:
        (distance,), (critical,) = distances(axis.angle(np.array([beta0]))).tolist()
        if wild:
            return Decision(None, None, distance > critical, breakdown=_breakdown(problem))
        p_value = float(p_values(np.array([beta0]))[0])
        return Decision(distance**2 / k, p_value, p_value < alpha, breakdown=_breakdown(problem))

    if wild is None:
        _ = form.circle  # refuses a singular W by name
    estimate = (form.r[0] - effect @ (low + high) / 2) @ form.r[1] / (form.r[1] @ form.r[1] + 1e-300)
    nodes = with_ends(np.append(even_angles(64), around(axis.angle(np.array([estimate])), 1e-3)))
    return RobustTest(
        at,
        lambda: invert(lambda theta: np.divide(*distances(theta)) - 1, axis, nodes, search=wild is None),
        None if wild else p_values,
    )
