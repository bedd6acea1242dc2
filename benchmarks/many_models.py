"""What a batch saves when many models read one table. Run it with one BLAS thread.

Each batch takes turns with the same models in calls of their own.
"""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import weakiv
from benchmarks.measure import duration, in_turn

Request = dict[str, Any]
BRIEF = {"detail": "advice", "influence": False}
MODELS, WORKERS, YEARS = 10, 10_000, 10


def panel() -> pl.DataFrame:
    """Workers by years. They move among 2,000 firms, so the two effects must be solved for by iteration."""
    rng, n = np.random.default_rng(0), WORKERS * YEARS
    worker, year = np.divmod(np.arange(n), YEARS)
    z, w, u, v = rng.standard_normal((4, n))
    columns = {"worker": worker, "year": year, "firm": rng.integers(0, 2000, n), "z": z, "w": w, "x": z + u + v}
    columns["town"] = rng.integers(0, 500, n)
    return pl.DataFrame(columns | {f"y{i}": columns["x"] + u + rng.standard_normal(n) for i in range(MODELS)})


def requests(formula: str, **model: str) -> list[Request]:
    """With the model's number in place of each `{i}`."""
    return [{"model": {"formula": formula.format(i=i), **model}, "options": BRIEF} for i in range(MODELS)]


def studies(frame: pl.DataFrame, file: Path) -> Iterator[tuple[str, list[Request], Any]]:
    yield "ten outcomes, from a CSV file", requests("y{i} ~ w | x ~ z"), file
    yield "ten outcomes, with worker and town effects", requests("y{i} ~ w | worker + town | x ~ z"), frame
    yield "ten outcomes, with worker and firm effects", requests("y{i} ~ w | worker + firm | x ~ z"), frame
    lagged = requests("y{i} ~ l(w, 1:3) + l(x, 1:3) | x ~ z", time="year", panel="worker")
    yield "ten outcomes, with six lagged controls", lagged, frame
    yield (
        "ten samples, with worker and town effects",
        requests("ivreghdfe y0 w (x = z) if year != {i}, a(worker town)"),
        frame,
    )


def one_by_one(batch: list[Request], data: Any) -> None:
    for request in batch:
        weakiv.analyze(data, **request)


def main() -> None:
    print("| models | as a batch | one by one | ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        frame, file = panel(), Path(folder) / "panel.csv"
        frame.write_csv(file)
        for name, batch, data in studies(frame, file):
            times = in_turn(partial(weakiv.batch, batch, data), partial(one_by_one, batch, data))
            (together, apart), ratio = np.median(times, axis=0), np.median([a / b for a, b in times])
            print(f"| {name} | {duration(together)} | {duration(apart)} | {ratio:.2f} |", flush=True)


if __name__ == "__main__":
    main()
