"""What must not change the answer, over HTTP."""

import numpy as np
import pytest

from tests.support.designs import COVARIANCES, model, study, take
from tests.support.results import assert_close, assert_same_results, ends

OPTIONS = {
    "inference": ["ar", "k", "clr"],
    "estimators": ["ols", "tsls", "liml", "gmmf", "fuller", "gmm2s", "cue", "jive"],
}
KINDS = ["iid", "robust", "cluster", "hac"]
WITHOUT_INSTRUMENTS = ("first_stage", "estimates", "weak_instrument_tests", "inference", "specification_tests")


def run(api, data, kind, **roles):
    return api.analyze(data, model() | roles, COVARIANCES[kind], OPTIONS)


@pytest.mark.parametrize("kind", KINDS)
def test_rotated_instruments(api, kind):
    data = study()
    rotated = np.random.default_rng(0).normal(size=(3, 3)) @ [data["z1"], data["z2"], data["z3"]]
    turned = data | dict(zip(("z1", "z2", "z3"), rotated, strict=True))
    assert_same_results(run(api, turned, kind), run(api, data, kind), 1e-6, tables=WITHOUT_INSTRUMENTS)


@pytest.mark.parametrize("factor", [1e9, 1e-9])
@pytest.mark.parametrize("column", ["y", "x", "z2", "w1"])
@pytest.mark.parametrize("kind", ["robust", "cluster"])
def test_units(api, kind, column, factor):
    data = study()
    scaled, plain = run(api, data | {column: data[column] * factor}, kind), run(api, data, kind)
    in_units = ["estimate", "std_error", "std_error_heterogeneous", "conf_low", "conf_high", "intervals"]
    assert_same_results(scaled, plain, 1e-6, ignore=in_units)
    unit = {"y": factor, "x": 1 / factor}.get(column, 1)
    assert_close(
        [each["estimate"] / unit for each in scaled["estimates"]],
        [each["estimate"] for each in plain["estimates"]],
        1e-6,
    )
    for ours, expected in zip(scaled["inference"], plain["inference"], strict=True):
        assert_close([end and end / unit for end in ends(ours)], ends(expected), 1e-6)


@pytest.mark.parametrize("column", ["y", "x", "z2", "w1"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_shift_by_a_million(api, kind, column):
    data = study()
    assert_same_results(run(api, data | {column: data[column] + 1e6}, kind), run(api, data, kind), 1e-6)


@pytest.mark.parametrize("controls", [["t", "t^2"], ["t", "t2"], ["t", "t^2", "t^3"]])
def test_year_and_its_powers_as_controls(api, controls):
    data = study()
    raw, centred = (data | {"t": t, "t2": t**2} for t in (data["year"] + 1990, data["year"] - 15))
    assert_same_results(
        run(api, raw, "robust", controls=controls), run(api, centred, "robust", controls=controls), 1e-6
    )


@pytest.mark.parametrize("kind", ["robust", "two_way", "panel_hac", "driscoll_kraay"])
def test_row_order(api, kind):
    data = study()
    assert_same_results(
        run(api, take(data, np.random.default_rng(0).permutation(900)), kind), run(api, data, kind), 1e-8
    )


def test_adding_the_regressor_to_the_outcome_shifts_every_set(api):
    data, options = study(k=1), {"inference": ["ar", "tf", "vtf", "conditional_wald"]}
    plain = api.analyze(data, model(1), options=options)
    moved = api.analyze(data | {"y": data["y"] + 1000 * data["x"]}, model(1), options=options | {"beta0": 1000})
    assert_same_results(moved, plain, 1e-6, ignore=["estimate", "conf_low", "conf_high", "intervals", "beta0"])
    for ours, expected in zip(moved["inference"], plain["inference"], strict=True):
        assert_close([end - 1000 for end in ends(ours)], ends(expected), 1e-6)


def test_records_booleans_and_unboxed_lists_are_the_same_request(api):
    data = study(n=200, k=1)
    columns = {"y": data["y"].tolist(), "x": data["x"].tolist(), "z": (data["z1"] > 0).astype(int).tolist()}
    records = [{"y": y, "x": x, "z": bool(z)} for y, x, z in zip(*columns.values(), strict=True)]
    unboxed = api.analyze(records, {"outcome": "y", "endogenous": "x", "instruments": "z"}, options={"inference": "ar"})
    assert unboxed == api.analyze(columns, "y ~ 1 | x ~ z", options={"inference": ["ar"], "beta0": [0]})
