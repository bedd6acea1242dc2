"""LIML and Fuller's estimator: b = (X'PX - λ Σ22)⁻¹ (X'Py - λ Σ21), with λ = d (kappa - 1)."""

import numpy as np

from weakiv.core.estimators.gmm import require_identified, sandwich, tsls
from weakiv.core.reduced_form import Estimate, ReducedForm
from weakiv.numerics.linalg import pencil, solve


def _k_class(form: ReducedForm, shrinkage: float) -> Estimate:
    form.require("zty", "ztz", "sigma_v")
    require_identified(form)
    signal = form.r @ form.r.T
    root = pencil(signal, form.sigma)[0] if form.k > form.m else 0.0
    shifted = signal - (root - shrinkage) * form.sigma
    denominator = shifted[1:, 1:]
    b = solve(denominator, shifted[1:, 0])
    estimate = sandwich(form, b, solve(denominator, form.r[1:]))
    if form.sampling.iid and estimate.covariance is not None:
        return Estimate(b, form.residual_covariance(b)[0, 0] * np.linalg.inv(denominator), estimate.influence)
    return estimate


def liml(form: ReducedForm) -> Estimate:
    return tsls(form) if form.k == form.m else _k_class(form, 0.0)


def fuller_shrinkage(form: ReducedForm, alpha: float) -> float:
    """kappa falls by alpha / d whichever divisor Sigma_v has, as in ivreg2."""
    dof = form.sampling.residual_dof
    return alpha if dof is None else alpha * form.sigma_divisor / dof


def fuller(form: ReducedForm, alpha: float) -> Estimate:
    return _k_class(form, fuller_shrinkage(form, alpha))
