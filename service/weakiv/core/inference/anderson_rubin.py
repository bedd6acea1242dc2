"""The test of Anderson and Rubin (1949), robust form: AR(b) = g' S1⁻¹ g / k."""

import math
from itertools import pairwise

import numpy as np

from weakiv.core.inference.confidence_set import ConfidenceSet, Decision, RobustTest
from weakiv.core.inference.inversion import TOLERANCE, invert, with_ends
from weakiv.core.reduced_form import ReducedForm
from weakiv.numerics.circle import even_angles
from weakiv.numerics.distributions import f_quantile, f_tail
from weakiv.numerics.linalg import Array, contract


def null_distance(form: ReducedForm, beta0: Array) -> float:
    """g' S1⁻¹ g at the null, with both scaled alike so that a huge beta0 does not overflow. S1 must be invertible."""
    form.require("zty", "w.w1", "w.w12")
    weights = [1.0, *(-b for b in beta0.tolist())]
    a = np.array(weights) / max(map(abs, weights))
    return form.distance(a @ form.r, contract(form.w, a), "the covariance of the moments at beta0")


def joint_test(form: ReducedForm, beta0: Array, alpha: float) -> Decision:
    """AR for all the coefficients at once."""
    statistic, (scale, dof) = null_distance(form, beta0) / form.k, form.sampling.wald_law(form.k)
    return Decision.by_p_value(statistic, float(f_tail(scale * statistic, form.k, dof)), alpha)


def anderson_rubin(form: ReducedForm, alpha: float) -> RobustTest:
    circle, k, (scale, dof) = form.circle, form.k, form.sampling.wald_law(form.k)

    def confidence_set() -> ConfidenceSet:
        """Every end is a root of det(c S1 - gg') = 0. Test between the roots, and close beside each."""
        level = k * f_quantile(alpha, k, dof) / scale
        roots = circle.level_angles(level).tolist()
        ends = sorted(root.real for root in roots if abs(root.imag) < 1e-3)
        nodes = [end + side * 0.4 * TOLERANCE for end in ends for side in (-1, 1)]
        nodes += [(a + b) / 2 for a, b in pairwise(ends)]
        theta = with_ends([*nodes, *even_angles(2).tolist()])
        return invert(lambda at: np.sqrt(circle.distance(at)) - math.sqrt(level), circle.axis, theta, search=False)

    return RobustTest(
        at=lambda beta0: joint_test(form, np.array([beta0]), alpha),
        confidence_set=confidence_set,
        p_values=lambda b: f_tail(scale * circle.distance(circle.axis.angle(b)) / k, k, dof),
    )
