"""The test for several endogenous regressors."""

import numpy as np
import pytest
from numpy.linalg import inv, norm
from scipy import linalg, optimize, stats

from tests.support.designs import model, random_covariance, random_moments, study
from tests.support.forms import reduced_form
from tests.support.results import analyze, assert_close, codes, row, rows
from weakiv.core.strength.lewis_mertens import LewisMertens


def inverse_root(matrix):
    return inv(linalg.sqrtm(matrix).real)


def textbook_bounds(w, k, m):
    """The sharp and simplified bounds with symmetric roots, explicit sums and a general optimiser."""
    blocks = w.reshape(m + 1, k, m + 1, k)
    traces = blocks.trace(axis1=1, axis2=3)
    p = np.einsum("ia,akbl,bj->ijkl", inverse_root(traces[1:, 1:] / k), blocks[1:], inverse_root(traces))
    d = p.trace(axis1=2, axis2=3)[:, :, None, None] / (m + 1) * np.eye(k) - p

    def size(part):
        return np.sqrt(np.linalg.eigvalsh(np.einsum("ijab,ilab->jl", part, part))[-1])

    def bias(free):
        frame = linalg.polar(free.reshape(m, k))[0]
        e = frame @ d @ frame.T
        return norm(e.trace(axis1=2, axis2=3) + np.einsum("ajia->ij", e), 2) / np.sqrt(k)

    starts = np.random.default_rng(0).normal(size=(12, k * m))
    sharp = max(-optimize.minimize(lambda free: -bias(free), start).fun for start in starts)
    return sharp, min(np.sqrt(2 * (m + 1) / k) * size(d), size(p))


@pytest.mark.parametrize(("seed", "k", "m"), [(0, 4, 2), (4, 5, 3)])
def test_statistic_and_bounds_against_the_formulas(seed, k, m):
    r, w = random_moments(np.random.default_rng(seed), k, 10, m)
    test = LewisMertens(reduced_form(r, w), 0.05)
    white = inverse_root(w[k:, k:].reshape(m, k, m, k).trace(axis1=1, axis2=3))
    assert test.statistic == pytest.approx(np.linalg.eigvalsh(white @ r[1:] @ r[1:].T @ white)[0])
    assert (test.sharp_bound("mop", 0), test.simplified_bound("mop")) == pytest.approx(
        textbook_bounds(w, k, m), rel=1e-6
    )
    scaled = np.kron(white * np.sqrt(k), np.eye(k))
    sigma = scaled @ w[k:, k:] @ scaled
    traces = [norm(np.linalg.matrix_power(sigma, j).reshape(m, k, m, k).trace(axis1=1, axis2=3), 2) for j in (1, 2, 3)]
    k1, k2, k3 = (c * (traces[j] + (j + 1) * k * 8 * norm(sigma, 2) ** j) for j, c in enumerate((1, 2, 8)))
    k2, k3 = k2 * np.linspace(0.02, 1, 50)[:, None], k3 * np.linspace(0.02, 1, 50)
    dof = 8 * k2**3 / k3**2
    assert test.critical_value(8) == pytest.approx(
        (k1 + (stats.chi2.isf(0.05, dof) - dof) * k3 / (4 * k2)).max() / k, rel=1e-4
    )


def lewis_mertens_rows(data, k, m, **options):
    return rows(
        analyze(data, model(k, m), options={"inference": [], **options})["weak_instrument_tests"],
        method="lewis_mertens",
        term=None,
    )


@pytest.mark.parametrize(("k", "m"), [(6, 2), (3, 2), (5, 3)])
def test_the_verdict_ignores_recombination_and_the_seed(k, m):
    data, rng = study(k=k, m=m, strength=0.4), np.random.default_rng(1)
    mixed = dict(data)
    for names in (model(k, m)["endogenous"], model(k, m)["instruments"]):
        mixed |= zip(names, rng.normal(size=(len(names),) * 2) @ [data[name] for name in names], strict=True)
    expected = lewis_mertens_rows(data, k, m)
    assert {each["benchmark"] for each in expected} == {"mop", "ols", "simplified", "simplified_ols"}
    assert_close(lewis_mertens_rows(mixed, k, m), expected, 1e-6)
    for seed in (1, 2, 3):
        assert_close(lewis_mertens_rows(data, k, m, seed=seed), expected, 1e-6)


@pytest.mark.parametrize(("k", "m", "other"), [(6, 2, 1), (6, 2, 1e4), (4, 2, 1e4), (5, 3, 1e4), (2, 2, 1e4)])
def test_size_at_the_boundary_of_the_null(k, m, other):
    """The least eigenvalue of the concentration is B / tau, and the others are `other` times that."""
    rng, count = np.random.default_rng(k), 20_000
    w = random_covariance(rng, k, m)
    test = LewisMertens(reduced_form(np.ones((m + 1, k)), w), 0.05)
    x, root = test.sharp_bound("mop", 0) / 0.1, linalg.sqrtm(w[k:, k:].reshape(m, k, m, k).trace(axis1=1, axis2=3)).real
    noise = inv(root) @ (rng.normal(size=(count, m * k)) @ np.linalg.cholesky(w[k:, k:]).T).reshape(count, m, k)
    rates = []
    for _ in range(6):
        turn, frame = (np.linalg.qr(rng.normal(size=(size, m)))[0] for size in (m, k))
        drawn = turn * np.sqrt(x * np.array([1] + [other] * (m - 1))) @ frame.T + noise
        rates.append((np.linalg.eigvalsh(drawn @ drawn.mT)[:, 0] > test.critical_value(x)).mean())
    assert max(rates) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / count)


def test_the_ols_benchmark_survives_effects_nested_in_the_clusters():
    """Residuals sum to zero in each cluster, so their own clustered covariance is zero and cannot set the benchmark."""
    result = analyze(
        study(k=5, m=2), model(5, 2, absorb=["firm"]), {"type": "cluster", "by": "firm"}, {"inference": []}
    )
    ols, mop = (
        row(result["weak_instrument_tests"], benchmark=name, tau=0.1, term=None)["bias_bound"]
        for name in ("ols", "mop")
    )
    assert ols == pytest.approx(mop, rel=0.5)


def test_two_regressors_that_share_one_strong_first_stage(api):
    rng = np.random.default_rng(0)
    z, (v1, v2, rest) = rng.normal(size=(4, 4000)), rng.normal(size=(3, 4000))
    x1, x2 = 0.5 * z.sum(axis=0) + v1, 0.5 * z.sum(axis=0) + v2
    data = {"y": x1 - x2 + 0.5 * v1 + rest, "x1": x1, "x2": x2, **{f"z{i}": z[i] for i in range(4)}}
    result = api.analyze(data, "y ~ 1 | x1 + x2 ~ z0 + z1 + z2 + z3")
    assert all(each["f"] > 900 and each["f_conditional"] < 5 for each in result["first_stage"])
    assert (result["recommendation"]["verdict"], result["recommendation"]["inference"]) == (
        "weak",
        "conditional_score",
    )
    assert "can hardly tell them apart" in result["recommendation"]["summary"]
    assert {"rule_of_thumb", "unbounded_set"} <= codes(result)


def test_methods_for_one_regressor_are_left_out_and_explained_if_asked_for(api):
    data = study(k=2, m=2)
    default = api.analyze(data, model(2, 2), "iid")
    assert "one_regressor_only" not in codes(default)
    assert "median bias" in row(default["notes"], code="conservative_bound")["message"]
    assert [each["method"] for each in default["inference"]] == ["ar", "subvector_ar", "subvector_ar"]
    assert (
        row(default["weak_instrument_tests"], method="stock_yogo", estimator="tsls", tau=0.1)["critical_value"] == 7.03
    )
    methods = ["k", "clr", "tf", "vtf", "conditional_wald", "jackknife_ar"]
    options = {"estimators": ["tsls", "gmmf", "jive", "ujive", "unbiased"], "inference": methods, "first_stage_sign": 1}
    asked = api.analyze(data, model(2, 2), options=options)
    assert rows(asked["inference"], recommended=True) == asked["inference"]
    assert rows(asked["estimates"], estimator="tsls") == asked["estimates"]
    message = " ".join(each["message"] for each in rows(asked["notes"], code="one_regressor_only"))
    assert all(name in message for name in ("GMMf", "UJIVE", "CLR", "VtF", "conditional Wald", "jackknife AR"))
