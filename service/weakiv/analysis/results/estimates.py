"""The `estimates` table."""

from functools import partial

import numpy as np

from weakiv.analysis.catalogue import NAMES
from weakiv.analysis.catalogue.estimators import ESTIMATORS, chosen_estimators
from weakiv.analysis.context import Context
from weakiv.core.reduced_form import Estimate, Unavailable
from weakiv.notes import info
from weakiv.numerics.distributions import t_quantile, t_tail
from weakiv.numerics.linalg import Array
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


def _heterogeneous_errors(c: Context[Options], name: str, estimate: Estimate) -> Array:
    covariance = estimate.covariance if c.form.k == c.form.m else ESTIMATORS[name].heterogeneous(c, estimate)
    if covariance is None or not covariance.diagonal().min() > 0:
        raise Unavailable("singular_covariance", "the estimated variance is not positive")
    return np.sqrt(covariance.diagonal())


def wald_row(
    name: str, term: str, b: float, error: float, wider: float | None, null: float, alpha: float, dof: float | None
) -> EstimateRow:
    reach = t_quantile(alpha, dof) * error
    return EstimateRow(
        estimator=name,
        term=term,
        estimate=b,
        std_error=error,
        std_error_heterogeneous=wider,
        statistic=(b - null) / error,
        p_value=t_tail((b - null) / error, dof),
        conf_low=b - reach,
        conf_high=b + reach,
        dof=dof,
    )


def _rows(c: Context[Options], name: str) -> list[EstimateRow]:
    estimate = ESTIMATORS[name](c)
    coefficients, errors = estimate.coefficients.tolist(), estimate.std_errors
    if errors is None or not errors.min() > 0:
        c.attempt(f"the {NAMES[name]} standard error", partial(_explain_missing_errors, c, name))
        return [
            EstimateRow(estimator=name, term=term, estimate=b) for term, b in zip(c.terms, coefficients, strict=True)
        ]
    what = f"the {NAMES[name]} standard error for effects that differ"
    wider = c.attempt(what, partial(_heterogeneous_errors, c, name, estimate))
    errors = wider if c.options.heterogeneous_effects and wider is not None else errors
    wider_ones = [None] * c.form.m if wider is None else wider.tolist()
    each = zip(c.terms, coefficients, errors.tolist(), wider_ones, c.beta0.tolist(), strict=True)
    return [wald_row(name, *figures, c.options.alpha, c.form.wald_dof) for figures in each]


def _note_heterogeneous_effects(c: Context[Options]) -> None:
    if c.form.k == c.form.m:
        message = "With no surplus instrument `heterogeneous_effects` changes nothing: the usual errors allow for it."
    else:
        message = "The errors in `estimates` allow effects to differ. Those in `coefficients` assume one effect."
    if c.form.sampling.iid:
        message += " Effects that differ make errors heteroskedastic, so prefer the robust covariance."
    c.notes.append(info("heterogeneous_effects", message))


def recommended_rows(c: Context[Options], table: list[EstimateRow]) -> list[EstimateRow]:
    """The recommendation has its estimate even if `options.estimators` leaves it out of the table."""
    if c.target in chosen_estimators(c):
        return [row for row in table if row.estimator == c.target]
    return c.attempt(f"the {NAMES[c.target]} estimate", partial(_rows, c, c.target)) or []


def estimate_rows(c: Context[Options]) -> list[EstimateRow]:
    if c.options.heterogeneous_effects:
        _note_heterogeneous_effects(c)
    return [
        row
        for name in chosen_estimators(c)
        for row in c.attempt(f"the {NAMES[name]} estimate", partial(_rows, c, name)) or ()
    ]
