"""First-stage F statistics. `j` counts the regressors from zero."""

import numpy as np

from weakiv.core.estimators.gmm import tsls_root
from weakiv.core.reduced_form import ReducedForm
from weakiv.numerics.linalg import Array, contract, identity, solve_lower


def non_robust_f(form: ReducedForm, j: int) -> float:
    """x'Px / (k σ22)."""
    form.require("ztz", "sigma_v")
    x = form.r[j + 1]
    return float(x @ x / (form.k * form.sigma[j + 1, j + 1]))


def robust_f(form: ReducedForm, j: int) -> float:
    """x'Z W2⁻¹ Z'x / (n k)."""
    x = solve_lower(form.first_stage_factors[j], form.r[j + 1])
    return float(x @ x / form.k)


def generalized_f(form: ReducedForm, root: Array, j: int = 0) -> float:
    """x'ZΩZ'x / (n tr(W2 Ω)) for Ω = root' root (Windmeijer 2025)."""
    x, w2 = root @ form.r[j + 1], form.w[j + 1, j + 1]
    return float(x @ x / (w2.trace() if root is identity(form.k) else np.vdot(root @ w2, root)))


def effective_f(form: ReducedForm, j: int) -> float:
    """The generalized F of 2SLS (Montiel Olea and Pflueger 2013)."""
    return generalized_f(form, tsls_root(form), j)


def partial_r2(form: ReducedForm, j: int) -> float:
    form.require("ztz", "sigma_v")
    explained = float(form.r[j + 1] @ form.r[j + 1])
    return explained / (explained + form.sigma_divisor * float(form.sigma[j + 1, j + 1]))


def conditional_f(form: ReducedForm, j: int) -> float:
    """Sanderson and Windmeijer (2016): the F of what 2SLS on the other regressors leaves of this one."""
    if form.m == 1:
        return robust_f(form, j)
    form.require("ztz")
    x = form.r[1:]
    others = np.delete(x, j, axis=0)
    scale = np.maximum(np.linalg.norm(others, axis=1), np.finfo(float).tiny)
    a = np.insert(-np.linalg.lstsq(others.T / scale, x[j])[0] / scale, j, 1.0)
    covariance = contract(form.w[1:, 1:], a)
    return form.distance(a @ x, covariance, "the covariance of the conditional first stage") / (form.k - form.m + 1)
