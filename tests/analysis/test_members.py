"""Several outcomes, horizons and groups from one request."""

import numpy as np
import polars as pl
import pytest

import weakiv
from tests.support.designs import study, take
from tests.support.results import analyze, assert_same_results
from tests.support.server import answer
from weakiv.analysis import batch
from weakiv.cache import Cache
from weakiv.model.lags import TimeOrder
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


def counted(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(arguments) or original(*arguments))
    return calls


@pytest.mark.parametrize("direct_levels", [0, 1000])
def test_absorbed_effects_are_set_up_once(monkeypatch, direct_levels):
    monkeypatch.setattr("weakiv.reduce.design.effects_hat.DIRECT_LEVELS", direct_levels)
    alone = analyze(DATA, "w2 ~ w1 | firm + year | x ~ z1")
    made = counted(monkeypatch, effects.Absorption, "__init__")
    results = weakiv.batch("c(y, weight, w2) ~ w1 | firm + year | x ~ z1", DATA).results
    assert len(made) == 1
    assert_same_results(results[2].result.model_dump(), alone)


def test_rows_are_put_in_time_once_and_each_lag_is_found_once(monkeypatch):
    ordered, found = (counted(monkeypatch, TimeOrder, name) for name in ("__init__", "rows_before"))
    formula = "f(y, {}) ~ l(y, 1:2) | x ~ z1"
    results = weakiv.batch({"model": PANEL | {"formula": formula.format("1:3")}, "covariance": "robust"}, DATA).results
    assert (len(ordered), sorted(lag for _, lag in found)) == (1, [-3, -2, -1, 1, 2])
    assert_same_results(results[2].result.model_dump(), analyze(DATA, PANEL | {"formula": formula.format(3)}))


def test_the_cache_knows_an_array_by_its_contents_and_forgets_what_is_not_used():
    calls, cache = [], Cache(span=1)

    def total(values):
        calls.append(values)
        return values.sum()

    assert [cache.call(total, np.array(each)) for each in ([1, 2], [1, 3], [1, 2])] == [3, 4, 3]
    assert len(calls) == 2
    cache.next_analysis()
    cache.next_analysis()
    cache.call(total, np.array([1, 2]))
    assert len(calls) == 3


def test_groups_are_those_that_the_filter_leaves():
    model = {"formula": "y ~ w1 | x ~ z1", "by": "firm", "filter": "firm < 3"}
    results = weakiv.batch({"model": model}, DATA).results
    assert [each.group for each in results] == ["0", "1", "2"]
    assert_same_results(results[2].result.model_dump(), analyze(take(DATA, DATA["firm"] == 2), model["formula"]))


def test_a_group_counts_its_own_rows_that_the_filter_leaves_out():
    model = {"formula": "y ~ w1 | x ~ z1", "filter": "year > 4"}
    member = weakiv.batch({"model": model | {"by": "g"}}, DATA).results[0].result
    assert member.notes == weakiv.analyze(take(DATA, DATA["g"] == 0), model).notes


@pytest.mark.parametrize("stage", ["analyze", "Family"])
def test_a_failure_that_nobody_foresaw_is_one_members_error_and_is_logged(stage, monkeypatch, caplog):
    original, turns = getattr(batch, stage), iter([False, True, False])

    def failing(*arguments):
        if next(turns):
            raise KeyError("private")
        return original(*arguments)

    monkeypatch.setattr(batch, stage, failing)
    first, second, third = weakiv.batch(["y ~ w1 | x ~ z1"] * 3, DATA).results
    assert first == third
    assert (second.error.status, second.error.code, "private" in second.error.detail) == (500, "internal_error", False)
    assert [record.exc_info[0] for record in caplog.records] == [KeyError]
