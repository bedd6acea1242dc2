"""Spatial, shift-share and local-projection designs: the recommended set beside the one that ignores the design.

Usage: python -m benchmarks.advice.designs [SAMPLES]
"""

import sys
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any
from zlib import crc32

import numpy as np

import weakiv
from benchmarks.advice.study import percents, print_table, rates
from weakiv.numerics.linalg import Array

Draw = tuple[Array, dict[str, Array], dict[str, Any], Any]
"""The instrument and two errors; other columns; the right covariance; and the usual one."""


@cache
def _map(side: float) -> tuple[dict[str, Array], Array]:
    """Places on a square of this many degrees, and their loadings on the sources within 50 km."""
    rng = np.random.default_rng(0)
    places, sources = (
        rng.uniform(0, side, (2, 1500, 1)),
        rng.uniform(-0.5, side + 0.5, (2, 1, int(8 * (side + 1) ** 2))),
    )
    near = np.hypot(*(places - sources)) < 0.45
    cell = (places[0, :, 0] // 0.5) * 1000 + places[1, :, 0] // 0.5
    return {"lat": places[0, :, 0], "lon": places[1, :, 0], "cell": cell}, near / np.sqrt(near.sum(axis=1).mean())


def spatial(side: float, kernel: str, rng: np.random.Generator) -> Draw:
    columns, loadings = _map(side)
    values = rng.standard_normal((3, loadings.shape[1])) @ loadings.T + 0.5 * rng.standard_normal((3, 1500))
    conley = {"type": "conley", "latitude": "lat", "longitude": "lon", "kernel": kernel}
    return (
        values,
        columns,
        conley | {"cutoff_km": 100 if kernel == "uniform" else 300},
        {"type": "cluster", "by": "cell"},
    )


@cache
def _shares(sectors: int, skew: float) -> Array:
    sizes = np.arange(1, sectors + 1) ** -skew
    return np.random.default_rng(0).dirichlet(4 * sizes / sizes.sum(), max(800, 3 * sectors))


def shift_share(sectors: int, skew: float, rng: np.random.Generator) -> Draw:
    shares = _shares(sectors, skew)
    values = rng.standard_normal((3, sectors)) @ shares.T * 2
    values[1:] += 0.5 * rng.standard_normal((2, len(shares)))
    return values, {f"s{s}": each for s, each in enumerate(shares.T)}, {"type": "shift_share", "shares": "s*"}, "robust"


def projection(horizon: int, rng: np.random.Generator) -> Draw:
    """The instrument is persistent, and the error of a lead overlaps for `horizon` periods."""
    z, v, e = rng.standard_normal((3, 350))
    values = np.convolve(z, 0.7 ** np.arange(40))[:350] * 0.7, v, np.convolve(e, np.ones(horizon + 1))[:350] / 1.5
    return np.array(values)[:, 50:], {"t": np.arange(300), "lead": np.array([horizon])}, {"type": "hac"}, "robust"


DESIGNS: dict[str, Callable[[np.random.Generator], Draw]] = {
    "spatial, 400 km square": partial(spatial, 3.6, "uniform"),
    "spatial, 1,000 km square": partial(spatial, 9, "uniform"),
    "spatial, 1,000 km square, Bartlett": partial(spatial, 9, "bartlett"),
    "spatial, 2,700 km square": partial(spatial, 24, "uniform"),
    "shift-share, 15 sectors": partial(shift_share, 15, 0),
    "shift-share, 60 unequal sectors": partial(shift_share, 60, 0.7),
    "shift-share, 400 sectors": partial(shift_share, 400, 0),
    "local projection, horizon 4": partial(projection, 4),
    "local projection, horizon 12": partial(projection, 12),
}


def analyses(name: str, strength: float, count: int, is_usual: bool = False) -> Iterator[weakiv.Analysis]:
    rng = np.random.default_rng([crc32(name.encode()), round(100 * strength)])
    for (z, v, e), columns, right, usual in (DESIGNS[name](rng) for _ in range(count)):
        x, horizon = strength * z + v, int(columns.pop("lead", [0])[0])
        data = columns | {"y": np.roll(x + 0.8 * v + 0.6 * e, horizon), "x": x, "z": z}
        model = {"formula": f"f(y, {horizon}) ~ 1 | x ~ z", "time": "t"} if horizon else "y ~ 1 | x ~ z"
        yield weakiv.analyze(data, model, usual if is_usual else right, {"detail": "advice"})


def line(name: str) -> list[str]:
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    weak, strong = (rates(analyses(name, strength, count)) for strength in (0.05, 1.5))
    usual = rates(analyses(name, 0.05, count, is_usual=True))
    shares = (weak["covers"], strong["covers"]), (usual["covers"],), (strong["excludes_zero"],)
    return [name, *(percents(*each) for each in shares), percents(weak["strong"], strong["strong"])]


if __name__ == "__main__":
    header = [
        "design",
        "covers: weak, strong",
        "usual set covers",
        "excludes 0",
        "`strong`: weak, strong",
    ]
    print_table(header, line, DESIGNS)
