"""Montiel Olea and Pflueger (2013), Tables 1 and 2, over HTTP."""

import csv

import pytest

from tests.support.results import row
from tests.support.server import answer

# Table 1, for K_eff = 1 to 30. Its first column is headed 3.33, for tau = 30%.
TABLE_1 = {
    1 / 0.3: "12.05 9.57 8.53 7.92 7.51 7.21 6.98 6.80 6.65 6.52 6.41 6.32 6.24 6.16 6.10 "
    "6.04 5.99 5.94 5.89 5.85 5.81 5.78 5.74 5.71 5.68 5.66 5.63 5.61 5.58 5.56",
    5: "15.06 12.17 10.95 10.23 9.75 9.40 9.14 8.92 8.74 8.59 8.47 8.36 8.26 8.17 8.10 "
    "8.03 7.96 7.91 7.85 7.80 7.76 7.72 7.68 7.64 7.61 7.57 7.54 7.51 7.49 7.46",
    10: "23.11 19.29 17.67 16.72 16.08 15.62 15.26 14.97 14.73 14.53 14.36 14.21 14.08 13.96 13.86 "
    "13.77 13.68 13.60 13.53 13.46 13.40 13.35 13.29 13.24 13.20 13.15 13.11 13.07 13.04 13.00",
    20: "37.42 32.32 30.13 28.85 27.98 27.35 26.86 26.47 26.15 25.87 25.64 25.44 25.26 25.10 24.96 "
    "24.83 24.71 24.60 24.50 24.41 24.33 24.25 24.18 24.11 24.05 23.98 23.93 23.87 23.82 23.77",
}


@pytest.mark.parametrize("x", TABLE_1)
def test_table_1(api, x):
    published = [float(value) for value in TABLE_1[x].split()]
    assert len(published) == 30
    for dof, value in enumerate(published, 1):
        result = answer(api.post("/v1/critical-values", {"effective_dof": dof, "x": x}))
        assert result["critical_value"] == pytest.approx(value, abs=0.0051)


def figures(result):
    def critical(estimator, benchmark):
        return row(
            result["weak_instrument_tests"], method="nagar_bias", estimator=estimator, benchmark=benchmark, tau=0.1
        )["critical_value"]

    return {
        **{name: result["first_stage"][0][name] for name in ("f", "f_robust", "f_effective")},
        "cv_simplified": critical("tsls", "simplified"),
        "cv_tsls": critical("tsls", "mop"),
        "cv_liml": critical("liml", "mop"),
        **{name: row(result["estimates"], estimator=name)["estimate"] for name in ("tsls", "liml")},
    }


def table_2(reference):
    return list(csv.DictReader((reference / "tables/mop_table2.csv").read_text().splitlines()))


def check(api, file, published):
    formula = f"{published['outcome']} ~ 1 | {published['endogenous']} ~ z1 + z2 + z3 + z4"
    ours = figures(answer(api.upload(file, formula=formula, request={"covariance": {"type": "hac", "lags": 6}})))
    assert ours == pytest.approx({name: float(published[name]) for name in ours}, abs=0.011), published
    return len(ours)


def test_all_176_figures_of_table_2_from_the_untouched_text_files(api, reference):
    assert sum(check(api, reference / f"data/yogo/{each['country']}Q.txt", each) for each in table_2(reference)) == 176


def test_table_2_from_the_untouched_stata_file(api, reference):
    usa = [each for each in table_2(reference) if each["country"] == "USA"]
    assert sum(check(api, reference / "data/yogo/Data_USAQ.dta", each) for each in usa) == 16
