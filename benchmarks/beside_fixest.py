"""Six studies, beside R's fixest. weakiv gives its whole analysis with the coefficients, and without `influence`.

Usage: python -m benchmarks.beside_fixest [STUDY ...], on one thread, with fixest installed for Rscript.
"""

import math
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import weakiv
from benchmarks.measure import ONE_THREAD, duration, least_seconds
from weakiv.numerics.linalg import Array

Columns = dict[str, Array]


class Study(NamedTuple):
    title: str
    rows: int
    k: int
    p: int
    groups: Callable[[np.random.Generator, int], Columns] = lambda rng, n: {}
    effects: str = ""
    cluster: str | None = None

    @property
    def formula(self) -> str:
        controls, instruments = (
            " + ".join(f"{name}{i}" for i in range(size)) for name, size in (("w", self.p), ("z", self.k))
        )
        return f"y ~ {controls}{f' | {self.effects}' * bool(self.effects)} | x ~ {instruments}"

    def columns(self) -> Columns:
        rng = np.random.default_rng(0)
        groups, z, w = (
            self.groups(rng, self.rows),
            rng.normal(size=(self.k, self.rows)),
            rng.normal(size=(self.p, self.rows)),
        )
        v, rest = rng.normal(size=(2, self.rows)) + sum(
            rng.normal(size=each.max() + 1)[each] for each in groups.values()
        )
        x = 0.2 * z.sum(axis=0) + 0.3 * w[0] + v
        named = {f"{name}{i}": each for name, block in (("z", z), ("w", w)) for i, each in enumerate(block)}
        return groups | named | {"x": x, "y": 0.5 * x + w[0] + v + rest}

    def analysis(self, columns: Columns) -> weakiv.Analysis:
        covariance = {"type": "cluster", "by": self.cluster} if self.cluster else None
        return weakiv.analyze(columns, self.formula, covariance, {"coefficients": True, "influence": False})


def _levels(**sizes: int) -> Callable[[np.random.Generator, int], Columns]:
    return lambda rng, n: {name: rng.integers(0, size, n) for name, size in sizes.items()}


def _workers(rng: np.random.Generator, n: int) -> Columns:
    """Five years each, and one in twenty moves to a nearby firm in a year."""
    moves = rng.integers(-20, 21, (n // 5, 5)) * (rng.random((n // 5, 5)) < 0.05)
    firm = (rng.integers(0, n // 50, (n // 5, 1)) + moves.cumsum(axis=1)) % (n // 50)
    return {"worker": np.arange(n) // 5, "firm": firm.ravel()}


def _panel(rng: np.random.Generator, n: int) -> Columns:
    return {"unit": np.arange(n) // 20, "year": np.arange(n) % 20}


STUDIES = {
    "small": Study("3,000 rows, 2 instruments, 14 controls", 3000, 2, 14),
    "large": Study("1M rows, 5 instruments, 10 controls", 10**6, 5, 10),
    "effects": Study(
        "the same, 10,000 firms and 100 years, by firm",
        10**6,
        5,
        10,
        _levels(firm=10_000, year=100),
        "firm + year",
        "firm",
    ),
    "workers": Study(
        "250,000 rows, 50,000 workers in 5,000 firms, by firm", 250_000, 1, 2, _workers, "worker + firm", "firm"
    ),
    "states": Study(
        "1M rows, 5 controls, 50 states and 20 years, by state",
        10**6,
        1,
        5,
        _levels(state=50, year=20),
        "state + year",
        "state",
    ),
    "trends": Study("50,000 rows, 2,500 units with trends, by unit", 50_000, 1, 3, _panel, "unit[year] + year", "unit"),
}


def fixest(study: Study, columns: Columns) -> list[float]:
    """Its seconds, estimate and standard error."""
    with tempfile.NamedTemporaryFile() as file:
        np.array(list(columns.values()), dtype=float).tofile(file.name)
        script, cluster = Path(__file__).with_suffix(".R"), [study.cluster] if study.cluster else []
        command = ["Rscript", str(script), file.name, ",".join(columns), study.formula, *cluster]
        return list(map(float, subprocess.check_output(command, env=ONE_THREAD).split()))


def line(study: Study) -> str:
    columns = study.columns()
    seconds, estimate, error = fixest(study, columns)
    own = next(row for row in study.analysis(columns).estimates if row.estimator == "tsls")
    if not math.isclose(own.estimate, estimate, abs_tol=0.01 * error):
        raise ValueError(f"the estimates differ: {own.estimate} and {estimate}")
    ours = least_seconds(lambda: study.analysis(columns), 4)
    return f"| {study.title} | {duration(ours)} | {duration(seconds)} | {seconds / ours:.1f}x |"


if __name__ == "__main__":
    print("| study | weakiv | fixest | faster by |\n|---|---|---|---|")
    for name in sys.argv[1:] or STUDIES:
        print(line(STUDIES[name]), flush=True)
