"""The results of robust inference: a set of coefficients, and a test that comes with one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from weakiv.numerics.linalg import Array

Shape = Literal["bounded", "unbounded", "real_line", "empty"]


@dataclass(frozen=True)
class ConfidenceSet:
    """Ordered, disjoint closed intervals whose ends may be infinite."""

    intervals: tuple[tuple[float, float], ...]

    @property
    def shape(self) -> Shape:
        if not self.intervals:
            return "empty"
        if self.intervals == ((-math.inf, math.inf),):
            return "real_line"
        return "unbounded" if math.isinf(self.intervals[0][0]) or math.isinf(self.intervals[-1][1]) else "bounded"

    def __contains__(self, b: float) -> bool:
        return any(lower <= b <= upper for lower, upper in self.intervals)

    def __str__(self) -> str:
        return " U ".join(f"[{lower:.4g}, {upper:.4g}]" for lower, upper in self.intervals) or "empty"


REAL_LINE = ConfidenceSet(((-math.inf, math.inf),))


@dataclass(frozen=True)
class Decision:
    """A test at one null value. A test that is defined at one level only has no p-value."""

    statistic: float | None
    p_value: float | None
    reject: bool | None
    critical_value: float | None = None
    simulation_error: float | None = None
    distortion_cutoff: float | None = None
    breakdown: float | None = None

    @classmethod
    def by_p_value(cls, statistic: float, p_value: float, alpha: float, error: float | None = None) -> "Decision":
        return cls(float(statistic), float(p_value), bool(p_value < alpha), simulation_error=error)


@dataclass(frozen=True)
class RobustTest:
    """A test of one coefficient at a given level. Nothing is computed until it is asked for."""

    at: Callable[[float], Decision]
    confidence_set: Callable[[], ConfidenceSet]
    p_values: Callable[[Array], Array] | None = None
