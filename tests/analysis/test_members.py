"""Several outcomes, horizons and groups from one request."""

import numpy as np
import polars as pl
import pytest

import weakiv
from tests.support.designs import study, take
from tests.support.results import analyze, assert_same_results
from tests.support.server import answer
from weakiv.model.columns import Columns
from weakiv.reduce.design import effects

DATA = study(k=2) | {"g": np.where(np.arange(900) < 898, np.arange(900) // 450, 7)}
PANEL = {"time": "year", "panel": "firm"}


def test_outcomes_by_group_and_one_failure(api):
    request = {"id": "a", "model": {"formula": "c(y, log(weight)) ~ w1 | x ~ z1", "by": "g"}}
    results = answer(api.post("/v1/batch", {"data": DATA, "requests": [request]}))["results"]
    labels = [(each["id"], each["outcome"], each["horizon"], each["group"]) for each in results]
    assert labels == [("a", y, None, g) for y in ("y", "log(weight)") for g in "017"]
    assert [each["error"]["code"] for each in results[2::3]] == ["too_few_rows"] * 2
    assert_same_results(results[4]["result"], analyze(take(DATA, DATA["g"] == 1), "log(weight) ~ w1 | x ~ z1"))


@pytest.mark.parametrize("formula", ["f(y, 0:2) ~ w1 | x ~ z1", "ivreg2 F(0/2).y w1 (x = z1), small"])
def test_horizons(formula):
    covariance = {"type": "cluster", "by": "firm"}
    results = weakiv.batch({"model": {"formula": formula, **PANEL}, "covariance": covariance}, DATA).results
    assert [(each.outcome, each.horizon) for each in results] == [("y", 0), ("y", 1), ("y", 2)]
    ahead = DATA | {"y": np.where(DATA["year"] < 28, np.roll(DATA["y"], -2), np.nan)}
    assert_same_results(results[2].result.model_dump(), analyze(ahead, "y ~ w1 | x ~ z1", covariance))


def test_one_upload_and_every_way_to_call(api, tmp_path):
    pl.DataFrame(DATA).write_parquet(file := tmp_path / "data")
    formula = "c(y, w2) ~ w1 | firm | x ~ z1"
    expected = weakiv.batch(formula, DATA)
    assert answer(api.upload(file, "/v1/batch/file", formula=formula)) == expected.model_dump()
    with weakiv.Client(api.url) as client:
        assert client.batch(formula, file) == client.batch(formula, DATA) == weakiv.batch(formula, file) == expected


@pytest.mark.parametrize("direct_levels", [0, 1000])
def test_absorbed_effects_are_set_up_once(monkeypatch, direct_levels):
    monkeypatch.setattr(effects, "DIRECT_LEVELS", direct_levels)
    alone, made, original = analyze(DATA, "w2 ~ w1 | firm + year | x ~ z1"), [], effects.Absorption
    monkeypatch.setattr(effects, "Absorption", lambda *arguments: made.append(1) or original(*arguments))
    results = weakiv.batch("c(y, weight, w2) ~ w1 | firm + year | x ~ z1", DATA).results
    assert len(made) == 1
    assert_same_results(results[2].result.model_dump(), alone)


def test_lagged_controls_are_built_once(monkeypatch):
    model, built, original = {"time": "year", "panel": "firm"}, [], Columns.numbers
    monkeypatch.setattr(Columns, "numbers", lambda self, each: built.append(each.written()) or original(self, each))
    formula = "f(y, {}) ~ l(y, 1:2) | x ~ z1"
    results = weakiv.batch({"model": model | {"formula": formula.format("1:3")}, "covariance": "robust"}, DATA).results
    assert len(built) == len(set(built)) == 5
    assert_same_results(results[2].result.model_dump(), analyze(DATA, model | {"formula": formula.format(3)}))
