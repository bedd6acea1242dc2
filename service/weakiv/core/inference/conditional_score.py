"""A test of the moment that defines 2SLS, or any GMM with a fixed weight. The combination is our own.

With orthonormal instruments, π = Z'x and g = Z'(y - xb), the estimate solves π'g = 0. The statistic is

    t = (π'g - c) / sqrt(π'Sπ + 2 π'Ce + e'Ve),

where e is the part of g across π, S is the covariance of g with the null imposed, V is that of π, and C is between
them. The denominator is Lee's (2018), so with strong instruments t is standard normal at the estimator's own average
of the effects, however they differ.

With weak instruments and one effect, π moves with g by a slope Γ, and c = tr(SΓ) is the mean of π'g. So t is compared
with its values over draws g* and π* = π + Γ'(g* - g), which hold fixed the part of π that is independent of g, as in
Moreira (2003) and Kleibergen (2005). The draws are sign flips where the sample calls for care, and Gaussian elsewhere.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from weakiv.core.inference.confidence_set import REAL_LINE, ConfidenceSet, Decision, RobustTest
from weakiv.core.inference.flips import Flipped
from weakiv.core.inference.inversion import invert, with_ends
from weakiv.core.reduced_form import ReducedForm, require_resolvable
from weakiv.numerics.circle import Axis, directions, even_angles
from weakiv.numerics.distributions import t_quantile, t_tails
from weakiv.numerics.linalg import (
    Array,
    block_traces,
    contract,
    correlation,
    identity,
    is_singular,
    recombine,
)
from weakiv.numerics.normals import even_normals

GAUSSIAN_DRAWS = 1024
_SHRINKAGE = 3
"""Γ is drawn towards a multiple of I as if by this many more units for each instrument."""
_KEPT_AROUND = 0.1
"""The set always holds the estimate, with this share of the reach of its t interval."""
_FAR_TAIL = 8
"""Past the last few Gaussian draws, the tail is continued as a normal one."""
_ABSURD, _ABSURD_LEVEL = 5, 0.001
"""A t ratio that is over this, and past that level on G* - 1 degrees of freedom."""
_WIDTHS = np.array([-4.5, -2.2, -1.7, 0, 1.7, 2.2, 4.5])
_TIE = 1e-9


def _dots(left: Array, right: Array) -> Array:
    return np.einsum("tkn,tkn->tn", left, right)


@dataclass(frozen=True)
class _Moments:
    """In the variables of `axis`, and for instruments in which the estimator's weight is I."""

    axis: Axis
    r: Array
    null: Array
    """The blocks of the covariance of r, from the variables themselves."""
    w: Array
    """The same from their first-stage residuals."""
    shrinkage: float
    floor: Array
    """A quadratic form: the least variance of each moment."""
    draw: Callable[[Array, Array], Array]
    """From a direction and its S, to g* of shape (k, draws)."""

    def _t(self, moments: Array, purged: Array, slope: Array, s: Array, cross: Array) -> Array:
        """π'g, its standard error and π'π, for moments of shape (directions, k, draws)."""
        first = slope.mT @ moments
        first += purged[..., None]
        score, size = _dots(first, moments), _dots(first, first)
        across = moments - first * (score / (size + 1e-300))[:, None]
        apart = _dots(s @ first, first) + _dots(self.w[1, 1] @ across, across)
        # S and C come from different residuals, so the sum could fall below zero.
        variance = np.maximum(apart + 2 * _dots(cross @ across, first), 0.02 * np.abs(apart) + 1e-300)
        return np.array((score, np.sqrt(variance), size))

    def absurdity(self, theta: Array) -> Array:
        """The less of the root of AR and the Wald ratio, both on the residuals' covariance, over what is absurd.

        Far from the estimate the draws can be mostly signal, and mimic the sample, as happens to Kleibergen's K. The
        first is not absurd at one true effect, nor the second at the average that strong instruments estimate.
        """
        a, pi, (centre, width) = directions(theta), self.r[1], self.estimate
        noise = np.maximum(np.vecdot(a @ block_traces(self.w), a), len(pi) * np.vecdot(a @ self.floor, a))
        distance = np.sqrt(((a @ self.r) ** 2).sum(axis=1) / np.maximum(noise, 1e-300))
        absurd = max(_ABSURD, t_quantile(_ABSURD_LEVEL, max(_SHRINKAGE / self.shrinkage - 1, 1)))
        return np.minimum(distance, np.abs(np.sin(theta - centre)) / width) / absurd

    def statistics(self, theta: Array, beyond: float = math.inf) -> Iterator[tuple[float, float, Array | None]]:
        """At each angle the guard's normal score, t, and its draws, signed so that large values speak against b.

        Draws are spared where π* hardly moves, so that they would be nearly normal, and t is well `beyond` them.
        """
        a, (_, pi), k = directions(theta), self.r, self.r.shape[1]
        g, s, own = a @ self.r, contract(self.null, a), contract(self.w, a)
        cross, ridge = (a @ self.w[:, 1].reshape(2, -1)).reshape(-1, k, k), self.shrinkage * identity(k)
        slope = np.linalg.solve(*(each + ridge * each.trace(0, 1, 2)[:, None, None] for each in (own, cross)))
        purged, mean = pi - np.vecmat(g, slope), np.einsum("tkl,tlk->t", s, slope)
        score, deviation, size = self._t(g[..., None], purged, slope, s, cross)[..., 0]
        side, least = np.where(score < 0, -1, 1), np.sqrt(np.maximum(np.vecdot(a @ self.floor, a), 0) * size)
        guard, t = np.abs(score) / np.maximum(least, _KEPT_AROUND * deviation), side * (score - mean) / deviation
        is_steady = np.vecdot(purged, purged) > 4 * _dots(s @ slope, slope).sum(axis=1)
        for i, is_spared in enumerate((is_steady & (t > beyond)).tolist()):
            at, drawn = slice(i, i + 1), None
            if not is_spared:
                scores, deviations, _ = self._t(self.draw(a[i], s[i])[None], purged[at], slope[at], s[at], cross[at])
                drawn = side[i] * (scores[0] - mean[i]) / deviations[0]
            yield float(guard[i]), float(t[i]), drawn

    @cached_property
    def estimate(self) -> tuple[float, float]:
        """The estimator's angle, and about its standard error."""
        (top, bottom), pi = self.r @ self.r[1], self.r[1]
        theta = math.atan2(top, bottom)
        a = directions(np.array([theta]))[0]
        across = a @ self.r
        variance = abs(pi @ contract(self.null, a) @ pi) + abs(across @ self.w[1, 1] @ across)
        return theta, min(max(math.sqrt(variance) / (math.hypot(top, bottom) + 1e-300), 1e-12), 0.3)


def _own_axes(r: Array, w: Array) -> Array:
    """Orthonormal rows that turn with the instruments: along π, along e, and then by how noisy they are."""
    noise = w[0, 0] + 0.7 * w[1, 1]
    axes = np.linalg.qr(r[::-1].T, mode="complete").Q.T
    axes[2:] = np.linalg.eigh(axes[2:] @ noise @ axes[2:].T).eigenvectors.T[::-1] @ axes[2:]
    sides = np.concatenate((np.vecdot(axes[:2], r[::-1]), axes[2:] @ noise @ r[1]))
    return axes * np.where(sides < 0, -1, 1)[:, None]


def _gaussian(form: ReducedForm, root: Array, count: int, seed: int) -> _Moments:
    r, w = form.r @ root.T, root @ form.w @ root.T
    if is_singular(correlation(traces := block_traces(w))):
        raise form.singular("the joint covariance W", 2 * form.k)
    axis = Axis.of(traces)
    white = axis.standardiser / math.sqrt(traces[1, 1] / form.k)
    r, w = white @ r, recombine(w, white)
    axes, normals = _own_axes(r, w), even_normals(form.k, count, seed)
    null = w = axes @ w @ axes.T
    if form.structural is not None:
        own = form.structural.around(np.array([axis.centre])).w * form.restored_factor
        null = axes @ root @ recombine(own, np.diag(white.diagonal())) @ root.T @ axes.T

    def draw(_: Array, s: Array) -> Array:
        return np.linalg.cholesky(s + 1e-12 * s.trace() * identity(form.k)) @ normals

    return _Moments(axis, r @ axes.T, null, w, _shrinkage(form), np.zeros((2, 2)), draw)


def _shrinkage(form: ReducedForm) -> float:
    effective = form.sampling.n_clusters if form.units is None else form.units.effective
    return _SHRINKAGE / (effective or 1e10)


def _by_flips(form: ReducedForm, root: Array, found: Flipped) -> _Moments:
    assert form.units is not None
    (own, across), (_, scale) = found.white
    root, jackknife = root / math.sqrt(np.vdot(root, root) / form.k), form.units.jackknife
    uncentred = found.white @ np.array([[1, -found.centre[0]], [0, 1]])
    terms, w, floor = found.terms @ root.T, recombine(form.w, uncentred), np.zeros((2, 2))
    if jackknife is not None:  # heavy units pull the first stage towards themselves, and so hide its error
        w = w * max(np.trace(found.white @ form.units.careful_traces @ found.white.T) / block_traces(w).trace(), 1)
    if jackknife is not None and jackknife.pooled is not None:
        direction = root.T @ root @ found.moments[1]
        floor = found.white @ jackknife.pooled @ found.white.T / form.k
        floor *= direction @ direction / (direction @ found.moments[1] + 1e-300)
    draws = np.concatenate((found.draws[1:], -found.draws)) if found.is_exhaustive else found.draws
    draws = np.ascontiguousarray((draws @ root.T).transpose(1, 2, 0)).reshape(2, -1)
    return _Moments(
        Axis(float(found.centre[0] - across / own), float(scale / own)),
        found.moments @ root.T,
        np.einsum("gik,gjl->ijkl", terms, terms, optimize=True),
        root @ w @ root.T,
        _shrinkage(form),
        floor,
        lambda a, _: (a @ draws).reshape(form.k, -1),
    )


@dataclass(frozen=True)
class _Test:
    moments: _Moments
    alpha: float
    count: int
    """Of the draws."""
    is_gaussian: bool
    dof: float | None
    """Of the t distribution that stands for the normal, where the draws take the covariance as known."""
    least_p_value: float

    def _far(self, draws: Array) -> tuple[float, float, float]:
        """Where the far tail starts, its normal score there, and its scale."""
        start, level = np.partition(draws, -_FAR_TAIL)[-_FAR_TAIL], -special.ndtri(_FAR_TAIL / (self.count + 1))
        return start, level, max(start / level, 1)

    def _normal_score(self, t: float, draws: Array) -> float:
        reached = int(np.count_nonzero(draws >= t - _TIE))
        if self.is_gaussian and reached < _FAR_TAIL:
            start, level, scale = self._far(draws)
            return level + (t - start) / scale
        return -float(special.ndtri(min((1 + reached) / (self.count + 1), 0.5)))

    def scores(self, theta: Array) -> Array:
        """On the scale of a t statistic."""
        found = self.moments.statistics(theta)
        scores = [min(self._normal_score(t, np.asarray(draws)), guard) for guard, t, draws in found]
        return np.maximum(scores, self._beyond(theta))

    def _beyond(self, theta: Array) -> Array:
        """A score that reaches the 5% point where b becomes absurd, and is nothing until near there."""
        return t_quantile(0.05, self.dof) * np.minimum(2 * (absurdity := self.moments.absurdity(theta)) - 1, absurdity)

    def p_values(self, scores: Array) -> Array:
        return np.maximum(t_tails(scores, self.dof), self.least_p_value)

    def confidence_set(self) -> ConfidenceSet:
        critical = t_quantile(self.alpha, self.dof)
        needed = int(special.ndtr(-critical) * (self.count + 1) + _TIE)
        if self.least_p_value > self.alpha or not (needed or self.is_gaussian):
            return REAL_LINE

        def bound(draws: Array | None) -> float:
            if draws is None:
                return critical
            if self.is_gaussian and needed < _FAR_TAIL:
                start, level, scale = self._far(draws)
                return start + (critical - level) * scale
            return float(np.partition(draws, -needed)[-needed]) + _TIE

        def margin(theta: Array) -> Array:
            found = self.moments.statistics(theta, beyond=1.8 * critical)
            margins = [min(max(t - bound(draws), -critical), guard - critical) for guard, t, draws in found]
            return np.maximum(margins, self._beyond(theta) - critical)

        centre, width = self.moments.estimate
        near = centre + _WIDTHS * width * min(critical / 2, 1)
        return invert(margin, self.moments.axis, with_ends([*even_angles(10).tolist(), *near.tolist()]), 1e-2 * width)

    def at(self, beta0: float) -> Decision:
        theta, r = self.moments.axis.angle(np.array([beta0])), self.moments.r
        (score,) = scores = self.scores(theta)
        p_value, side = float(self.p_values(scores)[0]), float(directions(theta)[0] @ r @ r[1])
        error = math.sqrt(p_value * (2 - p_value) / self.count)
        return Decision(math.copysign(score, side), p_value, p_value <= self.alpha * (1 + _TIE), simulation_error=error)


def conditional_score(
    form: ReducedForm, root: Array, alpha: float, flips: Flipped | None, draws: int | None, seed: int
) -> RobustTest:
    """For the weight root' root. The statistic that is reported is the normal score of the p-value."""
    form.require("zty", "w.w1", "w.w12")
    if flips is None:
        count = -(-max(draws or GAUSSIAN_DRAWS, 8 * form.k) // 4) * 4
        test = _Test(_gaussian(form, root, count, seed), alpha, count, True, form.sampling.test_dof(form.k - 1), 0.0)
    else:
        count = 2 * len(flips.draws) - 1 if flips.is_exhaustive else len(flips.draws)
        test = _Test(_by_flips(form, root, flips), alpha, count, False, None, flips.least_p_value)
    require_resolvable(test.moments.r)
    return RobustTest(test.at, test.confidence_set, lambda b: test.p_values(test.scores(test.moments.axis.angle(b))))
