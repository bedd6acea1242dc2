"""IVW, its debiased form (Ye, Shao and Kang 2021), and the estimate at which Cochran's Q is least."""

from collections.abc import Iterable

import numpy as np

from weakiv.core.reduced_form import Estimate, Unavailable
from weakiv.core.two_sample.summary import Summary, dots, solved, times, trace
from weakiv.numerics.linalg import Array, cholesky, correlation, is_singular


def _require_rank(matrix: Array) -> Array:
    if not np.abs(matrix.diagonal()).min() > 0 or is_singular(correlation(matrix @ matrix.T)):
        raise Unavailable("not_identified", "the effects on the exposures are zero, or repeat each other")
    return np.linalg.inv(matrix)


def _residual(b: Array) -> Array:
    return np.append(1, -b)


def ivw(s: Summary) -> Estimate:
    """With the weighted regression's error, but never less than the fixed-effect one, as in TwoSampleMR."""
    bread = _require_rank(s.gram[1:, 1:])
    b = bread @ s.gram[1:, 0]
    return Estimate(b, bread * max(float((s.combined(_residual(b)) ** 2).sum()) / max(s.k - s.m, 1), 1))


def gmmf(by_exposure: Summary) -> Estimate:
    s, bread = by_exposure, _require_rank(by_exposure.gram[1:, 1:])
    a = _residual(b := bread @ s.gram[1:, 0])
    return Estimate(b, bread @ dots(s.r[1:], times(s.covariance(a, a), s.r[1:])) @ bread)


def overdispersion(s: Summary) -> float:
    """τ², the variance of the variants' direct effects."""
    a = _residual(_require_rank(s.signal[1:, 1:]) @ s.signal[1:, 0])
    return max(float(a @ s.signal @ a / trace(s.pleiotropy)), 0.0)


def divw(s: Summary, with_pleiotropy: bool = False) -> Estimate:
    """The covariance is that of the score γ'u, whose second part comes from the noise that γ and u share."""
    bread = _require_rank(s.signal[1:, 1:])
    a = _residual(b := bread @ s.signal[1:, 0])
    own = s.covariance(a, a) + (overdispersion(s) * s.pleiotropy if with_pleiotropy else 0)
    shared = np.tensordot(a, s.w[:, 1:], 1)
    return Estimate(b, bread @ (dots(s.r[1:], times(own, s.r[1:])) + dots(shared, shared.mT)) @ bread)


def distance(s: Summary, b: Array) -> float:
    """Cochran's Q with exact weights, which is k times AR."""
    a = _residual(b)
    return float(np.vdot(s.combined(a), solved(s.covariance(a, a), s.combined(a))))


def _slope_and_curvature(s: Summary, b: Array) -> tuple[Array, Array]:
    """Of half of Q."""
    a = _residual(b)
    own = s.covariance(a, a)
    v = solved(own, s.combined(a))
    spread = times(s.w[1:] + s.w[:, 1:].swapaxes(0, 1), v)
    pulled = np.tensordot(spread, a, (1, 0))
    purged = s.r[1:] - pulled
    curvature = dots(purged, solved(own, purged)) - np.einsum("ijgs,gs->ij", spread[:, 1:], v) / 2
    return -dots(s.r[1:] - pulled / 2, v[None])[:, 0], curvature


def _descended(s: Summary, b: Array) -> Array:
    """Damped Newton, on the scale of the exposures' noise."""
    scale, value = np.sqrt(s.noise.diagonal()[1:]), distance(s, b)
    for _ in range(60):
        slope, curvature = _slope_and_curvature(s, b)
        sizes, axes = np.linalg.eigh(curvature / scale / scale[:, None])
        step = -axes @ (axes.T @ (slope / scale) / (np.abs(sizes) + 1e-12)) / scale
        if -slope @ step < 1e-13 * (1 + value):
            break
        trials = (b + step * 0.25**i for i in range(12))
        if (found := next(((q, each) for each in trials if (q := distance(s, each)) < value), None)) is None:
            break
        value, b = found
    return b


def cue(s: Summary, starts: Iterable[Array]) -> Estimate:
    """This is also the profile likelihood's maximum. Its covariance allows for many weak variants (Zhao, Wang,
    Hemani, Bowden and Small 2020)."""
    b = min((_descended(s, start) for start in starts), key=lambda each: distance(s, each))
    a, curvature = _residual(b), _slope_and_curvature(s, b)[1]
    if cholesky(curvature) is None:
        return Estimate(b, None)
    own = s.covariance(a, a)
    purged = s.r[1:] - times(np.tensordot(s.w[1:], a, (1, 0)), solved(own, s.combined(a)))
    bread = np.linalg.inv(curvature)
    return Estimate(b, bread @ dots(purged, solved(own, purged)) @ bread)


def without_each(s: Summary) -> tuple[Array, Array, Array]:
    """For each variant: its leverage; and without it, IVW and the generalized F of each exposure."""
    size = np.sqrt((s.root**2).sum(axis=1))
    own = (times(s.root.mT, s.r) / size).reshape(s.m + 1, -1).T
    gram = s.gram - own[:, :, None] * own[:, None]
    exposures = s.w[range(1, s.m + 1), range(1, s.m + 1)]
    noise = s.noise.diagonal()[1:] - ((s.root * (exposures @ s.root)).sum(axis=2) / size**2).reshape(s.m, -1).T
    leverage = np.vecdot(own[:, 1:] @ _require_rank(s.gram[1:, 1:]), own[:, 1:])
    estimates, is_left = np.full((s.k, s.m), np.nan), leverage < 1 - 1e-9
    estimates[is_left] = np.linalg.solve(gram[is_left, 1:, 1:], gram[is_left, 1:, :1])[..., 0]
    return leverage, estimates, np.where(is_left[:, None], gram.diagonal(0, 1, 2)[:, 1:] / noise, np.nan)
