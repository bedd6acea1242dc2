"""One model gives one answer in every dialect, and each term equals the column built by hand."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import weakiv
from tests.support import FUZZ_EXAMPLES
from tests.support.designs import study, take
from tests.support.results import analyze, assert_same_but_for_ivreg2s_count, assert_same_results, codes, note, row
from weakiv.limits import Budget
from weakiv.model import dialects, scripts
from weakiv.tables.columns import table_of

DATA = study(n=600, k=2, years=12) | {"g": np.random.default_rng(0).integers(1, 5, 600)}
PANEL, CLUSTER = {"time": "year", "panel": "firm"}, {"type": "cluster", "by": "firm"}
NAMES = ["name", "term"]


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x + w1 + w2 | z1 + z2 + w1 + w2",
        "y ~ x + w1 + w2 | . - x + z1 + z2",
        "y ~ w1 + w2 | x | z1 + z2",
        "y ~ w1 + w2 | 0 | (x ~ z1 + z2) | 0",
        "y ~ w1 + w2 | (x ~ z1 + z2)",
        "y ~ 1 + w1 + [x ~ z1 + z2] + w2",
        "ivreg2 y w1 w2 (x = z1 z2), robust small",
        "qui eststo m1: ivreg2 y (x=z?) w1-w2 /// more\n , r sm first /* a remark */ ;",
        "ivregress 2sls y w1 w2 (x = z*), vce(robust) small",
    ],
)
def test_every_dialect_gives_one_answer(formula):
    result, expected = analyze(DATA, formula), analyze(DATA, "y ~ w1 + w2 | x ~ z1 + z2")
    assert_same_results(result, expected)
    assert result["model"] == expected["model"]
    assert result["model"]["formula"] == "y ~ w1 + w2 | x ~ z1 + z2"


@pytest.mark.parametrize(
    "model",
    [
        {"formula": "y ~ w1 | firm + year | (x ~ z1 + z2) | firm", "weights": "weight", "filter": "year >= 3"},
        {"formula": "ivreghdfe y w1 (x = z1-z2) [aw=weight] if year >= 3, absorb(firm year) cluster(firm)"},
        {"formula": "ivreghdfe y w1 (x = z1 z2) if !(year < 3) [pweight = wei], a(i.firm fe=year) vce(cl firm)"},
    ],
)
def test_effects_clusters_weights_and_conditions(model):
    roles = {"formula": "y ~ w1 | firm + year | x ~ z1 + z2", "weights": "weight"}
    expected = analyze(take(DATA, DATA["year"] >= 3), roles, CLUSTER)
    assert_same_results(result := analyze(DATA, model), expected)
    assert result["sample"] == expected["sample"]


def test_xtivreg2_counts_the_panels_but_not_the_regressors():
    result = analyze(DATA, {"formula": "xtivreg2 y w1 (x = z1 z2), fe", "panel": "firm"})
    small = analyze(DATA, "y ~ w1 | firm | x ~ z1 + z2", "iid")
    assert_same_results(result, small, tables=("first_stage", "inference"))
    assert result["estimates"][1]["std_error"] == pytest.approx(small["estimates"][1]["std_error"] * (548 / 550) ** 0.5)


def test_linearmodels_has_no_intercept_unless_it_is_written():
    assert_same_results(result := analyze(DATA, "y ~ w1 + [x ~ z1]"), analyze(DATA, "y ~ 0 + w1 | x ~ z1"))
    assert "no_intercept" in codes(result)


def shifted(name, lag):
    years = DATA["year"] - lag
    return np.where((years >= 0) & (years < 12), np.roll(DATA[name], lag), np.nan)


W, G, POSITIVE = DATA["w1"], DATA["g"], DATA["weight"]
TERMS = {
    "I(w1/weight - 2*w2^2)": [W / POSITIVE - 2 * DATA["w2"] ** 2],
    "I(-w1^2) + I(w1 > 0.5 & g != 2 | g %in% c(1, 9))": [-(W**2), ((W > 0.5) & (G != 2)) | (G == 1)],
    "ln(weight + 1e-1) + np.log1p(weight) + asinh(w1) + np.exp(w1)": [
        np.log(POSITIVE + 0.1),
        np.log1p(POSITIVE),
        np.arcsinh(W),
        np.exp(W),
    ],
    "poly(w1, 3)": [W, W**2, W**3],
    "(w1 + w2 + g)^2": [W, DATA["w2"], G, W * DATA["w2"], W * G, DATA["w2"] * G],
    "i(g, ref = 2)": [G == 1, G == 3, G == 4],
    "i(g, w1, ref = '4')": [(g == G) * W for g in (1, 2, 3)],
    "C(g, Treatment(reference=3))": [G == 1, G == 2, G == 4],
    "factor(g > 2) + C(floor(year / 6))": [G > 2, DATA["year"] > 5],
    "ib3.g": [G == 1, G == 2, G == 4],
    "ib(last).g": [G == 1, G == 2, G == 3],
    "c.w1##c.w1 + 2.g#c.w2": [W, W**2, (G == 2) * DATA["w2"]],
    "g##c.w1": [G == 2, G == 3, G == 4, W, *((g == G) * W for g in (2, 3, 4))],
    "l(w1, 1:2) + f(w2) + d(g, 2)": [shifted("w1", 1), shifted("w1", 2), shifted("w2", -1), G - shifted("g", 2)],
    "L(1/2).w1 + F.w2 + S2.g": [shifted("w1", 1), shifted("w1", 2), shifted("w2", -1), G - shifted("g", 2)],
    "D2.w1 + LD.w2": [W - 2 * shifted("w1", 1) + shifted("w1", 2), shifted("w2", 1) - shifted("w2", 2)],
    "L.(w1 w2) + I(w1 - L2.w1)": [shifted("w1", 1), shifted("w2", 1), W - shifted("w1", 2)],
    "iL.g": [np.where(np.isnan(shifted("g", 1)), np.nan, shifted("g", 1) == g) for g in (2, 3, 4)],
}


@pytest.mark.parametrize("terms", TERMS)
def test_terms_equal_the_columns_built_by_hand(terms):
    """As instruments, whose own F statistics tell the columns apart; and again from the model as it was understood."""
    built = {f"c{i}": column for i, column in enumerate(TERMS[terms])}
    result = analyze(DATA, {"formula": f"y ~ 1 | x ~ {terms}", **PANEL})
    assert_same_results(result, analyze(DATA | built, f"y ~ 1 | x ~ {' + '.join(built)}"), 1e-7, NAMES)
    assert_same_results(analyze(DATA, result["model"] | {"weight_type": "analytic"}), result)


def test_lags_respect_gaps_and_come_before_the_filter():
    kept = np.random.default_rng(1).random(600) > 0.1
    lag = np.where(np.roll(kept, 1), shifted("z1", 1), np.nan)
    mixed = take(DATA, np.random.default_rng(2).permutation(np.flatnonzero(kept)))
    result = analyze(mixed, {"formula": "ivreg2 y (x = L.z1) if year >= 4, robust small", **PANEL})
    expected = analyze(take(DATA | {"lag": lag}, kept & (DATA["year"] >= 4)), "y ~ 1 | x ~ lag")
    assert_same_results(result, expected, ignore=NAMES)


def test_a_missing_value_is_large_for_stata_only():
    data = DATA | {"w2": np.where(np.arange(600) < 50, np.nan, DATA["w2"]), "s": np.array(["a", "b", None] * 200)}
    positive = int((data["w2"] > 0).sum())
    stata = analyze(data, "ivreg2 y (x = z1) if w2 > 0")
    assert (stata["sample"]["n"], "50 rows" in note(stata, "missing_is_large")) == (positive + 50, True)
    for guard in ("w2 < .", "!missing(w2)", "w2 != ."):
        guarded = analyze(data, f"ivreg2 y (x = z1) if w2 > 0 & {guard}")
        assert (guarded["sample"]["n"], "missing_is_large" in codes(guarded)) == (positive, False)
    sizes = {"w2 > 0": positive, "w2 > 0 | is.na(w2)": positive + 50, 's != "a"': 200, "s %in% c('a', 'b')": 400}
    for condition, size in sizes.items():
        assert analyze(data, {"formula": "y ~ 1 | x ~ z1", "filter": condition})["sample"]["n"] == size
    assert analyze(data, 'ivreg2 y (x = z1) if s != "a"')["sample"]["n"] == 400


@pytest.mark.parametrize("direct_levels", [0, 1000])
@pytest.mark.parametrize(
    ("absorbed", "explicit"),
    [
        ("y ~ w1 | firm[year] | x ~ z1", "C(firm) + C(firm):year"),
        ("y ~ w1 | g + firm[[year, w2]] | x ~ z1", "C(g) + C(firm):year + C(firm):w2"),
        ("y ~ w1 | factor(firm):year | (x ~ z1)", "C(firm):year"),
        ("ivreghdfe y w1 (x = z1), absorb(i.firm##c.year g) robust", "C(firm) + C(g) + C(firm):year"),
    ],
)
def test_absorbed_slopes_equal_explicit_ones(monkeypatch, absorbed, explicit, direct_levels):
    monkeypatch.setattr("weakiv.reduce.design.effects_hat.DIRECT_LEVELS", direct_levels)
    data, options = DATA | {"year": DATA["year"] + 1990}, {"estimators": ["tsls", "ujive_net"]}
    result, expected = (
        analyze(data, {"formula": each, "weights": "weight"}, options=options)
        for each in (absorbed, f"y ~ w1 + {explicit} | x ~ z1")
    )
    assert_same_but_for_ivreg2s_count(
        expected, result, 1e-7, tables=("first_stage", "estimates", "specification_tests")
    )
    assert not direct_levels or result["sample"]["max_leverage"] == pytest.approx(expected["sample"]["max_leverage"])


def test_a_colon_among_absorbed_effects_keeps_its_meaning_with_a_warning():
    result = analyze(DATA, "y ~ w1 | C(g):year | x ~ z1")
    assert_same_results(result, analyze(DATA, "y ~ w1 | g^year | x ~ z1"))
    assert all(spelling in note(result, "absorbed_cells") for spelling in ("'g^year'", "'g[[year]]'"))


def test_a_stata_line_chooses_its_estimator_and_level():
    result = analyze(DATA, "ivreg2 y (x = z1 z2), fuller(4) level(90) bw(3) kernel(par) robust")
    covariance = {"type": "hac", "lags": 2, "kernel": "parzen", "small_sample": False, "small_sample_tests": True}
    expected = analyze(
        DATA, "y ~ 1 | x ~ z1 + z2", covariance, {"estimators": "fuller", "fuller_alpha": 4, "alpha": 0.1}
    )
    assert row(result["estimates"], estimator="fuller") == pytest.approx(row(expected["estimates"]))


@pytest.mark.parametrize(
    ("model", "covariance", "code", "words"),
    [
        ("ivreg2 y (x = z1), kclass(0.5)", None, "unsupported_option", "'kclass'"),
        ("ivreg2 y (x = z1), kernel(par)", None, "unsupported_option", "without bw()"),
        ("ivregress 2sls y (x = z1), vce(bootstrap)", None, "unsupported_option", "'bootstrap'"),
        ("ivreg2 y (x = z1) [iw=weight]", None, "unsupported_option", "'iw'"),
        ("ivprobit y (x = z1)", None, "unsupported_option", "'ivprobit'"),
        ("ivreg2 y $controls (x = z1)", None, "formula_syntax", "macro"),
        ("ivreg2 y (x = z1), cluster(firm)", {"type": "cluster", "by": "year"}, "conflicting_fields", "covariance.by"),
        ("y ~ w1 | 0 | (x ~ z1) | firm", "robust", "conflicting_fields", "covariance.type"),
        ("y ~ w1 + w2 | firm", None, "ambiguous_formula", "as fixest reads it"),
        ("y ~ w1 | g:year | (x ~ z1)", None, "ambiguous_formula", "'g[[year]]'"),
        ("y ~ 1 | x ~ z1 - z2", None, "formula_syntax", "range of columns"),
        ("y ~ l(w1) | x ~ z1", None, "missing_field", "`time`"),
        ({"formula": "y ~ l(w1) | x ~ z1", "time": "year"}, None, "repeated_period", "`panel`"),
        ("y ~ ib9.g | x ~ z1", None, "unknown_level", "'9'"),
        ({"formula": "y ~ 1 | x ~ z1", "filter": "g = 1"}, None, "formula_syntax", "`==`"),
        (
            {"formula": "y ~ 1 | x ~ z1", "weights": "weight", "weight_type": "probability"},
            "iid",
            "conflicting_fields",
            "robust",
        ),
        ("c(y, w2) ~ w1 | x ~ z1", None, "invalid_model", "/v1/batch"),
    ],
)
def test_refusals_name_the_cause(model, covariance, code, words):
    with pytest.raises(weakiv.InvalidInput) as refusal:
        weakiv.analyze(DATA, model, covariance)
    assert (refusal.value.code, words in refusal.value.detail) == (code, True), refusal.value.detail


WORDS = [
    *"~|+-*:^()[]`, 012.#=!&<>/?'\"",
    *DATA,
    "C(",
    "i(",
    "log(",
    "I(",
    "l(",
    "poly(",
    "c(",
    "e9",
    "L.",
    "i.",
    "c.",
    "ib",
]
WORDS += ["L(", "1/2", " if ", "[aw=", "absorb(", "cluster(", "vce(", "robust", "%in%", "ref=", "missing(", "\n", "²"]
VALID = [
    "ivreghdfe y w* L(1/2).w1 ib2.g##c.w2 (x = z1-z2) [aw=weight] if year >= 3 & g != 2, absorb(firm "
    "i.g#c.year) cl(firm)",
    "y ~ poly(w1, 2) + i(g, w2, ref = 2) + I(w1 / l(weight, 1:2)) | firm[year] + g^year | x ~ z1 * z2",
    "y ~ w1 | firm | (x | w2 ~ z1 + z2) | firm",
    "y ~ 1 + C(g, Treatment(2)) + [x ~ z1]",
    "y ~ x + w1 | . - x + z1",
]
SOUP = st.lists(st.sampled_from(WORDS), max_size=6).map("".join)
MUTANTS = st.builds(
    lambda text, at, cut, more: text[: at % len(text)] + more + text[at % len(text) + cut :],
    st.sampled_from(VALID),
    st.integers(0, 999),
    st.integers(0, 6),
    SOUP,
)


@settings(max_examples=FUZZ_EXAMPLES)
@given(MUTANTS | SOUP | st.text())
@example("(" * 5000)
@example("y~" + "*".join(f"l(w1,{i})" for i in range(60)) + "|x~z1")
@example("y~I(" + "w1+" * 5000 + "1)|x~z1")
@example("y~I(" + "-" * 5000 + "w1)|x~z1")
@example("y~" + "d(" * 19 + "w1" + ")" * 19 + "|x~z1")
@example("ivreg2 y " + "L(0/999)." * 500 + "w1 (x=z1)")
@example("ivreg2 y " + "D9" * 6 + ".w1 (x=z1) if " + "inrange(" * 19 + "g" + ",1,2)" * 19)
@example("qui " * 4000 + "/*" * 2000)
def test_any_text_gives_a_model_or_an_error_that_points_at_the_place(text):
    try:
        table = table_of(DATA, Budget())
        outcome = all(dialects.parse(line, table, []).outcomes for line in scripts.lines(text, table, Budget()))
    except (weakiv.InvalidInput, weakiv.LimitExceeded) as refusal:
        outcome = refusal.detail.startswith(("At position", "Line ", "No line", "No call")) or refusal.code in (
            "unknown_column",
            "max_formula_length",
            "max_batch",
        )
    assert outcome


@settings(max_examples=FUZZ_EXAMPLES)
@given(MUTANTS)
def test_any_line_is_fitted_or_cleanly_refused(text):
    (entry, *_) = weakiv.batch({"model": {"formula": text, **PANEL}, "options": {"inference": []}}, DATA).results
    assert entry.error.status in (413, 422) if hasattr(entry, "error") else entry.result.first_stage


def test_a_model_that_is_sent_again_is_read_against_its_own_table():
    data, formula = study(), "y ~ W1 | x ~ z1"
    first = weakiv.analyze(data, formula)
    first.model.formula = "spoilt"
    assert weakiv.analyze(data, formula).model.formula == "y ~ w1 | x ~ z1"
    assert weakiv.analyze(data | {"W1": data["w2"]}, formula).model.formula == formula
    with pytest.raises(weakiv.InvalidInput, match="no column"):
        weakiv.analyze({name: data[name] for name in ("y", "x", "z1")}, formula)
