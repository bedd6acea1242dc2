"""The results of robust inference: a set of coefficients, and a test that comes with one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np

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

    def __or__(self, other: "ConfidenceSet") -> "ConfidenceSet":
        joined: list[tuple[float, float]] = []
        for lower, upper in sorted(self.intervals + other.intervals):
            if joined and lower <= joined[-1][1]:
                joined[-1] = joined[-1][0], max(upper, joined[-1][1])
            else:
                joined.append((lower, upper))
        return ConfidenceSet(tuple(joined))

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


KEEPS_EVERYTHING = RobustTest(lambda _: Decision(None, 1.0, False), lambda: REAL_LINE, np.ones_like)


def either(first: RobustTest, second: RobustTest) -> RobustTest:
    """Keeps what either keeps, and so holds wherever one of them does."""

    def at(beta0: float) -> Decision:
        return max((test.at(beta0) for test in (first, second)), key=lambda decision: decision.p_value or 0)

    def p_values(b: Array) -> Array:
        return np.max([test.p_values(b) for test in (first, second) if test.p_values], axis=0)

    return RobustTest(at, lambda: first.confidence_set() | second.confidence_set(), p_values)


def remembered(test: RobustTest) -> RobustTest:
    """For one that is read more than once."""
    return RobustTest(cache(test.at), cache(test.confidence_set), test.p_values)


def holding(test: RobustTest, estimate: float, alpha: float) -> RobustTest:
    """With weak instruments an estimate's bias can put it outside its own set. This joins it to the nearest piece."""
    test = remembered(test)

    @cache
    def stretch() -> ConfidenceSet:
        found = test.confidence_set()
        if estimate in found or not math.isfinite(estimate):
            return ConfidenceSet(())
        ends = [end for piece in found.intervals for end in piece]
        nearest = min(ends, key=lambda end: abs(end - estimate), default=estimate)
        beyond = estimate + 1e-6 * (estimate - nearest)  # so that rounding leaves it inside
        return ConfidenceSet(((min(nearest, beyond), max(nearest, beyond)),))

    def at(beta0: float) -> Decision:
        decision = test.at(beta0)
        if decision.reject and beta0 in stretch():
            return replace(decision, p_value=(1 + 1e-6) * alpha, reject=False)
        return decision

    def p_values(b: Array) -> Array:
        assert test.p_values is not None
        return np.maximum(test.p_values(b), [(1 + 1e-6) * alpha * (each in stretch()) for each in b.tolist()])

    return RobustTest(at, lambda: test.confidence_set() | stretch(), test.p_values and p_values)
