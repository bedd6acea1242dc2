"""The verdict, its words, its notes and the defaults."""

import json
import re

import numpy as np
import pytest

from examples import make_grouped
from tests.support import ROOT
from tests.support.designs import model, statistics, study
from tests.support.results import analyze, codes, note, row, rows
from tests.support.server import answer


def verdict(result):
    return tuple(result["recommendation"][name] for name in ("verdict", "estimator", "inference"))


def test_the_examples_are_current():
    assert all(path.read_text() == text for path, text in make_grouped.files().items())


def test_gmmf_rescues_2sls_in_the_example_as_the_readme_says(api):
    result = answer(api.post("/v1/analyze", json.loads((ROOT / "examples/grouped.json").read_text())))
    assert verdict(result) == ("strong", "gmmf", "conditional_score")
    assert codes(result) == {"rule_of_thumb", "robust_f_not_for_tsls"}
    assert result["recommendation"]["summary"] in " ".join(
        (ROOT / "README.md").read_text().replace("\n> ", " ").split()
    )


@pytest.mark.parametrize(
    ("k", "strength", "expected"),
    [
        (1, 1, ("strong", "tsls", "ar_small_sample")),
        (3, 1, ("strong", "tsls", "conditional_score")),
        (1, 0, ("weak", None, "ar_small_sample")),
        (3, 0, ("weak", None, "conditional_score")),
    ],
)
def test_verdicts(k, strength, expected):
    result = analyze(study(k=k, strength=strength), model(k))
    assert verdict(result) == expected
    assert result["recommendation"]["summary"].startswith(result["recommendation"]["headline"])
    assert len(re.findall(r"\.(?: |$)", result["recommendation"]["summary"])) in (2, 3)
    assert [each["method"] for each in result["inference"]] == (
        ["ar", "ar_small_sample", "tf", "vtf", "wild_ar"] if k == 1 else ["ar", "clr", "conditional_score"]
    )
    assert [each["estimator"] for each in result["estimates"]] == ["ols", "tsls", "liml", "gmmf"]


def test_liml_is_never_recommended_and_under_iid_gmmf_is_2sls():
    result = analyze(study(k=10, strength=0.12), model(10), "iid")
    assert row(result["weak_instrument_tests"], estimator="liml", benchmark="mop", tau=0.1)["reject_weak"]
    assert verdict(result) == ("weak", None, "conditional_score")
    for tsls, gmmf in zip(
        *(rows(result["weak_instrument_tests"], method="nagar_bias", estimator=e) for e in ("tsls", "gmmf")),
        strict=True,
    ):
        assert tsls["critical_value"] == pytest.approx(gmmf["critical_value"])


def test_no_test_means_undetermined():
    least = {"n": 100, "ztx": [30, 20], "w": {"w2": [[1, 0], [0, 1]]}}
    assert verdict(analyze(statistics=least, options={"benchmark": "ols"})) == ("undetermined", None, None)


def test_an_unbounded_set_is_quoted_in_words():
    result = analyze(statistics=statistics(np.array([[3.0], [1.0]]), np.eye(2)))
    lower, upper = sorted(np.roots([1 - 3.841459, -6, 9 - 3.841459]))
    assert f"anything below {lower:.2f} or above {upper:.3f}" in result["recommendation"]["summary"]
    assert "unbounded_set" in codes(result)


def test_instruments_that_disagree():
    result = analyze(statistics=statistics(np.array([[10.0, -10, 0], [10, 10, 10]]), np.eye(6)))
    assert {"empty_set", "overidentification_rejected"} <= codes(result)


def test_benchmarks_that_disagree():
    w = np.diag([9.0, 9, 9, 1, 1, 1])
    w[0, 3] = w[3, 0] = 2.5
    document = statistics(np.array([[0.0, 0, 0], [5, 5, 5]]), w) | {"sigma_v": [[0.2, 0], [0, 1]]}
    assert "benchmarks_disagree" in codes(analyze(statistics=document))
    assert (
        verdict(analyze(statistics=document))[0]
        != verdict(analyze(statistics=document, options={"benchmark": "ols"}))[0]
    )


def test_few_clusters_and_many_instruments():
    assert "few_clusters" in codes(analyze(study(), model(), {"type": "cluster", "by": "firm"}))
    assert "`jackknife_ar`" in note(analyze(study(k=40), model(40), {"type": "hac", "lags": 2}), "many_instruments")
    assert "independent rows" in note(
        analyze(study(), model(), {"type": "hac", "lags": 2}, {"inference": "jackknife_ar"}),
        "needs_independent_rows",
    )


@pytest.mark.parametrize(("k", "alpha", "code"), [(1, 0.1, "level_not_served"), (3, 0.05, "one_instrument_only")])
def test_tf_is_left_out_where_it_does_not_apply_and_explained_if_asked_for(k, alpha, code):
    default = analyze(study(k=k), model(k), options={"alpha": alpha})
    assert not rows(default["inference"], method="tf")
    assert code not in codes(default)
    assert "tF" in note(analyze(study(k=k), model(k), options={"alpha": alpha, "inference": "tf"}), code)


def test_conditional_wald_serves_each_estimator_named():
    options = {
        "inference": "conditional_wald",
        "estimators": ["ols", "tsls", "liml", "gmm2s", "cue"],
        "draws": 256,
        "beta0": 0.4,
    }
    result = analyze(study(), model(), options=options)
    assert [each["estimator"] for each in result["inference"][:4]] == ["tsls", "liml", "gmm2s", "cue"]
    assert all(0 < each["simulation_error"] < 0.05 for each in result["inference"][:4])
    assert result == analyze(study(), model(), options=options)


def test_collinear_columns_are_dropped_and_k_falls(api):
    data = study()
    data |= {"z4": data["z1"] - 2 * data["w1"], "w3": data["w1"] + data["w2"], "one": np.ones(900)}
    result = api.analyze(data, model(4) | {"controls": ["w1", "w2", "w3", "one"]})
    assert result["sample"]["n_instruments"] == 3
    assert ("'z4'" in note(result, "collinear_instruments"), "'w3', 'one'" in note(result, "collinear_controls")) == (
        True,
        True,
    )
    assert row(result["first_stage"]) == pytest.approx(row(analyze(data, model())["first_stage"]))
