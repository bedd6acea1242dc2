"""The t test of an estimate, as a test with a set. It needs strong instruments."""

from weakiv.core.inference.confidence_set import ConfidenceSet, Decision, RobustTest
from weakiv.core.reduced_form import Estimate, Unavailable
from weakiv.numerics.distributions import f_tail, t_quantile, t_tail


def wald(estimate: Estimate, alpha: float, dof: float | None) -> RobustTest:
    if estimate.std_errors is None or not estimate.std_errors[0] > 0:
        raise Unavailable("singular_covariance", "the estimated variance is not positive")
    b, error = float(estimate.coefficients[0]), float(estimate.std_errors[0])
    reach = t_quantile(alpha, dof) * error
    return RobustTest(
        lambda beta0: Decision.by_p_value((b - beta0) / error, t_tail((b - beta0) / error, dof), alpha),
        lambda: ConfidenceSet(((b - reach, b + reach),)),
        lambda values: f_tail(((b - values) / error) ** 2, 1, dof),
    )
