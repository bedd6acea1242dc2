"""The estimators again, vectorised over simulated draws of (Z'y, Z'x) with W held fixed.

Conditional Wald and the calibrated simulation need thousands of estimates at once. Everything here
is in the standardised coordinates of a `Circle`, and variances come from W, not W*.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from weakiv.core.estimators.gmm import gmmf_root, tsls_root
from weakiv.core.estimators.k_class import fuller_shrinkage
from weakiv.core.estimators.unbiased import unbiased_coefficient
from weakiv.core.reduced_form import ReducedForm
from weakiv.numerics.circle import QUARTER_TURN, Circle, directions
from weakiv.numerics.linalg import Array, contract, in_batches, solve_vectors

DrawEstimator = Callable[[Array], Array]
"""From draws of shape (count, 2, k) to two rows: the estimates and their variances."""


def _dot(left: Array, right: Array) -> Array:
    return np.einsum("nk,nk->n", left, right)


def _variance(w: Array, b: Array, u: Array) -> Array:
    """u' S1(b) u."""
    return np.abs(_dot(u @ w[0, 0], u) - 2 * b * _dot(u @ w[0, 1], u) + b * b * _dot(u @ w[1, 1], u))


def _efficient_instrument(w: Array, b: Array, x: Array) -> Array:
    return solve_vectors(contract(w, np.column_stack((np.ones_like(b), -b))), x)


def gmm(form: ReducedForm, root: Array) -> DrawEstimator:
    w, weight = form.circle.w, root.T @ root

    def estimate(r: Array) -> Array:
        u = r[:, 1] @ weight
        denominator = _dot(u, r[:, 1])
        b = _dot(u, r[:, 0]) / denominator
        return np.array((b, _variance(w, b, u) / denominator**2))

    return estimate


def tsls(form: ReducedForm) -> DrawEstimator:
    return gmm(form, tsls_root(form))


def gmmf(form: ReducedForm) -> DrawEstimator:
    return gmm(form, gmmf_root(form))


def liml(form: ReducedForm, fuller_alpha: float = 0.0) -> DrawEstimator:
    if form.k == 1 and not fuller_alpha:
        return tsls(form)
    form.require("ztz", "sigma_v")
    circle, shrinkage = form.circle, fuller_shrinkage(form, fuller_alpha)
    (s11, s12), (_, s22) = circle.standardiser @ form.sigma @ circle.standardiser.T

    def estimate(r: Array) -> Array:
        y, x = r[:, 0], r[:, 1]
        yy, xy, xx = _dot(y, y), _dot(x, y), _dot(x, x)
        half, product = (yy * s22 + xx * s11) / 2 - xy * s12, np.maximum(yy * xx - xy * xy, 0)
        root = product / (half + np.sqrt(np.maximum(half * half - product * (s11 * s22 - s12 * s12), 0)))
        denominator = xx - (root - shrinkage) * s22
        b = (xy - (root - shrinkage) * s12) / denominator
        meat = _variance(circle.w, b, x)
        return np.array((b, meat / np.abs(denominator) / (xx if form.sampling.iid else np.abs(denominator))))

    return estimate


def two_step(form: ReducedForm) -> DrawEstimator:
    first, w = tsls(form), form.circle.w

    def estimate(r: Array) -> Array:
        u = _efficient_instrument(w, first(r)[0], r[:, 1])
        information = np.abs(_dot(u, r[:, 1]))
        return np.array((_dot(u, r[:, 0]) / information, 1 / information))

    return lambda r: in_batches(estimate, r, form.k**2)


@dataclass(frozen=True)
class _Cue:
    """Scan a grid that resolves S1⁻¹ for each draw's lowest valley, then take Newton steps in it."""

    circle: Circle

    @cached_property
    def _grid(self) -> tuple[Array, Array, Array]:
        nodes = self.circle.nodes(32)
        a = directions(nodes[:-1])
        roots = np.linalg.inv(np.linalg.cholesky(contract(self.circle.w, a)))
        maps = np.einsum("ti,tlk->iktl", a, roots).reshape(2 * self.circle.k, -1)
        return nodes[:-1], np.diff(nodes), maps

    def _newton(self, r: Array, theta: Array) -> Array:
        w, a = self.circle.w, directions(theta)
        across = a @ QUARTER_TURN
        inverse = np.linalg.inv(contract(w, a))
        u = np.einsum("nkl,nl->nk", inverse, np.einsum("ni,nik->nk", a, r))
        wu = (u @ (w + w.transpose(1, 0, 2, 3)).reshape(-1, self.circle.k).T).reshape(len(u), 4, -1)
        pulled = np.einsum("nb,nbk->nk", (across[:, :, None] * a[:, None]).reshape(-1, 4), wu)
        bent = np.einsum("nb,nbk->nk", (across[:, :, None] * across[:, None]).reshape(-1, 4), wu)
        x = np.einsum("ni,nik->nk", across, r)
        e = x - pulled
        curvature = 2 * _dot(e, np.einsum("nkl,nl->nk", inverse, e)) - _dot(bent, u)
        return _dot(x + e, u) / np.abs(curvature)

    def _estimate(self, r: Array) -> Array:
        nodes, widths, maps = self._grid
        white = (r.reshape(len(r), -1) @ maps).reshape(len(r), len(nodes), -1)
        lowest = np.einsum("ntk,ntk->nt", white, white).argmin(axis=1)
        theta = nodes[lowest]
        low, high = theta - widths[lowest - 1], theta + widths[lowest]
        for _ in range(3):
            theta = np.clip(theta + self._newton(r, theta), low, high)
        b = np.tan(theta)
        return np.array((b, 1 / np.abs(_dot(_efficient_instrument(self.circle.w, b, r[:, 1]), r[:, 1]))))

    def __call__(self, r: Array) -> Array:
        return in_batches(self._estimate, r, self.circle.k * (self.circle.k + len(self._grid[0])))


def cue(form: ReducedForm) -> DrawEstimator:
    return tsls(form) if form.k == 1 else _Cue(form.circle)


def unbiased(form: ReducedForm, sign: int) -> DrawEstimator:
    """It has no variance, so the second row is NaN."""
    form.require_one_instrument()

    def estimate(r: Array) -> Array:
        delta, pi = sign * r[:, :, 0].T
        return np.array((unbiased_coefficient(delta, pi, 0.0, 1.0), np.full(len(r), np.nan)))

    return estimate
