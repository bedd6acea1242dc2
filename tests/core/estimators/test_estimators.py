"""Every estimator against a dense implementation, under every covariance."""

import numpy as np
import pytest
from numpy.linalg import inv
from scipy import integrate, optimize, stats

from tests.support import textbook
from tests.support.designs import COVARIANCES, model, random_moments, study
from tests.support.forms import reduced_form
from tests.support.results import analyze, row, rows
from weakiv.core.estimators import cue, draws, gmm, k_class, unbiased

WEIGHT = [[2.0, 0.5, 0.0], [0.5, 1.0, 0.2], [0.0, 0.2, 3.0]]


def found(result, estimator, field="estimate"):
    return [each[field] for each in rows(result["estimates"], estimator=estimator)]


@pytest.mark.parametrize("m", [1, 2])
@pytest.mark.parametrize("kind", COVARIANCES)
def test_estimates_and_standard_errors(kind, m):
    data, roles = study(m=m), model(m=m, weights="weight")
    names = ["ols", "tsls", "liml", "fuller", "gmm2s", "cue"]
    result = analyze(data, roles, COVARIANCES[kind], {"estimators": names, "weight_matrix": WEIGHT, "inference": []})
    fit = textbook.Fit(data, roles, COVARIANCES[kind])
    tsls = fit.gmm(inv(fit.z.T @ fit.z))
    for name, (b, errors) in {"ols": fit.instrumented(fit.x), "tsls": tsls, "gmm": fit.gmm(WEIGHT)}.items():
        assert found(result, name) + found(result, name, "std_error") == pytest.approx([*b, *errors], rel=1e-9), name
    efficient = inv(fit.meat(fit.y - fit.x @ tsls[0], fit.z))
    for name, b in {"liml": fit.k_class(), "fuller": fit.k_class(1), "gmm2s": fit.gmm(efficient)[0]}.items():
        assert found(result, name) == pytest.approx(b, rel=1e-8), name
    moments = fit.z.T @ (fit.y - fit.x @ fit.gmm(efficient)[0])
    assert row(result["specification_tests"], method="hansen_j")["statistic"] == pytest.approx(
        moments @ efficient @ moments
    )
    least = optimize.minimize(fit.cue_objective, tsls[0], method="BFGS")
    assert found(result, "cue") == pytest.approx(least.x, abs=1e-4)
    assert fit.cue_objective(found(result, "cue")) <= least.fun + 1e-10


@pytest.mark.parametrize("kind", COVARIANCES)
def test_gmmf_and_the_f_statistics(kind):
    result, fit = analyze(study(), model(), COVARIANCES[kind]), textbook.Fit(study(), model(), COVARIANCES[kind])
    w2, x, q = fit.w[3:, 3:], fit.r[1], inv(fit.z.T @ fit.z / fit.n)
    b, error = fit.gmm(inv(w2))
    assert found(result, "gmmf") + found(result, "gmmf", "std_error") == pytest.approx([*b, *error], rel=1e-9)
    expected = [x @ q @ x / 3 / fit.sigma[1, 1], x @ inv(w2) @ x / 3, x @ q @ x / np.trace(w2 @ q)]
    assert [result["first_stage"][0][name] for name in ("f", "f_robust", "f_effective")] == pytest.approx(
        expected, rel=1e-9
    )
    ar = textbook.Moments(fit.r, fit.w).statistics(0.0)[0, 0] / 3
    p_value = stats.f.sf(ar, 3, fit.dof if fit.clusters is None else fit.clusters - 1)
    assert [row(result["inference"], method="ar")[name] for name in ("statistic", "p_value")] == pytest.approx(
        [ar, p_value]
    )


def test_cue_is_the_global_minimum():
    grid = np.tan(np.linspace(-1.57, 1.57, 3000))
    for seed in range(100):
        r, w = random_moments(np.random.default_rng(seed), 2 + seed % 4, seed % 3)
        book = textbook.Moments(r, w)
        assert book.statistics(cue.cue(reduced_form(r, w)).coefficients)[0, 0] <= book.statistics(grid)[0].min() + 1e-9


def test_jive_and_ujive_leave_each_row_out():
    data = study(n=120, strength=0.6)
    result = analyze(data, model(weights="weight"), options={"estimators": ["jive", "ujive"]})
    fit = textbook.Fit(data, model(weights="weight"), {"type": "robust"})
    projection = fit.z @ inv(fit.z.T @ fit.z) @ fit.z.T
    b, error = fit.instrumented((projection - np.diag(projection.diagonal())) @ fit.x)
    assert found(result, "jive") + found(result, "jive", "std_error") == pytest.approx([*b, *error])
    (y, x, z), others = fit.raw, ~np.eye(120, dtype=bool)

    def left_out(columns):
        return np.array([columns[i] @ np.linalg.lstsq(columns[keep], x[keep, 0])[0] for i, keep in enumerate(others)])

    instrument = left_out(np.hstack((z, fit.controls))) - left_out(fit.controls)
    assert found(result, "ujive") == pytest.approx(instrument @ y / (instrument @ x))


@pytest.mark.parametrize("pi", [0.5, 2.0])
def test_the_unbiased_estimator_has_no_bias(pi):
    """It is linear in δ, so its mean is one integral over the first stage."""
    beta, v12, v22 = 1.7, 0.6, 0.8

    def weighted(drawn):
        delta = beta * pi + v12 / v22 * (drawn - pi)
        return unbiased.unbiased_coefficient(delta, drawn, v12, v22) * stats.norm.pdf(drawn, pi, v22**0.5)

    assert integrate.quad(weighted, -30, 12, points=[-10, 0])[0] == pytest.approx(beta, abs=1e-6)


def test_the_vectorised_estimators_equal_the_plain_ones():
    pairs = [(draws.tsls, gmm.tsls), (draws.gmmf, gmm.gmmf), (draws.liml, k_class.liml)]
    pairs += [(draws.two_step, gmm.two_step), (draws.cue, cue.cue)]
    for seed in range(10):
        form = reduced_form(*random_moments(np.random.default_rng(seed), 4, 5))
        axis = form.circle.axis
        for vectorised, plain in pairs:
            (b,), (variance,) = vectorised(form)(form.circle.r[None])
            expected = plain(form).coefficients[0], plain(form).std_errors[0]
            assert (axis.centre + axis.scale * b, axis.scale * variance**0.5) == pytest.approx(expected, rel=1e-6)
