"""Two-sample tables as geneticists bring them."""

import csv

import numpy as np
import pytest

import weakiv
from benchmarks.advice.two_sample import table
from weakiv.labels import finite_ends, number

MODEL = {"two_sample": {}}


def harmonised(k=30, pleiotropy="none", **more):
    own = table(np.random.default_rng(0), k, 60, pleiotropy)
    names = {"bx1": "beta.exposure", "bxse1": "se.exposure", "by": "beta.outcome", "byse": "se.outcome"}
    return {"SNP": [f"rs{i}" for i in range(k)], **{names[name]: each.tolist() for name, each in own.items()}, **more}


def stacked(first, second):
    return {name: [*first[name], *second[name]] for name in first}


def summary(data, **options):
    return weakiv.analyze(data, MODEL, options=options).recommendation.summary


@pytest.mark.parametrize("quoting", [csv.QUOTE_NONNUMERIC, csv.QUOTE_MINIMAL])
@pytest.mark.parametrize("delimiter", [",", "\t", ";"])
@pytest.mark.parametrize("trait", ["Some disease || id:abc-1", "a; b | c, d"])
def test_marks_inside_a_traits_name_are_not_taken_for_the_delimiter(tmp_path, trait, delimiter, quoting):
    data = harmonised(outcome=[trait] * 30)
    with (path := tmp_path / "harmonised.csv").open("w", newline="") as file:
        csv.writer(file, quoting=quoting, delimiter=delimiter).writerows([data, *zip(*data.values(), strict=True)])
    assert weakiv.analyze(path, MODEL).estimates == weakiv.analyze(data, MODEL).estimates


@pytest.mark.parametrize("k", [2, 3])
def test_a_few_strong_variants_give_about_the_fixed_effect_interval(k):
    bx, by = np.array([0.06, -0.045, 0.05])[:k], np.array([0.16, -0.16, 0.15])[:k]
    result = weakiv.analyze({"bx": bx, "bxse": [0.002] * k, "by": by, "byse": [0.03] * k}, MODEL)
    centre, reach = bx @ by / (bx @ bx), 1.96 * 0.03 / np.linalg.norm(bx)
    assert finite_ends(result.inference[0]) == pytest.approx([centre - reach, centre + reach], abs=0.08 * reach)
    assert "so the set assumes none" in result.recommendation.summary


def test_the_error_beside_the_estimate_allows_for_the_pleiotropy_that_the_set_does():
    data = harmonised(100, "even")
    result = weakiv.analyze(data, MODEL)
    (own,) = (row for row in result.estimates if row.recommended)
    assert own.std_error == own.std_error_heterogeneous > 1.2 * own.std_error_homogeneous
    assert all(number(own.std_error) in str(each) for each in (result, weakiv.batch({"model": MODEL}, data)))


@pytest.mark.parametrize("sign", ["positions", "agreement"])
def test_no_sign_is_claimed_from_variants_that_cannot_be_independent(sign):
    data = harmonised()
    if sign == "positions":
        data |= {"chr": [8] * 30, "pos": list(range(10**6, 10**6 + 15_000, 500))}
    else:
        data["beta.outcome"] = [0.5 * b + 0.001 * (-1) ** i for i, b in enumerate(data["beta.exposure"])]
    advice = weakiv.analyze(data, MODEL).recommendation
    assert (advice.verdict, advice.inference, advice.estimates[0].estimate) == ("undetermined", None, None)
    assert all(words in advice.summary for words in ("cannot be independent", "clump_data"))


def test_one_close_pair_is_mentioned_and_a_correlation_answers_for_it():
    data = harmonised(chr=list(range(1, 16)) * 2, pos=[10**6] * 16 + [10**8] * 14)
    assert "2 of the variants lie within a megabase" in summary(data)
    given = weakiv.analyze(data, {"two_sample": {"correlation": np.eye(30).tolist()}})
    assert "megabase" not in given.recommendation.summary


def test_alleles_that_differ_are_refused_by_name_unless_those_rows_are_dropped():
    data = harmonised(**{"effect_allele.exposure": ["A"] * 30, "effect_allele.outcome": ["a"] * 29 + ["G"]})
    with pytest.raises(weakiv.InvalidInput, match=r"'rs29'.*harmonise_data"):
        weakiv.analyze(data, MODEL)
    assert weakiv.analyze(data | {"mr_keep": [True] * 29 + [False]}, MODEL).sample.n_instruments == 29


def test_one_correlation_matrix_follows_the_variants_names():
    first, order = harmonised(outcome=["A"] * 30), np.random.default_rng(0).permutation(30)
    second = {name: np.array(each)[order].tolist() for name, each in first.items()} | {"outcome": ["B"] * 30}
    matrix = (0.6 ** abs(np.subtract.outer(range(30), range(30)))).tolist()
    a, b = weakiv.batch({"model": {"two_sample": {"correlation": matrix}}}, stacked(first, second)).results
    assert a.result.estimates[0].estimate == pytest.approx(b.result.estimates[0].estimate)


def test_stacked_traits_are_picked_by_a_filter_and_told_apart_by_any_of_their_columns():
    studies = [("a", "BMI"), ("b", "BMI"), ("b", "LDL")]
    parts = [harmonised(**{"id.exposure": [key] * 30, "exposure": [name] * 30}) for key, name in studies]
    data = stacked(stacked(*parts[:2]), parts[2])
    assert [each.group for each in weakiv.batch({"model": MODEL}, data).results] == ["BMI (a)", "BMI (b)", "LDL"]
    picked = weakiv.analyze(data, MODEL | {"filter": 'exposure == "LDL"'})
    assert (picked.sample.n_instruments, picked.estimates[0].term) == (30, "LDL")


def test_traits_without_names_get_plain_words():
    assert "the effect of the exposure on the outcome" in summary(harmonised(exposure=["NR"] * 30, outcome=["NR"] * 30))


def test_an_unidentified_exposure_is_named_as_the_reason_that_another_has_no_bounds():
    data = table(np.random.default_rng(0), 300, 60, "none")
    data |= {"bx2": np.random.default_rng(1).normal(size=300) * data["bxse1"], "bxse2": data["bxse1"]}
    assert "do not identify 'bx2', and that is why 'bx1' cannot be bounded either. Drop 'bx2'" in summary(data)


def test_odds_ratios():
    result = weakiv.analyze(harmonised(), MODEL, options={"exponentiate": True})
    (own,) = result.recommendation.estimates
    low, high = np.exp([own.intervals[0].lower, own.intervals[0].upper])
    assert (own.ratio, own.ratio_intervals[0].lower, own.ratio_intervals[0].upper) == pytest.approx(
        (np.exp(own.estimate), low, high)
    )
    assert f"an odds ratio between {number(low)} and {number(high)}" in result.recommendation.headline
    assert f"[{number(low)}, {number(high)}]" in str(result)
