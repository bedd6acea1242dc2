"""Extreme values give a valid answer or a clear refusal, and never a fault."""

import json

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.designs import COVARIANCES, model, random_moments, statistics, study
from tests.support.server import encode
from weakiv.api.workers.messages import Job
from weakiv.api.workers.operations import perform
from weakiv.limits import Limits

SCALES = st.sampled_from([1, 1, 1, 1, 1, 1, 0, 1e-300, 1e-150, 1e-55, 1e-20, 1e20, 1e55, 1e150, 1e300])
SEEDS = st.integers(0, 10**6)
ESTIMATORS = ["ols", "tsls", "liml", "gmmf", "fuller", "gmm2s", "cue", "jive", "ujive", "unbiased"]
OPTIONS = st.fixed_dictionaries(
    {
        "estimators": st.lists(st.sampled_from(ESTIMATORS), max_size=5),
        "inference": st.lists(
            st.sampled_from(["ar", "k", "clr", "tf", "vtf", "conditional_wald", "jackknife_ar"]), max_size=3
        ),
        "first_stage_sign": st.sampled_from([1, -1]),
        "draws": st.just(100),
    },
    optional={
        "alpha": st.sampled_from([1e-6, 0.01, 0.5]),
        "tau": st.sampled_from([1e-4, 1]),
        "beta0": st.sampled_from([1e-300, -1e100, 1e300]),
        "critical_values": st.just("monte_carlo"),
        "lewis_mertens": st.just(True),
    },
)


def check(body, operation="analyze"):
    answer = perform(Job(operation, encode(body), Limits(), "bundle" if operation == "analyze" else "json"))
    assert answer.status in (200, 413, 422), answer.trace
    result = json.loads(answer.body, parse_constant=lambda word: 1 / 0)
    for each in result.get("analysis", {}).get("inference", ()):
        ends = [end for piece in each["intervals"] or () for end in piece.values() if end is not None]
        assert ends == sorted(ends)
        assert each["p_value"] is None or 0 <= each["p_value"] <= 1
    assert "nan" not in result.get("text", "").split()
    return result


@settings(max_examples=150)
@given(SEEDS, st.integers(1, 4), st.integers(1, 2), st.sampled_from([1, 2, 4, 5, 6, 40]), st.data(), OPTIONS)
def test_extreme_data(seed, k, m, surplus, choose, options):
    data = study(
        seed, k + surplus, k, m, choose.draw(st.sampled_from([0, 1, 1e6])), choose.draw(st.sampled_from([2, 5, 100]))
    )
    names = st.sampled_from(sorted(data))
    with np.errstate(all="ignore"):
        for _ in range(2):
            name = choose.draw(names)
            data[name] = (
                data[name] * choose.draw(SCALES) + choose.draw(st.sampled_from([0, 0, 1e9])) * data[choose.draw(names)]
            )
    roles = model(
        k, m, **choose.draw(st.sampled_from([{}, {"weights": "weight"}, {"absorb": ["firm"]}, {"intercept": False}]))
    )
    body = {"data": data, "model": roles, "covariance": choose.draw(st.sampled_from(list(COVARIANCES.values())))}
    check(body | {"options": options})
    check(body, "statistics")


@settings(max_examples=150)
@given(
    SEEDS, st.integers(1, 4), st.integers(1, 2), SCALES, SCALES, st.sampled_from([1, 1e-6, 1e-11, 1e-15, 0]), OPTIONS
)
def test_extreme_statistics(seed, k, m, signal, noise, least, options):
    rng = np.random.default_rng(seed)
    r, w = random_moments(rng, k, 10, m)
    values, vectors = np.linalg.eigh(w)
    values[: rng.integers(1, len(w))] *= least
    with np.errstate(all="ignore"):
        document = statistics(r * signal * noise**0.5, vectors * values @ vectors.T * noise)
    check({"statistics": document, "options": options})
    check({"statistics": document, "options": {"draws": 100, "estimators": options["estimators"]}}, "simulate")


@settings(max_examples=150)
@given(st.tuples(*[st.floats(0.1, 10) | SCALES | st.floats(1e-12, 1e15)] * 4), OPTIONS)
def test_extreme_reported_numbers(numbers, options):
    reported = dict(zip(("estimate", "std_error", "first_stage_f", "reduced_form_t"), numbers, strict=True))
    check({"reported": reported, "options": options})
    check({"reported": reported | {"reduced_form_t": None}, "options": options})
