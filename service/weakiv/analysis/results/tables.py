"""The tables of a response, and what a design tells those who build them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from weakiv.analysis.catalogue.rows import Inferred
from weakiv.schemas.rows import (
    CoefficientRow,
    CurvePoint,
    EstimateRow,
    FirstStageRow,
    InferenceRow,
    InfluenceRow,
    InstrumentRow,
    PeriodRow,
    PlotPoint,
    RegionSlice,
    ShareRow,
    SpecificationRow,
    WeakInstrumentRow,
)


@dataclass(frozen=True)
class Tables:
    first_stage: list[FirstStageRow]
    estimates: list[EstimateRow]
    weak_instrument_tests: list[WeakInstrumentRow]
    inference: list[InferenceRow]
    specification_tests: list[SpecificationRow]
    instruments: list[InstrumentRow]
    influence: list[InfluenceRow]
    curves: list[CurvePoint]
    coefficients: list[CoefficientRow] = field(default_factory=list)
    region: list[RegionSlice] = field(default_factory=list)
    shares: list[ShareRow] = field(default_factory=list)
    event_study: list[PeriodRow] = field(default_factory=list)
    points: list[PlotPoint] = field(default_factory=list)


@dataclass(frozen=True)
class Comparisons:
    """What stands beside the advice in a design's tables."""

    estimators: list[str]
    tests: list[str]
    sets: list[str]
    """These three name the methods that run unasked."""
    own_tests: list[WeakInstrumentRow]
    """The rows behind the careful verdict."""
    other_tests: list[WeakInstrumentRow] = field(default_factory=list)
    """Rows for comparison that come from another problem."""
    own_estimates: Mapping[str, Callable[[], list[EstimateRow]]] = field(default_factory=dict)
    own_sets: Mapping[str, Callable[[], list[Inferred]]] = field(default_factory=dict)
    """These two hold, by name, the methods that the design runs itself, in place of any in the catalogue."""
    objection: str | None = None
    """Why the large-sample rows are set aside in this design, if they are, in a few words."""
    sound: frozenset[str] = frozenset()
    """The methods to which the objection does not apply."""
    untested: Mapping[str, str] = field(default_factory=dict)
    """Estimators whose published test is set aside in any case, with the reason."""
