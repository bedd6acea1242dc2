"""Anderson and Rubin's test for one instrument, as a t test of the reduced form of y - xb.

On CR2 with Bell and McCaffrey's degrees of freedom it is the test that Imbens and Kolesár (2016) recommend. Its set is
where a quadratic in b is negative, so it needs no search and no seed.
"""

import math

import numpy as np

from weakiv.core.inference.confidence_set import ConfidenceSet, Decision, RobustTest
from weakiv.core.inference.inversion import where_forms_hold
from weakiv.core.reduced_form import ReducedForm, require_resolvable
from weakiv.core.small_sample import Noise
from weakiv.numerics.circle import Axis, directions
from weakiv.numerics.distributions import f_tail, t_quantile
from weakiv.numerics.linalg import Array, correlation, is_singular


def ar_small_sample(form: ReducedForm, noise: Noise, alpha: float) -> RobustTest:
    """The statistic is the square of t."""
    form.require_one_instrument()
    form.require("zty", "w.w1", "w.w12")
    covariance = noise.w[:, :, 0, 0]
    if is_singular(correlation(covariance)):
        raise form.singular("the joint covariance W", 2)
    axis = Axis.of(covariance)
    moments = axis.standardiser @ form.r[:, 0] / math.sqrt(covariance[1, 1])  # their covariance is now I
    require_resolvable(moments)

    def statistics(b: Array) -> Array:
        return (directions(axis.angle(b)) @ moments) ** 2

    def at(beta0: float) -> Decision:
        (statistic,) = statistics(np.array([beta0]))
        return Decision.by_p_value(statistic, float(f_tail(statistic, 1, noise.dof)), alpha)

    def confidence_set() -> ConfidenceSet:
        slack = t_quantile(alpha, noise.dof) ** 2 * np.eye(2) - np.outer(moments, moments)
        return where_forms_hold(axis, slack[None], np.ones(1))

    return RobustTest(at, confidence_set, lambda b: f_tail(statistics(b), 1, noise.dof))
