"""Bad input gets a 422 that names the column or field."""

import numpy as np
import pytest

from tests.support.designs import model, study, take
from tests.support.server import problem, request

DATA = {name: values.tolist() for name, values in study(n=60, years=6).items()}
STATISTICS = {"n": 100, "ztx": [30, 20], "zty": [10, 5], "w": {"w1": np.eye(2), "w12": np.eye(2) / 2, "w2": np.eye(2)}}


def with_data(**columns):
    return request(DATA | columns, model())


def with_model(covariance=None, options=None, **roles):
    return request(DATA, model() | roles, covariance, options)


def with_w(**blocks):
    return {"statistics": STATISTICS | {"w": STATISTICS["w"] | blocks}}


CASES = [
    (with_model(outcome="yy"), "unknown_column", "/model/outcome", "Did you mean 'y'"),
    (with_model(instruments=["z1", "z1"]), "repeated_column", "/model/instruments/1", "'z1'"),
    (with_model(instruments=["z1", "w1"]), "repeated_column", "/model/controls", "'w1'"),
    (with_model(instruments=[]), "missing_field", "/model/instruments", "`instruments`"),
    (with_model(formula="y ~ 1 | x ~ z1"), "conflicting_fields", "/model/outcome", "`formula`"),
    (with_model(instrument=["z1"]), "unknown_field", "/model/instrument", "Did you mean 'instruments'"),
    (
        with_model(endogenous=["x", "z2"], instruments=["z1"]),
        "underidentified",
        "/model/instruments",
        "fewer instruments (1)",
    ),
    (with_model(weights="w1"), "negative_weight", "/data/w1/1", "'w1', row 2"),
    (with_model(weights="weight", weight_type="frequency"), "fractional_weight", "/data/weight/0", "analytic"),
    (with_model({"type": "cluster"}), "missing_field", "/covariance/by", "`by`"),
    (with_model({"by": "firm"}), "conflicting_fields", "/covariance/by", "set `type` to cluster"),
    (with_model({"type": "hac", "lags": 1, "time": "year"}), "repeated_period", "/covariance/time", "`panel`"),
    (with_model(options={"alpha": 2}), "invalid_request", "/options/alpha", "0.5"),
    (with_model(options={"estimators": ["2sls"]}), "invalid_request", "/options/estimators/0", "'tsls'"),
    (with_model(options={"estimators": ["unbiased"]}), "missing_field", "/options/first_stage_sign", "1 or -1"),
    (with_model(options={"beta0": [1, 2]}), "wrong_shape", "/options/beta0", "one value for each"),
    (
        with_model(options={"weight_matrix": np.ones((3, 3))}),
        "not_positive_definite",
        "/options/weight_matrix",
        "singular",
    ),
    (with_data(z2=DATA["z2"][:-1]), "ragged_columns", "/data/z2", "59 values"),
    (with_data(x=[*DATA["x"][:-1], "twelve"]), "non_numeric_column", "/data/x/59", "'x', row 60: 'twelve'"),
    (with_data(x=[1e300, *DATA["x"][1:]]), "value_out_of_range", "/data/x/0", "Rescale"),
    (with_data(y=[0.1] * 60), "constant_outcome", "/model/outcome", "'y'"),
    (with_data(y=[None] * 60), "too_few_rows", "/data", "60 in 'y'"),
    (with_data(y=2 * np.array(DATA["x"])), "perfect_fit", "/model/outcome", "'y'"),
    (
        request(DATA | {"x2": np.add(DATA["z1"], DATA["w2"])}, model(endogenous=["x", "x2"])),
        "perfect_first_stage",
        "/model/instruments",
        "Make it a control",
    ),
    (with_data(z1=[1] * 60, z2=DATA["w1"], z3=[0] * 60), "no_instruments", "/model/instruments", "'z1', 'z2', 'z3'"),
    (
        request(DATA | {"firm": [1] * 60}, model(), {"type": "cluster", "by": "firm"}),
        "too_few_clusters",
        "/covariance",
        "one cluster",
    ),
    (request(take(DATA, slice(7)), model()), "too_few_rows", "/data", "7 usable"),
    (request(DATA), "missing_field", "/model", "`model`"),
    ({}, "missing_field", "/data", "exactly one"),
    (with_data() | {"statistics": STATISTICS}, "conflicting_fields", "/statistics", "exactly one"),
    ({"statistics": STATISTICS | {"zty": [1, 2, 3]}}, "wrong_shape", "/statistics/zty", "3 x 1"),
    (
        {"statistics": STATISTICS | {"ztx": [[1, 2, 3], [4, 5, 6]]}},
        "underidentified",
        "/statistics/ztx",
        "fewer instruments",
    ),
    ({"statistics": STATISTICS | {"format_version": 5}}, "invalid_request", "/statistics/format_version", "1"),
    (with_w(w2=[[1, 0], [0]]), "wrong_shape", "/statistics/w/w2", "differ in length"),
    (with_w(w2=[[1, 0.3], [0.2, 1]]), "not_symmetric", "/statistics/w/w2", "`w.w2`"),
    (with_w(w1=[[1, 2], [2, 1]]), "not_positive_semidefinite", "/statistics/w/w1", "`w.w1`"),
    (with_w(w12=2 * np.eye(2)), "not_positive_semidefinite", "/statistics/w", "`w`"),
]


@pytest.mark.parametrize(("body", "code", "pointer", "words"), CASES, ids=[f"{case[1]}{case[2]}" for case in CASES])
def test_refusal(api, body, code, pointer, words):
    refusal = problem(api.post("/v1/analyze", body), 422, code)
    assert refusal["errors"][0]["pointer"] == pointer
    assert words in refusal["detail"]
    assert len(refusal["detail"]) < 500


def test_asymmetry_from_rounding_is_accepted(api):
    assert api.post("/v1/analyze", with_w(w2=[[1, 0.1000001], [0.1, 1]])).status_code == 200


def test_a_column_sent_twice_is_refused(api):
    body = b'{"data": {"y": [1], "x": [2], "y": [3]}, "model": {"formula": "y ~ 1 | x ~ z"}}'
    assert "'y'" in problem(api.http.post("/v1/analyze", content=body), 422, "repeated_column")["detail"]


def test_18000_levels_as_controls_are_refused_with_a_pointer_to_absorb(api):
    data = study(n=36_000, k=1, years=2)
    assert (
        "`absorb`"
        in problem(api.post("/v1/analyze", request(data, "y ~ C(firm) | x ~ z1")), 422, "too_many_levels")["detail"]
    )
    assert api.analyze(data, "y ~ 1 | firm | x ~ z1")["sample"]["absorbed"][0]["levels"] == 18_000
