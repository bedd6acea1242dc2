"""Time and peak memory of one call, in a fresh process with one thread. Memory is read from Linux's /proc."""

import json
import os
import re
import subprocess
import sys
import time
import timeit
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

_THREADS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")
ONE_THREAD = {**os.environ, **{f"{name}_NUM_THREADS": "1" for name in _THREADS}, "POLARS_MAX_THREADS": "1"}


@dataclass(frozen=True)
class Measurement:
    seconds: float
    peak_mb: float
    """Of the whole process, with its libraries and the data."""
    extra_mb: float
    """The peak, less what the process held before the call."""


def megabytes(field: str, pid: int | str = "self") -> float:
    found = re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    assert found is not None
    return int(found[1]) * 1024 / 1e6


def least_seconds(call: Callable[[], object], budget: float = 5.0) -> float:
    """The quickest of as many runs as fit the budget: whatever else the machine does can only add time."""
    times: list[float] = []
    while sum(times) < budget:
        started = time.perf_counter()
        call()
        times.append(time.perf_counter() - started)
    return min(times)


def in_turn(first: Callable[[], object], second: Callable[[], object], budget: float = 5.0) -> list[list[float]]:
    """Pairs of times, so that a busy spell on the machine slows both."""
    pairs: list[list[float]] = []
    while len(pairs) < 3 or sum(map(sum, pairs)) < budget:
        pairs.append([timeit.timeit(call, "import gc; gc.enable()", number=1) for call in (first, second)])
    return pairs


def reset_peak() -> float:
    Path("/proc/self/clear_refs").write_text("5")
    return megabytes("VmRSS")


def report(call: Callable[[], object]) -> None:
    """In the child, after the libraries are warm."""
    before, started = reset_peak(), time.perf_counter()
    call()
    first, peak = time.perf_counter() - started, megabytes("VmHWM")
    print(json.dumps(asdict(Measurement(first if first > 10 else least_seconds(call), peak, peak - before))))


def in_child(module: str, *arguments: str) -> Measurement:
    output = subprocess.check_output([sys.executable, "-W", "ignore", "-m", module, *arguments], env=ONE_THREAD)
    return Measurement(**json.loads(output.splitlines()[-1]))


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"
