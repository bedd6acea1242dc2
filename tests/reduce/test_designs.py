"""Conley's and the shift-share covariance, direct effects, and local projections."""

import numpy as np
import pytest

import weakiv
from benchmarks.advice import designs
from benchmarks.advice.study import rates
from examples import make_studies
from tests.support.designs import COVARIANCES, model, study, take
from tests.support.results import analyze, assert_close, assert_same_results, codes, covers, ends, row
from weakiv.reduce.covariance import conley

RNG = np.random.default_rng(0)
DATA = study(n=600, k=2, years=3)
DATA |= {
    "lat": RNG.uniform(-20, 60, 200)[DATA["firm"]],
    "lon": (RNG.uniform(140, 220, 200)[DATA["firm"]] + 180) % 360 - 180,
}
CONLEY = {"type": "conley", "latitude": "lat", "longitude": "lon", "cutoff_km": 600, "small_sample": False}
REGIONS = {name: each.to_numpy() for name, each in make_studies.regions(RNG).to_dict().items()} | {
    "pop": RNG.uniform(1, 3, 700)
}
SHARES = np.column_stack([REGIONS[f"share_{s}"] for s in range(60)])
AKM = {"type": "shift_share", "shares": "share_*"}


def tsls(result):
    return row(result["estimates"], estimator="tsls")


@pytest.mark.parametrize("kernel", ["uniform", "bartlett"])
def test_conley_against_its_double_sum(kernel, monkeypatch):
    monkeypatch.setattr(conley, "_PAIRS_AT_A_TIME", 100)
    north, east = np.radians([DATA["lat"], DATA["lon"]])
    half = (
        np.sin((north[:, None] - north) / 2) ** 2
        + np.outer(np.cos(north), np.cos(north)) * np.sin((east[:, None] - east) / 2) ** 2
    )
    distance = 2 * 6371 * np.arcsin(np.sqrt(half)) / 600
    weights = (distance <= 1) * (1 - distance * (kernel == "bartlett"))
    z = np.column_stack((DATA["z1"], DATA["z2"]))
    scores = [z * (DATA[name] - z @ np.linalg.lstsq(z, DATA[name])[0])[:, None] for name in ("y", "x")]
    w = weakiv.statistics(DATA, "y ~ 0 | x ~ z1 + z2", CONLEY | {"kernel": kernel}).statistics.w
    for found, (a, b) in ((w.w1, (0, 0)), (w.w12, (0, 1)), (w.w2, (1, 1))):
        assert_close(found, (scores[a].T @ weights @ scores[b] / 600).tolist())


def test_conleys_limits_are_robust_and_clustered_errors():
    apart = DATA | {"lat": np.arange(600) / 10}
    for data, same in ((apart, {}), (DATA, COVARIANCES["cluster"])):
        ours, theirs = (
            analyze(data, model(2), each) for each in (CONLEY | {"cutoff_km": 0.01}, same | {"small_sample": False})
        )
        for table in ("estimates", "first_stage", "coefficients"):
            assert_close(ours[table], theirs[table])
        assert ours["sample"]["effective_clusters"] == theirs["sample"]["effective_clusters"]


def test_conley_ignores_the_order_of_rows_and_survives_a_document():
    expected = analyze(DATA, model(2), CONLEY | {"cutoff_km": 1500})
    assert (expected["recommendation"]["inference"], "areas" in expected["recommendation"]["summary"]) == (
        "conditional_score",
        True,
    )
    assert_same_results(
        analyze(take(DATA, RNG.permutation(600)), model(2), CONLEY | {"cutoff_km": 1500}), expected, 1e-7
    )
    assert_same_results(
        analyze(statistics=weakiv.statistics(DATA, model(2), CONLEY | {"cutoff_km": 1500})), expected, 1e-7
    )
    assert "covariance_repaired" in codes(analyze(DATA, model(2), CONLEY | {"cutoff_km": 6000}))


@pytest.mark.parametrize(
    ("data", "covariance", "words"),
    [
        (DATA, CONLEY | {"latitude": "lon", "longitude": "lat"}, "Swap"),
        (DATA | {"lat": DATA["lon"], "lon": DATA["lat"]}, CONLEY, "Swap"),
        (DATA | {"lon": DATA["lon"] * 1e4}, CONLEY, "row 1: .* is no longitude"),
        (DATA, CONLEY | {"cutoff_km": 20_000}, "shorten the cutoff"),
        (DATA, CONLEY | {"kernel": "parzen"}, "uniform, bartlett"),
        (DATA, {"type": "hac", "kernel": "uniform"}, "bartlett, parzen"),
        (DATA, AKM | {"shares": ["w1"]}, "negative"),
        (REGIONS, AKM | {"sector_clusters": [1, 2]}, "2 labels for 60 shares"),
        (REGIONS, AKM | {"shares": ["share_*", "share_1"]}, "twice"),
        (take(REGIONS, slice(50)), AKM, "broader sectors"),
    ],
)
def test_refusals(data, covariance, words):
    with pytest.raises(weakiv.InvalidInput, match=words):
        analyze(data, f"y ~ 1 | x ~ {'z' if 'z' in data else 'z1'}", covariance)


@pytest.mark.parametrize("labels", [None, [s // 3 for s in range(60)]])
def test_shift_share_against_its_sums(labels):
    result = analyze(REGIONS, {"formula": "y ~ 1 | x ~ z", "weights": "pop"}, AKM | {"sector_clusters": labels})
    weight, root = REGIONS["pop"], np.sqrt(REGIONS["pop"])
    y, x, z = (REGIONS[name] - np.average(REGIONS[name], weights=weight) for name in "yxz")
    shocks, b = np.linalg.lstsq(SHARES * root[:, None], z * root)[0], (weight * z) @ y / ((weight * z) @ x)

    def spread(b):
        return np.linalg.norm(np.bincount(labels or range(60), shocks * ((weight * (y - b * x)) @ SHARES)))

    assert tsls(result)["std_error"] == pytest.approx(spread(b) / abs((weight * z) @ x))
    for end in ends(row(result["inference"], method="akm0")):
        assert abs((weight * z) @ (y - end * x)) / spread(end) == pytest.approx(1.959964)
    weights, estimates = ([each[name] for each in result["shares"]] for name in ("rotemberg_weight", "estimate"))
    assert (sum(weights), np.dot(weights, estimates)) == pytest.approx((1, b))
    alone = analyze(REGIONS, {"formula": "y ~ 1 | x ~ share_7", "weights": "pop"})
    assert (estimates[7], result["shares"][7]["f"]) == pytest.approx(
        (tsls(alone)["estimate"], alone["first_stage"][0]["f_robust"])
    )
    assert codes(result) == {"shift_share_scope", "few_clusters"}


def test_shares_that_are_dummies_give_clustered_errors():
    data = DATA | {"z": RNG.normal(size=30)[DATA["firm"] % 30], "g": DATA["firm"] % 30}
    data |= {f"share_{g}": 1.0 * (data["g"] == g) for g in range(30)}
    ours, theirs = (
        analyze(data, "y ~ 1 | x ~ z", each) for each in (AKM, {"type": "cluster", "by": "g", "small_sample": False})
    )
    assert_close([tsls(ours), ours["first_stage"]], [tsls(theirs), theirs["first_stage"]])
    assert ours["sample"]["effective_clusters"] == pytest.approx(theirs["sample"]["effective_clusters"])


def test_doubtful_shares_get_a_note():
    names = [f"share_{s}" for s in range(60)]
    assert "incomplete_shares" in codes(analyze(REGIONS, "y ~ 1 | x ~ z", AKM | {"shares": names[:50]}))
    assert "shares_do_not_fit" in codes(analyze(REGIONS, "y ~ 1 | x ~ z", AKM | {"shares": names[:5]}))
    assert "collinear_shares" in codes(analyze(REGIONS | {"share_60": 2 * SHARES[:, 0]}, "y ~ 1 | x ~ z", AKM))


@pytest.mark.parametrize(
    ("k", "covariance", "advice"),
    [(1, "robust", "published"), (2, "robust", "published"), (1, "cluster", "careful"), (2, "cluster", "careful")],
)
def test_a_direct_effect_gives_the_union_of_the_sets(k, covariance, advice):
    data, stated = study(n=2000, k=k, strength=0.5, years=100), (model(k), COVARIANCES[covariance])
    data["y"] = data["y"] + 2 * data["x"]
    brief = {"detail": "advice", "advice": advice}

    def allowed(low, high):
        return row(analyze(data, *stated, brief | {"direct_effect": {"low": low, "high": high}})["inference"])

    def plain(own):
        named = {"inference": "ar"} if advice == "published" else {}
        return ends(analyze(own, *stated, brief | named)["inference"][0])

    assert ends(allowed([0] * k, [0] * k)) == pytest.approx(plain(data), rel=1e-6)
    found = allowed([-0.02, 0][:k], [0.08, 0.05][:k])
    effects = [(a, b) for a in np.linspace(-0.02, 0.08, 6) for b in np.linspace(0, 0.05, 1 + 2 * (k - 1))]
    union = [end for a, b in effects for end in plain(data | {"y": data["y"] - a * data["z1"] - b * data.get("z2", 0)})]
    assert ends(found) == pytest.approx([min(union), max(union)], rel=1e-3)
    assert [
        covers(allowed([-t * found["breakdown"]] * k, [t * found["breakdown"]] * k), 0) for t in (0.999, 1.001)
    ] == [False, True]


def test_a_direct_effect_is_covered_with_few_clusters():
    covered = []
    for seed in range(150):
        data = study(seed, n=300, k=1, strength=0.6)
        options = {"direct_effect": {"low": 0, "high": 0.3}, "detail": "advice", "influence": False}
        result = analyze(data | {"y": data["y"] + 0.3 * data["z1"]}, model(1), COVARIANCES["cluster"], options)
        covered.append(covers(result["inference"][0], 0.5))
    assert np.mean(covered) >= 0.95


@pytest.mark.parametrize("name", ["spatial, 400 km square", "shift-share, 15 sectors", "local projection, horizon 12"])
def test_the_recommended_set_covers_where_the_usual_one_fails(name):
    ours, usual = (rates(designs.analyses(name, 0.05, 150, is_usual))["covers"] for is_usual in (False, True))
    assert ours >= 0.91 > usual


@pytest.mark.parametrize("cumulative", [False, True])
def test_the_report_of_a_local_projection(cumulative):
    stated = {"formula": "f(output, 0:6) ~ l(output) | rate ~ surprise", "time": "month", "cumulative": cumulative}
    batch = weakiv.batch({"model": stated}, make_studies.economy(np.random.default_rng(1)))
    page = weakiv.render(batch, "html")
    assert (page.count("<svg"), page.count("<circle"), page.count("Response of output to rate<")) == (1, 7, 1)
    assert all(each.result.sample.covariance.lags > each.horizon for each in batch.results)
