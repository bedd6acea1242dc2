"""Bias bounds against a brute-force search, and critical values against their definitions."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.linalg import inv
from scipy import stats

from tests.support import textbook
from tests.support.designs import COVARIANCES, model, random_covariance, random_moments, study
from tests.support.forms import reduced_form
from tests.support.results import analyze, row, rows
from tests.support.server import answer
from weakiv.core.strength.bias_bound import NagarBias
from weakiv.numerics.distributions import ncx2_quantile, ncx2_tail


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["robust", "cluster", "hac"])
def test_the_bias_bound_equals_a_brute_force_search(api, kind, seed):
    data, roles = study(seed, n=300, k=2 + seed, years=10), model(k=2 + seed)
    weight = np.diag(np.arange(1.0, 3 + seed)) + 0.3
    tests = api.analyze(data, roles, COVARIANCES[kind], {"weight_matrix": weight})["weak_instrument_tests"]
    fit = textbook.Fit(data, roles, COVARIANCES[kind])
    book, tsls = textbook.Moments(fit.r, fit.w), inv(fit.z.T @ fit.z)
    for estimator, omega in {"tsls": tsls, "liml": tsls, "gmmf": inv(book.w2), "gmm": weight}.items():
        for benchmark in ("mop", "ols"):
            ours = row(tests, estimator=estimator, benchmark=benchmark, tau=0.1)
            assert ours["bias_bound"] == pytest.approx(
                book.bias_bound(omega, fit.sigma, benchmark, estimator == "liml"), rel=1e-8
            )
            values, x = np.linalg.eigvals(book.w2 @ omega).real, ours["bias_bound"] / 0.1
            dof = values.sum() ** 2 * (1 + 2 * x) / (values @ values + 2 * x * values.sum() * values.max())
            assert ours["statistic"] == pytest.approx(fit.r[1] @ omega @ fit.r[1] / values.sum())
            assert ours["critical_value"] == pytest.approx(stats.ncx2.isf(0.05, dof, x * dof) / dof)
            assert ours["p_value"] == pytest.approx(stats.ncx2.sf(ours["statistic"] * dof, dof, x * dof), abs=1e-10)


def test_the_bias_bound_on_wild_covariances():
    for seed in range(25):
        r, w = random_moments(np.random.default_rng(seed), k := 1 + seed % 5, 1)
        sigma = random_covariance(np.random.default_rng(seed), 1)
        form, book = replace(reduced_form(r, w), sigma=sigma), textbook.Moments(r, w)
        bias = NagarBias(form, np.eye(k))
        for liml, bounds in enumerate((bias.gmm, bias.liml)):
            expected = [book.bias_bound(np.eye(k), form.sigma, name, liml) for name in ("mop", "ols")]
            assert bounds([bias.axis("mop"), bias.axis("ols")]) == pytest.approx(expected, rel=1e-8)


def test_max_relative_bias_is_the_tolerance_at_which_the_test_just_rejects():
    for first in rows(analyze(study(), model())["weak_instrument_tests"], tau=0.1):
        tau = first["max_relative_bias"]
        tests = analyze(study(), model(), options={"tau": tau})["weak_instrument_tests"]
        again = row(tests, estimator=first["estimator"], benchmark=first["benchmark"], tau=tau)
        assert (again["critical_value"], again["p_value"]) == pytest.approx((first["statistic"], 0.05), rel=1e-6)
    assert row(analyze(study(strength=0), model())["weak_instrument_tests"][:1])["max_relative_bias"] is None


def test_monte_carlo_critical_values(api):
    def critical(w2, **more):
        return answer(api.post("/v1/critical-values", {"w2": w2, "x": 10, **more}))["critical_value"]

    assert critical(np.eye(3), method="monte_carlo") == pytest.approx(
        critical(np.eye(3)), abs=0.1
    )  # Patnaik's is exact
    shares, noise = np.array([0.8, 0.15, 0.05]), np.random.default_rng(0).normal(size=(400_000, 3))
    worst = np.quantile(((np.sqrt(shares) * noise + [np.sqrt(10), 0, 0]) ** 2).sum(axis=1), 0.95)
    assert critical(np.diag(shares), method="monte_carlo", draws=200_000) == pytest.approx(worst, abs=0.1)


def test_monte_carlo_rows_are_seeded_and_near_patnaiks():
    def values(**options):
        return [each["critical_value"] for each in analyze(study(), model(), options=options)["weak_instrument_tests"]]

    simulated = values(critical_values="monte_carlo")
    assert simulated == values(critical_values="monte_carlo") != values(critical_values="monte_carlo", seed=1)
    assert simulated == pytest.approx(values(), rel=0.02)


def test_huge_noncentralities_join_the_exact_distribution():
    dof, noncentrality = np.array([4.0]), np.array([2e6])
    quantile = ncx2_quantile(0.05, dof, noncentrality)
    assert quantile == pytest.approx(stats.ncx2.isf(0.05, dof, noncentrality), rel=1e-9)
    assert ncx2_tail(quantile, dof, noncentrality) == pytest.approx(0.05)


def test_group_instruments_give_windmeijers_table_3():
    rng = np.random.default_rng(0)
    group = rng.choice(["north", "south", "west"], 600)
    x = 0.5 + rng.normal(size=600) * np.where(group == "west", 0.3, 2)
    y = x + rng.normal(size=600)
    result = analyze({"y": y, "x": x, "g": group}, "y ~ 0 | x ~ C(g)", {"small_sample": False})
    members = [group == name for name in ("north", "south", "west")]
    signal = np.array([each.sum() * x[each].mean() ** 2 for each in members])
    f = signal / [x[each].var() for each in members]
    assert [each["name"] for each in result["instruments"]] == ["g=north", "g=south", "g=west"]
    expected = {"f": f, "weight_tsls": signal / signal.sum(), "weight_gmmf": f / f.sum()}
    for name, values in (expected | {"estimate": [y[each].mean() / x[each].mean() for each in members]}).items():
        assert [each[name] for each in result["instruments"]] == pytest.approx(values)


def test_weights_average_the_instruments_estimates_into_each_estimator():
    result = analyze(study(), model())
    for name in ("tsls", "gmmf"):
        average = sum(each[f"weight_{name}"] * each["estimate"] for each in result["instruments"])
        assert average == pytest.approx(row(result["estimates"], estimator=name)["estimate"])
