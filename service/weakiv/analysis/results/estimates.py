"""The `estimates` table. A new estimator is one line in `ESTIMATORS`."""

from collections.abc import Callable
from functools import partial

from weakiv.analysis.context import Context
from weakiv.core.estimators import cue, gmm, k_class, ols, unbiased
from weakiv.core.reduced_form import Estimate, Unavailable
from weakiv.labels import NAMES
from weakiv.notes import info
from weakiv.numerics.distributions import t_quantile, t_tail
from weakiv.numerics.linalg import Array
from weakiv.schemas.requests import Options
from weakiv.schemas.responses import EstimateRow


def _cue(c: Context[Options]) -> Estimate:
    c.budget.spend("CUE", "Leave it out.", 1e7 * c.form.m + 300 * c.form.m**2 * c.form.k**3)
    return cue.cue(c.form)


ESTIMATORS: dict[str, Callable[[Context[Options]], Estimate]] = {
    "ols": lambda c: ols.ols(c.form),
    "tsls": lambda c: gmm.tsls(c.form),
    "liml": lambda c: k_class.liml(c.form),
    "gmmf": lambda c: gmm.gmmf(c.form),
    "gmm": lambda c: gmm.gmm(c.form, c.weight_root),
    "fuller": lambda c: k_class.fuller(c.form, c.options.fuller_alpha),
    "gmm2s": lambda c: gmm.two_step(c.form),
    "cue": _cue,
    "jive": lambda c: c.rows.jive(),
    "ujive": lambda c: c.rows.ujive(c.notes),
    "unbiased": lambda c: unbiased.unbiased(c.form, c.options.first_stage_sign or 1),
}


def _explain_missing_errors(c: Context[Options], name: str) -> None:
    if name == "unbiased":
        message = "The unbiased estimator has infinite variance, so no standard error. It relies on `first_stage_sign`."
        c.notes.append(info("no_standard_error", message))
        return
    if name == "ols":
        raise Unavailable("missing_statistics", "the statistics lack `ols`")
    c.form.require("w.w1", "w.w12")
    raise Unavailable("singular_covariance", "the estimated variance is not positive")


def _rows(c: Context[Options], name: str, beta0: Array) -> list[EstimateRow]:
    estimate = ESTIMATORS[name](c)
    coefficients, errors = estimate.coefficients.tolist(), estimate.std_errors
    if errors is None or not errors.min() > 0:
        c.attempt(f"the {NAMES[name]} standard error", partial(_explain_missing_errors, c, name))
        return [
            EstimateRow(estimator=name, term=term, estimate=b) for term, b in zip(c.terms, coefficients, strict=True)
        ]
    dof = c.form.sampling.test_dof(c.form.k - c.form.m)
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
        )
        for term, b, error, null in zip(c.terms, coefficients, errors.tolist(), beta0.tolist(), strict=True)
    ]


def estimate_rows(c: Context[Options], beta0: Array) -> list[EstimateRow]:
    return [
        row
        for name in c.estimators
        for row in c.attempt(f"the {NAMES[name]} estimate", partial(_rows, c, name, beta0)) or ()
    ]
