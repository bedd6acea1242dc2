"""Leverage, information and the adjusted covariances, against dense hat matrices."""

import itertools

import numpy as np
import pytest
from scipy import stats

import weakiv
from tests.support import textbook
from tests.support.designs import COVARIANCES, model, study, take
from tests.support.results import analyze, assert_close, codes, covers, ends, note, row, rows
from weakiv.reduce.design import effects_hat
from weakiv.reduce.units import partition

CLUSTER = COVARIANCES["cluster"]


def uneven(clusters=9, k=2):
    data = study(n=30 * clusters, k=k, strength=0.6)
    return take(data, data["year"] < 8 + (5 * data["firm"]) % 22)


def dense(data, k, effects=(), weights=None):
    """The controls, orthonormal instruments, and [y, x] net of the controls."""
    root = np.sqrt(data[weights] if weights else np.ones(len(data["y"])))[:, None]
    controls = root * np.column_stack([root**0, data["w1"], data["w2"], *(textbook.dummies(data[e]) for e in effects)])
    z = textbook.residuals(root * np.column_stack([data[f"z{i + 1}"] for i in range(k)]), controls)
    return controls, np.linalg.qr(z).Q, textbook.residuals(root * np.column_stack((data["y"], data["x"])), controls)


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("effects", [[], ["firm"], ["year"], ["firm", "year"]])
@pytest.mark.parametrize("kind", ["robust", "cluster"])
def test_the_diagnosis_and_the_jackknife_f(kind, effects, weights):
    data = take(study(n=120, k=2, years=12), np.arange(120) % 7 > 0)
    result = analyze(data, model(2, absorb=effects, weights=weights), COVARIANCES[kind])
    controls, z, v = dense(data, 2, effects, weights)
    groups = data["firm"] if kind == "cluster" else np.arange(len(z))
    members, full = textbook.dummies(groups), textbook.hat(np.hstack((controls, z)))
    readings = [((z**2).sum(axis=1) * each) @ members for each in (1, data[weights] if weights else 1)]
    assert result["sample"]["effective_clusters"] == pytest.approx(
        min(each.sum() ** 2 / (each @ each) for each in readings)
    )
    values = np.linalg.eigvalsh(full * (members @ members.T))
    assert result["sample"]["max_leverage"] == pytest.approx(values[values < 1 - 1e-8].max())
    scores = members.T @ (z * textbook.adjusted(full, groups, v - full @ v, 1)[:, 1:])
    found = row(result["weak_instrument_tests"], method="nagar_bias_small_sample", tau=0.1)
    assert found["statistic"] == pytest.approx(((v[:, 1] @ z) ** 2).sum() / (scores**2).sum())
    information = (z**2).sum(axis=1) @ members
    dof = min((information**1.5).sum() ** 2 / (information**3).sum(), result["sample"]["effective_clusters"]) - 1
    law = stats.ncf(found["effective_dof"], dof, 10 * found["effective_dof"])
    assert (found["critical_value"], found["p_value"]) == pytest.approx((law.isf(0.05), law.sf(found["statistic"])))


@pytest.mark.parametrize("controls", ["0", "1", "w1 + w2", "w1 + I(2 * w1) + I(w1 + w2 / 10)"])
def test_the_largest_leverage_is_exact_when_blocks_are_passed_over(controls):
    data = study(n=60_000, k=2)
    data["w2"][50_000] = 7
    z = [data["z1"], data["z2"], *[np.ones(60_000), data["w1"], data["w2"]][: {"0": 0, "1": 1}.get(controls, 3)]]
    expected = (np.linalg.qr(np.transpose(z)).Q ** 2).sum(axis=1).max()
    assert analyze(data, f"y ~ {controls} | x ~ z1 + z2")["sample"]["max_leverage"] == pytest.approx(expected)


@pytest.mark.parametrize("route", ["tilted", "grams"])
def test_the_routes_for_large_data_give_the_same_verdict(monkeypatch, route):
    data, roles = study(n=1200, k=2, years=120), model(2, absorb=["year"], weights="weight")
    plain = analyze(data, roles, CLUSTER)
    monkeypatch.setattr(effects_hat, "FEW_LEVELS", 0)
    monkeypatch.setattr(partition, "_HELD_CELLS", 0 if route == "grams" else 10**9)
    other = analyze(data, roles, CLUSTER)
    own, expected = (
        [each for each in result["weak_instrument_tests"] if each["method"] != "graded"] for result in (other, plain)
    )
    assert_close(own, expected)
    # Where a large effect spans the clusters CR2 is approximate, and the degrees of freedom err on the low side.
    approximate, exact = (row(each["weak_instrument_tests"], recommended=True) for each in (other, plain))
    assert approximate["statistic"] == pytest.approx(exact["statistic"], rel=1e-2)
    assert approximate["reject_weak"] == exact["reject_weak"]
    assert 0.8 * exact["dof"] < approximate["dof"] <= exact["dof"]
    assert ends(row(other["inference"], method="wild_ar")) == pytest.approx(
        ends(row(plain["inference"], method="wild_ar")), abs=0.01
    )


@pytest.mark.parametrize("k", [1, 3, 12])
def test_wild_ar_equals_every_pattern_of_signs(k):
    data = uneven(k=k)
    controls, z, v = dense(data, k)
    members, signs = textbook.dummies(data["firm"]), np.array(list(itertools.product((1, -1), repeat=9)))
    adjusted = textbook.adjusted(textbook.hat(controls), data["firm"], v, 0.5)

    def p_value(b):
        flipped = ((signs @ members.T @ (z * (adjusted @ [1, -b])[:, None])) ** 2).sum(axis=1)
        return ((flipped >= ((v @ [1, -b] @ z) ** 2).sum()) | (np.abs(signs.sum(axis=1)) == 9)).mean()

    found = row(analyze(data, model(k), CLUSTER, {"beta0": 0.3})["inference"], method="wild_ar")
    assert (found["p_value"], found["simulation_error"]) == (p_value(0.3), None)
    near = [end + side for end in ends(found) if end is not None for side in (-1e-6, 1e-6)]
    assert all(covers(found, b) == (p_value(b) > 0.05) for b in [*np.tan(np.linspace(-1.57, 1.57, 200)), *near])


@pytest.mark.parametrize("kind", ["cluster", "two_way", "hac"])
def test_the_drawn_set_agrees_with_its_p_values(kind):
    result = analyze(study(strength=0.1), model(), COVARIANCES[kind], {"curves": True, "inference": "wild_ar"})
    found = row(result["inference"], method="wild_ar")
    inner = [point for point in rows(result["curves"], method="wild_ar") if point["beta"] not in ends(found)]
    assert all(covers(found, point["beta"]) == (point["p_value"] > 0.05) for point in inner)
    assert 0 < sum(point["p_value"] > 0.05 for point in inner) < len(inner)


def test_wild_ar_in_a_large_sample_is_about_ar():
    result = analyze(study(n=6000, k=1), model(1), options={"inference": ["ar", "wild_ar"], "draws": 20_000})
    assert ends(result["inference"][1]) == pytest.approx(ends(result["inference"][0]), abs=0.01)


@pytest.mark.parametrize("kind", ["cluster", "two_way", "driscoll_kraay"])
def test_wild_ar_does_not_depend_on_order_names_units_or_basis(kind):
    data, rng = study(), np.random.default_rng(0)
    turned = dict(zip(("z1", "z2", "z3"), rng.normal(size=(3, 3)) @ [data[f"z{i}"] for i in (1, 2, 3)], strict=True))
    other = take(
        data | turned | {"firm": -data["firm"], "y": 5 - 1e3 * data["y"] + 7 * data["x"]}, rng.permutation(900)
    )
    plain, moved = (
        row(analyze(each, model(), COVARIANCES[kind])["inference"], method="wild_ar") for each in (data, other)
    )
    assert [(7 - end) / 1e3 for end in ends(moved)[::-1]] == pytest.approx(ends(plain), rel=1e-7)


def lone_designs():
    data = study(k=1)
    yield data | {"z1": data["firm"] == 7}, model(1), CLUSTER, "firm=7"
    yield data | {"z1": (data["firm"] == 7) & (data["year"] > 9)}, model(1, absorb=["firm", "year"]), CLUSTER, "firm=7"
    yield data, "y ~ w1 | x ~ C(firm)", CLUSTER, "firm="
    yield (
        data | {"g": np.where(np.arange(900) == 40, "rare", data["year"] % 4)},
        "y ~ w1 | x ~ C(g)",
        None,
        "row 41 (g=rare)",
    )


@pytest.mark.parametrize(("data", "roles", "covariance", "name"), list(lone_designs()))
def test_variation_from_one_unit_gets_no_verdict(data, roles, covariance, name):
    for result in (analyze(data, roles, covariance), analyze(statistics=weakiv.statistics(data, roles, covariance))):
        assert list(result["recommendation"].values())[:3] == ["undetermined", None, None]
        assert name in note(result, "leverage_one")
        assert result["sample"]["max_leverage"] == 1


def test_a_control_that_fits_one_unit_is_harmless():
    data = study()
    for control, covariance in ((np.arange(900) == 3, None), (data["firm"] == 3, CLUSTER)):
        result = analyze(data | {"w2": control}, model(), covariance)
        assert (result["recommendation"]["verdict"], result["sample"]["max_leverage"] < 0.2) == ("strong", True)


def test_the_switch_ignores_the_outcome_and_keeps_the_papers_rows():
    data = study()
    plain, other = (
        analyze(each, model(), CLUSTER) for each in (data, data | {"y": data["w1"] ** 3, "x": data["weight"]})
    )
    assert plain["sample"]["effective_clusters"] == other["sample"]["effective_clusters"]
    assert plain["recommendation"]["summary"].endswith("because there are 30 clusters.")
    assert [each["method"] for each in plain["inference"]] == ["ar", "clr", "conditional_score", "wild_ar"]
    assert rows(plain["weak_instrument_tests"], method="nagar_bias", estimator="gmmf")
    assert analyze(data, model(), CLUSTER, {"inference": "clr"})["recommendation"] == plain["recommendation"]


def test_five_clusters_bound_the_effect_though_their_sign_flips_can_reject_nothing():
    result = analyze(study(n=150, k=1, strength=2), model(1), CLUSTER)
    assert row(result["inference"], method="wild_ar")["shape"] == "real_line"
    assert row(result["inference"], recommended=True)["shape"] == "bounded"


@pytest.mark.parametrize("effects", [[], ["firm", "year"], ["year"]])
@pytest.mark.parametrize(("adjustment", "power"), [("hc2", 0.5), ("hc3", 1)])
@pytest.mark.parametrize("kind", ["robust", "cluster"])
def test_adjusted_covariances(kind, adjustment, power, effects):
    data = take(study(n=240, k=2, years=12), np.arange(240) % 7 > 0)
    result = analyze(data, model(2, absorb=effects, weights="weight"), COVARIANCES[kind] | {"adjustment": adjustment})
    controls, z, v = dense(data, 2, effects, "weight")
    groups, (y, x) = data["firm"] if kind == "cluster" else np.arange(len(z)), v.T

    def meat(regressors, residual):
        residual = textbook.adjusted(textbook.hat(np.hstack((controls, regressors))), groups, residual[:, None], power)
        scores = textbook.dummies(groups).T @ (regressors * residual)
        return scores.T @ scores

    first = x @ z
    assert result["first_stage"][0]["f_robust"] == pytest.approx(
        first @ np.linalg.solve(meat(z, x - z @ first), first) / 2
    )
    for name, fit in (("ols", x), ("tsls", z @ first)):
        error = np.sqrt(meat(fit[:, None], y - x * (fit @ y) / (fit @ x))[0, 0]) / (fit @ x)
        assert row(result["estimates"], estimator=name)["std_error"] == pytest.approx(error)


def test_the_cosine_covariance_and_its_f_reference():
    data = study(n=200, k=2)
    result, (_, z, v) = analyze(data, model(2), "ewc"), dense(data, 2)
    terms = result["sample"]["covariance"]["terms"]
    waves = np.sqrt(2) * np.cos(np.pi * np.arange(1, terms + 1)[:, None] * (np.arange(200) + 0.5) / 200)
    transforms, g = waves @ (z * textbook.residuals(v, z)[:, :1]), v[:, 0] @ z
    wald = g @ np.linalg.solve(transforms.T @ transforms / terms * 200 / 195, g)
    found = row(result["inference"], method="ar")
    assert (terms, result["estimates"][0]["dof"]) == (13, 13)
    assert (found["statistic"], found["p_value"]) == pytest.approx((wald / 2, stats.f.sf(wald / 2 * 12 / 13, 2, 12)))


def test_automatic_lags_are_newey_and_wests():
    data = study(n=600, k=1)
    data |= {name: np.convolve(data[name], np.ones(6), "same") for name in ("y", "x", "z1")}
    _, z, v = dense(data, 1)
    scores = z * np.linalg.qr(textbook.residuals(v, z)).Q
    gamma = np.array([np.vdot(scores[j:], scores[: 600 - j]) for j in range(int(4 * 6 ** (2 / 9)) + 1)])
    lags = int(1.1447 * (600 * (2 * gamma @ np.arange(len(gamma)) / (2 * gamma.sum() - gamma[0])) ** 2) ** (1 / 3))
    stated = analyze(data, model(1), {"type": "hac", "lags": lags})
    for covariance in ("hac", {"type": "hac", "lags": "auto"}):
        result = analyze(data, model(1), covariance)
        assert result["sample"]["covariance"]["lags"] == lags
        assert_close(result["estimates"], stated["estimates"], ignore=("valid", "caution", "recommended"))
    assert lags > 5
    assert "row_order" in codes(result)
