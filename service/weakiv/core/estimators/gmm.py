"""Linear GMM with a fixed weight, b = (X'ZΩZ'X)⁻¹ X'ZΩZ'y, and its special cases.

A weight is passed as a root L with Ω = L'L, in the working basis of the instruments.
"""

import numpy as np

from weakiv.core.reduced_form import Estimate, ReducedForm, Unavailable, once
from weakiv.numerics.linalg import Array, cholesky_solve, identity, lower_inverse, solve, thin_qr


def require_identified(form: ReducedForm) -> None:
    if not form.identified:
        raise Unavailable("not_identified", "Z'X has no full rank, so no point estimate exists")


def sandwich(form: ReducedForm, b: Array, influence: Array) -> Estimate:
    """The estimate whose error is `influence` times the moments at b. Without W1 it has no variance."""
    try:
        return Estimate(b, influence @ form.residual_covariance(b) @ influence.T, influence)
    except Unavailable:
        return Estimate(b, None)


def _influence(form: ReducedForm, root: Array) -> Array:
    form.require("zty")
    require_identified(form)
    x = form.r[1:] @ root.T
    if form.m == 1:
        return x @ root / (x @ x.T)
    orthogonal, triangular = thin_qr(x.T)
    return solve(triangular, orthogonal.T @ root)


def gmm(form: ReducedForm, root: Array) -> Estimate:
    influence = _influence(form, root)
    return sandwich(form, influence @ form.r[0], influence)


def tsls_root(form: ReducedForm) -> Array:
    """Ω = (Z'Z/n)⁻¹. With one instrument no result depends on Ω, so Z'Z is not needed."""
    if form.k > 1:
        form.require("ztz")
    return identity(form.k)


def gmmf_root(form: ReducedForm) -> Array:
    """Ω = W2⁻¹ (Windmeijer 2025)."""
    form.require_one_regressor()
    return lower_inverse(form.first_stage_factors[0])


def gmmf_direction(form: ReducedForm) -> Array:
    """ΩZ'x for that weight, which is all of it that the estimate needs."""
    form.require_one_regressor()
    return cholesky_solve(form.first_stage_factors[0], form.r[1])


def custom_root(form: ReducedForm, weight: Array) -> Array:
    """A weight on the caller's own instruments."""
    root = (form.basis @ np.linalg.cholesky(weight)).T
    return root / np.abs(root).max()


def _tsls_influence(form: ReducedForm) -> Array:
    if form.k > form.m:
        form.require("zty", "ztz")
    return _influence(form, identity(form.k))


@once
def tsls(form: ReducedForm) -> Estimate:
    influence = _tsls_influence(form)
    return sandwich(form, influence @ form.r[0], influence)


def gmmf(form: ReducedForm) -> Estimate:
    direction = gmmf_direction(form)
    form.require("zty")
    require_identified(form)
    influence = direction[None] / (direction @ form.r[1])
    return sandwich(form, influence @ form.r[0], influence)


def efficient_factor(form: ReducedForm, b: Array) -> Array:
    """Cholesky's, of S(b)."""
    return form.require_invertible(form.residual_covariance(b), "the covariance of the moments")


def efficient_root(form: ReducedForm, b: Array) -> Array:
    """Ω = S(b)⁻¹, the efficient weight at a first estimate."""
    return lower_inverse(efficient_factor(form, b))


def efficient_covariance(form: ReducedForm, root: Array) -> Array:
    """(X'Z S⁻¹ Z'X)⁻¹, for Ω = S⁻¹."""
    white_influence = solve(root.T, _influence(form, root).T)
    return white_influence.T @ white_influence


def two_step(form: ReducedForm) -> Estimate:
    """Efficient GMM. As in ivreg2, the 2SLS residuals give both the weight and the variance."""
    first = tsls(form)
    if form.k == form.m:
        return first
    root = efficient_root(form, first.coefficients)
    return Estimate(_influence(form, root) @ form.r[0], efficient_covariance(form, root))
