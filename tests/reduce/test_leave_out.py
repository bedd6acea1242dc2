"""UJIVE and the jackknife tests, against dense matrices and against refitting without each unit."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

import weakiv
from benchmarks.advice.judges import Judges
from tests.support import textbook
from tests.support.designs import take
from tests.support.results import analyze, assert_same_results, codes, covers, ends, note, row
from weakiv.reduce.design import effects_hat, matrix

FORMULA, CLUSTER = "y ~ w | court + shift | x ~ C(judge)", {"type": "cluster", "by": "g"}


def cases(seed=0, strength=2.0):
    rng = np.random.default_rng(seed)
    data = Judges(20, 18, cluster=3, effects=12).draw(rng, strength)
    return data | {"shift": rng.integers(0, 4, 360), "weight": rng.uniform(0.5, 2, 360)}


def matrices(data, groups):
    root = np.sqrt(data["weight"])[:, None]
    controls = root * np.column_stack((data["w"], textbook.dummies(data["court"]), textbook.dummies(data["shift"])))
    first = np.hstack((controls, root * textbook.dummies(data["judge"])))
    h0, h, same = textbook.hat(controls), textbook.hat(first), np.equal.outer(groups, groups)
    m = np.eye(len(h)) - h
    g = h - h0 - ((h - h0) * same) @ np.linalg.inv(m * same) @ m
    return controls, first, h - h0, m, g, root * np.column_stack((data["y"], data["x"]))


@pytest.mark.parametrize("few_levels", [0, 128])
@pytest.mark.parametrize("clustered", [False, True])
def test_the_net_form_and_its_errors(monkeypatch, clustered, few_levels):
    monkeypatch.setattr(effects_hat, "FEW_LEVELS", few_levels)
    data = cases()
    groups = data["g"] if clustered else np.arange(360)
    controls, first, _, m, g, raw = matrices(data, groups)
    y, x = textbook.residuals(raw, controls).T
    for unit in np.unique(groups)[::17]:  # the instrument is the gain in fit, out of sample, from adding the judges
        own = groups == unit
        long, short = (each[own] @ np.linalg.lstsq(each[~own], x[~own])[0] for each in (first, controls))
        room = np.eye(own.sum()) - textbook.hat(controls)[np.ix_(own, own)]
        assert (g @ x)[own] == pytest.approx(room @ (long - short))
    b = y @ g @ x / (x @ g @ x)
    plain = (y - b * x) * (g @ x)
    covariance = (CLUSTER if clustered else {}) | {"small_sample": False}
    for heterogeneous, scores in ((False, plain), (True, plain + (m @ x) * (g.T @ (y - b * x)))):
        options = {"estimators": "ujive" if clustered else "ujive_net", "heterogeneous_effects": heterogeneous}
        found = row(analyze(data, {"formula": FORMULA, "weights": "weight"}, covariance, options)["estimates"])
        error = np.linalg.norm(np.bincount(groups, scores)) / abs(x @ g @ x)
        assert (found["estimate"], found["std_error"]) == pytest.approx((b, error))


def test_the_classic_form_with_effects_that_differ():
    data = cases()
    controls, _, _, m, g, raw = matrices(data, np.arange(360))
    g, (y, x) = g / (1 - textbook.hat(controls).diagonal())[:, None], raw.T
    b = y @ g @ x / (x @ g @ x)
    e = textbook.residuals(y - b * x, controls)
    options = {"estimators": "ujive", "heterogeneous_effects": True}
    found = row(analyze(data, {"formula": FORMULA, "weights": "weight"}, {"small_sample": False}, options)["estimates"])
    error = np.linalg.norm(e * (g @ x) + (m @ x) * (g.T @ e)) / abs(x @ g @ x)
    assert (found["estimate"], found["std_error"]) == pytest.approx((b, error))


@pytest.mark.parametrize("strength", [0.0, 0.5, 3.0])
@pytest.mark.parametrize("clustered", [False, True])
def test_the_jackknife_tests_against_their_double_sums(clustered, strength):
    data = cases(1, strength)
    groups = data["g"] if clustered else np.arange(360)
    controls, _, p, m, g, raw = matrices(data, groups)
    net, members = textbook.residuals(raw, controls), textbook.dummies(groups)

    def statistic(u, by_residuals=False):
        noise = (m @ u)[:, None] if by_residuals else u[:, None]
        spread = members * textbook.adjusted(np.eye(360) - m, groups, noise, 1 if by_residuals else 0.5)
        pairs = spread.T @ p @ spread
        return u @ g @ u / np.sqrt(2 * ((pairs**2).sum() - (pairs.diagonal() ** 2).sum()))

    options = {"beta0": 0.8, "curves": True, "inference": ["jackknife_ar", "ujive_score", "ujive_wald"]}
    result = analyze(data, {"formula": FORMULA, "weights": "weight"}, CLUSTER if clustered else None, options)
    found, expected = row(result["inference"], method="jackknife_ar"), statistic(net @ [1, -0.8])
    assert (found["statistic"], found["p_value"]) == pytest.approx(
        (expected, stats.chi2.sf(19 + expected * 38**0.5, 19))
    )
    pretest = row(result["weak_instrument_tests"], method="mikusheva_sun")
    assert (pretest["statistic"], pretest["critical_value"]) == pytest.approx(
        (statistic(net[:, 1], by_residuals=True), 4.14)
    )
    for point in result["curves"]:
        own = row(result["inference"], method=point["method"])
        assert point["beta"] in ends(own) or covers(own, point["beta"]) == (point["p_value"] > 0.05)


@pytest.mark.parametrize("covariance", [None, "iid", CLUSTER])
def test_the_default_analysis_and_its_document(covariance):
    data = cases(strength=6)
    result = analyze(data, FORMULA, covariance)
    advice = result["recommendation"]
    assert (advice["verdict"], advice["estimator"][:5], advice["inference"]) == ("strong", "ujive", "ujive_score")
    assert row(result["estimates"], estimator=advice["estimator"])["std_error"] > 0
    # The draws of the conditional score test turn with eigenvectors, which magnify rounding when there are many.
    assert_same_results(analyze(statistics=weakiv.statistics(data, FORMULA, covariance)), result, 1e-8)
    assert all(
        advice["estimator"][:5].upper() in weakiv.render(weakiv.Analysis(**result), f) for f in ("html", "latex")
    )


def test_the_advice_does_not_depend_on_the_level_of_the_outcome():
    data = cases(strength=6)
    plain, moved = (analyze(data | {"y": data["y"] + shift}, FORMULA) for shift in (0, 1e4))
    assert moved["recommendation"]["estimator"] == "ujive_net"
    assert "ujive_location" in codes(moved)
    assert ends(row(moved["inference"], method="ujive_score")) == pytest.approx(
        ends(row(plain["inference"], method="ujive_score"))
    )


@pytest.mark.parametrize(("covariance", "rows"), [(None, 1), (CLUSTER, 3)])
def test_judges_seen_once_are_dropped(covariance, rows):
    data = cases()
    data["judge"][: 2 * rows] = 100 + np.arange(2 * rows) // rows
    result = analyze(data, FORMULA, covariance)
    assert f"2 levels of the instrument 'C(judge)' ({2 * rows} rows)" in note(result, "lone_levels_dropped")
    assert result["sample"]["n_dropped"] == 2 * rows
    assert_same_results(result, analyze(take(data, slice(2 * rows, None)), FORMULA, covariance))


def test_an_empty_set_is_no_proof_of_invalid_instruments():
    data = Judges(30, 60).draw(np.random.default_rng(0), 30)
    data, formula = data | {"y": data["y"] + data["x"] * (data["judge"] % 2)}, "y ~ w | x ~ C(judge)"
    result, allowed = analyze(data, formula), analyze(data, formula, options={"heterogeneous_effects": True})
    assert ["Set `options" in note(each, "effects_may_differ") for each in (result, allowed)] == [True, False]
    assert row(result["inference"], method="jackknife_ar")["shape"] == "empty"
    assert codes(result) & {"effects_may_differ", "empty_set", "overidentification_rejected"} == {"effects_may_differ"}


def test_hundreds_of_judges_leave_out_what_decides_nothing():
    data, formula = Judges(300, 10, effects=7).draw(np.random.default_rng(0), 3), "y ~ w | court | x ~ C(judge)"
    result, asked = analyze(data, formula), analyze(data, formula, options={"coefficients": True})
    assert {each["equation"] for each in result["coefficients"]} == {"structural"}
    reports = (weakiv.render(weakiv.Analysis(**each), "text") for each in (result, asked))
    assert ["All three equations" in each for each in reports] == [False, True]
    assert {each["equation"] for each in asked["coefficients"]} == {"structural", "first_stage", "reduced_form"}
    assert [each["method"] for each in result["inference"]] == ["jackknife_ar", "ujive_score", "ujive_wald"]
    assert "`options.exhaustive`" in note(result, "costly_tests_left_out")


@pytest.mark.parametrize("weights", [{}, {"weights": "copies"}, {"weights": "copies", "weight_type": "frequency"}])
@pytest.mark.parametrize("cells", [16_000_000, 20_000])
def test_sparse_rows_give_the_answer_of_dense_rows(monkeypatch, weights, cells):
    """In one block, and in several."""
    rng = np.random.default_rng(0)
    data = Judges(110, 45, effects=4).draw(rng, 3)
    data["copies"], roles = rng.integers(1, 4, len(data["y"])), {"formula": "y ~ w | court | x ~ C(judge)", **weights}
    options = {"inference": ["jackknife_ar", "ujive_score"], "heterogeneous_effects": True}
    monkeypatch.setattr(matrix, "_SPARSE_CELLS", cells)
    sparse = analyze(data, roles, options=options)
    monkeypatch.setattr(matrix.Design, "is_sparse", False)
    assert_same_results(sparse, analyze(data, roles, options=options))


def test_judges_beside_an_effect_with_many_levels_take_no_matrix_of_levels_by_levels():
    data = Judges(40, 500).draw(np.random.default_rng(0), 3)
    tracemalloc.start()
    result = analyze(data | {"day": np.random.default_rng(1).integers(0, 5000, 20_000)}, "y ~ w | day | x ~ C(judge)")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (result["recommendation"]["inference"], peak < 8 * 5000**2 / 2) == ("ujive_score", True)


@pytest.mark.parametrize("covariance", ["robust", {"type": "cluster", "by": "day"}])
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_hundreds_of_judges_in_courts_give_the_answer_of_dense_rows(monkeypatch, covariance, unit):
    rng = np.random.default_rng(0)
    data, formula = Judges(300, 12, effects=15).draw(rng, 3), "y ~ w | court | x ~ C(judge)"
    data |= {"w": data["w"] * unit, "day": rng.integers(0, 1500, 3600)}
    sparse = analyze(data, formula, covariance)
    monkeypatch.setattr(matrix.Design, "is_sparse", False)
    assert_same_results(sparse, analyze(data, formula, covariance))


def test_a_few_controls_beside_many_judges_keep_their_coefficients():
    result = analyze(Judges(120, 50, effects=6).draw(np.random.default_rng(0), 3), "y ~ w | court | x ~ C(judge)")
    assert row(result["coefficients"], equation="structural", term="w")["std_error"] > 0
    assert "controls_left_out" not in codes(result)


@pytest.mark.parametrize("effects", ["court", "court + week", "day", "docket"])
def test_small_clusters_that_look_up_their_hat_blocks_give_the_answer_of_dense_rows(monkeypatch, effects):
    rng = np.random.default_rng(1)
    data = Judges(60, 40, effects=4).draw(rng, 3)
    data |= {name: rng.integers(0, size, 2400) for name, size in (("week", 5), ("day", 150), ("docket", 1100))}
    model = {"formula": f"y ~ w | {effects} | x ~ C(judge)", "weights": "I(1 + week)"}
    arguments = data, model, {"type": "cluster", "by": "docket"}, {"inference": ["jackknife_ar", "ujive_score"]}
    sparse = analyze(*arguments)
    monkeypatch.setattr(matrix.Design, "is_sparse", False)
    assert_same_results(sparse, analyze(*arguments))
