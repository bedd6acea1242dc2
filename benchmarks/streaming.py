"""The command line's time and peak memory on files of millions of rows, beside polars adding up each column."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.measure import ONE_THREAD, duration

FORMULA = "y ~ w | x ~ z1 + z2"
PANEL = "y ~ w | worker + firm + year | x ~ z1 + z2"
SCAN = "import sys, polars; getattr(polars, 'scan_' + sys.argv[2])(sys.argv[1]).sum().collect(engine='streaming')"


def write(folder: Path, millions: int) -> None:
    import numpy as np
    import polars as pl

    rng = np.random.default_rng(0)
    with (folder / "data.csv").open("wb") as file:
        for part in range(millions):
            z1, z2, w, v, rest = rng.normal(size=(5, 1_000_000))
            x = 0.01 * (z1 + z2) + v
            frame = pl.DataFrame(
                {"y": x + w + v + rest, "x": x, "w": w, "z1": z1, "z2": z2, "g": rng.integers(0, 1000, len(x))}
            )
            frame.write_csv(file, include_header=part == 0, float_precision=6)
    pl.scan_csv(folder / "data.csv").sink_parquet(folder / "data.parquet")


def write_panel(folder: Path, millions: int) -> None:
    """Ten years of workers, a year to a file. A tenth of them move each year, among a tenth as many firms."""
    import numpy as np
    import polars as pl

    rng, workers = np.random.default_rng(0), millions * 100_000
    firm, ability, premium = rng.integers(0, workers // 10, workers), rng.normal(size=workers), rng.normal(size=workers)
    (folder / "panel").mkdir()
    for year in range(10):
        firm = np.where(rng.random(workers) < 0.1, rng.integers(0, workers // 10, workers), firm)
        z1, z2, w, v, rest = rng.normal(size=(5, workers))
        x = 0.01 * (z1 + z2) + ability + v
        columns = {"y": x + w + ability + premium[firm] + v + rest, "x": x, "w": w, "z1": z1, "z2": z2}
        frame = pl.DataFrame(columns | {"worker": np.arange(workers), "firm": firm, "year": np.full(workers, year)})
        frame.write_parquet(folder / f"panel/{year}.parquet")


def run(*arguments: object) -> tuple[float, float]:
    """A child's peak starts from its parent's, so this process stays small and leaves even the writing to children."""
    started = time.perf_counter()
    with subprocess.Popen([sys.executable, *map(str, arguments)], env=ONE_THREAD, stdout=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    return time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e6


def line(name: str, path: Path, formula: str, cluster: str) -> str:
    seconds, peak = run("-m", "weakiv", "statistics", path, "--formula", formula, "--cluster", cluster)
    floor, _ = run("-c", SCAN, path, "csv" if path.suffix == ".csv" else "parquet")
    return f"| {name} | {duration(seconds)} | {peak:,.0f} MB | {duration(floor)} | {seconds / floor:.1f}x |"


def main() -> None:
    print("| file | time | peak memory | polars' scan | time against it |\n|---|---|---|---|---|")
    for millions in (20,):
        with tempfile.TemporaryDirectory() as folder:
            run("-m", "benchmarks.streaming", "write", folder, millions)
            for kind in ("csv", "parquet"):
                print(line(f"{kind}, {millions}M rows", Path(folder) / f"data.{kind}", FORMULA, "g"), flush=True)
    for millions in (3,):
        with tempfile.TemporaryDirectory() as folder:
            run("-m", "benchmarks.streaming", "write_panel", folder, millions)
            print(line(f"worker-firm panel, {millions}M rows", Path(folder) / "panel", PANEL, "firm"), flush=True)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        {"write": write, "write_panel": write_panel}[sys.argv[1]](Path(sys.argv[2]), int(sys.argv[3]))
    else:
        main()
