"""Kleibergen's (2005) score test: K = (h' S1⁻¹ g)² / h' S1⁻¹ h, chi-squared with one degree of freedom.

K is zero wherever AR is flat, so its set has a piece around the maximum of AR as well as the minimum.
"""

import numpy as np

from weakiv.core.inference.anderson_rubin import anderson_rubin, null_distance
from weakiv.core.inference.confidence_set import Decision, RobustTest
from weakiv.core.inference.inversion import invert_scores
from weakiv.core.reduced_form import ReducedForm
from weakiv.numerics.distributions import f_tail, normal_quantile
from weakiv.numerics.linalg import Array


def k_statistic(scores: Array) -> Array:
    """From `Circle.scores`. K is zero when there is no first stage at all."""
    return scores[1] ** 2 / np.maximum(scores[2], np.finfo(float).tiny)


def kleibergen(form: ReducedForm, alpha: float) -> RobustTest:
    if form.k == 1:
        return anderson_rubin(form, alpha)
    circle, z = form.circle, normal_quantile(alpha)

    def statistics(b: Array) -> Array:
        return k_statistic(circle.scores(circle.axis.angle(b)))

    def at(beta0: float) -> Decision:
        null_distance(form, np.array([beta0]))
        statistic = statistics(np.array([beta0]))[0]
        return Decision.by_p_value(statistic, float(f_tail(statistic, 1, None)), alpha)

    def margin(scores: Array) -> Array:
        # Cleared of its denominator, K's narrow spikes become wide notches that a scan can see.
        _, score, information = scores
        return np.abs(score) - z * np.sqrt(np.abs(information))

    return RobustTest(at, lambda: invert_scores(circle, margin), lambda b: f_tail(statistics(b), 1, None))
