"""The unbiased estimator of Andrews and Armstrong (2017), for one instrument of known sign."""

import numpy as np
from scipy import special

from weakiv.core.reduced_form import Estimate, ReducedForm, Unavailable
from weakiv.numerics.linalg import Array


def unbiased_coefficient(delta: Array, pi: Array, v12: float, v22: float) -> Array:
    """t (δ - π V12/V22) + V12/V22, where t is unbiased for 1/π when π is positive."""
    reciprocal = np.sqrt(np.pi / 2 / v22) * special.erfcx(pi / np.sqrt(2 * v22))
    return reciprocal * (delta - pi * v12 / v22) + v12 / v22


def unbiased(form: ReducedForm, sign: int) -> Estimate:
    """Its variance is infinite, so it has no standard error."""
    form.require_one_instrument()
    form.require("zty", "w.w12")
    delta, pi = sign * form.r
    if pi[0] < -30 * np.sqrt(form.w[1, 1, 0, 0]):
        raise Unavailable("wrong_sign", "the first stage flatly contradicts `first_stage_sign`")
    return Estimate(unbiased_coefficient(delta, pi, form.w[0, 1, 0, 0], form.w[1, 1, 0, 0]), None)
