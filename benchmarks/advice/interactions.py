"""Several regressors as they are mostly used: how often each coefficient's set covers, and how long it is.

A length is the median over samples, beside that of a Wald interval that knew the estimate's true spread.

Usage: python -m benchmarks.advice.interactions [SAMPLES]
"""

import sys
from collections.abc import Callable
from itertools import product
from typing import NamedTuple
from zlib import crc32

import numpy as np

import weakiv
from benchmarks.advice.several_regressors import length
from benchmarks.advice.study import percents, print_table, recommended
from weakiv.labels import holds
from weakiv.numerics.linalg import Array

PEOPLE, PERIODS = 20, 5
"""In each cluster."""


class Study(NamedTuple):
    columns: dict[str, Array]
    formula: str
    effects: list[float]


def _shocks(rng: np.random.Generator, g: Array, count: int) -> Array:
    """A fifth of each variance is shared within a cluster."""
    return 0.9 * rng.normal(size=(count, len(g))) + 0.44 * rng.normal(size=(count, g.max() + 1))[:, g]


def event_study(rng: np.random.Generator, g: Array, strength: float) -> Study:
    """Clusters are offered a treatment, and those with a taste for it follow another trend."""
    taste, offer = _shocks(rng, g, 1)[0], g % 2
    take = (taste + 2.5 * strength * (2 * offer - 1) > 0) * 1.0
    i, t = np.repeat(np.arange(len(g)), PERIODS), np.tile(np.arange(PERIODS), len(g))
    y = take[i] * (t > 1) + taste[i] * (1 + 0.4 * t) + _shocks(rng, g[i] * PERIODS + t, 1)[0]
    columns = {"y": y, "id": i, "t": t, "offer": offer[i], "take": take[i], "g": g[i]}
    return Study(columns, "y ~ 1 | id + t | i(t, take, 1) ~ i(t, offer, 1)", [0, 1, 1, 1])


def interaction(rng: np.random.Generator, g: Array, strength: float) -> Study:
    z, w, v, e = _shocks(rng, g, 4)
    x = 2 * strength * z + v
    y = x + 0.5 * x * w + w + (0.7 * v + 0.7 * e) * np.exp(0.3 * w)
    return Study({"y": y, "x": x, "z": z, "w": w, "g": g}, "y ~ w | x + x:w ~ z + z:w", [1, 0.5])


def schooling(rng: np.random.Generator, g: Array, strength: float) -> Study:
    """Card's: experience is age less schooling, and so endogenous, as is its square."""
    (v, e), near, age = _shocks(rng, g, 2), g % 2, rng.integers(24, 35, len(g))
    s = 12 + 8 * strength * (near - 0.5) + 2 * v
    exper = age - s - 6
    y = 0.1 * s + 0.08 * exper - 0.002 * exper**2 + 0.25 * v + 0.25 * e
    columns = {"y": y, "s": s, "exper": exper, "age": age, "near": near, "g": g}
    return Study(columns, "y ~ 1 | s + exper + I(exper^2) ~ near + age + I(age^2)", [0.1, 0.08, -0.002])


DESIGNS: dict[str, Callable[[np.random.Generator, Array, float], Study]] = {
    "event study": event_study,
    "x and x:w": interaction,
    "Card's": schooling,
}


def measure(design: str, clusters: int, is_strong: bool, count: int) -> tuple[Array, Array, float]:
    """Each coefficient's coverage and relative length, and the share of samples that are called strong."""
    rng = np.random.default_rng(crc32(f"{design} {clusters} {is_strong}".encode()))
    g, strength = np.repeat(np.arange(clusters), PEOPLE), 0.5 if is_strong else 0.35 / clusters**0.5
    found, strong = [], 0
    for study in (DESIGNS[design](rng, g, strength) for _ in range(count)):
        result = weakiv.analyze(study.columns, study.formula, {"type": "cluster", "by": "g"}, {"detail": "advice"})
        estimates = [row.estimate for row in result.estimates if row.estimator == "tsls"]
        each = zip(recommended(result), study.effects, estimates or [np.inf] * len(study.effects), strict=True)
        found.append([(holds(row, effect), length(row), estimate - effect) for row, effect, estimate in each])
        strong += result.recommendation.verdict == "strong"
    covers, lengths, errors = np.array(found).T
    exact = 2 * np.quantile(np.abs(errors), 0.95, axis=1)
    return covers.mean(axis=1), np.median(lengths, axis=1) / exact, strong / count


def line(name: str) -> list[str]:
    design, clusters = name.split(", ")
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    (covers, lengths, strong), (if_weak, _, false) = (measure(design, int(clusters), s, count) for s in (True, False))
    ratios = ", ".join(f"{each:.2f}" for each in lengths)
    return [design, clusters, percents(*covers), ratios, percents(strong), percents(*if_weak), percents(false)]


if __name__ == "__main__":
    header = ["design", "clusters", "strong: covers", "length", "`strong`", "weak: covers", "`strong`"]
    print_table(header, line, (f"{design}, {clusters}" for design, clusters in product(DESIGNS, (15, 40, 200))))
