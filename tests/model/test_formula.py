import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.designs import study
from tests.support.results import analyze, assert_same_results, codes
from weakiv import InvalidInput, WeakIVError

DATA = study(n=300) | {"g": np.arange(300) % 3}


@pytest.mark.parametrize(
    ("terms", "columns"),
    [
        ("z1 + z1^2 + I(z1**3)", lambda d: [d["z1"], d["z1"] ** 2, d["z1"] ** 3]),
        ("z1 * z2", lambda d: [d["z1"], d["z2"], d["z1"] * d["z2"]]),
        ("z1 * w1", lambda d: [d["z1"], d["z1"] * d["w1"]]),
        ("(z1 + z2):z3", lambda d: [d["z1"] * d["z3"], d["z2"] * d["z3"]]),
        ("log(weight) + `z1`", lambda d: [np.log(d["weight"]), d["z1"]]),
        ("C(g)", lambda d: [d["g"] == 1, d["g"] == 2]),
        ("i(g, z1)", lambda d: [(d["g"] == g) * d["z1"] for g in range(3)]),
        ("z1 + C(g):z1", lambda d: [d["z1"], *((d["g"] == g) * d["z1"] for g in (1, 2))]),
    ],
)
def test_terms_equal_the_columns_they_stand_for(terms, columns):
    built = {f"c{i}": column for i, column in enumerate(columns(DATA))}
    expected = analyze(DATA | built, f"y ~ w1 | x ~ {' + '.join(built)}")
    assert_same_results(analyze(DATA, f"y ~ w1 | x ~ {terms}"), expected, ignore=["name"])
    roles = {"outcome": "y", "endogenous": "x", "controls": "w1", "instruments": terms}
    assert_same_results(analyze(DATA, roles), expected, ignore=["name"])


def test_odd_names_and_names_that_differ_in_case_or_spaces():
    odd = DATA | {"log wage (€)": DATA["y"], "a|b~c": DATA["x"], "My Z": DATA["z1"]}
    result = analyze(odd, "`log wage (€)` ~ 1 | `a|b~c` ~ myz")
    assert_same_results(result, analyze(DATA, "y ~ 1 | x ~ z1"), ignore=["name", "term"])
    assert "column_matched" in codes(result)


def test_rows_outside_a_logarithms_domain_are_dropped_with_a_warning():
    result = analyze(DATA, "y ~ log(w1) | x ~ z1")
    assert (result["sample"]["n"], "undefined_values" in codes(result)) == ((DATA["w1"] > 0).sum(), True)


@pytest.mark.parametrize(
    ("formula", "position"),
    [
        ("y ~ w1 + | x ~ z1", 10),
        ("y ~ w1", 7),
        ("y ~ w1 | x ~ eval(z1)", 14),
        ("y ~ w1 | x ~ z1 z2", 17),
        ("y ~ w1 | x ~ log(z1", 20),
        ("y ~ __import__('os') | x ~ z1", 5),
        ("y ~ `w1 | x ~ z1", 5),
    ],
)
def test_a_syntax_error_points_at_the_place(formula, position):
    with pytest.raises(InvalidInput, match=f"At position {position} ") as refusal:
        analyze(DATA, formula)
    assert (refusal.value.code, refusal.value.errors[0].pointer) == ("formula_syntax", "/model/formula")


PIECES = st.sampled_from([*"~|+-*:^()`, 012.", "y", "x", "z1", "w1", "g", "C(", "i(", "log(", "I(", "**", "e9"])
SOUP = st.lists(PIECES, max_size=14).map("".join)


TERMS = st.recursive(
    st.sampled_from(["x", "y", "z1", "z2", "w1", "g", "C(g)", "C(firm)", "log(w1)", "z1^2", "g^-1", "i(g, z2)"]),
    lambda inner: st.tuples(inner, st.sampled_from("+*:"), inner).map(lambda parts: f"({''.join(parts)})"),
    max_leaves=3,
)


@settings(max_examples=200)
@given(TERMS | SOUP, TERMS, TERMS)
def test_any_model_is_fitted_or_cleanly_refused(controls, endogenous, instruments):
    try:
        outcome = analyze(DATA, f"y ~ {controls} | {endogenous} ~ {instruments}", options={"inference": []})[
            "first_stage"
        ]
    except WeakIVError as refusal:
        outcome = refusal.status in (413, 422)
    assert outcome
