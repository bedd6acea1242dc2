"""Sets that allow the instruments a direct effect γ on the outcome, anywhere in a box (Conley, Hansen and Rossi 2012).

Their set is the union of the AR sets for y - Zγ. W does not change with γ and the moments are linear in it, so a value
is kept if the nearest moments that the box can reach pass the test: a bounded least-squares problem.

`over_the_box` takes the same union of any test of one estimate. Such a test sees γ only through the estimate, so the
two corners that move that furthest decide the union. With one instrument the two constructions are the same.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from weakiv.core.estimators.gmm import require_identified
from weakiv.core.inference.confidence_set import ConfidenceSet, Decision, RobustTest, either
from weakiv.core.inference.inversion import around, invert, with_ends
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


def plausibly_exogenous(form: ReducedForm, low: Array, high: Array, alpha: float) -> RobustTest:
    form.require("zty", "ztz", "w.w1", "w.w12")
    effect, k = form.basis * math.sqrt(form.n), form.k
    scale, dof = form.sampling.wald_law(k)
    axis = Axis.of(form.r @ form.r.T + block_traces(form.w))

    def problem(a: Array) -> tuple[Array, Array, float]:
        white = whitener(contract(form.w, a))
        return white @ (a @ form.r), a[0] * white @ effect, k * f_quantile(alpha, k, dof) / scale

    def distances(theta: Array) -> Array:
        problems = map(problem, directions(theta) @ axis.standardiser)
        return np.array([(_nearest(g, pull, low, high), math.sqrt(most)) for g, pull, most in problems]).T

    def p_values(b: Array) -> Array:
        return f_tail(scale * distances(axis.angle(b))[0] ** 2 / k, k, dof)

    def at(beta0: float) -> Decision:
        (distance,), _ = distances(axis.angle(np.array([beta0]))).tolist()
        p_value = float(p_values(np.array([beta0]))[0])
        return Decision(distance**2 / k, p_value, p_value < alpha, breakdown=_breakdown(problem))

    _ = form.circle  # refuses a singular W by name
    estimate = (form.r[0] - effect @ (low + high) / 2) @ form.r[1] / (form.r[1] @ form.r[1] + 1e-300)
    nodes = with_ends(np.append(even_angles(64), around(axis.angle(np.array([estimate])), 1e-3)))
    return RobustTest(at, lambda: invert(lambda theta: np.divide(*distances(theta)) - 1, axis, nodes), p_values)


def _between(low: float, high: float) -> RobustTest:
    """Keeps the estimates that some γ in the box gives, and says nothing of other values."""

    def p_values(b: Array) -> Array:
        return ((low <= b) & (b <= high)) * 1.0

    return RobustTest(
        lambda beta0: Decision(0.0, 1.0, False) if low <= beta0 <= high else Decision(None, 0.0, True),
        lambda: ConfidenceSet(((low, high),) if low < high else ()),
        p_values,
    )


def at_the_corners(form: ReducedForm, root: Array, low: Array, high: Array) -> list[ReducedForm]:
    """The moments less the direct effects that move the estimate furthest, for the weight root' root."""
    form.require("zty", "ztz")
    is_raising = _pull(form, root) > 0
    return [_without(form, np.where(is_raising, first, second)) for first, second in ((high, low), (low, high))]


def _pull(form: ReducedForm, root: Array) -> Array:
    """What a unit of each instrument's direct effect adds to the estimate's numerator."""
    return root.T @ root @ form.r[1] @ form.basis * math.sqrt(form.n)


def _without(form: ReducedForm, gamma: Array) -> ReducedForm:
    return replace(form, r=np.vstack((form.r[0] - form.basis @ gamma * math.sqrt(form.n), form.r[1])))


def over_the_box(
    test_of: Callable[[ReducedForm], RobustTest], form: ReducedForm, root: Array, low: Array, high: Array, alpha: float
) -> RobustTest:
    """`test_of` tests the estimate whose weight is root' root."""
    corners = at_the_corners(form, root, low, high)
    require_identified(form)
    instrument, pull = root.T @ root @ form.r[1], _pull(form, root)

    def breakdown() -> float:
        """The least bound on every γ, of either sign, that brings zero into the set."""
        score = float(instrument @ form.r[0])
        towards_zero, most = np.sign(score * pull), abs(score) / np.abs(pull).sum()

        def excess(bound: float) -> float:
            return alpha - (test_of(_without(form, bound * towards_zero)).at(0.0).p_value or 0)

        if excess(0) <= 0:
            return 0.0
        if excess(most) > 0:
            return float(most)
        return find_root(excess, 0, most, (1e-11 if form.k == 1 else 1e-4) * most)

    estimates = sorted(float(instrument @ each.r[0] / (instrument @ form.r[1])) for each in corners)
    union = reduce(either, [*map(test_of, corners), _between(*estimates)])
    return replace(union, at=lambda beta0: replace(union.at(beta0), breakdown=breakdown()))
