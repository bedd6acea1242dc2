"""The advice in designs that nobody listed.

python -m benchmarks.advice.random_designs [seed] [designs] [samples]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from benchmarks.advice.population import Population
from benchmarks.advice.scoring import ENOUGH_DOF, STRONG, WEAK, Outcome, boundary, print_spread
from benchmarks.advice.study import percents

REPORTED_SEED = 2
"""The methods were developed on seed 1."""


def random_design(rng: np.random.Generator) -> Population:
    def pick(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    def between(low: float, high: float) -> int:
        return round(float(np.exp(rng.uniform(np.log(low), np.log(high)))))

    layout = pick("rows", "rows", "clusters", "clusters", "panel", "series")
    units = between(*{"rows": (60, 3000), "series": (120, 2500)}.get(layout, (12, 300)))
    size = {"clusters": between(3, 15), "panel": between(4, 10)}.get(layout, 1)
    k = min(
        pick(1, 1, 1, 2, 2, 3, between(4, 30), between(4, 30)),
        units // (4 if size > 1 else 25 if layout == "series" else 8),
    )
    instruments = pick("normal", "normal", "lognormal", *["binary", "binary", "sites"] * (layout != "series"))
    instruments = (
        "binary" if instruments == "sites" and (k == 1 or units < 12 * k or layout == "panel") else instruments
    )
    strata = pick(0, 0, 2, 4, 10) * (layout in ("rows", "clusters") and units >= max(24, 8 * k))
    units -= units % max(strata, 1)
    strength = pick(WEAK, boundary(k), STRONG)
    return Population(
        units,
        k,
        size,
        unequal=layout == "clusters" and pick(True, False),
        panel=layout == "panel",
        persistence=pick(0.3, 0.6, 0.8, 0.9) * (layout == "series"),
        instruments=instruments,
        share=0.5 if instruments != "binary" else max(pick(0.5, 0.5, 0.25, 0.05), round(6 / units, 2)),
        strata=strata,
        controls=pick(1, 1, 3, 3, min(max(1, units * size // (12 if strata or layout == "panel" else 5)), 60)),
        weights=pick("", "", "", "precisions", "population") * (layout != "series" and units > 40),
        errors=pick("normal", "normal", "normal", "lognormal", *["rare"] * (units * size >= 1000)),
        heteroskedasticity=pick(0.0, 0.0, 0.5, 1.0),
        binary_treatment=strength != STRONG and units * size > 60 * k and pick(True, False, False),
        concentration=strength,
        effects=pick(0.0, 0.2, 0.5) * (strength == STRONG and k > 1),
    )


def random_designs(seed: int, count: int) -> list[Population]:
    rng = np.random.default_rng(seed)
    return [random_design(rng) for _ in range(count)]


def outcomes(designs: list[Population], samples: int) -> list[Outcome]:
    with ProcessPoolExecutor(2) as pool:
        return list(pool.map(partial(_outcome, samples), designs))


def _outcome(samples: int, design: Population) -> Outcome:
    found = design.outcome(samples)
    print(design, *(f"{name} {value:.3f}" for name, value in found._asdict().items()), sep=" | ", file=sys.stderr)
    return found


def report(designs: list[Population], found: list[Outcome]) -> None:
    pairs = list(zip(designs, found, strict=True))
    at_boundary = [each for design, each in pairs if design.concentration == boundary(design.k)]
    strong = [each for design, each in pairs if design.concentration == STRONG and each.dof >= ENOUGH_DOF]
    print_spread(
        {
            "coverage, %": [100 * each.covers for each in found],
            "false `strong` at the boundary, %": [100 * each.false_strong for each in at_boundary],
            "`strong` at a concentration of 100, %": [100 * each.strong for each in strong],
            "one bounded piece there, %": [100 * each.bounded for each in strong],
            "length there": [each.length for each in strong],
        }
    )
    print(f"\nDesigns that cover 93% or more: {percents(np.mean([each.covers >= 0.93 for each in found]))}%.")
    print("\n| the ten that cover least | covers |\n|---|---|")
    for design, each in sorted(pairs, key=lambda pair: pair[1].covers)[:10]:
        print(f"| {design} | {percents(each.covers)} |")


if __name__ == "__main__":
    seed, count, samples = [*map(int, sys.argv[1:]), *(REPORTED_SEED, 150, 400)[len(sys.argv) - 1 :]]
    drawn = random_designs(seed, count)
    report(drawn, outcomes(drawn, samples))
