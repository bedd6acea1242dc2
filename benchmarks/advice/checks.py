"""The size of the joint balance test, and the coverage of a discontinuity's set.

Usage: python -m benchmarks.advice.checks [SAMPLES]
"""

import sys
from zlib import crc32

import numpy as np

import weakiv
from benchmarks.advice.study import percents, print_table, recommended
from weakiv.labels import holds

BALANCE = {  # rows, clusters, instruments, the first stage, characteristics
    "one strong instrument": (1000, 0, 1, 1.0, 5),
    "one weak instrument": (1000, 0, 1, 0.1, 5),
    "three weak instruments": (1000, 0, 3, 0.1, 5),
    "15 clusters, strong": (600, 15, 1, 1.0, 5),
    "15 clusters, weak": (600, 15, 1, 0.1, 10),
    "15 clusters, three instruments": (600, 15, 3, 0.3, 5),
    "50 weak judges": (2500, 0, 49, 0.3, 5),
}
DISCONTINUITY = {  # the jump in treatment, and the outcome's curvature
    "large jump, straight": (0.6, 0),
    "large jump, curved": (0.6, 4),
    "small jump, straight": (0.1, 0),
    "small jump, curved": (0.1, 4),
}


def balance_rejections(name: str, count: int) -> tuple[float, float]:
    """Of the joint test, and of single ones. The characteristics move with the treatment's error; one is skewed, and
    one a dummy."""
    (n, clusters, k, strength, q), rng, found = BALANCE[name], np.random.default_rng(crc32(name.encode())), []
    g, names = np.arange(n) % (clusters or n), [f"c{i}" for i in range(q)]
    for _ in range(count):
        v, *own = rng.normal(size=(q + 1, n)) + 0.4 * rng.normal(size=(q + 1, g.max() + 1))[:, g]
        arm, traits = rng.permutation(np.arange(g.max() + 1) % (k + 1))[g], 0.6 * v + np.array(own)
        traits[0], traits[1] = np.exp(0.6 * traits[0]), traits[1] > 1
        x = (strength * arm / k + v > 0.3) * 1.0
        data = dict(zip(names, traits, strict=True)) | {"y": x + v + own[0], "x": x, "arm": arm, "g": g}
        covariance = {"type": "cluster", "by": "g"} if clusters else None
        result = weakiv.analyze(data, "y ~ 1 | x ~ C(arm)", covariance, {"balance": names, "detail": "advice"})
        p_values = [row.p_value or 0 for row in (result.specification_tests[-1], *result.balance)]
        found.append(np.array(p_values) <= 0.05)
    rates = np.mean(found, axis=0)
    return float(rates[0]), float(rates[1:].mean())


def discontinuity_coverage(name: str, count: int) -> tuple[float, float]:
    """The recommended set's, and the usual interval's. The effect is 1."""
    (jump, curvature), rng, found = DISCONTINUITY[name], np.random.default_rng(crc32(name.encode())), []
    for _ in range(count):
        run, taste, noise = rng.uniform(-1, 1, 4000), rng.random(4000), rng.normal(size=4000)
        x = (taste < 0.3 + 0.1 * run + jump * (run >= 0)) * 1.0
        y = x + run + curvature * (np.cosh(1.2 * run) - 1) * np.sign(run) + 2 * taste + 0.3 * noise
        model = {"formula": "y ~ x", "discontinuity": {"running": "run", "bandwidth": 0.5}}
        result = weakiv.analyze({"y": y, "x": x, "run": run}, model, None, {"detail": "advice"})
        usual = result.estimates[0]
        found.append((holds(recommended(result)[0], 1), (usual.conf_low or 0) < 1 < (usual.conf_high or 0)))
    ours, usual_rate = np.mean(found, axis=0).tolist()
    return ours, usual_rate


def line(name: str) -> list[str]:
    measure = balance_rejections if name in BALANCE else discontinuity_coverage
    return [name, *map(percents, measure(name, int(sys.argv[1]) if sys.argv[1:] else 1000))]


if __name__ == "__main__":
    print_table(["design", "joint test rejects", "single tests reject"], line, BALANCE)
    print_table(["design", "recommended set covers", "usual interval covers"], line, DISCONTINUITY)
