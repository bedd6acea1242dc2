"""The rules of the recommendation, in the order of docs/which-result.md. `wording` puts them into sentences."""

from dataclasses import dataclass
from enum import Enum, auto

from weakiv.analysis.advice.signs import carrier, disagreement
from weakiv.analysis.catalogue.method import has_exact_subvector_sets
from weakiv.analysis.context import Context
from weakiv.labels import holds
from weakiv.reduce.units.influence import Omission
from weakiv.schemas.requests import Options
from weakiv.schemas.responses import Verdict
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
        *("by_group", "conditional_score", "subvector_clr", "subvector_ar", "refined_projection", "projection_ar"),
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
    needs_care: bool
    """Whether the usual intervals are unreliable for any coefficient."""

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
    def verdict(self) -> Verdict:
        return "strong" if self.passed else "weak" if self.deciding else "undetermined"


def first_to_pass(deciding: list[WeakInstrumentRow]) -> WeakInstrumentRow | None:
    return next((row for row in deciding if row.reject_weak), None)


def wanted_sets(c: Context[Options]) -> list[str]:
    """With one instrument CLR and the conditional score are AR, and go by that name where they can."""
    regime = regime_of(c)
    if c.options.direct_effect and SETS[regime]:
        return ["plausibly_exogenous"]
    if c.study.discontinuity and SETS[regime]:
        return ["bias_corrected"]
    if regime is Regime.SMALL_SAMPLE and not c.is_careful:
        return []
    first: tuple[str, ...] = _CAREFUL if c.is_careful and c.form.k == 1 and SETS[regime] else ()
    if regime is Regime.LARGE_SAMPLE and has_exact_subvector_sets(c):
        first = ("by_group", "subvector_clr", "subvector_ar")
    return sorted([*first, *SETS[regime]], key=lambda name: name in ("clr", "conditional_score") and c.form.k == 1)


def _sets(c: Context[Options], found: Findings, estimates: list[float]) -> list[InferenceRow]:
    """One that holds the recommended estimate comes before one that does not."""
    each = ([row for row in found.inference if row.method == name and row.term in c.terms] for name in wanted_sets(c))
    whole = [rows[: c.form.m] for rows in each if len(rows) >= c.form.m]
    return min(whole, key=lambda rows: not all(map(holds, rows, estimates)), default=[])


def advise(c: Context[Options], found: Findings, estimates: list[EstimateRow]) -> Advice:
    sets = _sets(c, found, [row.estimate for row in estimates])
    if sets and estimates and not holds(sets[0], estimates[0].estimate):  # as smoothing bias can bring about
        estimates = [row for row in found.estimates if row.estimator == "tsls_corrected"] or estimates
    signs = disagreement(c, found.specification), carrier(c, found.first_stage, estimates, sets)
    regime, problems = regime_of(c), c.each_alone if c.is_separable else [c]
    needs_care = regime is Regime.SMALL_SAMPLE and any(each.form.is_small_sample for each in problems)
    return Advice(regime, c.deciding, first_to_pass(c.deciding), sets, estimates, *signs, needs_care)
