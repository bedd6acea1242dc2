"""The test of debiased IVW's score, which survives many weak variants and balanced pleiotropy.

The score is S(b) = γ'(Γ - bγ), less its mean (Ye, Shao and Kang 2021). How it is judged is our own. A value is kept if
any of three variances keeps it: the one without pleiotropy, against the normal; the one with a variance τ² that is
estimated from the scatter across γ, against t; and the variants' own squared scores, in case some are more pleiotropic
than others. S is linear in b and each variance is quadratic, so the set is exact.

With several exposures, γ is one of them less its fit on the others, whose coefficients are solved for at each b.
"""

import math
from dataclasses import dataclass

import numpy as np

from weakiv.core.inference.confidence_set import KEEPS_EVERYTHING, Decision, RobustTest
from weakiv.core.inference.inversion import where_forms_hold
from weakiv.core.two_sample.strength import apart_from_others
from weakiv.core.two_sample.summary import Summary, dots, times, trace
from weakiv.numerics.circle import Axis, directions
from weakiv.numerics.distributions import t_quantile, t_tails
from weakiv.numerics.linalg import Array, pencil

FEWEST_SURPLUS = 3
_BARELY = 2.5
"""Standard errors. Where the other exposures' signal is less, it may be zero, and then nothing can be ruled out."""


@dataclass(frozen=True)
class _Variance:
    form: Array
    """Quadratic in (1, -b)."""
    dof: float | None


def measures_pleiotropy(s: Summary) -> bool:
    """With one exposure that takes four variants, as in the MendelianRandomization package."""
    return s.k - s.m >= FEWEST_SURPLUS


def are_identified(s: Summary, others: list[int]) -> bool:
    """Whether the variants move every combination of these exposures, which are counted from 1."""
    weakest = np.zeros(s.m + 1)
    weakest[others] = pencil(s.gram[np.ix_(others, others)], s.noise[np.ix_(others, others)])[1][0]
    own = s.covariance(weakest, weakest)
    return bool(weakest @ s.signal @ weakest > _BARELY * math.sqrt(2 * np.vdot(own, own)))


def _variances(s: Summary, a: Array, d: Array) -> list[_Variance]:
    """`a` holds the two combinations whose difference is the residual, and `d` that of the instrument."""
    u, gamma = np.tensordot(a, s.r, 1), s.combined(d)
    own = np.array([[s.covariance(left, right) for right in a] for left in a])
    shared = np.array([s.covariance(each, d) for each in a])
    plain = np.einsum("ijgs,gs->ij", times(own, gamma), gamma) + dots(shared, shared.mT)
    if not measures_pleiotropy(s):
        return [_Variance(plain, None)]

    # The residuals, less the part that the centred scores of all the exposures explain.
    axes = np.linalg.qr(s.r[1:].reshape(s.m, -1).T).Q.T.reshape(s.r[1:].shape)
    scores, bread = a @ s.signal[:, 1:], np.linalg.inv(s.gram[1:, 1:])
    excess = (
        dots(u, u)
        - scores @ bread @ scores.T
        - trace(own)
        + np.einsum("ijmgs,mgs->ij", times(own[:, :, None], axes), axes)
    )
    extra, pulled = s.pleiotropy, times(s.pleiotropy, axes)
    size = float(trace(extra) - np.vdot(axes, pulled))
    dof = size**2 / float(np.vdot(extra, extra) - 2 * np.vdot(pulled, pulled) + (dots(axes, pulled) ** 2).sum())
    pooled = plain + excess * np.vdot(gamma, times(extra, gamma)) / size

    each = gamma * (u - np.tensordot(scores @ bread, s.r[1:], 1)) - np.einsum("igss->igs", shared)
    each /= np.sqrt(np.maximum(1 - (axes**2).sum(axis=0), 1e-12))
    effective = min(float((gamma**2).sum() ** 2 / (gamma**4).sum()) + 1, s.k - s.m)
    return [_Variance(plain, None), _Variance(pooled, max(dof, 1)), _Variance(dots(each, each), effective)]


def divw_score(s: Summary, j: int, alpha: float) -> RobustTest:
    others = [i for i in range(1, s.m + 1) if i != j + 1]
    if others and not are_identified(s, others):
        return KEEPS_EVERYTHING
    d = apart_from_others(s.signal, j)
    a = np.array((np.eye(s.m + 1)[0], d))
    a[0, others] = -np.linalg.solve(s.signal[np.ix_(others, others)], s.signal[others, 0])
    axis = Axis.of(a @ s.noise @ a.T)
    a = axis.standardiser @ a
    score, variances = a @ s.signal @ d, _variances(s, a, d)

    def each_statistic(b: Array) -> Array:
        at = directions(axis.angle(b))
        return np.array([at @ score / np.sqrt(np.maximum(np.vecdot(at @ v.form, at), 1e-300)) for v in variances])

    def each_p_value(b: Array) -> Array:
        return np.array([t_tails(t, v.dof) for t, v in zip(each_statistic(b), variances, strict=True)])

    def at(beta0: float) -> Decision:
        statistics, p_values = (each(np.array([beta0]))[:, 0] for each in (each_statistic, each_p_value))
        return Decision.by_p_value(statistics[np.lexsort((np.abs(statistics), -p_values))[0]], p_values.max(), alpha)

    gaps = np.array(
        [t_quantile(alpha, v.dof) ** 2 * (v.form + v.form.T) / 2 - np.outer(score, score) for v in variances]
    )
    return RobustTest(
        at, lambda: where_forms_hold(axis, gaps, np.ones(len(gaps))), lambda b: each_p_value(b).max(axis=0)
    )
