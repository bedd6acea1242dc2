"""Two regressors: how often each recommended set covers, and its length beside the projection's.

Usage: python -m benchmarks.advice.several_regressors [SAMPLES]
"""

import math
import sys
from collections.abc import Iterator
from itertools import product
from zlib import crc32

import numpy as np

import weakiv
from benchmarks.advice.study import holds, percents, print_table, recommended
from weakiv.schemas.rows import InferenceRow

ROWS, FORMULA = 2000, "y ~ 1 | x1 + x2 ~ z0 + z1 + z2 + z3"
FIRST_STAGES = {  # each row's squares add to about its concentration
    "both strong": [[14, 14, 0, 0], [0, 0, 14, 14]],
    "one weak": [[14, 14, 0, 0], [0, 0, 3.5, 3.5]],
    "both weak": [[3.5, 3.5, 0, 0], [0, 0, 3.5, 3.5]],
    "strong but collinear": [[14, 14, 3.5, 0], [14, 14, 0, 3.5]],
}
ERRORS = {"iid": "iid", "heteroskedastic": "robust", "25 clusters": {"type": "cluster", "by": "cluster"}}


def analyses(strength: str, errors: str, count: int) -> Iterator[weakiv.Analysis]:
    """Both coefficients are 1."""
    rng, cluster = np.random.default_rng(crc32(f"{strength} {errors}".encode())), np.arange(ROWS) % 25
    for _ in range(count):
        draws, inflation = rng.standard_normal((7, ROWS)), 1.0
        if errors == "25 clusters":
            draws, inflation = 0.9 * draws + 0.44 * rng.standard_normal((7, 25))[:, cluster], 2.0
        z, (v1, v2, e) = draws[:4], draws[4:]
        if errors == "heteroskedastic":
            v1, v2, e = v1 * np.abs(z[0]), v2 * np.exp(0.4 * z[2] - 0.16), e * np.abs(z[3])
        x1, x2 = np.array(FIRST_STAGES[strength]) @ z * inflation / math.sqrt(ROWS) + (v1, v2)
        data = {f"z{i}": each for i, each in enumerate(z)} | {"x1": x1, "x2": x2, "cluster": cluster}
        data["y"] = x1 + x2 + 0.5 * v1 + 0.7 * v2 + 0.5 * e
        yield weakiv.analyze(data, FORMULA, ERRORS[errors], {"influence": False, "coefficients": False})


def length(row: InferenceRow) -> float:
    ends = [(piece.lower, piece.upper) for piece in row.intervals or ()]
    return sum(math.inf if lower is None or upper is None else upper - lower for lower, upper in ends)


def line(name: str) -> list[str]:
    strength, errors = name.split(", ")
    results = list(analyses(strength, errors, int(sys.argv[1]) if sys.argv[1:] else 800))
    ours = [recommended(each) for each in results]
    plain = [[row for row in each.inference if row.method in ("subvector_ar", "projection_ar")] for each in results]
    lengths = (np.median([list(map(length, rows)) for rows in sets], axis=0) for sets in (ours, plain))
    return [
        name,
        f"`{results[0].recommendation.inference}`",
        percents(*np.mean([[holds(row, 1) for row in rows] for rows in ours], axis=0)),
        *(", ".join(f"{each:.2f}" for each in pair).replace("inf", "∞") for pair in lengths),
        percents(float(np.mean([each.recommendation.verdict == "strong" for each in results]))),
    ]


if __name__ == "__main__":
    header = ["design", "set", "covers", "median length", "AR's", "`strong`"]
    print_table(header, line, (f"{strength}, {errors}" for errors, strength in product(ERRORS, FIRST_STAGES)))
