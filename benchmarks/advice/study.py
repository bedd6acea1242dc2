"""What the studies share. The true coefficient is 1, and the instruments are valid."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from zlib import crc32

import numpy as np

import weakiv
from weakiv.labels import holds
from weakiv.numerics.linalg import Array
from weakiv.schemas.rows import InferenceRow


@dataclass(frozen=True)
class Draw:
    """One sample before its strength is chosen: x is a multiple of the instruments' sum, plus v."""

    z: Array
    errors: Array
    """Two independent columns."""
    columns: dict[str, Array] = field(default_factory=dict)
    variances: Array | None = None
    """Of independent rows. With heavy tails the strength differs wildly between samples, so it is set in each."""


@dataclass(frozen=True)
class Design:
    name: str
    draw: Callable[[np.random.Generator], Draw]
    covariance: Any = None
    absorb: tuple[str, ...] = ()

    def rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([crc32(self.name.encode()), stream])

    def _net(self, draw: Draw, values: Array) -> Array:
        for name in self.absorb * 20:
            codes = draw.columns[name]
            values = values - (np.array([np.bincount(codes, v) for v in values.T]) / np.bincount(codes)).T[codes]
        return values - values.mean(axis=0)

    @cached_property
    def unit_strength(self) -> tuple[float, int]:
        """The first-stage coefficient at which the concentration parameter is one, in the population; and k."""
        rng, signal, noise = self.rng(0), 0.0, 0.0
        for draw in (self.draw(rng) for _ in range(1500)):
            z = self._net(draw, draw.z)
            signal += (z.sum(axis=1) ** 2).sum()
            noise += ((np.linalg.qr(z).Q.T @ draw.errors) ** 2).sum() / 2
        return float(np.sqrt(noise / signal)), z.shape[1]

    def analyses(self, concentration: float, count: int, **options: Any) -> Iterator[weakiv.Analysis]:
        (unit, k), rng = self.unit_strength, self.rng(round(10 * concentration) + 1)
        names = [f"z{i}" for i in range(k)]
        model = {"outcome": "y", "endogenous": "x", "instruments": names, "controls": "w", "absorb": [*self.absorb]}
        for draw in (self.draw(rng) for _ in range(count)):
            (v, rest), w = draw.errors.T, draw.columns.get("w", rng.normal(size=len(draw.z)))
            if draw.variances is not None:
                z = self._net(draw, draw.z)
                unit = np.sqrt(draw.variances @ (np.linalg.qr(z).Q ** 2).sum(axis=1) / (z.sum(axis=1) ** 2).sum())
            x = unit * np.sqrt(concentration) * draw.z.sum(axis=1) + 0.5 * w + v
            data = draw.columns | dict(zip(names, draw.z.T, strict=True))
            data |= {"y": x + w + 0.8 * v + 0.6 * rest, "x": x, "w": w}
            yield weakiv.analyze(data, model, self.covariance, options)


def recommended(analysis: weakiv.Analysis) -> list[InferenceRow]:
    return [row for row in analysis.inference if row.method == analysis.recommendation.inference and row.term]


def rates(analyses: Iterable[weakiv.Analysis], compared: str = "ar") -> dict[str, float]:
    """Shares of the samples. Where no set is recommended, nothing is excluded."""
    outcomes = [
        {
            "covers": all(holds(row, 1) for row in recommended(each)),
            "excludes_zero": any(not holds(row, 0) for row in recommended(each)),
            "strong": each.recommendation.verdict == "strong",
            "undetermined": each.recommendation.verdict == "undetermined",
            "compared_covers": all(holds(row, 1) for row in each.inference if row.method == compared and row.term),
        }
        for each in analyses
    ]
    return {name: float(np.mean([each[name] for each in outcomes])) for name in outcomes[0]}


def print_table(header: Sequence[str], line: Callable[[str], Sequence[str]], names: Iterable[str]) -> None:
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    with ProcessPoolExecutor(2) as pool:
        for cells in pool.map(line, names):
            print(f"| {' | '.join(cells)} |", flush=True)


def percents(*shares: float) -> str:
    return ", ".join(f"{100 * share:.1f}" for share in shares)
