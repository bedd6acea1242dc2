"""Several regressors, each in its own problem."""

import numpy as np
import pytest
from scipy import stats

import weakiv
from benchmarks.advice.interactions import PERIODS, event_study, interaction, measure, schooling
from weakiv.labels import finite_ends

CLUSTERED = {"type": "cluster", "by": "g"}


def drawn(design, clusters=400, people=3):
    return design(np.random.default_rng(0), np.repeat(np.arange(clusters), people), 0.5)


def recommended(result):
    return [row for row in result.inference if row.recommended]


@pytest.mark.parametrize("spelling", [None, "ivreghdfe y (ib1.t#c.take = ib1.t#c.offer), absorb(id t) cluster(g)"])
def test_each_period_of_an_event_study_is_a_wald_ratio(spelling):
    data, formula, _ = drawn(event_study)
    result = weakiv.analyze(data, spelling or formula, CLUSTERED, {"pre_periods": None})
    y, first = data["y"].reshape(-1, PERIODS), {name: data[name][::PERIODS] for name in ("take", "offer", "g")}
    for period, row in zip((0, 2, 3, 4), recommended(result), strict=True):
        plain = weakiv.analyze(first | {"y": y[:, period] - y[:, 1]}, "y ~ 1 | take ~ offer", CLUSTERED)
        assert finite_ends(row) == pytest.approx(finite_ends(recommended(plain)[0]), abs=1e-3)
    assert [row.period for row in result.event_study] == [0, 1, 2, 3, 4]
    before = next(row for row in result.specification_tests if row.method == "pre_trends")
    assert before.p_value == pytest.approx(recommended(result)[0].p_value)
    assert (result.recommendation.verdict, [n for n in result.notes if n.severity == "warning"]) == ("strong", [])
    assert "in each period" in weakiv.render(result, "html")


def test_an_exogenous_sum_is_taken_out_before_the_test():
    data, _, _ = drawn(schooling)
    result, plain = (weakiv.analyze(data, each) for each in ("y ~ 1 | s + exper ~ near + age", "y ~ age | s ~ near"))
    ours, theirs = (next(row for row in each.weak_instrument_tests if row.recommended) for each in (result, plain))
    assert ours.statistic == pytest.approx(theirs.statistic)
    # The degrees of freedom are those of schooling given experience, and not given age.
    assert ours.critical_value == pytest.approx(theirs.critical_value, rel=0.01)
    assert "'s' + 'exper'" in next(note.message for note in result.notes if note.code == "exogenous_combination")


def test_a_strong_regressor_is_told_apart_from_a_weak_one():
    rng = np.random.default_rng(0)
    (z1, z2, v1, v2, e), g = rng.normal(size=(5, 2000)), np.arange(2000) % 2
    data = {
        "x1": (z1 + v1) * g,
        "x2": (0.01 * z2 + v2) * (1 - g),
        "z1": z1 * g,
        "z2": z2 * (1 - g),
        "g": g,
        "y": v1 + v2 + e,
    }
    strong, weak = weakiv.analyze(data, "y ~ g | x1 + x2 ~ z1 + z2").recommendation.estimates
    assert (strong.verdict, weak.verdict, weak.estimate) == ("strong", "weak", None)
    assert strong.intervals[0].upper - strong.intervals[0].lower < 0.3


def test_a_term_on_both_sides_is_a_control():
    data, formula, _ = drawn(interaction)
    result, plain = (weakiv.analyze(data, each) for each in ("y ~ 1 | x*w ~ z*w", formula))
    assert result.recommendation.estimates == plain.recommendation.estimates


def test_a_control_s_set_is_nearly_its_wald_interval_when_the_instrument_is_strong():
    data, _, _ = drawn(interaction, 3000, 1)
    result = weakiv.analyze(data, "y ~ w | x ~ z", None, {"control_sets": "w"})
    wald = next(row for row in result.coefficients if (row.estimator, row.term) == ("tsls", "w"))
    own = next(row for row in result.inference if row.term == "w")
    assert finite_ends(own) == pytest.approx([wald.conf_low, wald.conf_high], abs=0.1 * wald.std_error)
    assert [row.term for row in recommended(result)] == ["x"]


def test_coverage_with_fifteen_clusters():
    covers, _, _ = measure("x and x:w", 15, True, 80)
    assert covers.min() > stats.binom.ppf(0.002, 80, 0.95) / 80
