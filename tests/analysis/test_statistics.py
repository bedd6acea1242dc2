"""Statistics documents and printed numbers give what the data give."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.support.designs import COVARIANCES, model, study
from tests.support.results import TABLES, assert_close, assert_same_results, codes, ends, note, row, rows
from tests.support.server import answer, problem, request

OPTIONS = {
    "estimators": ["ols", "tsls", "liml", "gmmf", "fuller", "gmm2s", "cue", "unbiased"],
    "inference": ["ar", "k", "clr", "tf", "vtf"],
    "first_stage_sign": 1,
}


ADVICE = ("caution", "recommended", "valid", "target")
SINCE = ("graded", "conditional_score", "ar_small_sample")
"""The small-sample rows. An older or a partial document holds less of what they rest on, so they differ a little."""
IN_FORMAT_2 = ("wild_ar", "nagar_bias_small_sample", "endogeneity", "wu_hausman")


def document(api, data, roles, covariance="robust"):
    return answer(api.post("/v1/statistics", request(data, roles, covariance)))["statistics"]


@pytest.mark.parametrize("small_sample", [True, False])
@pytest.mark.parametrize(("k", "m"), [(1, 1), (3, 1), (4, 2)])
@pytest.mark.parametrize("kind", COVARIANCES)
def test_data_to_statistics_to_analysis_equals_data_to_analysis(api, kind, k, m, small_sample):
    data, roles = study(k=k, m=m), model(k, m, absorb=["year"], weights="weight")
    covariance, options = (
        COVARIANCES[kind] | {"small_sample": small_sample},
        OPTIONS | {"weight_matrix": np.eye(k) + 0.2, "influence": False},
    )
    direct = api.analyze(data, roles, covariance, options)
    stored = api.analyze(statistics=document(api, data, roles, covariance), options=options)
    for result in (stored, direct):  # a document holds no units' names, and the controls of 2SLS alone
        result["coefficients"] = [each for each in result["coefficients"] if each["estimator"] in (None, "tsls")]
    assert_close(stored, direct, 1e-9)


def test_a_document_holds_plain_sums(api):
    data = study()
    statistics = document(api, data, model() | {"controls": [], "intercept": False}, {"small_sample": False})
    z = np.column_stack([data[f"z{i}"] for i in (1, 2, 3)])
    scores = z * (data["x"] - z @ np.linalg.lstsq(z, data["x"])[0])[:, None]
    assert_close([statistics[name] for name in ("ztx", "ztz")], [(data["x"] @ z).tolist(), (z.T @ z).tolist()])
    assert_close(statistics["w"]["w2"], (scores.T @ scores / 900).tolist())


def test_the_least_statistics_give_what_they_determine(api):
    full, direct = document(api, study(), model()), api.analyze(study(), model())
    least = api.analyze(statistics={"n": full["n"], "ztx": full["ztx"], "w": {"w2": full["w"]["w2"]}})
    assert least["first_stage"][0]["f_robust"] == pytest.approx(direct["first_stage"][0]["f_robust"])
    assert (least["first_stage"][0]["f_effective"], least["estimates"], least["inference"]) == (None, [], [])
    expected = rows(direct["weak_instrument_tests"], estimator="gmmf", benchmark="simplified")
    assert_close(least["weak_instrument_tests"], expected, ignore=["recommended"])
    assert all(f"`{field}`" in note(least, "missing_statistics") for field in ("ztz", "zty", "w.w12", "sigma_v"))


@pytest.mark.parametrize("absent", ["zty", "ztz", "sigma_v", "w.w1", "w.w12"])
@pytest.mark.parametrize(("k", "m"), [(1, 1), (3, 1), (4, 2)])
def test_whatever_partial_statistics_give_is_right(api, absent, k, m):
    full = document(api, study(k=k, m=m), model(k, m))
    del full["w_structural"], full["ols"]
    complete = api.analyze(statistics=full, options=OPTIONS)
    del (full["w"] if absent.startswith("w.") else full)[absent.removeprefix("w.")]
    partial = api.analyze(statistics=full, options=OPTIONS)
    assert f"`{absent}`" in note(partial, "missing_statistics")
    keys = ("term", "estimator", "method", "benchmark", "tau", "name")
    for table in (
        "first_stage",
        "estimates",
        "weak_instrument_tests",
        "inference",
        "specification_tests",
        "instruments",
    ):
        for each in (each for each in partial[table] if each.get("method") not in SINCE):
            expected = row(complete[table], **{key: each[key] for key in keys if key in each})
            given = {name: value for name, value in each.items() if value is not None and name not in ADVICE}
            assert_close(given, {name: expected[name] for name in given}, 1e-6, path=table)


def test_single_numbers_serve_where_k_is_1(api):
    w = {"w1": 2, "w12": 0.5, "w2": 1}
    unboxed = api.analyze(statistics={"n": 100, "ztx": 40, "zty": 20, "ztz": 100, "w": w, "endogenous": "educ"})
    boxed = {
        "n": 100,
        "ztx": [40],
        "zty": [20],
        "orthonormal": True,
        "w": {name: [[value]] for name, value in w.items()},
    }
    assert unboxed == api.analyze(statistics=boxed | {"endogenous": ["educ"]})
    assert (unboxed["estimates"][0]["estimate"], unboxed["first_stage"][0]["f_effective"]) == (0.5, 16)


def test_methods_that_need_rows_say_so(api):
    result = api.analyze(
        statistics=document(api, study(), model()), options={"estimators": "ujive", "inference": "jackknife_ar"}
    )
    assert all(name in note(result, "needs_rows") for name in ("UJIVE", "jackknife AR"))


def test_a_document_of_format_1_opens_whole(api):
    """The file was written by the first release, from `study()`. It is never rewritten."""
    stored = json.loads((Path(__file__).parent / "statistics_format_1.json").read_text())
    result = answer(api.post("/v1/analyze", stored))
    direct = api.analyze(study(), model(absorb=["firm"]), COVARIANCES["cluster"])
    for table in TABLES:
        own, expected = (
            [row for row in each[table] if row.get("method") not in (*IN_FORMAT_2, *SINCE)] for each in (result, direct)
        )
        assert_close(own, expected, ignore=(*ADVICE, "std_error_heterogeneous"))
    assert (result["recommendation"]["verdict"], result["recommendation"]["inference"]) == (
        "strong",
        "conditional_score",
    )
    assert result["sample"]["degrees_of_freedom"] == 29
    assert "Reduce the data again" in note(result, "no_diagnosis")
    assert result["sample"]["absorbed"] == stored["statistics"]["absorbed"]
    assert "effect_nested" in codes(result)


def assert_the_same_but_for_the_small_sample_rows(result, direct, ignore=("std_error_heterogeneous",)):
    """Formats 2 and 3 have jackknife traces in place of CR2, so their set is only near that of the rows."""
    for table in TABLES:
        own, expected = ([row for row in each[table] if row.get("method") not in SINCE] for each in (result, direct))
        assert_close(own, expected, ignore=(*ADVICE, *ignore))
    assert_close(result["sample"], direct["sample"], ignore=("degrees_of_freedom", "tail_allowance"))
    own, expected = (ends(each["recommendation"]["estimates"][0]) for each in (result, direct))
    assert own == pytest.approx(expected, abs=0.15 * (expected[-1] - expected[0]))


def test_a_document_of_format_2_opens_whole(api):
    """The file was written from `study()` by the release that brought the format. It is never rewritten."""
    stored = json.loads((Path(__file__).parent / "statistics_format_2.json").read_text())
    result, direct = answer(api.post("/v1/analyze", stored)), api.analyze(study(), model(), COVARIANCES["two_way"])
    assert_the_same_but_for_the_small_sample_rows(result, direct)


def test_a_document_of_format_3_opens_whole(api):
    """The file was written from `study()` by the release that brought the format. It is never rewritten."""
    stored = json.loads((Path(__file__).parent / "statistics_format_3.json").read_text())
    data = study() | {"y": np.exp(study()["y"] / 2)}
    result, direct = answer(api.post("/v1/analyze", stored)), api.analyze(data, model(), COVARIANCES["cluster"])
    assert stored["statistics"]["units"]["pooled_traces"]
    assert_the_same_but_for_the_small_sample_rows(result, direct, ignore=())


def test_a_document_of_format_4_opens_whole(api):
    """The file was written from `study()` by the release that brought the format. It is never rewritten."""
    stored = json.loads((Path(__file__).parent / "statistics_format_4.json").read_text())
    result, direct = answer(api.post("/v1/analyze", stored)), api.analyze(study(), model(), COVARIANCES["cluster"])
    assert stored["statistics"]["units"]["adjusted"]["gmmf_dof"]
    assert_same_results(result, direct, 1e-7)
    assert result["sample"] == direct["sample"]


@pytest.mark.parametrize("strength", [0.02, 0.12, 1])
@pytest.mark.parametrize("small_sample", [False, True])
def test_reported_numbers_give_the_sets_of_the_data(api, small_sample, strength):
    options = {"inference": ["ar", "tf", "vtf", "conditional_wald"]}
    direct = api.analyze(study(k=1, strength=strength), model(1), {"small_sample": small_sample}, options)
    tsls = row(direct["estimates"], estimator="tsls")
    reported = {
        "estimate": tsls["estimate"],
        "std_error": tsls["std_error"],
        "first_stage_f": direct["first_stage"][0]["f_robust"],
        "reduced_form_t": -(row(direct["inference"], method="ar")["statistic"] ** 0.5),
        "dof": direct["sample"]["residual_dof"] if small_sample else None,
    }
    result = api.analyze(reported=reported)
    assert_close(result["inference"], direct["inference"][:4], 1e-7, ignore=ADVICE)
    assert_close(result["estimates"], [tsls], 1e-7, ignore=ADVICE)
    assert result["recommendation"]["verdict"] == direct["recommendation"]["published"]["verdict"]


def test_reported_numbers_without_the_reduced_form(api):
    result = api.analyze(reported={"estimate": 3, "std_error": 1, "first_stage_f": 10})
    assert row(result["inference"])["critical_value"] == pytest.approx(3.43, abs=0.005)
    assert (result["recommendation"]["verdict"], result["recommendation"]["inference"]) == ("weak", "tf")
    assert "`reduced_form_t`" in note(result, "missing_statistics")
    assert "rounded_inputs" in codes(result)


def test_reported_numbers_that_give_no_covariance_are_refused(api):
    reported = {"estimate": 1, "std_error": 0.1, "first_stage_f": 10, "reduced_form_t": 50}
    assert (
        "must lie between"
        in problem(api.post("/v1/analyze", {"reported": reported}), 422, "inconsistent_numbers")["detail"]
    )
