"""Designs and options drawn together, on data with real curvature, leverage and pleiotropy."""

import numpy as np
import pytest

import weakiv
from benchmarks.advice.two_sample import table
from tests.support.designs import COVARIANCES, model, study
from weakiv.labels import holds, intervals_in_symbols, set_in_words


def jump(rng, n=1500, curvature=3.0):
    """x has no effect on y, and `w1` is smooth at the cutoff. Both are curved."""
    s, u = rng.uniform(-1, 1, n), rng.normal(size=n)
    x = 1.0 * (rng.normal(size=n) / 2 + 0.3 * u + 1.2 * (s >= 0) > 0.6)
    return {"y": curvature * s * s * (s < 0) + u / 2, "x": x, "s": s, "w1": rng.normal(size=n) + 2 * s * abs(s)}


def discontinuity(rng):
    design = {"running": "s", "bandwidth": 0.8, "pilot_bandwidth": [None, 1.0][rng.integers(2)]}
    return jump(rng), {"formula": "y ~ x", "discontinuity": design}, ["robust", "iid"][rng.integers(2)]


def ordinary(rng, k=1, m=1):
    data = study(rng.integers(1000), n=360, k=k, m=m, strength=rng.choice([0.1, 0.6]))
    data["z1"] = np.exp(0.7 * data["z1"])
    return data, model(k, m), COVARIANCES[rng.choice(["robust", "cluster", "iid", "hac"])]


def judges(rng):
    judge, v = rng.integers(0, 25, 1500), rng.normal(size=1500)
    x = 0.5 * rng.normal(size=25)[judge] + v
    data = {"y": x + v + rng.normal(size=1500), "x": x, "judge": judge, "w1": rng.normal(size=1500)}
    return data, "y ~ 1 | x ~ C(judge)", None


def shift_share(rng):
    shares = rng.dirichlet(np.full(30, 0.2), 300)
    z, (v, e, w) = shares @ rng.normal(size=30), rng.normal(size=(3, 300))
    data = {"y": 2 * z + v + e, "x": 2 * z + v, "z": z, "w1": w} | {f"s{j}": each for j, each in enumerate(shares.T)}
    return data, "y ~ 1 | x ~ z", {"type": "shift_share", "shares": "s*"}


DESIGNS = {
    "one instrument": ordinary,
    "three instruments": lambda rng: ordinary(rng, 3),
    "two regressors": lambda rng: ordinary(rng, 3, 2),
    "discontinuity": discontinuity,
    "judges": judges,
    "shift-share": shift_share,
    "two samples": lambda rng: (table(rng, rng.choice([2, 30]), 40, "even"), {"two_sample": {}}, None),
}
ROWS_ONLY = [
    {"estimators": ["ols", "liml"]},
    {"inference": ["k"]},
    {"inference": []},
    {"curves": True},
    {"detail": "advice"},
    {"lewis_mertens": True},
    {"heterogeneous_effects": True},
    {"coefficients": False},
    {"exhaustive": True},
    {"beta0": 0.3},
]
CHECKS = {
    "balance": (["weight"], lambda result: result.balance),
    "sensitivity": ({}, lambda result: result.sensitivity),
    "first_stage_sign": (1, lambda result: result.known_sign),
    "exponentiate": (True, lambda result: result.recommendation.estimates[0].ratio_intervals),
}


@pytest.fixture(params=[(name, seed) for name in DESIGNS for seed in range(3)], ids=str)
def drawn(request):
    name, seed = request.param
    rng = np.random.default_rng([seed, len(name)])
    data, roles, covariance = DESIGNS[name](rng)
    data.setdefault("weight", rng.normal(size=len(next(iter(data.values())))))
    advice = {"advice": "published" if seed == 2 else "careful"}
    return rng, lambda **options: weakiv.analyze(data, roles, covariance, advice | options)


def recommended(result):
    return [row for row in result.inference if row.recommended]


def test_options_that_only_add_rows_never_change_the_recommendation(drawn):
    rng, analyze = drawn
    expected = analyze().recommendation
    for i, j in rng.permutation(len(ROWS_ONLY)).reshape(-1, 2):
        assert analyze(**ROWS_ONLY[i] | ROWS_ONLY[j]).recommendation == expected, (ROWS_ONLY[i], ROWS_ONLY[j])


def test_a_weaker_assumption_never_gives_a_shorter_set(drawn):
    _, analyze = drawn
    plain = analyze(detail="advice")
    if plain.settings.advice == "published" and plain.sample.n_instruments > 1:
        pytest.skip("the published set for direct effects is a union of AR sets, which need not hold CLR's")
    sets, k = [recommended(plain)[0]], plain.sample.n_instruments
    for bound in (1e-4, 0.05):
        sets += recommended(analyze(detail="advice", direct_effect={"low": [-bound] * k, "high": [bound] * k}))[:1]
    for b in np.tan(np.linspace(-1.55, 1.55, 400)):
        kept = [holds(each, b) for each in sets]
        assert kept == sorted(kept), [intervals_in_symbols(each.intervals) for each in sets]


def test_every_sentence_is_about_the_recommended_set_and_no_option_is_ignored_in_silence(drawn):
    _, analyze = drawn
    plain, result = analyze(), analyze(**{name: value for name, (value, _) in CHECKS.items()})
    for name, (_, outcome) in CHECKS.items():
        assert outcome(result) or any(name in note.message for note in result.notes), name
    (row, *_), advice = recommended(plain), result.recommendation
    assert advice.estimates[0].intervals == row.intervals
    assert row.shape == "real_line" or set_in_words(row) in plain.recommendation.headline
    assert advice.estimates[0].estimate is None or holds(row, advice.estimates[0].estimate)
    if result.sensitivity:
        assert ("could overturn" in advice.summary) == (row.shape == "bounded" and not holds(row, 0))


RD = {"formula": "y ~ x", "discontinuity": {"running": "s", "bandwidth": 0.8}}


@pytest.mark.parametrize(("pilot", "covariance"), [(None, "robust"), (1.0, "robust"), (None, "iid")])
def test_a_discontinuity_covers_and_finds_a_smooth_covariate_balanced(pilot, covariance):
    rng, stated = np.random.default_rng(0), RD | {"discontinuity": RD["discontinuity"] | {"pilot_bandwidth": pilot}}
    options = {"balance": ["w1"], "detail": "advice", "influence": False}
    results = [weakiv.analyze(jump(rng), stated, covariance, options) for _ in range(80)]
    assert np.mean([holds(recommended(each)[0], 0) for each in results]) > 0.87
    assert np.mean(["not balanced" in each.recommendation.summary for each in results]) < 0.13


@pytest.mark.parametrize("pilot", [0.35, 0.5, 0.9])
def test_the_pilot_bandwidth_gives_the_jumps_of_calonico_cattaneo_and_titiunik(pilot):
    data = jump(np.random.default_rng(1), 4000)
    s = data["s"]

    def corrected(values):
        total = 0
        for sign, side in ((1, s >= 0), (-1, s < 0)):
            near, wide = (np.sqrt(np.clip(1 - abs(s) / width, 0, None) * side) for width in (0.5, pilot))
            bias = np.polyfit(s, s**2, 1, w=near)[-1] * np.polyfit(s, values, 2, w=wide)[0]
            total += sign * (np.polyfit(s, values, 1, w=near)[-1] - bias)
        return total

    design = {"running": "s", "bandwidth": 0.5, "pilot_bandwidth": pilot}
    result = weakiv.analyze(data, {"formula": "y ~ x", "discontinuity": design})
    found = next(row.estimate for row in result.estimates if row.estimator == "tsls_corrected")
    assert found == pytest.approx(corrected(data["y"]) / corrected(data["x"]))
    assert next(row for row in result.weak_instrument_tests if row.recommended).estimator == "tsls_corrected"
    assert all(
        words in str(result) for words in ("Bias-corrected 2SLS  small-sample", "set aside: ignores smoothing bias")
    )


def test_fifty_characteristics_are_served():
    data = study(n=3000, k=1)
    result = weakiv.analyze(data | {"state": data["firm"] % 50}, model(1), options={"balance": ["C(state)"]})
    assert len(result.balance) == 50


def test_stacked_groups_from_a_document_say_that_their_sets_differ():
    data, formula = study(k=1) | {"g": np.arange(900) % 3}, "y ~ w1 | x:C(g) ~ z1:C(g)"
    assert "groups_pooled" in {note.code for note in weakiv.analyze(statistics=weakiv.statistics(data, formula)).notes}
