"""Conditional Wald tests (Moreira 2003; the robust form of Lee, McCrary, Moreira, Porter and Yap).

The Wald statistic is judged against its own distribution given h, the part of the first stage that
is independent of the moments g under the null. Statistics are multiplied by cos² θ, which leaves each
p-value alone and keeps them finite at infinity.
"""

import math

import numpy as np
from scipy import special

from weakiv.core.estimators.draws import DrawEstimator
from weakiv.core.estimators.gmm import require_identified
from weakiv.core.inference.anderson_rubin import null_distance
from weakiv.core.inference.confidence_set import ConfidenceSet, Decision, RobustTest
from weakiv.core.inference.inversion import invert, with_ends
from weakiv.core.inference.vtf import one_instrument_nodes, wald_ratio
from weakiv.core.reduced_form import ReducedForm
from weakiv.numerics.circle import QUARTER_TURN, directions
from weakiv.numerics.distributions import normal_quantile
from weakiv.numerics.linalg import Array

DEFAULT_DRAWS = 4096


def _exact_tail(r: Array, theta: Array) -> Array:
    """Normal mass where a²(ρa + sD)² / (D² + a²) is at least its observed value: between a quartic's roots."""
    a = directions(theta)
    s, rho, d = a[:, :1], a[:, 1:], (a @ QUARTER_TURN @ r)[:, None]
    d = np.where(np.abs(d) < 1e-8, 1e-8, d)
    observed = np.maximum((r[1] * (a @ r)) ** 2 / (r @ r), 1e-40)[:, None]
    # Solve for 1/a, since the leading coefficient in a vanishes with ρ.
    companion = np.tile(np.eye(4, k=-1), (len(theta), 1, 1))
    companion[:, 0, 1:] = np.hstack(((s * d) ** 2 - observed, 2 * rho * s * d, rho * rho)) / (observed * d * d)
    with np.errstate(divide="ignore", over="ignore"):
        roots = np.clip(1 / np.linalg.eigvals(companion).real, -38, 38)
    edges = np.pad(np.sort(roots, axis=1), ((0, 0), (1, 1)), constant_values=(-39, 39))
    low, high = edges[:, :-1], edges[:, 1:]
    middle = (low + high) / 2
    beyond = (middle * (rho * middle + s * d)) ** 2 >= observed * (d * d + middle * middle)
    mass = np.where(middle < 0, special.ndtr(high) - special.ndtr(low), special.ndtr(-low) - special.ndtr(-high))
    return np.clip((mass * beyond).sum(axis=1), 1e-300, 1)


def exact(form: ReducedForm, alpha: float) -> RobustTest:
    """With one instrument, where every estimator is 2SLS."""
    circle = form.circle
    require_identified(form)
    r = circle.r[:, 0]

    def p_values(b: Array) -> Array:
        return _exact_tail(r, circle.axis.angle(b))

    def margin(theta: Array) -> Array:
        return -special.ndtri(_exact_tail(r, theta) / 2) - normal_quantile(alpha)

    return RobustTest(
        lambda beta0: Decision.by_p_value(np.square(wald_ratio(form, beta0)), p_values(np.array([beta0]))[0], alpha),
        lambda: invert(margin, circle.axis, with_ends(one_instrument_nodes(r))),
        p_values,
    )


def _normal_points(k: int, draws: int, seed: int) -> Array:
    """Scrambled Sobol points and their mirror images, so that both infinities see the same draws."""
    from scipy.stats import qmc  # slow to import, and only this test needs it

    uniform = qmc.Sobol(k, rng=seed).random_base2(math.ceil(math.log2(draws / 2)))
    points = special.ndtri(uniform + 2.0**-31)
    return np.vstack((points, -points))


def simulated(form: ReducedForm, alpha: float, estimator: DrawEstimator, draws: int, seed: int) -> RobustTest:
    circle = form.circle
    require_identified(form)
    points = _normal_points(form.k, draws, seed)
    ((estimate,), (variance,)) = estimator(circle.r[None])
    rank = len(points) - math.ceil(alpha * len(points))

    def statistics(theta: float) -> tuple[float, Array]:
        """The observed |t| and those of the draws."""
        angle = np.array([theta])
        g, s1, across, cross = (part[0] for part in circle.split(angle))
        root = np.linalg.cholesky(s1)
        pull = np.linalg.solve(root, cross.T)
        h = across - np.linalg.solve(root, g) @ pull
        cos, sin = math.cos(theta), math.sin(theta)
        moments = points @ np.hstack((cos * root.T + sin * pull, cos * pull - sin * root.T))
        b, v = estimator(moments.reshape(len(points), 2, -1) + np.outer((sin, cos), h))
        return abs(estimate * cos - sin) / math.sqrt(variance), np.abs(b * cos - sin) / np.sqrt(v)

    def exceedances(b: float) -> Array:
        observed, drawn = statistics(float(circle.axis.angle(b)))
        return drawn >= observed

    def at(beta0: float) -> Decision:
        null_distance(form, np.array([beta0]))
        pairs = exceedances(beta0).reshape(2, -1).mean(axis=0)
        wald = (estimate - (beta0 - circle.axis.centre) / circle.axis.scale) ** 2 / variance
        # Treating the pairs as independent overstates the error of Sobol points.
        error = max(pairs.std() / math.sqrt(len(pairs)), 1 / len(points))
        return Decision.by_p_value(wald, pairs.mean(), alpha, float(error))

    def margin(theta: Array) -> Array:
        pairs = (statistics(each) for each in theta.tolist())
        return np.array([observed - np.partition(drawn, rank)[rank] for observed, drawn in pairs])

    def confidence_set() -> ConfidenceSet:
        spread = min(math.sqrt(variance) / (1 + estimate**2), 0.2)
        near = math.atan(estimate) + spread * np.array((-4, -2.5, -1.5, 0, 1.5, 2.5, 4))
        return invert(margin, circle.axis, with_ends(np.concatenate((circle.nodes(48), near))), 1e-4 * spread)

    return RobustTest(at, confidence_set, lambda b: np.array([exceedances(each).mean() for each in b]))
