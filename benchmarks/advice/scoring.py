"""Both sides of the ledger: the advice must be true, and it must say something."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

import weakiv
from benchmarks.advice.study import percents
from weakiv.labels import holds

WEAK, STRONG = 1.0, 100.0
ENOUGH_DOF = 5


def boundary(k: int) -> float:
    """The concentration at which the worst-case bias of 2SLS is 10% or more, whatever the covariance."""
    return 10.0 if k < 3 else round(10 * (1 - 2 / k), 2)


class Outcome(NamedTuple):
    """Shares of the samples, and medians."""

    covers: float
    strong: float
    false_strong: float
    """Zero unless the design is at or under the boundary."""
    bounded: float
    """In one piece."""
    length: float
    """The set's median length over that of the Wald interval whose critical value is exact."""
    dof: float


def is_weak_for(estimator: str | None, concentration: float, k: int) -> bool:
    if estimator in ("ujive", "ujive_net"):
        return concentration * np.sqrt(k / 2) <= 2.5
    return estimator is not None and concentration <= boundary(k)


def score(analyses: Iterable[weakiv.Analysis], truth: float, concentration: float) -> Outcome:
    """Of analyses with `detail: advice`. Where no set is recommended, nothing is excluded."""
    shares, medians, ratios = [], [], []
    for each in analyses:
        advice, own = each.recommendation, each.estimates[0]
        row = next((row for row in each.inference if row.recommended), None)
        is_bounded = row is not None and row.shape == "bounded"
        is_false = is_weak_for(advice.estimator, concentration, each.sample.n_instruments)
        covers = row is None or holds(row, truth)
        shares.append((covers, advice.verdict == "strong", is_false, is_bounded and len(row.intervals) == 1))
        length = row.intervals[-1].upper - row.intervals[0].lower if is_bounded else np.inf
        error = own.std_error_heterogeneous or own.std_error or np.inf
        medians.append((length, error, each.sample.degrees_of_freedom or np.inf))
        ratios.append(abs(own.estimate - truth) / error)
    length, error, dof = np.median(medians, axis=0).tolist()
    exact = 2 * error * float(np.quantile(ratios, 0.95))
    return Outcome(*np.mean(shares, axis=0).tolist(), length / exact, dof)


HEADER = ("design", "ν", "covers: weak, boundary, 100", "false `strong`", "`strong` at 100", "one piece", "length")


def both_sides(name: str, k: int, outcome: Callable[[float], Outcome]) -> list[str]:
    """A line under `HEADER`, from the outcome at each concentration."""
    weak, edge, strong = map(outcome, (WEAK, boundary(k), STRONG))
    shares = (weak.covers, edge.covers, strong.covers), [edge.false_strong], [strong.strong], [strong.bounded]
    return [name, f"{strong.dof:.0f}", *(percents(*each) for each in shares), f"{strong.length:.2f}"]


def print_spread(columns: dict[str, Sequence[float]]) -> None:
    print("| | designs | mean | least | 10% | median | 90% | most |\n|---|---|---|---|---|---|---|---|")
    for name, values in columns.items():
        figures = np.mean(values), *np.quantile(values, (0, 0.1, 0.5, 0.9, 1), method="nearest")
        cells = (f"{each:.{1 if name.endswith('%') else 2}f}" for each in figures)
        print(f"| {name} | {len(values)} | {' | '.join(cells)} |")
