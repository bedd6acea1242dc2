"""Things that the manual and the notes say of any sample."""

import numpy as np
import pytest

import weakiv
from weakiv.labels import finite_ends


def recommended(result):
    return next(row for row in result.inference if row.recommended)


@pytest.mark.parametrize("instruments", ["z", "z + z2"])
def test_row_order_changes_no_set_of_a_rare_binary_instrument(instruments):
    rng = np.random.default_rng(0)
    (z, z2), v = rng.random((2, 900)) < 0.04, rng.normal(size=900)
    data, order = {"z": z, "z2": z2, "x": 1.5 * z + z2 + v, "y": v + rng.normal(size=900)}, rng.permutation(900)
    first, second = (
        recommended(weakiv.analyze(each, f"y ~ 1 | x ~ {instruments}"))
        for each in (data, {name: values[order] for name, values in data.items()})
    )
    assert (first.p_value, *finite_ends(first)) == pytest.approx((second.p_value, *finite_ends(second)))


def test_four_clusters_in_one_of_two_dimensions_leave_three_degrees_of_freedom():
    rng = np.random.default_rng(0)
    z, v = rng.normal(size=(2, 800))
    data = {
        "z": z,
        "x": z + v,
        "y": 5 * z + v + rng.normal(size=800),
        "a": np.arange(800) % 4,
        "b": np.arange(800) // 8,
    }
    result = weakiv.analyze(data, "y ~ 1 | x ~ z", {"type": "cluster", "by": ["a", "b"]})
    assert result.sample.degrees_of_freedom == pytest.approx(3, abs=0.05)
    assert next(row for row in result.inference if row.method == "wild_ar").p_value >= 0.125


@pytest.mark.parametrize(
    ("by", "own_noise", "is_warned"), [(["unit"], 0, True), (["unit", "year"], 0, False), (["unit"], 1, False)]
)
def test_a_common_series_times_exposure_calls_for_another_covariance(by, own_noise, is_warned):
    rng, (unit, year) = np.random.default_rng(0), np.divmod(np.arange(2000), 20)
    z, v = rng.random(100)[unit] * rng.normal(size=20)[year] + own_noise * rng.normal(size=2000), rng.normal(size=2000)
    data = {"z": z, "x": z + v, "y": v + rng.normal(size=2000), "unit": unit, "year": year}
    result = weakiv.analyze(data, "y ~ 1 | unit + year | x ~ z", {"type": "cluster", "by": by})
    assert any("driscoll_kraay" in note.message for note in result.notes) == is_warned
