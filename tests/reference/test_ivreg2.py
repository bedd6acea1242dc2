"""39 runs of Stata's ivreg2 (from restatr/ivreg2r), to 1e-6, over HTTP."""

import json
import re

import pytest

from tests.support.results import row
from tests.support.server import answer

COMMAND = re.compile(r"ivreg2 (\w+) ([\w ]+) \(([\w ]+) = ([\w ]+)\)(?: \[aw=(\w+)\])?(?:, (.*))?")


def translate(command):
    outcome, controls, endogenous, instruments, weights, flags = COMMAND.fullmatch(command).groups()
    flags = dict(re.findall(r"(\w+)(?:\(([^)]*)\))?", flags or ""))
    covariance = {"type": "robust" if "robust" in flags else "iid"}
    if "cluster" in flags:
        covariance = {"type": "cluster", "by": flags["cluster"].split()}
    if "bw" in flags:
        kernel = flags["kernel"].replace("qs", "quadratic_spectral")
        covariance = {"type": "hac", "lags": int(flags["bw"]) - 1, "kernel": kernel}
    estimator = next((name for name in ("liml", "fuller", "gmm2s") if name in flags), "tsls")
    roles = {"controls": controls.split(), "endogenous": endogenous.split(), "instruments": instruments.split()}
    options = {"estimators": [estimator], "fuller_alpha": float(flags.get("fuller", 1))}
    return {"outcome": outcome, "weights": weights, **roles}, covariance, options, "small" in flags


def pairs(run, small, large, own, estimator):
    """Ours beside Stata's. Its F statistics always have the small-sample factor, and its chi-squared never."""
    tests = {each["method"]: each["statistic"] for each in small["specification_tests"]}
    joint = {"term": None} if small["sample"]["n_endogenous"] > 1 else {}
    ours = {
        "n": own["sample"]["n"],
        "n_clusters": own["sample"]["n_clusters"],
        "underidentification_lm": tests["underidentification_lm"],
        "cragg_donald_f": tests["cragg_donald_f"],
        "weak_identification_f": tests["kleibergen_paap_f"],
        "ar_f": row(small["inference"], method="ar", **joint)["statistic"],
        "ar_chi2": row(large["inference"], method="ar", **joint)["statistic"] * own["sample"]["n_instruments"],
    }
    if estimator in ("tsls", "gmm2s") and "hansen_j" in tests:  # after LIML, ivreg2's J uses LIML's residuals
        ours["hansen_j"] = ours["sargan"] = tests["hansen_j"]
    yield from ((name, value, run[name]) for name, value in ours.items() if run.get(name) is not None)
    for term, theirs in run["estimates"].items():
        yield from ((name, row(own["estimates"], term=term)[name], theirs[name]) for name in ("estimate", "std_error"))
    names = {"f": "f_robust", "partial_r2": "partial_r2", "sanderson_windmeijer_f": "f_conditional"}
    for term, theirs in run.get("first_stage", {}).items():
        yield from ((name, row(small["first_stage"], term=term)[names[name]], value) for name, value in theirs.items())


@pytest.mark.parametrize("index", range(39))
def test_run(api, reference, index):
    run = json.loads((reference / "ivreg2.json").read_text())[index]
    model, covariance, options, is_small = translate(run["stata"])
    small, large = (
        answer(
            api.upload(reference / "data" / run["data"], request={"model": model, "covariance": c, "options": options})
        )
        for c in (covariance | {"small_sample": True}, covariance | {"small_sample": False})
    )
    for name, ours, theirs in pairs(run, small, large, small if is_small else large, options["estimators"][0]):
        assert ours == pytest.approx(theirs, rel=1e-6), (run["id"], name)


@pytest.mark.parametrize("index", range(39))
def test_the_command_as_it_is_written(api, reference, index):
    run = json.loads((reference / "ivreg2.json").read_text())[index]
    own = answer(api.upload(reference / "data" / run["data"], formula=run["stata"]))
    estimator = translate(run["stata"])[2]["estimators"][0]
    own["estimates"] = [each for each in own["estimates"] if each["estimator"] == estimator]
    for name, ours, theirs in pairs(run | {"ar_chi2": None}, own, own, own, estimator):
        assert ours == pytest.approx(theirs, rel=1e-6), (run["id"], name)
