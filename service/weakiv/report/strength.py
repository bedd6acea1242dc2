"""The tables of the tests of weak instruments."""

from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter

from weakiv.analysis.advice.strength import published_row
from weakiv.analysis.catalogue import NAMES
from weakiv.labels import f_figure, percent
from weakiv.report.document import Table, each_of, heading, tabulate, use
from weakiv.schemas.responses import Analysis
from weakiv.schemas.rows import WeakInstrumentRow


def _published(analysis: Analysis, estimator: str) -> WeakInstrumentRow | None:
    """Where only the sharp bound is set aside, the simplified test stands in for it."""
    tests, settings = analysis.weak_instrument_tests, analysis.settings
    asked, simplified = (
        published_row(tests, estimator, settings.tau, each) for each in (settings.benchmark, "simplified")
    )
    return simplified if asked and simplified and simplified.valid and not asked.valid else asked


def shown_tests(analysis: Analysis) -> list[tuple[WeakInstrumentRow, list[WeakInstrumentRow]]]:
    """The joint tests, with the one that decides first, each with the rows of the same test at every tolerance."""
    tests = analysis.weak_instrument_tests
    names = ("ivw", "tsls") if analysis.sample.n_instruments == 1 else ("ivw", "tsls", "gmmf", "liml", "gmm")
    papers = [row for name in names if (row := _published(analysis, name))]
    papers += [row for row in tests if row.method == "mikusheva_sun"]
    joint = [row for row in tests if row.term is None and row.estimator != "divw" and row not in papers]
    rows = [row for row in joint if row.method == "graded" or row.recommended] + papers
    key = attrgetter("method", "estimator", "benchmark", "term")
    rows.sort(key=lambda row: not row.recommended)
    return [(row, [other for other in tests if key(other) == key(row)]) for row in rows]


def whose(row: WeakInstrumentRow) -> str:
    if row.statistic_name == "weighted_condition":
        return "weakiv's"
    return "small-sample" if row.method == "graded" else "published"


def _outcomes(rows: Sequence[WeakInstrumentRow]) -> list[str]:
    return ["passes" if row.reject_weak else "fails" for row in rows]


def _joint(analysis: Analysis) -> Table:
    shown, settings = shown_tests(analysis), analysis.settings
    rows = [row for row, _ in shown]
    tolerances = [{each.tau: each.critical_value for each in family} for _, family in shown]
    benchmark = "the worst-case OLS bias" if settings.benchmark == "ols" else "the estimator's worst case"
    remarks = [
        f"Under each percentage is the critical value, at the {percent(settings.alpha)} level, against a bias above "
        f"that share of {benchmark}. A test passes if the value is above it."
    ]
    if any(row.statistic_name == "f_tilde" for row in rows):
        remarks.append("For the leave-out F the percentage is the largest size of a 5% t test.")
    if any(row.method == "graded" for row in rows):
        remarks.append("The small-sample test is weakiv's variant of the published one, as the methods describe.")
    return tabulate(
        "strength",
        "Weak-instrument tests",
        [
            ("Estimator", [heading(NAMES[row.estimator]) for row in rows]),
            ("Test", list(map(whose, rows))),
            ("Statistic", [NAMES[row.statistic_name] for row in rows]),
        ],
        [
            ("Value", [f_figure(row.statistic) for row in rows]),
            *(
                (percent(tau), each_of([own.get(tau) for own in tolerances], f_figure))
                for tau in sorted(set().union(*tolerances))
            ),
            (f"At {percent(settings.tau)}", _outcomes(rows)),
            use(rows, "decides"),
        ],
        " ".join(remarks),
    )


def _one_at_a_time(analysis: Analysis) -> Table:
    rows = [
        row
        for row in analysis.weak_instrument_tests
        if row.estimator == "divw" or (row.term and row.method != "lewis_mertens")
    ]
    return tabulate(
        "each_strength",
        "Strength for debiased IVW" if analysis.sample.two_sample else "Strength for each regressor, given the others",
        [
            ("Regressor", [row.term for row in rows]),
            ("Test", list(map(whose, rows))),
            ("Statistic", [NAMES[row.statistic_name] for row in rows]),
        ],
        [
            ("Value", [f_figure(row.statistic) for row in rows]),
            ("Critical value", [f_figure(row.critical_value) for row in rows]),
            ("Result", _outcomes(rows)),
            use(rows, "decides"),
        ],
    )


def _stock_yogo(analysis: Analysis) -> Table:
    tests = [row for row in analysis.weak_instrument_tests if row.method == "stock_yogo"]
    families = [list(rows) for _, rows in groupby(tests, lambda row: (row.estimator, row.benchmark))]
    values = [{row.tau: row.critical_value for row in rows} for rows in families]
    return tabulate(
        "stock_yogo",
        "Stock-Yogo critical values",
        [
            ("Estimator", [NAMES[rows[0].estimator] for rows in families]),
            ("Bound on", [rows[0].benchmark for rows in families]),
        ],
        [
            (percent(tau), each_of([each.get(tau) for each in values], f_figure))
            for tau in sorted({row.tau for row in tests})
        ],
        "For the Cragg-Donald F, under homoskedasticity only (Stock and Yogo 2005; Skeels and Windmeijer 2018).",
    )


def tables(analysis: Analysis) -> list[Table]:
    """The one that holds the deciding test comes first."""
    deciding = next((row for row in analysis.weak_instrument_tests if row.recommended), None)
    both = [_joint(analysis), _one_at_a_time(analysis)]
    if deciding is not None and (deciding.term is not None or deciding.estimator == "divw"):
        both.reverse()
    return [*both, _stock_yogo(analysis)]
