"""The cores and memory that this process may use, which in a container can be far less than the host has."""

import math
import os
from contextlib import suppress
from pathlib import Path

CGROUP = Path("/sys/fs/cgroup")


def _numbers(*names: str) -> list[int]:
    """Empty where the files are absent or set no limit, which they write as `max` or -1."""
    with suppress(OSError, ValueError):
        found = [int(word) for name in names for word in (CGROUP / name).read_text().split()]
        return found if min(found) > 0 else []
    return []


def available_cpus() -> int:
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    older = (_numbers(f"{each}/cpu.cfs_quota_us", f"{each}/cpu.cfs_period_us") for each in ("cpu", "cpu,cpuacct"))
    quotas = (math.ceil(each[0] / each[1]) for each in (_numbers("cpu.max"), *older) if len(each) == 2)
    return min((cpus, *quotas))


def available_memory() -> int:
    return min((2**62, *_numbers("memory.max"), *_numbers("memory/memory.limit_in_bytes")))
