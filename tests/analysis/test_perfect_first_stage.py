"""Under perfect compliance 2SLS is OLS, and the set is its t interval with CR2."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

import weakiv
from tests.support import textbook
from tests.support.results import analyze, codes, covers, ends, note, row
from tests.support.server import answer

FORMULA = "y ~ w | x ~ z"


def trial(seed=0, n=120, clusters=12):
    """Assigned by cluster, with more noise among the treated. The effect is 1."""
    rng, g = np.random.default_rng(seed), np.arange(n) % clusters
    z, w = 1.0 * (g < clusters / 3), rng.normal(size=n)
    y = z + w + (1 + z / 2) * (rng.normal(size=n) + 0.5 * rng.normal(size=clusters)[g])
    return {"y": y, "x": z, "z": z, "w": w, "g": g, "other": rng.normal(size=n), "xw": z * w, "zw": z * w}


def cr2_interval(y, regressors, groups):
    """Of the first coefficient, as Imbens and Kolesár (2016) write it, with Bell and McCaffrey's degrees of freedom."""
    influence = np.linalg.pinv(regressors)
    annihilator, columns = np.eye(len(y)) - regressors @ influence, []
    for own in textbook.dummies(groups).T.astype(bool):
        values, vectors = np.linalg.eigh(annihilator[np.ix_(own, own)])
        columns.append(annihilator[:, own] @ (vectors / np.sqrt(values)) @ vectors.T @ influence[0, own])
    scores = np.array(columns)
    spectrum = np.linalg.eigvalsh(scores @ scores.T)
    reach = stats.t.ppf(0.975, spectrum.sum() ** 2 / (spectrum @ spectrum)) * np.linalg.norm(scores @ y)
    return [influence[0] @ y - reach, influence[0] @ y + reach]


@pytest.mark.parametrize("is_clustered", [False, True])
@pytest.mark.parametrize(("formula", "columns"), [(FORMULA, ["x", "w"]), ("y ~ w | x + xw ~ z + zw", ["x", "xw", "w"])])
def test_the_set_is_that_of_ols(formula, columns, is_clustered):
    data = trial()
    result = analyze(data, formula, {"type": "cluster", "by": "g"} if is_clustered else None)
    regressors = np.column_stack([*(data[name] for name in columns), np.ones(120)])
    expected = cr2_interval(data["y"], regressors, data["g"] if is_clustered else np.arange(120))
    first = result["recommendation"]["estimates"][0]
    assert (result["recommendation"]["verdict"], first["verdict"], first["estimator"]) == ("strong", "strong", "tsls")
    assert ends(first) == pytest.approx(expected)
    assert first["estimate"] == pytest.approx(row(result["estimates"], estimator="ols", term="x")["estimate"])
    assert "2SLS is OLS" in note(result, "perfect_first_stage")
    assert result["first_stage"][0]["f_effective"] is None
    assert {each["f_effective"] for each in result["influence"]} == {None}


def test_a_surplus_instrument_leaves_the_classical_interval():
    result = analyze(trial(), "y ~ w | x ~ z + other", "iid")
    ols = row(result["estimates"], estimator="ols")
    assert ends(result["recommendation"]["estimates"][0]) == pytest.approx(
        [ols["conf_low"], ols["conf_high"]], rel=1e-3
    )


def test_the_set_covers():
    covariance, options = {"type": "cluster", "by": "g"}, {"detail": "advice", "influence": False}
    results = (analyze(trial(seed), FORMULA, covariance, options) for seed in range(300))
    assert 0.92 < np.mean([covers(each["recommendation"]["estimates"][0], 1) for each in results]) < 0.985


def test_one_item_of_a_batch_from_a_file_and_in_each_report(api):
    data = trial()
    data["partial"] = data["x"] * (data["other"] < 1)
    content, request = pl.DataFrame(data).write_csv().encode(), {"requests": [{"model": {"formula": FORMULA}}]}
    request["requests"].append({"model": {"formula": "y ~ w | partial ~ z"}})
    first, second = answer(api.upload(content, "/v1/batch/file", request=request))["results"]
    assert (codes(first["result"]), "perfect_first_stage" in codes(second["result"])) == (
        {"perfect_first_stage"},
        False,
    )
    bundle = answer(api.upload(content, "/v1/batch/file", {"format": "bundle"}, request=request))
    assert all("2SLS is OLS" in " ".join(bundle[name].split()) for name in ("text", "markdown", "html"))


def test_what_needs_an_error_in_the_first_stage_says_so():
    for function in (weakiv.statistics, weakiv.simulate):
        with pytest.raises(weakiv.InvalidInput, match="2SLS is OLS"):
            function(trial(), FORMULA)
    result = analyze(trial(), FORMULA, options={"balance": ["other"]})
    assert "`options.balance` was not applied" in note(result, "perfect_first_stage")
