"""Two-sample summary data, against dense matrices, the one-sample code, outside figures and simulations."""

import tracemalloc
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats

import weakiv
from benchmarks.advice.two_sample import coverage, table
from weakiv.labels import finite_ends, holds

MODEL = {"two_sample": {}}
DATA = table(np.random.default_rng(0), 12, 15, "none")
TWO = table(np.random.default_rng(1), 30, 40, "none", exposures=2)
LINKAGE = 0.6 ** np.abs(np.subtract.outer(range(12), range(12))) * np.outer(*[(-1.0) ** np.arange(12)] * 2)


def analyze(data=DATA, options=None, **fields):
    return weakiv.analyze(data, {"two_sample": fields}, None, options)


def by(rows, **labels):
    return next(row for row in rows if all(getattr(row, name) == value for name, value in labels.items()))


def figures(result):
    sets = [end for row in result.inference for end in finite_ends(row)]
    return [
        *(row.estimate for row in result.estimates),
        *sets,
        *(row.statistic for row in result.weak_instrument_tests),
    ]


@pytest.mark.parametrize(("linkage", "overlap"), [(np.eye(12), 0), (np.eye(12), 0.4), (LINKAGE, 0), (LINKAGE, 0.4)])
def test_it_is_gmm_on_the_covariance_built_by_hand(linkage, overlap):
    x, y, sx, sy = (DATA[name] for name in ("bx1", "by", "bxse1", "byse"))
    w1, w12, w2 = (linkage * np.outer(a, b) for a, b in ((sy, sy), (overlap * sy, sx), (sx, sx)))
    blocks = {"w1": w1.tolist(), "w12": w12.tolist(), "w2": w2.tolist()}
    options = {"weight_matrix": np.linalg.inv(w1).tolist(), "estimators": ["gmm", "gmmf", "cue"], "inference": "ar"}
    size = 10**8
    statistics = {"n": size, "ztx": (x * size**0.5).tolist(), "zty": (y * size**0.5).tolist(), "w": blocks}
    dense = weakiv.analyze(statistics=statistics, options=options)
    given = {"correlation": linkage.tolist()} if linkage[0, 1] else {}
    ours = analyze(overlap_correlation=overlap, **given)
    for own, other in (("ivw", "gmm"), ("gmmf", "gmmf"), ("cue", "cue")):
        assert by(ours.estimates, estimator=own).estimate == pytest.approx(
            by(dense.estimates, estimator=other).estimate
        )
    for own, other in (("ivw", "gmm"), ("gmmf", "gmmf")):
        mine, theirs = (
            by(each.weak_instrument_tests, estimator=name, benchmark="mop", tau=0.1)
            for each, name in ((ours, own), (dense, other))
        )
        assert (mine.statistic, mine.critical_value) == pytest.approx(
            (theirs.statistic, theirs.critical_value), rel=1e-4
        )
    assert finite_ends(by(ours.inference, method="ar")) == pytest.approx(finite_ends(dense.inference[0]), rel=1e-4)
    weight = np.linalg.inv(w1)
    debiased = (x @ weight @ y - np.trace(weight @ w12)) / (x @ weight @ x - np.trace(weight @ w2))
    assert by(ours.estimates, estimator="divw").estimate == pytest.approx(debiased)
    for row in ours.influence[:3]:
        kept = np.arange(12) != int(row.unit.split()[1]) - 1
        weight = np.linalg.inv(w1[np.ix_(kept, kept)])
        assert row.estimate == pytest.approx(x[kept] @ weight @ y[kept] / (x[kept] @ weight @ x[kept]))
        assert row.f_effective == pytest.approx(x[kept] @ weight @ x[kept] / np.trace(weight @ w2[np.ix_(kept, kept)]))


def test_outside_packages():
    """From R, on these generated tables: lm() as TwoSampleMR calls it, mr.divw 0.1.0, mr_clr of
    MendelianRandomization 0.10 with samples of 1e12, and strength_mvmr of MVMR 0.4."""
    result = analyze()
    ivw, divw = (by(result.estimates, estimator=name) for name in ("ivw", "divw"))
    assert (ivw.estimate, ivw.std_error) == pytest.approx((0.42116397, 0.064794449), rel=1e-6)
    assert (divw.estimate, divw.std_error, divw.std_error_heterogeneous) == pytest.approx(
        (0.44803843, 0.078932107, 0.078932107), rel=1e-6
    )
    assert finite_ends(by(result.inference, method="ar")) == pytest.approx((0.1885, 0.781), abs=1e-3)
    assert finite_ends(by(result.inference, method="clr")) == pytest.approx((0.3035, 0.614), abs=1e-3)
    assert [row.f_conditional for row in analyze(TWO).first_stage] == pytest.approx((24.872596, 21.19517), rel=1e-6)


def test_cochrans_q_is_the_least_over_both_coefficients():
    def q(b):
        errors = TWO["byse"] ** 2 + (b[0] * TWO["bxse1"]) ** 2 + (b[1] * TWO["bxse2"]) ** 2
        errors = errors + 2 * 0.3 * b[0] * b[1] * TWO["bxse1"] * TWO["bxse2"]
        return ((TWO["by"] - b[0] * TWO["bx1"] - b[1] * TWO["bx2"]) ** 2 / errors).sum()

    row, least = analyze(TWO, exposure_correlation=0.3).specification_tests[0], optimize.minimize(q, [0, 0]).fun
    assert (row.method, row.dof, row.statistic) == ("cochran_q", 28, pytest.approx(least))
    assert row.p_value == pytest.approx(stats.chi2.sf(least, 28))


@pytest.mark.parametrize("correlated", [False, True])
def test_alleles_order_and_units_change_nothing(correlated):
    rng = np.random.default_rng(3)
    order, signs = rng.permutation(12), rng.choice([-1.0, 1], 12)
    other = {name: 1e4 * (values * (1 if "se" in name else signs))[order] for name, values in DATA.items()}
    turned = (LINKAGE * np.outer(signs, signs))[np.ix_(order, order)]
    first, second = ({"correlation": each.tolist()} if correlated else {} for each in (LINKAGE, turned))
    assert figures(analyze(other, **second)) == pytest.approx(figures(analyze(**first)), rel=1e-4)


def test_each_set_is_where_its_p_value_is_above_the_level():
    result = analyze(options={"curves": True})
    for point in (each for each in result.curves if abs(each.p_value - 0.05) > 1e-3):
        assert holds(by(result.inference, method=point.method), point.beta) == (point.p_value > 0.05)


@pytest.mark.parametrize(
    ("k", "mean_f", "pleiotropy", "exposures"), [(5, 3, "even", 1), (150, 2, "even", 1), (30, 10, "none", 2)]
)
def test_the_recommended_set_covers(k, mean_f, pleiotropy, exposures):
    found = coverage(k, mean_f, pleiotropy, 150, exposures)
    assert found.covers >= 0.92 > found.ivw_covers


def test_no_matrix_of_variants_by_variants_is_formed():
    data = table(np.random.default_rng(0), 6000, 10, "even")
    tracemalloc.start()
    result = analyze(data, {"detail": "advice", "inference": ["divw_score"]})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.recommendation.verdict == "strong"
    assert peak < 6000**2 / 3


def harmonised():
    own = {"SNP": [f"rs{i}" for i in range(12)], "beta.exposure": DATA["bx1"], "se.exposure": DATA["bxse1"]}
    own |= {
        "se.outcome": DATA["byse"],
        "exposure": "BMI",
        "id.exposure": "a",
        "mr_keep": np.arange(12) > 0,
        "eaf": None,
    }
    parts = (
        {"beta.outcome": sign * DATA["by"], "outcome": name, "id.outcome": name[0]}
        for name, sign in (("CAD", 1), ("T2D", -1))
    )
    return pl.concat(pl.DataFrame(own | each) for each in parts)


@pytest.mark.parametrize("way", ["frame", "csv", "remote frame", "remote csv"])
def test_a_harmonised_table_gives_a_batch(way, api, tmp_path: Path):
    data = harmonised()
    if "csv" in way:
        data.write_csv(data := tmp_path / "harmonised.csv")
    with weakiv.Client(api.url) as client:
        runner = client if "remote" in way else weakiv
        results = runner.batch({"model": MODEL}, data).results
        with pytest.raises(weakiv.WeakIVError, match="several analyses"):
            runner.analyze(data, MODEL)
    expected = analyze({name: values[1:] for name, values in DATA.items()}).estimates[1].estimate
    assert [(each.outcome, each.group) for each in results] == [("CAD", "BMI"), ("T2D", "BMI")]
    assert [each.result.recommendation.estimates[0].estimate for each in results] == pytest.approx(
        [expected, -expected]
    )
    assert "effect of 'BMI' on 'CAD'" in results[0].result.recommendation.headline


def changed(name, at, value):
    return DATA | {name: np.where(np.arange(12) == at, value, DATA[name])}


@pytest.mark.parametrize(
    ("data", "fields", "code"),
    [
        (changed("byse", 3, 0), {}, "invalid_standard_error"),
        (DATA | {"snp": ["a", "a", *"bcdefghijk"]}, {}, "repeated_variant"),
        (DATA | {"by": np.exp(DATA["by"])}, {}, "odds_ratios"),
        (DATA, {"correlation": np.eye(11).tolist()}, "wrong_shape"),
        (DATA, {"correlation": np.ones((12, 12)).tolist()}, "not_positive_definite"),
        (DATA, {"correlation": (2 * np.eye(12)).tolist()}, "not_a_correlation"),
        (DATA, {"overlap_correlation": 1.5}, "not_a_correlation"),
        (DATA, {"exposure": "bx1"}, "missing_field"),
        ({"a": [1.0]}, {}, "unknown_column"),
        ({name: values[:1] for name, values in TWO.items()}, {}, "underidentified"),
    ],
)
def test_refusals(data, fields, code):
    with pytest.raises(weakiv.WeakIVError) as refusal:
        analyze(data, **fields)
    assert refusal.value.code == code


def test_what_is_dropped_is_noted_and_leaves_the_correlations_too():
    result = analyze(changed("bxse1", 0, np.nan), correlation=LINKAGE.tolist())
    rest = analyze({name: values[1:] for name, values in DATA.items()}, correlation=LINKAGE[1:, 1:].tolist())
    assert figures(result) == pytest.approx(figures(rest))
    assert (result.sample.n_dropped, "missing_values" in {note.code for note in result.notes}) == (1, True)


@pytest.mark.parametrize(
    "data", [DATA, TWO, {name: values[:1] for name, values in DATA.items()}, DATA | {"bx1": 0 * DATA["bx1"]}]
)
def test_every_report(data):
    result = analyze(data, {"curves": True})
    for name in ("text", "markdown", "latex", "html"):
        assert "winner" in (report := weakiv.render(result, name))
    assert "Each dot is a variant" in report


def test_influence_is_given_or_its_absence_is_explained():
    assert len(analyze(options={"influence": True, "detail": "advice"}).influence) == 12
    alone = analyze({name: values[:1] for name, values in DATA.items()}, {"influence": True})
    assert any("`options.influence` was not applied" in each.message for each in alone.notes)
