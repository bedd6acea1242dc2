"""A verdict and a set for each coefficient."""

import numpy as np
import pytest

import weakiv
from benchmarks.advice import several_regressors
from benchmarks.advice.study import holds, recommended
from tests.support.designs import COVARIANCES, model, random_moments, study, take
from tests.support.forms import reduced_form
from tests.support.results import analyze, assert_close, codes, covers, ends, row, rows
from weakiv.analysis.inputs import documents
from weakiv.core.inference import flips, refined_projection, wild_ar
from weakiv.limits import Budget

# From gweakivtest in the R package hetiv, on `study(k, m)`: the statistic, and the critical values under `mop`, under
# `ols`, and under `ols` for each coefficient.
HETIV = [
    (1, 1, 0, [52.7693, 14.1947, 14.2475]),
    (1, 1, 38, [24.2776, 14.1947, 14.2273]),
    (2, 1, 0, [89.1479, 19.7695, 19.8677]),
    (2, 1, 38, [70.7600, 19.7077, 19.7808]),
    (2, 2, 0, [7.5243, 20.8926, 22.2304, 21.9923, 21.0640]),
    (2, 2, 38, [6.5142, 23.2296, 27.9846, 27.9033, 23.8953]),
    (5, 2, 0, [5.3728, 11.7712, 12.0151, 11.9475, 11.8472]),
    (5, 2, 38, [5.6788, 15.4281, 18.3146, 17.9300, 16.5403]),
]


@pytest.mark.parametrize(("k", "m", "lags", "expected"), HETIV)
def test_lewis_mertens_against_hetiv(k, m, lags, expected):
    covariance = {"type": "hac", "lags": lags} if lags else None
    document = weakiv.statistics(study(k=k, m=m), model(k, m), covariance)
    for given in ({"statistics": document}, {"data": study(k=k, m=m), "model": model(k, m), "covariance": covariance}):
        tests = analyze(**given, options={"lewis_mertens": True, "inference": []})["weak_instrument_tests"]
        tests = rows(tests, method="lewis_mertens", tau=0.1)
        found = [row(tests, benchmark="mop", term=None), *rows(tests, benchmark="ols")]
        assert [tests[0]["statistic"], *(each["critical_value"] for each in found)] == pytest.approx(expected, abs=2e-4)


def score_and_distance(r, w, b):
    """For the first coefficient, as Andrews (2018) writes them."""
    k, a = r.shape[1], np.append(1, -b)
    blocks = w.reshape(len(r), k, len(r), k)
    s, g = np.einsum("i,ikjl,j", a, blocks, a), a @ r
    d = (r[1:] - np.einsum("ikjl,j,l", blocks[1:], a, np.linalg.solve(s, g))).T
    h = np.linalg.pinv(d)[0]
    return (h @ g) ** 2 / (h @ s @ h), g @ np.linalg.solve(s, g)


@pytest.mark.parametrize(("seed", "k", "strength"), [(0, 2, 40), (1, 4, 3), (2, 4, 10), (3, 5, 300)])
def test_the_refined_projection_against_a_grid(seed, k, strength):
    r, w = random_moments(np.random.default_rng(seed), k, strength, 2)
    test, (score, distance) = (
        refined_projection.refined_projection(reduced_form(r, w), 0, 0.05),
        refined_projection._bounds(k, 0.05),
    )
    estimate = np.linalg.lstsq(r[1:].T, r[0])[0]
    others = estimate[1] + np.tan(np.linspace(-1.57, 1.57, 1500)) / np.sqrt(strength)
    found = test.confidence_set()
    for b in estimate[0] + np.array([-3, 1.5]) / np.sqrt(strength):
        grid = np.array([score_and_distance(r, w, np.array([b, other])) for other in others])
        least = np.maximum(grid[:, 0], grid[:, 1] * score / distance).min()
        assert test.at(b).statistic == pytest.approx(least, rel=0.02)
        assert (b in found) == (least < score)
    first, rest = np.random.default_rng(0).chisquare([[1], [k - 1]], (2, 400_000))
    assert np.mean((first > score) | (first + rest > distance)) == pytest.approx(0.05, abs=1e-3)


def test_with_strong_instruments_it_is_near_wald_and_shorter_than_the_projection():
    result = analyze(
        study(n=6000, k=6, m=3, strength=1), model(6, 3), options={"inference": ["ar", "refined_projection", "lc"]}
    )
    for wald in rows(result["estimates"], estimator="tsls"):
        refined, lc, projected = (
            np.ptp(ends(row(result["inference"], method=name, term=wald["term"])))
            / (wald["conf_high"] - wald["conf_low"])
            for name in ("refined_projection", "lc", "projection_ar")
        )
        assert 0.95 < lc < 1.15 > refined > 1
        assert projected > 1.3


@pytest.mark.parametrize("years", [30, 90])
def test_the_wild_projection_against_a_grid(years):
    document = weakiv.statistics(study(k=3, m=2, years=years, strength=1), model(3, 2), COVARIANCES["cluster"])
    form = documents.read(document.statistics, None, Budget())[0].form
    found = wild_ar.patterns(flips.flipped(form, None, 0))
    pieces = wild_ar.projected(found, form, 0, 0.05).confidence_set().intervals
    low, high, others = pieces[0][0], pieces[-1][1], np.linspace(-1.5, 2.5, 1500)
    for b, is_kept in ((low - 0.01, False), (low + 0.01, True), (high - 0.01, True), (high + 0.01, False)):
        p_values = found.p_values(np.array([found.direction(np.array([b, other])) for other in others]))
        assert (p_values.max() > 0.05) == is_kept


@pytest.mark.parametrize("errors", several_regressors.ERRORS)
def test_the_recommended_sets_cover(errors):
    sets = [recommended(each) for each in several_regressors.analyses("one weak", errors, 25)]
    assert {len(each) for each in sets} == {2}
    assert np.mean([holds(row, 1) for each in sets for row in each]) >= 0.9


@pytest.mark.parametrize("controls", ["C(g)", "C(g) + w1"])
@pytest.mark.parametrize("covariance", ["robust", "cluster"])
def test_stacked_samples_get_each_group_its_own_set(controls, covariance):
    data = study(n=3000, k=2, strength=0.6)
    data |= {"g": data["firm"] % 3, "z1": data["z1"] * (data["firm"] % 3 > 0) + data["w2"] * (data["firm"] % 3 == 0)}
    result = analyze(data, f"y ~ {controls} | x:C(g) ~ z1:C(g)", COVARIANCES[covariance])
    assert result["recommendation"]["inference"] == "by_group"
    assert "strong for all but 'x:g=0'" in result["recommendation"]["summary"]
    for g in range(3):
        alone = analyze(take(data, data["g"] == g), f"y ~ 1{controls[4:]} | x ~ z1", COVARIANCES[covariance])
        expected = row(alone["inference"], method=alone["recommendation"]["inference"])
        assert_close(ends(row(result["inference"], method="by_group", term=f"x:g={g}")), ends(expected), 1e-7)


def test_thirty_regressors():
    data = study(n=3000, k=33, m=30, strength=2)
    exact, robust = (analyze(data, model(33, 30), kind) for kind in ("iid", "robust"))
    assert np.mean([covers(each, 0.5) for each in rows(exact["inference"], method="subvector_clr")]) > 0.8
    assert "costly_tests_left_out" in codes(robust)
    assert robust["recommendation"]["verdict"] != "undetermined"


@pytest.mark.parametrize("covariance", ["robust", "cluster"])
def test_the_joint_region_ends_where_its_projection_does(covariance):
    result = analyze(
        study(n=3000, k=3, m=2, strength=1, years=100), model(3, 2), COVARIANCES[covariance], {"curves": True}
    )
    low, high = ends(
        row(result["inference"], method="projection_ar" if covariance == "robust" else "wild_ar", term="x1")
    )
    first = [each["beta"] for each in result["region"]]
    assert [min(first), max(first)] == pytest.approx([low, high], abs=0.06 * (high - low))


def test_a_first_stage_of_exactly_zero_still_gets_sets():
    unit, t = np.divmod(np.arange(160), 4)
    data = {
        "y": np.random.default_rng(0).normal(size=160),
        "take": unit // 2 % 2,
        "offer": unit % 2,
        "id": unit,
        "t": t,
    }
    result = weakiv.analyze(data, "y ~ 1 | id + t | i(t, take, 1) ~ i(t, offer, 1)", {"type": "cluster", "by": "id"})
    assert [row.shape in ("unbounded", "real_line") for row in result.inference if row.recommended] == [True] * 3
