"""Ordinary designs in which the usual methods fail.

python -m benchmarks.advice.ordinary [samples] [part of a design's name]
"""

import sys
from dataclasses import replace
from functools import partial

from benchmarks.advice.population import Population
from benchmarks.advice.scoring import HEADER, STRONG, Outcome, both_sides
from benchmarks.advice.study import print_table

DESIGNS = {
    "5 sites of 1,000, effects 1 ± 0.5": Population(5000, 5, instruments="sites", effects=0.5),
    "20 sites of 500": Population(10_000, 20, instruments="sites", effects=0.5),
    "4 sites, 80 villages": Population(80, 4, 20, instruments="sites", effects=0.5),
    "60 villages in pairs": Population(60, 1, 15, instruments="binary", strata=2),
    "80 villages in strata of four": Population(80, 1, 15, instruments="binary", strata=4),
    "700 places, weighted by population": Population(700, weights="population"),
    "150 of 3,000 offered, a 2% outcome": Population(3000, instruments="binary", share=0.05, errors="rare"),
    "40 of 1,000 treated, lognormal": Population(1000, instruments="binary", share=0.04, errors="lognormal"),
    "400 rows, 160 controls": Population(400, controls=160, heteroskedasticity=4.0),
    "20 clusters, lognormal, uneven noise": Population(
        20, 1, 12, instruments="binary", errors="lognormal", heteroskedasticity=2.0
    ),
    "2,000 periods, AR(1) of 0.9": Population(2000, persistence=0.9),
    "2,500 periods, AR(1) of 0.97": Population(2500, persistence=0.97),
    "100 periods, AR(1) of 0.95": Population(100, persistence=0.95),
    "12 clusters, lognormal": Population(12, 1, 10, errors="lognormal"),
    "6 clusters, k = 3": Population(6, 3, 10),
    "10 clusters, k = 3": Population(10, 3, 10),
    "200 clusters, k = 5": Population(200, 5, 10),
    "300 rows, k = 14": Population(300, 14),
    "50 clusters, k = 10": Population(50, 10, 10),
    "124 rows, 38 lognormal instruments": Population(124, 38, instruments="lognormal", weights="precisions"),
    "1,000 rows, k = 2": Population(1000, 2),
}


def line(samples: int, name: str) -> list[str]:
    """Effects differ only where the instruments are strong."""
    design = DESIGNS[name]

    def outcome(concentration: float) -> Outcome:
        effects = design.effects if concentration == STRONG else 0.0
        return replace(design, concentration=concentration, effects=effects).outcome(samples)

    return both_sides(name, design.k, outcome)


if __name__ == "__main__":
    names = [name for name in DESIGNS if "".join(sys.argv[2:]) in name]
    print_table(HEADER, partial(line, int(sys.argv[1]) if len(sys.argv) > 1 else 400), names)
