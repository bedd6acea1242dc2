"""Critical values without data."""

import numpy as np

from weakiv.analysis.catalogue.strength_rows import null_distribution
from weakiv.analysis.inputs.matrices import as_array, symmetric
from weakiv.core.strength.critical_values import patnaik_critical_value
from weakiv.errors import InvalidInput
from weakiv.limits import Budget
from weakiv.schemas.requests import CriticalValueRequest
from weakiv.schemas.responses import CriticalValue
from weakiv.version import __version__


def critical_value(request: CriticalValueRequest, budget: Budget) -> CriticalValue:
    if (request.effective_dof is None) == (request.w2 is None):
        raise InvalidInput("conflicting_fields", "Give exactly one of `effective_dof` and `w2`.", "/effective_dof")
    if request.x is not None and (request.tau is not None or request.bias_bound is not None):
        raise InvalidInput("conflicting_fields", "`x` is `bias_bound` divided by `tau`. Give it or them.", "/x")
    bound = 1.0 if request.bias_bound is None else request.bias_bound
    x = np.array([bound / (request.tau or 0.1) if request.x is None else request.x])
    if request.w2 is None:
        if request.method == "monte_carlo":
            raise InvalidInput("missing_field", "Monte Carlo critical values need `w2`, not `effective_dof`.", "/w2")
        dof = np.array([request.effective_dof])
        value = patnaik_critical_value(dof, x, request.alpha)
    else:
        k = len(as_array(request.w2, "/w2"))
        budget.check("max_instruments", k, "The size of `w2`", "Give `effective_dof` instead.", "/w2")
        budget.check("max_draws", request.draws or 0, "The number of draws", "Ask for fewer.", "/draws")
        with np.errstate(all="ignore"):
            w2 = symmetric(request.w2, k, "/w2")
        if not w2.any():
            raise InvalidInput("degenerate_covariance", "`w2` is all zero. Give the first-stage covariance.", "/w2")
        eigenvalues = np.linalg.eigvalsh(w2 / w2.max())
        null = null_distribution(eigenvalues, request.alpha, request.method, request.draws, request.seed, budget)
        dof, value = null.effective_dof(x), null.critical_values(x)
    return CriticalValue(
        version=__version__,
        critical_value=value[0],
        effective_dof=dof[0],
        x=x[0],
        alpha=request.alpha,
        method=request.method,
    )
