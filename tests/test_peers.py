"""Agreement with ivmodels, pyfixest and linearmodels, once the conventions are the same."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import weakiv
from tests.support.designs import COVARIANCES, model, study
from tests.support.results import analyze, ends, row

pytestmark = [pytest.mark.peers, pytest.mark.filterwarnings("ignore")]


def arrays(data, k, regressor="x"):
    def stack(*names):
        return np.column_stack([data[name] for name in names])

    return {"Z": stack(*model(k)["instruments"]), "X": stack(regressor), "y": data["y"], "C": stack("w1", "w2")}


def our_ends(inference_row):
    return [(-np.inf, np.inf)[i % 2] if end is None else end for i, end in enumerate(ends(inference_row))]


def their_ends(confidence_set):
    from ivmodels.confidence_set import ConfidenceSet

    if not isinstance(confidence_set, ConfidenceSet):
        confidence_set = ConfidenceSet.from_quadric(confidence_set)
    return [end for piece in confidence_set.boundaries for end in piece]


@pytest.mark.parametrize("strength", [0.02, 0.08, 0.5])
def test_ar_k_and_clr_against_ivmodels(strength):
    from ivmodels import tests

    data = study(k=4, strength=strength)
    ours = analyze(data, model(4), "iid", {"inference": ["ar", "k", "clr"], "beta0": 0.3})["inference"]
    given, beta = arrays(data, 4), np.array([0.3])
    theirs = [
        tests.anderson_rubin_test(**given, beta=beta, critical_values="f"),
        tests.lagrange_multiplier_test(**given, beta=beta),
        tests.conditional_likelihood_ratio_test(**given, beta=beta),
    ]
    for mine, (statistic, p_value) in zip(ours[:3], theirs, strict=True):  # the recommended set follows them
        assert mine["statistic"] == pytest.approx(statistic, rel=1e-8)
        assert mine["p_value"] == pytest.approx(p_value, abs=1e-6)  # its quadrature's tolerance
    assert our_ends(ours[0]) == pytest.approx(
        their_ends(tests.inverse_anderson_rubin_test(**given, critical_values="f")), rel=1e-7
    )
    assert our_ends(ours[2]) == pytest.approx(
        their_ends(tests.inverse_conditional_likelihood_ratio_test(**given)), abs=1e-4
    )


@pytest.mark.parametrize("strength", [0.05, 0.5])
def test_subvector_ar_against_ivmodels(strength):
    from ivmodels import tests

    data = study(k=5, m=2, strength=strength)
    ours = analyze(data, model(5, 2), "iid", {"beta0": [0.3, 0.3]})["inference"]
    for term, other in (("x1", "x2"), ("x2", "x1")):
        given, mine = arrays(data, 5, term) | {"W": data[other][:, None]}, row(ours, method="subvector_ar", term=term)
        statistic, _ = tests.anderson_rubin_test(**given, beta=np.array([0.3]))
        assert (mine["statistic"], mine["p_value"]) == pytest.approx((statistic, stats.f.sf(statistic, 4, 892)))
        same_level = stats.chi2.sf(4 * stats.f.isf(0.05, 4, 892), 4)
        assert our_ends(mine) == pytest.approx(
            their_ends(tests.inverse_anderson_rubin_test(**given, alpha=same_level)), rel=1e-6
        )


@pytest.mark.parametrize(
    ("effects", "covariance", "vcov"),
    [
        ("", "robust", "hetero"),
        ("| firm + year", "iid", "iid"),
        ("| firm + year", {"type": "cluster", "by": "firm"}, {"CRV1": "firm"}),
        ("| firm", {"type": "cluster", "by": "firm"}, {"CRV1": "firm"}),
    ],
)
def test_standard_errors_against_pyfixest(effects, covariance, vcov):
    import pyfixest

    formula = f"y ~ w1 + w2 {effects} | x ~ z1 + z2 + z3"
    fit = pyfixest.feols(formula, pd.DataFrame(study()), vcov=vcov, weights="weight")
    ours = row(analyze(study(), {"formula": formula, "weights": "weight"}, covariance)["estimates"], estimator="tsls")
    assert (ours["estimate"], ours["std_error"], ours["p_value"]) == pytest.approx(
        (fit.coef()["x"], fit.se()["x"], fit.pvalue()["x"]), rel=1e-5
    )


@pytest.mark.parametrize("small_sample", [False, True])
@pytest.mark.parametrize("kind", ["unadjusted", "robust", "clustered", "kernel"])
def test_standard_errors_against_linearmodels(kind, small_sample):
    from linearmodels.iv import IV2SLS

    frame = pd.DataFrame(study())
    covariance, settings = {
        "unadjusted": ({"type": "iid"}, {}),
        "robust": ({"type": "robust"}, {}),
        "clustered": ({"type": "cluster", "by": "firm"}, {"clusters": frame["firm"]}),
        "kernel": ({"type": "hac", "lags": 4}, {"bandwidth": 4}),
    }[kind]
    fit = IV2SLS.from_formula("y ~ 1 + w1 + w2 + [x ~ z1 + z2 + z3]", frame).fit(
        cov_type=kind, debiased=small_sample, **settings
    )
    ours = row(analyze(frame, model(), covariance | {"small_sample": small_sample})["estimates"], estimator="tsls")
    assert (ours["estimate"], ours["std_error"]) == pytest.approx((fit.params["x"], fit.std_errors["x"]))


@pytest.mark.parametrize("absorb", ["", "| year"])
@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize(("kind", "vcov"), [("iid", "iid"), ("robust", "hetero"), ("cluster", {"CRV1": "firm"})])
def test_every_coefficient_against_pyfixest_and_linearmodels(kind, vcov, weights, absorb):
    import pyfixest
    from linearmodels import IV2SLS

    frame, formula = pd.DataFrame(study()), f"y ~ w1 + w2 {absorb} | x ~ z1 + z2"
    table = weakiv.analyze(frame, {"formula": formula, "weights": weights}, COVARIANCES[kind]).to_pandas("coefficients")
    table = table.replace("(Intercept)", "Intercept").set_index(["equation", "term"]).sort_index()
    for equation, outcome, terms in (
        ("structural", "y", "[x ~ z1 + z2]"),
        ("first_stage", "x", "z1 + z2"),
        ("reduced_form", "y", "z1 + z2"),
    ):
        own = formula if equation == "structural" else f"{outcome} ~ w1 + w2 + {terms} {absorb}"
        fixest = pyfixest.feols(own, frame, vcov=vcov, weights=weights)
        fit = IV2SLS.from_formula(
            f"{outcome} ~ 1 + w1 + w2 {absorb and '+ C(year)'} + {terms}", frame, weights=weights and frame[weights]
        ).fit(
            cov_type={"iid": "unadjusted", "cluster": "clustered"}.get(kind, kind),
            debiased=True,
            **({"clusters": frame["firm"]} if kind == "cluster" else {}),
        )
        ours = table.loc[equation]
        for estimates, errors in ((fixest.coef(), fixest.se()), (fit.params, fit.std_errors)):
            assert ours["estimate"].tolist() == pytest.approx(estimates[ours.index].tolist(), rel=1e-8)
            assert ours["std_error"].tolist() == pytest.approx(errors[ours.index].tolist(), rel=1e-8)


@pytest.mark.parametrize("strength", [0.2, 0.5])
def test_subvector_clr_against_ivmodels(strength):
    from ivmodels import tests

    data = study(k=5, m=2, strength=strength)
    ours = analyze(data, model(5, 2), "iid", {"inference": "subvector_clr", "beta0": 0.3})["inference"][0]
    given = arrays(data, 5, "x1") | {"W": data["x2"][:, None]}
    statistic, p_value = tests.conditional_likelihood_ratio_test(**given, beta=np.array([0.3]))
    assert (ours["statistic"], ours["p_value"]) == (
        pytest.approx(statistic, rel=1e-8),
        pytest.approx(p_value, abs=1e-6),
    )
    assert our_ends(ours) == pytest.approx(
        their_ends(tests.inverse_conditional_likelihood_ratio_test(**given)), abs=1e-4
    )
