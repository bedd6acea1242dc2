"""The Anderson-Rubin test by sign flips, with the null imposed (Davidson and MacKinnon 2010; Wang and Zhang 2024).

With s_g(b) the sum over unit g of the orthonormal instruments times y - Xb, the statistic ‖Σ s_g‖² is compared
with ‖Σ v_g s̃_g‖² over signs v. No covariance is inverted, so it serves fewer units than instruments too. Each
pattern's comparison is a quadratic form in (1, -b), which gives the exact set on the whole line.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from weakiv.core.inference.confidence_set import REAL_LINE, ConfidenceSet, Decision, RobustTest
from weakiv.core.inference.flips import Flipped
from weakiv.core.inference.inversion import where_forms_hold
from weakiv.core.inference.profile import Profile
from weakiv.core.reduced_form import ReducedForm
from weakiv.numerics import compass
from weakiv.numerics.circle import Axis, directions
from weakiv.numerics.linalg import Array, in_batches

_TIE = 1e-9


@dataclass(frozen=True)
class Patterns:
    """In the variables `white` @ [y - X centre, X]."""

    centre: Array
    white: Array
    observed: Array
    gaps: Array
    """For each pattern, the quadratic form that is not negative where it reaches the observed statistic."""
    is_exhaustive: bool
    least_p_value: float

    def p_value(self, reached: Array) -> Array:
        extra = 0 if self.is_exhaustive else 1
        return np.maximum((reached + extra) / (len(self.gaps) + extra), self.least_p_value)

    @cached_property
    def _halves(self) -> tuple[Array, Array, Array]:
        """The forms are symmetric, so their upper triangles hold them."""
        rows, columns = np.triu_indices(len(self.observed))
        return rows, columns, np.ascontiguousarray((self.gaps[:, rows, columns] * np.where(rows == columns, 1, 2)).T)

    def _gaps_at(self, a: Array) -> Array:
        """For each direction, every pattern's."""
        rows, columns, halves = self._halves
        return (a[:, rows] * a[:, columns]) @ halves

    def p_values(self, a: Array) -> Array:
        return self.p_value(in_batches(lambda part: (self._gaps_at(part) >= 0).sum(axis=1), a, len(self.gaps)))

    def needed(self, alpha: float) -> int:
        """How many patterns must reach the observed statistic for a value to be kept."""
        return int(np.searchsorted(self.p_value(np.arange(len(self.gaps) + 1)), alpha, side="right"))

    def critical_values(self, a: Array, alpha: float) -> Array:
        """Of the observed statistic, in each direction."""
        needed = self.needed(alpha) - self.is_exhaustive
        if needed < 1:
            return np.full(len(a), np.inf)
        gaps = self._gaps_at(a)[:, self.is_exhaustive :]
        gaps.partition(-needed, axis=1)
        return np.vecdot(a @ self.observed, a) + gaps[:, -needed]

    def votes(self, alpha: float) -> tuple[Array, Array]:
        """Quadratic forms, and their weights: a value is kept where those that are not negative weigh 1 in all."""
        if not (needed := self.needed(alpha)):
            return np.eye(len(self.white))[None], np.ones(1)
        return self.gaps, np.full(len(self.gaps), (1 + 1e-9) / needed)

    def direction(self, b: Array) -> Array:
        a = np.concatenate(([1.0], self.centre - b))
        a = np.linalg.solve(self.white.T, a / np.abs(a).max())
        return a / np.linalg.norm(a)

    def decision(self, p_value: float, statistic: float | None, alpha: float) -> Decision:
        error = None if self.is_exhaustive else math.sqrt(max(p_value * (1 - p_value), 0) / len(self.gaps))
        return Decision(statistic, p_value, p_value <= alpha, simulation_error=error)


def patterns(found: Flipped) -> Patterns:
    r = found.moments
    observed = r @ r.T
    gaps = found.draws @ found.draws.mT - (1 - _TIE) * observed
    if found.is_exhaustive:
        gaps[0] = np.eye(len(r))  # the pattern that flips nothing is the sample itself
    return Patterns(found.centre, found.white, observed, gaps, found.is_exhaustive, found.least_p_value)


def joint_test(found: Patterns, beta0: Array, alpha: float) -> Decision:
    """The statistic is the observed one over the mean of the flipped ones, so that about one is usual."""
    a = found.direction(beta0)
    observed = float(a @ found.observed @ a)
    usual = observed + float(a @ found.gaps[found.is_exhaustive :].mean(axis=0) @ a)
    return found.decision(float(found.p_values(a[None])[0]), observed / usual if usual > 0 else None, alpha)


def wild_ar(found: Patterns, alpha: float) -> RobustTest:
    (own, across), (_, scale) = found.white
    axis = Axis(float(found.centre[0] - across / own), float(scale / own))

    return RobustTest(
        lambda beta0: joint_test(found, np.array([beta0]), alpha),
        lambda: where_forms_hold(axis, *found.votes(alpha)),
        lambda b: found.p_values(directions(axis.angle(b))),
    )


def projected(found: Patterns, form: ReducedForm, j: int, alpha: float) -> RobustTest:
    """One coefficient among several: a value is kept if any values of the others are kept with it."""
    inverse = np.linalg.inv(found.white)
    uncentre = np.eye(form.m + 1)
    uncentre[0, 1:] = found.centre
    profile = Profile.of(form.r, uncentre @ inverse @ (uncentre @ inverse).T, j)
    turn = profile.white @ uncentre @ inverse
    needed, floor = found.needed(alpha), found.is_exhaustive

    def excess(a: Array) -> Array:
        """The root of the observed statistic over its critical value, less one."""
        return np.sqrt(np.vecdot(a @ found.observed, a) / found.critical_values(a, alpha)) - 1

    def least(function: Callable[[Array], Array], theta: Array) -> Array:
        def objective(a: Array, _: Array) -> Array:
            return in_batches(function, a.reshape(-1, form.m + 1) @ turn, 4 * len(found.gaps)).reshape(a.shape[:2])

        return compass.least(objective, profile.r, profile.spans(theta))

    def p_values(b: Array) -> Array:
        return -least(lambda a: -found.p_values(a), profile.axis.angle(b))

    def at(beta0: float) -> Decision:
        """The search for the set is the finer one, so the p-value is made to agree with it."""
        p_value = float(p_values(np.array([beta0]))[0])
        if needed > floor and p_value <= alpha and least(excess, profile.axis.angle(np.array([beta0])))[0] <= 0:
            p_value = float(found.p_value(np.array(needed)))
        return found.decision(p_value, None, alpha)

    def confidence_set() -> ConfidenceSet:
        if needed <= floor or excess(profile.weakest_of_the_others()[None] @ turn)[0] < 0:
            return REAL_LINE
        return profile.confidence_set(partial(least, excess))

    return RobustTest(at, confidence_set, p_values)
