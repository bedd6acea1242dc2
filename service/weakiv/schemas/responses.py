"""The answers: flat tables whose shape does not depend on the model."""

from typing import Any, Literal

from weakiv.errors import FieldError
from weakiv.notes import Note
from weakiv.schemas.base import Benchmark, CriticalValueMethod, Output
from weakiv.schemas.display import Displayed
from weakiv.schemas.model import Covariance, Understood
from weakiv.schemas.statistics import AbsorbedEffect


class Recommendation(Output):
    """What to report."""

    verdict: Literal["strong", "weak", "undetermined"]
    estimator: str | None
    """The estimator whose test rejects weak instruments."""
    inference: str | None
    """The row of `inference` whose set to report; null if no set can be trusted."""
    summary: str


class Sample(Output):
    """The rows that were used. What the input does not say is null."""

    n: int | None
    n_dropped: int | None
    """All rows left out: incomplete, of zero weight, or singletons."""
    n_singletons: int | None
    n_instruments: int
    n_endogenous: int
    n_clusters: int | None
    """The smaller count if two-way; the number of periods under Driscoll-Kraay."""
    effective_clusters: float | None = None
    """How many equal, independent units would carry as much of the instruments' variation."""
    max_leverage: float | None = None
    """The largest of any unit in the first stage. At 1 the unit is fitted exactly."""
    residual_dof: int | None
    covariance: Covariance | None
    outcome: str | None
    absorbed: list[AbsorbedEffect]


class Settings(Output):
    """The options behind the verdict and the sets."""

    alpha: float
    tau: float
    benchmark: Benchmark
    critical_values: CriticalValueMethod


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
    statistic: float | None = None
    p_value: float | None = None
    conf_low: float | None = None
    conf_high: float | None = None
    dof: float | None = None
    """Of the t test; null for the normal."""


class WeakInstrumentRow(Output):
    """A test whose null is that the instruments are weak for one estimator."""

    method: Literal["nagar_bias", "nagar_bias_small_sample", "mikusheva_sun", "stock_yogo", "lewis_mertens"]
    estimator: str
    term: str | None = None
    """Set where the test is of one coefficient among several."""
    benchmark: Literal["mop", "ols", "simplified", "simplified_ols", "bias", "size"]
    """`simplified_ols` is the simplified Lewis-Mertens bound under the `ols` benchmark."""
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
    """The 2SLS estimate and the effective F without one row or cluster. Null is not identified without it."""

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
    weight_gmmf: float | None


class ShareRow(Output):
    """What one share says as an instrument by itself, and its weight in the shift-share estimate."""

    name: str
    rotemberg_weight: float | None
    estimate: float | None
    f: float | None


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


class Analysis(Displayed):
    """Whether the instruments are weak, which estimator to trust, and what can still be concluded."""

    recommendation: Recommendation
    model: Understood | None = None
    sample: Sample
    settings: Settings
    first_stage: list[FirstStageRow]
    estimates: list[EstimateRow]
    weak_instrument_tests: list[WeakInstrumentRow]
    inference: list[InferenceRow]
    specification_tests: list[SpecificationRow]
    instruments: list[InstrumentRow]
    coefficients: list[CoefficientRow] = []
    influence: list[InfluenceRow] = []
    shares: list[ShareRow] = []
    curves: list[CurvePoint]
    """Empty unless `options.curves` is set."""
    region: list[RegionSlice] = []
    """With `options.curves` and two regressors."""
    notes: list[Note]

    def __repr__(self) -> str:
        advice = self.recommendation
        chosen = (row for row in self.estimates if row.estimator == (advice.estimator or "tsls"))
        figures = [f"{row.estimator} {row.term!r} = {row.estimate:.4g}" for row in chosen][:3]
        return f"<Analysis: {', '.join([advice.verdict, *figures])}; set: {advice.inference}; notes: {len(self.notes)}>"


class CriticalValue(Output):
    """A critical value for the generalized effective F."""

    critical_value: float
    effective_dof: float
    x: float
    alpha: float
    method: CriticalValueMethod


class ColumnPreview(Output):
    """How the first rows of a column were read."""

    name: str
    kind: Literal["numbers", "text", "dates", "empty", "unusable"]
    first: list[str | None]


class Columns(Output):
    """The column names of a file."""

    columns: list[str]
    preview: list[ColumnPreview] = []
    """Of up to 200 columns."""
    notes: list[Note]


class Health(Output):
    """The service is up."""

    status: Literal["ok"]
    version: str


class ServerLimits(Output):
    """What this server admits. Each but `max_cells` is the setting `WEAKIV_<NAME>`."""

    max_body_bytes: int
    max_upload_bytes: int
    max_expanded_bytes: int
    max_json_depth: int
    max_rows: int
    max_cells: int
    """Rows times the columns that a model uses. It follows from `max_memory_bytes`."""
    max_columns: int
    max_instruments: int
    max_endogenous: int
    max_formula_length: int
    max_batch: int
    max_draws: int
    max_jackknife_rows: int
    max_memory_bytes: int
    max_work: float
    max_seconds: float
    max_queue: int
    max_small_queue: int
    read_timeout: float
    workers: int


class Problem(Output):
    """An RFC 9457 problem. `code` is stable; `detail` names the cause and the cure."""

    type: str = "about:blank"
    title: str
    status: int
    code: str
    detail: str
    errors: list[FieldError]


class _BatchEntry(Output):
    id: str | int | None
    outcome: str | None = None
    horizon: int | None = None
    group: str | None = None


class BatchResult(_BatchEntry):
    """One analysis of a batch."""

    result: Analysis


class BatchFailure(_BatchEntry):
    """One refusal in a batch."""

    error: Problem


class BatchResponse(Displayed):
    """In the order of the requests; within one, of its outcomes or horizons, and then of its groups."""

    results: list[BatchResult | BatchFailure]

    def __repr__(self) -> str:
        failed = sum(isinstance(each, BatchFailure) for each in self.results)
        return f"<BatchResponse: {len(self.results) - failed} results, {failed} errors>"

    def to_dict(self, table: str) -> dict[str, list[Any]]:
        """That table of every result, stacked, after the labels that tell the results apart."""
        names = Analysis._columns(table)
        labels = {name: f"model_{name}" if name in names else name for name in _BatchEntry.model_fields}
        columns: dict[str, list[Any]] = {name: [] for name in ("model", *labels.values(), *names)}
        for i, each in enumerate(self.results, 1):
            if isinstance(each, BatchResult):
                own = each.result.to_dict(table)
                shared = {"model": i} | {label: getattr(each, name) for name, label in labels.items()}
                for name, values in columns.items():
                    values.extend(own[name] if name in own else [shared[name]] * len(own[names[0]]))
        return columns


class Bundle(Output):
    """What `?format=bundle` returns: the analysis, and its report in every format."""

    analysis: Analysis
    html: str
    markdown: str
    latex: str
    text: str
