"""The tF tables of Lee, McCrary, Moreira and Porter (2022), and those of Stock and Yogo (2005)."""

import csv

import pytest

from tests.support.designs import model, study
from tests.support.results import analyze, row
from tests.support.server import answer
from weakiv.core.strength import stock_yogo
from weakiv.numerics.distributions import normal_quantile


def read(file):
    return list(csv.DictReader(file.read_text().splitlines()))


def test_tf_table_within_three_per_mille_above_f_7(api, reference):
    published = [each for each in read(reference / "tables/tf.csv") if float(each["F"]) > 7]
    requests = [
        {
            "reported": {"estimate": 1, "std_error": 1, "first_stage_f": float(each["F"])},
            "options": {"alpha": float(each["alpha"])},
        }
        for each in published
    ]
    results = answer(api.post("/v1/batch", {"requests": requests}))["results"]
    assert len(results) > 100
    for each, result in zip(published, results, strict=True):
        adjustment = row(result["result"]["inference"], method="tf")["critical_value"] / normal_quantile(
            float(each["alpha"])
        )
        assert adjustment == pytest.approx(float(each["se_adjustment"]), rel=0.003), each


def test_stock_yogo_tables(reference):
    checked = 0
    for each in read(reference / "tables/stock_yogo.csv"):
        estimator, criterion = each["criterion"].split("_", 1)
        m, k = int(each["n_endogenous"]), int(each["n_instruments"])
        if criterion != "max_bias" and (each["criterion"], m) != ("tsls_bias", 1):  # the latter is computed
            assert stock_yogo.tabulated(estimator, criterion, m, k)[float(each["threshold"])] == float(
                each["critical_value"]
            )
            checked += 1
    assert checked > 3000


def test_stock_yogo_bias_values_of_skeels_and_windmeijer():
    tests = analyze(study(k=10), model(k=10), "iid")["weak_instrument_tests"]
    bias = row(tests, method="stock_yogo", estimator="tsls", benchmark="bias", tau=0.1)
    assert bias["critical_value"] == pytest.approx(11.46, abs=0.005)
    assert row(tests, method="stock_yogo", estimator="tsls", benchmark="size", tau=0.1)["critical_value"] == 38.54
