"""Two-sample summary data: how often the recommended set covers, beside IVW's own interval.

Usage: python -m benchmarks.advice.two_sample [SAMPLES]
"""

import sys
from itertools import product
from typing import NamedTuple
from zlib import crc32

import numpy as np

import weakiv
from benchmarks.advice.study import percents, print_table, recommended
from weakiv.labels import finite_ends, holds
from weakiv.numerics.linalg import Array

EFFECT, STRENGTHS = 0.5, (2, 10, 100)
PLEIOTROPY = ("none", "even", "growing")
"""Direct effects as large as the outcome's errors: alike for all variants, or larger for the stronger ones."""


def table(rng: np.random.Generator, k: int, mean_f: float, pleiotropy: str, exposures: int = 1) -> dict[str, Array]:
    """Errors differ with the alleles' frequencies, and the true effects have heavy tails."""
    errors = 0.01 / np.sqrt(rng.uniform(0.1, 0.5, k)) * rng.uniform(0.8, 1.25, (1 + exposures, k))
    gamma = rng.laplace(size=(exposures, k))
    gamma[1:] += 0.5 * gamma[0]
    gamma *= np.sqrt((mean_f - 1) / ((gamma / errors[1:]) ** 2).mean(axis=1, keepdims=True))
    spread = {"none": 0, "even": 0.02, "growing": 0.02 * np.abs(gamma[0]) / np.sqrt((gamma[0] ** 2).mean())}[pleiotropy]
    outcome = EFFECT * gamma.sum(axis=0) + spread * rng.normal(size=k)
    effects = np.vstack((outcome, gamma)) + errors * rng.normal(size=errors.shape)
    names = [("by", "byse"), *((f"bx{j}", f"bxse{j}") for j in range(1, exposures + 1))]
    return {
        name: values
        for pair, *own in zip(names, effects, errors, strict=True)
        for name, values in zip(pair, own, strict=True)
    }


class Coverage(NamedTuple):
    covers: float
    """For the exposure where it is least."""
    ivw_covers: float
    bounded: float
    length: float
    """The median, over that of IVW's interval. These three are for the first exposure."""


def coverage(k: int, mean_f: float, pleiotropy: str, count: int, exposures: int = 1) -> Coverage:
    rng = np.random.default_rng(crc32(f"{k} {mean_f} {pleiotropy}".encode()))
    covered, lengths = [], []
    for _ in range(count):
        data = table(rng, k, mean_f, pleiotropy, exposures)
        result = weakiv.analyze(data, {"two_sample": {}}, None, {"estimators": "ivw", "detail": "advice"})
        ivw, sets = result.estimates[0], recommended(result)
        own = [holds(row, EFFECT) for row in sets] or [True] * exposures
        covered.append([*own, ivw.conf_low < EFFECT < ivw.conf_high])
        length = np.ptp(finite_ends(sets[0])) if sets and sets[0].shape == "bounded" else np.inf
        lengths.append((length, ivw.conf_high - ivw.conf_low))
    (*ours, theirs), (own_length, ivw_length) = np.mean(covered, axis=0).tolist(), np.median(lengths, axis=0)
    return Coverage(min(ours), theirs, float(np.isfinite(lengths)[:, 0].mean()), own_length / ivw_length)


def line(name: str) -> list[str]:
    exposures, k, pleiotropy = name.split()
    count = int(sys.argv[1]) if sys.argv[1:] else 400
    found = (coverage(int(k), f, pleiotropy, count, int(exposures)) for f in STRENGTHS)
    cells = (f"{percents(each.covers, each.ivw_covers)}; {100 * each.bounded:.0f}; {each.length:.1f}" for each in found)
    return [*name.split(), *(cell.replace("inf", "∞") for cell in cells)]


if __name__ == "__main__":
    cases = [
        *product([1], (1, 2, 3), PLEIOTROPY[:2]),
        *product([1], (4, 10, 100, 5000), PLEIOTROPY),
        *product([2], (10, 100), PLEIOTROPY[:2]),
    ]
    header = ["exposures", "variants", "pleiotropy", *(f"mean F {f}" for f in STRENGTHS)]
    print_table(header, line, (" ".join(map(str, each)) for each in cases))
