"""Covariances that allow effects to differ, so that the moments g = Z'(y - Xb) need not be zero (Lee 2018).

An estimate solves X'Z Ω g = 0. When g is not zero, the error in Z'X moves it too: to the usual score (Ω Z'X)'z u, each
row adds v (Ω g)'z, with v its first-stage residual. For 2SLS the reduction sums those scores exactly. Otherwise their
covariance is put together from W and W*, which is exact if the first stage is linear, and holds Ω as given.
"""

import numpy as np

from weakiv.core.estimators.gmm import efficient_factor
from weakiv.core.reduced_form import Estimate, ReducedForm
from weakiv.numerics.linalg import Array, cholesky_solve, identity, solve


def _meat(form: ReducedForm, b: Array, instruments: Array, misfit: Array, regressors: Array) -> Array:
    """Of the scores (instruments z) u + (misfit'z) times the residuals of these combinations of [y, X]."""
    form.require("w.w1", "w.w12")
    pulled = np.einsum("rj,ijkl,l->irk", regressors, form.w, misfit)
    cross = instruments @ np.tensordot(np.append(1, -b), pulled, 1).T
    own = regressors @ (pulled @ misfit)
    return instruments @ form.residual_covariance(b) @ instruments.T + cross + cross.T + own


def _sandwich(slope: Array, meat: Array) -> Array:
    return solve(slope, solve(slope, meat).T)


def of_gmm(form: ReducedForm, b: Array, root: Array) -> Array:
    instruments, misfit = form.r[1:] @ root.T @ root, root.T @ root @ (form.r[0] - b @ form.r[1:])
    return _sandwich(instruments @ form.r[1:].T, _meat(form, b, instruments, misfit, identity(form.m + 1)[1:]))


def of_tsls(form: ReducedForm, b: Array) -> Array:
    return of_gmm(form, b, identity(form.k)) if form.lee is None else form.lee


def of_k_class(form: ReducedForm, b: Array) -> Array:
    """LIML solves the same equation for X less its regression on u. That slope's own error is taken as Gaussian."""
    a, signal = np.append(1, -b), form.r @ form.r.T
    variance, misfit = float(a @ form.sigma @ a), a @ form.r
    purged = identity(form.m + 1)[1:] - np.outer(form.sigma[1:] @ a, a) / variance
    meat = _meat(form, b, purged @ form.r, misfit, purged)
    meat += (misfit @ misfit) ** 2 / (variance * form.n) * purged @ form.sigma @ purged.T
    return _sandwich((signal - misfit @ misfit / variance * form.sigma)[1:, 1:], meat)


def of_cue(form: ReducedForm, estimate: Estimate) -> Array:
    """CUE solves h'S⁻¹g = 0, with h the first stage purged of g."""
    b, scale = estimate.coefficients, np.asarray(estimate.std_errors)
    w, centre = (form.structural.w, form.structural.centre) if form.structural else (form.w, 0 * b)

    def parts(at: Array) -> tuple[Array, Array, Array]:
        lower, a = efficient_factor(form, at), np.append(1, centre - at)
        misfit = cholesky_solve(lower, form.r[0] - at @ form.r[1:])
        cross = np.einsum("i,jikl->jkl", a, w[1:])
        purged = form.r[1:] - cross @ misfit
        return purged @ misfit, cholesky_solve(lower, (purged - misfit @ cross).T).T, misfit

    slope = np.array([(parts(b - step)[0] - parts(b + step)[0]) / (2 * step.sum()) for step in np.diag(1e-3 * scale)])
    return _sandwich(slope, _meat(form, b, *parts(b)[1:], identity(form.m + 1)[1:]))
