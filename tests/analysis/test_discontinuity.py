"""Fuzzy discontinuities."""

import numpy as np
import pytest

import weakiv
from benchmarks.advice.checks import discontinuity_coverage
from weakiv.labels import finite_ends, holds

RNG = np.random.default_rng(0)
RUN, TASTE, W = RNG.uniform(30, 70, 2000), RNG.random(2000), RNG.normal(size=2000)
X = (0.2 + 0.5 * (RUN >= 50) > TASTE) * 1.0
DATA = {"y": X + (RUN / 20) ** 2 + TASTE + W + RNG.normal(size=2000), "x": X, "run": RUN, "w": W}


def model(formula="y ~ x", **fields):
    return {"formula": formula, "discontinuity": {"running": "run", "cutoff": 50, "bandwidth": 12} | fields}


@pytest.mark.parametrize(
    ("formula", "kernel", "order", "expected"),
    [
        ("y ~ x", "triangular", 1, (1.43964951, 2.035623411)),
        ("y ~ x", "uniform", 0, (7.077428243, 1.283042419)),
        ("y ~ x", "epanechnikov", 2, (1.906518521, 2.763758829)),
        ("y ~ w | x", "triangular", 1, (1.473011766, 1.567926945)),
    ],
)
def test_rdrobust(formula, kernel, order, expected):
    """Its conventional estimate at h = 12, and at one more order, from version 2.1.1 for Python on these rows."""
    result = weakiv.analyze(DATA, model(formula, kernel=kernel, order=order))
    found = {row.estimator: row.estimate for row in result.estimates}
    assert (found["tsls"], found["tsls_corrected"]) == pytest.approx(expected, rel=1e-7)


def test_the_set_is_that_of_the_regression_with_one_more_order():
    d, near = RUN - 50, np.abs(RUN - 50) < 12
    data = {name: each[near] for name, each in (DATA | {"d": d, "past": d >= 0, "k": 1 - np.abs(d) / 12}).items()}
    plain = weakiv.analyze(data, {"formula": "y ~ d + d:past + I(d^2) + I(d^2):past | x ~ past", "weights": "k"})
    result = weakiv.analyze(DATA, {"outcome": "y", "endogenous": "x", "discontinuity": model()["discontinuity"]})
    ours, theirs = (next(row for row in each.inference if row.recommended) for each in (result, plain))
    assert (ours.method, finite_ends(ours)) == ("bias_corrected", pytest.approx(finite_ends(theirs)))
    assert holds(ours, result.recommendation.estimates[0].estimate)
    assert "jump in treatment" in result.recommendation.summary
    assert weakiv.render(result, "html").count("around the cutoff") == 2


def test_a_small_jump_and_a_curved_outcome():
    ours, usual = discontinuity_coverage("small jump, curved", 100)
    assert ours >= 0.89 > usual


def test_bandwidths_give_a_batch(api):
    with weakiv.Client(api.url) as client:
        results = client.batch({"model": model(bandwidth=[12, 6])}, DATA).results
    assert [each.group for each in results] == ["bandwidth=12", "bandwidth=6"]
    assert results[1].result.recommendation.headline == weakiv.analyze(DATA, model(bandwidth=6)).recommendation.headline


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (model(cutoff=72), "too few on one side"),
        (model("y ~ 1 | x ~ w"), "name no other"),
        (model("y ~ x + w"), "one numeric treatment"),
        (model(bandwidth=[1, 2]), "several analyses"),
        (model(running="age"), "no column 'age'"),
    ],
)
def test_refusals(given, words):
    with pytest.raises(weakiv.WeakIVError, match=words):
        weakiv.analyze(DATA, given)
