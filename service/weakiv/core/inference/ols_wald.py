"""The t test of OLS, for a first stage with no error. 2SLS is then OLS, and no instrument can be weak."""

import numpy as np

from weakiv.core import small_sample
from weakiv.core.estimators.gmm import tsls
from weakiv.core.inference.confidence_set import RobustTest
from weakiv.core.inference.wald import wald
from weakiv.core.reduced_form import Estimate, ReducedForm
from weakiv.core.small_sample import Noise


def noise(form: ReducedForm, regressor: int) -> Noise:
    """CR2 with Bell and McCaffrey's degrees of freedom, unless the sample is so large that they change nothing."""
    if (adjusted := small_sample.adjusted(form)) is None:
        return Noise(form.w, form.sampling.test_dof())
    return Noise(adjusted.w, adjusted.precisions[regressor].dof)


def ols_wald(form: ReducedForm, regressor: int, alpha: float) -> RobustTest:
    """The variance is that of OLS, times the ratio by which CR2 raises it.

    The ratio is measured on the reduced form's residuals. They are those of OLS, unless there are surplus instruments.
    """
    estimate, adjusted = tsls(form), noise(form, regressor)
    assert estimate.influence is not None
    assert estimate.covariance is not None
    own = estimate.influence[regressor]
    ratio = (own @ adjusted.w[0, 0] @ own) / (own @ form.w[0, 0] @ own)
    variance = estimate.covariance[regressor, regressor] * form.restored_factor * ratio
    return wald(Estimate(estimate.coefficients[[regressor]], np.array([[variance]])), alpha, adjusted.dof)
