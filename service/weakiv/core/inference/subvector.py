"""A set for one coefficient among several: AR minimised over the other coefficients.

Under iid errors the minimum has k - m + 1 degrees of freedom (Guggenberger, Kleibergen, Mavroeidis
and Chen 2012). That does not hold otherwise, so it is judged on k degrees of freedom: the projection
of the joint set (Dufour and Taamouti 2005), which is valid and conservative.
"""

import math

import numpy as np

from weakiv.core.inference.confidence_set import ConfidenceSet, Decision, RobustTest
from weakiv.core.inference.inversion import around, invert, with_ends
from weakiv.core.reduced_form import ReducedForm, require_resolvable
from weakiv.numerics import sphere
from weakiv.numerics.circle import Axis, even_angles
from weakiv.numerics.distributions import f_quantile, f_tail
from weakiv.numerics.linalg import Array, block_traces, correlation, in_batches, is_singular, recombine, whitener


def profiled_ar(form: ReducedForm, j: int, alpha: float) -> RobustTest:
    form.require("zty", "w.w1", "w.w12")
    _ = form.first_stage_whiteners
    k, m = form.k, form.m
    # In the order (other regressors, this one, outcome), triangular whitening keeps each span.
    order = np.eye(m + 1)[[*(i + 1 for i in range(m) if i != j), j + 1, 0]]
    traces = order @ block_traces(form.w) @ order.T / k
    degenerate = is_singular(correlation(traces))
    white = whitener(traces + degenerate * 1e-3 * np.diag(traces.diagonal()))
    axis = Axis(-white[m, m - 1] / white[m, m], white[m - 1, m - 1] / white[m, m])
    r, w = white @ order @ form.r, recombine(form.w, white @ order)
    require_resolvable(r)
    closed_form = form.sampling.iid and "ztz" not in form.missing and not degenerate
    restrictions = k - m + 1 if form.sampling.iid else k
    scale, dof = form.sampling.wald_law(restrictions)

    def evaluate(theta: Array) -> Array:
        span = np.tile(np.eye(m, m + 1), (len(theta), 1, 1))
        span[:, -1, -2], span[:, -1, -1] = -np.sin(theta), np.cos(theta)
        return (sphere.least_direction(r, span) if closed_form else sphere.minimise(r, w, span))[0] / restrictions

    def statistics(theta: Array) -> Array:
        return in_batches(evaluate, theta, 8 * m * k * (k + (m + 1) ** 2))

    def at(beta0: float) -> Decision:
        statistic = statistics(axis.angle(np.array([beta0])))[0]
        return Decision.by_p_value(statistic, float(f_tail(scale * statistic, restrictions, dof)), alpha)

    def confidence_set() -> ConfidenceSet:
        critical = math.sqrt(f_quantile(alpha, restrictions, dof) / scale)
        a = sphere.minimise(r, w, np.eye(m + 1)[None])[1][0]
        nodes = np.concatenate((even_angles(64), around(np.array([math.atan2(-a[-2], a[-1])]), 0.02)))
        return invert(
            lambda theta: np.sqrt(statistics(theta)) - critical, axis, with_ends(nodes), 1e-7 / max(10, np.abs(r).max())
        )

    return RobustTest(at, confidence_set, lambda b: f_tail(scale * statistics(axis.angle(b)), restrictions, dof))
