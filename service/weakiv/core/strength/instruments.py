"""What each instrument says alone, and how much it counts (Windmeijer 2025, Table 3).

A value that does not exist, such as the estimate of an instrument with no first stage, is NaN.
"""

import numpy as np

from weakiv.core.estimators.gmm import require_identified
from weakiv.core.reduced_form import ReducedForm
from weakiv.numerics.linalg import SINGULAR, Array, solve_upper, variances_of


def _typical_variances(form: ReducedForm) -> Array:
    """Of each z_j'x / sqrt(n), were W2 a multiple of the identity."""
    return np.vecdot(form.basis.T, form.basis.T) * (form.w[1, 1].trace() / form.k)


def individual_f(form: ReducedForm) -> Array:
    """(z_j'x)² / (n W2_jj)."""
    variance = variances_of(form.basis.T, form.w[1, 1])
    return (form.r[1] @ form.basis) ** 2 / np.where(variance > SINGULAR * _typical_variances(form), variance, np.nan)


def individual_estimates(form: ReducedForm) -> Array:
    """z_j'y / z_j'x."""
    form.require("zty")
    y, x = form.r @ form.basis
    return y / np.where(np.abs(x) > 1e-10 * np.sqrt(_typical_variances(form)), x, np.nan)


def weights(form: ReducedForm, direction: Array) -> Array:
    """(ΩZ'x)_j (Z'x)_j / x'ZΩZ'x, from ΩZ'x. They sum to one, and average the estimates into the GMM estimate."""
    require_identified(form)
    return solve_upper(form.basis, direction) * (form.r[1] @ form.basis) / (direction @ form.r[1])
