"""The advice as a claim: quick versions of the studies in benchmarks/advice, and the wrong numbers that they found."""

import numpy as np
import pytest

import weakiv
from benchmarks.advice import judges, small_samples
from benchmarks.advice.random_designs import random_designs
from benchmarks.advice.scoring import STRONG, boundary
from benchmarks.advice.study import rates
from tests.support.designs import model, study
from tests.support.results import analyze, assert_same_but_for_ivreg2s_count, codes, note, row

QUICK = 160
# A true rate of 5% passes this in 1 run of 1,000. The large-sample advice is wrong 20 to 55% of the time here.
MOST_WRONG = 0.05 + 3.3 * np.sqrt(0.05 * 0.95 / QUICK)


@pytest.mark.parametrize(
    "name",
    ["6 clusters, k = 3", "50 unequal clusters, k = 3", "200 lognormal rows, k = 3", "local projection, k = 4"],
)
def test_small_samples_at_the_boundary(name):
    design, options = small_samples.DESIGNS[name], {"detail": "advice", "influence": False, "draws": 512}
    found = rates(design.analyses(boundary(design.unit_strength[1]), QUICK, **options))
    assert 1 - found["covers"] < MOST_WRONG
    assert found["strong"] < 0.08


def test_strong_instruments_in_20_clusters_are_called_strong_and_give_a_useful_set():
    found = rates(small_samples.DESIGNS["20 clusters, k = 1"].analyses(STRONG, 60))
    assert min(found["strong"], found["excludes_zero"], found["covers"]) > 0.8


@pytest.mark.parametrize("name", ["50 judges, clusters of 4", "50 judges, effects differ"])
def test_judge_designs(name):
    analyses = list(judges.DESIGNS[name].analyses(judges.STRONG, 30))
    found = rates(analyses)
    assert min(found["covers"], found["strong"], found["excludes_zero"]) > 0.8
    assert judges.relative_bias(analyses) < 0.2


def two_periods(seed, units=300):
    rng = np.random.default_rng(seed)
    unit, (*z, v, rest) = np.arange(2 * units) // 2, rng.normal(size=(7, 2 * units))
    x = sum(z) * 0.3 + v + rng.normal(size=units)[unit]
    return {"y": x + v + rest, "x": x, "unit": unit, **{f"z{i + 1}": each for i, each in enumerate(z)}}


PANEL = "x ~ z1 + z2 + z3 + z4 + z5"


@pytest.mark.parametrize("covariance", ["iid", {"small_sample": False}, {"type": "cluster", "by": "unit"}])
def test_j_has_its_mean_under_absorbed_effects(covariance):
    options = {"inference": [], "estimators": "tsls"}
    tests = [analyze(two_periods(seed), f"y ~ 1 | unit | {PANEL}", covariance, options) for seed in range(100)]
    for method in ("hansen_j", "cue_j"):
        mean = np.mean([row(each["specification_tests"], method=method)["statistic"] for each in tests])
        assert mean == pytest.approx(4, abs=3.3 * np.sqrt(8 / 100))


@pytest.mark.parametrize("small_sample", [True, False])
@pytest.mark.parametrize("covariance", [{"type": "iid"}, {}, {"type": "cluster", "by": "unit"}])
def test_absorbing_and_dummies_agree_in_a_two_period_panel(covariance, small_sample):
    data, covariance = two_periods(0, 100), covariance | {"small_sample": small_sample}
    absorbed = analyze(data, f"y ~ 1 | unit | {PANEL}", covariance)
    assert_same_but_for_ivreg2s_count(analyze(data, f"y ~ C(unit) | {PANEL}", covariance), absorbed, 1e-7)


def test_statistics_that_assume_iid_errors_ignore_the_clusters():
    data = two_periods(0) | {"t": np.arange(600) % 2}
    plain, clustered = (
        analyze(data, f"y ~ 1 | unit + t | {PANEL}", c) for c in ("iid", {"type": "cluster", "by": "unit"})
    )
    assert clustered["first_stage"][0]["f"] == pytest.approx(plain["first_stage"][0]["f"])
    assert row(clustered["specification_tests"], method="cragg_donald_f")["statistic"] == pytest.approx(
        plain["first_stage"][0]["f"]
    )


@pytest.mark.parametrize("seed", range(6))
def test_cue_j_is_the_least_ar_statistic(seed):
    result = analyze(data := study(seed, k=4, strength=0.03 * seed**2), model(4))
    statistics = weakiv.statistics(data, model(4)).statistics
    (y, x), (w1, w12, w2) = np.array((statistics.zty, statistics.ztx)), np.array([*statistics.w.model_dump().values()])
    b = np.tan(np.linspace(-np.pi / 2, np.pi / 2, 40_001))[:, None, None]
    g = y[:, None] - b * x[:, None]
    least = (g.mT @ np.linalg.solve(w1 - b * (w12 + w12.T) + b * b * w2, g)).min() / 900
    assert row(result["specification_tests"], method="cue_j")["statistic"] == pytest.approx(least, rel=1e-4)


def test_an_endogenous_regressor_inside_a_control_or_an_instrument():
    data = study()
    meant = "'y ~ w1 | x + x:w1 ~ z1 + z1:w1'"
    assert meant in note(analyze(data, "y ~ w1 + x:w1 | x ~ z1"), "endogenous_control")
    assert not codes(analyze(data, meant.strip("'"))) & {"endogenous_control", "endogenous_instrument"}
    assert "x + x^2 ~ z1 + z1^2" in note(analyze(data, "y ~ x^2 | x ~ z1"), "endogenous_control")
    assert "'y ~ 1 | x ~ z1'" in note(analyze(data, "y ~ 1 | x ~ z1 + x:z2"), "endogenous_instrument")


@pytest.mark.parametrize("formula", ["y ~ y:w1 | x ~ z1", "y ~ 1 | x ~ z1 + y^2"])
def test_the_outcome_inside_a_control_or_an_instrument(formula):
    with pytest.raises(weakiv.InvalidInput, match="built from the outcome"):
        weakiv.analyze(study(), formula)


def test_a_few_random_designs():
    found = [design.outcome(40) for design in random_designs(seed=1, count=5)]
    assert np.mean([each.covers for each in found]) > 0.92
    assert np.mean([each.false_strong for each in found]) < 0.08
