"""The covariance W against n x n kernel matrices, and what happens when it is singular."""

import numpy as np
import pytest

import weakiv
from tests.support import textbook
from tests.support.designs import model, study, take
from tests.support.results import analyze, assert_same_results, codes, note, row, rows


def w_of(data, covariance):
    w = weakiv.statistics(data, model(), covariance).statistics.w
    return np.block([[np.array(w.w1), np.array(w.w12)], [np.array(w.w12).T, np.array(w.w2)]])


@pytest.mark.parametrize("lags", [0, 3, 25])
@pytest.mark.parametrize("kernel", ["bartlett", "parzen", "quadratic_spectral"])
@pytest.mark.parametrize(
    "fields",
    [
        {"type": "hac", "time": "t"},
        {"type": "hac", "time": "year", "panel": "firm"},
        {"type": "driscoll_kraay", "time": "year"},
    ],
)
def test_kernels_on_shuffled_rows_with_gaps(fields, kernel, lags):
    data = study(n=600) | {"t": np.arange(600)}
    data = take(data, np.random.default_rng(0).permutation(np.flatnonzero(data["year"] % 7 != 3))[:400])
    covariance = fields | {"kernel": kernel, "lags": lags}
    assert w_of(data, covariance) == pytest.approx(textbook.Fit(data, model(), covariance).w, rel=1e-8, abs=1e-11)


def test_dates_are_ranked():
    data = study()
    dated = data | {"year": [f"{1990 + year // 12}m{1 + year % 12}" for year in data["year"]]}
    covariance = {"type": "driscoll_kraay", "time": "year", "lags": 2}
    assert_same_results(result := analyze(dated, model(), covariance), analyze(data, model(), covariance))
    assert "time_ranked" in codes(result)


def test_two_way_clusters_are_repaired_with_a_note_and_keep_their_f():
    covariance, repaired = {"type": "cluster", "by": ["firm", "year"]}, 0
    for seed in range(30):
        data = study(seed, n=96, k=2, years=8)
        result, fit = analyze(data, model(2), covariance), textbook.Fit(data, model(2), covariance)
        document = weakiv.statistics(data, model(2), covariance)
        assert_same_results(analyze(statistics=document), result, 1e-6)
        if np.linalg.eigvalsh(fit.w[2:, 2:])[0] > 0:
            assert result["first_stage"][0]["f_robust"] == pytest.approx(
                fit.r[1] @ np.linalg.solve(fit.w[2:, 2:], fit.r[1]) / 2
            )
        else:
            assert result["first_stage"][0]["f_robust"] is None
            assert "covariance_repaired" in codes(result)
        repaired += "covariance_repaired" in codes(result)
    assert 0 < repaired < 30


def test_8_clusters_with_9_instruments(api):
    result = api.analyze(study(n=240, k=9), model(9), {"type": "cluster", "by": ["firm"]})
    assert row(result["estimates"], estimator="tsls")["std_error"] > 0
    assert result["first_stage"][0]["f_effective"] > 0
    assert rows(result["weak_instrument_tests"], estimator="tsls")
    assert result["first_stage"][0]["f_robust"] is None
    assert [each["method"] for each in result["inference"]] == ["conditional_score", "wild_ar"]
    assert result["recommendation"]["inference"] == "conditional_score"
    assert not rows(result["estimates"] + result["weak_instrument_tests"], estimator="gmmf")
    assert all(
        words in note(result, "singular_covariance") for words in ("8 clusters", "robust F", "GMMf", "Anderson-Rubin")
    )


def test_three_way_clusters():
    data = study(k=1) | {"shop": np.random.default_rng(0).integers(0, 40, 900)}
    covariance = {"type": "cluster", "by": ["firm", "year", "shop"]}
    fit, result = textbook.Fit(data, model(1), covariance), analyze(data, model(1), covariance)
    assert row(result["estimates"], estimator="tsls")["std_error"] == pytest.approx(fit.instrumented(fit.z)[1][0])
