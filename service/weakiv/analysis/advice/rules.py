"""The rules of the recommendation, in the order of docs/which-result.md. `wording` puts them into sentences."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal

from weakiv.analysis.advice.signs import carrier, disagreement
from weakiv.analysis.advice.verdict import published
from weakiv.analysis.context import Context
from weakiv.labels import holds
from weakiv.reduce.units.influence import Omission
from weakiv.schemas.requests import Options
from weakiv.schemas.rows import EstimateRow, FirstStageRow, InferenceRow, SpecificationRow, WeakInstrumentRow


class Regime(Enum):
    LONE_UNIT = auto()
    MANY_INSTRUMENTS = auto()
    SMALL_SAMPLE = auto()
    LARGE_SAMPLE = auto()


def regime_of(c: Context[Options]) -> Regime:
    """The design alone decides which results can be trusted."""
    if c.form.units is not None and c.form.units.lone is not None:
        return Regime.LONE_UNIT
    if c.has_many_instruments:
        return Regime.MANY_INSTRUMENTS
    return Regime.SMALL_SAMPLE if c.form.is_small_sample else Regime.LARGE_SAMPLE


_CAREFUL = ("by_group", "conditional_score", "wild_ar")
SETS = {
    Regime.LONE_UNIT: (),
    Regime.MANY_INSTRUMENTS: ("ujive_score", "jackknife_ar"),
    Regime.SMALL_SAMPLE: (*_CAREFUL, "ujive_score"),
    Regime.LARGE_SAMPLE: (
        *("by_group", "subvector_clr", "subvector_ar", "refined_projection", "projection_ar", "conditional_score"),
        *("ujive_score", "akm0", "clr", "ar", "vtf", "tf", "conditional_wald", "jackknife_ar", "lc", "k", "wild_ar"),
    ),
}
"""Whatever the verdict, the set to report is the first of these that was computed. The later ones serve a request that
names its own methods. With a direct effect, it is the set that allows for it."""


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
    estimates: list[EstimateRow]
    """Those that the sets are about."""
    disagreement: float | None
    """The p-value with which the instruments are found to disagree, if they are."""
    carrier: Omission | None

    @property
    def test(self) -> WeakInstrumentRow | None:
        """The one to quote."""
        return self.passed or next(iter(self.deciding), None)

    @property
    def shown(self) -> list[bool]:
        """Whether each estimate is worth reporting: its set is bounded, or its instruments are strong."""
        is_bounded = [row.shape == "bounded" for row in self.sets] or [False] * len(self.estimates)
        return [each or self.passed is not None for each in is_bounded]

    @property
    def verdict(self) -> Literal["strong", "weak", "undetermined"]:
        return "strong" if self.passed else "weak" if self.deciding else "undetermined"


def deciding_tests(tests: list[WeakInstrumentRow]) -> list[WeakInstrumentRow]:
    return [row for row in tests if row.method == "graded" and row.term is None]


def tests_by_term(c: Context[Options], found: Findings, regime: Regime) -> list[WeakInstrumentRow]:
    """With several regressors, the test of each coefficient where it can be trusted."""
    if c.groups:
        return [row for row in found.tests if row.term is not None]
    benchmark = "ols" if c.options.benchmark == "ols" else "mop"
    each = (published(found.tests, "tsls", c.options.tau, benchmark, term) for term in c.terms)
    return [row for row in each if row and regime is Regime.LARGE_SAMPLE]


def first_to_pass(deciding: list[WeakInstrumentRow]) -> WeakInstrumentRow | None:
    return next((row for row in deciding if row.reject_weak), None)


def wanted_sets(c: Context[Options]) -> list[str]:
    """With one instrument CLR and the conditional score are AR, and go by that name where they can."""
    regime = regime_of(c)
    if c.options.direct_effect and SETS[regime]:
        return ["plausibly_exogenous"]
    if regime is Regime.SMALL_SAMPLE and not c.is_careful:
        return []
    first = _CAREFUL if c.is_careful and c.form.k == 1 and SETS[regime] else ()
    return sorted([*first, *SETS[regime]], key=lambda name: name in ("clr", "conditional_score") and c.form.k == 1)


def _sets(c: Context[Options], found: Findings, methods: list[str]) -> list[InferenceRow]:
    """One that holds the recommended estimate comes before one that does not."""
    each = ([row for row in found.inference if row.method == name and row.term is not None] for name in methods)
    whole = [rows[: c.form.m] for rows in each if len(rows) >= c.form.m]
    estimates = [row.estimate for row in found.estimates if row.estimator == c.target]
    return min(whole, key=lambda rows: not all(map(holds, rows, estimates)), default=[])


def advise(c: Context[Options], found: Findings) -> Advice:
    regime, deciding = regime_of(c), deciding_tests(found.tests)
    sets = _sets(c, found, wanted_sets(c))
    estimates = [row for row in found.estimates if row.estimator == c.target]
    signs = disagreement(c, found.specification), carrier(c, found.first_stage, estimates, sets)
    return Advice(regime, deciding, first_to_pass(deciding), sets, estimates, *signs)
