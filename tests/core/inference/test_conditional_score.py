"""The conditional score test and Lee's errors, against hand-made sandwiches and seeded simulations."""

import numpy as np
import pytest

import weakiv
from benchmarks.advice.population import Population
from weakiv.labels import finite_ends, holds

FORMULA = "y ~ C(site) | x ~ C(site):z"


def sites(rng, n=2000, strength=1.0, effects=(0, 0.5, 1, 2, 3)):
    """Five sites, whose first stages are equal, so that 2SLS estimates the mean of their effects."""
    site, (v, e) = np.arange(n) % 5, rng.normal(size=(2, n))
    z = np.arange(n) // 5 % 2
    x = strength * z + v
    return {"y": np.array(effects)[site] * x + 0.8 * v + 0.6 * e, "x": x, "z": z, "site": site, "g": np.arange(n) // 25}


def chosen(result):
    return next(row for row in result.inference if row.recommended)


@pytest.mark.parametrize("by", [None, "g"])
def test_lee_s_error_is_the_sandwich_of_each_row_s_own_score(by):
    data = sites(np.random.default_rng(0))
    dummies = np.eye(5)[data["site"]]
    z, x, y = (
        each - dummies @ np.linalg.lstsq(dummies, each)[0]
        for each in (dummies * data["z"][:, None], data["x"], data["y"])
    )
    fit = z @ np.linalg.lstsq(z, x)[0]
    u = y - x * (fit @ y) / (fit @ x)
    scores = fit * u + (x - fit) * (z @ np.linalg.lstsq(z, u)[0])
    sums = scores if by is None else np.bincount(data[by], scores)
    covariance = {"small_sample": False} | ({"type": "cluster", "by": by} if by else {})
    row = next(each for each in weakiv.analyze(data, FORMULA, covariance).estimates if each.estimator == "tsls")
    assert row.std_error_heterogeneous == pytest.approx(np.linalg.norm(sums) / (fit @ x))


def test_with_strong_instruments_the_set_is_nearly_lee_s_interval():
    result = weakiv.analyze(sites(np.random.default_rng(1), 20_000), FORMULA, None, {"heterogeneous_effects": True})
    wald = next(row for row in result.estimates if row.recommended)
    assert (chosen(result).method, chosen(result).target) == ("conditional_score", "tsls")
    assert finite_ends(chosen(result)) == pytest.approx([wald.conf_low, wald.conf_high], abs=0.15 * wald.std_error)
    assert "averages effects that differ" in result.recommendation.summary
    assert not any(row.valid for row in result.inference if row.method in ("ar", "clr"))


@pytest.mark.parametrize(("strength", "effects", "target"), [(1.0, (0, 0.5, 1, 2, 3), 1.3), (0.1, (1,) * 5, 1)])
def test_it_covers_whether_effects_differ_or_instruments_are_weak(strength, effects, target):
    rng = np.random.default_rng(2)
    results = [
        weakiv.analyze(sites(rng, 1500, strength, effects), FORMULA, None, {"detail": "advice", "draws": 512})
        for _ in range(150)
    ]
    assert np.mean([holds(chosen(each), target) for each in results]) > 0.9
    for each in results:
        assert (b := each.recommendation.estimates[0].estimate) is None or holds(chosen(each), b)


def test_the_set_changes_smoothly_as_rows_become_many():
    ratios = []
    for clusters in (90, 110, 150, 190, 210, 260):
        data = sites(np.random.default_rng(3), 10 * clusters, effects=(1,) * 5, strength=2) | {
            "g": np.arange(10 * clusters) // 10
        }
        result = weakiv.analyze(data, FORMULA, {"type": "cluster", "by": "g"})
        wald = next(row for row in result.estimates if row.estimator == "tsls")
        ratios.append(np.ptp(finite_ends(chosen(result))) / (wald.conf_high - wald.conf_low))
    assert 0.93 < min(ratios) < max(ratios) < 1.1


def test_it_covers_the_population_s_average_when_very_strong_instruments_have_different_effects():
    design = Population(200, 2, 3, instruments="lognormal", effects=0.5, concentration=300)
    assert design.outcome(100).covers > 0.85
