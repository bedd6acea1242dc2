"""Is OLS consistent after all? The moments are of orthonormal columns: the instruments, then X's residuals."""

import math

import numpy as np

from weakiv.core.estimators.k_class import liml
from weakiv.core.reduced_form import ReducedForm
from weakiv.numerics.linalg import Array, cholesky_solve, least_squares, solve_lower


def c_statistic(moments: Array, lower: Array, k: int) -> float:
    """J with X among the instruments less J without, both from the covariance at OLS (Hayashi 2000, section 3.6).

    `lower` is its Cholesky factor, whose first k rows whiten the instruments alone.
    """
    white = solve_lower(lower, moments.T).T
    return max(least_squares(white) - least_squares(white[:, :k]), 0.0)


def wu_hausman(moments: Array, lower: Array) -> float:
    """The F of the first-stage residuals, from the outcome's coordinates along them once X is partialled out."""
    return float(moments @ cholesky_solve(lower, moments)) / len(moments)


def hahn_hausman(form: ReducedForm) -> float:
    """Bias-corrected 2SLS less the reciprocal of its reverse regression, over their standard error under strong,
    valid instruments (Hahn and Hausman 2002, theorem 4.3)."""
    form.require("zty", "ztz", "sigma_v")
    k, b, dof = form.k, float(liml(form).coefficients[0]), form.sigma_divisor
    (yy, yx), (_, xx) = (form.r @ form.r.T - (k - 1) * form.sigma).tolist()
    a = np.array((1, -b))
    variance = (float(((a @ form.r) ** 2).sum()) + dof * float(a @ form.sigma @ a)) / (dof + k - 1)
    return (yx / xx - yy / yx) * abs(b * xx) / (variance * math.sqrt(2 * (k - 1) * (1 + (k - 1) / dof)))
