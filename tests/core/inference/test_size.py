"""Each robust test keeps its size where the t test does not. docs/methods.md has the full table."""

import numpy as np
import pytest
from scipy import stats

from benchmarks.size_study import STRENGTHS, rejection_rates
from tests.support.designs import random_covariance
from tests.support.forms import reduced_form, within_monte_carlo_error
from weakiv.core.estimators import draws
from weakiv.core.inference import conditional_wald, subvector, tf, vtf


@pytest.mark.parametrize("k", [1, 4])
@pytest.mark.parametrize(("strength", "endogeneity"), [("irrelevant", 0.99), ("weak", 0.99), ("strong", 0.3)])
def test_size_on_simulated_rows(k, strength, endogeneity):
    rates = rejection_rates(k, STRENGTHS[strength], endogeneity, replications=600)
    assert (rates.pop("t") > 0.1) == (strength != "strong")
    if k == 1:
        rates["tF"] = max(rates["tF"], 0.05)  # it may be conservative
    assert all(within_monte_carlo_error(rate, 0.05, 600) for rate in rates.values()), rates


def exact_size(critical, rho, mean):
    """By quadrature over the two normal statistics, the first-stage t ratio f and the AR statistic a."""
    f = mean + stats.norm.ppf((np.arange(1500) + 0.5) / 1500)[:, None]
    c2 = np.array([min(critical(each**2), 1e8) ** 2 for each in f[:, 0]])[:, None]
    # Given f, t² > c² is a quadratic inequality in a, and a is normal.
    a2, a1, a0 = 1 - c2 / f**2, 2 * rho * c2 / f, -c2
    root = np.sqrt(np.maximum(a1 * a1 - 4 * a2 * a0, 0))
    cdf = stats.norm.cdf((-a1 + np.array([-1, 1]) * root) / (2 * a2), rho * (f - mean), np.sqrt(1 - rho**2))
    between = np.abs(cdf[:, 1] - cdf[:, 0])
    return np.where(a2[:, 0] > 0, 1 - between, between).mean()


@pytest.mark.parametrize("alpha", [0.001, 0.01, 0.025, 0.05, 0.1])
def test_vtf_is_similar_at_every_level(alpha):
    for rho, mean in [(0, 1), (0.3, 0.3), (0.5, 3), (0.9, 1.5), (0.9, 6), (0.97, 15), (0.1, 12)]:
        size = exact_size(lambda f, rho=rho: vtf.critical_value(rho, f, alpha), rho, mean)
        assert size == pytest.approx(alpha, abs=0.0002), (rho, mean)


@pytest.mark.parametrize("alpha", [0.15, 0.2])
def test_vtf_is_slightly_conservative_at_higher_levels(alpha):
    for rho, mean in [(0.5, 3), (0.1, 12), (0.9, 130), (0.99, 150)]:
        size = exact_size(lambda f, rho=rho: vtf.critical_value(rho, f, alpha), rho, mean)
        assert alpha - 0.005 < size < alpha + 0.0002, (rho, mean)


def test_vtf_critical_values():
    ours = [vtf.critical_value(rho, f, 0.05) for rho, f in [(0, 10), (0.5, 10), (0.9, 10), (0.9, 30)]]
    assert ours == pytest.approx([1.666, 1.899, 2.845, 2.219], abs=0.001)


@pytest.mark.parametrize("alpha", [0.05, 0.01])
def test_tf_never_exceeds_its_level_and_reaches_it(alpha):
    sizes = [
        exact_size(lambda f: tf.critical_value(f, alpha), rho, m)
        for rho in (0, 0.8, 0.999)
        for m in (0.5, 2, 5, 12, 18)
    ]
    assert max(sizes) == pytest.approx(alpha, abs=0.0005)


@pytest.mark.parametrize("estimator", [draws.liml, draws.two_step, draws.cue])
def test_conditional_wald_of_the_other_estimators(estimator):
    rng = np.random.default_rng(5)
    w = random_covariance(rng, 3)
    moments = np.outer([0.7, 1], [0.8, -0.5, 0.3]) + (rng.normal(size=(400, 6)) @ np.linalg.cholesky(w).T).reshape(
        -1, 2, 3
    )
    forms = [reduced_form(r, w) for r in moments]
    p_values = [
        conditional_wald.simulated(f, 0.05, estimator(f), 256, seed).at(0.7).p_value for seed, f in enumerate(forms)
    ]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_the_projected_set_is_conservative():
    rng = np.random.default_rng(1)
    w, first = random_covariance(rng, 4, m=2), rng.normal(size=(2, 4)) * [[1], [5]]
    noise = (rng.normal(size=(200, 12)) @ np.linalg.cholesky(w).T).reshape(-1, 3, 4)
    moments = np.vstack(([0.5, -1] @ first, first)) + noise
    assert np.mean([subvector.profiled_ar(reduced_form(r, w), 0, 0.05).at(0.5).reject for r in moments]) <= 0.05
