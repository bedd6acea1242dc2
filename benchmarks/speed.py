"""Time and memory in process, beside the peers and a numpy floor."""

from functools import cache
from importlib.util import find_spec

from benchmarks.contenders import CASES
from benchmarks.measure import Measurement, duration, in_child

# A title, our case and contender, and those to compare with.
ROWS = [
    (
        "3,000 rows, 2 instruments, 14 controls",
        ("small", "ours"),
        [("small", p) for p in ("pyfixest", "linearmodels", "ivmodels", "statspai") if find_spec(p)],
    ),
    (
        "1M rows, 5 instruments, 10 controls",
        ("large", "ours"),
        [("large", peer) for peer in ("floor", "ivmodels", "pyfixest")],
    ),
    ("the same, 1,000 clusters, two effects", ("effects", "ours"), [("effects", "pyfixest")]),
]


@cache
def measured(case: str, contender: str) -> Measurement:
    """Short calls suffer most from a busy spell on the machine, so they get three processes."""
    runs = (in_child("benchmarks.contenders", case, contender) for _ in range(3 if CASES[case].rows < 10_000 else 1))
    return min(runs, key=lambda run: run.seconds)


def describe(result: Measurement) -> str:
    return f"{duration(result.seconds)}, {result.peak_mb:,.0f} (+{result.extra_mb:,.0f}) MB"


def main() -> None:
    print("| case | weakiv | beside | its figures | time | peak memory |\n|---|---|---|---|---|---|")
    for title, key, others in ROWS:
        ours = measured(*key)
        for i, other in enumerate(others):
            theirs = measured(*other)
            ratio = theirs.seconds / ours.seconds
            speed = f"{ratio:.3g}x faster" if ratio > 1 else f"{1 / ratio:.3g}x as long"
            first = f"{title} | {describe(ours)}" if i == 0 else " | "
            name = other[1]
            print(
                f"| {first} | {name} | {describe(theirs)} | {speed} | {ours.peak_mb / theirs.peak_mb:.2f}x |",
                flush=True,
            )
    large = CASES["large"]
    print(f"\nThe 1M rows themselves take {8 * large.rows * (large.k + large.p + 2) / 1e6:.0f} MB.")


if __name__ == "__main__":
    main()
