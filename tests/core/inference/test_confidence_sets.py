"""Each set against its own test on a dense scan of the whole line, and each test against the textbook."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from tests.support.designs import random_moments
from tests.support.forms import reduced_form
from tests.support.textbook import Moments, clr_p_value
from weakiv.core.estimators import draws
from weakiv.core.inference import conditional_wald, subvector
from weakiv.core.inference.anderson_rubin import anderson_rubin
from weakiv.core.inference.clr import clr
from weakiv.core.inference.kleibergen import kleibergen
from weakiv.core.inference.tf import tf
from weakiv.core.inference.vtf import vtf

STRENGTHS = (0, 0.5, 3, 20, 500)


def design(seed, k=None, m=1):
    rng = np.random.default_rng(seed)
    return random_moments(rng, k or int(rng.integers(2, 7)), STRENGTHS[seed % 5], m)


def scan(found, count):
    """Points across the line and at both infinities, and inside and between the claimed pieces."""
    ends = np.array([end for piece in found.intervals for end in piece if math.isfinite(end)])
    grid = np.tan((np.arange(count) + 0.37) / count * np.pi - np.pi / 2)
    beside = 1e-6 * (1 + ends**2)
    points = np.concatenate((grid, [-1e6, 1e6], (ends[1:] + ends[:-1]) / 2, ends - 2 * beside, ends + 2 * beside))
    return points[(np.abs(points[:, None] - ends) > beside).all(axis=1)]


def assert_agrees(found, points, accepted):
    inside = np.array([b in found for b in points.tolist()])
    assert (inside == accepted).all(), (str(found), points[inside != accepted][:5])


@pytest.mark.parametrize("batch", range(10))
def test_ar_k_and_clr_sets_on_500_designs(batch):
    shapes, far_pieces = set(), 0
    for seed in range(50 * batch, 50 * batch + 50):
        r, w = design(seed)
        form, book = reduced_form(r, w), Moments(r, w)
        ar_set, k_set, clr_set = (test(form, 0.05).confidence_set() for test in (anderson_rubin, kleibergen, clr))
        assert_agrees(ar_set, b := scan(ar_set, 2000), book.statistics(b)[0] <= stats.chi2.isf(0.05, form.k))
        assert_agrees(k_set, b := scan(k_set, 2000), kleibergen(form, 0.05).p_values(b) >= 0.05)
        assert_agrees(clr_set, b := scan(clr_set, 500), clr(form, 0.05).p_values(b) >= 0.05)
        shapes.add(ar_set.shape)
        far_pieces += clr_set.shape == "bounded" and len(k_set.intervals) > 1
    assert shapes >= {"bounded", "unbounded", "real_line"}
    assert far_pieces > 10


@pytest.mark.parametrize(("seed", "test"), [(2524, kleibergen), (2524, clr), (1009, clr)])
def test_pieces_and_gaps_much_narrower_than_a_cell(seed, test):
    inverted = test(reduced_form(*design(seed)), 0.05)
    assert_agrees(found := inverted.confidence_set(), b := scan(found, 10_000), inverted.p_values(b) >= 0.05)


@pytest.mark.parametrize("batch", range(10))
def test_one_instrument_sets_on_500_designs(batch):
    for seed in range(50 * batch, 50 * batch + 50):
        form = reduced_form(*design(seed, k=1))
        for test in (anderson_rubin(form, 0.05), conditional_wald.exact(form, 0.05)):
            assert_agrees(found := test.confidence_set(), b := scan(found, 1000), test.p_values(b) >= 0.05)
        for test, count in ((vtf(form, 0.05), 150), (tf(form, 0.05), 30)):
            b = scan(found := test.confidence_set(), count)
            assert_agrees(found, b, np.array([not test.at(each).reject for each in b.tolist()]))


@pytest.mark.parametrize("estimator", [draws.tsls, draws.liml, draws.two_step, draws.cue])
def test_simulated_conditional_wald_sets(estimator):
    """The test is noisy, so the two may differ only where its p-value is within two draws of alpha."""
    for seed in range(5):
        form = reduced_form(*design(seed, k=3))
        test = conditional_wald.simulated(form, 0.05, estimator(form), 512, seed)
        b = scan(found := test.confidence_set(), 120)
        clear = np.abs((p_values := test.p_values(b)) - 0.05) > 2 / 512
        assert_agrees(found, b[clear], p_values[clear] >= 0.05)


@pytest.mark.parametrize("seed", range(20))
def test_statistics_and_p_values_are_the_textbooks(seed):
    r, w = design(seed)
    form, b = reduced_form(r, w), seed / 7 - 1
    ar, k, rank, lr = Moments(r, w).statistics(b)[:, 0]
    ours = [test(form, 0.05).at(b) for test in (anderson_rubin, kleibergen, clr)]
    assert [each.statistic for each in ours] == pytest.approx([ar / form.k, k, lr], rel=1e-7)
    expected = [stats.chi2.sf(ar, form.k), stats.chi2.sf(k, 1), clr_p_value(lr, rank, form.k)]
    assert [each.p_value for each in ours] == pytest.approx(expected, abs=1e-8)


def test_an_ar_set_can_be_empty_or_in_many_pieces():
    disagreeing = reduced_form(np.array([[10.0, -10], [10, 10]]), np.eye(4))
    assert anderson_rubin(disagreeing, 0.05).confidence_set().shape == "empty"
    sets = (anderson_rubin(reduced_form(*design(seed)), 0.05).confidence_set() for seed in range(500))
    assert any(sum(math.isfinite(end) for piece in each.intervals for end in piece) > 2 for each in sets)


@pytest.mark.parametrize("seed", range(5))
def test_exact_conditional_wald_equals_the_simulated_one(seed):
    form = reduced_form(*design(seed, k=1))
    exact, simulated = (
        conditional_wald.exact(form, 0.05),
        conditional_wald.simulated(form, 0.05, draws.tsls(form), 2**16, 0),
    )
    for b in (-1.0, 0.3):
        assert simulated.at(b).statistic == pytest.approx(exact.at(b).statistic)
        assert simulated.at(b).p_value == pytest.approx(exact.at(b).p_value, abs=2e-4)


@pytest.mark.parametrize("seed", range(10))
def test_the_projected_set_against_a_search_over_the_other_coefficient(seed):
    r, w = design(seed, k=4, m=2)
    test, blocks = subvector.profiled_ar(reduced_form(r, w), 1, 0.05), w.reshape(3, 4, 3, 4)

    def joint(theta, b):
        theta = np.atleast_1d(theta)
        a = np.column_stack((np.cos(theta), -np.sin(theta), -b * np.cos(theta)))
        g = (a @ r)[:, :, None]
        return (g.mT @ np.linalg.solve(np.einsum("ti,ikjl,tj->tkl", a, blocks, a), g)).ravel() / 4

    def least(b):
        at = (grid := np.linspace(-np.pi / 2, np.pi / 2, 1500))[joint(grid, b).argmin()]
        return optimize.minimize_scalar(
            lambda t: joint(t, b)[0], bounds=(at - 0.003, at + 0.003), options={"xatol": 1e-9}
        ).fun

    b = scan(found := test.confidence_set(), 24)
    b = b[np.abs(b) < 100]
    assert test.at(0.4).statistic == pytest.approx(least(0.4), rel=1e-7)
    assert_agrees(found, b, np.array([least(each) for each in b]) <= stats.chi2.isf(0.05, 4) / 4)
