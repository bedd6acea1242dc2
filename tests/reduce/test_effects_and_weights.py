"""Absorbing equals explicit dummies, and frequency weights equal repeated rows."""

import numpy as np
import pytest

import weakiv
from tests.support import textbook
from tests.support.designs import COVARIANCES, model, study, take
from tests.support.results import (
    analyze,
    assert_close,
    assert_same_but_for_ivreg2s_count,
    assert_same_results,
    codes,
    note,
    row,
    rows,
)
from weakiv.reduce.design import matrix as design

EVERYTHING = {"estimators": ["ols", "tsls", "liml", "gmmf", "fuller", "gmm2s", "cue"], "inference": ["ar", "k", "clr"]}


def with_dummies(names, **more):
    return model(**more) | {"controls": ["w1", "w2", *(f"C({name})" for name in names)]}


@pytest.fixture
def data():
    data = study()
    return data | {"region": data["firm"] // 5, "shop": np.random.default_rng(1).integers(0, 12, 900)}


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("kind", ["iid", "robust", "hac"])
@pytest.mark.parametrize("names", [["firm"], ["firm", "year"], ["shop", "region", "firm", "year"]])
def test_absorbing_equals_explicit_dummies(data, names, kind, weights):
    absorbed = analyze(data, model(absorb=names, weights=weights), COVARIANCES[kind], EVERYTHING)
    explicit = analyze(data, with_dummies(names, weights=weights), COVARIANCES[kind], EVERYTHING)
    assert_same_but_for_ivreg2s_count(explicit, absorbed, 1e-8)
    assert absorbed["sample"]["residual_dof"] == explicit["sample"]["residual_dof"]


@pytest.mark.parametrize("weights", [None, "weight"])
def test_the_iterative_solver_agrees_with_the_direct_one(data, monkeypatch, weights):
    roles = model(absorb=["firm", "year", "shop"], weights=weights)
    direct = analyze(data, roles)
    monkeypatch.setattr("weakiv.reduce.design.effects_hat.DIRECT_LEVELS", 0)
    iterative = analyze(data, roles)
    for result in (direct, iterative):  # the careful rows rest on leverage, which then leaves the minor effects out
        result["weak_instrument_tests"] = rows(result["weak_instrument_tests"], method="nagar_bias")
        result["inference"] = rows(result["inference"], target="constant_effect")
    assert_same_results(iterative, direct, 1e-8)
    assert "conservative_dof" in codes(iterative)


def test_interacted_effects_and_their_levels(data):
    absorbed = analyze(data, "y ~ w1 | region^year + firm | x ~ z1 + z2")
    assert_same_but_for_ivreg2s_count(
        analyze(data, "y ~ w1 + C(region):C(year) + C(firm) | x ~ z1 + z2"), absorbed, 1e-8
    )
    assert absorbed["sample"]["absorbed"] == [
        {"name": "region^year", "levels": 180, "redundant": 0, "nested": False},
        {"name": "firm", "levels": 30, "redundant": 6, "nested": False},
    ]


def test_an_effect_nested_in_the_clusters_uses_no_degrees_of_freedom(data):
    absorbed = analyze(data, model(absorb=["firm"]), COVARIANCES["cluster"])
    explicit = analyze(data, with_dummies(["firm"]), COVARIANCES["cluster"])
    assert absorbed["sample"]["absorbed"][0]["nested"]
    assert (absorbed["sample"]["residual_dof"], explicit["sample"]["residual_dof"]) == (894, 865)
    assert absorbed["first_stage"][0]["f_robust"] == pytest.approx(explicit["first_stage"][0]["f_robust"] * 894 / 865)


@pytest.mark.parametrize("direct_levels", [0, 1000])
@pytest.mark.parametrize("names", [["firm"], ["firm", "year", "shop"]])
def test_ujive_with_absorbed_effects(data, monkeypatch, names, direct_levels):
    monkeypatch.setattr("weakiv.reduce.design.effects_hat.DIRECT_LEVELS", direct_levels)
    options = {"estimators": ["jive", "ujive", "ujive_net"], "inference": "ujive_score", "heterogeneous_effects": True}
    absorbed = analyze(data, model(absorb=names, weights="weight"), options=options)
    explicit = analyze(data, with_dummies(names, weights="weight"), options=options)
    assert_same_results(absorbed, explicit, 1e-8, tables=("estimates",))
    assert_close(*(row(each["inference"], method="ujive_score") for each in (absorbed, explicit)), 1e-8)


def test_half_the_rows_singletons(data):
    data["firm"] = np.where(np.arange(900) < 450, data["firm"], 1000 + np.arange(900))
    result = analyze(data, model(absorb=["firm"]))
    assert [result["sample"][name] for name in ("n", "n_dropped", "n_singletons")] == [450, 450, 450]
    assert_same_results(result, analyze(take(data, slice(450)), model(absorb=["firm"])))
    assert analyze(data, model(absorb=["firm"], drop_singletons=False))["sample"]["n"] == 900


def test_singletons_are_dropped_until_none_is_left(data):
    chain = np.arange(10)
    data["firm"][:10], data["year"][:10] = 100 + chain // 2, 100 + (chain + 1) // 2
    assert analyze(data, model(absorb=["firm", "year"]))["sample"]["n_singletons"] == 10


def test_an_instrument_collinear_with_the_effects_is_dropped(data):
    data["z4"] = np.sin(data["firm"]) + 1e3 * np.cos(data["year"])
    result = analyze(data, model(k=4, absorb=["firm", "year"]))
    assert "'z4'" in note(result, "collinear_instruments")
    assert_same_results(result, analyze(data, model(absorb=["firm", "year"])))


@pytest.mark.parametrize("absorb", [[], ["shop"]])
@pytest.mark.parametrize("kind", ["iid", "robust", "cluster", "two_way", "driscoll_kraay"])
def test_frequency_weights_equal_repeated_rows(data, kind, absorb):
    options = {name: [*values] for name, values in EVERYTHING.items()}
    options["estimators"] += ["jive", "ujive"]
    options["inference"] += ["jackknife_ar"]
    weighted = analyze(
        data, model(absorb=absorb, weights="copies", weight_type="frequency"), COVARIANCES[kind], options
    )
    repeated = analyze(
        take(data, np.repeat(np.arange(900), data["copies"])), model(absorb=absorb), COVARIANCES[kind], options
    )
    assert_same_results(weighted, repeated, 1e-8)
    assert weighted["sample"] == repeated["sample"]


@pytest.mark.parametrize("name", ["weights", "w1 ", "_weight", "(intercept)", "a + b", "`", "50%_$x$"])
def test_a_weights_column_with_any_name(data, name):
    assert_same_results(
        analyze(data | {name: 7 * data["weight"]}, model(weights=name)), analyze(data, model(weights="weight"))
    )


def test_one_sample_serves_every_stage(api, data):
    columns = {name: values.tolist() for name, values in data.items()}
    for i, name in enumerate(("y", "x", "z2", "w1", "weight", "firm", "shop")):
        columns[name][i] = None
    columns["weight"][7] = 0
    roles = model(weights="weight", absorb=["shop"])
    result = api.analyze(columns, roles, COVARIANCES["cluster"])
    assert_same_results(result, analyze(take(data, slice(8, None)), roles, COVARIANCES["cluster"]))
    assert result["sample"]["n_dropped"] == 8
    assert {"missing_values", "zero_weights"} <= codes(result)


@pytest.mark.parametrize("weights", [{}, {"weights": "weight"}, {"weights": "copies", "weight_type": "frequency"}])
@pytest.mark.parametrize("kind", ["robust", "cluster"])
@pytest.mark.parametrize(
    "formula", ["y ~ w1 + C(firm) | x ~ C(year):z1", "y ~ w1 | firm + copies | x ~ C(year):C(copies)"]
)
def test_the_sparse_path_equals_the_dense_one(monkeypatch, formula, kind, weights):
    roles = {"formula": formula, **weights}
    options = {"estimators": ["ols", "tsls", "jive", "ujive"], "inference": "ujive_score"}
    sparse = analyze(study(n=3000), roles, COVARIANCES[kind], options)
    monkeypatch.setattr(design.Design, "is_sparse", False)
    assert_same_results(sparse, analyze(study(n=3000), roles, COVARIANCES[kind], options))


@pytest.mark.parametrize("kind", [bool, np.int8, np.uint64, np.float32])
@pytest.mark.parametrize("more", [{}, {"weights": "copies"}, {"absorb": ["year"]}])
def test_dummies_that_the_caller_made_equal_categories(kind, more):
    data = study(n=3000, years=20)
    data["judge"] = np.random.default_rng(0).integers(0, 30, 3000)
    made = {
        f"{name}={i}": (data[name] == i).astype(kind)
        for name, size in (("judge", 30), ("firm", 150))
        for i in range(1, size)
    }
    roles, options = model(**more), {"estimators": ["tsls", "liml", "ujive"], "inference": "ar"}
    coded = analyze(data, roles | {"instruments": ["z1", "C(judge)"], "controls": ["C(firm)"]}, options=options)
    roles |= {"instruments": ["z1", *list(made)[:29]], "controls": list(made)[29:]}
    assert_same_results(analyze(data | made, roles, options=options), coded, 1e-8)


def test_narrow_integers_do_not_overflow(data):
    narrow = data | {name: (data[name] * 4).astype(np.int8) for name in ("firm", "year")}
    formula = "y ~ firm * year + firm^2 + log1p(year) | x ~ z1"
    assert_same_results(analyze(narrow, formula), analyze({k: v.astype(float) for k, v in narrow.items()}, formula))


def test_no_controls_at_all(data):
    result = analyze(data, model(k=1) | {"controls": [], "intercept": False})
    assert row(result["estimates"], estimator="tsls")["estimate"] == pytest.approx(
        data["z1"] @ data["y"] / (data["z1"] @ data["x"])
    )
    assert_same_results(result, analyze(data, "y ~ 0 | x ~ z1"))
    z = textbook.residuals(data["z1"], np.ones((900, 1)))
    assert analyze(data, "y ~ 1 | x ~ z1")["estimates"][1]["estimate"] == pytest.approx(z @ data["y"] / (z @ data["x"]))


@pytest.mark.parametrize("effects", ["firm", "firm + year", "firm[year]"])
@pytest.mark.parametrize("weights", [{}, {"weights": "copies"}])
@pytest.mark.parametrize("between", [1, 1e5])
def test_a_long_design_equals_one_that_is_held(data, monkeypatch, effects, weights, between):
    """Its Gram matrix is a difference, unless the effects explain nearly all of a column."""
    data = data | {"w1": data["w1"] + between * np.sin(data["firm"])}
    roles = {"formula": f"y ~ w1 | {effects} | x ~ z1 + z2", **weights}
    held = analyze(data, roles)
    monkeypatch.setattr(design, "_HELD_CELLS", 0)
    assert_same_results(analyze(data, roles), held)


def test_many_units_trends_are_solved_directly_as_iteration_solves_them(monkeypatch):
    rng, (unit, year) = np.random.default_rng(0), np.divmod(np.arange(7200), 6)
    z, v, w = rng.normal(size=(3, 7200))
    data = {"z": z, "x": z + v, "y": v + w + 0.01 * unit * year, "w": rng.random(7200), "unit": unit, "year": year}
    arguments = data, {"formula": "y ~ 1 | unit[year] + year | x ~ z", "weights": "w"}
    direct = weakiv.analyze(*arguments).estimates
    monkeypatch.setattr("weakiv.reduce.design.effects_hat.DIRECT_LEVELS", 0)
    assert [row.estimate for row in weakiv.analyze(*arguments).estimates] == pytest.approx(
        [row.estimate for row in direct]
    )
