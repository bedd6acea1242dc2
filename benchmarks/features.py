"""What single methods cost, each beside a plainer call in the same process. Run it with one BLAS thread."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

import weakiv
from benchmarks.contenders import CASES
from benchmarks.measure import duration, in_turn, megabytes, reset_peak
from weakiv.numerics.linalg import Array
from weakiv.reduce.units.diagnosis import Diagnosis
from weakiv.reduce.units.partition import HeldCensus

Call = Callable[[], object]
Pair = tuple[str, Call, str, Call]
TWO, BARE = "y ~ w | x ~ z0 + z1", {"coefficients": False, "influence": False}


def rows(n: int, groups: int = 30) -> dict[str, Array]:
    rng = np.random.default_rng(0)
    *z, w, v, v2, e = rng.standard_normal((9, n))
    g = rng.integers(0, groups, n)
    x, x2 = 0.3 * (z[0] + z[1]) + 0.3 * rng.standard_normal(groups)[g] + v, 0.3 * (z[2] + z[3]) + v2
    data = {"y": x + x2 + w + 0.5 * v + e, "x": x, "x2": x2, "w": w, "g": g, "t": np.arange(n)}
    data |= {"lat": rng.uniform(-10, 10, n), "lon": rng.uniform(-10, 10, n)}
    return data | {f"z{i}": each for i, each in enumerate(z)}


def analysis(*arguments: Any) -> Call:
    return partial(weakiv.analyze, *arguments)


def undiagnosed(call: Call) -> Call:
    def run() -> object:
        with (
            patch.multiple(Diagnosis, __init__=lambda *_: None, units=lambda *_: None),
            patch.object(HeldCensus, "hear", lambda *_: None),
        ):
            return call()

    return run


def samples() -> Iterator[Pair]:
    small, clustered = rows(3000), {"type": "cluster", "by": "g"}
    large = CASES["large"]
    frame = large.frame().assign(g=np.arange(large.rows) % 1000)
    for name, covariance in (("robust", None), ("1,000 clusters", clustered)):
        for columns, call in (
            ("17 columns", analysis(frame, large.formula, covariance)),
            ("5 columns", analysis(rows(10**6, 1000), TWO, covariance)),
        ):
            yield f"1M rows of {columns}, {name}", call, "without the diagnosis", undiagnosed(call)
    call = analysis(small, TWO, clustered)
    yield "3,000 rows in 30 clusters, with `wild_ar`", call, "without the diagnosis", undiagnosed(call)
    for n in (500, 3000, 30_000):
        bare = analysis(rows(n), TWO, None, BARE)
        yield f"{n:,} rows", analysis(rows(n), TWO), "without `coefficients` and `influence`", bare
    yield (
        "3,000 rows, with `influence`",
        analysis(small, TWO, None, {"influence": True}),
        "without",
        analysis(small, TWO),
    )


def judged(n: int, count: int, instruments: str = "C(g)", controls: int = 1) -> Call:
    data, rng = rows(n, count), np.random.default_rng(1)
    more = {f"w{i}": rng.standard_normal(n) for i in range(1, controls)}
    formula = f"y ~ {' + '.join(['w', *more])} | court | x ~ {instruments}"
    return analysis(data | more | {"court": data["g"] // 20}, formula)


def judges() -> Iterator[Pair]:
    million = 10**6
    for name, controls in (("1M rows, 1,000 judges, absorbed courts", 1), ("the same, with ten controls", 10)):
        yield name, judged(million, 1000, "C(g)", controls), "one instrument", judged(million, 1000, "z0", controls)
    yield "1M rows, 1,000 judges", judged(million, 1000), "100 judges", judged(million, 100)
    yield "1M rows, 200 judges", judged(million, 200), "20 judges", judged(million, 20)
    yield "2M rows, 100 judges", judged(2 * million, 100), "200,000 rows", judged(200_000, 100)


def subvectors() -> Iterator[Pair]:
    from ivmodels import tests

    data, formula = rows(3000), "y ~ w | x + x2 ~ z0 + z1 + z2 + z3 + z4"
    z, w = np.column_stack([data[f"z{i}"] for i in range(5)]), data["w"][:, None]
    for name, invert in (
        ("ar", tests.inverse_anderson_rubin_test),
        ("subvector_clr", tests.inverse_conditional_likelihood_ratio_test),
    ):

        def theirs(invert: Any = invert) -> object:
            pairs = (("x", "x2"), ("x2", "x"))
            return [invert(Z=z, X=data[a][:, None], W=data[b][:, None], y=data["y"], C=w) for a, b in pairs]

        ours = partial(subvector_sets, data, formula, name)
        yield f"both `subvector_{name.removeprefix('subvector_')}` sets, from 3,000 rows", ours, "ivmodels", theirs


def subvector_sets(data: dict[str, Array], formula: str, name: str) -> object:
    """The sets alone, as the peer gives them."""
    from weakiv.analysis.inputs import study
    from weakiv.core.inference import subvector
    from weakiv.limits import Budget
    from weakiv.tables.columns import table_of

    stated = weakiv.Model(formula=formula), weakiv.Covariance(type="iid")
    form = study.from_table(table_of(data, Budget()), *stated, Budget()).reduction.form
    test = subvector.profiled_ar if name == "ar" else subvector.subvector_clr
    return [test(form, j, 0.05).confidence_set() for j in (0, 1)]


def designs() -> Iterator[Pair]:
    data, conley = rows(100_000), {"type": "conley", "latitude": "lat", "longitude": "lon"}
    near, far = (analysis(data, TWO, conley | {"cutoff_km": km}) for km in (56, 112))
    yield "Conley, 100,000 points, 200 neighbours each", near, "robust", analysis(data, TWO)
    yield "Conley, 800 neighbours each", far, "200 neighbours", near
    for n in (500, 20_000):
        data = rows(n)
        one, many = (
            {"model": {"formula": f"f(y, {h}) ~ l(y, 1:4) + l(x, 1:4) | x ~ z0", "time": "t"}, "covariance": "hac"}
            for h in ("1", "0:19")
        )
        yield f"20 horizons, {n:,} periods", partial(weakiv.batch, many, data), "one", partial(weakiv.batch, one, data)


def main() -> None:
    print("| case | time | rise in memory | beside | its time | ratio |\n|---|---|---|---|---|---|")
    for name, call, other, plain in (pair for group in (designs, samples, judges, subvectors) for pair in group()):
        before = reset_peak()
        call()
        rise = megabytes("VmHWM") - before
        times = in_turn(call, plain)
        (ours, theirs), ratio = np.median(times, axis=0), np.median([a / b for a, b in times])
        print(f"| {name} | {duration(ours)} | {rise:,.0f} MB | {other} | {duration(theirs)} | {ratio:.3g} |")


if __name__ == "__main__":
    main()
