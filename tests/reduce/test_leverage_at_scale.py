"""Leverage where its plain computation would overflow the memory, or divide zero by zero."""

import tracemalloc

import numpy as np
import polars as pl
import pytest

import weakiv
from tests.support.results import analyze, assert_same_results, ends
from weakiv.client import local
from weakiv.limits import Budget, Limits
from weakiv.reduce.units import diagnosis

FORMULA, CLUSTER = "y ~ 1 | f + t | x ~ z", {"type": "cluster", "by": "g"}


def crossed(levels, n=30_000, clusters=60):
    """Clusters that cross two absorbed effects, the smaller with this many levels."""
    rng = np.random.default_rng(0)
    z, u, rest = rng.normal(size=(3, n))
    groups = {name: rng.integers(0, size, n) for name, size in (("g", clusters), ("f", 2000), ("t", levels))}
    return {"z": z, "x": z + u + rest, "y": z + 2 * u + rest, **groups}


@pytest.mark.parametrize("levels", [100, 300, 800, 1100])
def test_memory_stays_small_at_any_number_of_levels(levels):
    data = crossed(levels)
    tracemalloc.start()
    try:
        weakiv.analyze(data, FORMULA, CLUSTER, {"influence": False})
        assert tracemalloc.get_traced_memory()[1] < 120e6
    finally:
        tracemalloc.stop()


def test_leaving_the_smaller_effect_out_moves_the_set_by_its_share_of_the_rows(monkeypatch, tmp_path):
    data = crossed(200)
    found = analyze(data, FORMULA, CLUSTER)
    pl.DataFrame(data).write_parquet(path := tmp_path / "data")
    monkeypatch.setattr(local, "_LARGE_FILE", 0)
    assert_same_results(analyze(path, FORMULA, CLUSTER), found, rel=1e-7)
    monkeypatch.setattr(diagnosis, "_MINOR_CELLS", np.inf)
    exact = analyze(data, FORMULA, CLUSTER)
    width, exact_width = (np.ptp(ends(each["recommendation"]["estimates"][0])) for each in (found, exact))
    assert 1 < exact_width / width < 1 + 200 / 30_000


def test_where_it_cannot_be_left_out_its_memory_is_charged(monkeypatch):
    monkeypatch.setattr(local, "Budget", lambda: Budget(Limits(max_memory_bytes=3e8)))
    with pytest.raises(weakiv.LimitExceeded, match="the leverage of each unit"):
        analyze(crossed(950), FORMULA, CLUSTER)


@pytest.mark.parametrize("seed", range(100, 106))
def test_a_balanced_event_study_has_the_degrees_of_freedom_of_its_dummies(seed):
    """Each period's instrument is exactly zero in the rows of the other periods."""
    rng, (unit, t) = np.random.default_rng(seed), np.divmod(np.arange(600), 6)
    x = (z := rng.normal(size=100)) + rng.normal(size=100)
    data = {"id": unit, "t": t, "z": z[unit], "x": x[unit], "y": x[unit] * (t > 2) + rng.normal(size=600)}
    absorbed, dummies = (
        analyze(data, f"y ~ {controls} | i(t, x, ref = 2) ~ i(t, z, ref = 2)", options={"detail": "advice"})["sample"]
        for controls in ("1 | id + t", "C(id) + C(t)")
    )
    assert absorbed["degrees_of_freedom"] == pytest.approx(dummies["degrees_of_freedom"])
