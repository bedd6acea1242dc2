"""The rows of an analysis's tables."""

from typing import Literal

from weakiv.schemas.base import Output


class FirstStageRow(Output):
    """The first stage of one endogenous regressor."""

    term: str
    f: float | None
    """The non-robust F."""
    f_robust: float | None
    f_effective: float | None
    f_conditional: float | None
    """Sanderson-Windmeijer."""
    partial_r2: float | None
    p_value: float | None
    """Of the robust F, for the hypothesis of no first stage. It is no test of weak instruments."""


class EstimateRow(Output):
    """A coefficient with its Wald test of `beta0`, which needs strong instruments."""

    estimator: str
    term: str
    estimate: float
    std_error: float | None = None
    std_error_heterogeneous: float | None = None
    """Allows effects to differ (Lee 2018). With `options.heterogeneous_effects` it is `std_error` too."""
    std_error_homogeneous: float | None = None
    """For debiased IVW: the error if there is no pleiotropy."""
    statistic: float | None = None
    p_value: float | None = None
    conf_low: float | None = None
    conf_high: float | None = None
    dof: float | None = None
    """Of the t test; null for the normal."""
    recommended: bool = False
    valid: bool | None = None
    """False where it may be badly biased in this sample; null where no test speaks for it."""
    caution: str | None = None
    """Why the row is set aside, if it is."""


class WeakInstrumentRow(Output):
    """A test whose null is that the instruments are weak for one estimator."""

    method: Literal[
        "nagar_bias",
        "nagar_bias_small_sample",
        "mikusheva_sun",
        "stock_yogo",
        "lewis_mertens",
        "graded",
        "divw_condition",
    ]
    """`graded` rows are our small-sample variants, on which the default verdict rests."""
    estimator: str
    term: str | None = None
    """Set where the test is of one coefficient among several."""
    benchmark: Literal["mop", "ols", "simplified", "simplified_ols", "bias", "size", "graded"]
    """`simplified_ols` is the simplified Lewis-Mertens bound under the `ols` benchmark. `graded` follows
    `settings.benchmark`."""
    tau: float
    """The tolerated relative bias; for `size`, the tolerated size of a 5% Wald test."""
    statistic_name: str
    statistic: float
    critical_value: float
    reject_weak: bool
    p_value: float | None = None
    bias_bound: float | None = None
    effective_dof: float | None = None
    max_relative_bias: float | None = None
    """The smallest tau that the statistic would reject; null if none up to 1."""
    recommended: bool = False
    valid: bool = True
    """False for a large-sample test in a design that it does not suit."""
    caution: str | None = None
    """Why the row is set aside, if it is."""
    dof: float | None = None
    """Of the denominator, where the reference is a noncentral F."""


class Interval(Output):
    """An infinite end is null."""

    lower: float | None
    upper: float | None


class InferenceRow(Output):
    """A test of `beta0` and its confidence set, valid however weak the instruments are."""

    method: str
    estimator: str | None = None
    term: str | None
    """Null for the joint test of several coefficients, which has no intervals."""
    beta0: float | None
    statistic: float | None
    p_value: float | None
    """Null for tF and VtF, which give a `critical_value` for |t|."""
    reject: bool | None
    critical_value: float | None = None
    simulation_error: float | None = None
    """An upper estimate of the standard error of a simulated p-value."""
    distortion_cutoff: float | None = None
    """For `lc`: use the Wald interval if you can bear this much less coverage, and this set otherwise."""
    breakdown: float | None = None
    """For `plausibly_exogenous`: the least direct effect, for every instrument and of either sign, that admits zero."""
    shape: Literal["bounded", "unbounded", "real_line", "empty"] | None
    intervals: list[Interval] | None
    recommended: bool = False
    valid: bool = True
    """False where the design, or instruments that disagree, make it unreliable."""
    target: str | None = None
    """The estimator whose average of the effects the set covers, or `constant_effect` if it assumes one effect."""
    caution: str | None = None
    """Why the row is set aside, if it is."""


class SpecificationRow(Output):
    """A test of overidentification, rank or endogeneity."""

    method: Literal[
        "hansen_j",
        "cue_j",
        "underidentification_lm",
        "cragg_donald_f",
        "kleibergen_paap_f",
        "endogeneity",
        "wu_hausman",
        "hahn_hausman",
        "pre_trends",
        "balance",
        "cochran_q",
        "overdispersion",
    ]
    statistic: float
    dof: int | None = None
    p_value: float | None = None
    caution: str | None = None
    """Why the test is unreliable in this sample, if it is."""


class CoefficientRow(Output):
    """One coefficient of the structural equation, a first stage or the reduced form, with its test of zero."""

    equation: Literal["structural", "first_stage", "reduced_form"]
    outcome: str | None
    estimator: str | None
    """For the structural equation."""
    term: str
    estimate: float
    std_error: float | None = None
    statistic: float | None = None
    p_value: float | None = None
    conf_low: float | None = None
    conf_high: float | None = None


class InfluenceRow(Output):
    """The 2SLS estimate and the effective F without one row or cluster, or IVW's without one variant. Null is not
    identified without it."""

    unit: str
    term: str
    leverage: float
    estimate: float | None
    f_effective: float | None


class InstrumentRow(Output):
    """What one instrument says alone, and its weight in each estimator."""

    name: str
    f: float | None
    estimate: float | None
    weight_tsls: float | None
    """For two samples, in IVW."""
    weight_gmmf: float | None


class ShareRow(Output):
    """What one share says as an instrument by itself, and its weight in the shift-share estimate."""

    name: str
    rotemberg_weight: float | None
    estimate: float | None
    f: float | None


class PeriodRow(Output):
    """One period of an event study, with the recommended estimate and set. The reference period has no `term`."""

    period: float
    term: str | None
    is_before: bool
    """Whether it is among those that `pre_trends` tests."""
    estimate: float | None
    intervals: list[Interval] | None


class PlotPoint(Output):
    """A variant's effects on the exposure `term` and on the outcome; or the mean of `term` in a bin of the running
    variable."""

    term: str
    name: str | None = None
    x: float
    y: float
    x_error: float | None = None
    y_error: float | None = None


class CurvePoint(Output):
    """The p-value of a robust test at one coefficient."""

    method: str
    estimator: str | None
    term: str
    beta: float
    p_value: float


class RegionSlice(Output):
    """At this coefficient of the first regressor, a range of the second's in the joint AR region, to a grid's
    precision."""

    beta: float
    lower: float
    upper: float
