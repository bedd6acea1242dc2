"""The rules of the recommendation, in the order of docs/which-result.md. `wording` puts them into sentences."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal

from weakiv.analysis.context import Context
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import EstimateRow, FirstStageRow, InferenceRow, SpecificationRow, WeakInstrumentRow


class Regime(Enum):
    LONE_UNIT = auto()
    MANY_INSTRUMENTS = auto()
    SMALL_SAMPLE = auto()
    LARGE_SAMPLE = auto()


def regime_of(c: Context[Options]) -> Regime:
    """1. The design alone decides which results can be trusted."""
    if c.form.units is not None and c.form.units.lone is not None:
        return Regime.LONE_UNIT
    if c.has_many_instruments:
        return Regime.MANY_INSTRUMENTS
    return Regime.SMALL_SAMPLE if c.form.is_small_sample else Regime.LARGE_SAMPLE


TESTS = {
    Regime.LONE_UNIT: (),
    Regime.MANY_INSTRUMENTS: ("mikusheva_sun",),
    Regime.SMALL_SAMPLE: ("nagar_bias_small_sample",),
    Regime.LARGE_SAMPLE: ("nagar_bias", "lewis_mertens"),
}
CANDIDATES = ("tsls", "gmmf", "liml", "ujive", "ujive_net")
"""2. The verdict is `strong` for the first of these estimators that passes its regime's test."""

SETS = {
    Regime.LONE_UNIT: (),
    Regime.MANY_INSTRUMENTS: ("ujive_score", "jackknife_ar"),
    Regime.SMALL_SAMPLE: ("by_group", "wild_ar"),
    Regime.LARGE_SAMPLE: (
        *("by_group", "subvector_clr", "subvector_ar", "refined_projection", "projection_ar"),
        *("akm0", "clr", "ar", "vtf", "tf", "conditional_wald", "jackknife_ar", "lc", "k"),
        "wild_ar",
    ),
}
"""3. Whatever the verdict, the set to report is the first of these that was computed. With a direct effect, it is the
set that allows for it."""


@dataclass(frozen=True)
class Findings:
    first_stage: list[FirstStageRow]
    estimates: list[EstimateRow]
    tests: list[WeakInstrumentRow]
    inference: list[InferenceRow]
    specification: list[SpecificationRow]


@dataclass(frozen=True)
class Advice:
    regime: Regime
    deciding: list[WeakInstrumentRow]
    passed: WeakInstrumentRow | None
    sets: list[InferenceRow]
    """One for each regressor, or none."""

    @property
    def verdict(self) -> Literal["strong", "weak", "undetermined"]:
        return "strong" if self.passed else "weak" if self.deciding else "undetermined"


def deciding_tests(
    tests: list[WeakInstrumentRow],
    methods: tuple[str, ...],
    tau: float,
    benchmark: str,
    estimators: tuple[str, ...] = CANDIDATES,
    term: str | None = None,
) -> list[WeakInstrumentRow]:
    """One row for each estimator that has one, in order. The simplified test stands in for a sharp one."""
    found: dict[tuple[str, str], WeakInstrumentRow] = {}
    for row in tests:
        if (row.tau == tau or row.benchmark == "size") and row.method in methods and row.term == term:
            found.setdefault((row.estimator, benchmark if row.benchmark == "size" else row.benchmark), row)
    stand_in = {"mop": "simplified", "ols": "simplified_ols"}.get(benchmark, benchmark)
    return [test for name in estimators if (test := found.get((name, benchmark)) or found.get((name, stand_in)))]


def tests_by_term(c: Context[Options], found: Findings, regime: Regime) -> list[WeakInstrumentRow]:
    """With several regressors, the test of each coefficient where it can be trusted."""
    if c.groups:
        return [row for row in found.tests if row.term is not None]
    benchmark = "ols" if c.options.benchmark == "ols" else "mop"
    each = (deciding_tests(found.tests, TESTS[regime], c.options.tau, benchmark, term=term) for term in c.terms)
    return [rows[0] for rows in each if rows]


def first_to_pass(deciding: list[WeakInstrumentRow]) -> WeakInstrumentRow | None:
    return next((row for row in deciding if row.reject_weak), None)


def _sets(c: Context[Options], inference: list[InferenceRow], methods: tuple[str, ...]) -> list[InferenceRow]:
    """With one instrument CLR is AR, and goes by that name where it can."""
    for method in sorted(methods, key=lambda name: name == "clr" and c.form.k == 1):
        if len(rows := [row for row in inference if row.method == method and row.term is not None]) >= c.form.m:
            return rows[: c.form.m]
    return []


def advise(c: Context[Options], found: Findings) -> Advice:
    regime = regime_of(c)
    deciding = deciding_tests(found.tests, TESTS[regime], c.options.tau, c.options.benchmark)
    methods = ("plausibly_exogenous",) if c.options.direct_effect and SETS[regime] else SETS[regime]
    return Advice(regime, deciding, first_to_pass(deciding), _sets(c, found.inference, methods))
