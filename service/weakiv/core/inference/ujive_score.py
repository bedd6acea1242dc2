"""UJIVE's score test, which holds with many weak instruments and effects that differ (after Yap 2024).

The statistic is (y - xb)'Gx over its standard error at b. The sum of squared scores counts twice the variance that
comes from pairs of errors, which is nearly all of it when instruments are weak. Half of one count is taken out: the
estimate of it is a little too large, so taking all would reject too often.
"""

import numpy as np

from weakiv.core.inference.confidence_set import ConfidenceSet, Decision, RobustTest
from weakiv.core.inference.inversion import where_forms_hold
from weakiv.core.inference.jackknife_ar import noise_of
from weakiv.core.leave_out import LeaveOut
from weakiv.numerics.circle import directions
from weakiv.numerics.distributions import f_tail, t_quantile
from weakiv.numerics.linalg import Array


def ujive_score(sums: LeaveOut, alpha: float, dof: float | None) -> RobustTest:
    pairs, score = noise_of(sums), sums.signal[:, 1]
    of_pairs = pairs[:, 1, :, 1] + (pairs[:, 1, 1, :] + pairs[:, 1, 1, :].T) / 2
    variances = np.array((sums.spread - of_pairs / 2, of_pairs))  # the larger counts

    def statistics(b: Array) -> Array:
        a = directions(sums.axis.angle(b))
        return a @ score / np.sqrt(np.maximum(np.vecdot(a @ variances, a).max(axis=0), 1e-300))

    def p_values(b: Array) -> Array:
        return f_tail(statistics(b) ** 2, 1, dof)

    def confidence_set() -> ConfidenceSet:
        return where_forms_hold(sums.axis, t_quantile(alpha, dof) ** 2 * variances - np.outer(score, score), np.ones(2))

    return RobustTest(
        lambda beta0: Decision.by_p_value(statistics(np.array([beta0]))[0], p_values(np.array([beta0]))[0], alpha),
        confidence_set,
        p_values,
    )
