"""The `estimates` table."""

from functools import partial

from weakiv.analysis.catalogue import NAMES
from weakiv.analysis.catalogue.estimators import ESTIMATORS, chosen_estimators
from weakiv.analysis.context import Context
from weakiv.core.reduced_form import Unavailable
from weakiv.notes import info
from weakiv.numerics.distributions import t_quantile, t_tail
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import EstimateRow


def _explain_missing_errors(c: Context[Options], name: str) -> None:
    if name == "unbiased":
        message = "The unbiased estimator has infinite variance, so no standard error. It relies on `first_stage_sign`."
        c.notes.append(info("no_standard_error", message))
        return
    if name == "ols":
        raise Unavailable("missing_statistics", "the statistics lack `ols`")
    c.form.require("w.w1", "w.w12")
    raise Unavailable("singular_covariance", "the estimated variance is not positive")


def _rows(c: Context[Options], name: str) -> list[EstimateRow]:
    estimate = ESTIMATORS[name](c)
    coefficients, errors = estimate.coefficients.tolist(), estimate.std_errors
    if errors is None or not errors.min() > 0:
        c.attempt(f"the {NAMES[name]} standard error", partial(_explain_missing_errors, c, name))
        return [
            EstimateRow(estimator=name, term=term, estimate=b) for term, b in zip(c.terms, coefficients, strict=True)
        ]
    dof = c.form.wald_dof
    critical = t_quantile(c.options.alpha, dof)
    return [
        EstimateRow(
            estimator=name,
            term=term,
            estimate=b,
            std_error=error,
            statistic=(b - null) / error,
            p_value=t_tail((b - null) / error, dof),
            conf_low=b - critical * error,
            conf_high=b + critical * error,
            dof=dof,
        )
        for term, b, error, null in zip(c.terms, coefficients, errors.tolist(), c.beta0.tolist(), strict=True)
    ]


def estimate_rows(c: Context[Options]) -> list[EstimateRow]:
    return [
        row
        for name in chosen_estimators(c)
        for row in c.attempt(f"the {NAMES[name]} estimate", partial(_rows, c, name)) or ()
    ]
