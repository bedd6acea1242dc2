"""Balance, compliers, sensitivity and known signs, against the plain regressions and brute force."""

import numpy as np
import pytest
from scipy import stats

import weakiv
from benchmarks.advice.checks import balance_rejections
from weakiv.core.checks import known_sign
from weakiv.labels import finite_ends

CLUSTERED = {"type": "cluster", "by": "g"}


def study(n=2400, arms=2, groups=15):
    rng = np.random.default_rng(arms)
    arm, (v, e, w, a, b) = rng.integers(0, arms, n), rng.normal(size=(5, n))
    x = (1.2 * arm / (arms - 1) + 0.4 * a + v > 0.6) * 1.0
    data = {"y": x + v + e + w, "x": x, "arm": arm, "w": w, "a": a, "b": b + v, "g": np.arange(n) % groups}
    return data | {"t": rng.integers(0, 6, n), "gaps": np.where(e > 1, np.nan, a + b), "sex": np.where(a > 0, "f", "m")}


def ends(intervals):
    return [end for piece in intervals for end in (piece.lower, piece.upper)]


@pytest.mark.parametrize(
    ("arms", "covariance", "groups"),
    [(2, None, 15), (2, "iid", 15), (2, CLUSTERED, 15), (4, None, 15), (40, None, 15), (40, CLUSTERED, 900)],
)
def test_each_row_is_the_model_with_that_outcome(arms, covariance, groups):
    data, right = study(arms=arms, groups=groups), "w | t | x ~ C(arm)"
    options = {"balance": ["a", "gaps", "I(b^2)"], "compliers": ["sex"], "detail": "advice"}
    result = weakiv.analyze(data, f"y ~ {right}", covariance, options)
    assert [row.term for row in result.compliers] == ["sex=f", "sex=m"]
    assert sum(row.complier_mean for row in result.compliers) == pytest.approx(1)
    assert result.compliers[0].sample_mean == pytest.approx((data["a"] > 0).mean())
    found = [(row.estimate, row.intervals) for row in result.balance] + [
        (result.compliers[0].complier_mean, result.compliers[0].intervals)
    ]
    for outcome, (estimate, intervals) in zip(("a", "gaps", "I(b^2)", "I((a > 0) * x)"), found, strict=True):
        (plain,) = weakiv.analyze(
            data, f"{outcome} ~ {right}", covariance, {"detail": "advice"}
        ).recommendation.estimates
        assert estimate == pytest.approx(plain.estimate)
        assert ends(intervals) == pytest.approx(ends(plain.intervals), abs=0.01 * np.ptp(ends(intervals)))
    assert "Bonferroni" in result.specification_tests[-1].caution


def test_the_joint_test_is_wald_s_on_the_stacked_reduced_forms():
    data = study()
    z, traits = data["arm"] - data["arm"].mean(), np.column_stack((data["a"], data["b"]))
    slopes = z @ traits / (z @ z)
    scores = z[:, None] * (traits - traits.mean(axis=0) - np.outer(z, slopes)) / (z @ z)
    wald = slopes @ np.linalg.solve(scores.T @ scores * 2400 / 2398, slopes)
    result = weakiv.analyze(data, "y ~ 1 | x ~ arm", None, {"balance": ["a", "b", "I(a - 2*b)"]})
    row = result.specification_tests[-1]
    assert (row.method, row.dof, row.p_value) == ("balance", 2, pytest.approx(stats.f.sf(wald / 2, 2, 2398)))


@pytest.mark.parametrize("design", ["15 clusters, weak"])
def test_valid_designs_are_seldom_rejected(design):
    assert max(balance_rejections(design, 120)) < 0.1


def test_imbalance_and_defiers_are_found_and_said():
    data = study()
    data |= {
        "a": data["a"] + 0.3 * data["arm"],
        "x": np.where(data["sex"] == "f", data["x"], (data["w"] + 0.5 * data["arm"] < 0) * 1.0),
    }
    result = weakiv.analyze(data, "y ~ w | x ~ arm", None, {"balance": ["a", "w"], "compliers": "sex"})
    assert "not balanced" in result.recommendation.summary
    assert [row.rejects_monotonicity for row in result.compliers] == [True, True]
    assert result.balance[1].estimate is None
    assert {"monotonicity_rejected", "not_identified"} <= {note.code for note in result.notes}


def test_refusals_and_gaps():
    data = study()
    for formula, options, code in (
        ("y ~ 1 | b ~ arm", {"compliers": "a"}, "not_binary"),
        ("y ~ 1 | x ~ arm", {"balance": "nothing"}, "unknown_column"),
        ("y ~ w | x ~ arm", {"sensitivity": {"benchmarks": "a"}}, "unknown_column"),
    ):
        with pytest.raises(weakiv.WeakIVError) as refusal:
            weakiv.analyze(data, formula, None, options)
        assert refusal.value.code == code
    document = weakiv.statistics(data, "y ~ w | x ~ arm")
    result = weakiv.analyze(statistics=document, options={"balance": "a", "sensitivity": {}})
    assert (result.balance, "needs_rows" in {note.code for note in result.notes}) == ([], True)
    assert result.sensitivity.robustness_value > 0


def residuals(target, *columns):
    design = np.column_stack((np.ones(len(target)), *columns))
    return target - design @ np.linalg.lstsq(design, target)[0]


def confounder(data, b, z_share, y_share, sign):
    """A column with exactly these partial R², for the outcome y - bx."""
    z, y = residuals(data["arm"], data["w"]), residuals(data["y"] - b * data["x"], data["w"], data["arm"])
    rest = residuals(data["b"], data["w"], z, y)
    z, y, rest = (each / np.linalg.norm(each) for each in (z, y, rest))
    return z_share**0.5 * z + (1 - z_share) ** 0.5 * (sign * y_share**0.5 * y + (1 - y_share) ** 0.5 * rest)


def test_a_confounder_of_the_stated_strength_puts_the_set_s_end_where_it_is_said_to():
    data = study()
    found = weakiv.analyze(
        data, "y ~ w | x ~ arm", "iid", {"sensitivity": {"benchmarks": "w", "multiples": 2}}
    ).sensitivity
    (bound,), point = found.bounds, found.contours[30]
    cases = [
        (0.0, found.robustness_value, found.robustness_value),
        (bound.intervals[0].lower, bound.r2_instrument, bound.r2_outcome),
        (point.limit, point.r2_instrument, point.r2_outcome),
    ]
    for b, z_share, y_share in cases[:: 2 if bound.r2_outcome > 0.5 else 1]:
        adjusted = weakiv.analyze(data | {"u": confounder(data, b, z_share, y_share, 1)}, "y ~ w + u | x ~ arm", "iid")
        assert finite_ends(adjusted.inference[0])[0] == pytest.approx(b, abs=1e-6)
    assert found.extreme_robustness_value < found.robustness_value


def test_a_benchmark_s_share_is_its_partial_r2():
    data = study()
    (bound,) = weakiv.analyze(
        data, "y ~ w + C(t) | x ~ arm", None, {"sensitivity": {"benchmarks": "C(t)"}}
    ).sensitivity.bounds
    whole, left = (
        residuals(data["arm"], data["w"]),
        residuals(data["arm"], data["w"], *(data["t"] == t for t in range(5))),
    )
    assert bound.r2_instrument == pytest.approx(whole @ whole / (left @ left) - 1)


def test_the_published_limits_of_endogeneity():
    """Lee, McCrary, Moreira and Porter (2022) give 0.565, and Angrist and Kolesár (2024) 0.76."""
    assert known_sign.tolerable_endogeneity(0.05, 0.05) == pytest.approx(0.565, abs=0.002)
    assert known_sign.tolerable_endogeneity(0.05, 0.1) == pytest.approx(0.76, abs=0.002)


@pytest.mark.parametrize(("strength", "rho"), [(1.0, 0.3), (1.5, 0.9), (3.0, 0.05)])
def test_the_laws_of_one_instrument(strength, rho):
    first, other = np.random.default_rng(0).normal(size=(2, 400_000))
    f, s = strength + first, rho * first + (1 - rho**2) ** 0.5 * other
    rejects = s**2 / (1 - 2 * rho * s / f + s**2 / f**2) > 3.8415
    assert known_sign.rejection_rates(np.array([[strength]]), rho, 0.05)[0] == pytest.approx(rejects.mean(), abs=0.002)
    assert np.median((s / f)[f > 0]) < rho * known_sign.median_bias(strength) + 0.002


@pytest.mark.parametrize("remote", [False, True])
def test_every_check_is_in_every_report(api, remote):
    options = {"balance": ["a", "sex"], "compliers": "b", "sensitivity": {"benchmarks": "w"}, "first_stage_sign": 1}
    with weakiv.Client(api.url) as client:
        result = (client if remote else weakiv).analyze(study(), "y ~ w | x ~ arm", None, options)
    assert result.known_sign.agrees
    for name in ("text", "markdown", "latex", "html"):
        report = weakiv.render(result, name)
        assert all(title in report for title in ("Balance", "Compliers", "Sensitivity to", "sign known"))
    assert "beyond a line" in report
    assert not weakiv.analyze(study(), "y ~ w | x ~ I(-arm)", None, {"first_stage_sign": 1}).known_sign.agrees
