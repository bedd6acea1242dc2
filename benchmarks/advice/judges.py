"""Judge designs and other many instruments.

python -m benchmarks.advice.judges [samples] [part of a design's name]
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from zlib import crc32

import numpy as np
from scipy import special

import weakiv
from benchmarks.advice.study import percents, print_table, rates
from weakiv.numerics.linalg import Array


@dataclass(frozen=True)
class Judges:
    judges: int = 100
    cases: int = 10
    binary: bool = False
    cluster: int = 0
    """Cases that share a judge and half the variance of their errors."""
    effects: int = 0
    heterogeneous: bool = False
    """The effect is larger for those whom only strict judges treat."""

    def draw(self, rng: np.random.Generator, concentration: float) -> dict[str, Array]:
        """`concentration` is for each instrument: the mean first-stage F, less one."""
        n, size = self.judges * self.cases, max(self.cluster, 1)
        judge, g = np.arange(n) // self.cases, np.arange(n) // size
        v, rest = (rng.normal(size=(2, n)) + bool(self.cluster) * rng.normal(size=(2, n // size))[:, g]) / (
            np.sqrt(1 + bool(self.cluster))
        )
        spread = np.sqrt(concentration * (1 + size) / 2 / self.cases)
        leniency = special.ndtri((np.arange(self.judges) + 0.5) / self.judges)[judge]
        x = spread * leniency + v * (1 if self.binary else rng.uniform(0.5, 1.4, self.judges)[judge])
        effect = np.ones(n)
        if self.binary:
            x = (1.25 * spread * leniency + v > 0) * 1.0
            effect = effect - 3 * self.heterogeneous * v  # by symmetry, the weighted mean over compliers is still 1
        court, w = rng.permutation(n) % max(self.effects, 1), rng.normal(size=n)
        level = rng.normal(size=max(self.effects, 1))[court] * bool(self.effects)
        y = effect * (x + level) + (0.8 * v + 0.6 * rest) * (0.5 if self.binary else 1) + 0.5 * w
        return {"y": y, "x": x + level, "w": w, "judge": judge, "g": g, "court": court}

    def analyses(self, concentration: float, count: int) -> Iterator[weakiv.Analysis]:
        """The slow sets that decide nothing are left out."""
        rng = np.random.default_rng([crc32(repr(self).encode()), round(100 * concentration)])
        formula = f"y ~ w {'| court' * bool(self.effects)} | x ~ C(judge)"
        covariance = {"type": "cluster", "by": "g"} if self.cluster else None
        options = {"inference": ["jackknife_ar", "ujive_score", "ujive_wald"]}
        return (weakiv.analyze(self.draw(rng, concentration), formula, covariance, options) for _ in range(count))


DESIGNS = {
    "100 judges of 10 cases, binary": Judges(binary=True),
    "30 judges of 20 cases, heteroskedastic": Judges(30, 20),
    "50 judges, clusters of 4": Judges(50, 24, cluster=4),
    "100 judges, 250 absorbed effects": Judges(effects=250),
    "50 judges, effects differ": Judges(50, 30, binary=True, heterogeneous=True),
}
WEAK, STRONG = 0.1, 3.0


def relative_bias(analyses: list[weakiv.Analysis]) -> float:
    """The median error of the estimator that was called strong, over that of OLS."""
    errors = [
        [next(row.estimate for row in each.estimates if row.estimator == name) - 1 for name in (chosen, "ols")]
        for each in analyses
        if (chosen := each.recommendation.estimator)
    ]
    own, ols = np.median(errors, axis=0)
    return abs(own / ols)


def line(samples: int, name: str) -> list[str]:
    runs = [list(DESIGNS[name].analyses(concentration, samples)) for concentration in (WEAK, STRONG)]
    weak, strong = (rates(run, compared="jackknife_ar") for run in runs)
    figures = [percents(weak[key], strong[key]) for key in ("covers", "compared_covers", "excludes_zero", "strong")]
    return [name, *figures, percents(relative_bias(runs[0] + runs[1]))]


if __name__ == "__main__":
    header = "design", "covers", "jackknife AR covers", "excludes 0", "`strong`", "its bias, % of OLS's"
    names = [name for name in DESIGNS if "".join(sys.argv[2:]) in name]
    print_table(header, partial(line, int(sys.argv[1]) if len(sys.argv) > 1 else 2000), names)
