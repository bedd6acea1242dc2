"""A set for one coefficient among several: AR minimised over the other coefficients.

Under iid errors the minimum has k - m + 1 degrees of freedom (Guggenberger, Kleibergen, Mavroeidis and Chen 2012),
and gives a CLR test too (Kleibergen 2021). That does not hold otherwise, so it is judged on k degrees of freedom: the
projection of the joint set (Dufour and Taamouti 2005), which is valid and conservative.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from weakiv.core.estimators.gmm import tsls
from weakiv.core.inference.clr import conditional_tail
from weakiv.core.inference.confidence_set import REAL_LINE, ConfidenceSet, Decision, RobustTest
from weakiv.core.inference.inversion import around, invert, where_forms_hold, with_ends
from weakiv.core.inference.profile import Profile
from weakiv.core.reduced_form import ReducedForm
from weakiv.core.small_sample import Noise
from weakiv.numerics import sphere
from weakiv.numerics.circle import even_angles
from weakiv.numerics.distributions import f_quantile, f_tail
from weakiv.numerics.linalg import Array, block_traces, contract, eigenvalues, in_batches, pencil, recombine, solve
from weakiv.numerics.roots import find_root

_RIDGE = 1e-10


def standardised(form: ReducedForm, j: int) -> tuple[Profile, Array]:
    """And W in its coordinates. Regressors that are zero outside a group make W singular, which a ridge mends."""
    form.require("zty", "w.w1", "w.w12")
    profile = Profile.of(form.r, block_traces(form.w) / form.k, j)
    w = recombine(form.w, profile.white)
    form.require_invertible(np.trace(w), "the covariance of the moments")
    return profile, w + _RIDGE * np.multiply.outer(np.eye(form.m + 1), np.eye(form.k))


def _under(profile: Profile, noise: Array, level: float) -> ConfidenceSet:
    """Under iid errors AR is a ratio of quadratic forms, so the others are eliminated by a Schur complement."""
    form = profile.r @ profile.r.T - level * noise
    if eigenvalues(form[:-2, :-2])[0] <= 0:
        return REAL_LINE
    left = form[-2:, -2:] - form[-2:, :-2] @ solve(form[:-2, :-2], form[:-2, -2:])
    return where_forms_hold(profile.axis, -left[None, ::-1, ::-1], np.ones(1))


class _Homoskedastic:
    """AR as it is when W is a multiple of I for every combination of the variables: a ratio of quadratic forms."""

    def __init__(self, form: ReducedForm, j: int) -> None:
        form.require("zty", "ztz", "w.w1", "w.w12")
        traces = block_traces(form.w) / form.k
        self.profile = Profile.of(form.r, traces, j)
        self.noise = self.profile.white @ traces @ self.profile.white.T

    def distance(self, b: Array) -> Array:
        profile, span = self.profile, self.profile.spans(self.profile.axis.angle(b))
        if not profile.is_degenerate:
            return sphere.least_direction(profile.r, span)[0]
        return np.array(
            [pencil(each @ profile.r @ (each @ profile.r).T, each @ self.noise @ each.T)[0] for each in span]
        )

    def two_least_roots(self) -> tuple[float, float]:
        signal = self.profile.r @ self.profile.r.T
        a = pencil(signal, self.noise)[1][:2]
        first, second = (np.vecdot(a @ signal, a) / np.vecdot(a @ self.noise, a)).tolist()
        return first, second


def subvector_clr(form: ReducedForm, j: int, alpha: float) -> RobustTest:
    """LR and its conditioning statistic add up to the second root, so the set is one of AR's, at its own level."""
    if form.k == form.m:
        return profiled_ar(form, j, alpha)
    ar, dof = _Homoskedastic(form, j), form.k - form.m + 1
    least, second = ar.two_least_roots()

    def tail(lr: Array) -> Array:
        return conditional_tail(lr, np.maximum(second - lr, 0), dof)

    def at(beta0: float) -> Decision:
        lr = np.maximum(ar.distance(np.array([beta0])) - least, 0)
        return Decision.by_p_value(lr[0], tail(lr)[0], alpha)

    def confidence_set() -> ConfidenceSet:
        low, high = 0.999 * special.chdtri(1, alpha), 1.001 * special.chdtri(dof, alpha)
        critical = find_root(lambda lr: math.log(tail(np.array([lr]))[0] / alpha), low, high, 1e-7)
        return _under(ar.profile, ar.noise, least + critical)

    return RobustTest(at, confidence_set, lambda b: tail(ar.distance(b) - least))


def profiled_ar(form: ReducedForm, j: int, alpha: float) -> RobustTest:
    k, m = form.k, form.m
    restrictions = k - m + 1 if form.sampling.iid else k
    scale, dof = form.sampling.wald_law(restrictions)
    level = restrictions * f_quantile(alpha, restrictions, dof) / scale
    exact = _Homoskedastic(form, j) if form.sampling.iid and "ztz" not in form.missing else None
    profile, w = (exact.profile, form.w) if exact else standardised(form, j)

    def searched(theta: Array, against: float | None = None) -> Array:
        size = 8 * m * k * (k + (m + 1) ** 2)
        return in_batches(lambda part: sphere.minimise(profile.r, w, profile.spans(part), against)[0], theta, size)

    def statistics(b: Array) -> Array:
        return (exact.distance(b) if exact else searched(profile.axis.angle(b))) / restrictions

    def at(beta0: float) -> Decision:
        statistic = statistics(np.array([beta0]))[0]
        return Decision.by_p_value(statistic, float(f_tail(scale * statistic, restrictions, dof)), alpha)

    def confidence_set() -> ConfidenceSet:
        if exact:
            return _under(profile, exact.noise, level)
        others = profile.weakest_of_the_others()
        if (others @ profile.r) @ solve(contract(w, others), others @ profile.r) < level:
            return REAL_LINE
        a = sphere.minimise(profile.r, w, np.eye(m + 1)[None], level)[1][0]
        centre = np.array([math.atan2(-a[-2], a[-1])])
        nodes = with_ends(np.concatenate((even_angles(max(128 // m, 16)), around(centre, 0.02))))
        tolerance = 1e-7 / max(10, np.abs(profile.r).max())
        return invert(lambda theta: np.sqrt(searched(theta, level)) - math.sqrt(level), profile.axis, nodes, tolerance)

    return RobustTest(at, confidence_set, lambda b: f_tail(scale * statistics(b), restrictions, dof))


def projected_trace(form: ReducedForm, noise: Noise, j: int, alpha: float) -> RobustTest:
    """The projection of the test of g'g over the trace of its covariance, which is the effective F of y - Xb.

    This is our variant of AR. It inverts no covariance, so it serves few units, and its projection has a closed form.
    The numerator's degrees of freedom are Satterthwaite's, the fewest among the 2SLS residual and the regressors.
    """
    ratio = _Homoskedastic(replace(form, w=noise.w), j)
    combinations = np.eye(form.m + 1)
    combinations[0, 1:] = -tsls(form).coefficients
    blocks = contract(noise.w, combinations)
    squares = np.einsum("ikl,ikl->i", blocks, blocks)
    dof = max(float((blocks.trace(0, 1, 2)[squares > 0] ** 2 / squares[squares > 0]).min()), 1.0)

    def p_values(b: Array) -> Array:
        return f_tail(ratio.distance(b) / form.k, dof, noise.dof)

    def at(beta0: float) -> Decision:
        statistic = ratio.distance(np.array([beta0]))[0] / form.k
        return Decision.by_p_value(statistic, float(f_tail(statistic, dof, noise.dof)), alpha)

    level = form.k * f_quantile(alpha, dof, noise.dof)
    return RobustTest(at, lambda: _under(ratio.profile, ratio.noise, level), p_values)
