"""Published results on real studies, from their files as they are distributed."""

import pytest

import weakiv
from tests.support.results import analyze, ends, row
from tests.support.server import answer


def estimate(result, estimator):
    return row(result["estimates"], estimator=estimator)["estimate"]


def test_angrist_and_krueger_against_manyiv_and_ivmodels(api, reference):
    request = {"covariance": {"type": "iid"}, "options": {"inference": ["ar", "k", "clr"]}}
    formula = "lwage ~ 1 | yob | education ~ C(qob):C(yob)"
    result = answer(api.upload(reference / "data/ak1991.csv.gz", formula=formula, request=request))
    assert result["sample"]["n_instruments"] == 30
    assert result["first_stage"][0]["f"] == pytest.approx(4.907069, abs=5e-7)
    assert [estimate(result, "tsls"), estimate(result, "liml")] == pytest.approx([0.08911546, 0.09287642], abs=5e-9)
    assert [f"{each['p_value']:.1e}" for each in result["inference"][:3]] == ["1.3e-02", "1.0e-05", "1.2e-05"]


def test_stevenson_against_the_jive_package(api, reference):
    formula = "guilt ~ black + white | bailDate | jail3 ~ C(judge_pre)"
    request = {"options": {"estimators": ["ujive"]}}
    result = answer(api.upload(reference / "data/stevenson_bail.csv.gz", formula=formula, request=request))
    assert result["first_stage"][0]["f"] == pytest.approx(32.627, abs=5e-4)
    assert estimate(result, "ujive") == pytest.approx(0.1591, abs=5e-5)


def test_table_1_of_zhangs_survey(api, reference):
    def run(kind, **options):
        request = {"covariance": {"type": kind, "small_sample": False}, "options": options}
        return answer(
            api.upload(reference / "data/ajr2001.csv", formula="logpgp95 ~ 1 | avexpr ~ logem4", request=request)
        )

    robust = run("robust", estimators=["tsls", "unbiased"], first_stage_sign=-1)
    ours = estimate(robust, "tsls"), robust["estimates"][0]["std_error"], robust["first_stage"][0]["f_robust"]
    assert (*ours, estimate(robust, "unbiased")) == pytest.approx((0.94, 0.18, 16.85, 0.91), abs=0.005)
    sets = run("iid", inference=["ar", "vtf", "conditional_wald"])["inference"]
    assert ends(row(sets, method="ar")) == pytest.approx([0.71, 1.42], abs=0.02)
    assert ends(row(sets, method="vtf")) == pytest.approx([0.65, 1.30], abs=0.01)
    assert ends(row(sets, method="conditional_wald")) == pytest.approx([0.65, 1.30], abs=0.01)


@pytest.mark.parametrize(("heterogeneous", "error"), [(False, 0.0204290), (True, 0.0222486)])
def test_ujive_on_angrist_and_krueger_against_manyiv(reference, heterogeneous, error):
    options = {"estimators": ["ujive", "ujive_net"], "heterogeneous_effects": heterogeneous, "inference": []}
    formula = "lwage ~ 1 | yob | education ~ C(qob):C(yob)"
    for each in analyze(reference / "data/ak1991.csv.gz", formula, {"small_sample": False}, options)["estimates"]:
        assert (each["estimate"], each["std_error"]) == pytest.approx((0.0937522, error), abs=6e-8)


def test_mikusheva_and_suns_figure_with_180_instruments(reference):
    """Theirs has a cross-fit variance, which differs by the share of x that the instruments explain, or so."""
    formula = "lwage ~ black + smsa + married | yob + sob + division | education ~ C(qob):C(yob) + C(qob):C(sob)"
    result = analyze(reference / "data/ak1991.csv.gz", formula, options={"inference": []})
    assert row(result["weak_instrument_tests"], method="mikusheva_sun")["statistic"] == pytest.approx(13.42, rel=0.004)


def test_body_mass_and_coronary_disease_as_mr_divw_has_it(reference):
    result = weakiv.analyze(reference / "data/bmi_cad.csv", {"two_sample": {}})
    ivw, divw, *_ = result.estimates
    assert (ivw.estimate, result.first_stage[0].f_robust) == pytest.approx((0.3153796, 7.7812349), abs=1e-7)
    assert (divw.estimate, divw.std_error_homogeneous, divw.std_error_heterogeneous) == pytest.approx(
        (0.365, 0.058, 0.0666), abs=5e-4
    )
    assert result.specification_tests[1].statistic == pytest.approx(5.3e-5, abs=5e-7)
    assert result.weak_instrument_tests[0].statistic == pytest.approx(227, abs=0.5)


def test_card_s_sensitivity_as_iv_sensemakr_has_it(reference):
    controls = " + ".join(["exper", "expersq", "black", "south", "smsa", "smsa66", *(f"reg66{i}" for i in range(1, 9))])
    options = {"sensitivity": {"benchmarks": "smsa"}}
    found = weakiv.analyze(
        reference / "data/card1995.csv", f"lwage ~ {controls} | educ ~ nearc4", "iid", options
    ).sensitivity
    ((bound,), (piece,)) = found.bounds, found.bounds[0].intervals
    figures = found.robustness_value, found.extreme_robustness_value, bound.r2_instrument, bound.r2_outcome
    assert (*figures, piece.lower, piece.upper) == pytest.approx(
        (0.00667, 0.000523, 0.00639, 0.0202, -0.0192, 0.396), rel=2e-3
    )


def test_griliches_as_ivreg2_has_it_with_year_dummies(reference):
    line = "ivreg2 lw expr tenure rns smsa i.year (iq s = med kww mrt age), robust"
    found = {
        each.method: each.statistic
        for each in weakiv.analyze(reference / "data/griliches76.csv", line).specification_tests
    }
    assert (found["hansen_j"], found["underidentification_lm"]) == pytest.approx((11.601, 40.927), abs=5e-4)


@pytest.mark.parametrize(
    ("file", "formula", "covariance", "expected"),
    [
        ("ajr2001.csv", "logpgp95 ~ 1 | avexpr ~ logem4", None, (15.7289, 19.48576)),
        (
            "cigarettes_sw.csv",
            "log(packs) ~ factor(year) | log(price) ~ tax",
            {"type": "cluster", "by": "state"},
            (210.3689, 16.08184),
        ),
    ],
)
def test_the_small_sample_f_and_its_degrees_of_freedom_as_clubsandwich_has_them(
    reference, file, formula, covariance, expected
):
    result = weakiv.analyze(reference / "data" / file, formula, covariance)
    test = next(row for row in result.weak_instrument_tests if row.recommended)
    assert (test.statistic, result.sample.degrees_of_freedom) == pytest.approx(expected, abs=5e-5)
