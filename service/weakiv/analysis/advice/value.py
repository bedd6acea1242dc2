"""The advice: for each coefficient the test, the estimate and the set. A design decides it, and the rest reads it."""

from dataclasses import dataclass

from weakiv.analysis.catalogue.rows import Inferred
from weakiv.core.small_sample import Noise
from weakiv.schemas.responses import Verdict
from weakiv.schemas.rows import EstimateRow, InferenceRow, WeakInstrumentRow


@dataclass(frozen=True)
class Strength:
    tried: tuple[WeakInstrumentRow, ...] = ()
    """The tests of weak instruments in the order in which they were tried, up to the first that passes."""
    is_inconclusive: bool = False
    """Whether the units are too few for a failure to say anything of the instruments."""
    is_perfect: bool = False
    """Whether the first stage has no error, which leaves nothing to test."""

    @property
    def passed(self) -> WeakInstrumentRow | None:
        return next((row for row in self.tried if row.reject_weak), None)

    @property
    def test(self) -> WeakInstrumentRow | None:
        """The one to quote."""
        return self.passed or next(iter(self.tried), None)

    @property
    def verdict(self) -> Verdict:
        if self.passed or self.is_perfect:
            return "strong"
        return "weak" if self.tried and not self.is_inconclusive else "undetermined"


@dataclass(frozen=True)
class Coefficient:
    term: str
    estimate: EstimateRow | None
    inferred: Inferred | None
    own: Strength | None = None
    """Among several regressors, the strength of this one given the others."""

    @property
    def set(self) -> InferenceRow | None:
        return None if self.inferred is None else self.inferred.row


@dataclass(frozen=True)
class Advice:
    strength: Strength
    estimator: str
    """Whose average of the effects is reported: the one that passes its test, or else the design's usual one."""
    inference: str | None
    coefficients: tuple[Coefficient, ...]
    noises: tuple[Noise, ...] = ()
    """What the sets take the moments' covariance to be, where they rest on one."""
    rules_out_nothing: bool = False
    """Whether every set is known to be invalid, so that the whole line is all that can be reported."""

    @property
    def verdict(self) -> Verdict:
        return self.strength.verdict

    @property
    def sets(self) -> list[InferenceRow]:
        """One for each coefficient, or none."""
        return [each.set for each in self.coefficients if each.set is not None]

    def verdict_of(self, coefficient: Coefficient) -> Verdict:
        return self.verdict if coefficient.own is None or self.strength.passed else coefficient.own.verdict

    def shown(self, coefficient: Coefficient) -> EstimateRow | None:
        """Its estimate, if that is worth reporting: the set is bounded, or the instruments are strong."""
        is_bounded = coefficient.set is not None and coefficient.set.shape == "bounded"
        return coefficient.estimate if is_bounded or self.verdict_of(coefficient) == "strong" else None
