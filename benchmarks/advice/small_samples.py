"""Few clusters, rare instruments, high leverage and short series.

python -m benchmarks.advice.small_samples [samples] [part of a design's name]
"""

import sys
from functools import partial

import numpy as np

from benchmarks.advice.scoring import HEADER, Outcome, both_sides, score
from benchmarks.advice.study import Design, Draw, print_table
from weakiv.numerics.linalg import Array

CLUSTER = {"type": "cluster", "by": "g"}


def mixed(rng: np.random.Generator, groups: Array, between: float, columns: int) -> Array:
    shared = rng.normal(size=(groups.max() + 1, columns))[groups]
    return np.sqrt(between) * shared + np.sqrt(1 - between) * rng.normal(size=shared.shape)


def clusters(count: int, k: int, rng: np.random.Generator, unequal: bool = False, treated: int = 0) -> Draw:
    sizes = np.maximum(2, 12 * rng.lognormal(-0.5, size=count)).astype(int) if unequal else 12
    g = np.repeat(np.arange(count), sizes)
    z = (g < treated)[:, None] * 1.0 if treated else mixed(rng, g, 0.7, k)
    return Draw(z, mixed(rng, g, 0.3, 2), {"g": g, "w": mixed(rng, g, 0.3, 1)[:, 0]})


def rows(n: int, k: int, rng: np.random.Generator, lognormal: bool = False, treated: int = 0) -> Draw:
    z = rng.lognormal(size=(n, k)) / 2 if lognormal else rng.normal(size=(n, k))
    if treated:
        z = (np.arange(n) < treated)[:, None] * 1.0
    variances = 0.3 + (z**2).mean(axis=1)
    return Draw(z, rng.normal(size=(n, 2)) * np.sqrt(variances)[:, None], {}, variances)


def autoregression(rng: np.random.Generator, n: int, columns: int, coefficient: float) -> Array:
    noise, weights = rng.normal(size=(columns, n + 40)), coefficient ** np.arange(41)
    return np.array([np.convolve(each, weights, "valid") for each in noise]).T


def projection(n: int, k: int, rng: np.random.Generator) -> Draw:
    errors = np.array([np.convolve(each, np.ones(9) / 3, "valid") for each in rng.normal(size=(2, n + 8))])
    return Draw(autoregression(rng, n, k, 0.7), errors.T)


def two_way(rng: np.random.Generator) -> Draw:
    g, year = np.divmod(np.arange(600), 10)
    both = (rng.normal(size=(60, 4))[g] + rng.normal(size=(10, 4))[year] + rng.normal(size=(600, 4))) / np.sqrt(3)
    return Draw(both[:, :2], both[:, 2:], {"g": g, "year": year})


def adoption(rng: np.random.Generator) -> Draw:
    """Six of 30 states adopt a rule, at different times, and each state's errors persist."""
    g, year = np.divmod(np.arange(360), 12)
    z = (g < 6) & (year >= rng.integers(3, 10, 30)[g])
    errors = autoregression(rng, 12, 60, 0.7).T.reshape(2, -1).T
    return Draw(z[:, None] * 1.0, errors, {"g": g, "year": year})


def common_shocks(rng: np.random.Generator) -> Draw:
    year = np.repeat(np.arange(60), 15)
    both = autoregression(rng, 60, 4, 0.5)[year] + rng.normal(size=(900, 4))
    return Draw(both[:, :2], both[:, 2:], {"year": year})


def two_periods(rng: np.random.Generator) -> Draw:
    own = rows(80, 2, rng)
    return Draw(own.z, own.errors, {"g": np.arange(80) // 2})


DESIGNS = {
    design.name: design
    for design in (
        Design("2,000 rows, k = 1", partial(rows, 2000, 1)),
        Design("400 clusters, k = 1", partial(clusters, 400, 1), CLUSTER),
        *(Design(f"{g} clusters, k = 1", partial(clusters, g, 1), CLUSTER) for g in (6, 10, 20)),
        *(Design(f"{g} clusters, k = 3", partial(clusters, g, 3), CLUSTER) for g in (6, 10, 20, 50)),
        Design("50 clusters, k = 10", partial(clusters, 50, 10), CLUSTER),
        Design("50 unequal clusters, k = 3", partial(clusters, 50, 3, unequal=True), CLUSTER),
        Design("3 of 50 clusters treated", partial(clusters, 50, 1, treated=3), CLUSTER),
        Design("5 of 500 rows treated", partial(rows, 500, 1, treated=5)),
        *(Design(f"200 lognormal rows, k = {k}", partial(rows, 200, k, lognormal=True)) for k in (1, 3)),
        Design("30 rows, k = 3", partial(rows, 30, 3)),
        *(
            Design(f"local projection, k = {k}", partial(projection, 200, k), {"type": "hac", "lags": 9})
            for k in (1, 4)
        ),
        Design("local projection, cosines, k = 2", partial(projection, 200, 2), "ewc"),
        Design("60 firms by 10 years, k = 2", two_way, {"type": "cluster", "by": ["g", "year"]}),
        Design("6 of 30 states adopt, two effects", adoption, CLUSTER, ("g", "year")),
        Design(
            "60 periods, Driscoll-Kraay, k = 2", common_shocks, {"type": "driscoll_kraay", "time": "year", "lags": 3}
        ),
        Design("40 units in two periods, k = 2", two_periods, None, ("g",)),
    )
}


def line(samples: int, name: str) -> list[str]:
    design = DESIGNS[name]

    def outcome(concentration: float) -> Outcome:
        return score(design.analyses(concentration, samples, detail="advice", influence=False), 1, concentration)

    return both_sides(name, design.unit_strength[1], outcome)


if __name__ == "__main__":
    names = [name for name in DESIGNS if "".join(sys.argv[2:]) in name]
    print_table(HEADER, partial(line, int(sys.argv[1]) if len(sys.argv) > 1 else 400), names)
