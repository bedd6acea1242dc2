"""The results of the checks that are made on request."""

from weakiv.schemas.base import Output
from weakiv.schemas.rows import Interval


class BalanceRow(Output):
    """The "effect" on a characteristic, which should be zero, by the recommended estimator and test."""

    term: str
    estimate: float | None
    p_value: float | None
    intervals: list[Interval] | None
    n: int
    """The rows in which it is known."""


class ComplierRow(Output):
    """A characteristic's mean among compliers, under the recommended estimator's weights."""

    term: str
    sample_mean: float
    complier_mean: float | None
    intervals: list[Interval] | None
    n: int
    rejects_monotonicity: bool | None
    """For a dummy: whether the set lies outside 0 to 1."""


class SensitivityBound(Output):
    """The set, if an omitted variable is at most `multiple` times as strong as the control `benchmark`."""

    benchmark: str
    multiple: float
    r2_instrument: float
    r2_outcome: float
    intervals: list[Interval]


class ContourPoint(Output):
    """Partial R² at which the set just takes in the coefficient `limit`."""

    limit: float
    r2_instrument: float
    r2_outcome: float


class Sensitivity(Output):
    """How strong an omitted variable must be for the AR set to take in `beta0`, or to lose its bounds."""

    robustness_value: float
    """Its least partial R² with both the instrument and the outcome."""
    extreme_robustness_value: float
    """Its least with the instrument, however much of the outcome it explains."""
    beta0: float
    is_exact: bool
    """True under iid errors. Otherwise the bias is exact, and the change in the standard error approximate."""
    bounds: list[SensitivityBound]
    contours: list[ContourPoint]


class KnownSign(Output):
    """What `options.first_stage_sign` buys, with one instrument."""

    agrees: bool
    """Whether the estimated first stage has that sign."""
    median_bias: float | None
    """The most, as a share of OLS's, at the lowest strength that the data allow. Null if that is too low to say."""
    endogeneity: float
    """The correlation of the two equations' errors, at the estimate."""
    trusted_endogeneity: float
    """Up to this size of it the t test holds its level, however weak the instrument."""
    trusted_effects: Interval
    """The true effects that imply no more than that."""
    tolerable_endogeneity: float
    """Up to this it rejects at most twice too often, at the strengths that the data allow."""
