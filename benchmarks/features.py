"""What particular studies cost, each beside a plainer one in the same process. Run it with one BLAS thread."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import weakiv
from benchmarks.advice.two_sample import table
from benchmarks.measure import duration, in_turn
from weakiv.numerics.linalg import Array

Call = Callable[[], object]
Pair = tuple[str, Call, str, Call]
ONE, TWO, TRAITS = "y ~ w | x ~ z0", "y ~ w | x ~ z0 + z1", [f"c{i}" for i in range(10)]


def rows(n: int, groups: int = 30) -> dict[str, Array]:
    rng = np.random.default_rng(0)
    *z, w, v, v2, e = rng.standard_normal((8, n))
    g = rng.integers(0, groups, n)
    x, x2 = 0.3 * (z[0] + z[1]) + 0.3 * rng.standard_normal(groups)[g] + v, 0.3 * (z[2] + z[3]) + v2
    data = {"y": x + x2 + w + 0.5 * v + e, "x": x, "x2": x2, "w": w, "g": g, "court": g // 10}
    data |= {
        "lat": rng.uniform(-10, 10, n),
        "lon": rng.uniform(-10, 10, n),
        "defendant": rng.integers(0, 5 * n // 8, n),
    }
    return data | {f"z{i}": each for i, each in enumerate(z)} | {name: rng.standard_normal(n) for name in TRAITS}


def analysis(*arguments: Any) -> Call:
    return partial(weakiv.analyze, *arguments)


def by(column: str) -> dict[str, str]:
    return {"type": "cluster", "by": column}


def regressors(m: int, covariance: str | None) -> Call:
    """With two instruments to spare."""
    rng = np.random.default_rng(0)
    z, v = rng.standard_normal((m + 2, 168)), rng.standard_normal((m, 168))
    x = z[:m] + 0.3 * z[m:].sum(axis=0) + v
    data = {f"{name}{i}": each for name, block in (("z", z), ("x", x)) for i, each in enumerate(block)}
    data["y"] = x.sum(axis=0) + v[0] + rng.standard_normal(168)
    return analysis(data, {"outcome": "y", "endogenous": "x*", "instruments": "z*"}, covariance)


def small_studies() -> Iterator[Pair]:
    data, four = rows(3000), "~ z0 + z1 + z2 + z3"
    for name, formula in (("one instrument", ONE), ("two instruments", TWO)):
        whole = analysis(data, formula)
        yield (
            f"3,000 rows, {name}, `detail: advice`",
            analysis(data, formula, None, {"detail": "advice"}),
            "in full",
            whole,
        )
        yield "the same, with ten in `balance`", analysis(data, formula, None, {"balance": TRAITS}), "without", whole
    for name, covariance in (("robust", None), ("30 clusters", by("g"))):
        both, one = (analysis(data, f"y ~ w | {x} {four}", covariance) for x in ("x + x2", "x"))
        yield f"two general regressors, {name}", both, "one", one
    forty = rows(3000, 40)
    yield "one instrument, 40 clusters", analysis(forty, ONE, by("g")), "robust", analysis(forty, ONE)
    for name, covariance, m in (("robust", None, 8), ("robust", None, 16), ("iid", "iid", 16)):
        yield f"{m} regressors on 168 rows, {name}", regressors(m, covariance), "two", regressors(2, covariance)
    unit, period = np.divmod(np.arange(4000), 10)
    panel = rows(4000) | {"unit": unit, "t": period, "offer": unit % 2, "take": (unit % 2) * (unit % 10 < 7)}
    nine, one = "i(t, take, 2) ~ i(t, offer, 2)", "I(take * (t > 2)) ~ I(offer * (t > 2))"
    first, second = (analysis(panel, f"y ~ 1 | unit + t | {each}", by("unit")) for each in (nine, one))
    yield "an event study of nine coefficients, 400 units", first, "one coefficient", second


def large_studies() -> Iterator[Pair]:
    data, judged = rows(300_000, 200), "y ~ w | court | x ~ C(g)"
    plain = analysis(data, judged)
    yield "200 judges, 300,000 rows, by defendant", analysis(data, judged, by("defendant")), "not clustered", plain
    yield (
        "the same, not clustered, with ten in `balance`",
        analysis(data, judged, None, {"balance": TRAITS}),
        "without",
        plain,
    )
    many, few = (analysis(table(np.random.default_rng(0), k, 10, "even"), {"two_sample": {}}) for k in (10_000, 1000))
    yield "10,000 variants", many, "1,000", few
    data, conley = rows(100_000), {"type": "conley", "latitude": "lat", "longitude": "lon", "cutoff_km": 56}
    yield "Conley, 100,000 points, 200 neighbours each", analysis(data, TWO, conley), "robust", analysis(data, TWO)


def main() -> None:
    print("| study | time | beside | its time | ratio |\n|---|---|---|---|---|")
    for name, call, other, plain in (*small_studies(), *large_studies()):
        times = in_turn(call, plain, 3)
        (ours, theirs), ratio = np.median(times, axis=0), np.median([a / b for a, b in times])
        print(f"| {name} | {duration(ours)} | {other} | {duration(theirs)} | {ratio:.3g} |", flush=True)


if __name__ == "__main__":
    main()
