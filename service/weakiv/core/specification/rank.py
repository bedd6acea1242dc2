"""Tests that Z'X lacks full rank: Cragg and Donald (1993), Kleibergen and Paap (2006)."""

import numpy as np

from weakiv.core.reduced_form import ReducedForm, Unavailable
from weakiv.core.strength.first_stage import non_robust_f, robust_f
from weakiv.numerics.linalg import Array, contract, pencil


def cragg_donald_f(form: ReducedForm) -> float:
    """The least root of det(X'PX - λ Σ22) = 0, over k."""
    if form.m == 1:
        return non_robust_f(form, 0)
    form.require("ztz", "sigma_v")
    return pencil(form.r[1:] @ form.r[1:].T, form.sigma[1:, 1:])[0] / form.k


def _rank_statistic(form: ReducedForm, w2: Array) -> float:
    """The Wald form of the weakest canonical direction, outside the span of the stronger ones."""
    x = form.r[1:]
    if form.m == 1:
        moments, covariance = x[0], w2[0, 0]
    else:
        form.require("ztz", "sigma_v")
        directions = pencil(x @ x.T, form.sigma[1:, 1:])[1]
        outside = np.linalg.qr((directions[1:] @ x).T, mode="complete")[0][:, form.m - 1 :]
        moments, covariance = directions[0] @ x @ outside, outside.T @ contract(w2, directions[0]) @ outside
    return form.distance(moments, covariance, "the first-stage covariance W2")


def kleibergen_paap_f(form: ReducedForm) -> float:
    return robust_f(form, 0) if form.m == 1 else _rank_statistic(form, form.w[1:, 1:]) / form.k


def underidentification_lm(form: ReducedForm) -> float:
    """The rk LM statistic, with no factor but for fixed effects; Anderson's statistic under iid errors."""
    if form.structural is None:
        raise Unavailable("missing_statistics", "the statistics lack `w_structural`")
    return _rank_statistic(form, form.structural.w[1:, 1:]) * form.chi_squared_factor
