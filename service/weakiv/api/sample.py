"""The page's sample, which examples/grouped.csv also holds: ten groups in which GMMf rescues 2SLS.

The true coefficient is 1. Nine groups have a noisy, endogenous first stage that says little.
One is quiet and informative, and 2SLS all but ignores it.
The design follows the idea of Windmeijer (2025, section 6).
"""

import random
from statistics import NormalDist

FIRST_STAGE = (0.3, -0.2, 0.1, 0.25, -0.3, 0.1, 0.2, -0.1, 0.25, 0.4)


def rows() -> list[tuple[float, float, str]]:
    rng, made = random.Random(9), []
    for group, mean in zip("abcdefghij", FIRST_STAGE, strict=True):
        noise, spread = (0.2, 0.4) if group == "j" else (2.5, 2.5)
        for _ in range(100):
            v, rest = (NormalDist().inv_cdf(rng.random()) for _ in range(2))
            x = mean + noise * v
            made.append((round(x + spread * (0.8 * v + 0.6 * rest), 3), round(x, 3), group))
    return made


def as_csv() -> str:
    return "y,x,group\n" + "".join(f"{y},{x},{group}\n" for y, x, group in rows())
