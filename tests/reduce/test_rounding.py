"""Columns that were stored in four bytes are collinear if they differ by no more than that rounding."""

import numpy as np
import polars as pl
import pyreadstat
import pytest

from tests.support.designs import study
from tests.support.results import analyze, assert_same_results, codes, note, row
from weakiv.client import local


def with_shares(concentration, n=300):
    shares = np.random.default_rng(3).dirichlet(concentration, n).astype(np.float32)
    return study(n=n, k=1, strength=1) | {f"s{j}": each for j, each in enumerate(shares.T)}


@pytest.mark.parametrize("effects", ["", "firm |"])
@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("concentration", [[20, 30, 20, 10], [3000, 3000, 2], [50] * 20])
def test_the_last_of_shares_that_sum_to_one_is_dropped(concentration, weights, effects):
    data, last = with_shares(concentration), len(concentration) - 1
    found, expected = (
        analyze(
            data, {"formula": f"y ~ {' + '.join(f's{j}' for j in range(count))} | {effects} x ~ z1", "weights": weights}
        )
        for count in (last + 1, last)
    )
    assert_same_results(found, expected, rel=1e-7)
    assert f"'s{last}'" in note(found, "collinear_controls")


def test_as_instruments_as_doubles_from_a_file_and_streamed(tmp_path, monkeypatch):
    frame = pl.DataFrame(with_shares([20, 30, 20, 10])).cast({pl.Float32: pl.Float64})
    pyreadstat.write_dta(frame, str(stata := tmp_path / "d.dta"))
    frame.write_parquet(parquet := tmp_path / "d.parquet")
    monkeypatch.setattr(local, "_LARGE_FILE", 0)
    expected = analyze(frame, "y ~ 1 | x ~ z1 + s0 + s1 + s2")
    for data in (frame, stata, parquet):
        assert_same_results(analyze(data, "y ~ 1 | x ~ z1 + s*"), expected, rel=1e-7)


def test_an_exposure_share_that_is_the_sum_of_two_others_is_dropped():
    data = with_shares([2] * 30)
    data["total"] = data["s0"] + data["s1"]
    found = analyze(data, "y ~ 1 | x ~ z1", {"type": "shift_share", "shares": ["s*", "total"]})
    assert "'total'" in note(found, "collinear_shares")


@pytest.mark.parametrize("term", ["{}", "I(100 * {})", "w1:{}", "d({})"])
@pytest.mark.parametrize("digits", [None, 7])
def test_shares_still_add_up_as_text_and_in_derived_columns(tmp_path, term, digits):
    pl.DataFrame(with_shares([20, 30, 20, 10])).write_csv(path := tmp_path / "d.csv", float_precision=digits)
    formulas = (f"y ~ w1 + {' + '.join(term.format(f's{j}') for j in range(count))} | x ~ z1" for count in (4, 3))
    found, expected = (analyze(path, {"formula": each, "time": "year", "panel": "firm"}) for each in formulas)
    assert_same_results(found, expected, rel=1e-7)


def test_a_four_byte_index_of_other_columns_is_dropped():
    data = study(n=300, k=1, strength=1)
    data |= {name: (50 + data[name]).astype(np.float32) for name in ("w1", "w2")}
    data["index"] = (0.3 * data["w1"].astype(float) + 7 * data["w2"].astype(float)).astype(np.float32)
    assert_same_results(analyze(data, "y ~ w1 + w2 + index | x ~ z1"), analyze(data, "y ~ w1 + w2 | x ~ z1"), rel=1e-7)


@pytest.mark.parametrize(("years", "is_dropped"), [(50, False), (7, True)])
def test_a_stored_cube_of_the_year_is_dropped_only_if_rounding_hides_it(years, is_dropped):
    data, t = study(n=300, k=1, strength=1), (1950.1 + np.linspace(0, years, 300)).astype(np.float32)
    data |= {f"t{power}": (t.astype(float) ** power).astype(np.float32) for power in (1, 2, 3)}
    assert (
        "centre its variable" in note(analyze(data, "y ~ t1 + t2 + t3 | x ~ z1"), "collinear_controls")
    ) == is_dropped


@pytest.mark.parametrize("step", [1, 0.25, 1 / 12])
def test_a_cubic_in_time_is_kept(step):
    """Its powers are computed from the stored values, so they hold no rounding of their own."""
    data = study(n=300, k=1, strength=1)
    data["t"] = (1990 + step * np.arange(300) % 30).astype(np.float32)
    data["centred"] = data["t"].astype(float) - 2000
    found, expected = (analyze(data, f"y ~ {t} + I({t}^2) + I({t}^3) | x ~ z1") for t in ("t", "centred"))
    assert "collinear_controls" not in codes(found)
    estimates = [row(each["estimates"], estimator="tsls")["estimate"] for each in (found, expected)]
    assert estimates[0] == pytest.approx(estimates[1], rel=1e-7)
